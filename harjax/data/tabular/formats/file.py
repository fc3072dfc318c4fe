"""What a format's reader is given."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from harjax.config.sections import DataConfig
from harjax.data.archive import Files, decompressed, is_compressed
from harjax.data.tabular import columns
from harjax.data.tabular.delimited import read_delimited
from harjax.data.tabular.table import Table
from harjax.errors import HarjaxError

Tables = dict[str, Callable[[], Table]]  # by name; each is parsed when it is wanted

_COMPRESSED = (".gz", ".bz2", ".xz", ".zst")


def inner_name(name: str) -> str:
    """In lower case, and without a compressor's suffix."""
    return name.lower().rpartition(".")[0] if name.lower().endswith(_COMPRESSED) else name.lower()


@dataclass
class File:
    files: Files
    name: str
    config: DataConfig

    @property
    def origin(self) -> str:
        """The name for messages."""
        return self.files.shown(self.name)

    @cached_property
    def plain_path(self) -> Path | None:
        """Where it lies, unless it is compressed or in an archive."""
        on_disk = self.name in self.files.on_disk and not is_compressed(self.files.head(self.name))
        return self.files.on_disk[self.name] if on_disk else None

    @cached_property
    def content(self) -> bytes:
        return decompressed(self.files.read(self.name), self.origin)

    @cached_property
    def head(self) -> bytes:
        """Enough to tell its format."""
        return self.files.head(self.name) if self.plain_path else self.content[:256]

    @cached_property
    def json(self) -> Any:
        try:
            return json.loads(self.content)
        except (ValueError, RecursionError) as error:
            raise HarjaxError(f"{self.origin} is not JSON, or is damaged ({error}).") from None

    def as_text(self, content: bytes | Path, origin: str, below: int = 0) -> Table:
        """Read delimited text, in which the columns of names stay as they are written."""
        return read_delimited(
            content, origin, self.config, lambda own: columns.holds_names(own, self.config.columns), below
        )

    def only(self, table: Table) -> Tables:
        """Give the one table of a file."""
        return {self.name: lambda: table}
