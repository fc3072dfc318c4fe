"""A stretch as a few SVG paths and bars. A page has hundreds, which Matplotlib would draw too slowly and too large."""

from typing import NamedTuple

import numpy as np

from harjax.analysis.formats import cell
from harjax.analysis.inspection import Segment, Stretch
from harjax.data.target import Classes

WIDTH = 320  # this and the next are in the units of the paths
HEIGHT = 80
_MOST_BARS = 30  # of each kind. Of more, the longest are kept.
_COLOURS = ("#b5d8ee", "#f7d89b", "#a9e0cb", "#eec3dc", "#f2ee9f", "#f3bfa0", "#cfc8f0", "#c9e3a3")
_BACKGROUND = "#e6e6e6"


class Panel(NamedTuple):
    """The lines of one sensor."""

    names: list[str]
    range: str  # of its values, with their unit
    paths: list[str]


class Bar(NamedTuple):
    """A stretch with one label, drawn as a bar."""

    left: float  # this and the next are in percent
    width: float
    text: str
    colour: str


class Sketch(NamedTuple):
    """The signal around one mistake, with its true and its predicted labels."""

    start: float
    end: float
    marked: Bar  # the mistake itself
    panels: list[Panel]
    true: list[Bar]
    predicted: list[Bar]


def envelope(time: np.ndarray, signal: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Reduce [time, channel] to about so many points, which keep its lowest and highest values."""
    if len(time) <= points:
        return time, signal
    firsts = np.linspace(0, len(time), points // 2, endpoint=False).astype(int)
    extremes = np.stack([np.minimum.reduceat(signal, firsts), np.maximum.reduceat(signal, firsts)], axis=1)
    return np.repeat(time[firsts], 2), extremes.reshape(-1, signal.shape[1])


def _panel(stretch: Stretch, columns: slice) -> Panel:
    """Draw some channels of a stretch as SVG paths on one scale."""
    time, signal = envelope(stretch.time, stretch.signal[:, columns], WIDTH)
    low = float(signal.min())
    high = float(signal.max())
    across = np.rint(WIDTH * (time - stretch.start) / (stretch.end - stretch.start)).astype(int)
    down = np.rint(HEIGHT * (high - signal) / (high - low + 1e-30)).astype(int)
    paths = []
    for column in down.T:
        steps = np.column_stack([np.diff(across), np.diff(column)]).ravel().tolist()
        paths.append(f"M{across[0]} {column[0]}l{' '.join(map(str, steps))}".replace(" -", "-").rstrip("l"))
    return Panel(list(stretch.names[columns]), f"{cell(low)} to {cell(high)} {stretch.units[columns][0]}", paths)


def sketch_of(stretch: Stretch, start: float, end: float, target: Classes) -> Sketch:
    """Draw a stretch in which the time from `start` to `end` is marked."""
    seconds = stretch.end - stretch.start

    def bar(segment: Segment) -> Bar:
        first, last, answer = segment
        label = target.label_names.index(answer) if isinstance(answer, str) and answer else None
        colour = (
            _BACKGROUND if label is None or label in (target.null, target.unknown) else _COLOURS[label % len(_COLOURS)]
        )
        left, width = (round(100 * part / seconds, 1) for part in (first - stretch.start, last - first))
        return Bar(left, width, cell(answer), colour)

    def bars(segments: list[Segment]) -> list[Bar]:
        if len(segments) > _MOST_BARS and not target.is_classes:
            parts = np.array_split(np.array(segments, float), _MOST_BARS // 5)
            segments = [(part[0, 0], part[-1, 1], float(part[:, 2].mean())) for part in parts]
        return list(map(bar, sorted(segments, key=lambda segment: segment[0] - segment[1])[:_MOST_BARS]))

    firsts = range(0, len(stretch.names), 3) if len(stretch.time) else ()
    panels = [_panel(stretch, slice(first, first + 3)) for first in firsts]
    return Sketch(
        stretch.start, stretch.end, bar((start, end, "")), panels, bars(stretch.true), bars(stretch.predicted)
    )
