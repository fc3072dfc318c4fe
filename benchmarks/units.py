"""`best` by sample and by take, as a user meets it: sweep on two thirds of the people, and label the rest.

    python benchmarks/units.py FOLDER_OF_TABLES OUTPUT [ROW ...] [--seeds 3] [--peers]

The folder holds NAME.csv.gz, with the columns subject, recording, label and time, and then the channels. Every third
person from the second on is held out. Each result is kept in OUTPUT, so the command can be stopped and run again.
"""

import argparse
import json
import logging
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import whole
from sklearn.metrics import f1_score

from harjax import load_model
from harjax.labelling.events import event_counts, event_scores
from harjax.units.sample import SampleLayout
from harjax.units.take import stretched

NAMES = ["subject", "recording", "label"]
ROWS = {
    "tug": ("tug", []),
    "tug-0.5": ("tug", ["max_delay=0.5"]),
    "terrain": ("terrain", []),
    "wedafall-events": ("wedafall-events", []),
    "utdmhad": ("utdmhad", ["unit=take"]),
    "wedafall": ("wedafall", ["unit=take"]),
    "cows": ("cows", ["unit=take"]),
}


def divided(path: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    frame = pd.read_csv(path, dtype=dict.fromkeys(NAMES, str), keep_default_na=False)
    held = frame.subject.isin(sorted(set(frame.subject))[1::3])
    return frame[~held], frame[held]


def scores_of(run: Path, test: pd.DataFrame) -> list[float]:
    """Give the share of takes named rightly, or macro F1 by sample and segmental F1."""
    model = load_model(run)
    recordings = [rows for _, rows in test.groupby("recording", sort=False)]
    found = []
    for rows in recordings:
        segments = model.predict(rows.drop(columns=NAMES), segments=True)
        found.append(segments.label.to_numpy(str)[np.searchsorted(segments.end[:-1], rows.time)])
    if model.unit == "take":
        return [np.mean([pd.Series(labels).mode()[0] == rows.label.iloc[0] for labels, rows in zip(found, recordings)])]

    true = np.concatenate([rows.label.to_numpy(str) for rows in recordings])
    labels = np.concatenate(found)
    names = np.unique(true)
    numbers = np.where(np.isin(labels, names), np.searchsorted(names, labels), len(names))
    stops = np.cumsum([len(rows) for rows in recordings])
    spans = np.column_stack([[0, *stops[:-1]], stops])
    truth = SampleLayout(0, 1).part(np.searchsorted(names, true), spans, None).truth
    null = list(names).index("Null") if "Null" in names else None
    counts = event_counts(truth, numbers, len(names), null, model.rate)
    return [f1_score(true, labels, labels=names, average="macro"), event_scores(counts)["segment_f1"]]


def swept(train: pd.DataFrame, test: pd.DataFrame, keys: list[str], run: Path) -> dict:
    shutil.rmtree(run, ignore_errors=True)  # a resumed run would be timed short
    table = run.with_name("train.csv")
    train.to_csv(table, index=False)
    given = ["data.name=csv", f"data.path={table}", f"output={run}", "wandb.mode=disabled", "sweep.budget=120"]
    seconds = whole.run(["sweep", "best", *given, *keys]).seconds
    summary = json.loads((run / "summary.json").read_text())
    headline = summary["test"]["accuracy" if summary["unit"] == "take" else "macro_f1"]
    return {"scores": scores_of(run, test), "seconds": seconds, "headline": [headline["mean"], headline["std"]]}


def peer(name: str, train: pd.DataFrame, test: pd.DataFrame, seed: int) -> dict:
    """aeon's classifier, on each take resampled to 256 samples."""
    from aeon.classification.convolution_based import MiniRocketClassifier
    from aeon.classification.interval_based import QUANTClassifier

    def takes(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        groups = [rows for _, rows in frame.groupby("recording", sort=False)]
        signals = [stretched(rows.drop(columns=[*NAMES, "time"]).to_numpy(), 256).T for rows in groups]
        return np.nan_to_num(np.array(signals)), np.array([rows.label.iloc[0] for rows in groups])

    model = (MiniRocketClassifier if name == "minirocket" else QUANTClassifier)(random_state=seed)
    return {"scores": [model.fit(*takes(train)).score(*takes(test))]}


def cell(results: list[dict]) -> str:
    """Each score's mean over the seeds, with its range."""
    columns = 100 * np.array([result["scores"] for result in results]).T
    return " / ".join(f"{column.mean():.1f} ({column.min():.1f}–{column.max():.1f})" for column in columns)


def row(name: str, options: argparse.Namespace) -> str:
    table, keys = ROWS[name]
    train, test = divided(options.tables / f"{table}.csv.gz")
    found: dict[str, list[dict]] = {"harjax": [], "minirocket": [], "quant": []}
    for contender in found if options.peers and "unit=take" in keys else ["harjax"]:
        for seed in range(options.seeds):
            run = options.output / f"{name}-{contender}-{seed}"
            stored = run.with_name(f"{run.name}.json")
            if not stored.exists():
                is_harjax = contender == "harjax"
                result = (
                    swept(train, test, [*keys, f"seed={seed}"], run)
                    if is_harjax
                    else peer(contender, train, test, seed)
                )
                stored.write_text(json.dumps(result))
            found[contender].append(json.loads(stored.read_text()))

    mean, spread = 100 * np.mean([result["headline"] for result in found["harjax"]], axis=0)
    longest = max(result["seconds"] for result in found["harjax"])
    cells = [cell(found["harjax"]), f"{mean:.1f} ± {spread:.1f}", f"{longest:.0f} s"]
    return f"| `{table}` | {' '.join(keys)} | {' | '.join([*cells, cell(found['minirocket']), cell(found['quant'])])} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("rows", nargs="*", default=list(ROWS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--peers", action="store_true", help="also run aeon's MiniRocket and QUANT on the takes")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    logging.getLogger("harjax").addHandler(logging.NullHandler())
    print("| Data | Keys | Held-out people | The sweep's own headline | Longest | MiniRocket | QUANT |")
    print("|---" * 7 + "|")
    for name in options.rows:
        print(row(name, options), flush=True)
