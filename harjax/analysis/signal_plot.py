"""A few seconds of each class, or any stretch, for `harjax data --plot`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from harjax.analysis.canvas import BLUE, GREEN, GREY, ORANGE, canvas, saved, style, text
from harjax.analysis.inspection import Inspection
from harjax.analysis.timeline_plot import draw, find_stretch
from harjax.data.channels import triads
from harjax.data.dataset import Dataset
from harjax.data.target import Classes
from harjax.errors import HarjaxError
from harjax.runs.files import refuse_to_replace, write_atomically
from harjax.runs.predictions import recordings_of, recordings_table
from harjax.runs.shown_signal import shown_signal
from harjax.units.sample import SAMPLES

_SECONDS = 4  # of each class that are drawn
_MOST_SENSORS = 4
_MOST_CLASSES = 40
_FORMATS = ("png", "svg", "pdf")
_TITLE = "harjax: the signal of each class"


def _save(figure: Figure, path: Path) -> None:
    format = path.suffix.lower().removeprefix(".")
    if format not in _FORMATS:
        raise HarjaxError(f"--plot: {path} should end in .png, .svg or .pdf.")
    refuse_to_replace(path, _TITLE.encode(), "--plot")
    write_atomically(path, saved(figure, format, dpi=120, metadata={"Title": _TITLE}))


def plot_classes(data: Dataset, path: Path) -> None:
    """Draw a row for each class and a column for each sensor. A column has one scale, so a wrong unit stands out."""
    sensors = list(map(list, triads(data.channels)))
    runs = data.stretches()
    others = [i for i in range(len(data.channels)) if not any(i in sensor for sensor in sensors)]
    sensors = (sensors + [others[i : i + 3] for i in range(0, len(others), 3)])[:_MOST_SENSORS]
    labels = [label for label in range(len(data.classes)) if label in runs[:, 2]][:_MOST_CLASSES] or [-1]
    with style():
        figure, axes = canvas(
            0.7 + 1.15 * len(labels), len(labels), len(sensors), sharex=True, sharey="col", squeeze=False
        )
        for label, row in zip(labels, axes):
            start, stop, _ = max(runs[runs[:, 2] == label], key=lambda run: run[1] - run[0])
            size = min(stop - start, round(_SECONDS * data.rate))
            signal = data.signal[start + (stop - start - size) // 2 :][:size]
            row[0].set_ylabel(text(data.classes[label] if label >= 0 else "unlabelled", 20), rotation=0, ha="right")
            for sensor, panel in zip(sensors, row):
                panel.axhline(0, color=GREY, linewidth=0.5)
                for i, colour in zip(sensor, (BLUE, ORANGE, GREEN)):
                    panel.plot(np.arange(size) / data.rate, signal[:, i], color=colour, linewidth=0.9)
        for sensor, top, bottom in zip(sensors, axes[0], axes[-1]):
            first = data.channels[sensor[0]]
            title = text(" ".join(filter(None, [first.place, first.kind, first.unit and f"({first.unit})"])))
            names = [text(data.channels[i].name, 16) for i in sensor]
            placed = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3 if len(sensors) < 3 else 1}
            top.legend(top.lines[1:], names, title=title, **placed)
            bottom.set_xlabel("seconds")
    _save(figure, path)


def plot_stretch(
    data: Dataset, path: Path, recording: str | None, subject: str | None, start: float | None, end: float | None
) -> None:
    """Draw a stretch of one recording, with its labels if it has any. Times are on the recording's clock."""
    recordings = recordings_table(recordings_of(data), data.subject_names)
    number, first, last = find_stretch(recordings, np.diff(data.bounds) / data.rate, recording, subject, start, end)
    nothing = np.zeros(0, int)
    no_predictions = dict.fromkeys(("seed", "recording", "offset", "count", "true", "label"), nothing)
    target = data.target if data.target.is_classes else Classes(data.classes)
    arrays = no_predictions | recordings_of(data)
    inspection = Inspection(arrays, shown_signal(data), target, data.subject_names, data.rate, SAMPLES, 1)
    stretch = inspection.stretch(number, round(first * data.rate), round(last * data.rate))
    with style():
        _save(draw(stretch._replace(true=[]) if data.scale else stretch), path)
