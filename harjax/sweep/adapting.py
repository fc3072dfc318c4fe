"""Settling the keys that depend on the data."""

import logging

import numpy as np

from harjax.config.merging import FAMILIES, SPACE, Flat
from harjax.config.schema import Config, validate, written
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.splits import main_labels
from harjax.search.space import choices

log = logging.getLogger("harjax")

_STEADY_SPREAD = 10  # the ratio of the long takes to the short ones, beyond which they cannot be gestures


def _in_samples(keys: Flat, rate: float, takes: bool) -> Flat:
    """Turn `window.seconds` into `window.length`. A take is stretched to its window, which so has no seconds."""

    def samples(seconds: float) -> int:
        return max(1, round(float(seconds) * rate))

    keys = dict(keys)
    if keys.get("window.seconds") is not None:
        seconds = keys.pop("window.seconds")
        keys |= {"window.seconds": None} | ({} if takes else {"window.length": samples(seconds)})

    if "window.seconds" in keys.get(SPACE, {}) and not takes:
        keys[SPACE] = dict(keys[SPACE])
        entry = keys[SPACE].pop("window.seconds")
        if isinstance(entry, list) or "step" in entry:
            keys[SPACE]["window.length"] = list(dict.fromkeys(map(samples, choices(entry))))
        else:
            keys[SPACE]["window.length"] = entry | {"low": samples(entry["low"]), "high": samples(entry["high"])}
    return keys


def _for_takes(data: Dataset) -> Flat:
    """A window as long as the usual take. Takes whose lengths differ greatly are steady, and are not stretched."""
    short, usual, long = np.quantile(np.diff(data.bounds), [0.1, 0.5, 0.9])
    steady = long > _STEADY_SPREAD * short
    length = int(np.clip(2 ** round(np.log2(usual)), 64, 256 if steady else 512))
    return {"window.length": length} | ({"window.stretch": 1} if steady else {})


def _for_one_person(data: Dataset, asked: int | None) -> Flat:
    """A fold can only learn a class from that class's other recordings. With none, each is cut into blocks."""
    main = main_labels(data)
    fewest = int(np.bincount(main[main != UNLABELLED], minlength=len(data.classes)).min())
    if fewest < 2:
        log.info("The data is of one person, and some activity has a single recording, so each is cut into blocks.")
        return {"split.kind": "blocks", "split.folds": asked or 3}
    log.info("The data is of one person, so it is split by recording.")
    folds = asked or min(fewest, 5)
    return {"split.kind": "recordings", "split.folds": folds} | ({"split.validation": "ends"} if folds == 2 else {})


def adapted(config: Config, data: Dataset) -> Config:
    """A window in seconds becomes one in samples, and folds that the user did not set follow the subjects."""
    takes = config.unit == "take"
    keys = _in_samples(written(config), data.rate, takes)
    if takes and config.window.seconds:
        keys = _for_takes(data) | keys
    if config.sweep.families:
        keys[FAMILIES] = {name: _in_samples(own, data.rate, takes) for name, own in config.sweep.families.items()}
    labelled = np.maximum.reduceat(data.labels, data.bounds[:-1]) != UNLABELLED
    people = len(set(data.people[labelled]))
    if config.split.kind == "subjects" and "split.folds" not in keys and 2 <= people < config.split.folds:
        keys["split.folds"] = people
        alone = " Each validates on the ends of its training subject's activities." * (people == 2)
        log.info("The data has %d subjects, so there are %d folds.%s", people, people, alone)
    elif people == 1 and "split.kind" not in keys and len(set(data.subjects)) == 1 and data.subjects[0] != "unknown":
        keys = _for_one_person(data, keys.get("split.folds") and config.split.folds) | keys
    return validate(keys)
