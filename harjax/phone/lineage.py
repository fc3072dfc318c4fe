"""Where the page's model comes from: the run that was trained, and the corrections that it was then taught."""

import contextlib
from dataclasses import asdict, dataclass, field
from pathlib import Path

from harjax.errors import HarjaxError
from harjax.runs.files import read_json, write_json


def runs_folder(takes: Path) -> Path:
    """Give where the page's models lie. It is hidden, so that no reader takes them for data."""
    return takes.absolute() / ".runs"


def latest_run(takes: Path) -> Path | None:
    """Give the newest run that the page has finished."""
    return max((model.parents[1] for model in runs_folder(takes).glob("[0-9]*/model/model.json")), default=None)


@dataclass
class Lineage:
    """It is stored beside the runs, and names those by their paths from there. Takes are named by their ids."""

    base: str | None = None  # the run that corrections are taught to
    trained_on: list[str] = field(default_factory=list)  # the takes of the base, if the page trained it
    current: str | None = None  # the run in use
    taught: list[str] = field(default_factory=list)  # the corrections by which that differs from the base
    corrections: list[str] = field(default_factory=list)  # all that the base was not trained on
    unfinished: str | None = None  # the run that is being trained

    def save(self, takes: Path) -> None:
        """Write it, so that a server which starts again goes on from here."""
        write_json(runs_folder(takes) / "lineage.json", asdict(self))


def lineage_of(takes: Path, given: Path | None) -> Lineage:
    """Read the stored lineage, or begin one from the `given` run, or else from the latest."""
    stored = Lineage()
    with contextlib.suppress(HarjaxError, TypeError):
        stored = Lineage(**read_json(runs_folder(takes) / "lineage.json"))
    if given:
        base = str(given.resolve())
        is_same = bool(stored.base) and (runs_folder(takes) / str(stored.base)).resolve() == given.resolve()
        corrections = stored.corrections if is_same else []
        return Lineage(base, stored.trained_on if is_same else [], base, [], corrections, stored.unfinished)
    if all(run and (runs_folder(takes) / run).is_dir() for run in (stored.base, stored.current)):
        return stored
    latest = latest_run(takes)
    name = latest.name if latest else None
    return Lineage(name, [], name, unfinished=stored.unfinished)
