"""What the evaluations of classes, of counts and of numbers have in common."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

from harjax.data.dataset import Dataset
from harjax.deploy.model import Model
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


def inspection_of(model: Model, data: Dataset, predictions: Arrays) -> "Inspection":
    """Put a model's predictions for new data beside that data's signal."""
    from harjax.analysis.inspection import Inspection

    layout = model.runtime.layout
    signal = shown_signal(data)
    return Inspection(predictions, signal, data.target, data.subject_names, data.rate, layout.unit, layout.length)
