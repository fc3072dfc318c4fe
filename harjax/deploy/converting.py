"""Bringing a model's input into the units of its training data."""

import math
from collections.abc import Callable
from dataclasses import replace

from harjax.config.sections import Units
from harjax.data import units
from harjax.data.channels import Channel, triads
from harjax.data.conversion import Conversion, Shown, stated_units
from harjax.data.shown_units import GRAVITIES, Sensor, sensors_of
from harjax.deploy.runtime import Runtime
from harjax.runs.model_files import StoredModel

WITH_GRAVITY = 0.5  # in steadiness
_DEGREES = (10, 400)  # the size of a gyroscope's values that no body reaches in radians, and that raw counts pass


def _trained_unit(stored: StoredModel, sensor: Sensor) -> str | None:
    """Give the unit of a sensor in the training data. Its header may have named none, or the wrong one."""
    size = math.hypot(*stored.fitted["rms"][sensor.columns])
    named = stored.channels[sensor.columns[0]].unit
    if named and not units.measure(named):
        return None
    if sensor.kind == "gyro":
        return named or ("deg/s" if _DEGREES[0] < size < _DEGREES[1] else None)
    steadiness = stored.steadiness[triads(stored.channels).index(tuple(sensor.columns))]
    if steadiness <= WITH_GRAVITY or (stored.fitted["low"][sensor.columns] >= 0).all():
        return None
    shown = next((unit for unit, gravity in GRAVITIES.items() if 0.5 < steadiness * size / gravity < 2), None)
    return named if shown and named and units.factor("acc", shown, named) == 1 else shown


def trained_channels(stored: StoredModel) -> list[Channel]:
    """Give a model's channels, with the units that its training data showed."""
    channels = list(stored.channels)
    for sensor in sensors_of(channels):
        unit = _trained_unit(stored, sensor)
        if unit:
            for column in sensor.columns:
                channels[column] = replace(channels[column], unit=unit)
    return channels


def conversion_for(runtime: Runtime, given: Units, say: Callable[[str], None]) -> Conversion:
    """Give the conversion of a model's input. `given` is `data.units`, which the model's own run may have set.

    A unit that is stated for this input holds whatever the signal shows. One that is inherited yields to the signal.
    """
    stored = runtime.stored
    channels = trained_channels(stored)
    wanted: Shown = []
    for sensor in sensors_of(channels):
        unit = _trained_unit(stored, sensor)
        is_stated = getattr(given, sensor.kind) != getattr(runtime.config.data.units, sensor.kind)
        wanted.append(None if is_stated and getattr(given, sensor.kind) else unit)

    stated = stated_units(given, channels)
    for column, inherited in enumerate(stated_units(runtime.config.data.units, channels)):
        if inherited and inherited.factor == 1 and inherited == stated[column]:  # a later header may name another
            stated[column] = None
    return Conversion(channels, wanted, stated, stored.rate, say)
