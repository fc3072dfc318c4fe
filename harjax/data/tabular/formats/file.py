"""What a format's reader is given."""

import io
import json
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from harjax.config.sections import DataConfig
from harjax.data.archive import Files, check_expansion, decompressed, is_compressed
from harjax.data.tabular import columns
from harjax.data.tabular.delimited import read_delimited
from harjax.data.tabular.table import Table
from harjax.errors import HarjaxError

Tables = dict[str, Callable[[], Table]]  # by name; each is parsed when it is wanted

_COMPRESSED = (".gz", ".bz2", ".xz", ".zst")


def inner_name(name: str) -> str:
    """Give a file's name in lower case, and without a compressor's suffix."""
    return name.lower().rpartition(".")[0] if name.lower().endswith(_COMPRESSED) else name.lower()


@dataclass
class File:
    """One file, whose bytes are read only when a reader asks for them."""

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
            content, origin, self.config, lambda column: columns.holds_names(column, self.config.columns), below
        )

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """Give a path to the content, for a library that takes nothing else."""
        with tempfile.TemporaryDirectory() as scratch:
            path = self.plain_path or Path(scratch) / "copy"
            if not self.plain_path:
                path.write_bytes(self.content)
            yield path

    def checked_zip(self) -> bytes:
        """Give the content of a file that is a zip inside, unless it would expand past the limit."""
        expanded = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(self.content)).infolist())
        check_expansion(self.origin, len(self.content), expanded)
        return self.content

    def names_for(self, count: int) -> list[str]:
        """Name the columns of a file that has no names: by `data.channels` if it has as many, or else by number."""
        given = self.config.channels or ()
        return list(given) if len(given) == count else [f"column_{i + 1}" for i in range(count)]

    def only(self, table: Table) -> Tables:
        """Give the one table of a file."""
        return {self.name: lambda: table}
