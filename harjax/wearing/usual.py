"""How a device usually lay in training, as descriptions of some blocks, and how far other blocks are from those."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harjax.data.channels import Channel
from harjax.data.dataset import Dataset
from harjax.data.shown_units import has_offset, steady_lengths
from harjax.data.turns import AS_WRITTEN, HANDEDNESS
from harjax.wearing.descriptions import Descriptions, Device, block_spans, describe, devices_of, evenly, under_turns

SIGNS_COST = np.where(HANDEDNESS < 0, 0.15, 0.0)  # by turn. Where both fit, a turn is likelier than opposite signs.

_KEPT = 768  # blocks
_LOOKED_AT = 3000  # blocks, from which those are drawn
_MOST_GROUPS = 32  # of people or recordings, so that each has enough blocks to be judged by the others
_MOVING_WEIGHT = 3.0  # a moving block is so many times as likely to be kept as a still one
_NEAR = 0.1  # a squared distance that is as good as none
_LEAST_USUAL = 0.45  # a squared distance. New people are at least so far off, however alike the training data was.
_ROWS_AT_ONCE = 128  # whose distances stay in the cache
_WITH_GRAVITY = 0.25  # the share of the time in which an accelerometer must show steady gravity


class Evidence(NamedTuple):
    """How well some blocks would fit the training data under each turn."""

    excess: np.ndarray  # [turn, block]: the logarithm of its distance, less that of a usual new person
    labels: np.ndarray  # [turn, block]: the class of the nearest block in training
    described: Descriptions


@dataclass(frozen=True, eq=False)
class Usual:
    """Blocks of one device's training data. Each array has one entry for each."""

    values: np.ndarray  # [block, number]
    is_moving: np.ndarray
    labels: np.ndarray
    groups: np.ndarray  # the number of its person, or else of its recording

    def _nearest(self, values: np.ndarray, among: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """For [turn, block, number], give the logarithm of each squared distance, and the nearest block's class."""
        known = self.values[among]
        # With a 1 after each block's numbers, one product gives the squared distances, less the block's own square.
        products = np.vstack([-2 * known.T, np.square(known).sum(axis=1)]).astype(np.float32)
        rows = np.pad(values, ((0, 0), (0, 0), (0, 1)), constant_values=1).reshape(-1, len(products))
        distances = []
        nearest = []
        for some in np.array_split(rows.astype(np.float32), len(rows) // _ROWS_AT_ONCE + 1):
            apart = some @ products
            nearest.append(apart.argmin(axis=1))
            distances.append(apart[np.arange(len(some)), nearest[-1]])
        squares = np.concatenate(distances).reshape(values.shape[:2]) + np.square(values).sum(axis=2)
        labels = self.labels[among][np.concatenate(nearest)].reshape(squares.shape)
        return np.log(np.maximum(squares, 0) + _NEAR), labels

    def _each_against_the_others(self, turns: slice) -> list[np.ndarray]:
        """Give [turn, block] for each group: how far its moving blocks are from the other groups'."""
        found = []
        for group in np.unique(self.groups[self.is_moving]):
            inside = self.groups == group
            if not inside.all():
                found.append(self._nearest(under_turns(self.values[inside & self.is_moving], turns), ~inside)[0])
        return found

    @cached_property
    def _level(self) -> float:
        """The mean logarithm of a new person's distance."""
        least = float(np.log(_LEAST_USUAL + _NEAR))
        found = self._each_against_the_others(slice(AS_WRITTEN + 1))
        return max(float(np.concatenate(found, axis=1).mean()), least) if found else least

    @cached_property
    def doubt(self) -> float:
        """How much a turn seems to help some of the training's own people. It is high if they wore it any way."""
        means = [distances.mean(axis=1) for distances in self._each_against_the_others(slice(None))]
        gains = [mean[AS_WRITTEN] - (mean + SIGNS_COST).min() for mean in means]
        return float(np.quantile(gains, 0.75)) if gains else 0.0

    @cached_property
    def variance(self) -> float:
        """How much the descriptions differ from each other."""
        return float(self.values.var(axis=0).sum()) + _NEAR

    def evidence(self, described: Descriptions, turns: slice = slice(None)) -> Evidence:
        """Set some blocks against these, under all turns or a range of them."""
        distances, labels = self._nearest(under_turns(described.values, turns))
        return Evidence(distances - self._level, labels, described)

    def joined(self, other: "Usual") -> "Usual":
        """Give these blocks with those of further people, and at most twice as many as a sweep keeps."""
        kept = evenly(np.arange(len(self.values)), 2 * _KEPT - len(other.values))
        further = other.values, other.is_moving, other.labels, other.groups + self.groups.max() + 1
        before = self.values, self.is_moving, self.labels, self.groups
        return Usual(*(np.concatenate([old[kept], new]) for old, new in zip(before, further)))


Wear = Mapping[Device, Usual]  # how each device usually lay


def _groups(data: Dataset, blocks: np.ndarray) -> np.ndarray:
    """Number each block's person. If there is only one, number its recording, or else its fifth of the time."""
    recordings = data.recording_at(blocks[:, 0])
    for numbers in (data.subject_numbers[recordings], recordings):
        if len(np.unique(numbers)) > 1:
            return numbers
    return np.arange(len(blocks)) * 5 // len(blocks)


def _usual(data: Dataset, blocks: np.ndarray, groups: np.ndarray, device: Device) -> Usual:
    """Draw the blocks to keep, so that rare classes and movement are well represented."""
    described = describe(data.signal, blocks, data.rate, device)
    labels = data.labels[blocks.sum(axis=1) // 2]
    if not data.target.is_classes:  # bins and marks tell no activities apart
        labels = np.zeros_like(labels)
    chances = np.bincount(labels + 1)[labels + 1] ** -0.5 * np.where(described.is_moving, _MOVING_WEIGHT, 1)
    count = min(len(blocks), _KEPT)
    kept = np.sort(np.random.default_rng(0).choice(len(blocks), count, replace=False, p=chances / chances.sum()))
    values = described.values[kept].astype(np.float16).astype(np.float32)  # as a model stores them
    return Usual(values, described.is_moving[kept], labels[kept], groups[kept])


def _has_gravity(data: Dataset, blocks: np.ndarray, device: Device) -> bool:
    some = [data.signal[start:stop, device.accelerometer] for start, stop in evenly(blocks, 64)]
    is_steady = np.concatenate([steady_lengths(block, data.rate) for block in some]) > 0
    return bool(is_steady.sum() > _WITH_GRAVITY * len(is_steady)) and not has_offset(np.concatenate(some))


def wear_in(data: Dataset, spans: np.ndarray) -> Wear:
    """Learn how each device lay in some spans. One whose acceleration lacks gravity is left out."""
    blocks = block_spans(spans, data.rate)
    if not len(blocks):
        return {}
    groups = _groups(data, blocks)
    chosen = evenly(np.flatnonzero(np.isin(groups, evenly(np.unique(groups), _MOST_GROUPS))), _LOOKED_AT)
    devices = [device for device in devices_of(data.channels) if _has_gravity(data, blocks[chosen], device)]
    return {device: _usual(data, blocks[chosen], groups[chosen], device) for device in devices}


def as_arrays(wear: Wear) -> dict[str, np.ndarray]:
    """Give it as a model stores it, by the first column of each device."""
    kinds = {"values": np.float16, "is_moving": bool, "labels": np.int32, "groups": np.int32}
    arrays = {}
    for device, usual in wear.items():
        for name, kind in kinds.items():
            arrays[f"{device.accelerometer[0]}/{name}"] = getattr(usual, name).astype(kind)
    return arrays


def from_arrays(arrays: Mapping[str, np.ndarray], channels: Sequence[Channel]) -> Wear:
    """Read what `as_arrays` gave for a model with these channels."""
    wear = {}
    for device in devices_of(channels):
        names = [f"{device.accelerometer[0]}/{field.name}" for field in fields(Usual)]
        if names[0] in arrays:
            values, *others = (arrays[name] for name in names)
            wear[device] = Usual(values.astype(np.float32), *others)
    return wear
