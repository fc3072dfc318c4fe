"""Kill sweeps at random moments and resume them, with one and two workers, ensembles and budgets.

    python benchmarks/soak.py [--kills 200]

After every kill the run must open and still hold each finished trial. A sweep that does not depend on the clock must
end like an unbroken one. The sweeps fork from a process that has imported harjax, so that the kills fall on their work.
"""

import argparse
import itertools
import logging
import multiprocessing
import os
import random
import signal
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import harjax

SMALL = {
    "data": {"subjects": [1, 2, 3], "rate": 10},
    "window": {"length": 20, "step": 40},
    "model": {"name": "lstm", "units": 6},
    "train": {"epochs": 12, "epoch_steps": 32, "batch_size": 16},
    "wandb": {"mode": "disabled"},
    "sweep": {"sampler": "random", "pruner": "none", "checkpoint_seconds": 0},
    "sweep.space.train.learning_rate": {"low": 3e-3, "high": 3e-2},
}
KINDS = {
    "plain": {"sweep.trials": 12},
    "ensemble": {"sweep.trials": 12, "sweep.ensemble": 3, "split.retrain": True, "sweep.storage": "journal"},
    "budget": {"sweep.budget": 20, "sweep.ensemble": 2},
}
SIGNALS = [signal.SIGKILL] * 4 + [signal.SIGTERM, signal.SIGINT]
CONTEXT = multiprocessing.get_context("forkserver")


def sweep(keys: dict[str, Any]) -> None:
    logging.getLogger("harjax").addHandler(logging.NullHandler())
    try:
        harjax.run_sweep(SMALL, keys)
    except KeyboardInterrupt:
        os._exit(130)


def attempt(keys: dict[str, Any], seconds: float | None, how: int = signal.SIGKILL) -> bool:
    """Whether it was killed."""
    process = CONTEXT.Process(target=sweep, args=(keys,))
    process.start()
    process.join(seconds)
    if killed := process.is_alive():
        os.kill(process.pid, how)
        process.join()
    assert process.exitcode in ((0, 130, -how) if killed else (0,)), f"{keys} failed"
    return killed


def outcome(folder: Path) -> Any:
    run = harjax.load_run(folder)
    assert run.summary["finished"] and "failed" not in set(run.trials.state), folder
    columns = ["value", "train.learning_rate"]
    return run.trials[columns].values.tolist(), run.summary["test"], (folder / "model/weights.safetensors").read_bytes()


def broken(keys: dict[str, Any], longest: float, rng: random.Random) -> int:
    """Kill a sweep until it gets to its end, and give the number of kills."""
    folder, finished = keys["output"], {}
    for kills in itertools.count():
        killed = attempt(keys, rng.uniform(0, longest * (1 + kills / 50)), rng.choice(SIGNALS))
        now = {path.name: path.read_bytes() for path in folder.glob("trials/[0-9]*.json")}
        assert finished.items() <= now.items(), f"{folder} lost a trial"
        if finished := now:
            assert len(harjax.load_run(folder).trials) == len(now), folder
        if not killed:
            return kills
    raise AssertionError


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    wanted, counts = parser.parse_args().kills, Counter[str]()
    CONTEXT.set_forkserver_preload(["harjax.sweep.job", "sklearn.ensemble"])
    with tempfile.TemporaryDirectory() as scratch:
        expected = {}
        for kind in ("plain", "ensemble"):
            began = time.monotonic()
            attempt(KINDS[kind] | {"output": Path(scratch, kind)}, None)
            expected[kind], seconds = outcome(Path(scratch, kind)), time.monotonic() - began
        cases = enumerate(itertools.cycle(itertools.product(KINDS, (1, 2))))

        def soak() -> None:
            while counts["kills"] < wanted:
                number, (kind, workers) = next(cases)
                keys = KINDS[kind] | {"sweep.workers": workers, "output": Path(scratch, str(number))}
                kills = broken(keys, 0.6 * seconds, random.Random(number))
                found = outcome(keys["output"])
                assert found == expected.get(kind, found), f"{keys} differs from an unbroken run"
                counts.update({"kills": kills, "sweeps": 1, "equal to an unbroken run": kind in expected})
                print(f"{kind}, {workers} at once: {kills} kills", flush=True)

        with ThreadPoolExecutor(2) as pool:
            for done in as_completed([pool.submit(soak) for _ in range(2)]):
                wanted = 0  # after a fault, the other stops too
                done.result()
    print(", ".join(f"{count} {what}" for what, count in counts.items()))
