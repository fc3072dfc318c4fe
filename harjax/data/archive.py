"""Files in a folder, a zip or a tar, behind one interface. Archives are read in memory and never unpacked."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO

from harjax.errors import HarjaxError
from harjax.text import natural

MAX_FILE_BYTES = 4 * 2**30
MAX_EXPANDED_BYTES = 16 * 2**30
MAX_EXPANSION = 200  # times the archive's size, once past SMALL_BYTES
SMALL_BYTES = 64 * 2**20
MAX_NESTING = 3

_ARCHIVES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError)
_COMPRESSORS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma, rb"\x28\xb5\x2f\xfd": None}


@contextmanager
def _unpacking(name: str, *also: type[Exception]) -> Iterator[None]:
    """Turn the errors of a damaged archive into a message that names it."""
    faults: tuple[type[Exception], ...] = (*_DAMAGE, *also)
    try:
        yield
    except faults as error:
        raise HarjaxError(f"{name} is damaged or cannot be unpacked ({error}). Fetch or pack it again.") from None


def _whole(stream: IO[bytes]) -> bytes:
    stream.seek(0)
    return stream.read()


def check_expansion(name: str, packed: int, expanded: int) -> None:
    """Refuse a compressed file that expands past the limits. The sizes are in bytes."""
    if expanded > min(max(SMALL_BYTES, MAX_EXPANSION * packed), MAX_FILE_BYTES):
        limit = f"{MAX_EXPANSION} times its size or {MAX_FILE_BYTES // 2**30} GB"
        raise HarjaxError(f"{name} expands to more than {limit}. If you trust it, unpack it yourself.")


def is_compressed(head: bytes) -> bool:
    """Say whether a file that begins with these bytes is compressed with gzip, bzip2 or xz."""
    return any(re.match(mark, head) for mark in _COMPRESSORS)


def decompressed(raw: bytes, name: str) -> bytes:
    """Give the content of a gzip, bzip2 or xz file, which is known by its first bytes.

    Others are given back as they are.
    """
    for mark, module in _COMPRESSORS.items():
        if re.match(mark, raw):
            if module is None:
                raise HarjaxError(f"{name} is compressed with Zstandard. Unpack it, or use gzip, bzip2 or xz.")
            content = io.BytesIO()
            with _unpacking(name, OSError, lzma.LZMAError), module.open(io.BytesIO(raw)) as stream:
                while content.write(stream.read(2**24)):
                    check_expansion(name, len(raw), content.tell())
            return content.getvalue()
    return raw


class Files:
    """Every file under a path, by its name relative to that path. An inner archive counts as a folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._openers: dict[str, Callable[[], bytes]] = {}
        self.on_disk: dict[str, Path] = {}
        self.sizes: dict[str, int] = {}
        self._expanded = self._allowed = 0
        if not path.exists():
            raise HarjaxError(f"{path} does not exist. Check data.path.")
        found = {path.name: path}
        if not path.is_file():
            found = {file.relative_to(path).as_posix(): file for file in path.rglob("*")}
        for name, file in found.items():
            if file.is_file() and (file == path or not self._hidden(name)):
                size = file.stat().st_size
                self._expanded = 0
                self._allowed = min(max(SMALL_BYTES, MAX_EXPANSION * size), MAX_EXPANDED_BYTES)
                self._add(name, size, file.read_bytes, 0, file)
        self.names = sorted(self._openers, key=natural)

    @staticmethod
    def _hidden(name: str) -> bool:
        return any(part.startswith(("__MACOSX", "~$")) or re.match(r"\.[^.]", part) for part in name.split("/"))

    def _add(self, name: str, size: int, opener: Callable[[], bytes], depth: int, file: Path | None = None) -> None:
        """List one file, or the members of an archive in its place."""
        if size > MAX_FILE_BYTES and not (file and name.lower().endswith((*_ARCHIVES, ".csv", ".tsv", ".txt"))):
            raise HarjaxError(f"{name} is over the limit of {MAX_FILE_BYTES // 2**30} GB a file. Split it.")
        if not name.lower().endswith(_ARCHIVES):
            self._openers[name] = opener
            self.sizes[name] = size
            if file:
                self.on_disk[name] = file
            return
        if depth >= MAX_NESTING:
            raise HarjaxError(f"{name}: archives are nested more than {MAX_NESTING} deep. Unpack it yourself.")
        prefix = "" if file == self.path else name + "/"
        with _unpacking(name):
            content = file.open("rb") if file and size > SMALL_BYTES else io.BytesIO(opener())
            weakref.finalize(self, content.close)
            for inner, inner_size, inner_opener in self._members(name, content):
                if not self._hidden(inner):
                    self._add(prefix + inner.removeprefix("./"), inner_size, inner_opener, depth + 1)

    def _charge(self, name: str, size: int) -> int:
        """Count a member's bytes against what its archive may expand to, and give them back."""
        self._expanded += size
        if self._expanded > self._allowed:
            limit = f"{MAX_EXPANSION} times its size or {MAX_EXPANDED_BYTES // 2**30} GB"
            raise HarjaxError(f"{name} expands to more than {limit}. If you trust it, unpack it yourself.")
        return size

    def _members(self, name: str, content: BinaryIO) -> Iterator[tuple[str, int, Callable[[], bytes]]]:
        """Yield the name and the size of each file in an archive, and a function that reads it."""
        if name.lower().endswith(".zip"):
            archive = zipfile.ZipFile(content)
            for info in archive.infolist():
                if not info.is_dir():
                    size = self._charge(name, info.file_size)
                    yield info.filename.replace("\\", "/"), size, partial(archive.read, info)
        else:
            tar = tarfile.open(fileobj=content)  # noqa: SIM115  (large members are read from it later)
            for member in tar:
                size = self._charge(name, member.size)
                stream = tar.extractfile(member) if member.isfile() else None
                if stream and size > SMALL_BYTES:
                    yield member.name, size, partial(_whole, stream)
                elif stream:  # going back in a compressed tar starts it again, so small members are read in passing
                    yield member.name, size, partial(bytes, stream.read())

    def read(self, name: str) -> bytes:
        """Give a file's content."""
        with _unpacking(name):
            return self._openers[name]()

    def head(self, name: str) -> bytes:
        """Give enough of a file that is on disk to tell its format."""
        with self.on_disk[name].open("rb") as file:
            return file.read(256)

    def shown(self, name: str) -> str:
        """Give the name for messages."""
        return str(self.path if name == self.path.name and self.path.is_file() else self.path / name)

    def find(self, pattern: str) -> list[re.Match[str]]:
        """Give the files whose names end in a match, ignoring case."""
        compiled = re.compile(f"(?:^|/){pattern}$", re.IGNORECASE)
        return list(filter(None, map(compiled.search, self.names)))

    def need(self, pattern: str, example: str) -> list[re.Match[str]]:
        """Give what `find` gives, or raise if that is nothing. `example` is such a name, for the message."""
        found = self.find(pattern)
        if not found:
            raise HarjaxError(f"{self.path} holds no file like {example}. Check data.name and data.path.")
        return found
