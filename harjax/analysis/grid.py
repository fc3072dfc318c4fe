"""Models by datasets: the table of a paper, with intervals, mean ranks and paired tests."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd
import yaml

from harjax.analysis import comparison, pairing, statistics
from harjax.analysis.formats import Measure, p_value
from harjax.errors import HarjaxError
from harjax.runs.stored import StoredRun


def _dataset(run: StoredRun) -> tuple[str, str]:
    return run.info.data_hash, run.info.unit


def is_grid(runs: Sequence[StoredRun]) -> bool:
    """Say whether the runs are of several datasets, with more than one run on some."""
    datasets = Counter(run.info.data_hash for run in runs)
    return len(datasets) > 1 and max(datasets.values()) > 1


def _file_of(run: StoredRun) -> str:
    try:
        path = yaml.safe_load((run.folder.path / "config.yaml").read_bytes())["data"]["path"]
        return PurePath(path).name.partition(".")[0]
    except (OSError, KeyError, TypeError, yaml.YAMLError):
        return "data"


def _dataset_names(runs: Sequence[StoredRun]) -> list[str]:
    """Public datasets go by their names, and users' own by their files."""
    names: dict[tuple[str, str], str] = {}
    for run in runs:
        settings = run.info.settings
        own = settings["data.name"] in ("csv", "phyphox", "sensor_logger")
        name = " ".join(filter(None, [_file_of(run) if own else settings["data.name"], settings.get("data.task")]))
        if len({each.info.unit for each in runs}) > 1:
            name += f", by {run.info.unit}"
        taken = sum(each.partition(" (")[0] == name for each in names.values())
        names.setdefault(_dataset(run), f"{name} ({taken + 1})" if taken else name)
    return [names[_dataset(run)] for run in runs]


def _model_names(runs: Sequence[StoredRun], datasets: list[str]) -> list[str]:
    """Runs go by their models. If those do not tell a dataset's runs apart, the keys in which they differ are added."""
    models = [" + ".join(run.info.spaces) for run in runs]
    rivals = [[run for run, *key in zip(runs, models, datasets) if key == list(own)] for own in zip(models, datasets)]
    differing = {
        (model, key)
        for model, group in zip(models, rivals)
        for key, value in group[0].info.settings.items()
        if any(run.info.settings.get(key) != value for run in group)
    }
    names = [
        " ".join([model, *(f"{key}={run.info.settings.get(key)}" for own, key in sorted(differing) if own == model)])
        for model, run in zip(models, runs)
    ]
    for candidate in ([run.name for run in runs] if len(differing) > 3 else names, [run.name for run in runs]):
        if len(set(zip(candidate, datasets))) == len(runs):
            return candidate
    raise HarjaxError("Two of these runs have the same data, settings and name. Leave one out, or rename its folder.")


def _column(runs: list[StoredRun], metric: str) -> list[tuple[float, str]]:
    """Each run's score on one dataset, and that in words with its interval and its test against the best."""
    scores = [pairing.of_headline(run, replace(run.info.scoring, metric=metric)) for run in runs]
    means = [float(own.lanes.groupby(level=0).mean().mean()) for own in scores]
    best = int(np.argmax(runs[0].info.scoring.sign * np.array(means)))
    p_values = [
        np.nan
        if number == best or comparison.mismatch(runs[best], run)
        else pairing.difference(run.info, scores[number], scores[best]).p
        for number, run in enumerate(runs)
    ]
    cells = []
    for run, own, mean, p in zip(runs, scores, means, statistics.holm(p_values)):
        estimate = pairing.level(run.info, own)[0]
        words = Measure(metric).shown(mean)
        if estimate.error > 0:
            words += " ({}–{})".format(*map(Measure(metric).shown, statistics.interval_of(metric, mean, estimate)))
        mark = "?" if comparison.mismatch(runs[best], run) else "*" if p < statistics.ALPHA else ""
        cells.append((mean, f"{words} {mark}".strip()))
    return cells


def _over_datasets(gaps: pd.Series) -> float:
    from scipy.stats import wilcoxon

    gaps = gaps.dropna()
    return float(wilcoxon(gaps).pvalue) if len(gaps) > 1 and gaps.any() else np.nan


def grid_table(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """Give a row for each model and a column for each dataset, the best mean rank first."""
    comparison.require_tests(runs)
    datasets = _dataset_names(runs)
    index = pd.DataFrame({"dataset": datasets, "model": _model_names(runs, datasets)})
    metric = comparison.shared_metric(runs)
    cells = {
        name: dict(zip(own.model, _column([runs[number] for number in own.index], metric)))
        for name, own in index.groupby("dataset", sort=False)
    }
    means, words = (
        pd.DataFrame({name: {model: cell[part] for model, cell in own.items()} for name, own in cells.items()})
        for part in (0, 1)
    )
    ranks = means.dropna(axis=1).rank(ascending=runs[0].info.scoring.sign < 0).mean(axis=1).sort_values(kind="stable")
    p_values = statistics.holm([_over_datasets(means.loc[name] - means.loc[ranks.index[0]]) for name in ranks.index])
    table = words.loc[ranks.index].fillna("")
    table.insert(0, "model", ranks.index, allow_duplicates=True)
    extra = pd.DataFrame({"mean rank": ranks.round(2), "p": list(map(p_value, p_values))}, ranks.index)
    return pd.concat([table, extra], axis=1).reset_index(drop=True)


def legend(runs: Sequence[StoredRun]) -> str:
    """Give the caption of `grid_table`."""
    measure = Measure(comparison.shared_metric(runs))
    scores = f"{measure.metric} in percent" if measure.sign else measure.metric
    return (
        f"Nested test {scores}, with 95% intervals. A star marks a score that is "
        "worse than the best on its dataset by a paired t-test, and a question mark one on other folds or windows. "
        "Mean ranks are over the datasets that all models ran on. The p-value is of Wilcoxon's signed-rank test "
        "against the first row, which needs six datasets to show anything. Both tests have Holm's correction."
    )
