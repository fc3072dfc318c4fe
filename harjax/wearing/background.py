"""Unlabelled recordings of daily life, as further examples of Null or of a class for unknown motion."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.channels import Channel, triads
from harjax.data.conversion import Conversion
from harjax.data.dataset import UNLABELLED, Dataset, Notes, Recording
from harjax.data.matching import read_like
from harjax.data.shown_units import sensors_of
from harjax.data.turns import TRUE_TURNS, mixing, places_of
from harjax.data.units import measure
from harjax.errors import HarjaxError
from harjax.wearing.descriptions import Descriptions, Device, block_spans, describe, devices_of, evenly
from harjax.wearing.usual import wear_in

_PIECE_SECONDS = 8.0
_FEWEST_PIECES = 10
_FEWEST_WANTED = 200  # pieces, however little labelled data there is
_MOST_SAMPLES = 600_000  # that are trained on
_HELD_OUT = 0.2  # of the people, or else of the recordings or the time
_AS_RECORDED = 0.25  # the share of the pieces that is not turned
_BLOCKS_OF_A_PIECE = 3  # by which it is compared with the taught activities
_ALIKE = 0.1  # the excess up to which a piece looks like one of those
_EMPTY = 1e-3  # of the power of the octave below, for a band to count as one that the device did not record


def _pieces(recordings: Iterable[Recording], lengths: np.ndarray, rng: np.random.Generator) -> Iterator[Recording]:
    """Cut recordings into pieces whose lengths are drawn from these. A short recording is one piece."""
    for recording in recordings:
        start = 0
        while len(recording.signal) - start >= (lengths.min() if start else lengths.min() / 4):
            stop = start + int(rng.choice(lengths))
            yield replace(recording, signal=recording.signal[start:stop], labels=recording.labels[:0], time=None)
            start = stop


def _some(pieces: Iterable[Recording], most: int, rng: np.random.Generator) -> list[Recording]:
    """Draw at most so many pieces in one pass, and give them in their order."""
    kept: list[tuple[int, Recording]] = []
    for number, piece in enumerate(pieces):
        place = number if number < most else int(rng.integers(number + 1))
        if place < most:
            kept[place : place + 1] = [(number, replace(piece, signal=piece.signal.copy()))]
    return [piece for _, piece in sorted(kept, key=lambda numbered: numbered[0])]


def _is_held_out(pieces: list[Recording]) -> np.ndarray:
    """Hold out the last people, or else the last recordings, or else the last pieces."""
    wanted = max(round(_HELD_OUT * len(pieces)), 1)
    for names in ([piece.subject for piece in pieces], [piece.name for piece in pieces]):
        is_held = np.isin(names, names[-wanted:])
        if is_held.mean() <= 2 * _HELD_OUT:
            return is_held
    return np.arange(len(pieces)) >= len(pieces) - wanted


def _with_full_band(signal: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Fill the frequencies that a slower device did not record with noise, so that their lack gives nothing away.

    The noise goes on from the highest band that there is, and falls off at a random slope.
    """
    power = np.square(np.abs(np.fft.rfft((signal - signal.mean(axis=0)) * np.hanning(len(signal))[:, None], axis=0)))
    frequencies = np.arange(len(power))
    for edge in (len(power) * np.array([0.15, 0.2, 0.3, 0.4, 0.5, 0.65])).astype(int):
        below = power[edge // 2 : edge].mean(axis=0) if edge >= 4 else np.zeros(1)
        if power[round(1.3 * edge) :].mean(axis=0).sum() < _EMPTY * below.sum():
            falling = (np.maximum(frequencies, 1) / (0.75 * edge)) ** -rng.uniform(1, 4) * (frequencies >= 0.9 * edge)
            noise = rng.normal(size=(*power.shape, 2)) @ np.array([1, 1j])
            return signal + np.fft.irfft(noise * np.sqrt(below) * falling[:, None], len(signal), axis=0)
    return signal


def _varied(signal: np.ndarray, channels: tuple[Channel, ...], rng: np.random.Generator) -> np.ndarray:
    """Give a piece as another device might have recorded it, lying another way."""
    from scipy.spatial.transform import Rotation

    signal = _with_full_band(signal, rng)
    if rng.random() >= _AS_RECORDED and triads(channels):
        rotations = {place: Rotation.from_quat(rng.normal(size=4)).as_matrix() for place in places_of(channels)}
        signal = signal @ mixing(channels, rotations)
    return signal.astype(np.float32)


def _as_dataset(like: Dataset, signals: list[np.ndarray], label: int) -> Dataset:
    """Give pieces as recordings of one class. They have the name of a subject, so that no subject's number changes."""
    bounds = np.cumsum([0, *map(len, signals)])
    blank = ("",) * len(signals)
    return replace(
        like,
        signal=np.concatenate(signals),
        labels=np.full(bounds[-1], label, np.int32),
        bounds=bounds,
        names=blank,
        subjects=like.subjects[:1] * len(signals),
        parts=blank,
        short_names=blank,
        takes=blank,
        origins=(),
        sources=(),
        weights=None,
    )


@dataclass(frozen=True)
class Background:
    """Pieces of everyday motion beside some labelled data, which has the class that they teach."""

    labelled: Dataset
    label: int
    recorded: Dataset  # the pieces to train on, as they were read
    varied: np.ndarray  # their signal as it is trained on
    held_out: Dataset
    _alike: dict[bytes, np.ndarray] = field(default_factory=dict)  # by the spans that they were compared with

    @cached_property
    def with_labelled(self) -> Dataset:
        """The labelled data, followed by the pieces to train on."""
        data = self.labelled
        count = len(self.recorded.names)
        weights = data.weights
        if weights is not None:
            weights = np.append(weights, np.full(len(self.varied), weights.mean(), np.float32))
        return replace(
            data,
            signal=np.concatenate([data.signal, self.varied]),
            labels=np.concatenate([data.labels, self.recorded.labels]),
            bounds=np.append(data.bounds, data.bounds[-1] + self.recorded.bounds[1:]),
            names=data.names + self.recorded.names,
            subjects=data.subjects + self.recorded.subjects,
            parts=data.parts + self.recorded.parts,
            sources=(*data.sources, *range(-count, 0)),
            weights=weights,
        )

    @cached_property
    def _described(self) -> tuple[np.ndarray, dict[Device, Descriptions]]:
        """The piece of each of a few blocks, and their descriptions."""
        pieces = self.recorded
        blocks = np.concatenate(
            [evenly(block_spans(span[None], pieces.rate), _BLOCKS_OF_A_PIECE) for span in pieces.spans()]
        )
        devices = devices_of(pieces.channels)
        described = {device: describe(pieces.signal, blocks, pieces.rate, device) for device in devices}
        return pieces.recording_at(blocks[:, 0]), described

    def looks_taught(self, train: np.ndarray) -> np.ndarray:
        """Say which pieces, turned in some way, look like an activity in these spans of the labelled data."""
        if train.tobytes() not in self._alike:
            self._alike[train.tobytes()] = self._compared_with(train)
        return self._alike[train.tobytes()]

    def _compared_with(self, train: np.ndarray) -> np.ndarray:
        runs = self.labelled.stretches(train)
        wear = wear_in(self.labelled, runs[~self.labelled.is_background(runs[:, 2]), :2])
        piece, described = self._described
        blocks = np.bincount(piece, minlength=len(self.recorded.names))
        alike = np.full(len(blocks), bool(wear)) & (blocks > 0)
        for device, usual in wear.items():
            excess = usual.evidence(described[device], TRUE_TURNS).excess
            sums = np.array([np.bincount(piece, under_a_turn, len(blocks)) for under_a_turn in excess])
            alike &= sums.min(axis=0) <= _ALIKE * blocks
        return alike

    def spans_beside(self, train: np.ndarray) -> np.ndarray:
        """Give the spans of `with_labelled` that are trained on together with these of the labelled data."""
        return self.labelled.bounds[-1] + self.recorded.spans()[~self.looks_taught(train)]

    def without_look_alikes(self) -> Dataset:
        """Give `with_labelled`, in which the pieces that look like any taught activity have no label."""
        data = self.with_labelled
        labels = data.labels.copy()
        is_alike = np.repeat(self.looks_taught(self.labelled.spans()), np.diff(self.recorded.bounds))
        labels[len(self.labelled.labels) :][is_alike] = UNLABELLED
        return replace(data, labels=labels)


def with_everyday_class(data: Dataset) -> Dataset:
    """Give the data with a class for everyday motion. That is Null if there is one, and otherwise a new one."""
    if data.null is not None:
        return data
    return replace(data, classes=tuple(data.target.label_names), everyday=len(data.classes))


def _read(data: Dataset, keys: DataConfig) -> Iterator[Recording]:
    """Read the background as `predict` would read a file. Only the keys that hold for any device are kept."""
    notes = Notes()
    units = [data.channels[sensor.columns[0]].unit for sensor in sensors_of(data.channels)]
    wanted = [unit if measure(unit) else None for unit in units]
    conversion = Conversion(data.channels, wanted, [None] * len(data.channels), data.rate, notes.warn)
    general = DataConfig(encoding=keys.encoding, decimal=keys.decimal, signs=keys.signs)
    try:
        yield from read_like(keys.background, general, data.channels, data.rate, conversion, notes)
    except HarjaxError as error:
        raise HarjaxError(f"data.background: {error}") from None
    for warning in notes.warnings:
        data.notes.warn(f"data.background: {warning}")


def read_background(data: Dataset, keys: DataConfig, are_takes: bool, shortest: int) -> Background:
    """Read `data.background`, and draw about as much of it as there is labelled data.

    Args:
        data: the labelled data, from `with_everyday_class`.
        keys: the config's section `data`.
        are_takes: whether the pieces should be as long as the labelled recordings are.
        shortest: otherwise, the samples that a piece needs at least.
    """
    rng = np.random.default_rng(0)
    lengths = np.diff(data.bounds) if are_takes else np.array([max(round(_PIECE_SECONDS * data.rate), shortest)])
    wanted = max(min(len(data.signal), _MOST_SAMPLES) / lengths.mean(), _FEWEST_WANTED)
    pieces = _some(_pieces(_read(data, keys), lengths, rng), round(wanted / (1 - _HELD_OUT)), rng)
    if len(pieces) < _FEWEST_PIECES:
        needed = _FEWEST_PIECES * lengths.mean() / data.rate
        raise HarjaxError(f"data.background: {keys.background} is too short. It needs at least {needed:.0f} seconds.")

    label = data.target.unknown if data.null is None else data.null
    is_held_out = _is_held_out(pieces)
    taught = [piece.signal for piece, is_held in zip(pieces, is_held_out) if not is_held]
    held_out = [piece.signal for piece, is_held in zip(pieces, is_held_out) if is_held]
    varied = np.concatenate([_varied(signal, data.channels, rng) for signal in taught])
    return Background(data, label, _as_dataset(data, taught, label), varied, _as_dataset(data, held_out, label))
