"""Bringing each recording into one unit for each sensor, by what `data.units` states or its signal shows."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from harjax.config.sections import Units
from harjax.data import units
from harjax.data.channels import Channel
from harjax.data.dataset import Notes, Reading, Recording
from harjax.data.shown_units import Sensor, sensors_of, shown_unit
from harjax.errors import HarjaxError, listing

_KINDS = {"acc": "acc", "linear_acc": "acc", "gravity": "acc", "gyro": "gyro", "mag": "mag"}  # and their key
_EXAMPLES = {"acc": "g, mg or m/s^2", "gyro": "deg/s or rad/s", "mag": "uT or gauss"}
_EVIDENCE = {"acc": "gravity shows", "gyro": "the turning of gravity shows"}
_MOST_HELD = 2**19  # samples of one person, that are judged together

Shown = list[str | None]  # a unit for each sensor, where it is known


class Stated(NamedTuple):
    """What `data.units` says of one channel: a reading times `factor` is in `unit`."""

    factor: float
    unit: str


def _parsed(kind: str, text: str) -> Stated:
    """Read a stated unit, which may begin with the size of one raw count."""
    found = re.fullmatch(r"(?:([0-9.]+(?:[eE]-?[0-9]{1,2})?|[0-9]+/[1-9][0-9]*)\s*[ *]\s*)?(.+)", text.strip())
    try:
        stated = found and Stated(float(Fraction(found[1] or 1)), found[2])
    except ValueError:
        stated = None
    if not stated or not stated.factor or units.kind_measured_in(stated.unit) != kind:
        raise HarjaxError(
            f"data.units.{kind}: should be a unit such as {_EXAMPLES[kind]}. For raw counts, put the size of one count "
            f"before it, as in '1/4096 g'. Got '{text}'."
        )
    return stated


def stated_units(given: Units, channels: Sequence[Channel]) -> list[Stated | None]:
    """Give what `data.units` says of each channel."""
    by_key = {kind: _parsed(kind, text) for kind, text in given if text is not None}
    return [by_key.get(_KINDS.get(channel.kind, "")) for channel in channels]


class Conversion:
    """Finds the factors that bring a signal into the units of some channels.

    Args:
        channels: with the units that are wanted.
        wanted: for each of their `sensors_of`, that unit, or None to leave the sensor as it is.
        stated: what is said of each channel's readings. It holds where the signal shows nothing else.
        rate: the signal's.
        say: is told of each conversion that the signal itself called for.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        wanted: Shown,
        stated: Sequence[Stated | None],
        rate: float,
        say: Callable[[str], None],
    ) -> None:
        self.channels = channels
        self.stated = stated
        self._sensors = [(sensor, unit) for sensor, unit in zip(sensors_of(channels), wanted) if unit]
        self._rate = rate
        self._say = say
        self.as_stated = np.ones(len(channels), np.float32)
        for column, (channel, said) in enumerate(zip(channels, stated)):
            if said:
                self.as_stated[column] = said.factor * units.factor(channel.kind, said.unit, channel.unit)

    @property
    def nothing_shown(self) -> Shown:
        """What is known before any signal has come."""
        return [None] * len(self._sensors)

    @property
    def for_headers(self) -> list[Channel]:
        """The channels into which a header's units are converted. A stated unit overrules the header's."""
        return [replace(channel, unit="") if said else channel for channel, said in zip(self.channels, self.stated)]

    def shown(self, signal: np.ndarray) -> Shown:
        """Give the units that a signal shows, unless what is stated already makes it right."""
        found: Shown = []
        for sensor, wanted in self._sensors:
            is_scaled = (self.as_stated[sensor.columns] != 1).any()
            is_right = is_scaled and shown_unit(sensor, signal * self.as_stated, self._rate) == wanted
            found.append(None if is_right else shown_unit(sensor, signal, self._rate))
        return found

    def factors(self, shown: Shown) -> np.ndarray:
        """Give what to multiply each channel by."""
        factors = self.as_stated.copy()
        for (sensor, wanted), unit in zip(self._sensors, shown):
            if unit:
                factors[sensor.columns] = units.factor(sensor.kind, unit, wanted)
            if unit and factors[sensor.columns[0]] != 1:
                names = listing(self.channels[column].name for column in sensor.columns)
                self._say(
                    f"{names}: {_EVIDENCE[sensor.kind]} values in {unit}, so they were converted to {wanted}. "
                    f"If that is wrong, set data.units.{sensor.kind}."
                )
        return factors

    def _with_others(self, each: list[Shown], before: Shown) -> Iterator[Shown]:
        """Give each recording's units.

        One that shows no unit has that of the person's others, if they agree, or else `before`.
        """
        agreed: Shown = []
        for found, earlier in zip(zip(*each), before):
            distinct = set(found) - {None} or {earlier}
            agreed.append(distinct.pop() if len(distinct) == 1 else None)
        for shown in each:
            yield [unit or usual for unit, usual in zip(shown, agreed)]

    def of(self, recordings: Iterable[Recording]) -> Iterator[Recording]:
        """Convert recordings, which may come in pieces."""
        for _, of_person in itertools.groupby(recordings, lambda recording: recording.subject):
            latest = self.nothing_shown
            for held in in_batches(of_person):
                each = [self.shown(recording.signal) for recording in held]
                for recording, shown in zip(held, self._with_others(each, latest)):
                    if recording.continues:
                        shown = [earlier or unit for earlier, unit in zip(latest, shown)]
                    latest = shown
                    factors = self.factors(shown)
                    yield replace(recording, signal=recording.signal * factors) if (factors != 1).any() else recording


