"""A worker process: pickled requests on standard input, replies on standard output."""

import gc
import os
import pickle
import queue
import sys
import threading
from typing import Any, BinaryIO

from harjax.kernel_build import build_common
from harjax.workers.launch import collect_seldom


def _listen(source: BinaryIO, requests: "queue.Queue[bytes]") -> None:
    try:
        while True:
            requests.put(pickle.load(source))
    finally:
        os._exit(0)  # the coordinator is gone, even if by kill -9


def main() -> None:
    collect_seldom()
    source, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a print in a user's module must not reach the replies
    if (cores := os.environ.get("HARJAX_CORES")) and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, map(int, cores.split(",")))
    requests: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_listen, args=(source, requests), daemon=True).start()
    threading.Thread(target=build_common, daemon=True).start()

    from harjax.training.programs import configure_process
    from harjax.workers.messages import Start
    from harjax.workers.session import Session

    configure_process()
    session = Session(*pickle.loads(requests.get()))
    gc.freeze()
    while True:
        if isinstance(request := pickle.loads(requests.get()), Start):
            gc.collect()  # the arrays of earlier trials
        reply = session.answer(request)
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except BrokenPipeError:
            os._exit(0)  # the coordinator is gone, and the listener has not yet seen it
        sys.stdout.flush()


if __name__ == "__main__":
    main()
