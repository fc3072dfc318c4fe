"""The nested test of a count or a number: as the run folder stores it, as a table, and in the summary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from harjax.data.dataset import Dataset
from harjax.labelling.amounts import Pairs, agreement, number_scores
from harjax.runs.predictions import Arrays, recordings_of
from harjax.runs.records import RunInfo

_MOST_SHOWN = 3000  # pairs, that the result keeps for its plots


def stored_pairs(data: Dataset, lanes: Mapping[Any, tuple[Pairs, float]]) -> Arrays:
    """Give the arrays that store the pairs of each fold and seed, which come with the spread of their intervals."""
    pieces = []
    for (fold, seed), (pairs, spread) in lanes.items():
        recording = data.recording_at(pairs.samples)
        columns = {"fold": fold, "seed": seed, "recording": recording, "offset": pairs.samples - data.bounds[recording]}
        columns |= {"true": pairs.true, "value": pairs.found, "weight": pairs.weights}
        if data.scale:
            columns["low"], columns["high"] = data.scale.interval(pairs.found, spread)
        pieces.append(pd.DataFrame(columns))
    return {name: column.to_numpy() for name, column in pd.concat(pieces).items()} | recordings_of(data)


def result_arrays(stored: Arrays) -> Arrays:
    """Give what the summary and the plots need of `stored_pairs`."""
    pairs = Pairs(stored["offset"], stored["true"], stored["value"], stored["weight"])
    figures = number_scores(pairs) | agreement(pairs)
    if "low" in stored:
        is_covered = (stored["low"] <= pairs.true) & (pairs.true <= stored["high"])
        figures["covered"] = np.average(is_covered, weights=pairs.weights)
    shown = slice(None, None, len(pairs.true) // _MOST_SHOWN + 1)
    arrays = {f"pooled_{name}": np.array(figure) for name, figure in figures.items()}
    return arrays | {"pairs": np.column_stack([pairs.true, pairs.found])[shown]}


def pooled(arrays: Arrays) -> dict[str, float] | None:
    """Give the scores of all test people together, from `result_arrays`."""
    return {name.removeprefix("pooled_"): float(arrays[name]) for name in arrays if name.startswith("pooled_")} or None


def pairs_table(info: RunInfo, stored: Arrays) -> pd.DataFrame:
    """Give a row for each sample, window or take of a number, or for each span of a count."""
    recording = stored["recording"]
    columns = {
        "fold": stored["fold"],
        "subject": np.array(info.subjects, object)[stored["recording_subjects"][recording]],
        "recording": stored["recording_names"].astype(object)[recording],
        "time": stored["recording_origins"][recording] + stored["offset"] / info.rate,
    }
    columns |= {name: stored[name] for name in ("true", "value", "low", "high") if name in stored}
    if info.seeds > 1:
        columns["seed"] = stored["seed"]
    if (stored["weight"] != 1).any():
        columns["weight"] = stored["weight"]
    return pd.DataFrame(columns)
