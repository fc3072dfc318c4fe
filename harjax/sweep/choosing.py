"""Handing a sweep's stored outputs to a `Chooser` for each fold, and to one for `model/`."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from harjax.config.sections import Recipe
from harjax.data.channels import Channel, select, sensors
from harjax.data.crossing import View
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.windows import positions
from harjax.labelling.allowances import with_allowances
from harjax.labelling.decision import Decision
from harjax.labelling.novelty import Novelty
from harjax.labelling.parts import Part
from harjax.runs.folder import Arrays, RunFolder
from harjax.runs.records import TrialRecord
from harjax.runs.selection import ranked, ranked_on
from harjax.search.choice import Chooser, Entry
from harjax.search.ensemble import Rules, Track
from harjax.search.history import proposal_of
from harjax.search.margin import UNVALIDATED, losses
from harjax.sweep.experiment import Experiment
from harjax.sweep.field_tests import FieldTests
from harjax.units import layout_of
from harjax.units.base import Layout, delay_in_samples, joint_layout

_SAMPLES_FOR_A_SIZE = 2**16  # enough to tell how large a channel's values are


class FoldChoice(NamedTuple):
    """What one fold chose."""

    ensemble: Decision
    single: Decision  # its best trial alone


class _NoChoice(NamedTuple):
    """Without a validation part, the first trial stands, with no decoder."""

    trial: int
    margin: float | None

    def members(self) -> Decision:
        return Decision.alone(self.trial)

    def completed(self, members: Decision) -> Decision:
        return replace(members, margin=self.margin)


def _compatibility(trial: int, recipe: Recipe, layout: Layout) -> Hashable:
    """Give what trials must have in common to be blended.

    Members must read the same stream, and be one graph. By window and by take they must share their windows too.
    """
    if not recipe.model.is_network:
        return trial
    fused = recipe.model.uses("input.fusion") and recipe.input.fusion != "none"
    return recipe.input.channels, fused, layout.compatibility


class Choices:
    """The choices that a sweep's records lead to."""

    def __init__(
        self, experiment: Experiment, folder: RunFolder, records: Sequence[TrialRecord], field_tests: FieldTests
    ) -> None:
        self.experiment = experiment
        self.field_tests = field_tests
        self.records = {record.number: record for record in records}
        self._folder = folder
        self._recipes: dict[int, Recipe] = {}
        self._boxes: dict[Hashable, Novelty] = {}
        self._arrays: dict[int, Arrays] = {}
        self._held_out = cache(partial(_HeldOut, self))

        config = experiment.config
        max_delay = delay_in_samples(config.max_delay, experiment.data.rate)
        fits = cache(lambda trials: experiment.limits.fits([self.recipe(trial) for trial in trials]))
        decodes = experiment.unit.has_moments
        self._rules = Rules(
            experiment.scoring,
            config.sweep.ensemble,
            max_delay,
            decodes,
            experiment.alarms,
            fits,
            experiment.data.everyday,
        )

    @cached_property
    def opening(self) -> list[int]:
        """The numbers of the portfolio's trials."""
        settings = [entry.setting for entry in self.experiment.portfolio]
        main = self.experiment.main_family
        in_full = [record for record in self.records.values() if not record.screening and record.same_as is None]
        return [record.number for record in in_full if proposal_of(record, main).setting in settings]

    def recipe(self, trial: int) -> Recipe:
        """Give a trial's recipe."""
        if trial not in self._recipes:
            self._recipes[trial] = self.experiment.recipe(self.records[trial])
        return self._recipes[trial]

    def layout(self, trials: Sequence[int]) -> Layout:
        """Give the layout of these trials together."""
        return joint_layout([layout_of(self.recipe(trial), self.experiment.data.rate) for trial in trials])

    def part(self, spans: np.ndarray, trials: Sequence[int], other: Dataset | None = None) -> Part:
        """Give where the outputs of these trials together lie in spans of the data or of another, and their truth."""
        rule = None if self.experiment.scoring.by_sample else self.recipe(trials[0]).window.label
        data = other or self.experiment.data
        return self.layout(trials).part(data.labels, spans, rule, data.weights)

    def read_by(self, trials: Sequence[int], other: Dataset | None = None) -> tuple[list[Channel], np.ndarray]:
        """Give the channels that these trials read, and their signal in the data or in another."""
        data = other or self.experiment.data
        columns = list(select(data.channels, self.recipe(trials[0]).input.channels, "input.channels"))
        signal = data.signal if columns == list(range(len(data.channels))) else data.signal[:, columns]
        return [data.channels[column] for column in columns], signal

    def boxes(self, spans: np.ndarray, trials: Sequence[int]) -> Novelty:
        """Give the boxes of the classes in some spans, as a model stores them but with no margin."""
        data = self.experiment.data
        channels, signal = self.read_by(trials)
        layout = self.layout(trials)
        blank = layout.blank_novelty(sensors(channels), data.rate)
        key = (spans.tobytes(), tuple(channels), blank.block)
        if key not in self._boxes:
            labels = data.labels
            if self.experiment.background:  # a class with no example gets a box that holds everything
                labels = np.where(labels == self.experiment.background.label, UNLABELLED, labels)
            self._boxes[key] = layout.watcher(blank).fitted(signal, labels, spans, len(data.classes))
        return self._boxes[key]

    def novelty(self, spans: np.ndarray, trials: Sequence[int]) -> tuple[Novelty, np.ndarray]:
        """Give those boxes as a model applies them, and the signal that these trials read."""
        experiment = self.experiment
        channels, signal = self.read_by(trials)
        some = signal[positions(spans, step=np.diff(spans).sum() // _SAMPLES_FOR_A_SIZE + 1)]
        rms = np.sqrt(np.square(some, dtype=np.float64).mean(axis=0))
        are_takes = experiment.unit.fills_recording
        alarming = experiment.alarms.classes if experiment.alarms else ()
        boxes = with_allowances(self.boxes(spans, trials), channels, rms, are_takes, experiment.data.null, alarming)
        return boxes, signal

    def outputs(self, trial: int, view: View) -> np.ndarray:
        """Give the logarithms of a trial's probabilities on a view."""
        if trial not in self._arrays:
            self._arrays[trial] = self._folder.arrays(self.records[trial])
        return self._arrays[trial][f"outputs_{view.name}"]

    def _chooser(self, order: Sequence[TrialRecord], views: Sequence[View]) -> Chooser | _NoChoice:
        """Give what chooses among these trials, from their outputs on these views."""
        order = [record for record in order if record.same_as is None]
        if not self.experiment.info.validated:
            return _NoChoice(order[0].number, UNVALIDATED if self.experiment.config.unknown else None)
        if self.opening:  # a search's shortened trial would get the credit of the full ones that stand in for it
            order = [record for record in order if record.number in self.opening or not record.planned_epochs] or order
        entries = []
        for record in order:
            layout = self.layout([record.number])
            compatibility = _compatibility(record.number, self.recipe(record.number), layout)
            family = self.experiment.info.model_of(record.params)
            entries.append(Entry(record.number, family, compatibility, layout, record.number in self.opening))
        return Chooser(entries, [self._held_out(view) for view in views], self._rules)

    def _ranked_on(self, fold: int) -> list[TrialRecord]:
        return ranked_on(list(self.records.values()), fold, self.experiment.crossed.views[fold])

    @cached_property
    def _of_folds(self) -> list[Chooser | _NoChoice]:
        """Each is given only lanes that left out its fold's test part, and their outputs on other people."""
        return [self._chooser(self._ranked_on(fold), views) for fold, views in enumerate(self.experiment.crossed.views)]

    @cached_property
    def of_model(self) -> Chooser | _NoChoice:
        """What chooses for `model/`. It is given every person once, as a validation part."""
        views = [View(fold) for fold in range(len(self.experiment.folds))]
        return self._chooser(ranked(list(self.records.values())), views)

    @cached_property
    def members_of_folds(self) -> list[Decision]:
        return [chooser.members() for chooser in self._of_folds]

    @cached_property
    def folds(self) -> list[FoldChoice]:
        found = []
        for chooser, members in zip(self._of_folds, self.members_of_folds):
            found.append(FoldChoice(chooser.completed(members), chooser.completed(Decision.alone(members.trials[0]))))
        return found

    def _own_setting(self, records: Sequence[TrialRecord]) -> list[TrialRecord]:
        """Give the trial of the config as written, or else the first of its model, if there is any."""
        main = self.experiment.main_family
        as_written = self.experiment.spaces[main].written
        proposals = {record.number: proposal_of(record, main) for record in records}
        of_model = [record for record in records if proposals[record.number].family == main and record.same_as is None]
        return sorted(of_model, key=lambda record: (proposals[record.number].point != as_written, record.number))[:1]

    @cached_property
    def starting_points(self) -> list[Decision]:
        """What each fold would have had with no search: its choice from the portfolio, or else the config itself.

        The list is empty if some fold has none, or if nothing was searched.
        """
        if not self.experiment.info.validated or len(self.records) <= max(len(self.opening), 1):
            return []
        found = []
        for fold, views in enumerate(self.experiment.crossed.views):
            records = self._ranked_on(fold)
            unsearched = [record for record in records if record.number in self.opening] or self._own_setting(records)
            if not unsearched:
                return []
            chooser = self._chooser(unsearched, views)
            members = chooser.members() if len(unsearched) > 1 else Decision.alone(unsearched[0].number)
            found.append(chooser.completed(members))
        return found


class _HeldOut:
    """One view of a sweep's records, as a `Chooser` reads it."""

    def __init__(self, choices: Choices, view: View) -> None:
        self.trials = {number for number, record in choices.records.items() if record.values_on([view])}
        self._choices = choices
        self._view = view
        self._spans = choices.experiment.crossed.spans(view)
        self._parts: dict[Hashable, Part] = {}

    def part(self, trial: int) -> Part:
        choices = self._choices
        layout = choices.layout([trial])
        if layout not in self._parts:
            whole = choices.part(self._spans, [trial])
            self._parts[layout] = layout.sampled_part(choices.experiment.data, self._spans, whole)[0]
        return self._parts[layout]

    def probabilities(self, trial: int) -> np.ndarray:
        return np.exp(self._choices.outputs(trial, self._view).astype(np.float32))

    def losses(self, members: Decision, track: Track, labels: np.ndarray) -> np.ndarray | None:
        experiment = self._choices.experiment
        if not experiment.config.unknown:
            return None
        novelty, signal = self._choices.novelty(experiment.crossed.lanes[self._view.lane].train, members.trials)
        excess = track.layout.watcher(novelty).excess(signal, self._spans, track.part, labels)
        return losses(excess, track.part.truth, labels, experiment.scoring.classes)
