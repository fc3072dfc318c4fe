"""The Sensor Logger app's HTTP push: readings of many sensors, each with its own time, as rows on one clock."""

import logging
from collections import defaultdict
from typing import Any

import numpy as np

from harjax.data import units, vendors
from harjax.phone import motion
from harjax.phone.limits import Refusal
from harjax.phone.requests import PushOptions
from harjax.text import slug

log = logging.getLogger("harjax")

_PLACES = {"phone": "", "watch": "wrist", "headphones": "head"}
_REACH = 0.06  # seconds from a row, within which another sensor's reading counts
_KEPT = 6000  # readings of each sensor, to join those that come late

Readings = dict[vendors.SensorFile, np.ndarray]  # [reading, (seconds, x, y, z)]


def _sensors_in(name: str) -> dict[vendors.SensorFile, list[str]]:
    """Give the sensors that an entry of this name holds, with the keys of their axes."""
    place = vendors.APPLE_WEARABLES.get(name)
    if place:
        columns = vendors.APPLE_COLUMNS.items()
        return {vendors.SensorFile(kind, place): [f"{key}X", f"{key}Y", f"{key}Z"] for key, kind in columns}
    sensor = vendors.EXPORTED.get(name)
    if not sensor or sensor.kind not in motion.KINDS:
        return {}
    return {sensor._replace(kind="linear_acc") if name.endswith("accelerometer") else sensor: list("xyz")}


def _readings(payload: list[dict[str, Any]]) -> Readings:
    """Sort the entries of one push by sensor, each in order of time."""
    by_name = defaultdict(list)
    found = Readings()
    for entry in payload:
        by_name[str(entry.get("name"))].append(entry)
    for name, entries in by_name.items():
        for sensor, keys in _sensors_in(slug(name)).items():
            try:
                rows = [[int(entry["time"]) / 1e9, *map(entry["values"].get, keys)] for entry in entries]
                table = np.array(rows, float)
            except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
                raise Refusal(400, f"An entry of {slug(name)} needs a time, and numbers as its values.") from None
            table = table[(np.abs(table[:, 1:]) <= 1e6).all(axis=1) & (np.abs(table[:, 0]) < 1e10)]
            if len(table):
                found[sensor] = table[np.unique(table[:, 0], return_index=True)[1]]
    return found


def _at(time: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """Interpolate a sensor's readings at these times. The values are NaN where no reading is near."""
    after = np.searchsorted(readings[:, 0], time)
    nearest = np.abs(readings[np.clip([after - 1, after], 0, len(readings) - 1), 0] - time)
    values = np.column_stack([np.interp(time, readings[:, 0], column) for column in readings.T[1:]])
    is_near = (nearest.min(axis=0) <= _REACH) | (nearest.sum(axis=0) < 4 * _REACH)
    return np.where(is_near[:, None], values, np.nan)


class LoggerSession:
    """One recording of the app. Its first readings settle the device, the signs and the units."""

    def __init__(self, options: PushOptions, place: str | None) -> None:
        """`place` is where the model's sensors were worn, which is used if it is among those that come first."""
        self._signs = options.signs
        self._preferred = place
        self.place = _PLACES[options.device] if options.device else None
        self._readings: Readings = {}
        self._factor = 0.0

    def _settle(self) -> None:
        """Decide which device is read, and how its values are to be converted."""
        places = {sensor.place for sensor in self._readings if sensor.kind == "acc"}
        places |= {
            place for kind, place in self._readings if kind == "gravity" and ("linear_acc", place) in self._readings
        }
        if self.place is None and places:
            self.place = self._preferred if self._preferred in places else min(places)
        if self.place is None or self.place not in places:
            if any(len(readings) > 1 and np.ptp(readings[:, 0]) > 3 for readings in self._readings.values()):
                raise Refusal(
                    422, "No acceleration with gravity arrives. Turn on Accelerometer and Gravity in the app."
                )
            return
        by_kind = {sensor.kind: readings for sensor, readings in self._readings.items() if sensor.place == self.place}
        in_g = "gravity" in by_kind and np.median(np.linalg.norm(by_kind["gravity"][:, 1:], axis=1)) < units.G / 3
        # Only Android logs the total acceleration. A wearable's readings are Apple's own for as long as they are in g.
        seems_apple = in_g if self.place else "acc" not in by_kind
        apple = self._signs == "ios" if self._signs else seems_apple
        self._factor = (units.G if in_g else 1.0) * (-1 if apple else 1)
        if apple and not self._signs and not self.place:
            log.info(
                "This Sensor Logger sends no total acceleration, so it is taken to be an iPhone, and its signs are "
                "turned to Android's. If it is an Android, or 'Standardise Units & Frames' is on, add &signs=android."
            )

    def rows(self, payload: list[dict[str, Any]]) -> np.ndarray:
        """Give the rows that these readings make or add to."""
        new = _readings(payload)
        settled = bool(self._factor)
        known = self._readings | {
            sensor: motion.merged(self._readings.get(sensor, arrived[:0]), arrived) for sensor, arrived in new.items()
        }
        self._readings = {sensor: readings[-_KEPT:] for sensor, readings in known.items()}
        if not settled:
            self._settle()
        by_kind = {sensor.kind: readings for sensor, readings in known.items() if sensor.place == self.place}
        times = [
            readings[:, 0] for sensor, readings in (new if settled else known).items() if sensor.place == self.place
        ]
        if not self._factor or not times:
            return np.zeros((0, motion.WIDTH))
        time = by_kind.get("acc", by_kind.get("linear_acc"))[:, 0]  # type: ignore[index]
        arrived = np.concatenate(times)
        time = time[(time >= arrived.min() - _REACH) & (time <= arrived.max() + _REACH)]
        factors = {kind: self._factor if kind in vendors.SIGNED else 1 for kind in by_kind}
        return motion.assemble(time, {kind: _at(time, readings) * factors[kind] for kind, readings in by_kind.items()})
