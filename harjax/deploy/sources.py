"""Live lines from standard input or TCP. A source waits while they are worked on, so none is dropped or piles up."""

import logging
import os
import re
import socket
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial

from harjax.errors import HarjaxError

log = logging.getLogger("harjax")

MAX_LINE = 2**16
_SILENCE_SECONDS = 10  # a phone that leaves the network does not close its connection


def _lines(read: Callable[[], bytes], keep_last: bool) -> Iterator[bytes]:
    pending = b""
    while chunk := read():
        *whole, pending = re.split(rb"\r\n|\r|\n", pending + chunk)
        pending = pending[: MAX_LINE + 1]
        yield from whole
    if keep_last:
        yield pending


def from_standard_input() -> Iterator[bytes | None]:
    """Yield the lines of standard input as they arrive."""
    return _lines(partial(os.read, sys.stdin.fileno(), MAX_LINE), keep_last=True)


def from_server(address: str, patience: float) -> Iterator[bytes | None]:
    """Yield the lines that a TCP server sends. None marks a lost connection. A line that it cut short is dropped."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    if not host or not port.isdigit() or int(port) > 65535:
        raise HarjaxError(f"--connect takes HOST:PORT; got '{address}'.")
    alive = time.monotonic()
    connected = False
    while True:
        heard = False
        problem = "the server closed the connection"
        try:
            with socket.create_connection((host.strip("[]"), int(port)), timeout=_SILENCE_SECONDS) as connection:
                connected = True
                for line in _lines(partial(connection.recv, MAX_LINE), keep_last=False):
                    heard = True
                    yield line
        except OSError as error:
            problem = str(error)
        if heard:
            log.warning("Lost %s (%s). Reconnecting for %g s.", address, problem, patience)
            alive = time.monotonic()
            yield None
        if time.monotonic() - alive >= patience:
            if not connected:
                raise HarjaxError(f"Cannot connect to {address} ({problem}). Is the phone serving, on this network?")
            return
        time.sleep(0.2)
