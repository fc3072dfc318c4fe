"""What a fold is tested on beyond its test part as it was written: that part turned back, and everyday motion."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from harjax.data.dataset import Dataset
from harjax.data.splits import Fold, joined
from harjax.data.turns import Turning, in_words
from harjax.labelling.parts import Part
from harjax.sweep.experiment import Experiment
from harjax.wearing.turning_back import AxesSearch
from harjax.wearing.usual import wear_in

log = logging.getLogger("harjax")

BACKGROUND = "everyday motion"  # the name of that test set, which no part of a dataset has
_MOST_PEOPLE = 10  # who are in no test part, and are each set against the rest


def _search(experiment: Experiment, train: np.ndarray) -> AxesSearch:
    data = experiment.data
    return AxesSearch(wear_in(data, train), data.channels, data.rate, experiment.config.data, log.debug)


class FieldTests:
    """The further test sets of each fold, and what was found in making them."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._found: dict[str, Turning] = {}
        self._is_prepared = False

    def _turned_back(self, fold: Fold) -> dict[str, Dataset]:
        """Give those of a fold's test sets that `predict` would change, by what was learnt without them."""
        search = _search(self._experiment, joined(fold).train)
        if not search.wear:
            return {}
        changed = {}
        for name, spans in fold.tests.items():
            written = self._experiment.data.only(spans)
            recordings = written.recordings()
            signals = [recording.signal for recording in search.of(recordings)]
            if any(signal is not recording.signal for signal, recording in zip(signals, recordings)):
                changed[name] = replace(written, signal=np.concatenate(signals))
        self._found |= search.found
        return changed

    @cached_property
    def of_folds(self) -> list[dict[str, Dataset]]:
        """For each fold, the datasets that replace or follow its test sets. Each has a share of the background."""
        experiment = self._experiment
        sets = [self._turned_back(fold) if experiment.turns_back else {} for fold in experiment.folds]
        if experiment.background:
            held_out = experiment.background.held_out
            for number, of_fold in enumerate(sets):
                spans = held_out.spans()[number :: len(sets)]
                if len(spans):
                    of_fold[BACKGROUND] = held_out.only(spans)
        return sets

    def _look_at_the_untested(self) -> None:
        """Under a fixed split, set the training people against each other, a few at a time."""
        data = self._experiment.data
        tested = np.concatenate([spans for fold in self._experiment.folds for spans in fold.tests.values()])
        untested = np.setdiff1d(data.subject_numbers, data.subject_numbers[data.recording_at(tested[:, 0])])
        if len(untested) <= 2:
            return
        for people in np.array_split(untested, min(len(untested), _MOST_PEOPLE)):
            is_theirs = np.isin(data.subject_numbers, people)
            search = _search(self._experiment, data.spans()[~is_theirs])
            list(search.of(data.only(data.spans()[is_theirs]).recordings()))
            self._found |= search.found

    def prepare(self) -> None:
        """Look at every device, unless that has been done. It needs no trial, so it may come before the search."""
        if self.of_folds and self._experiment.turns_back and not self._is_prepared:
            self._look_at_the_untested()
        self._is_prepared = True

    def odd_devices(self) -> dict[str, dict[str, str]]:
        """Give the axes of the people and the files whose devices seem to have been worn another way, by place."""
        self.prepare()
        return {
            whose: {place: in_words(turn) for place, turn in turning.items()} for whose, turning in self._found.items()
        }

    def describe_background(self, labelled: Sequence[tuple[Part, np.ndarray]]) -> dict[str, Any] | None:
        """Give what was left out of the background, and how the folds labelled the part that was held out."""
        experiment = self._experiment
        background = experiment.background
        if background is None:
            return None
        false = 0
        as_activity = []
        for part, labels in labelled:
            is_activity = ~np.isin(labels, [background.label, experiment.data.target.unknown])
            is_new = (np.diff(labels, prepend=-1) != 0) | (np.diff(part.span, prepend=-1) != 0)
            false += int((is_activity & is_new).sum())
            as_activity.append(is_activity)
        hours = len(background.held_out.signal) / experiment.data.rate / 3600
        return {
            "pieces": len(background.recorded.names),
            "left_out": [int(background.looks_taught(fold.train).sum()) for fold in experiment.folds],
            "hours": hours,
            "false_activities": false,
            "false_activities_an_hour": false / hours,
            "share_as_activity": float(np.concatenate(as_activity).mean()),
        }
