"""The datasets of the pool, without the people on whom harjax is judged."""

from pathlib import Path
from typing import NamedTuple

from harjax.config.loading import read_config
from harjax.data.loading import load_data
from harjax.sweep.experiment import Experiment, prepare
from harjax.units import unit_named

FOLDS = 3
_ARCHIVES = {
    "hapt": ["data.name=hapt", "data.path={}/hapt.zip"],
    "hasc": ["data.name=hasc", "data.path={}/hasc.zip", "data.task=segmented"],
    "dsa": ["data.name=dsa", "data.path={}/dsa-first-40s.zip"],
}
_KEYS = {"barbell": ["data.channels=[acc,gyro]"]}  # its column of counts is no channel
_MOST_SAMPLES = {"wisdm-watch": 200_000, "wisdm-phone": 200_000}
UEA = ("uea-epilepsy", "uea-handwriting", "uea-racketsports", "uea-uwavegesturelibrary")

NAMES = {
    "window": ("watch", "hapt", "hasc", "dsa", "mex", "wisdm-watch", "wisdm-phone", "barbell"),
    "sample": ("tug", "terrain", "wedafall-events", "daphnet", "hapt", "watch", "mex"),
    "take": ("utdmhad", "wedafall", "cows", "uwgestures", *UEA),
}


class Entry(NamedTuple):
    """One dataset under one unit."""

    unit: str
    name: str

    @property
    def source(self) -> str:
        """The name that it shares with the sets of the same recordings or the same people."""
        return self.name if self.name in UEA else self.name.partition("-")[0]


def data_keys(name: str, folder: Path) -> list[str]:
    """Give the overrides that read a dataset. `folder` holds the archives, and the tables in `sets/`."""
    keys = _ARCHIVES.get(name, ["data.name=csv", f"data.path={{}}/sets/{name}.csv.gz"])
    return [key.format(folder) for key in keys] + _KEYS.get(name, [])


def _people_to_pick_on(unit: str, keys: list[str]) -> list[str]:
    """Leave out a published test part, or else every third person from the second on, as held_out.py does."""
    config = read_config("best", *keys)
    people = sorted(set(load_data(config.data, None, unit_named(unit).strata).subjects))
    held_out = ["test"] if people == ["test", "train"] else people[1::3]
    return [person for person in people if person not in held_out]


def experiment_of(entry: Entry, folder: Path) -> Experiment:
    """Give the pool's families on one of its datasets."""
    keys = [f"unit={entry.unit}", *data_keys(entry.name, folder)]
    chosen = {"data.subjects": _people_to_pick_on(entry.unit, keys), "split.folds": FOLDS}
    if entry.name in _MOST_SAMPLES:
        chosen["data.max_samples"] = _MOST_SAMPLES[entry.name]
    return prepare(Path(__file__).with_name("families.yaml"), (*keys, chosen), None, None)
