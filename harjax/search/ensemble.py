"""Choosing a small weighted ensemble of trials from their validation probabilities."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from harjax.runs.records import Choice, Members, TrialRecord
from harjax.runs.selection import nested, ranked

_ROUNDS = 10
_SOFTNESS = 0.1  # a lead of the true class's probability that counts as most of a hit


def greedy_weights(outputs: np.ndarray, true: np.ndarray, cap: int) -> np.ndarray:
    """Weights for the candidates of `outputs`, [candidate, example, class]. The first is always a member.

    As in Caruana et al. (2004), each round adds the candidate, new or not, that most improves the average. The
    measure is a smoothed count of hits, which is steadier than the count and cares little for calibration. A few
    validation subjects are easy to overfit, so the weights then move halfway to equal.
    """
    contested = np.ptp(outputs.argmax(2), axis=0) > 0  # no weighting changes the label of the others
    outputs, true = outputs[:, contested], true[contested]
    right = outputs[:, np.arange(len(true)), true]
    wrong = np.where(np.arange(outputs.shape[2])[:, None] == true, 0, outputs.swapaxes(1, 2))
    members = [0]
    for _ in range(_ROUNDS):
        allowed = np.arange(len(outputs)) if len(set(members)) < cap else np.unique(members)
        leads = right[members].sum(0) + right[allowed] - (wrong[members].sum(0) + wrong[allowed]).max(1)
        members.append(allowed[np.tanh(leads / (_SOFTNESS * (len(members) + 1))).sum(1).argmax()])
    counts = np.bincount(members, minlength=len(outputs))
    return (counts / counts.sum() + (counts > 0) / np.count_nonzero(counts)) / 2


class Chooser:
    """One procedure chooses for a fold from its own validation part, and for `model/` from those of all folds."""

    def __init__(
        self,
        metric: str,
        cap: int,
        arrays: Callable[[TrialRecord], dict[str, np.ndarray]],
        inputs: Callable[[TrialRecord], Hashable],
    ) -> None:
        """Trials can be blended if `inputs` gives the same for them."""
        self.metric, self.cap, self.arrays, self.inputs = metric, cap, arrays, inputs
        self.loaded: dict[int, tuple[Hashable, dict[str, np.ndarray]]] = {}

    def _held_out(self, record: TrialRecord) -> tuple[Hashable, dict[str, np.ndarray]]:
        if record.number not in self.loaded:
            arrays = self.arrays(record)
            kept = {
                name: arrays[f"validation_{name}"]
                for name in ("outputs", "true", "fold")
                if "validation_outputs" in arrays
            }
            self.loaded[record.number] = self.inputs(record), kept
        return self.loaded[record.number]

    def _members(self, best: TrialRecord, records: Sequence[TrialRecord], fold: int | None) -> Members:
        if self.cap == 1 or not self._held_out(best)[1]:
            return [(best.number, 1.0)]
        inputs, own = self._held_out(best)
        others = [r for r in records if r is not best and r.same_as is None and self._held_out(r)[0] == inputs]
        candidates = [best, *sorted((r for r in others if self._held_out(r)[1]), key=lambda r: r.number)]
        rows = np.flatnonzero(own["fold"] == fold) if fold is not None else np.arange(len(own["fold"]))
        outputs = np.array([self._held_out(record)[1]["outputs"][rows] for record in candidates], np.float32)
        weights = greedy_weights(outputs, own["true"][rows], self.cap)
        return [(record.number, float(weight)) for record, weight in zip(candidates, weights) if weight]

    def __call__(self, records: Sequence[TrialRecord]) -> Choice:
        order = ranked(records)
        folds = [self._members(best, order, fold) for fold, best in enumerate(nested(records, self.metric))]
        return Choice(folds, self._members(order[0], order, None))
