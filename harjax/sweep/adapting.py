"""Settling the keys that depend on the data."""

import logging

import numpy as np

from harjax.config.merging import FAMILIES, Flat
from harjax.config.schema import Config, validate, written
from harjax.data.dataset import UNLABELLED, Dataset

log = logging.getLogger("harjax")


def _in_samples(keys: Flat, rate: float) -> Flat:
    if (seconds := keys.get("window.seconds")) is None:
        return keys
    return keys | {"window.length": max(1, round(float(seconds) * rate)), "window.seconds": None}


def adapted(config: Config, data: Dataset) -> Config:
    """A window in seconds becomes one in samples, and folds that the user did not set follow the subjects."""
    keys = _in_samples(written(config), data.rate)
    if config.sweep.families:
        keys[FAMILIES] = {name: _in_samples(own, data.rate) for name, own in config.sweep.families.items()}
    labelled = np.maximum.reduceat(data.labels, data.bounds[:-1]) != UNLABELLED
    people = len({subject for subject, used in zip(data.subjects, labelled) if used})
    if config.split.kind == "subjects" and "split.folds" not in keys and 2 <= people < config.split.folds:
        keys["split.folds"] = people
        alone = " Each validates on the ends of its training subject's activities." * (people == 2)
        log.info("The data has %d subjects, so there are %d folds.%s", people, people, alone)
    return validate(keys)
