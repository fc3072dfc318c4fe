"""Label Studio's export of time series, as JSON, JSON-MIN or CSV."""

import io
import json
import re
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

import pandas as pd

from harjax.data.tabular.formats import LOOKED_FOR
from harjax.data.tabular.formats.file import File, inner_name
from harjax.data.tabular.table import Table, frame_table
from harjax.errors import HarjaxError
from harjax.text import to_utf8

_LABELS = "timeserieslabels"


def is_export(file: File) -> bool:
    """Say whether a file of annotations is Label Studio's."""
    return inner_name(file.name).endswith(".json") or _LABELS.encode() in file.content.replace(b"\0", b"")


def _tasks(file: File) -> list[dict[str, Any]]:
    """Give the tasks. A CSV has the fields of JSON-MIN, with the regions as JSON in one cell."""
    if inner_name(file.name).endswith(".json"):
        return file.json if isinstance(file.json, list) else [file.json]
    text = to_utf8(file.content, file.origin, file.config.encoding).decode()
    separator = max(",;\t", key=text.partition("\n")[0].count)
    rows = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, na_filter=False).to_dict("records")
    return [{key: json.loads(cell) if _LABELS in cell else cell for key, cell in row.items()} for row in rows]


def _regions(task: dict[str, Any]) -> list[dict[str, Any]]:
    """Give a task's regions. Of its annotations, the last one that was not cancelled counts."""
    if "predictions" in task and "annotations" not in task:  # a draft that nobody has opened
        task = {"annotations": task["predictions"]}
    if "annotations" not in task:
        lists = [field for field in task.values() if isinstance(field, list)]
        return [region for field in lists for region in field if isinstance(region, dict)]
    done = [annotation for annotation in task["annotations"] if not annotation.get("was_cancelled")]
    return [result["value"] for result in done[-1]["result"] if "value" in result] if done else []


def _path(address: str) -> str:
    """Give the path in an address. Local storage has it as a parameter."""
    parts = urlsplit(address)
    return parse_qs(parts.query).get("d", [unquote(parts.path)])[0]


def _signal_path(task: dict[str, Any]) -> str:
    """Give the path of the task's signal, which may stand beside that of a film."""
    paths = [_path(field) for field in task.get("data", task).values() if isinstance(field, str)]
    return next((path for path in paths if inner_name(path).endswith(LOOKED_FOR)), "")


def read(file: File) -> Table:
    """Give a row for each label of each region, with the path of its file as far as the export has it."""
    try:
        latest = {(task.get("id"), _signal_path(task)): task for task in _tasks(file)}  # JSON-MIN repeats a task
        rows = []
        for (_, path), task in latest.items():
            for region in _regions(task):
                rows += [(path, region["start"], region["end"], label) for label in region.get(_LABELS, [])]
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise HarjaxError(f"{file.origin} is not as Label Studio exports time series ({error!r}).") from None
    if not rows:
        raise HarjaxError(f"{file.origin} has no labelled region of a time series, as Label Studio exports them.")

    frame = pd.DataFrame(rows, columns=["file", "start", "end", "label"])
    names = frame["file"].map(lambda path: re.sub(r"^(.*/)?upload/(\d+/)?([0-9a-f]{8}-)?", "", path))
    uploads = frame["file"].groupby(names).nunique()
    if uploads.max() > 1:
        raise HarjaxError(
            f"{file.origin} has several uploads named {uploads.idxmax()}, and does not say which recording each is. "
            "Give the recordings different names, and put those into the export's addresses."
        )
    return frame_table(frame.assign(file=names), file.origin)
