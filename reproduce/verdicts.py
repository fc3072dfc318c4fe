"""Whether a claim holds, fails or stays undecided: where the 95% interval of a difference lies."""

from typing import NamedTuple

import numpy as np

from harjax.analysis.statistics import over_folds
from reproduce.manifest import Cell, Claim
from reproduce.outcome import Outcome


class Verdict(NamedTuple):
    word: str
    evidence: str


def _repeats(cell: Cell, outcomes: dict[str, Outcome]) -> np.ndarray | None:
    row = outcomes[cell.study].row(cell.setting) if cell.study in outcomes else None
    return row.repeats(cell.part) if row and cell.part in row.scores else None


def judge(claim: Claim, outcomes: dict[str, Outcome]) -> Verdict:
    ours = _repeats(claim.score, outcomes)
    other = _repeats(claim.minus, outcomes) if isinstance(claim.minus, Cell) else np.array([claim.minus])
    if ours is None or other is None:
        return Verdict("not run", "")
    outcome = outcomes[claim.score.study]
    if not isinstance(claim.minus, Cell) and outcome.stand_in:
        return Verdict("undecided", "It needs the paper's data.")
    if isinstance(claim.minus, Cell):
        beside = outcomes[claim.minus.study]
        if beside.data != outcome.data or len({len(ours), len(other)} - {1}) > 1:
            return Verdict("undecided", "The two studies differ in their data or their repeats.")
    folds = len(outcome.rows[0].scores[claim.score.part])
    difference = over_folds(ours - other, outcome.test_to_train if folds > 1 else 0)
    low = difference.mean - difference.margin
    high = difference.mean + difference.margin
    inside = claim.at_least <= low and high <= claim.at_most
    outside = high < claim.at_least or low > claim.at_most
    evidence = f"{ours.mean():.1f} against {other.mean():.1f}"
    evidence += f": {difference.mean:+.1f} ({low:+.1f} to {high:+.1f})" if np.isfinite(low) else ", measured once"
    return Verdict("holds" if inside else "fails" if outside else "undecided", evidence.replace("-", "−"))
