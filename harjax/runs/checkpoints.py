"""The trials that are under way, and the states of their lanes. Whatever here is damaged is simply made again."""

import contextlib
import re
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path

import numpy as np

from harjax.runs.files import Damaged, read_arrays, read_json, write_arrays, write_json
from harjax.runs.records import Planned

CHECKPOINT_FILES = r"[0-9]{4,}(-[0-9]+-[0-9]+)?\.(json|npz)"


class Checkpoints:
    """The folder from which an interrupted sweep resumes."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def plan(self, planned: Planned) -> None:
        """Note that a trial has begun."""
        write_json(self.path / f"{planned.number:04}.json", asdict(planned))

    def end(self, number: int) -> None:
        """Note that a trial has ended. Its lanes' weights stay, for the test."""
        (self.path / f"{number:04}.json").unlink(missing_ok=True)

    def planned(self) -> list[Planned]:
        """Give the trials that have begun and not ended, in order."""
        found = []
        for path in self.path.glob("[0-9]*.json"):
            with contextlib.suppress(Damaged, TypeError):
                found.append(Planned(**read_json(path)))
        return sorted(found, key=lambda planned: planned.number)

    def _lane(self, number: int, lane: tuple[int, int]) -> Path:
        return self.path / f"{number:04}-{lane[0]}-{lane[1]}.npz"

    def write(self, number: int, lane: tuple[int, int], arrays: dict[str, np.ndarray]) -> None:
        """Store the state of one fold and seed of a trial."""
        write_arrays(self._lane(number, lane), arrays, compressed=False)

    def read(self, number: int, lane: tuple[int, int]) -> dict[str, np.ndarray] | None:
        """Give what `write` stored, or None."""
        try:
            return read_arrays(self._lane(number, lane))
        except Damaged:
            return None

    def _states(self) -> dict[Path, tuple[int, int]]:
        matches = (re.fullmatch(r"([0-9]{4,})-([0-9]+)-[0-9]+\.npz", path.name) for path in self.path.glob("*.npz"))
        return {self.path / match[0]: (int(match[1]), int(match[2])) for match in matches if match}

    def forget(self, number: int, folds: Collection[int] | None = None) -> None:
        """Delete a trial's states, on these folds or on all."""
        for path, (trial, fold) in self._states().items():
            if trial == number and (folds is None or fold in folds):
                path.unlink()

    def keep_only(self, wanted: Collection[tuple[int, int]]) -> None:
        """Delete the states of ended trials, but for these pairs of a trial and a fold."""
        running = {planned.number for planned in self.planned()}
        for path, pair in self._states().items():
            if pair not in wanted and pair[0] not in running:
                path.unlink()