def in_batches(recordings: Iterable[Recording]) -> Iterator[list[Recording]]:
    """Gather recordings into lists that are small enough to hold. The last may be empty."""
    held: list[Recording] = []
    samples = 0
    for recording in recordings:
        held.append(recording)
        samples += len(recording.signal)
        if samples >= _MOST_HELD:
            yield held
            held = []
            samples = 0
    yield held


def _commonest_unit(sensor: Sensor, reading: Reading) -> str | None:
    """Give the unit that a sensor shows most. Gravity must be in most of the data, since a few may mimic it."""
    samples = Counter[str | None]()
    for recording in reading.recordings:
        samples[shown_unit(sensor, recording.signal, reading.rate)] += len(recording.signal)
    without_a_unit = samples.pop(None, 0)
    if sensor.kind == "acc" and without_a_unit > samples.total():
        return None
    return max(samples, key=samples.__getitem__, default=None)


def in_one_unit(reading: Reading, given: Units, notes: Notes) -> Reading:
    """Give a reading in which each sensor has one unit: the stated one, its header's, or the one it shows most."""
    stated = stated_units(given, reading.channels)
    for kind, text in given:
        if text and all(_KINDS.get(channel.kind) != kind for channel in reading.channels):
            raise HarjaxError(f"data.units.{kind}: the data has no such sensor. Check its channels with harjax data.")
    channels = [
        replace(channel, unit=said.unit) if said else channel for channel, said in zip(reading.channels, stated)
    ]

    wanted: Shown = []
    for sensor in sensors_of(channels):
        first = channels[sensor.columns[0]]
        is_foreign = first.unit and not units.measure(first.unit)  # such as counts
        shown = None if stated[sensor.columns[0]] or is_foreign else _commonest_unit(sensor, reading)
        wanted.append(shown and (first.unit or shown))
        if shown:
            for column in sensor.columns:
                channels[column] = replace(channels[column], unit=first.unit or shown)

    conversion = Conversion(channels, wanted, stated, reading.rate, notes.warn)
    return replace(reading, recordings=list(conversion.of(reading.recordings)), channels=channels)
