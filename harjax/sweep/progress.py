"""Keeping the tables and the budget's clock up to date on disk, for a sweep that is watched or killed."""

import time
from collections.abc import Callable
from typing import Any

from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo, TrialRecord
from harjax.runs.stored import write_tables
from harjax.runs.summary import summarise

_TABLE_SECONDS = 2.0


class Progress:
    """A tracker. `records` is the list that grows as trials end, and `spent` reads the budget's clock."""

    def __init__(
        self, folder: RunFolder, info: RunInfo, records: list[TrialRecord], spent: Callable[[], float] | None
    ) -> None:
        self._folder = folder
        self._info = info
        self._records = records
        self._spent = spent
        self._written = len(records) or -1
        self._written_at = 0.0

    def write(self) -> None:
        """Write the tables, if they lack any trial. They have no test scores until the sweep concludes."""
        if len(self._records) != self._written:
            write_tables(self._folder, self._info, self._records, summarise(self._info, self._records, None, {}, None))
            self._written = len(self._records)
            self._written_at = time.monotonic()

    def trained(self, *_: Any) -> None:
        pass

    def ended(self, *_: Any) -> None:
        if self._spent:
            self._folder.write_spent(self._spent())
        if time.monotonic() - self._written_at > _TABLE_SECONDS:
            self.write()
