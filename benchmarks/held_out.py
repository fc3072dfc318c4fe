"""What the benchmarks on real tables share: they sweep on two thirds of the people, and score the rest.

A table is NAME.csv.gz, with the columns subject, recording, label and time, and then the channels.
"""

import argparse
import json
import logging
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import whole
from sklearn.metrics import f1_score

from harjax import load_model
from harjax.labelling.events import event_counts, event_scores
from harjax.units.sample import SampleLayout

NAMES = ["subject", "recording", "label"]


def command_line(description: str | None, rows: Iterable[str]) -> argparse.ArgumentParser:
    """Give a parser of the data's folder, the output folder and the rows to run. It also silences harjax's log."""

    def created(name: str) -> Path:
        Path(name).mkdir(parents=True, exist_ok=True)
        return Path(name)

    logging.getLogger("harjax").addHandler(logging.NullHandler())
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path)
    parser.add_argument("output", type=created)
    parser.add_argument("rows", nargs="*", default=list(rows))
    return parser


def kept(path: Path, measure: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Give the result in a JSON file, and measure it first if the file is not there."""
    if not path.exists():
        path.write_text(json.dumps(measure()))
    return json.loads(path.read_text())


def divided(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the rows to train on, and those of a published test part or of every third person from the second on."""
    frame = pd.read_csv(path, dtype=dict.fromkeys(NAMES, str), keep_default_na=False)
    people = sorted(set(frame.subject))
    held = frame.subject.isin(["test"] if people == ["test", "train"] else people[1::3])
    return frame[~held], frame[held]


def recordings_of(frame: pd.DataFrame) -> list[pd.DataFrame]:
    """Give the rows of each recording, in the order of the table."""
    return [rows for _, rows in frame.groupby("recording", sort=False)]


def sweep(run: Path, *keys: str) -> dict[str, Any]:
    """Run `best` from the start, and give its summary with the seconds of the whole command."""
    shutil.rmtree(run, ignore_errors=True)  # a resumed run would be timed short
    seconds = whole.run(["sweep", "best", f"output={run}", "wandb.mode=disabled", *keys]).seconds
    return json.loads((run / "summary.json").read_text()) | {"seconds": seconds}


def sweep_table(table: pd.DataFrame, run: Path, *keys: str) -> dict[str, Any]:
    """Do the same on a table, which is written beside the run."""
    path = run.with_name("train.csv")
    table.to_csv(path, index=False)
    return sweep(run, "data.name=csv", f"data.path={path}", *keys)


def macro_f1(true: np.ndarray, labels: np.ndarray) -> float:
    """Give scikit-learn's macro F1 over the classes that are true somewhere."""
    return f1_score(true, labels, labels=np.unique(true), average="macro")


def scores_of(run: Path, test: pd.DataFrame) -> dict[str, float]:
    """Give the share of takes that are named rightly, or else macro F1 by sample and segmental F1."""
    model = load_model(run)
    recordings = recordings_of(test)
    found = []
    for rows in recordings:
        segments = model.predict(rows.drop(columns=NAMES), segments=True)
        found.append(segments.label.to_numpy(str)[np.searchsorted(segments.end[:-1], rows.time)])
    if model.unit == "take":
        right = [pd.Series(labels).mode()[0] == rows.label.iloc[0] for labels, rows in zip(found, recordings)]
        return {"score": np.mean(right)}

    true = np.concatenate([rows.label.to_numpy(str) for rows in recordings])
    labels = np.concatenate(found)
    names = np.unique(true)
    numbers = np.where(np.isin(labels, names), np.searchsorted(names, labels), len(names))
    stops = np.cumsum([len(rows) for rows in recordings])
    spans = np.column_stack([[0, *stops[:-1]], stops])
    truth = SampleLayout(0, 1).part(np.searchsorted(names, true), spans, None).truth
    null = list(names).index("Null") if "Null" in names else None
    counts = event_counts(truth, numbers, len(names), null, model.rate)
    return {"score": macro_f1(true, labels), "segment_f1": event_scores(counts)["segment_f1"]}
