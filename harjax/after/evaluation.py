"""A stored model's scores on new labelled data. They are of the labels that `predict` gives."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from harjax import metrics
from harjax.after.common import BaseEvaluation, expected_score, trained_on
from harjax.after.new_data import NewData
from harjax.deploy.labelled import Labelling
from harjax.deploy.model import Model
from harjax.errors import HarjaxError, listing
from harjax.labelling.amounts import scoring_of
from harjax.labelling.calibration import describe_calibration, reliability
from harjax.labelling.events import are_snippets, describe_events
from harjax.labelling.scoring import tally
from harjax.runs.predictions import Predicted, predictions_of

if TYPE_CHECKING:
    from harjax.analysis.inspection import Inspection

log = logging.getLogger("harjax")


def _predicted(model: Model, new: NewData) -> Predicted:
    """Label the data. Unknown has the number after the data's last class, and untaught classes no probability."""
    runtime = model.runtime
    found = [labelled.steps.decoded for labelled in Labelling(runtime).of(new.recordings)]
    truth = runtime.layout.part(new.data.labels, new.data.spans(), runtime.config.window.label).truth
    if not len(truth.at):
        raise HarjaxError(f"The new data has no labelled window of {runtime.layout.length} samples.")
    labels = np.concatenate([decoded.labels for decoded in found])
    labels[labels == runtime.target.unknown] = len(new.data.classes)
    probabilities = np.concatenate([decoded.probabilities for decoded in found])[:, : len(model.classes)]
    probabilities = np.pad(probabilities, ((0, 0), (0, len(new.data.classes) - len(model.classes))))
    return Predicted(truth, labels, np.concatenate([decoded.confidence for decoded in found]), probabilities)


class Evaluation(BaseEvaluation):
    """The scores of one model on one set of data.

    `scores` is a dict of plain numbers and names. `per_subject`, `per_class` and `confusion` are DataFrames.
    `warnings` has what was said while the data was read and labelled.
    """

    def __init__(self, model: Model, new: NewData) -> None:
        data = new.data
        scoring = scoring_of(data.target, data.rate)
        predicted = _predicted(model, new)
        truth, labels, confidence, _ = predicted
        super().__init__(model, data, predictions_of(data, {(0, 0): predicted}))
        found = tally(data, scoring, truth, labels)
        counts = np.zeros((len(data.subject_names), scoring.classes + 1, scoring.classes + 1), int)
        np.add.at(counts, tuple(found.counts[:, :3].T), found.counts[:, 3])
        self._counts = counts
        total = counts.sum(axis=0)

        people = [(name, matrix) for name, matrix in zip(data.subject_names, counts) if matrix.any()]
        self.per_subject = pd.DataFrame(
            [{"subject": name} | scoring.of_matrix(matrix) | {"support": matrix.sum()} for name, matrix in people]
        )
        by_class = {name: values[:-1] for name, values in metrics.per_class(total).items()}
        self.per_class = pd.DataFrame({"class": data.classes} | by_class).query("support > 0").reset_index(drop=True)
        names = pd.Index(data.target.label_names, name="predicted")
        self.confusion = pd.DataFrame(total[:-1], pd.Index(data.classes, name="true"), names)

        untaught = list(data.classes[len(model.classes) :])
        taught = total.copy()
        taught[len(model.classes) :] = 0
        right = labels[truth.source] == truth.true
        calibration = describe_calibration(reliability(confidence[truth.source], right, truth.size))
        self.scores = found.scores | {
            "data": new.source,
            "expected": expected_score(model, found.scores),
            "unit": model.unit,
            "support": int(total.sum()),
            "unknown": float(total[:, -1].sum() / total.sum()),
            "calibration_error": calibration["error"],
            "trained_on": trained_on(model, data),
            "untaught_classes": untaught,
            "on_taught_classes": scoring.of_matrix(taught) if untaught and taught.any() else None,
            "by_subject": self.per_subject.set_index("subject").to_dict("index"),
            "by_class": self.per_class.set_index("class").to_dict("index"),
            "events": None,
        }
        holds_null = data.null is not None and (truth.true == data.null).any()  # where alarms can be false
        if model.runtime.layout.unit.has_moments and (holds_null or data.changes_inside(data.spans())):
            events = scoring.events(truth, labels)
            samples = int(total.sum())
            snippets = are_snippets(data, data.spans())
            self.scores["events"] = describe_events(events, data.classes, data.null, data.rate, samples, snippets)
        for caution in self.cautions():
            log.warning("%s", caution)

    def __repr__(self) -> str:
        return f"<Evaluation: accuracy {self.scores['accuracy']:.1%}, macro F1 {self.scores['macro_f1']:.1%}>"

    def cautions(self) -> list[str]:
        """Give what a reader must know before trusting the scores."""
        found = super().cautions()
        if self.scores["untaught_classes"]:
            classes = listing(self.scores["untaught_classes"])
            found.append(f"The model does not know {classes}, so all of that counts as wrong. Fine-tuning can add it.")
        return found

    def show(self, page: Path) -> None:
        """Print the scores, and where their report is."""
        from harjax.analysis.console import print_evaluation

        print_evaluation(self.scores, self.per_subject, self.per_class, page)

    def _page_parts(self, inspection: "Inspection") -> dict[str, Any]:
        from harjax.analysis import breakdown, sentences
        from harjax.analysis.formats import Measure

        scores = self.per_subject[["subject", "macro_f1"]].rename(columns={"macro_f1": "score"})
        parts = breakdown.breakdown_of(self._counts, scores, inspection.target, self.scores["unit"], inspection.rate)
        events = self.scores["events"] and sentences.with_intervals(self.scores["events"])
        return {"measure": Measure("macro_f1"), "events": events} | parts._asdict()
