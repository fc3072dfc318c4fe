"""The European Data Format and its relative BDF, through edfio."""

import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harjax.data.channels import channel
from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.table import frame_table
from harjax.errors import HarjaxError, listing
from harjax.text import slug, tidy


def _chosen(signals: Any, file: File) -> list[Any]:
    """Give the signals of motion and those that `data.channels` names, or else those at the commonest rate."""
    asked = {slug(name) for name in file.config.channels or ()}
    chosen = [signal for signal in signals if channel(signal.label).axis or slug(signal.label) in asked]
    [(rate, _)] = Counter(signal.sampling_frequency for signal in signals).most_common(1)
    return chosen or [signal for signal in signals if signal.sampling_frequency == rate]


def _labels(annotations: Any, time: np.ndarray) -> np.ndarray | None:
    """Give each sample the text of the annotation that covers it, unless there are none or they overlap."""
    labels = np.full(len(time), None)
    lasting = [annotation for annotation in annotations if annotation.duration]
    for onset, duration, text in lasting:
        covered = labels[slice(*np.searchsorted(time, [onset - 1e-6, onset + duration - 1e-6]))]
        if set(covered) - {None, text}:
            return None
        covered[:] = text
    return labels if lasting else None


def _start(recording: Any) -> float | None:
    try:
        return pd.Timestamp.combine(recording.startdate, recording.starttime).timestamp()
    except ValueError:  # it was anonymised
        return None


def read(file: File) -> Tables:
    """Give the signals at the rate of the fastest, with the file's annotations as labels."""
    import edfio

    try:
        with warnings.catch_warnings(record=True, action="always") as doubts:
            recording = (edfio.read_bdf if file.head.startswith(b"\xff") else edfio.read_edf)(file.content)
        signals = _chosen(recording.signals, file)
        rate = max(signal.sampling_frequency for signal in signals)
        time = np.arange(max(len(signal.data) for signal in signals)) / rate
        columns = {"time (s)": time}
        for signal in signals:
            columns[signal.label] = np.interp(
                time, np.arange(len(signal.data)) / signal.sampling_frequency, signal.data
            )
        is_continuous = not recording.reserved.endswith("+D") or recording.is_continuous
        labels = _labels(recording.annotations, time)
    except Exception as error:  # what it raises depends on where the file is damaged
        raise HarjaxError(f"{file.origin} is damaged, or is no EDF file ({error}).") from None
    if not is_continuous:
        raise HarjaxError(f"{file.origin} has pauses (EDF+D). Save its parts as continuous files, or as CSV.")

    remarks = [f"{file.origin}: {doubt.message}" for doubt in doubts or ()]
    if labels is not None:
        columns["label"] = labels
    elif recording.annotations:
        remarks.append("An EDF file's annotations have no durations or overlap, so they are not used as labels.")
    others = [signal.label for signal in recording.signals if signal.label not in columns]
    if others:
        remarks.append(f"These signals are read only if data.channels names them: {listing(others)}.")
    units = {tidy(signal.label): signal.physical_dimension for signal in signals}
    table = frame_table(pd.DataFrame(columns), file.origin)
    return file.only(replace(table, units=units, start=_start(recording), remarks=tuple(remarks)))
