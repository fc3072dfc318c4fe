"""A stretch of a recording as a figure: its signal, its true labels and the predicted ones."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from harjax.analysis.canvas import BLUE, GREEN, ORANGE, NothingToPlot, canvas, narrow, text
from harjax.analysis.inspection import Inspection, Segment, Stretch, inspection_of
from harjax.analysis.sketch import envelope
from harjax.data.channels import split_unit
from harjax.data.dataset import UNLABELLED, label_runs
from harjax.errors import HarjaxError, listing, suggest
from harjax.runs.stored import StoredRun
from harjax.text import caseless

_MOST_POINTS = 1500
_PIECE_SECONDS = 60
_DATES_FROM = 1e6  # seconds, beyond which a clock's readings are too long for an axis
_TRUE = "#555555"
_PREDICTED = "#56B4E9"


def _draw_sensor(ax: Any, stretch: Stretch, columns: slice, zero: float) -> None:
    time, signal = envelope(stretch.time, stretch.signal[:, columns], _MOST_POINTS)
    for column, name, colour in zip(signal.T, stretch.names[columns], (BLUE, ORANGE, GREEN)):
        ax.plot(time - zero, column, color=colour, linewidth=0.6, label=text(name, 10 if narrow() else 28))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, handlelength=1, columnspacing=1, borderpad=0)
    ax.set_ylabel(text(stretch.units[columns][0] or "no unit given"))


def _draw_labels(ax: Any, stretch: Stretch, labels: list[Any], zero: float) -> None:
    kinds = ((stretch.true, -0.36, _TRUE, "true, above"), (stretch.predicted, 0.02, _PREDICTED, "predicted, below"))
    for segments, shift, colour, name in kinds:
        for row, label in enumerate(labels if segments else ()):
            bars = [(start - zero, end - start) for start, end, answer in segments if answer == label]
            ax.broken_barh(bars, (row + shift, 0.34), color=colour, linewidth=0.3, label=None if row else name)
    ax.set_yticks(range(len(labels)), [text(label, 13 if narrow() else 28) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)


def _draw_numbers(ax: Any, stretch: Stretch, zero: float) -> None:
    for segments, colour, name in ((stretch.true, _TRUE, "true"), (stretch.predicted, _PREDICTED, "predicted")):
        start, end, value = np.array(segments[:: len(segments) // _MOST_POINTS + 1], float).T
        ax.plot(np.column_stack([start, end]).ravel() - zero, np.repeat(value, 2), color=colour, label=name)


def draw(stretch: Stretch) -> Figure:
    """Draw a panel for each sensor, and below them the labels or the numbers, if there are any."""
    answers = list(dict.fromkeys(answer for _, _, answer in stretch.true + stretch.predicted))
    are_labels = any(isinstance(answer, str) for answer in answers)
    sensors = [slice(first, first + 3) for first in range(0, len(stretch.names), 3)]
    heights = [1.0] * len(sensors)
    if answers:
        heights.append(0.3 + 0.28 * len(answers) if are_labels else 1.0)
    figure, axes = canvas(1 + sum(heights) + 0.3 * len(sensors), len(heights), sharex=True, height_ratios=heights)
    axes = np.atleast_1d(axes)
    zero = np.floor(stretch.start) if stretch.start > _DATES_FROM else 0.0
    for ax, columns in zip(axes, sensors):
        _draw_sensor(ax, stretch, columns, zero)
    if are_labels:
        _draw_labels(axes[-1], stretch, answers, zero)
    elif answers:
        _draw_numbers(axes[-1], stretch, zero)
    if answers:
        figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    axes[-1].set(
        xlabel=f"seconds after {zero:.0f}" if zero else "seconds", xlim=(stretch.start - zero, stretch.end - zero)
    )
    figure.suptitle(text(stretch.title, 46 if narrow() else 100), size=9)
    return figure


def telling_pieces(inspection: Inspection) -> dict[str, Stretch]:
    """Give two pieces of a minute: the worst, as `timeline`, and a `typical` one with the median share of mistakes.

    Where labels change inside recordings, the typical piece is one in which they do.
    """
    length = round(_PIECE_SECONDS * inspection.rate)
    rows = inspection.rows.assign(size=lambda rows: rows.stop - rows.start)
    if inspection.target.is_classes:
        errors = (rows.true != rows.label) + 1e-3 * (1 - rows.true_probability)  # doubt decides between equal pieces
    else:
        errors = (rows.value - rows.true).abs()
    rows = rows.assign(wrong=rows["size"] * errors, piece=rows.start.clip(0) // length)
    groups = rows.groupby(["recording", "piece"])
    pieces = groups.agg(wrong=("wrong", "sum"), size=("size", "sum"), classes=("true", "nunique"))
    usual = pieces[pieces.classes > 1] if (pieces.classes > 1).any() else pieces
    order = (usual.wrong / usual["size"]).sort_values(kind="stable").index
    chosen = {"timeline": pieces.wrong.idxmax(), "typical": order[len(order) // 2]}
    return {
        name: inspection.stretch(recording, piece * length, (piece + 1) * length)
        for name, (recording, piece) in chosen.items()
    }


def _stored_piece(run: StoredRun, name: str) -> Stretch:
    """Give one of the two pieces that a run of a format before 4 has in its result."""
    signal, true, at, found = (run.arrays[f"{name}_{part}"] for part in ("signal", "true", "at", "predicted"))
    seconds = run.arrays.get(f"{name}_start", 0.0) + np.arange(len(true) + 1) / run.info.rate
    predicted = np.full(len(true), UNLABELLED)
    if run.info.scored_by.has_moments:
        predicted[at] = found
    else:  # a window's or a take's label is drawn back to the one before
        predicted[: at[-1] + 1] = found[np.searchsorted(at, np.arange(at[-1] + 1))]

    def segments(labels: np.ndarray) -> list[Segment]:
        runs = label_runs(labels, np.array([[0, len(labels)]]))
        return [(seconds[a], seconds[b], run.info.target.label_names[label]) for a, b, label in runs if label >= 0]

    names, units = zip(*map(split_unit, run.info.channels[:3]))
    title = str(run.arrays[f"{name}_recording"])
    return Stretch(
        title, seconds[0], seconds[-1], seconds[:-1], signal, names, units, segments(true), segments(predicted)
    )


def pieces_of(run: StoredRun, inspection: Inspection | None) -> dict[str, Stretch]:
    """Give the `telling_pieces` of a run, or those that it has stored."""
    if inspection and inspection.signal:
        return telling_pieces(inspection)
    return {name: _stored_piece(run, name) for name in ("timeline", "typical") if f"{name}_signal" in run.arrays}


def find_stretch(
    recordings: pd.DataFrame,
    seconds: np.ndarray,
    recording: object,
    subject: object,
    start: float | None,
    end: float | None,
) -> tuple[int, float, float]:
    """Give the number of the recording that a user means, and the seconds from its first sample to two times.

    Args:
        recordings: a `recordings_table`.
        seconds: how long each lasts.
        recording: its name or its file's, or None for any.
        subject: likewise.
        start: a time on its clock, or None for its beginning.
        end: likewise, or None for its end.
    """
    fits = recordings.assign(seconds=seconds)
    for wanted, columns in ((recording, ["recording", "file"]), (subject, ["subject"])):
        named = (fits[columns].map(caseless) == caseless(wanted)).any(axis=1) | (wanted is None)
        if not named.any():
            raise HarjaxError(f"There is no {columns[0]} '{wanted}'. {suggest(str(wanted), fits[columns[0]].unique())}")
        fits = fits[named]
    fits["first"] = 0.0 if start is None else (start - fits.origin).clip(lower=0)
    fits["last"] = fits.seconds if end is None else np.minimum(end - fits.origin, fits.seconds)
    reached = fits[fits["last"] > fits["first"]]
    if not len(reached):
        extent = f"{fits.origin.min():.1f} to {(fits.origin + fits.seconds).max():.1f} s"
        raise HarjaxError(f"There is no signal from {start} to {end}. The clock runs from {extent}.")
    names = (reached.recording + " of subject " + reached.subject).unique()
    if len(names) > 1:
        raise HarjaxError(f"Name one recording, and its subject if need be: {listing(names, 8)}.")
    number = (reached["last"] - reached["first"]).idxmax()  # gaps may have cut it into pieces
    return number, reached["first"][number], reached["last"][number]


def of_run(
    name: str,
    run: StoredRun,
    recording: object = None,
    subject: object = None,
    start: float | None = None,
    end: float | None = None,
) -> Figure:
    """Draw the stretch that is asked for, or else the run's worst piece (`timeline`) or its `typical` one."""
    inspection = inspection_of(run) if run.result and run.info.has_predictions else None
    if (recording, subject, start, end) == (None, None, None, None):
        pieces = pieces_of(run, inspection)
        if name not in pieces:
            raise NothingToPlot("it needs the test at the end of the sweep, and the run's signal.npz")
        return draw(pieces[name])
    if not (inspection and inspection.signal):
        raise NothingToPlot("a chosen stretch needs the run's signal.npz, which a sweep of this version writes")
    seconds = np.diff(inspection.signal["bounds"]) / inspection.rate
    number, first, last = find_stretch(inspection.recordings, seconds, recording, subject, start, end)
    return draw(inspection.stretch(number, round(first * inspection.rate), round(last * inspection.rate)))
