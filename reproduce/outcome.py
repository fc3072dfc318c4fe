"""A study's scores, taken from its run folder. They are kept as JSON beside the page, which is drawn from them."""

from typing import Any

import numpy as np

from harjax.runs.stored import StoredRun
from reproduce.manifest import Strict, matches


class Row(Strict):
    setting: str
    key: str  # of its config and data, and the name of its run folder
    scores: dict[str, list[list[float]]]  # in percent, by test set, fold and seed
    epochs: int  # 0 for a model that has none, such as a tree
    late_fall: float | None  # the share of the training loss's fall that came in the last fifth of the epochs
    seconds: float
    machine: str

    def repeats(self, part: str) -> np.ndarray:
        """What counts as one measurement: a fold's mean over its seeds, or with one fold, a seed."""
        scores = np.array(self.scores[part])
        return scores.mean(1) if len(scores) > 1 else scores[0]


class Outcome(Strict):
    command: str
    data: str
    stand_in: bool
    metric: str
    test_to_train: float
    settings: int  # that the study has, run or not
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
    """`losses` is [lane, epoch], and NaN once a lane has stopped. Means over fifths tame the noise."""
    lanes = [lane[np.isfinite(lane)] for lane in losses if np.isfinite(lane).any()]
    if min(map(len, lanes), default=0) < 5:
        return None
    first, before, last = np.mean(
        [(lane[0], lane[-2 * (fifth := len(lane) // 5) : -fifth].mean(), lane[-fifth:].mean()) for lane in lanes], 0
    )
    return round(float((before - last) / (first - last)), 3) if last < first else None


def row_of(run: StoredRun, key: str, machine: str) -> Row:
    """The test scores of what each fold chose. The row is named after that trial, if all chose the same."""
    assert run.result is not None
    lanes = [[lane for lane in run.result.lanes if lane["fold"] == fold] for fold in range(len(run.info.folds))]
    scores = {
        part: [[round(100 * lane[part][run.info.scoring.metric], 3) for lane in fold] for fold in lanes]
        for part in run.info.test_sets
    }
    curves = run.folder.arrays(run.chosen[0]).get("curves")  # a second fit, which may be what was tested, keeps none
    settings = {setting_of(record.params) for record in run.chosen}
    return Row(
        setting=settings.pop() if len(settings) == 1 else "",
        key=key,
        scores=scores,
        epochs=run.chosen[0].epochs,
        late_fall=None if curves is None else late_fall(curves[:, :, 0]),
        seconds=round(sum(record.seconds for record in run.records)),
        machine=machine,
    )
