"""Labelling recordings, which may come in pieces, with each label's time."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harjax.data.dataset import Recording
from harjax.deploy.input_check import input_warning
from harjax.deploy.runtime import Runtime
from harjax.deploy.stream import labeller_of
from harjax.errors import HarjaxError
from harjax.text import counted
from harjax.units.framing import Steps

log = logging.getLogger("harjax")

_PIECE = 2**17  # samples that are labelled at once
_CHECKED = 2**20  # samples that are set against the training data


class Labelled(NamedTuple):
    """Successive labels of one recording. `steps` counts its samples from the start of `time`."""

    number: int  # of the recording
    steps: Steps
    time: np.ndarray


class Labelling:
    """One pass over some recordings. Afterwards `recordings` has the names of each, and its first and last times."""

    def __init__(self, runtime: Runtime, smooth: float = 0.0, only_answers: bool = True) -> None:
        """Without `only_answers`, a count also has the Null steps between its moments."""
        self._only_answers = only_answers
        self.recordings: list[Recording] = []
        self._runtime = runtime
        self._smooth = smooth
        self._sizes: list[int] = []
        self._answered: set[int] = set()
        self._checked: list[np.ndarray] = []
        self._time = np.zeros(0)  # of the samples that have no label yet
        self._labeller = labeller_of(runtime, smooth)

    def _timed(self, steps: Steps) -> Iterator[Labelled]:
        """Yield steps together with the times of their samples."""
        if not len(steps.first):
            return
        number = len(self.recordings) - 1
        passed = self._sizes[-1] - len(self._time)
        self._answered.add(number)
        answers = self._runtime.layout.answers(steps, self._runtime.target.null) if self._only_answers else steps
        yield Labelled(number, answers._replace(first=answers.first - passed, last=answers.last - passed), self._time)
        self._time = self._time[steps.last[-1] - passed + 1 :]

    def _push(self, piece: Recording) -> Iterator[Labelled]:
        """Label a recording's samples, a part at a time."""
        assert piece.time is not None
        for first in range(0, len(piece.signal), _PIECE):
            signal = piece.signal[first : first + _PIECE]
            self._time = np.concatenate([self._time, piece.time[first : first + _PIECE]])
            self._sizes[-1] += len(signal)
            if self._runtime.layout.unit.fills_recording:
                self._time = self._time[-1:]
            yield from self._timed(self._labeller.push(signal))

    def _begin(self, piece: Recording) -> None:
        assert piece.time is not None
        self.recordings.append(replace(piece, signal=np.zeros(0), labels=np.zeros(0), time=piece.time[[0, -1]]))
        self._sizes.append(0)
        self._time = np.zeros(0)
        self._labeller = labeller_of(self._runtime, self._smooth)

    def _extend(self, piece: Recording) -> None:
        recording = self.recordings[-1]
        assert recording.time is not None and piece.time is not None
        self.recordings[-1] = replace(recording, zone=piece.zone, time=np.append(recording.time[0], piece.time[-1]))

    def _conclude(self) -> None:
        """Warn of odd input and of stretches that were too short. Fail if nothing got a label."""
        warning = self._checked and input_warning(self._runtime.stored, np.concatenate(self._checked))
        if warning:
            log.warning("%s", warning)
        layout = self._runtime.layout
        if not self._answered:
            raise HarjaxError(
                f"The recording is too short: {counted(max(self._sizes, default=0), 'unbroken sample')}, "
                f"and a label needs {layout.fewest_samples}."
            )
        short = len(self.recordings) - len(self._answered)
        if short:
            log.warning("Stretches shorter than a window have no label: %d of %d.", short, len(self.recordings))

    def of(self, pieces: Iterable[Recording]) -> Iterator[Labelled]:
        """Give the labels as they become known."""
        room = _CHECKED
        for piece in pieces:
            if not piece.continues:
                yield from self._timed(self._labeller.flush())
                self._begin(piece)
            if room > 0:
                self._checked.append(piece.signal[:room].copy())
                room -= len(piece.signal)
            self._extend(piece)
            yield from self._push(piece)
        yield from self._timed(self._labeller.flush())
        self._conclude()
