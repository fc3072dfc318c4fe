"""Edge Impulse's JSON, and the `info.labels` that its studio puts into a download."""

import posixpath
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.dataset import UNLABELLED
from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.sheets import Named
from harjax.data.tabular.table import frame_table
from harjax.errors import HarjaxError
from harjax.text import tidy


def read(file: File) -> Tables | None:
    """Read such a file, or give None if it is other JSON."""
    payload = file.json.get("payload", file.json) if isinstance(file.json, dict) else None
    if not isinstance(payload, dict) or not payload.keys() & {"sensors", "values"}:
        return None
    try:
        sensors = payload["sensors"]
        frame = pd.DataFrame(payload["values"], columns=[sensor["name"] for sensor in sensors])
        units = {tidy(sensor["name"]): str(sensor.get("units", "")) for sensor in sensors}
        frame.insert(0, "time (ms)", frame.index * float(payload["interval_ms"]))
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise HarjaxError(
            f"{file.origin} is not JSON with a payload of sensors, values and interval_ms, as Edge Impulse writes "
            f"({type(error).__name__}: {error}). Export it as CSV."
        ) from None
    return file.only(replace(frame_table(frame, file.origin), units=units))


class DownloadLabels:
    """The labels of a download's files. A file may have one, or one for each range of its rows."""

    def __init__(self, files: Files, config: DataConfig) -> None:
        self.names = [name for name in files.names if posixpath.basename(name) == "info.labels"]
        self._ranges: dict[str, list[tuple[slice, str]]] = {}
        for name in self.names:
            try:
                for entry in File(files, name, config).json["files"]:
                    path = posixpath.normpath(posixpath.join(posixpath.dirname(name), entry["path"]))
                    self._ranges[path] = self._ranges_of(entry["label"])
            except (KeyError, TypeError, ValueError) as error:
                raise HarjaxError(f"{files.shown(name)} is not as Edge Impulse writes it ({error!r}).") from None

    @staticmethod
    def _ranges_of(label: dict[str, Any]) -> list[tuple[slice, str]]:
        if label["type"] == "multi-label":
            return [
                (slice(int(part["startIndex"]), int(part["endIndex"]) + 1), part["label"]) for part in label["labels"]
            ]
        return [(slice(None), label["label"])] if label["type"] == "label" else []

    def of(self, name: str, rows: int) -> dict[str, Named]:
        """Give a file's labels as a sheet holds them, or nothing if it has none."""
        ranges = self._ranges.get(name, [])
        classes = list(dict.fromkeys(tidy(label) for _, label in ranges))
        codes = np.full(rows if ranges else 0, UNLABELLED, np.int32)
        for covered, label in ranges:
            codes[covered] = classes.index(tidy(label))
        return {"label": (codes, classes)} if ranges else {}
