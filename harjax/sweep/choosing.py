"""From the stored validation outputs to what each fold tests, and to what goes into `model/`. Nothing trains here."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from harjax.config.sections import Recipe
from harjax.data.channels import Channel, select, sensors
from harjax.data.windows import positions
from harjax.labelling.allowances import with_allowances
from harjax.labelling.decision import Decision, Member
from harjax.labelling.novelty import Novelty
from harjax.labelling.parts import Part
from harjax.runs.folder import Arrays, RunFolder
from harjax.runs.records import TrialRecord
from harjax.runs.selection import ranked, ranked_on
from harjax.search.decoding import UNTESTED, Judge, calibrated_decoder, choose_strength, within_rate
from harjax.search.ensemble import CANDIDATES, Candidate, Rules, Standing, Track, by_vote, choose_members
from harjax.search.history import proposal_of
from harjax.search.margin import UNVALIDATED, choose_margin, losses
from harjax.sweep.experiment import Experiment
from harjax.units import layout_of
from harjax.units.base import Layout, delay_in_samples, joint_layout

_SAMPLES_FOR_A_SIZE = 2**16  # enough to tell how large a channel's values are


class FoldChoice(NamedTuple):
    ensemble: Decision
    single: Decision  # its best trial alone
    judge: Judge | None = None  # of decoders, on the ensemble's outputs
    losses: np.ndarray | None = None  # what each margin costs the ensemble


Losses = Callable[[Decision, Track, np.ndarray], np.ndarray | None]  # of those members' outputs and labels


def _completed(members: Decision, track: Track, losses_of: Losses, rules: Rules) -> FoldChoice:
    """Give members their decoder and their margin."""
    judge = Judge(track, rules)
    strength = choose_strength([judge], rules)
    lost = losses_of(members, track, judge.decoded(strength).labels)
    decoder = calibrated_decoder(strength, [judge], track.layout, rules)
    decision = replace(members, decoder=decoder, margin=None if lost is None else choose_margin([lost]))
    return FoldChoice(decision, decision, judge, lost)


def choose_for_fold(candidates: Sequence[Candidate], losses_of: Losses, rules: Rules) -> FoldChoice:
    """Choose from one fold's candidates, which are in order. No other fold and no test part can reach this."""
    if rules.alarms:
        found = {own.trial: within_rate(UNTESTED, [Judge(own.track, rules)], rules)[0] for own in candidates}
        candidates = sorted(candidates, key=lambda own: -found[own.trial])
    choice = _completed(*choose_members(candidates, rules), losses_of, rules)
    if len(choice.ensemble.members) == 1:
        return choice
    best = candidates[0]
    return choice._replace(single=_completed(Decision((Member(best.trial, 1.0),)), best.track, losses_of, rules).single)


def _kin(trial: int, recipe: Recipe, layout: Layout) -> Hashable:
    """Members must read the same stream, and be one graph. By window and by take they must share their windows too."""
    if not recipe.model.is_network:
        return trial
    fused = recipe.model.uses("input.fusion") and recipe.input.fusion != "none"
    return recipe.input.channels, fused, layout.kin


