"""A worker process: pickled calls on standard input, and their answers on standard output."""

import gc
import os
import pickle
import queue
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, BinaryIO

from harjax.kernel_build import build_common
from harjax.workers.launch import collect_seldom
from harjax.workers.pool import answer

_COLLECT_SECONDS = 30


def _listen(source: BinaryIO, messages: "queue.Queue[Any]") -> None:
    try:
        while True:
            messages.put(pickle.load(source))
    finally:
        os._exit(0)  # the sweep is gone, even if by kill -9


def _serve(messages: "queue.Queue[Any]", replies: BinaryIO) -> None:
    """Build the trainer from the first message, and answer each later one on a thread."""
    from harjax.training.placement import capacity
    from harjax.training.programs import configure_process, programs
    from harjax.training.trainer import Trainer

    configure_process()
    setup = messages.get()
    trainer = Trainer(*pickle.loads(setup.pickled, buffers=setup.buffers))
    del setup
    writing = threading.Lock()

    def call(message: bytes) -> bytes:
        function, arguments = pickle.loads(message)
        return pickle.dumps(function(trainer, *arguments))

    def reply(number: int, message: bytes) -> None:
        found = answer(call, message)
        sys.stdout.flush()
        try:
            with writing:
                pickle.dump((number, found, programs.made), replies)
                replies.flush()
        except BrokenPipeError:
            os._exit(0)  # the sweep is gone, and the listener has not yet seen it

    gc.freeze()
    collected = time.monotonic()
    threads = ThreadPoolExecutor(capacity().threads)
    while True:
        threads.submit(reply, *messages.get())
        if time.monotonic() - collected > _COLLECT_SECONDS:
            gc.collect()  # the arrays of earlier trials
            collected = time.monotonic()


def main() -> None:
    """Answer calls until standard input is closed."""
    collect_seldom()
    source = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    # On Windows, loading a library hangs while another thread waits on standard input.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # a print in a user's module must not reach the replies
    cores = os.environ.get("HARJAX_CORES")
    if cores and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, map(int, cores.split(",")))

    messages: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_listen, args=(source, messages), daemon=True).start()
    threading.Thread(target=build_common, daemon=True).start()
    _serve(messages, replies)


if __name__ == "__main__":
    main()
