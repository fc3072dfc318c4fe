"""A stored model's scores on new data, where it predicts a number or a count."""

import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from harjax.after.common import BaseEvaluation, expected_score, trained_on
from harjax.after.new_data import NewData
from harjax.deploy.labelled import Labelling
from harjax.deploy.model import Model
from harjax.errors import HarjaxError
from harjax.labelling.amounts import AmountScoring, scoring_of
from harjax.labelling.parts import Truth
from harjax.runs import amounts
from harjax.units.window import WINDOWS

if TYPE_CHECKING:
    from harjax.analysis.inspection import Inspection

log = logging.getLogger("harjax")


class AmountEvaluation(BaseEvaluation):
    """The scores of one model on one set of data.

    `scores` is a dict of plain numbers and names, and `per_subject` is a DataFrame.
    """

    def __init__(self, model: Model, new: NewData) -> None:
        runtime = model.runtime
        data = new.data
        window = runtime.layout.length if runtime.layout.unit is WINDOWS else 1
        scoring = scoring_of(data.target, data.rate, window).with_values(data.values)
        assert isinstance(scoring, AmountScoring)
        found = Labelling(runtime, only_answers=False).of(new.recordings)
        answers = np.concatenate([scoring.of_decoded(labelled.steps.decoded) for labelled in found])
        truth = runtime.layout.part(data.labels, data.spans(), runtime.config.window.label).truth
        if not len(truth.at):
            raise HarjaxError(
                "The new data has nothing to score: its values are empty, or it is shorter than a window."
            )

        subjects = data.subject_numbers[data.recording_at(truth.at)]
        rows = []
        for subject in np.unique(subjects):
            theirs = Truth(*(column[subjects == subject] for column in truth))
            rows.append({"subject": data.subject_names[subject]} | scoring.scores(theirs, answers))
        self.per_subject = pd.DataFrame(rows)

        stored = amounts.stored_pairs(data, {(0, 0): (scoring.pairs(truth, answers), runtime.decoder.spread)})
        self._arrays = amounts.result_arrays(stored)
        super().__init__(model, data, stored)
        self._metric = scoring.metric
        self.scores = (amounts.pooled(self._arrays) or {}) | scoring.scores(truth, answers)
        self.scores["expected"] = expected_score(model, scoring.names)
        self.scores |= {"data": new.source, "unit": model.unit, "trained_on": trained_on(model, data)}
        self.scores["by_subject"] = self.per_subject.set_index("subject").to_dict("index")
        for caution in self.cautions():
            log.warning("%s", caution)

    def __repr__(self) -> str:
        return f"<Evaluation: {self._metric} {self.scores[self._metric]:.3g}>"

    def show(self, page: Path) -> None:
        """Print the scores, and where their report is."""
        from harjax.analysis.console import print_amounts

        print_amounts(self.scores, self.per_subject, page)

    def _page_parts(self, inspection: "Inspection") -> dict[str, Any]:
        from harjax.analysis import amount_plots, breakdown
        from harjax.analysis.formats import Measure
        from harjax.analysis.pages import picture

        compared = amount_plots.Compared(self._arrays["pairs"], self.scores, inspection.target)
        pictures = {
            name: picture(partial(getattr(amount_plots, name), compared)) for name in ("scatter", "bland_altman")
        }
        scores = self.per_subject[["subject", self._metric]].rename(columns={self._metric: "score"})
        people = breakdown.people_of_amounts(scores, inspection.rows, inspection.recordings.subject, inspection.rate)
        return {"measure": Measure(self._metric), "events": None, "pictures": pictures, "people": people}
