"""`best` by window on four datasets of steady activity, beside two strong peers on the same folds and windows.

    python benchmarks/accuracy.py FOLDER_OF_DATASETS OUTPUT [NAME ...] [--only 30 280 minirocket trees]

Each result is kept in OUTPUT, so the command can be stopped and run again. So is curve.png, of score against seconds.
The folder holds hapt.zip, hasc.zip and dsa-first-40s.zip. The peers train on every subject that is not tested, as the
retrained folds do, and use all cores. Their seconds leave out starting and reading the data.
"""

import argparse
import json
import os
import shutil
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import whole

DATASETS = {
    "watch": [],
    "hapt": ["data.name=hapt", "data.path={}/hapt.zip"],
    "hasc": ["data.name=hasc", "data.path={}/hasc.zip", "data.task=segmented"],
    "dsa": ["data.name=dsa", "data.path={}/dsa-first-40s.zip"],
}
CONTENDERS = ("30", "280", "minirocket", "trees")  # a number is the budget of a sweep


def swept(overrides: list[str], output: Path) -> dict[str, Any]:
    shutil.rmtree(output, ignore_errors=True)  # a resumed run would be timed short
    seconds = whole.run(["sweep", "best", *overrides, f"output={output}"]).seconds
    summary = json.loads((output / "summary.json").read_text())
    calibration = summary["calibration"]["error"]
    return {"accuracy": summary["test"]["accuracy"]["mean"], "seconds": seconds, "calibration": calibration}


def peer(name: str, overrides: list[str]) -> dict[str, Any]:
    import harjax
    from harjax.data.channels import channel
    from harjax.transforms.rich_features import rich_features

    data = harjax.build("best", *overrides, "model.name=lstm", "input.scaling=none").data
    began, channels, scores = time.perf_counter(), list(map(channel, data.channels)), []
    if name == "trees":
        from sklearn.ensemble import ExtraTreesClassifier

        x = np.concatenate(
            [rich_features(some, channels) for some in np.array_split(data.windows, len(data.windows) // 64)]
        )
        model: Any = ExtraTreesClassifier(300, n_jobs=-1, random_state=0)
    else:
        from aeon.classification.convolution_based import MiniRocketClassifier

        x, model = data.windows.swapaxes(1, 2), MiniRocketClassifier(n_jobs=-1, random_state=0)
    for test in data.folds.test:
        train = np.flatnonzero(~test)
        if name == "minirocket" and len(train) > 6000:  # its ridge classifier is cubic in the windows
            train = np.random.default_rng(0).choice(train, 6000, replace=False)
        scores.append(model.fit(x[train], data.labels[train]).score(x[test], data.labels[test]))
    return {"accuracy": float(np.mean(scores)), "seconds": time.perf_counter() - began}


def results(name: str, output: Path) -> dict[str, dict[str, Any]]:
    stored = {each: output / f"{name}-{each}.json" for each in CONTENDERS}
    return {each: json.loads(path.read_text()) for each, path in stored.items() if path.exists()}


def draw_curve(names: list[str], output: Path) -> None:
    from harjax.analysis.canvas import BLUE, GREEN, ORANGE, canvas, style

    series = {
        "harjax sweep best": ([each for each in CONTENDERS if each.isdecimal()], "o-", BLUE),
        "MiniRocket": (["minirocket"], "s", ORANGE),
        "Extra trees": (["trees"], "^", GREEN),
    }
    with style():
        figure, (panels,) = canvas(2.8, 1, len(names), sharex=True, sharey=True, squeeze=False)
        for name, panel in zip(names, panels):
            found = results(name, output)
            for label, (contenders, shape, colour) in series.items():
                points = [found[each] for each in contenders if each in found]
                seconds = [point["seconds"] for point in points]
                panel.plot(seconds, [100 * point["accuracy"] for point in points], shape, color=colour, label=label)
            panel.set(title=name, xlabel="Seconds")
            panel.grid(axis="y", alpha=0.3)
        panels[0].set(ylabel="Test accuracy, %", xlim=(0, None))
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(series))
        figure.savefig(output / "curve.png", dpi=110)


def row(name: str, output: Path) -> str:
    found = results(name, output)
    cells = [
        f"{100 * found[k]['accuracy']:.1f} in {found[k]['seconds']:.0f} s" if k in found else "" for k in CONTENDERS
    ]
    errors = " / ".join(f"{100 * result['calibration']:.1f}" for result in found.values() if "calibration" in result)
    return f"| `{name}` | {' | '.join(cells)} | {errors} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("datasets", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("names", nargs="*", default=list(DATASETS))
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=CONTENDERS)
    options = parser.parse_args()
    if {os.environ.pop(variable, None) for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")} != {None}:
        os.execv(sys.executable, [sys.executable, *sys.argv])  # NumPy has read them already
    options.output.mkdir(parents=True, exist_ok=True)
    print("| Data | Budget of 30 s | Of 280 s | MiniRocket | Extra trees | Calibration error |")
    print("|---" * 6 + "|")
    for name in options.names:
        overrides = ["unit=window", *(item.format(options.datasets) for item in DATASETS[name])]
        for contender in options.only:
            stored = options.output / f"{name}-{contender}.json"
            if stored.exists():
                continue
            if contender.isdecimal():
                result = swept([*overrides, f"sweep.budget={contender}"], stored.with_suffix(""))
            else:
                result = peer(contender, overrides)
            stored.write_text(json.dumps(result))
        print(row(name, options.output), flush=True)
    draw_curve(options.names, options.output)
