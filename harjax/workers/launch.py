"""Starting a worker process. This file imports nothing heavy, so one can start before the command has loaded."""

import atexit
import gc
import os
import subprocess
import sys

_early: list[subprocess.Popen[bytes]] = []


def collect_seldom() -> None:
    """Make the garbage collector run seldom, in a process of harjax's own.

    Importing and tracing make objects that last, and scanning them takes seconds.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def launch(environment: dict[str, str]) -> subprocess.Popen[bytes]:
    """Start a worker with these variables added to its environment. It ends when its input is closed."""
    while _early:
        if (early := _early.pop()) and not environment:
            return early
        early.kill()
        early.communicate()
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    defaults = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "harjax.workers"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=defaults | dict(os.environ) | environment | {"PYTHONPATH": path},
        start_new_session=True,  # this and the next leave Ctrl-C to the coordinator
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def launch_early() -> None:
    """Let the usual single worker import JAX while this process reads the config and the data."""
    _early.append(launch({}))
