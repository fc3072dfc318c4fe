"""Labelling a live signal while its units and its axes are still being found."""

from collections.abc import Callable

import numpy as np

from harjax.data.conversion import Conversion
from harjax.data.turns import turned
from harjax.labelling.decoder import Decoded
from harjax.units.framing import Steps, joined
from harjax.units.labeller import Labeller
from harjax.wearing.descriptions import BLOCK_SECONDS, block_spans
from harjax.wearing.live import LiveAxes

_LOOK_SECONDS = 1  # between two looks at a signal whose units or axes are not known yet
_KEPT_SECONDS = 30  # of that signal
_LATE_LOOKS = 10  # once a recording is longer than that, its units are looked for only so many times less often


class Adjustment:
    """What is known of a live device. It lasts from one recording to the next."""

    def __init__(self, conversion: Conversion, axes: LiveAxes) -> None:
        self.conversion = conversion
        self.axes = axes
        self.shown = conversion.nothing_shown
        self.matrix: np.ndarray | None = None  # [channel, channel], unless the signal needs no change
        self.update()

    def update(self) -> bool:
        """Follow the units and the axes that are known now, and say whether that changes anything."""
        before = self.matrix
        matrix = turned(np.diag(self.conversion.factors(self.shown)), self.conversion.channels, self.axes.turning)
        self.matrix = None if np.array_equal(matrix, np.eye(len(matrix))) else matrix
        return not np.array_equal(np.asarray(before), np.asarray(self.matrix))

    def applied(self, samples: np.ndarray) -> np.ndarray:
        """Give [time, channel] in the units and the axes of the training data."""
        return samples if self.matrix is None else samples @ self.matrix


def _from_sample(steps: Steps, sample: int) -> Steps:
    kept = steps.last >= sample
    decoded = Decoded(*(column[kept] for column in steps.decoded))
    return Steps(np.maximum(steps.first[kept], sample), steps.last[kept], decoded)


class AdjustingLabeller:
    """Labels one recording as it arrives.

    If its units or its axes turn out to be others, the recording so far is labelled again, so that what follows is as
    `predict` has it. No label is given twice, and none is held back.
    """

    def __init__(self, new_labeller: Callable[[], Labeller], adjustment: Adjustment, rate: float) -> None:
        self._new_labeller = new_labeller
        self._labeller = new_labeller()
        self._adjustment = adjustment
        self._rate = rate
        self._unknown_units = set(range(len(adjustment.shown)))  # the sensors that this recording has not shown yet
        self._kept: list[np.ndarray] = []
        self._looks = 0
        self._seen = 0  # this and the next three count samples
        self._looked_at = 0
        self._next_block = 0
        self._labelled = 0

    @property
    def _is_looking(self) -> bool:
        return bool(self._unknown_units) or not self._adjustment.axes.is_settled

    def _look_at_units(self, signal: np.ndarray) -> None:
        if not self._unknown_units or (len(signal) < self._seen and self._looks % _LATE_LOOKS):
            return
        for sensor, unit in enumerate(self._adjustment.conversion.shown(signal)):
            if unit and sensor in self._unknown_units:
                self._adjustment.shown[sensor] = unit
                self._unknown_units.remove(sensor)

    def _look_at_axes(self, signal: np.ndarray, has_ended: bool) -> None:
        """Hand the new whole blocks of signal to the search for the device's turn."""
        is_one_short_block = has_ended and not self._next_block
        if self._seen - self._next_block < round(BLOCK_SECONDS * self._rate) and not is_one_short_block:
            return
        dropped = self._seen - len(signal)
        blocks = block_spans(np.array([[self._next_block - dropped, len(signal)]]), self._rate)
        self._adjustment.axes.look(signal, blocks)
        if len(blocks):
            self._next_block = dropped + int(blocks[-1].sum()) // 2

    def _look(self, has_ended: bool) -> np.ndarray | None:
        """Look for what is not known yet. If the recording must be labelled again, give its signal."""
        signal = np.concatenate(self._kept)
        self._kept = [signal[-round(_KEPT_SECONDS * self._rate) :]]
        self._looked_at = self._seen
        self._looks += 1
        self._look_at_units(signal)
        self._look_at_axes(signal, has_ended)
        if not self._adjustment.update() or len(signal) < self._seen:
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
        if self._is_looking:
            self._kept.append(samples)
            again = self._look(False) if self._seen - self._looked_at >= _LOOK_SECONDS * self._rate else None
            samples = samples if again is None else again
        return self._counted(self._labeller.push(self._adjustment.applied(samples)))

    def flush(self) -> Steps:
        """End the recording, and give its last labels."""
        again = self._look(True) if self._is_looking and self._seen else None
        if again is None:
            return self._counted(self._labeller.flush())
        return self._counted(joined([self._labeller.push(self._adjustment.applied(again)), self._labeller.flush()]))
