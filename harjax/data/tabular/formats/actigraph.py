"""ActiGraph's `.gt3x`: a zip with a description, and samples in one of three layouts."""

import io
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.table import NoData, frame_table
from harjax.errors import HarjaxError

_HEADER = struct.Struct("<BBIH")  # of a record: a separator, its type, its second since 1970, and its size
_SEPARATOR = 0x1E
_TWELVE_BITS = 0  # this and the next are the types of record that hold a second of samples
_SIXTEEN_BITS = 26
_SECONDS_TO_1970 = 62_135_596_800  # from the year 1, since which the description counts ticks of 100 ns
_OLDER_DEVICES = ("NEO", "CLE")  # their serial numbers begin so, and they count 341 to a g where others count 256


def _twelve_bits(packed: bytes) -> np.ndarray:
    """Give [sample, (x, y, z)] from numbers of 12 bits in the order y, x, z."""
    triples = np.frombuffer(packed + bytes(-len(packed) % 3), np.uint8).reshape(-1, 3).astype(np.int16)
    first = triples[:, 0] << 4 | triples[:, 1] >> 4
    second = (triples[:, 1] & 0xF) << 8 | triples[:, 2]
    samples = len(packed) * 8 // 36
    counts = np.column_stack([first, second]).ravel()[: 3 * samples].reshape(-1, 3)
    return ((counts ^ 0x800) - 0x800)[:, [1, 0, 2]]


def _seconds_of(log: bytes, damaged: list[int]) -> Iterator[tuple[int, np.ndarray]]:
    """Give each second that has samples, with its counts. The places of damaged records are added to `damaged`."""
    position = log.find(_SEPARATOR)
    while 0 <= position <= len(log) - _HEADER.size:
        _, kind, second, size = _HEADER.unpack_from(log, position)
        record = log[position : position + _HEADER.size + size + 1]
        payload = record[_HEADER.size : -1]
        if len(payload) < size or np.bitwise_xor.reduce(np.frombuffer(record, np.uint8)) != 0xFF:
            damaged.append(position)
            position = log.find(_SEPARATOR, position + 1)
            continue
        if kind == _SIXTEEN_BITS and size >= 6:
            yield second, np.frombuffer(payload, "<i2", size // 6 * 3).reshape(-1, 3)
        elif kind == _TWELVE_BITS and size >= 5:  # a record of one byte only says that a cable was plugged in
            yield second, _twelve_bits(payload)
        position = log.find(_SEPARATOR, position + len(record))


def read(file: File) -> Tables:
    """Give the acceleration in g, on the logger's clock. The seconds of its idle sleep are missing."""
    damaged: list[int] = []
    try:
        archive = zipfile.ZipFile(io.BytesIO(file.checked_zip()))
        lines = archive.read("info.txt").decode("utf-8-sig", "replace").replace(",", ".").splitlines()
        about = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
        rate = int(about["Sample Rate"])
        usual_scale = 341 if about["Serial Number"].startswith(_OLDER_DEVICES) else 256
        scale = float(about.get("Acceleration Scale", usual_scale))
        if "log.bin" in archive.namelist():
            blocks = list(_seconds_of(archive.read("log.bin"), damaged))
        else:
            start = int(about["Start Date"]) // 10**7 - _SECONDS_TO_1970
            blocks = [(start, _twelve_bits(archive.read("activity.bin")))]
    except HarjaxError:
        raise
    except Exception as error:  # each decompressor has errors of its own
        raise HarjaxError(f"{file.origin} is damaged, or is no file of an ActiGraph ({error}).") from None
    if not blocks:
        raise NoData(f"{file.origin} gives no samples: its logger was asleep throughout, or stored only counts.")

    nanoseconds = np.concatenate([second * 10**9 + np.arange(len(counts)) * 10**9 // rate for second, counts in blocks])
    acceleration = np.concatenate([counts for _, counts in blocks]) / np.float32(scale)
    frame = pd.DataFrame(acceleration, columns=[f"acc_{axis} (g)" for axis in "xyz"], copy=False)
    frame.insert(0, "time", nanoseconds.view("datetime64[ns]"))
    remarks = (f"{file.origin} is damaged in part, which was skipped.",) if damaged else ()
    return file.only(replace(frame_table(frame, file.origin), sleeps=True, remarks=remarks))
