"""`harjax stream`: lines of numbers in, lines of labels out."""

import contextlib
import csv
import logging
import math
from datetime import UTC, datetime
from typing import TextIO

from harjax.config.sections import Columns
from harjax.data.channels import Channel, factors, header, match, position_of
from harjax.data.tabular.columns import find_roles
from harjax.data.target import NUMBER_COLUMNS
from harjax.deploy import sources
from harjax.deploy.clocked import ClockedStream
from harjax.deploy.csv_output import write_rows
from harjax.deploy.model import Model
from harjax.deploy.recordings import Overrides, reading_keys
from harjax.deploy.stream import Stream
from harjax.errors import HarjaxError, listing
from harjax.text import counted, counted_were

log = logging.getLogger("harjax")

_WARNINGS = 5  # of skipped lines. The others are only counted.


def _reading(field: str) -> float | None:
    """Give a clock's reading, from a number or an ISO date."""
    with contextlib.suppress(ValueError):
        number = float(field.replace(",", "."))
        return number if math.isfinite(number) else None
    with contextlib.suppress(ValueError):
        date = datetime.fromisoformat(field.strip())
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    return None


class LineReader:
    """A line holds the model's channels in order, perhaps after a time. A header may name them in any order."""

    def __init__(self, channels: list[Channel]) -> None:
        self.channels = channels
        self.width: int | None = None
        self.columns: list[int] = []
        self.clock: int | None = None
        self.scale = [1.0] * len(channels)  # into the model's units

    def _header(self, fields: list[str]) -> bool:
        """Take a line for the header if it names the model's channels, and say whether it did."""
        offered = header(fields)
        known = sum(position_of(item, offered) is not None for item in self.channels)
        if known < len(self.channels) and (self.width or not (known or any(item.axis for item in offered))):
            return False
        self.columns = match(self.channels, offered, "The stream's header")
        self.width = len(fields)
        self.scale = factors([offered[i] for i in self.columns], self.channels).tolist()
        time = find_roles(fields, Columns(), "The stream's header").get("time")
        self.clock = None if time is None else fields.index(time)
        return True

    def read(self, raw: bytes) -> tuple[float | None, list[float]] | None:
        """Give a line's time and sample, or None for a header or a blank line. A bad line raises ValueError."""
        line = raw.decode("utf-8-sig", "replace").strip().rstrip(",;")
        if not line:
            return None
        if len(raw) > sources.MAX_LINE:
            raise ValueError("it is too long")
        separator = next((mark for mark in "\t;," if mark in line), None)
        fields = next(csv.reader([line], delimiter=separator)) if separator else line.split()
        count = len(self.channels)
        width = self.width or len(fields)
        columns = self.columns
        clock = self.clock
        if not self.width:  # with no header, the channels come last
            columns = list(range(width))[-count:]
            clock = 0 if width > count else None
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
        self.width = width
        self.columns = columns
        self.clock = clock
        return None if clock is None else _reading(fields[clock]), sample


def follow(
    model: Model,
    address: str | None,
    patience: float,
    rate: float | None,
    smooth: float,
    output: TextIO,
    probabilities: bool = False,
    keys: Overrides = (),
) -> None:
    """Write the labels of the lines that arrive, from standard input or else from the server at `address`."""

    def open_stream(source_rate: float) -> Stream:
        return model.stream(*keys, rate=source_rate, smooth=smooth, probabilities=probabilities)

    reading = reading_keys(model.runtime, keys)
    rate = rate or reading.rate or model.rate
    stream = open_stream(rate)  # for lines with no clock
    reader = LineReader(stream.header_channels)
    clocked = ClockedStream(open_stream, rate, reading.max_gap)
    lines = sources.from_server(address, patience) if address else sources.from_standard_input()
    bad = 0
    good = 0

    columns = ["label", "confidence", *(f"p_{name}" for name in model.classes if probabilities)]
    write_rows([["time", *(NUMBER_COLUMNS if model.target else columns)]], output)
    for number, line in enumerate(lines, 1):
        if line is None:  # the connection was lost
            write_rows(stream.flush() + clocked.flush(), output)
            continue
        try:
            parsed = reader.read(line)
        except (ValueError, csv.Error) as error:
            bad += 1
            if bad <= _WARNINGS:
                log.warning("Line %d was skipped: %.100s.", number, error)
            continue
        if parsed:
            time, sample = parsed
            labels = stream.push(sample, good / rate) if time is None else clocked.push(time, sample)
            good += 1
            if labels:
                write_rows(labels, output)
    write_rows(stream.flush() + clocked.flush(), output)

    if clocked.skipped:
        log.warning("%s skipped, for coming too late or for a stray time.", counted_were(clocked.skipped, "row"))
    if bad and not good:
        raise HarjaxError(
            f"No line held a sample. Send {listing(model.channels)}, "
            "after an optional time, or a header that names them."
        )
    if bad:
        log.warning("%d of %s %s skipped.", bad, counted(bad + good, "line"), "was" if bad == 1 else "were")
