"""Models by datasets: the table of a paper, with intervals, mean ranks and paired tests."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from harjax.analysis import comparison, naming, pairing, sentences, statistics
from harjax.analysis.formats import Measure, p_value
from harjax.errors import HarjaxError
from harjax.runs.stored import StoredRun

_MOST_KEYS_IN_NAMES = 3  # runs that differ in more are named by their folders


def is_grid(runs: Sequence[StoredRun]) -> bool:
    """Say whether several models ran on several datasets, and not just one study's data was read in several ways."""
    shared = [count for count in Counter(run.info.data_hash for run in runs).values() if count > 1]
    if len(shared) != 1:
        return len(shared) > 1
    has_other_tests = any(comparison.mismatch(runs[0], run) for run in runs)
    return has_other_tests and shared[0] < len(runs) and len(set(map(naming.data_path, runs))) > 1


def _model_names(runs: Sequence[StoredRun], datasets: list[str]) -> list[str]:
    """Name each run by its models. If those do not tell a dataset's runs apart, add the keys in which they differ."""
    models = [" + ".join(run.info.spaces) for run in runs]
    differing = set()  # of a model and a key
    for (run, place), (rival, rivals_place) in itertools.product(zip(runs, zip(models, datasets)), repeat=2):
        if place == rivals_place:
            differing |= {
                (place[0], key) for key, value in run.info.settings.items() if rival.info.settings.get(key) != value
            }

    names = []
    for model, run in zip(models, runs):
        keys = [f"{key}={run.info.settings.get(key)}" for owner, key in sorted(differing) if owner == model]
        names.append(" ".join([model, *keys]))
    if len(differing) > _MOST_KEYS_IN_NAMES:
        names = [run.name for run in runs]
    for candidate in (names, naming.run_names(runs)):
        if len(set(zip(candidate, datasets))) == len(runs):
            return candidate
    raise HarjaxError("Two of these runs have the same data, settings and name. Leave one out, or rename its folder.")


def _column(runs: list[StoredRun], metric: str) -> list[tuple[float, str]]:
    """Give each run's score on one dataset, and that in words with its interval and its test against the best."""
    scores = [pairing.of_headline(run, replace(run.info.scoring, metric=metric)) for run in runs]
    means = [float(split.lanes.groupby(level=0).mean().mean()) for split in scores]
    best = comparison.best_of(runs, means)
    p_values = [np.nan] * len(runs)
    for number, run in enumerate(runs):
        if number != best and not comparison.mismatch(runs[best], run):
            p_values[number] = pairing.between_runs(run, scores[number], runs[best], scores[best]).p

    cells = []
    for run, split, mean, p in zip(runs, scores, means, statistics.holm(p_values)):
        estimate = pairing.level(run.info, split)[0]
        words = Measure(metric).shown(mean, split.lanes.groupby(level=1).mean().std())
        if estimate.error > 0:
            words += " ({}–{})".format(*map(Measure(metric).shown, statistics.interval_of(metric, mean, estimate)))
        mark = "*" if p < statistics.ALPHA else ""
        if comparison.mismatch(runs[best], run):
            mark = "?"
        cells.append((mean, f"{words} {mark}".strip()))
    return cells


def _over_datasets(gaps: pd.Series) -> float:
    from scipy.stats import wilcoxon

    gaps = gaps.dropna()
    return float(wilcoxon(gaps).pvalue) if len(gaps) > 1 and gaps.any() else np.nan


def _about_models(runs: Sequence[StoredRun], models: pd.Series) -> pd.DataFrame:
    """Give each model's range of parameters over the datasets, and its inputs if the models differ in those."""
    sizes = pd.Series([(run.summary["ensemble"] or run.summary)["parameters"] for run in runs]).groupby(models)
    ranges = sizes.agg(lambda counts: "–".join(dict.fromkeys(f"{count:,}" for count in (counts.min(), counts.max()))))
    inputs = pd.Series(map(naming.extra_inputs, runs)).groupby(models).agg(lambda used: "; ".join(dict.fromkeys(used)))
    return pd.DataFrame({"parameters": ranges} | ({"inputs": inputs} if inputs.nunique() > 1 else {}))


def _baseline_row(runs: Sequence[StoredRun], datasets: Sequence[str], metric: str) -> dict[str, str]:
    """Give the baseline at its best on each dataset."""
    found: dict[str, list[float]] = {}
    for run, dataset in zip(runs, datasets):
        _, scores = sentences.baseline_of(run)
        if scores:
            found.setdefault(dataset, []).append(scores[metric]["mean"])
    best = max if runs[0].info.scoring.sign > 0 else min
    row = {dataset: Measure(metric).shown(best(means)) for dataset, means in found.items()}
    return {"model": f"baseline: {sentences.baseline_of(runs[0])[0]}"} | row


def grid_table(runs: Sequence[StoredRun]) -> pd.DataFrame:
    """Give a row for each model and a column for each dataset, the best mean rank first."""
    comparison.require_tests(runs)
    datasets = naming.dataset_names(runs)
    index = pd.DataFrame({"dataset": datasets, "model": _model_names(runs, datasets)})
    metric = comparison.shared_metric(runs)
    columns = {}
    for name, rows in index.groupby("dataset", sort=False):
        cells = _column([runs[number] for number in rows.index], metric)
        columns[name] = pd.DataFrame(cells, list(rows.model), ["score", "words"])
    means = pd.DataFrame({name: column.score for name, column in columns.items()}, index.model.unique())
    words = pd.DataFrame({name: column.words for name, column in columns.items()}, index.model.unique())

    ranks = means.dropna(axis=1).rank(ascending=runs[0].info.scoring.sign < 0).mean(axis=1).sort_values(kind="stable")
    p_values = statistics.holm([_over_datasets(means.loc[name] - means.loc[ranks.index[0]]) for name in ranks.index])
    table = words.loc[ranks.index].fillna("")
    table.insert(0, "model", ranks.index, allow_duplicates=True)
    extra = pd.DataFrame({"mean rank": ranks.round(2), "p": list(map(p_value, p_values))}, ranks.index)
    table = pd.concat([table, _about_models(runs, index.model).loc[ranks.index], extra], axis=1).reset_index(drop=True)
    baseline = _baseline_row(runs, datasets, metric)
    if len(baseline) > 1:
        table.loc[len(table)] = [baseline.get(name, np.nan) for name in table.columns]
    return table


def legend(runs: Sequence[StoredRun]) -> str:
    """Give the caption of `grid_table`."""
    measure = Measure(comparison.shared_metric(runs))
    scores = f"{measure.metric} in percent" if measure.sign else measure.metric
    return (
        f"Nested test {scores}, with 95% intervals over test people. ± is the standard deviation over seeds, where "
        "there are several. A star marks a score that is worse than the best on its dataset by a paired t-test, and a "
        "question mark one on other test people or labels. Mean ranks are over the datasets that all models ran on. "
        "The p-value is of Wilcoxon's signed-rank test against the first row, which needs six datasets to show "
        "anything. Both tests have Holm's correction."
    )
