"""Reading many short files that have one header as a single table, since pandas is slow to start on each."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.dataset import Notes
from harjax.data.tabular.delimited import form_of
from harjax.data.tabular.formats.file import File
from harjax.data.tabular.interleaved import source_column
from harjax.data.tabular.sheets import Sheet, to_sheet
from harjax.errors import HarjaxError

_LEAST_FILES = 50
_MOST_BYTES = 2**17  # of a file
_AT_ONCE = 1000  # files


def _share_a_clock(sheets: list[Sheet], config: DataConfig) -> bool:
    """Say whether the files' clocks are all in the unit that was found for them together."""
    if sheets[0].time is None:
        return True
    steps = np.array([np.ptp(sheet.time) / max(len(sheet.signal) - 1, 1) for sheet in sheets if sheet.time is not None])
    return bool("time" in sheets[0].roles and steps.max() < 30 * steps.min() and not any(sheets[0].zone.offsets))


def _together(
    files: Files, header: bytes, bodies: dict[str, bytes], config: DataConfig, notes: Notes
) -> dict[str, Sheet]:
    """Parse small files in one go.

    Give nothing if any is out of the ordinary, since each must then be read and named on its own.
    """
    edges = np.cumsum([0, *(body.count(b"\n") for body in bodies.values())])
    trial_notes = Notes()
    try:
        table = File(files, "", config).as_text(b"".join([header, *bodies.values()]), "")
        if table.damaged or table.remarks or table.units or source_column(table, config):
            return {}
        whole = to_sheet(replace(table, joins=tuple(edges[1:-1])), "", config, trial_notes)
    except HarjaxError:
        return {}
    if len(whole.signal) != edges[-1] or np.isnan(whole.signal).any():
        return {}
    sheets = {
        name: replace(whole.part(slice(first, stop)), name=name, origin=files.shown(name))
        for name, first, stop in zip(bodies, edges, edges[1:])
    }
    if not _share_a_clock(list(sheets.values()), config):
        return {}
    for warning in trial_notes.warnings:
        notes.warn(warning)
    return sheets


def read_small_files(files: Files, names: list[str], config: DataConfig, notes: Notes) -> dict[str, Sheet]:
    """Give the sheets of those files that can be read together."""
    if len(names) < _LEAST_FILES:
        return {}
    alike: dict[bytes, dict[str, bytes]] = defaultdict(dict)
    for name in names:
        if name.lower().endswith((".csv", ".tsv", ".txt")) and files.sizes[name] <= _MOST_BYTES:
            header, end, body = files.read(name).partition(b"\n")
            if body.endswith(b"\n") and body.count(b"\n") > 2:
                alike[header + end][name] = body

    sheets: dict[str, Sheet] = {}
    for header, bodies in alike.items():
        if len(bodies) < _LEAST_FILES:
            continue
        try:
            form = form_of(header + next(iter(bodies.values())), "")
        except HarjaxError:
            continue
        if (form.header, form.first) != (0, 1):  # it has a title or a row of units
            continue
        listed = list(bodies.items())
        for first in range(0, len(listed), _AT_ONCE):
            sheets |= _together(files, header, dict(listed[first : first + _AT_ONCE]), config, notes)
    return sheets
