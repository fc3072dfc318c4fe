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

from harjax.deploy.model import open_model
from harjax.errors import HarjaxError, listing
from harjax.phone.address import token
from harjax.phone.app import PhoneApp
from harjax.phone.certificate import certificate
from harjax.phone.recognition import Recogniser
from harjax.phone.takes import Takes
from harjax.phone.workshop import latest_run

log = logging.getLogger("harjax")

_VIRTUAL = ("docker", "br-", "veth", "virbr", "vmnet", "tun", "utun")
_CONNECTIONS = 512


def _own_addresses() -> list[str]:
    """This machine's, the likeliest to be on the phone's network first."""
    up = {name for name, stats in psutil.net_if_stats().items() if stats.isup}
    found = [
        (ip.is_loopback, name.startswith(_VIRTUAL) or ip.is_link_local, not ip.is_private, str(ip))
        for name, addresses in psutil.net_if_addrs().items()
        for ip in (ipaddress.ip_address(each.address) for each in addresses if each.family == socket.AF_INET)
        if name in up
    ]
    return [each[-1] for each in sorted(found) if not each[0]] or ["127.0.0.1"]


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        raise HarjaxError(f"Cannot listen on {host}:{port} ({error}). Check --host, or give another --port.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms for an acknowledgement
    return listener


def _explain(address: str, fingerprint: str | None, others: list[str], saving: bool) -> None:
    print(address, flush=True)
    segno.make(address, micro=False).terminal(
        sys.stderr, compact=(sys.stderr.encoding or "").lower() == "utf-8", border=2
    )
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
        log.info("Sensor Logger can push to %s/push%s", address, "?subject=NAME&label=ACTIVITY" * saving)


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
    run = run or (latest_run(folder) if folder else None)
    model = open_model(run, modules) if run else None
    with _listen(host, port) as listener:
        recogniser = Recogniser(model) if model else None
        takes = Takes(folder) if folder else None
        if recogniser and recogniser.problem:
            log.warning("%s", recogniser.problem)
        elif recogniser and any(unit != item.unit for unit, item in zip(recogniser.units, recogniser.channels)):
            log.info("By its size, the training data is taken to be in %s.", listing(dict.fromkeys(recogniser.units)))
        shown, *others = _own_addresses() if host in ("", "0.0.0.0") else ["::1" if host == "::" else host]
        file, fingerprint = certificate(shown) if secure else (None, None)
        secret = token(renew=new_address)
        quiet: dict[str, Any] = {"lifespan": "off", "ws": "none", "log_level": "error", "server_header": False}
        app = PhoneApp(secret, recogniser, takes, sys.stdout, budget, modules)
        config = uvicorn.Config(
            app, ssl_certfile=file, limit_concurrency=_CONNECTIONS, timeout_graceful_shutdown=3, **quiet
        )
        place = f"{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}"
        with contextlib.suppress(KeyboardInterrupt):
            _explain(f"http{'s' * secure}://{place}/{secret}", fingerprint, others, bool(takes))
            uvicorn.Server(config).run([listener])
        if app.workshop:
            app.workshop.cancel()
