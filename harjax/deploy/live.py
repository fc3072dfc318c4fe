"""`harjax stream`: lines of numbers in, lines of labels out."""

import csv
import logging
import math
from typing import TextIO

from harjax.config.sections import Columns
from harjax.data.channels import Channel, factors, header, match, position_of
from harjax.data.tabular.columns import find_roles
from harjax.deploy import sources
from harjax.deploy.labels import write_rows
from harjax.deploy.model import Model
from harjax.errors import HarjaxError, listing
from harjax.text import counted

log = logging.getLogger("harjax")

_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
_WARNINGS = 5


class LineReader:
    """A line holds the model's channels in order, perhaps after a time. A header may name them in any order."""

    def __init__(self, channels: list[Channel]) -> None:
        self.channels = channels
        self.width: int | None = None
        self.columns: list[int] = []
        self.clock: int | None = None
        self.scale = [1.0] * len(channels)  # into the model's units

    def _header(self, fields: list[str]) -> bool:
        offered = header(fields)
        known = sum(position_of(item, offered) is not None for item in self.channels)
        if known < len(self.channels) and (self.width or not (known or any(item.axis for item in offered))):
            return False
        self.columns, self.width = match(self.channels, offered, "The stream's header"), len(fields)
        self.scale = factors([offered[i] for i in self.columns], self.channels).tolist()
        time = find_roles(fields, Columns(), "The stream's header").get("time")
        self.clock = None if time is None else fields.index(time)
        return True

    def read(self, raw: bytes) -> tuple[float | None, list[float]] | None:
        """The time and the sample; None for a header or a blank line. A bad line raises ValueError."""
        line = raw.decode("utf-8-sig", "replace").strip().rstrip(",;")
        if not line:
            return None
        if len(raw) > sources.MAX_LINE:
            raise ValueError("it is too long")
        separator = next((mark for mark in "\t;," if mark in line), None)
        fields = next(csv.reader([line], delimiter=separator)) if separator else line.split()
        count, width = len(self.channels), self.width or len(fields)
        columns, clock = (
            (self.columns, self.clock) if self.width else (list(range(width))[-count:], 0 if width > count else None)
        )
        try:
            if len(fields) != width or not (self.width or count <= width <= count + 1):
                raise ValueError(f"it has {counted(len(fields), 'field')}, not {self.width or count}")
            sample = [float(fields[i].replace(",", ".")) * factor for i, factor in zip(columns, self.scale)]
            if not all(abs(value) < 1e30 for value in sample):
                raise ValueError("a value is not finite")
        except ValueError:
            if self._header([field.strip() for field in fields]):
                return None
            raise
        self.width, self.columns, self.clock = width, columns, clock
        try:
            time = math.nan if clock is None else float(fields[clock].replace(",", "."))
        except ValueError:  # a clock of dates is not followed
            time = math.nan
        return time if math.isfinite(time) else None, sample


class LiveClock:
    """Finds the unit of a clock from its size or its first step, and notices breaks and a wrong rate."""

    def __init__(self, rate: float, max_gap: float) -> None:
        self.rate, self.max_gap = rate, max(max_gap, 2.5 / rate)
        self.unit: float | None = None
        self.last: float | None = None
        self.steps, self.elapsed = 0, 0.0

    def tick(self, reading: float) -> tuple[float, bool]:
        """The seconds, and whether a new recording starts here."""
        step, self.last = 0.0 if self.last is None else reading - self.last, reading
        if self.unit is None and step > 0:
            self.unit = min((*_UNITS, 1 / self.rate), key=lambda unit: abs(math.log(step * unit * self.rate)))
        unit = self.unit or next((unit for unit in _UNITS if 1e9 < reading * unit < 3e9), 1.0)
        broken = step < 0 or step * unit > self.max_gap
        if not broken:
            self.steps, self.elapsed = self.steps + 1, self.elapsed + step * unit
            if self.steps == 100 and self.elapsed and abs((found := 99 / self.elapsed) / self.rate - 1) > 0.05:
                log.warning(
                    "Samples arrive at about %.3g Hz, not %g Hz. Give --rate %.3g to resample them.",
                    found,
                    self.rate,
                    found,
                )
        return reading * unit, broken


def follow(
    model: Model, address: str | None, patience: float, rate: float | None, smooth: float, output: TextIO
) -> None:
    stream, reader = model.stream(rate=rate, smooth=smooth), LineReader(model._runtime.stored.channels)
    clock, bad, good = LiveClock(rate or model.rate, model._runtime.config.data.max_gap), 0, 0
    write_rows([["time", "label", "confidence"]], output)
    for number, line in enumerate(
        sources.from_server(address, patience) if address else sources.from_standard_input(), 1
    ):
        if line is None:
            stream.reset()
            continue
        try:
            parsed = reader.read(line)
        except (ValueError, csv.Error) as error:
            if (bad := bad + 1) <= _WARNINGS:
                log.warning("Line %d was skipped: %.100s.", number, error)
            continue
        if parsed:
            seconds, broken = (good / clock.rate, False) if parsed[0] is None else clock.tick(parsed[0])
            if broken:
                stream.reset()
            good += 1
            if labels := stream.push(parsed[1], seconds):
                write_rows(labels, output)
    if bad and not good:
        raise HarjaxError(
            f"No line held a sample. Send {listing(model.channels)}, "
            "after an optional time, or a header that names them."
        )
    if bad:
        log.warning("%d of %s %s skipped.", bad, counted(bad + good, "line"), "was" if bad == 1 else "were")
