"""What the evaluations of classes, of counts and of numbers have in common."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harjax.data.dataset import Dataset
from harjax.deploy.model import Model
from harjax.errors import listing
from harjax.runs.folder import Arrays
from harjax.runs.shown_signal import shown_signal
from harjax.text import caseless

if TYPE_CHECKING:
    from harjax.analysis.inspection import Inspection


def trained_on(model: Model, data: Dataset) -> list[str]:
    """Give the people of the new data whose names the training had."""
    known = model.runtime.stored.subjects
    return [name for name in data.subject_names if name != "unknown" and caseless(name) in map(caseless, known)]


def expected_score(model: Model, measured: Collection[str]) -> dict[str, Any] | None:
    """Give the nested test score of the model's sweep, in its own metric if that is among the `measured` ones.

    A model that was fine-tuned, or copied without its run, has none.
    """
    summary = model.folder.written_summary()
    metrics = [name for name in (summary.get("metric"), *summary.get("test", {})) if name in measured]
    if not (metrics and summary["test"]):
        return None
    score = summary["test"][metrics[0]]["mean"]
    return {"metric": metrics[0], "score": score, "subject_independent": summary["subject_independent"]}


class BaseEvaluation:
    """The cautions and the report of any evaluation.

    `scores` is a dict of plain numbers and names, and `per_subject` is a DataFrame.
    `warnings` has what was said while the data was read and labelled.
    """

    scores: dict[str, Any]

    def __init__(self, model: Model, data: Dataset, predictions: Arrays) -> None:
        self.warnings: list[str] = []
        self._model = model
        self._data = data
        self._predictions = predictions

    def cautions(self) -> list[str]:
        """Give what a reader must know before trusting the scores."""
        people = listing(self.scores["trained_on"])
        return [f"The model was trained on {people}, so these scores do not hold for new people."] if people else []

    def _page_parts(self, inspection: "Inspection") -> dict[str, Any]:
        """Give what the page shows for this kind of target, with its `measure` and its `events`."""
        raise NotImplementedError

    def report(self, output: str | os.PathLike[str] = "evaluation.html") -> Path:
        """Write one HTML page, and give its path."""
        from harjax.analysis import mistakes
        from harjax.analysis.inspection import Inspection
        from harjax.analysis.pages import timeline_pictures, write_page
        from harjax.analysis.timeline_plot import telling_pieces

        data = self._data
        layout = self._model.runtime.layout
        signal = shown_signal(data)
        inspection = Inspection(
            self._predictions, signal, data.target, data.subject_names, data.rate, layout.unit, layout.length
        )
        parts = self._page_parts(inspection)
        return write_page(
            Path(output),
            "evaluation.html",
            name=self._model.folder.path.resolve().name,
            found=self,
            scores=self.scores,
            target=data.target,
            timelines=timeline_pictures(telling_pieces(inspection)),
            listings=mistakes.listings_of(inspection, by_event=bool(parts["events"])),
            **parts,
        )
