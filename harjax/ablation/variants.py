"""The changes that are tried: to what a model is trained on, or only to what it is tested on."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from harjax.data.channels import Channel, sensors, triads
from harjax.data.dataset import Dataset
from harjax.data.resampling import resample
from harjax.data.turns import TRUE_TURNS, TURNS, mixing, places_of

_TILT_DEGREES = 30
_RATES = (50, 25, 12.5, 6.25, 3.125)  # in hertz
_MOST_RATES = 4

Change = Callable[[Dataset], Dataset]


class Variant(NamedTuple):
    """One row of the table. Unless it is `only_in_test`, a model is trained for it."""

    question: str  # sensors, rate, people or wear
    name: str
    change: Change = lambda data: data
    amount: float | None = None  # of channels, hertz or training people
    only_in_test: bool = False
    turns_back: bool = True  # whether the test's devices are turned back, where `predict` would


def _with_columns(columns: list[int]) -> Change:
    def change(data: Dataset) -> Dataset:
        return replace(data, signal=data.signal[:, columns], channels=tuple(data.channels[each] for each in columns))

    return change


def _groups(channels: tuple[Channel, ...]) -> list[dict[str, list[int]]]:
    """Give the columns of each place, and those of each kind of sensor. A channel of no kind is its own."""
    places: dict[str, list[int]] = {}
    kinds: dict[str, list[int]] = {}
    for columns in sensors(channels):
        first = channels[columns[0]]
        places.setdefault(first.place or "the unnamed place", []).extend(columns)
        kinds.setdefault(first.kind or first.place or first.name, []).extend(columns)
    distinct = [places] if sorted(places.values()) == sorted(kinds.values()) else [places, kinds]
    return [groups for groups in distinct if len(groups) > 1]


def of_sensors(channels: tuple[Channel, ...]) -> list[Variant]:
    """Give each place and each kind of sensor alone, and then all but it."""
    alone = []
    without = []
    for groups in _groups(channels):
        for name, columns in groups.items():
            alone.append(Variant("sensors", f"only {name}", _with_columns(columns), len(columns)))
            others = [column for column in range(len(channels)) if column not in columns]
            if len(groups) > 2:
                without.append(Variant("sensors", f"without {name}", _with_columns(others), len(others)))
    return alone + without


def _at_rate(rate: float) -> Change:
    """Give the change that lowers the sampling rate.

    The signal goes to the lower rate and back, so that the folds and the windows stay the same.
    """

    def change(data: Dataset) -> Dataset:
        signal = np.empty_like(data.signal)
        for start, stop in data.spans():
            slower, _ = resample(data.signal[start:stop], data.rate, rate)
            back, _ = resample(slower, rate, data.rate)
            signal[start:stop] = back[np.minimum(np.arange(stop - start), len(back) - 1)]
        return replace(data, signal=signal)

    return change


def of_rates(rate: float) -> list[Variant]:
    """Give some usual rates below the data's."""
    lower = [each for each in _RATES if each < 0.8 * rate][:_MOST_RATES]
    return [Variant("rate", f"{each:.3g} Hz", _at_rate(each), each) for each in lower]


def of_people(most: int) -> list[Variant]:
    """Give numbers of people to train on, where every fold has at least `most`."""
    counts = sorted({1, *(round(most * share) for share in (0.25, 0.5, 0.75))} - {0, most}, reverse=True)
    return [Variant("people", "1 person" if count == 1 else f"{count} people", amount=count) for count in counts]


def _for_each_person(matrix: Callable[[np.random.Generator], np.ndarray]) -> Change:
    """Give the change that multiplies every sensor by a matrix.

    Each person's devices get their own matrices, which depend on that person's name alone.
    """

    def change(data: Dataset) -> Dataset:
        signal = np.empty_like(data.signal)
        for subject, (start, stop) in zip(data.subjects, data.spans()):
            rng = np.random.default_rng(list(subject.encode()))
            matrices = {place: matrix(rng) for place in places_of(data.channels)}
            signal[start:stop] = data.signal[start:stop] @ mixing(data.channels, matrices)
        return replace(data, signal=signal)

    return change


def _turn(rng: np.random.Generator) -> np.ndarray:
    return rng.choice(TURNS[TRUE_TURNS][1:])


def _tilt(rng: np.random.Generator) -> np.ndarray:
    axis = rng.normal(size=3)
    return Rotation.from_rotvec(_TILT_DEGREES * axis / np.linalg.norm(axis), degrees=True).as_matrix()


def _mirror(axis: int) -> Change:
    return _for_each_person(lambda _: np.diag(np.where(np.arange(3) == axis, -1.0, 1.0)))


def _dead(columns: list[int]) -> Change:
    def change(data: Dataset) -> Dataset:
        return replace(data, signal=np.where(np.isin(np.arange(len(data.channels)), columns), 0, data.signal))

    return change


def of_wear(channels: tuple[Channel, ...], turns_back: bool) -> list[Variant]:
    """Give what can happen to a device after the model is trained. A sensor that is lost reads zero."""
    changes: dict[str, Change] = {}
    if triads(channels):
        changes["turned"] = _for_each_person(_turn)
        changes[f"tilted by {_TILT_DEGREES}°"] = _for_each_person(_tilt)
        changes |= {f"on the other side, mirrored in {name}": _mirror(axis) for axis, name in enumerate("xyz")}
    for groups in _groups(channels):
        changes |= {f"{name} lost": _dead(columns) for name, columns in groups.items()}

    variants = [Variant("wear", name, change, only_in_test=True) for name, change in changes.items()]
    if triads(channels) and turns_back:
        variants.insert(1, variants[0]._replace(name="turned, and not turned back", turns_back=False))
    return variants