class Choices:
    """The choices that a sweep's records lead to."""

    def __init__(self, experiment: Experiment, folder: RunFolder, records: Sequence[TrialRecord]) -> None:
        self.experiment = experiment
        self.records = {record.number: record for record in records}
        self._folder = folder
        self._recipes: dict[int, Recipe] = {}
        self._boxes: dict[Hashable, Novelty] = {}
        self._arrays: dict[int, Arrays] = {}

        config = experiment.config
        max_delay = delay_in_samples(config.max_delay, experiment.data.rate)
        fits = cache(lambda trials: experiment.limits.fits([self.recipe(trial) for trial in trials]))
        decodes = experiment.unit.has_moments
        self._rules = Rules(experiment.scoring, config.sweep.ensemble, max_delay, decodes, experiment.alarms, fits)

    def recipe(self, trial: int) -> Recipe:
        """Give a trial's recipe."""
        if trial not in self._recipes:
            self._recipes[trial] = self.experiment.recipe(self.records[trial])
        return self._recipes[trial]

    def layout(self, trials: Sequence[int]) -> Layout:
        """Give the layout of these trials together."""
        return joint_layout([layout_of(self.recipe(trial), self.experiment.data.rate) for trial in trials])

    def part(self, spans: np.ndarray, trials: Sequence[int]) -> Part:
        """Give where the outputs of these trials together lie in some spans, and their truth."""
        rule = None if self.experiment.scoring.by_sample else self.recipe(trials[0]).window.label
        data = self.experiment.data
        return self.layout(trials).part(data.labels, spans, rule, data.weights)

    def _input(self, trials: Sequence[int]) -> tuple[list[Channel], np.ndarray]:
        """Give the channels that these trials read, and their signal."""
        data = self.experiment.data
        columns = list(select(data.channels, self.recipe(trials[0]).input.channels, "input.channels"))
        signal = data.signal if columns == list(range(len(data.channels))) else data.signal[:, columns]
        return [data.channels[column] for column in columns], signal

    def boxes(self, spans: np.ndarray, trials: Sequence[int]) -> Novelty:
        """Give the boxes of the classes in some spans, as a model stores them but with no margin."""
        data = self.experiment.data
        channels, signal = self._input(trials)
        layout = self.layout(trials)
        blank = layout.blank_novelty(sensors(channels), data.rate)
        key = (spans.tobytes(), tuple(channels), blank.block)
        if key not in self._boxes:
            self._boxes[key] = layout.watcher(blank).fitted(signal, data.labels, spans, len(data.classes))
        return self._boxes[key]

    def novelty(self, spans: np.ndarray, trials: Sequence[int]) -> tuple[Novelty, np.ndarray]:
        """Give those boxes as a model applies them, and the signal that these trials read."""
        experiment = self.experiment
        channels, signal = self._input(trials)
        some = signal[positions(spans, step=np.diff(spans).sum() // _SAMPLES_FOR_A_SIZE + 1)]
        rms = np.sqrt(np.square(some, dtype=np.float64).mean(axis=0))
        are_takes = experiment.unit.fills_recording
        alarming = experiment.alarms.classes if experiment.alarms else ()
        return with_allowances(
            self.boxes(spans, trials), channels, rms, are_takes, experiment.data.null, alarming
        ), signal

    def _losses(self, fold: int, members: Decision, track: Track, labels: np.ndarray) -> np.ndarray | None:
        if not self.experiment.config.unknown:
            return None
        parts = self.experiment.folds[fold]
        novelty, signal = self.novelty(parts.train, members.trials)
        excess = track.layout.watcher(novelty).excess(signal, parts.validation, track.part, labels)
        return losses(excess, track.part.truth, labels, self._rules.scoring.classes)

    def _shape(self, trial: int) -> tuple[Hashable, Layout]:
        layout = self.layout([trial])
        return _kin(trial, self.recipe(trial), layout), layout

    def _candidate(self, trial: int, fold: int) -> Candidate:
        if trial not in self._arrays:
            self._arrays[trial] = self._folder.arrays(self.records[trial])
        kin, layout = self._shape(trial)
        spans = self.experiment.folds[fold].validation
        part, _ = layout.sampled_part(self.experiment.data, spans, self.part(spans, [trial]))
        probabilities = np.exp(self._arrays[trial][f"outputs_{fold}"].astype(np.float32))
        return Candidate(trial, kin, Track(layout, part, probabilities))

    def _for_fold(self, fold: int) -> FoldChoice:
        order = [record.number for record in ranked_on(list(self.records.values()), fold) if record.same_as is None]
        if not self.experiment.info.validated:
            first = Decision((Member(order[0], 1.0),), margin=UNVALIDATED if self.experiment.config.unknown else None)
            return FoldChoice(first, first)
        kin = [trial for trial in order if self._shape(trial)[0] == self._shape(order[0])[0]]
        families = [self.experiment.info.model_of(self.records[trial].params) for trial in kin]
        places = {trial: families[:position].count(families[position]) for position, trial in enumerate(kin)}
        most = CANDIDATES if self._rules.most_members > 1 or self._rules.alarms else 1
        wanted = sorted(sorted(kin, key=places.__getitem__)[:most], key=kin.index)  # the families take turns
        return choose_for_fold(
            [self._candidate(trial, fold) for trial in wanted], partial(self._losses, fold), self._rules
        )

    @cached_property
    def folds(self) -> list[FoldChoice]:
        return [self._for_fold(fold) for fold in range(len(self.experiment.folds))]

    @cached_property
    def starting_points(self) -> list[Decision]:
        """Each fold's first full trial of the config's own model, decoded as if it were the only one.

        The list is empty if some fold has none, or if nothing was chosen.
        """
        if not self.experiment.info.validated or len(self.records) < 2:
            return []
        found = []
        for fold in range(len(self.folds)):
            own = [
                record.number
                for record in ranked_on(list(self.records.values()), fold)
                if proposal_of(record, self.experiment.main_family).family == self.experiment.main_family
            ]
            if not own:
                return []
            candidate = self._candidate(min(own), fold)
            found.append(choose_for_fold([candidate], partial(self._losses, fold), self._rules).single)
        return found

    def members(self) -> Decision:
        """Give the members of `model/`, which may draw on the validation parts of all folds."""
        decisions = [choice.ensemble for choice in self.folds]
        order = [record.number for record in ranked(list(self.records.values()))]
        chosen = {order[0]}.union(*(decision.trials for decision in decisions))
        standings = {
            trial: Standing(self.experiment.info.model_of(self.records[trial].params), *self._shape(trial))
            for trial in [*order, *sorted(chosen)]  # a fold may have chosen a screening run, which is not ranked
            if trial in chosen
        }
        return by_vote(decisions, standings, self._rules)

    def completed(self, members: Decision) -> Decision:
        """Give the members of `model/` the decoder and the margin that do best on all folds together."""
        judges = [choice.judge for choice in self.folds if choice.judge]
        if not judges:
            return replace(members, margin=self.folds[0].ensemble.margin)
        strength = choose_strength(judges, self._rules)
        decoder = calibrated_decoder(strength, judges, self.layout(members.trials), self._rules)
        lost = [choice.losses for choice in self.folds if choice.losses is not None]
        return replace(members, decoder=decoder, margin=choose_margin(lost) if lost else None)
