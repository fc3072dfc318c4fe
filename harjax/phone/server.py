"""Starting the server, and telling the user how to reach it."""

import contextlib
import ipaddress
import logging
import socket
import sys
from pathlib import Path
from typing import Any

import psutil
import segno
import uvicorn

from harjax.errors import HarjaxError, listing
from harjax.phone.address import token
from harjax.phone.app import PhoneApp
from harjax.phone.certificate import certificate
from harjax.phone.lineage import lineage_of, runs_folder
from harjax.phone.recognition import Recogniser, Recognition
from harjax.phone.takes import Takes
from harjax.phone.workshop import Workshop

log = logging.getLogger("harjax")

_VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "tun", "utun")
_CONNECTIONS = 512


def _local_addresses() -> list[str]:
    """Give this machine's addresses, beginning with the likeliest to be on the phone's network."""
    up = {name for name, stats in psutil.net_if_stats().items() if stats.isup}
    found = []
    for name, addresses in psutil.net_if_addrs().items():
        for address in addresses:
            if name not in up or address.family != socket.AF_INET:
                continue
            ip = ipaddress.ip_address(address.address)
            if not ip.is_loopback:
                is_virtual = name.startswith(_VIRTUAL) or ip.is_link_local
                found.append((is_virtual, not ip.is_private, str(ip)))
    return [text for _, _, text in sorted(found)] or ["127.0.0.1"]


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        raise HarjaxError(f"Cannot listen on {host}:{port} ({error}). Check --host, or give another --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms for an acknowledgement
    return listener


def _explain(address: str, fingerprint: str | None, others: list[str], saving: bool) -> None:
    """Print the address and its QR code, and say how to open it."""
    print(address, flush=True)
    has_half_blocks = (sys.stderr.encoding or "").lower() == "utf-8"
    segno.make(address, micro=False).terminal(sys.stderr, compact=has_half_blocks, border=2)
    log.info("Scan the code with a phone on the same network. Ctrl-C stops.")
    log.info("The address stays the same, and anyone who has it can use it, until you give --new-address.")
    if others:
        log.info(
            "If the phone cannot connect, try --host with another of this machine's addresses: %s.", listing(others)
        )
    if fingerprint:
        log.info(
            "The browser will warn that the connection is not private, because this machine signed its own certificate."
            " Choose Advanced and Proceed, or in Safari, Show Details and visit this website. Its SHA-256 is %s.",
            fingerprint,
        )
    else:
        log.info("Over plain HTTP, browsers give motion only to localhost or through an HTTPS tunnel.")
        log.info("Sensor Logger can push to %s/push%s", address, ("?subject=NAME&label=ACTIVITY" if saving else ""))


def _describe(recogniser: Recogniser | None) -> None:
    if recogniser and recogniser.problem:
        log.warning("%s Train one with data.channels=[acc,gyro].", recogniser.problem)
    elif recogniser and any(unit != item.unit for unit, item in zip(recogniser.units, recogniser.channels)):
        log.info("By its size, the training data is taken to be in %s.", listing(dict.fromkeys(recogniser.units)))


def serve(
    run: Path | None,
    folder: Path | None,
    host: str,
    port: int,
    *,
    secure: bool,
    new_address: bool,
    budget: float,
    modules: list[str],
) -> None:
    """Serve the page until it is interrupted. Without a run, it recognises with the latest that the page trained."""
    with _listen(host, port) as listener:
        recognition = Recognition(modules)
        takes = None
        workshop = None
        if folder:
            takes = Takes(folder)
            lineage = lineage_of(folder, run)
            workshop = Workshop(takes, lineage, recognition, budget)
            run = runs_folder(folder) / lineage.current if lineage.current else None
        if run:
            recognition.adopt(run)
        _describe(recognition.current)
        if workshop:
            workshop.resume()
        shown, *others = _local_addresses() if host in ("", "0.0.0.0") else ["::1" if host == "::" else host]
        file, fingerprint = certificate(shown) if secure else (None, None)
        secret = token(renew=new_address)
        quiet: dict[str, Any] = {"lifespan": "off", "ws": "none", "log_level": "error", "server_header": False}
        app = PhoneApp(secret, recognition, takes, workshop, sys.stdout)
        config = uvicorn.Config(
            app, ssl_certfile=file, limit_concurrency=_CONNECTIONS, timeout_graceful_shutdown=3, **quiet
        )
        in_url = f"[{shown}]" if ":" in shown else shown
        place = f"{in_url}:{listener.getsockname()[1]}"
        scheme = "https" if secure else "http"
        with contextlib.suppress(KeyboardInterrupt):
            _explain(f"{scheme}://{place}/{secret}", fingerprint, others, bool(takes))
            uvicorn.Server(config).run([listener])
        if workshop:
            workshop.close()
