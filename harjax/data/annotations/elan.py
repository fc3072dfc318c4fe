"""ELAN's `.eaf` files, and its tab-delimited export with no header."""

import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.tabular.date_text import TIME_OF_DAY
from harjax.data.tabular.delimited import read_delimited
from harjax.data.tabular.formats.file import File
from harjax.data.tabular.table import Table, frame_table
from harjax.errors import HarjaxError
from harjax.text import caseless

DRAFT_PROPERTY = "harjax.recording"  # of a draft: the file and the take from whose first sample its times count

_WHOLE = r"\d+"
_DECIMAL = r"\d+([.,]\d+)?"


def _of_the_chosen_tier(frame: pd.DataFrame, config: DataConfig) -> pd.DataFrame:
    """Keep the tier that `data.columns.label` names, if any. A tier with no text is a class by its name."""
    has_text = frame["label"].notna().groupby(frame["tier"]).transform("any")
    frame = frame.assign(label=frame["label"].where(has_text, frame["tier"]))
    chosen = frame["tier"].map(caseless) == caseless(config.columns.label)
    return (frame[chosen] if chosen.any() else frame).drop(columns="tier")


def _written_as(frame: pd.DataFrame, pattern: str) -> list[str]:
    return [name for name in frame if frame[name].str.strip().str.fullmatch(pattern, na=False).all()]


def _whole_times(frame: pd.DataFrame, whole: list[str]) -> tuple[list[str], bool]:
    """Give those columns of whole numbers that are times, and whether they are laid out as only ELAN does."""
    values = frame[whole].astype(np.int64).to_numpy().T
    for first in range(len(whole) - 2):
        start, end, duration = values[first : first + 3]
        if (end - start == duration).all():
            return whole[first : first + 3], True
    if whole[0] != frame.columns[1]:
        return whole[:2], True  # a participant stands before them
    is_participant = len(whole) > 2 and (frame.groupby(frame.columns[0])[whole[0]].nunique() == 1).all()
    return (whole[1:3], True) if is_participant else (whole[:2], False)


def read_export(file: File) -> Table | None:
    """Read rows of a tier, perhaps a participant, the times, a label and perhaps a file. Give None for other rows.

    Each time may be written in several ways: as hh:mm:ss, as seconds with decimals, and as whole milliseconds.
    """
    table = read_delimited(file.content, file.origin, file.config, is_text=lambda name: True)
    frame = table.frame.dropna(how="all")
    spelled = _written_as(frame, TIME_OF_DAY)
    numbers = _written_as(frame, _DECIMAL)
    whole = _written_as(frame, _WHOLE)
    decimal = [name for name in numbers if name not in whole]
    if frame.columns[0] in spelled + numbers or max(len(spelled), len(numbers)) < 2:
        return None

    unit = ""
    if len(spelled) > 1 or len(decimal) > 1:
        times = spelled if len(spelled) > 1 else decimal
    elif decimal:
        times = numbers
    else:
        times, in_milliseconds = _whole_times(frame, whole)
        unit = " (ms)" if in_milliseconds else ""

    columns = list(frame.columns)
    after = columns[columns.index(times[-1]) + 1 :]
    texts = [name for name in after if name not in spelled + numbers]
    if not texts and whole == numbers:  # the labels may be numbers too
        texts = after[-1:]
    label, *files = texts or [None]
    intervals = {"tier": frame[columns[0]], f"start{unit}": frame[times[0]], f"end{unit}": frame[times[1]]}
    intervals["label"] = frame[label] if label else pd.Series(index=frame.index, dtype="str")
    if files:
        intervals["file"] = frame[files[0]]
    if columns[1] != times[0] and columns[1] not in spelled + decimal:
        intervals["subject"] = frame[columns[1]]
    return replace(table, frame=_of_the_chosen_tier(pd.DataFrame(intervals), file.config))


def _annotations_of(document: ElementTree.Element) -> pd.DataFrame:
    """Give each annotation that has times. One in a dependent tier has those of the annotation that it refers to."""
    slots = {slot.get("TIME_SLOT_ID"): slot.get("TIME_VALUE") for slot in document.iter("TIME_SLOT")}
    by_id = {element.get("ANNOTATION_ID"): element for element in document.iterfind("TIER/ANNOTATION/*")}
    rows = []
    for tier in document.iter("TIER"):
        for annotation in tier.iterfind("ANNOTATION/*"):
            aligned = annotation
            for _ in document.iterfind("TIER"):  # no chain of references is longer than there are tiers
                aligned = by_id[aligned.get("ANNOTATION_REF") or aligned.get("ANNOTATION_ID")]
            start, end = (slots[aligned.get(f"TIME_SLOT_REF{number}")] for number in (1, 2))
            if start and end:
                text = annotation.findtext("ANNOTATION_VALUE") or None
                rows.append((tier.get("TIER_ID"), tier.get("PARTICIPANT") or None, int(start), int(end), text))
    return pd.DataFrame(rows, columns=["tier", "subject", "start (ms)", "end (ms)", "label"])


def read_eaf(file: File) -> tuple[Table, bool]:
    """Read the annotations of every tier, and say whether they began as a draft of harjax's.

    If a signal is linked with an offset, they are moved by that.
    """
    try:
        document = ElementTree.fromstring(file.content)
        frame = _annotations_of(document)
        offsets = {int(link.get("TIME_ORIGIN") or 0) for link in document.iter("LINKED_FILE_DESCRIPTOR")} - {0}
        draft = document.findtext(f"HEADER/PROPERTY[@NAME='{DRAFT_PROPERTY}']")
        if draft:
            path, take = json.loads(draft)
            frame = frame.assign(file=path, recording=take or None)
    except (ElementTree.ParseError, LookupError, ValueError, TypeError) as error:
        raise HarjaxError(f"{file.origin} is not a file of ELAN, or is damaged ({error}).") from None
    if len(offsets) > 1:
        raise HarjaxError(f"{file.origin} links signals with different offsets. Export it as tab-delimited text.")
    frame[["start (ms)", "end (ms)"]] += sum(offsets)
    return frame_table(_of_the_chosen_tier(frame, file.config), file.origin), bool(draft)
