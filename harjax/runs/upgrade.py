"""Runs and models of formats 1 and 2, as today's. This is the one place that knows them, and it changes no file."""

import math
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from harjax.data.channels import Channel, triads
from harjax.labelling.decision import Decision, Member
from harjax.runs.files import read_arrays, read_json
from harjax.runs.records import Lanes, Outcome, Result, RunInfo, TrialRecord, by_fold
from harjax.runs.selection import ranked, ranked_on


def info_of(stored: dict[str, Any]) -> RunInfo:
    """Read an old `run.json`."""
    own = {"format": 1, "seeds": stored["settings"].get("train.seeds", 1)} | stored
    per_sample = own["settings"]["model.name"] == "drnn" or own["settings"].get("model.labels_samples")
    return RunInfo(unit="sample" if own.pop("by_sample", False) or per_sample else "window", **own)


def record_of(stored: dict[str, Any], info: RunInfo) -> TrialRecord:
    """Read an old trial. It ran on every fold, and its lanes hold their test scores."""
    folds = list(range(len(info.folds)))
    values = [stored["value"]] * len(folds)
    if stored["lanes"]:
        values = by_fold(stored["lanes"], "validation" if info.validated else "train", info.scoring.metric).tolist()
    known = {field.name: stored[field.name] for field in fields(TrialRecord) if field.name in stored}
    outcomes = [Outcome(fold, stored["state"], values[fold]) for fold in folds]
    return TrialRecord(folds=folds, outcomes=outcomes, **known)


def _final_test(trials: Path, name: str, numbers: list[int]) -> dict[str, Any] | None:
    """The retrained folds, or their ensembles, if they are of these trials."""
    stored = read_json(trials / f"{name}.json") if (trials / f"{name}.json").exists() else None
    return stored if stored and stored["params"]["trials"] == numbers else None


def _nested_arrays(trials: Path, chosen: list[TrialRecord], seeds: int) -> dict[str, np.ndarray]:
    sources = [record.number if record.same_as is None else record.same_as for record in chosen]
    arrays = [read_arrays(trials / f"{number:04}.npz") for number in sources]
    counts = [own["counts"][own["counts"][:, 0] // seeds == fold] for fold, own in enumerate(arrays)]
    return arrays[0] | {"counts": np.concatenate(counts)}


def result_of(path: Path, info: RunInfo, records: list[TrialRecord]) -> tuple[Result | None, dict[str, np.ndarray]]:
    """Put an old run's result and its arrays together, from its trials and its final tests."""
    if not ranked(records):
        return None, {}
    trials = path / "trials"
    chosen = [ranked_on(records, fold)[0] for fold in range(len(info.folds))]
    retrained = _final_test(trials, "retrained", [record.number for record in chosen])
    ensemble = _final_test(trials, "ensemble", sorted(record.number for record in ranked(records)))

    single: Lanes = [lane for fold, record in enumerate(chosen) for lane in record.lanes if lane["fold"] == fold]
    if retrained:
        single = retrained["lanes"]
    result = Result(
        trials=[record.number for record in records],
        rules={},
        folds=[Decision((Member(record.number, 1.0),)) for record in chosen],
        model=Decision((Member(ranked(records)[0].number, 1.0),)),
        lanes=single,
        single=single,
        retrained=retrained is not None,
        finished=(path / "summary.json").exists() and read_json(path / "summary.json")["finished"],
    )
    if ensemble:
        listed = [ensemble["params"]["model"], *ensemble["params"]["folds"]]
        model, *folds = (Decision(tuple(Member(*member) for member in members)) for members in listed)
        return replace(result, folds=folds, model=model, lanes=ensemble["lanes"]), read_arrays(trials / "ensemble.npz")
    if retrained:
        return result, read_arrays(trials / "retrained.npz")
    return result, _nested_arrays(trials, chosen, info.seeds)


def forest_of(stored: dict[str, Any], records: list[TrialRecord]) -> dict[str, Any] | None:
    """Read an old `forest.json`. In format 1 it holds only for the trial whose windows it used."""
    if stored["trial"] not in (None, *(record.number for record in ranked(records)[:1])):
        return None
    return {"lanes": [{"fold": k, "seed": 0, "test": scores} for k, scores in enumerate(stored["folds"])]} | stored


def model_of(described: dict[str, Any]) -> dict[str, Any]:
    """Read the `model.json` of any format. One of format 1 knows only the mean of its data, which gravity exceeds."""
    if described.get("format", 1) > 1:
        return described
    spread = np.square(described["fitted"]["spread"])
    squares = np.square(described["fitted"]["rms"])
    sensors = map(list, triads([Channel(**channel) for channel in described["channels"]]))
    steadiness = [math.sqrt(max(1 - spread[own].sum() / (squares[own].sum() + 1e-30), 0)) for own in sensors]
    config = {"data.signs": "as_written", "data.blank_rows": "ignore"} | described["config"]
    return described | {"steadiness": steadiness, "config": config}
