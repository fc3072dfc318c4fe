"""Whether the takes are enough to train on. The sweep's own preparation decides, so the two cannot disagree."""

import logging
import tempfile
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harjax.config.schema import families, recipe_of
from harjax.errors import HarjaxError, listing
from harjax.phone.takes import Take, copy_to
from harjax.sweep.experiment import prepare
from harjax.text import caseless
from harjax.units import layout_of

log = logging.getLogger("harjax")

LEAST_SECONDS = 8  # of an activity

_BY_BLOCKS = {"split.kind": "blocks", "split.folds": 3}
_SHORT_WINDOWS = {"window.seconds": 1.0}
_TRIED_TAKES = 200  # of more, only so many of the longest are tried, since the page asks often


class Plan(NamedTuple):
    """What Train would do. It can do nothing if there are no `takes`."""

    advice: str
    takes: Sequence[Take] = ()
    keys: dict[str, Any] | None = None


@contextmanager
def _quietly() -> Iterator[None]:
    """Drop this thread's messages, which the real sweep would repeat."""
    thread = threading.get_ident()

    def is_of_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_of_another_thread)
    try:
        yield
    finally:
        log.removeFilter(is_of_another_thread)


def _can_train(folder: Path, keys: dict[str, Any]) -> bool:
    """Say whether a sweep accepts the takes, and each of its folds has windows to learn every class from."""
    try:
        with _quietly():
            experiment = prepare("best", ({"data.name": "csv", "data.path": str(folder)}, keys), None, None)
    except HarjaxError:
        return False
    data = experiment.data
    for layout in {layout_of(recipe_of(family), data.rate) for family in families(experiment.config).values()}:
        for fold in experiment.folds:
            parts = (fold.train, fold.validation, fold.tests["test"])
            taught, *others = (layout.part(data.labels, spans, "majority").truth.true for spans in parts)
            if len(np.unique(taught)) < len(data.classes) or not all(map(len, others)):
                return False
    return True


def _keys_for(takes: Sequence[Take]) -> dict[str, Any] | None:
    """Give the first settings with which a sweep can learn from the takes, from the most telling test down."""
    with tempfile.TemporaryDirectory() as scratch:
        copy_to(sorted(takes, key=lambda take: -take.seconds)[:_TRIED_TAKES], Path(scratch))
        for split in ({}, {"split.kind": "recordings", "split.folds": 3}, _BY_BLOCKS):
            for window in ({}, _SHORT_WINDOWS):
                if _can_train(Path(scratch), split | window):
                    return split | window
    return None


def plan_for(takes: Sequence[Take]) -> Plan:
    """Decide what can be trained. An activity with too few seconds is left out, and stops nothing."""
    seconds: Counter[str] = Counter()
    by_activity = defaultdict(list)
    for take in takes:
        by_activity[caseless(take.label)].append(take)
    for same in by_activity.values():
        seconds[same[0].label] = round(sum(take.seconds for take in same))
    enough = [label for label in seconds if seconds[label] >= LEAST_SECONDS]
    short = listing((f"{label} has {seconds[label]} s" for label in seconds if label not in enough), 2)

    if len(enough) < 2 and short:
        return Plan(f"Two activities need {LEAST_SECONDS} s each, and {short}. Record more.")
    if len(enough) < 2:
        wanted = f"another activity besides {enough[0]}" if enough else "two activities"
        return Plan(f"Record {wanted}, for at least {LEAST_SECONDS} s. Three takes of 20 s work better.")
    used = [take for label in enough for take in by_activity[caseless(label)]]
    keys = _keys_for(used)
    if keys is None:
        return Plan("These takes are too short or too unlike to train on. Record one of 20 s for each activity.")
    waiting = f" An activity needs {LEAST_SECONDS} s to be included, and {short}." if short else ""
    return Plan(f"There is enough to train on.{waiting}", used, keys)
