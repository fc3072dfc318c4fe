"""A model's segments as the files of annotation tools, so that people can correct a draft beside their video."""

import json
import logging
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from harjax.data.annotations.elan import DRAFT_PROPERTY
from harjax.data.dataset import Recording
from harjax.deploy.labels import Columns
from harjax.errors import HarjaxError

log = logging.getLogger("harjax")

FORMATS = ("elan", "label-studio")
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f]"


class Draft(NamedTuple):
    """The segments of one subject's recording in one file, across any gaps in its clock."""

    recording: Recording  # its first piece
    segments: list[tuple[float, float, str]]  # each holds its start, but not its end


def drafts_of(rows: Columns, recordings: Sequence[Recording], names: Sequence[str], rate: float) -> list[Draft]:
    """Sort segments or counted moments by recording. Labels beyond `names`, which are unknown, are left for people."""
    drafts: dict[tuple[str, str], Draft] = {}
    for recording in recordings:
        drafts.setdefault((recording.name, recording.subject), Draft(recording, []))
    if "time" in rows:
        starts = rows["time"] - 0.5 / rate
        ends = rows["time"] + 0.5 / rate
    else:  # a segment of `predict` runs from the last sample of the one before to its own last
        follows = np.diff(rows["number"], prepend=-1) == 0
        starts = rows["start"] + np.where(follows, 1 / rate, 0)
        ends = rows["end"] + 1 / rate
    for number, start, end, label in zip(rows["number"], starts.tolist(), ends.tolist(), rows["label"]):
        recording = recordings[number]
        if label < len(names):
            drafts[recording.name, recording.subject].segments.append((start, end, names[label]))
    for draft in drafts.values():
        if any(later[0] < earlier[0] for earlier, later in zip(draft.segments, draft.segments[1:])):
            raise HarjaxError(
                f"The clock of {draft.recording.name} starts again, so its segments would lie on top of one another. "
                "Tell its takes apart with data.columns.recording."
            )
    return list(drafts.values())


def _first_time(recording: Recording) -> float:
    assert recording.time is not None
    return float(recording.time[0])


def as_eaf(draft: Draft) -> bytes:
    """Give a document of ELAN with one tier, whose times count from the recording's first sample."""
    recording = draft.recording
    schema = {
        "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
        "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
    }
    written = datetime.now(UTC).isoformat(timespec="seconds")
    document = Element("ANNOTATION_DOCUMENT", schema, AUTHOR="harjax", DATE=written, FORMAT="3.0", VERSION="3.0")
    header = SubElement(document, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    source = [recording.file.removesuffix(", "), recording.take]
    SubElement(header, "PROPERTY", NAME=DRAFT_PROPERTY).text = json.dumps(source)
    SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId").text = str(len(draft.segments))
    order = SubElement(document, "TIME_ORDER")
    tier = SubElement(document, "TIER", LINGUISTIC_TYPE_REF="activity", TIER_ID="activity")
    if recording.subject != "unknown":
        tier.set("PARTICIPANT", recording.subject)

    for number, (start, end, label) in enumerate(draft.segments, 1):
        slots = {"TIME_SLOT_REF1": f"ts{2 * number - 1}", "TIME_SLOT_REF2": f"ts{2 * number}"}
        for slot, time in zip(slots.values(), (start, end)):
            milliseconds = max(int(1000 * (time - _first_time(recording)) + 1e-3), 0)  # down, to keep its sample
            SubElement(order, "TIME_SLOT", TIME_SLOT_ID=slot, TIME_VALUE=str(milliseconds))
        annotation = SubElement(
            SubElement(tier, "ANNOTATION"), "ALIGNABLE_ANNOTATION", slots, ANNOTATION_ID=f"a{number}"
        )
        SubElement(annotation, "ANNOTATION_VALUE").text = label
    SubElement(
        document, "LINGUISTIC_TYPE", GRAPHIC_REFERENCES="false", LINGUISTIC_TYPE_ID="activity", TIME_ALIGNABLE="true"
    )
    indent(document)
    text = re.sub(_NOT_IN_XML, "", tostring(document, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'.encode()


def _on_the_axis(time: float, recording: Recording, rate: float) -> float | str:
    """Give a time as the file's column of times has it, or else as the number of its row."""
    if recording.clock == "none":
        return round(time * rate)
    if recording.clock == "numbers":
        return round(time / recording.tick, 6)
    date, _, of_day = str(recording.zone.dates(np.array(time))).partition("T")
    return f"{date} {of_day}" if recording.zone.knows_dates(time) else of_day


def as_tasks(drafts: Sequence[Draft], rate: float, are_moments: bool) -> bytes:
    """Give tasks of Label Studio with the segments as predictions, for a <TimeSeries name="ts" value="$csv">."""
    files = [draft.recording.file.removesuffix(", ") for draft in drafts]
    if len(set(files)) < len(files):
        raise HarjaxError(
            "Label Studio shows a file as one recording, and this one has several. Give each its own file."
        )
    tasks = []
    for file, (recording, segments) in zip(files, drafts):
        regions: list[dict[str, Any]] = []
        for number, (start, end, label) in enumerate(segments):
            times = [(start + end) / 2] * 2 if are_moments else [start, end]
            first, last = (_on_the_axis(time, recording, rate) for time in times)
            value = {"start": first, "end": last, "instant": are_moments, "timeserieslabels": [label]}
            kind = {"from_name": "label", "to_name": "ts", "type": "timeserieslabels"}
            regions.append({"id": f"region{number}", **kind, "value": value})
        address = f"/data/local-files/?d={quote(file)}"
        tasks.append({"data": {"csv": address}, "predictions": [{"model_version": "harjax", "result": regions}]})
    if any(draft.recording.clock == "text" for draft in drafts):
        log.info(
            "Times are written as %s or without the date. Label Studio needs the same form in the files.",
            "%Y-%m-%d %H:%M:%S.%L",
        )
    return json.dumps(tasks, indent=1, ensure_ascii=False).encode() + b"\n"


def eaf_name(draft: Draft, several_people: bool) -> str:
    """Give a document the name of its recording, in letters that any file system takes."""
    recording = draft.recording
    stem = re.sub(r"(\.[a-z]\w{0,6})+$", "", recording.file.removesuffix(", "))
    parts = [stem, recording.subject if several_people and recording.subject not in stem else "", recording.take]
    return re.sub(r"[^\w.-]+", "_", "_".join(filter(None, parts))).strip("._")[:100] or "recording"


def files_of(drafts: Sequence[Draft], format: str, rate: float, are_moments: bool) -> dict[str, bytes]:
    """Give the files of one of `FORMATS` by their names: a document for each recording, or one list of tasks."""
    if format == "label-studio":
        return {"tasks.json": as_tasks(drafts, rate, are_moments)}
    several_people = len({draft.recording.subject for draft in drafts}) > 1
    files: dict[str, bytes] = {}
    for number, draft in enumerate(drafts, 1):
        name = eaf_name(draft, several_people)
        is_taken = f"{name}.eaf".lower() in map(str.lower, files)
        files[f"{name}_{number}.eaf" if is_taken else f"{name}.eaf"] = as_eaf(draft)
    return files
