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
_SHARE = 0.3  # of the labelled samples, that the pieces to train on have
_DRAWN = 4  # times as many pieces are drawn, so that those of the held-out people are enough to show a rate
_FEWEST_WANTED = 100  # pieces, however little labelled data there is
_MOST_SAMPLES = 600_000  # that are trained on
_HELD_OUT = 0.2  # of the people, or else of the recordings or the time
_AS_RECORDED = 0.25  # the share of the pieces that is not turned, and the share that keeps its high frequencies
_BLOCKS_OF_A_PIECE = 3  # by which it is compared with the taught activities
_ALIKE = 0.1  # the excess up to which a piece looks like one of those
_EDGE_HERTZ = (5, 9)  # any device records the frequencies below these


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


def _with_another_band(signal: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Replace the high frequencies, in which devices differ most, so that they do not give the background away.

    Noise takes their place. It goes on from the octave below a random edge, and falls off at a random slope.
    """
    line = np.linspace(signal[0], signal[-1], len(signal))  # without it, the jump between the ends would spread
    spectrum = np.fft.rfft(signal - line, axis=0)
    hertz = np.fft.rfftfreq(len(signal), 1 / rate)
    edge = rng.uniform(*_EDGE_HERTZ)
    is_below = (hertz >= edge / 2) & (hertz < edge)
    is_above = hertz >= edge
    if not is_below.any():
        return signal
    level = np.median(np.abs(spectrum[is_below]), axis=0)
    falling = (hertz[is_above] / (0.75 * edge)) ** -rng.uniform(0.3, 3)
    noise = rng.normal(size=(is_above.sum(), signal.shape[1], 2)) @ np.array([1, 1j])
    spectrum[is_above] = noise * np.outer(falling, level)
    return line + np.fft.irfft(spectrum, len(signal), axis=0)


def _varied(signal: np.ndarray, channels: tuple[Channel, ...], rate: float, rng: np.random.Generator) -> np.ndarray:
    """Give a piece as another device might have recorded it, lying another way."""
    from scipy.spatial.transform import Rotation

    if rng.random() >= _AS_RECORDED:
        signal = _with_another_band(signal, rate, rng)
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
        values=None if like.values is None else np.zeros(bounds[-1], np.float32),
    )


def _activities(data: Dataset, spans: np.ndarray) -> np.ndarray:
    """Give the stretches of some spans that are not Null. Where moments are counted, they are the blocks with any."""
    if data.counted_from:
        blocks = block_spans(spans, data.rate)
        so_far = np.append(0, np.cumsum(~data.is_background(data.labels)))
        return blocks[so_far[blocks[:, 1]] > so_far[blocks[:, 0]]]
    runs = data.stretches(spans)
    return runs[~data.is_background(runs[:, 2]), :2]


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
            values=None if data.values is None else np.pad(data.values, (0, len(self.varied))),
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
        """Say for each piece of background whether it looks like an activity of these spans, under some turn."""
        wear = wear_in(self.labelled, _activities(self.labelled, train))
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
    """Read `data.background`, and draw pieces of it to train on and to test on.

    Args:
        data: the labelled data, from `with_everyday_class`.
        keys: the config's section `data`.
        are_takes: whether the pieces should be as long as the labelled recordings are.
        shortest: otherwise, the samples that a piece needs at least.
    """
    rng = np.random.default_rng(0)
    lengths = np.diff(data.bounds) if are_takes else np.array([max(round(_PIECE_SECONDS * data.rate), shortest)])
    wanted = max(min(_SHARE * len(data.signal), _MOST_SAMPLES) / lengths.mean(), _FEWEST_WANTED)
    pieces = _some(_pieces(_read(data, keys), lengths, rng), round(_DRAWN * wanted), rng)
    if len(pieces) < _FEWEST_PIECES:
        needed = _FEWEST_PIECES * lengths.mean() / data.rate
        raise HarjaxError(f"data.background: {keys.background} is too short. It needs at least {needed:.0f} seconds.")

    label = data.target.unknown if data.null is None else data.null
    is_held_out = _is_held_out(pieces)
    taught = [pieces[number].signal for number in evenly(np.flatnonzero(~is_held_out), round(wanted))]
    held_out = [piece.signal for piece, is_held in zip(pieces, is_held_out) if is_held]
    varied = np.concatenate([_varied(signal, data.channels, data.rate, rng) for signal in taught])
    return Background(data, label, _as_dataset(data, taught, label), varied, _as_dataset(data, held_out, label))
