"""Label Studio's export of time series, as JSON or as JSON-MIN."""

import re
from typing import Any

import pandas as pd

from harjax.data.tabular.formats.file import File
from harjax.data.tabular.table import Table, frame_table
from harjax.errors import HarjaxError


def _regions(task: dict[str, Any]) -> list[dict[str, Any]]:
    """Of a task's annotations, the last one that was not cancelled counts."""
    if "annotations" not in task:
        return [region for own in task.values() if isinstance(own, list) for region in own if isinstance(region, dict)]
    done = [own for own in task["annotations"] if not own.get("was_cancelled")]
    return [result["value"] for own in done[-1:] for result in own["result"] if "value" in result]


def _file(task: dict[str, Any]) -> str:
    """An upload's name has a hash before it."""
    paths = [own for own in task.get("data", task).values() if isinstance(own, str) and re.search(r"/.*\.\w+$", own)]
    return re.sub(r"^.*/(?:[0-9a-f]{8}-)?", "", paths[0]) if paths else ""


def read(file: File) -> Table:
    try:
        rows = [
            (_file(task), region["start"], region["end"], label)
            for task in (file.json if isinstance(file.json, list) else [file.json])
            for region in _regions(task)
            for label in region.get("timeserieslabels", [])
        ]
    except (KeyError, TypeError, AttributeError) as error:
        raise HarjaxError(f"{file.origin} is not as Label Studio exports time series ({error!r}).") from None
    if not rows:
        raise HarjaxError(f"{file.origin} has no labelled region of a time series, as Label Studio exports them.")
    return frame_table(pd.DataFrame(rows, columns=["file", "start", "end", "label"]), file.origin)
