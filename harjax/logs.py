"""Sending harjax's messages to standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, because the progress bar replaces it while it is shown.
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + self.format(record), file=sys.stderr, flush=True)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Give a list that fills with the warnings that are logged inside the block. They are still shown."""
    warnings: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and record.getMessage() not in warnings:
            warnings.append(record.getMessage())
        return True

    log = logging.getLogger("harjax")
    log.addFilter(keep)
    try:
        yield warnings
    finally:
        log.removeFilter(keep)


def show_logs() -> None:
    """Do nothing if the user has given the `harjax` logger a handler of their own."""
    log = logging.getLogger("harjax")
    if not log.handlers:
        log.addHandler(_Stderr())
        log.setLevel(log.level or logging.INFO)
        log.propagate = False
