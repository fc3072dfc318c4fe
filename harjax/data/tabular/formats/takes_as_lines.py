"""The `.ts` of aeon and sktime. A line holds one take: its channels one after another, and then its label."""

import re

import numpy as np
import pandas as pd

from harjax.data.tabular.formats.file import File, Tables
from harjax.data.tabular.table import frame_table
from harjax.errors import HarjaxError
from harjax.text import to_utf8


def _take(channels: list[str]) -> np.ndarray:
    """Give [time, channel], without the missing values with which a short take is padded."""
    values = pd.DataFrame([text.replace("?", "nan").split(",") for text in channels]).to_numpy(np.float64).T
    known = np.flatnonzero(~np.isnan(values).all(axis=1))
    return values[: known.max(initial=0) + 1]


def read(file: File) -> Tables | None:
    """Give the takes as numbered recordings, or None if the file is no such text. It states no rate."""
    if not re.match(rb"[\W\xff\xfe]*[#@%]", file.head):
        return None
    lines = to_utf8(file.content, file.origin, file.config.encoding).decode().splitlines()
    header = " ".join(" ".join(line.lower().split()) for line in lines if line.lstrip().startswith("@"))
    if "@timestamps true" in header:
        raise HarjaxError(f"{file.origin} has a time with each value. Save it without those, or as CSV.")
    answer = None
    if "@classlabel true" in header:
        answer = "label"
    elif "@targetlabel true" in header:
        answer = "target"

    takes: list[np.ndarray] = []
    answers = []
    classes = header.partition("@classlabel true")[2].partition("@")[0].split()
    for number, line in enumerate(lines, 1):
        if not line.strip() or line.lstrip().startswith(("#", "@", "%")):
            continue
        fields = line.strip().split(":")
        answers.append(fields.pop() if answer else "")
        try:
            takes.append(_take(fields))
        except ValueError as error:
            raise HarjaxError(f"{file.origin}, row {number}: it holds more than numbers ({error}).") from None
        if not fields or len(fields) != takes[0].shape[1] or (classes and answers[-1].strip().lower() not in classes):
            raise HarjaxError(f"{file.origin}, row {number}: its channels or its label are not as the header says.")
    if not takes:
        raise HarjaxError(f"{file.origin} is empty: no take follows its header.")

    lengths = list(map(len, takes))
    frame = pd.DataFrame(np.concatenate(takes), columns=file.names_for(takes[0].shape[1]))
    frame["recording"] = np.repeat(np.arange(len(takes)) + 1, lengths)
    if answer:
        frame[answer] = np.repeat(answers, lengths)
    return file.only(frame_table(frame, file.origin))
