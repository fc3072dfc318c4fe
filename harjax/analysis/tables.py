"""A stored run as tidy tables. Those of counts are of the nested test predictions."""

import numpy as np
import pandas as pd

from harjax import metrics
from harjax.analysis import pairing
from harjax.analysis.formats import Measure
from harjax.analysis.inspection import inspection_of
from harjax.analysis.mistakes import event_mistakes
from harjax.analysis.suspects import suspects_of
from harjax.errors import HarjaxError
from harjax.runs.amounts import pairs_table
from harjax.runs.predictions import predictions_table
from harjax.runs.stored import StoredRun
from harjax.runs.summary import trial_columns, trial_row


def trials(run: StoredRun) -> pd.DataFrame:
    """Give a row for each trial, as in trials.csv."""
    return pd.DataFrame(
        [trial_row(run.info, record) for record in run.records], columns=trial_columns(run.info)
    ).astype({"value": float})


def folds(run: StoredRun) -> pd.DataFrame:
    """Give a row for each complete trial, fold, seed and part."""
    rows = []
    for record in run.records:
        for lane in record.lanes:
            for part in ("train", "validation", *run.info.test_sets):
                if part in lane:
                    rows.append({"trial": record.number, "part": part} | lane | lane[part])
    return pd.DataFrame(rows, columns=["trial", "fold", "seed", "best_epoch", "part", *run.info.scoring.names])


def choosing_scores(run: StoredRun) -> pd.DataFrame:
    """Give the rows of `folds` by which trials are compared: of validation, or of test where nothing is chosen."""
    table = folds(run)
    return table[table.part == run.compared_on]


def curves(run: StoredRun) -> pd.DataFrame:
    """Give a row for each trial, fold, seed and epoch: the training loss and the validation scores."""
    keys = ["trial", "fold", "seed", "epoch"]
    columns = [*keys, "loss", *run.info.scoring.names]
    rows = [np.zeros((0, len(columns)))]
    for record in run.records:
        if (curves := run.folder.arrays(record).get("curves")) is not None:
            lane, epoch = np.nonzero(np.isfinite(curves).any(axis=2))
            on_its_folds = np.isin(lane // run.info.seeds, record.folds)
            lane = lane[on_its_folds]
            epoch = epoch[on_its_folds]
            fold, seed = np.divmod(lane, run.info.seeds)
            rows.append(
                np.column_stack([np.full(len(lane), record.number), fold, seed, epoch + 1, curves[lane, epoch]])
            )
    return pd.DataFrame(np.concatenate(rows), columns=columns).astype(dict.fromkeys(keys, int))


def _require_classes(run: StoredRun) -> None:
    if not run.info.target.is_classes:
        what = "a number" if run.info.scale else "a count"
        raise HarjaxError(
            f"{run.name} predicts {what}, so it has no classes. See its predictions, or its scatter plot."
        )


def subject_counts(run: StoredRun) -> np.ndarray:
    """Count the labels as [subject, true, predicted], summed over folds and seeds. The last class is unknown."""
    _require_classes(run)
    counts = np.zeros((len(run.info.subjects), *[len(run.info.classes) + 1] * 2), int)
    rows = run.test_counts
    np.add.at(
        counts, (rows[:, metrics.SUBJECT], rows[:, metrics.TRUE], rows[:, metrics.PREDICTED]), rows[:, metrics.COUNT]
    )
    return counts


def confusion(run: StoredRun) -> pd.DataFrame:
    """Give the confusion matrix, with the true classes as rows. Unknown has a column if any label was."""
    counts = subject_counts(run).sum(0)[:-1]
    names = run.info.target.label_names
    table = pd.DataFrame(counts, pd.Index(run.info.classes, name="true"), pd.Index(names, name="predicted"))
    return table if counts[:, -1].any() else table.iloc[:, :-1]


def per_class(run: StoredRun) -> pd.DataFrame:
    """Give each class's precision, recall, F1 and support."""
    scores = metrics.per_class(subject_counts(run).sum(0))
    table = pd.DataFrame({"class": run.info.classes} | {name: values[:-1] for name, values in scores.items()})
    return table[table.index != run.info.everyday]


def _stored_by_subject(run: StoredRun) -> pd.Series:
    """Give the run's own metric by the name of each subject, as it was stored."""
    scores = pairing.of_headline(run, run.info.scoring).subjects if run.result else None
    if scores is None:
        return pd.Series(dtype=float)
    return scores.groupby(level=1).mean().rename(dict(enumerate(run.info.subjects)))


def per_subject(run: StoredRun) -> pd.DataFrame:
    """Give a row for each subject of the nested test."""
    if not run.info.target.is_classes:
        return _stored_by_subject(run).rename_axis("subject").rename(run.info.scoring.metric).reset_index()
    rows = [
        {"subject": subject, "support": matrix.sum()} | run.info.scoring.of_matrix(matrix)
        for subject, matrix in zip(run.info.subjects, subject_counts(run))
        if matrix.any()
    ]
    table = pd.DataFrame(rows, columns=["subject", *run.info.scoring.names, "support"])
    metric = run.info.scoring.metric
    # The counts do not give a metric by event or one of the user's, so it was stored.
    if rows and metric not in metrics.FROM_COUNTS:
        table[metric] = table.subject.map(_stored_by_subject(run))
    return table


def predictions(run: StoredRun) -> pd.DataFrame:
    """Give a row for each sample, take or window of the nested test, or for each span of a count."""
    return (predictions_table if run.info.target.is_classes else pairs_table)(run.info, inspection_of(run).predictions)


def suspects(run: StoredRun) -> pd.DataFrame:
    """Give the labels that look wrong, the worst first."""
    inspection = inspection_of(run)
    return inspection.located(suspects_of(inspection))


def mistakes(run: StoredRun) -> pd.DataFrame:
    """Give each missed event and false alarm of the nested test, which its `kind` tells apart."""
    if not run.summary["events"]:
        raise HarjaxError(f"{run.name} is not scored by event. Its mistakes are in `suspects` and `predictions`.")
    inspection = inspection_of(run)
    found = zip(("missed", "false alarm"), event_mistakes(inspection).values())
    return inspection.located(pd.concat(rows.assign(kind=kind) for kind, rows in found))


def events(run: StoredRun) -> pd.DataFrame:
    """Give a row for each class but Null. It is empty unless labels change inside the recordings."""
    by_class = (run.summary["events"] or {}).get("classes", {})
    return pd.DataFrame([{"class": name} | scores for name, scores in by_class.items()])


def families(run: StoredRun) -> pd.DataFrame:
    """Give the ranking of the families, for reading."""
    part = "train" if run.info.settings["split.validation"] == "none" else "validation"
    rows = [
        (
            family["family"],
            family["trials"],
            family["best_trial"],
            Measure(run.summary["metric"]).shown(family["value"]),
            f"{family['parameters']:,}",
            family["inference_us"],
        )
        for family in run.summary["families"]
    ]
    score = Measure(run.summary["metric"]).heading(f"{part} {run.summary['metric']}")
    return pd.DataFrame(rows, columns=["family", "trials", "best trial", score, "parameters", "µs a prediction"])
