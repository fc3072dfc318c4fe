"""A study's scores, taken from its run folder. They are kept as JSON beside the page, which is drawn from them."""

from typing import Any

import numpy as np

from harjax.runs.records import TrialRecord
from harjax.runs.stored import StoredRun
from reproduce.manifest import Strict, matches


class Row(Strict):
    setting: str
    scores: dict[str, list[list[float]]]  # in percent, by test set, fold and seed
    epochs: int
    late_fall: float | None  # the share of the training loss's fall that came in the last fifth of the epochs
    seconds: float

    def repeats(self, part: str) -> np.ndarray:
        """What counts as one measurement: a fold's mean over its seeds, or with one fold, a seed."""
        scores = np.array(self.scores[part])
        return scores.mean(1) if len(scores) > 1 else scores[0]


class Outcome(Strict):
    command: str
    data: str
    stand_in: bool
    machine: str
    metric: str
    test_to_train: float
    rows: list[Row]

    def row(self, setting: str) -> Row | None:
        found = [row for row in self.rows if matches(setting, row.setting)]
        return found[0] if len(found) == 1 else None


def _value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "+".join(map(_value, value))
    return "null" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def setting_of(params: dict[str, Any]) -> str:
    return " ".join(f"{key}={_value(value)}" for key, value in params.items())


def late_fall(losses: np.ndarray) -> float | None:
    """`losses` has one value an epoch. The last fifth's mean is set against the fifth before, to tame the noise."""
    fifth = len(losses) // 5
    if not fifth or not np.isfinite(losses).all() or losses[-fifth:].mean() >= losses[0]:
        return None
    before, last = losses[-2 * fifth : -fifth].mean(), losses[-fifth:].mean()
    return round(float((before - last) / (losses[0] - last)), 3)


def _row(run: StoredRun, setting: str, by_fold: list[TrialRecord], seconds: float) -> Row:
    lanes = [[lane for lane in record.lanes if lane["fold"] == fold] for fold, record in enumerate(by_fold)]
    scores = {
        part: [[round(100 * lane[part][run.info.scoring.metric], 3) for lane in fold] for fold in lanes]
        for part in run.info.test_sets
    }
    curves = run.folder.arrays(by_fold[0]).get("curves")
    fall = None if curves is None else late_fall(curves[:, :, 0].mean(0))
    return Row(setting=setting, scores=scores, epochs=by_fold[0].epochs, late_fall=fall, seconds=round(seconds))


def rows_of(run: StoredRun, chosen: bool) -> list[Row]:
    """A row for each complete trial, or one row for what each fold chose on its validation part."""
    complete = [record for record in run.records if record.state == "complete"]
    if chosen and complete:
        settings = {setting_of(record.params) for record in run.chosen}
        spent = {record.number: record.seconds for record in [*run.records, *run.tested]}
        return [_row(run, settings.pop() if len(settings) == 1 else "", run.tested, sum(spent.values()))]
    return [_row(run, setting_of(each.params), [each] * len(run.info.folds), each.seconds) for each in complete]
