"""Sheets gathered into recordings that have the same channels, units and rate."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.channels import Channel, factors, names_of, position_of
from harjax.data.dataset import UNLABELLED, Notes, Reading, Recording
from harjax.data.resampling import labels_at
from harjax.data.tabular.columns import AMOUNTS
from harjax.data.tabular.even_sampling import Piece, estimate_rate, regularise
from harjax.data.tabular.series import Series, series_of
from harjax.data.tabular.sheets import Relabelling, Sheet
from harjax.errors import HarjaxError, listing
from harjax.text import counted_were

_HIGHEST_RATE = 100_000  # Hz, as for data.rate
_NOTICED = 0.05  # the share of a recording that a sensor must miss to be named
_LEFT_OUT = 0.2  # the share of all the data beyond which the sensor goes, and not that stretch of the others


def _columns_in_words(sheet: Sheet) -> str:
    return listing(names_of(sheet.channels) + (["subject"] if "subject" in sheet.named else []))


def _shared_channels(sheets: Sequence[Sheet], notes: Notes) -> list[Channel]:
    """Give the first sheet's channels that all have, each in the first unit that is known for it."""
    first = sheets[0]
    shared = list(sheets[0].channels)
    others = dict[str, str]()  # for each channel that is left out, a file that lacks it
    for sheet in sheets[1:]:
        only_one_has_subjects = ("subject" in sheet.named) != ("subject" in first.named)
        if sheet.channels == first.channels and not only_one_has_subjects:
            continue
        places = [position_of(item, sheet.channels) for item in shared]
        others |= {item.name: sheet.name for item, place in zip(shared, places) if place is None}
        others |= {item.name: first.name for item in sheet.channels if position_of(item, first.channels) is None}
        shared = [
            replace(item, unit=item.unit or sheet.channels[place].unit)
            for item, place in zip(shared, places)
            if place is not None
        ]
        lost_its_motion = any(item.axis for item in first.channels) and not any(item.axis for item in shared)
        if not shared or lost_its_motion or only_one_has_subjects:
            theirs = _columns_in_words(first)
            ours = _columns_in_words(sheet)
            raise HarjaxError(
                f"{sheet.origin}, header row: its columns ({ours}) differ from those of {first.origin} ({theirs}). "
                "Leave one out with data.pattern, or if they are sensors of one recording, put {sensor} in it."
            )
    if others:
        shared = [item for item in shared if item.axis] or shared
        notes.warn(
            "The files' columns differ, so only the channels that all have are used: "
            f"{listing(names_of(shared))}. "
            f"Left out: {listing(others, 9)}. {next(iter(others.values()))} is one of the files that lack some."
        )
    return shared


def in_units_of(sheet: Sheet, channels: list[Channel], notes: Notes) -> Sheet:
    """Convert a sheet to the units of `channels`, which are the counterparts of its own, in order."""
    scale = factors(sheet.channels, channels)
    for given, wanted, factor in zip(sheet.channels, channels, scale):
        if factor != 1:
            notes.warn(f"Values in {given.unit} were converted to {wanted.unit}.")
    return replace(sheet, channels=channels, signal=sheet.signal * scale[None] if (scale != 1).any() else sheet.signal)


def aligned(sheet: Sheet, channels: list[Channel], notes: Notes) -> Sheet:
    """Give a sheet with these channels, which it has, in their order and units."""
    if sheet.channels == channels:
        return sheet
    places = [position_of(item, sheet.channels) for item in channels]
    sheet = sheet.with_channels([i for i in places if i is not None])
    return in_units_of(sheet, channels, notes)


def _lasting(series: list[tuple[Sheet, Series]], channels: list[Channel], chosen: bool, notes: Notes) -> list[int]:
    """Give the channels to keep, when some start late or stop early. Those that were `chosen` are all kept."""
    missed = np.zeros(len(channels), int)
    where = list[str]()
    for sheet, (_, _, rows, _) in series:
        if np.isnan(sheet.signal[rows[[0, -1]]]).any():
            known = ~np.isnan(sheet.signal[rows])
            ends = np.where(known.any(0), known.argmax(0) + known[::-1].argmax(0), len(rows))
            ends = ends - ends.min()
            ends[ends <= max(_NOTICED * len(rows), 10)] = 0
            missed = missed + ends
            if ends.any():
                where.append(sheet.name)
    shares = missed / sum(len(each.rows) for _, each in series) if series else missed
    kept = np.flatnonzero((shares <= _LEFT_OUT) | chosen | (shares > _LEFT_OUT).all()).tolist()
    if where:
        names = listing(item.name for item, count in zip(channels, missed) if count)
        left_out = listing(item.name for i, item in enumerate(channels) if i not in kept)
        outcome = f"So {left_out} are left out; to cut the others short instead, name all in data.channels."
        notes.warn(
            f"{names} start late or stop early in {listing(dict.fromkeys(where), 3)}, and miss {shares.max():.0%} of "
            f"the data. {outcome if left_out else 'The other channels are cut short there.'}"
        )
    return kept


