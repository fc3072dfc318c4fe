"""From the stored validation outputs to what each fold tests, and to what goes into `model/`. Nothing trains here."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harjax.config.sections import Recipe
from harjax.labelling.decision import Decision, Member
from harjax.labelling.layout import Layout, delay_in_samples, joint_layout, layout_of
from harjax.labelling.parts import Part, kept_outputs, part_of
from harjax.runs.folder import Arrays, RunFolder
from harjax.runs.records import TrialRecord
from harjax.runs.selection import ranked, ranked_on
from harjax.search.decoding import Judge, choose_decoder
from harjax.search.ensemble import CANDIDATES, Candidate, Rules, Standing, Track, by_vote, choose_members
from harjax.sweep.experiment import Experiment


class FoldChoice(NamedTuple):
    ensemble: Decision
    single: Decision  # its best trial alone
    judge: Judge | None  # of decoders, on the ensemble's outputs


def choose_for_fold(candidates: Sequence[Candidate], rules: Rules) -> FoldChoice:
    """Choose from one fold's candidates, which are in order. No other fold and no test part can reach this."""
    best = candidates[0]
    ensemble, track = choose_members(candidates, rules)
    single = Decision((Member(best.trial, 1.0),))
    if not rules.decodes:
        return FoldChoice(ensemble, single, None)

    judge = Judge(track, rules)
    ensemble = replace(ensemble, decoder=choose_decoder([judge], track.layout, rules))
    if len(ensemble.members) == 1:
        return FoldChoice(ensemble, ensemble, judge)
    decoder = choose_decoder([Judge(best.track, rules)], best.track.layout, rules)
    return FoldChoice(ensemble, replace(single, decoder=decoder), judge)


def _kin(trial: int, recipe: Recipe, layout: Layout) -> Hashable:
    """Members must read the same stream, and be one graph. By window and by take they must share their windows too."""
    if recipe.model.kind == "estimator":
        return trial
    fused = recipe.model.uses("input.fusion") and recipe.input.fusion != "none"
    return recipe.input.channels, fused, layout if layout.unit != "sample" or not layout.length else None


class Choices:
    """The choices that a sweep's records lead to."""

    def __init__(self, experiment: Experiment, folder: RunFolder, records: Sequence[TrialRecord]) -> None:
        self.experiment = experiment
        self.records = {record.number: record for record in records}
        self._folder = folder
        self._recipes: dict[int, Recipe] = {}
        self._arrays: dict[int, Arrays] = {}

        config = experiment.config
        max_delay = delay_in_samples(config.max_delay, experiment.data.rate)
        self._rules = Rules(experiment.scoring, config.sweep.ensemble, max_delay, config.unit == "sample")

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
        return part_of(self.experiment.data.labels, spans, self.layout(trials), rule)

    def _shape(self, trial: int) -> tuple[Hashable, Layout]:
        layout = self.layout([trial])
        return _kin(trial, self.recipe(trial), layout), layout

    def _candidate(self, trial: int, fold: int) -> Candidate:
        if trial not in self._arrays:
            self._arrays[trial] = self._folder.arrays(self.records[trial])
        kin, layout = self._shape(trial)
        spans = self.experiment.folds[fold].validation
        part = self.part(spans, [trial])
        probabilities = np.exp(self._arrays[trial][f"outputs_{fold}"].astype(np.float32))
        return Candidate(trial, kin, Track(layout, part.only(kept_outputs(part, spans, layout)), probabilities))

    def _for_fold(self, fold: int) -> FoldChoice:
        order = [record.number for record in ranked_on(list(self.records.values()), fold) if record.same_as is None]
        if not self.experiment.info.validated:
            first = Decision((Member(order[0], 1.0),))
            return FoldChoice(first, first, None)
        kin = [trial for trial in order if self._shape(trial)[0] == self._shape(order[0])[0]]
        wanted = kin[: CANDIDATES if self._rules.most_members > 1 else 1]
        return choose_for_fold([self._candidate(trial, fold) for trial in wanted], self._rules)

    @cached_property
    def folds(self) -> list[FoldChoice]:
        return [self._for_fold(fold) for fold in range(len(self.experiment.folds))]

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

    def with_decoder(self, members: Decision) -> Decision:
        """Give the members of `model/` the decoder that does best on all folds together."""
        judges = [choice.judge for choice in self.folds if choice.judge]
        if not judges:
            return members
        return replace(members, decoder=choose_decoder(judges, self.layout(members.trials), self._rules))
