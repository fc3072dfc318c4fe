"""Sending harjax's messages to standard error."""

import logging
import sys


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, because the progress bar replaces it while it is shown.
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + self.format(record), file=sys.stderr, flush=True)


def show_logs() -> None:
    """Do nothing if the user has given the `harjax` logger a handler of their own."""
    log = logging.getLogger("harjax")
    if not log.handlers:
        log.addHandler(_Stderr())
        log.setLevel(log.level or logging.INFO)
        log.propagate = False
