"""The mistakes that a page lists, each of which opens to its signal."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from harjax.analysis.formats import cell
from harjax.analysis.inspection import Inspection
from harjax.analysis.sketch import Sketch, sketch_of
from harjax.analysis.suspects import suspects_of
from harjax.labelling.events import mistaken_events
from harjax.labelling.parts import Truth

_MOST_LISTED = {"suspects": 40, "missed": 120, "false_alarms": 120}  # which keeps a page well under 5 MB
_AROUND_SECONDS = 3.0  # that are shown before and after a mistake, at the least


class Mistake(NamedTuple):
    """One entry in a page's list of mistakes."""

    what: str
    where: str
    sketch: Sketch | None  # if the signal was kept


class Listing(NamedTuple):
    """The mistakes of one kind."""

    shown: list[Mistake]
    total: int  # of all, shown or not


def event_mistakes(inspection: Inspection) -> dict[str, pd.DataFrame]:
    """Give the `missed` events and the `false_alarms`, the longest first, as rows for `Inspection.located`."""
    rows = inspection.rows
    target = inspection.target
    apart = 2 * int(rows.stop.max() + inspection.rate)  # samples between the recordings, as they are laid end to end
    at = rows.recording.to_numpy(np.int64) * apart + rows.start.to_numpy()
    true = rows.true.to_numpy()
    span = rows.fold.to_numpy()
    truth = Truth(at, rows["count"].to_numpy(), true, np.arange(len(rows)), span, np.ones(len(rows)))
    found = {}
    mistaken = mistaken_events(truth, rows.label.to_numpy(), len(target.names), target.null, inspection.rate)
    for kind, events in zip(("missed", "false_alarms"), mistaken):
        recording, start = np.divmod(events.start, apart)
        sizes = events.stop - events.start
        table = pd.DataFrame({"recording": recording, "start": start, "stop": start + sizes})
        table["label"] = np.array(target.label_names, object)[events.label]
        found[kind] = table.iloc[np.argsort(-sizes, kind="stable")]
    return found


def _what(kind: str, row: pd.Series) -> str:
    if kind != "suspects":
        return row.label
    if "value" in row:
        return f"{cell(row.true)} in the data, and {cell(row.value)} by the model"
    return f"Labelled {row.true}, and the model says {row.label} ({row.confidence:.0%})"


def _where(place: pd.Series) -> str:
    names = dict.fromkeys([place.file, place.recording]) if place.file not in place.recording else [place.recording]
    return f"{', '.join(names)}, subject {place.subject}, {place.start:.1f} to {place.end:.1f} s"


def _listing(inspection: Inspection, kind: str, rows: pd.DataFrame) -> Listing:
    """List the first mistakes of one kind, each with a sketch of the signal around it."""
    listed = rows.head(_MOST_LISTED[kind])
    shown = []
    for row, (_, place) in zip(listed.itertuples(), inspection.located(listed).iterrows()):
        around = round(max(_AROUND_SECONDS * inspection.rate, (row.stop - row.start) / 4))
        sketch = None
        if inspection.signal:
            stretch = inspection.stretch(row.recording, row.start - around, row.stop + around)
            sketch = sketch_of(stretch, place.start, place.end, inspection.target)
        shown.append(Mistake(_what(kind, place), _where(place), sketch))
    return Listing(shown, len(rows))


def listings_of(inspection: Inspection, by_event: bool) -> dict[str, Listing]:
    """Give the `suspects`, and if the test is also `by_event`, the `missed` events and the `false_alarms`."""
    found = {"suspects": suspects_of(inspection)} | (event_mistakes(inspection) if by_event else {})
    return {kind: _listing(inspection, kind, rows) for kind, rows in found.items()}
