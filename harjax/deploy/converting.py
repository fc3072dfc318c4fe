"""Bringing a model's input into the units of its training data, in a file and live."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from harjax.config.sections import Units
from harjax.data import units
from harjax.data.channels import triads
from harjax.data.conversion import Conversion, Shown, stated_units
from harjax.data.shown_units import GRAVITIES, Sensor, sensors_of
from harjax.deploy.runtime import Runtime
from harjax.labelling.decoder import Decoded
from harjax.runs.model_files import StoredModel
from harjax.units.framing import Steps, joined
from harjax.units.labeller import Labeller

WITH_GRAVITY = 0.5  # in steadiness
_DEGREES = (10, 400)  # the size of a gyroscope's values that no body reaches in radians, and that raw counts pass
_LOOK_SECONDS = 1  # between two looks at a live signal whose units are not known yet
_KEPT_SECONDS = 30  # of that signal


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


def conversion_for(runtime: Runtime, given: Units, say: Callable[[str], None]) -> Conversion:
    """Give the conversion of a model's input. `given` is `data.units`, which the model's own run may have set.

    A unit that is stated for this input holds whatever the signal shows. One that is inherited yields to the signal.
    """
    stored = runtime.stored
    channels = list(stored.channels)
    wanted: Shown = []
    for sensor in sensors_of(channels):
        unit = _trained_unit(stored, sensor)
        for column in sensor.columns if unit else ():
            channels[column] = replace(channels[column], unit=unit or "")
        is_stated = getattr(given, sensor.kind) != getattr(runtime.config.data.units, sensor.kind)
        wanted.append(None if is_stated and getattr(given, sensor.kind) else unit)

    stated = stated_units(given, channels)
    for column, inherited in enumerate(stated_units(runtime.config.data.units, channels)):
        if inherited and inherited.factor == 1 and inherited == stated[column]:  # a later header may name another
            stated[column] = None
    return Conversion(channels, wanted, stated, stored.rate, say)


def _from_sample(steps: Steps, sample: int) -> Steps:
    kept = steps.last >= sample
    return Steps(np.maximum(steps.first[kept], sample), steps.last[kept], Decoded(*(a[kept] for a in steps.decoded)))


class ConvertingLabeller:
    """Labels one recording as it arrives, and finds its units meanwhile.

    If they turn out to be others, the recording so far is labelled again, so that what follows is as `predict` has it.
    `shown` has those of the recording before, which hold until this one shows its own.
    """

    def __init__(self, labeller: Callable[[], Labeller], conversion: Conversion, rate: float, shown: Shown) -> None:
        self.shown = list(shown)
        self.factors = conversion.factors(shown)
        self._new_labeller = labeller
        self._labeller = labeller()
        self._conversion = conversion
        self._rate = rate
        self._unsettled = set(range(len(shown)))
        self._kept: list[np.ndarray] = []
        self._seen = 0  # samples
        self._looked_at = 0
        self._labelled = 0

    def _look(self) -> np.ndarray | None:
        """Look for the units that are not settled. If the recording must be labelled again, give its signal."""
        signal = np.concatenate(self._kept)
        self._kept = [signal[-round(_KEPT_SECONDS * self._rate) :]]
        self._looked_at = self._seen
        for number, unit in enumerate(self._conversion.shown(signal)):
            if unit and number in self._unsettled:
                self.shown[number] = unit
                self._unsettled.remove(number)

        before = self.factors
        self.factors = self._conversion.factors(self.shown)
        if (self.factors == before).all() or len(signal) < self._seen:
            return None
        self._labeller = self._new_labeller()
        return signal

    def _counted(self, steps: Steps) -> Steps:
        if len(steps.last) and steps.first[0] < self._labelled:
            steps = _from_sample(steps, self._labelled)
        if len(steps.last):
            self._labelled = int(steps.last[-1]) + 1
        return steps

    def push(self, samples: np.ndarray) -> Steps:
        """Take [time, channel] at the model's rate, and give the labels that are now known."""
        self._seen += len(samples)
        if self._unsettled:
            self._kept.append(samples)
            again = self._look() if self._seen - self._looked_at >= _LOOK_SECONDS * self._rate else None
            samples = samples if again is None else again
        return self._counted(self._labeller.push(samples * self.factors))

    def flush(self) -> Steps:
        """End the recording, and give its last labels."""
        again = self._look() if self._unsettled and self._seen > self._looked_at else None
        if again is None:
            return self._counted(self._labeller.flush())
        return self._counted(joined([self._labeller.push(again * self.factors), self._labeller.flush()]))
