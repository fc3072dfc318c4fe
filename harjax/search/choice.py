"""The one way from out-of-fold outputs to a `Decision`. Nothing trains here.

Given the people outside a fold's test part, it makes that fold's choice. Given all people, it makes that of `model/`.
"""

from collections.abc import Container, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from harjax.labelling.amounts import AmountScoring
from harjax.labelling.decision import Decision, Member
from harjax.labelling.parts import Part, concatenated
from harjax.search import amounts
from harjax.search.decoding import UNTESTED, DecoderScorer, calibrated_decoder, choose_decoding, within_rate
from harjax.search.ensemble import Candidate, Rules, Track, choose_members, on_steps_of
from harjax.search.margin import choose_margin
from harjax.units.base import Layout, joint_layout

_CANDIDATES = 10  # the best trials, that an ensemble is chosen from
_MOST_OUTPUTS = 2**20  # of a candidate, that members are chosen on. Further groups would only take memory.


class Entry(NamedTuple):
    """A trial that may be chosen."""

    trial: int
    family: str
    compatibility: Hashable  # trials can be blended if this is the same
    layout: Layout
    is_opening: bool = False  # it is of the portfolio


class HeldOut(Protocol):
    """A group of people, with the outputs of lanes that never saw them."""

    @property
    def trials(self) -> Container[int]:
        """Those that have outputs here."""

    def part(self, trial: int) -> Part:
        """Give where a trial's outputs lie, whether it has any here or not."""

    def probabilities(self, trial: int) -> np.ndarray:
        """Give [output, class]."""

    def losses(self, members: Decision, track: Track, labels: np.ndarray) -> np.ndarray | None:
        """Give what each margin of `unknown` would cost these labels, or None if there is no such label."""


class Chooser:
    """Chooses among some entries, which are in order with the best first."""

    def __init__(self, entries: Sequence[Entry], groups: Sequence[HeldOut], rules: Rules) -> None:
        self._entries = {entry.trial: entry for entry in entries if entry.compatibility == entries[0].compatibility}
        self._groups = [group for group in groups if any(trial in group.trials for trial in self._entries)]
        self._rules = rules
        self._completed: dict[tuple[Member, ...], Decision] = {}

    def _family(self, entry: Entry) -> list[Entry]:
        return [other for other in self._entries.values() if other.family == entry.family]

    def _stand_in(self, entry: Entry, group: HeldOut) -> Entry:
        """Give the entry whose outputs on a group are taken for this one's.

        A trial that did not run there is represented by one of the same standing, of its family if there is any.
        """
        if entry.trial in group.trials:
            return entry
        peers = self._family(entry)
        if not any(peer.trial in group.trials for peer in peers):
            peers = list(self._entries.values())
        present = [peer for peer in peers if peer.trial in group.trials]
        return present[peers.index(entry) % len(present)]

    def _track(self, entry: Entry, group: HeldOut) -> Track:
        source = self._stand_in(entry, group)
        track = Track(source.layout, group.part(source.trial), group.probabilities(source.trial))
        part = group.part(entry.trial)
        return Track(entry.layout, part, on_steps_of(entry.layout, part, track))

    def _candidates(self) -> list[Candidate]:
        """Give the best entries and any portfolio, with their outputs on the groups. The families take turns."""
        entries = list(self._entries.values())
        by_turns = sorted(entries, key=lambda entry: self._family(entry).index(entry))
        wanted = [entry for entry in entries if entry.is_opening or entry in by_turns[:_CANDIDATES]]

        groups = sorted(self._groups, key=lambda group: wanted[0].trial not in group.trials)
        outputs = np.cumsum([max(len(group.part(entry.trial).at) for entry in wanted) for group in groups])
        groups = groups[: max(int((outputs <= _MOST_OUTPUTS).sum()), 1)]

        candidates = []
        for entry in wanted:
            tracks = [self._track(entry, group) for group in groups]
            part = concatenated([track.part for track in tracks])
            probabilities = np.concatenate([track.probabilities for track in tracks])
            candidates.append(Candidate(entry.trial, Track(entry.layout, part, probabilities), entry.is_opening))
        return candidates

    def members(self) -> Decision:
        """Give the members and their weights. The first is the best trial, or a detector's that finds the most."""
        rules = self._rules
        if len(self._entries) == 1 or (rules.most_members == 1 and not rules.alarms):
            return Decision.alone(next(iter(self._entries)))
        candidates = self._candidates()
        if rules.alarms:
            candidates.sort(
                key=lambda candidate: -within_rate(UNTESTED, [DecoderScorer(candidate.track, rules)], rules)[0]
            )
        return choose_members(candidates, rules)

    def _blend(self, members: Decision, group: HeldOut) -> Track:
        entries = [self._entries[trial] for trial in members.trials]
        layout = joint_layout([entry.layout for entry in entries])
        part = group.part(max(entries, key=lambda entry: entry.layout.hop).trial)
        outputs = [on_steps_of(layout, part, self._track(entry, group)) for entry in entries]
        return Track(layout, part, members.blend(outputs))

    def _groups_like(self, members: Decision) -> list[HeldOut]:
        """Give the groups on which each member is represented by its own family. Others' errors are of another kind."""
        entries = [self._entries[trial] for trial in members.trials]
        alike = [
            group
            for group in self._groups
            if all(self._stand_in(entry, group).family == entry.family for entry in entries)
        ]
        return alike or self._groups

    def completed(self, members: Decision) -> Decision:
        """Give members their decoder, with its threshold and calibration, and their margin of `unknown`."""
        if members.members not in self._completed and isinstance(self._rules.scoring, AmountScoring):
            tracks = [self._blend(members, group) for group in self._groups_like(members)]
            self._completed[members.members] = replace(members, decoder=amounts.decoder_for(tracks, self._rules))
        if members.members not in self._completed:
            groups = self._groups_like(members)
            scorers = [DecoderScorer(self._blend(members, group), self._rules) for group in groups]
            decoding = choose_decoding(scorers, self._rules)
            decoder = calibrated_decoder(decoding, scorers, scorers[0].track.layout, self._rules)

            losses = []
            for group, scorer in zip(groups, scorers):
                lost = group.losses(members, scorer.track, scorer.decoded(decoding).labels)
                if lost is not None:
                    losses.append(lost)
            margin = choose_margin(losses) if losses else None
            self._completed[members.members] = replace(members, decoder=decoder, margin=margin)
        return self._completed[members.members]