def signal_of(sheet: Sheet, series: Series) -> np.ndarray:
    """Give a series' rows of the signal, without copying them if they lie together."""
    rows = series.rows
    return sheet.signal[rows[0] : rows[-1] + 1] if (np.diff(rows) == 1).all() else sheet.signal[rows]


def recording_of(sheet: Sheet, series: Series, piece: Piece) -> Recording:
    """Give an even piece of a series its names and labels."""
    codes, classes = sheet.named.get("label") or (None, [])
    labels = np.broadcast_to(np.int32(UNLABELLED), len(piece.rows))
    if codes is not None:
        first = piece.rows[0]
        labels = labels_at(codes[series.rows[first : piece.rows[-1] + 1]], piece.rows - first)
    values = None
    for codes, numbers in (sheet.named[role] for role in AMOUNTS if role in sheet.named):
        distinct, which = np.unique(codes[series.rows[piece.rows]], return_inverse=True)
        values = np.array([numbers[code] if code >= 0 else "nan" for code in distinct], np.float32)[which]
    name = f"{sheet.name}, {series.take}" if series.take else sheet.name
    clock: dict[str, Any] = {"time": piece.time, "zone": sheet.zone, "tick": sheet.unit}
    if sheet.time is not None:
        clock["clock"] = "text" if sheet.has_text_clock else "numbers"
    subject = series.subject or "unknown"
    return Recording(name, subject, piece.signal, labels, classes, take=series.take, values=values, **clock)


def commonest_rate(series: Sequence[tuple[Sheet, Series]], origin: str) -> float:
    """Give the rate at which most rows were recorded."""
    rates: Counter[float] = Counter()
    for sheet, each in series:
        stated = sheet.rate if sheet.time is None else None
        rates[stated or estimate_rate([each.time]) or 0.0] += len(each.time)
    if not any(rates):
        raise HarjaxError(f"{origin}: the clock never advances, so the rate is unknown. Check data.columns.time.")
    rate = max(filter(None, rates), key=rates.__getitem__)
    if rate > _HIGHEST_RATE:
        raise HarjaxError(f"{origin}: its clock gives {rate:,.0f} Hz. Check data.columns.time and data.time_unit.")
    return rate


def note_resampling(rate: float, notes: Notes) -> None:
    """Warn of how many recordings were resampled, if any were."""
    if notes.counts["resampled"]:
        notes.warn(f"{counted_were(notes.counts['resampled'], 'recording')} resampled to {rate:g} Hz.")


def gather(sheets: Sequence[Sheet], config: DataConfig, notes: Notes, target: float | None = None) -> Reading:
    """Give recordings at one rate: `target`, else `data.rate`, else the commonest."""
    channels = _shared_channels(sheets, notes)
    sheets = [aligned(sheet, channels, notes) for sheet in sheets]
    series = [(sheet, each) for sheet in sheets for each in series_of(sheet, config.rate, notes)]
    kept = _lasting(series, channels, bool(config.channels) or isinstance(config, Relabelling), notes)
    rate = target or config.rate or commonest_rate(series, sheets[0].origin)

    recordings = []
    for sheet, each in series:
        signal = signal_of(sheet, each)
        if len(kept) < len(channels):
            signal = signal[:, kept]
        pieces = regularise(each.time, signal, rate, config.max_gap, notes)
        recordings += [recording_of(sheet, each, piece) for piece in pieces]
    note_resampling(rate, notes)
    if len(recordings) > max(20, sum(len(recording.signal) for recording in recordings) / 10):
        advice = "Are the rows in time order, and is data.time_unit right?"
        notes.warn(f"The clock cuts the data into tiny recordings. {advice}")
    return Reading(recordings, [channels[i] for i in kept], rate)
