"""The files of a download that are no recordings of motion: lists, heart beats, markers and second copies."""

import posixpath
import re
from collections import Counter, defaultdict

from harjax.data.archive import Files
from harjax.data.channels import channel
from harjax.data.tabular.delimited import NUMBER
from harjax.data.tabular.formats import PLAIN
from harjax.data.tabular.formats.file import File, inner_name
from harjax.data.tabular.sensor_files import Source

_HEAD_BYTES = 2**15


def has_motion(source: Source) -> bool:
    """Say whether a table names an axis of a sensor."""
    return any(item.axis for item in source.sheet.channels)


def stray(sources: list[Source]) -> list[Source]:
    """Give the tables that have no motion and are unlike the others, unless the pattern names them as sensors."""
    if not sources:
        return []
    [(usual, count)] = Counter(tuple(source.sheet.channels) for source in sources).most_common(1)
    moving = any(map(has_motion, sources))
    found = []
    for source in sources:
        channels = source.sheet.channels
        if has_motion(source) or any(role == "sensor" for role, _, _ in source.spans):
            continue
        if channels[0].name.startswith("column_"):
            is_stray = moving and len(channels) < 3
        else:
            is_stray = moving or (source.sheet.time is None and count > 1 and not set(usual) & set(channels))
        if is_stray:
            found.append(source)
    return found


def is_plainly_no_motion(file: File) -> bool:
    """Say whether a text file names no axis, and either has a header or is too narrow for three axes."""
    if not inner_name(file.name).endswith((".csv", ".tsv", *PLAIN)) or b"\0" in file.head:
        return False
    lines = file.content[:_HEAD_BYTES].decode(errors="replace").splitlines()[:200]
    rows = [[field.strip(' "') for field in re.split(r"[,;\t|]", line)] for line in lines if line.strip()]
    words = {field for row in rows for field in row if not NUMBER.fullmatch(field)}
    if not rows or any(channel(part).axis for word in words for part in (word, *word.split())):
        return False
    has_header = not any(map(NUMBER.search, rows[0]))
    return has_header or max(len(re.split(r"[,;|\s]+", line.strip())) for line in lines) < 3


def unpacked_too(files: Files) -> list[str]:
    """Give the members of archives that also lie unpacked in the folder, with the same name and content."""
    on_disk = defaultdict(list)
    for name in files.on_disk:
        on_disk[posixpath.basename(name), files.sizes[name]].append(name)
    twice = []
    for name in files.names:
        alike = [] if name in files.on_disk else on_disk.get((posixpath.basename(name), files.sizes[name]), [])
        if any(files.read(name) == files.read(other) for other in alike):
            twice.append(name)
    return twice
