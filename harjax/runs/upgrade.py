"""Runs, models and exports of earlier formats, as today's. This is the one place that knows them.

Each public function takes what was read from a file of any format, and none changes a file.
"""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from harjax.config.sections import UnitName
from harjax.data.channels import Channel, triads
from harjax.errors import HarjaxError
from harjax.labelling.decision import Decision, Member
from harjax.labelling.events import COUNTS
from harjax.metrics import COUNT, TRUE
from harjax.runs.files import FORMAT, Damaged, read_arrays, read_json
from harjax.runs.records import Lanes, Outcome, Result, RunInfo, TrialRecord, by_fold
from harjax.runs.selection import ranked, ranked_on
from harjax.shell import command_line

_FIRST_WITH_A_RESULT = 3  # from this format on, each fold has its own trials, and a run stores its result


def info_of(stored: dict[str, Any]) -> RunInfo:
    """Read a `run.json`."""
    if stored["format"] >= _FIRST_WITH_A_RESULT:
        return RunInfo(**stored)
    settings = stored["settings"]
    known = {"seeds": settings.get("train.seeds", 1)} | stored
    per_sample = settings["model.name"] == "drnn" or settings.get("model.labels_samples")
    unit: UnitName = "sample" if known.pop("by_sample", False) or per_sample else "window"
    return RunInfo(unit=unit, count_predicted=stored["format"] == 1, has_predictions=False, **known)


def refuse_to_extend(info: RunInfo, run: Path) -> None:
    """Raise if a sweep is of an earlier format, and say how to start anew."""
    if info.format < FORMAT:
        command = command_line("harjax", "sweep", run / "config.yaml", f"output={run}-new")
        raise HarjaxError(
            f"{run} is a sweep of an earlier harjax, which split and scored data otherwise. It still "
            f"opens, reports and predicts, but it cannot go on. To run it again in a new folder: {command}"
        )


def record_of(stored: dict[str, Any], info: RunInfo) -> TrialRecord:
    """Read a trial. In formats 1 and 2 it ran on every fold, and its lanes hold their test scores."""
    if info.format >= _FIRST_WITH_A_RESULT:
        return replace(TrialRecord(**stored), outcomes=[Outcome(**outcome) for outcome in stored["outcomes"]])
    folds = list(range(len(info.folds)))
    values = [stored["value"]] * len(folds)
    if stored["lanes"]:
        values = by_fold(stored["lanes"], "validation" if info.validated else "train", info.scoring.metric).tolist()
    known = {field.name: stored[field.name] for field in fields(TrialRecord) if field.name in stored}
    outcomes = [Outcome(fold, stored["state"], values[fold]) for fold in folds]
    return TrialRecord(folds=folds, outcomes=outcomes, **known)


def _final_test(trials: Path, name: str, numbers: list[int]) -> dict[str, Any] | None:
    """Give the retrained folds, or their ensembles, if they are of these trials."""
    stored = read_json(trials / f"{name}.json") if (trials / f"{name}.json").exists() else None
    return stored if stored and stored["params"]["trials"] == numbers else None


def _nested_arrays(trials: Path, chosen: list[TrialRecord], seeds: int) -> dict[str, np.ndarray]:
    sources = [record.number if record.same_as is None else record.same_as for record in chosen]
    arrays = [read_arrays(trials / f"{number:04}.npz") for number in sources]
    counts = [stored["counts"][stored["counts"][:, 0] // seeds == fold] for fold, stored in enumerate(arrays)]
    return arrays[0] | {"counts": np.concatenate(counts)}


def assembled_result(
    path: Path, info: RunInfo, records: list[TrialRecord]
) -> tuple[Result | None, dict[str, np.ndarray]]:
    """Give the result of a run that has no `result.json`. Formats 1 and 2 have it in their trials and final tests."""
    if info.format >= _FIRST_WITH_A_RESULT or not ranked(records):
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


def result_arrays(arrays: dict[str, np.ndarray], info: RunInfo) -> dict[str, np.ndarray]:
    """Read a `result.npz`. In format 3, no data was weighted, and every event that was found had an onset."""
    if info.format > 3 or "events" not in arrays:
        return arrays
    events = np.column_stack([arrays["events"], arrays["events"][:, COUNTS.index("found")]])
    return arrays | {"events": events, "alarm_weights": np.ones(2)}


def forest_of(stored: dict[str, Any], info: RunInfo, records: list[TrialRecord]) -> dict[str, Any] | None:
    """Read a `forest.json`. In format 1 it holds only for the trial whose windows it used."""
    if info.format >= _FIRST_WITH_A_RESULT:
        return stored
    if stored["trial"] not in (None, *(record.number for record in ranked(records)[:1])):
        return None
    return {"lanes": [{"fold": k, "seed": 0, "test": scores} for k, scores in enumerate(stored["folds"])]} | stored


def _model_of_format_1(described: dict[str, Any]) -> dict[str, Any]:
    """Upgrade a model of format 1. It knows only the mean of its data, which gravity exceeds."""
    spread = np.square(described["fitted"]["spread"])
    squares = np.square(described["fitted"]["rms"])
    sensors = map(list, triads([Channel(**channel) for channel in described["channels"]]))
    steadiness = [math.sqrt(max(1 - spread[axes].sum() / (squares[axes].sum() + 1e-30), 0)) for axes in sensors]
    config = {"data.signs": "as_written", "data.blank_rows": "ignore"} | described["config"]
    return described | {"steadiness": steadiness, "config": config}


def _alarm_classes(gains: list[float]) -> list[int]:
    """Tell a model's alarm classes from its decoder. Their threshold made their gains exactly e to a multiple of 0.5.

    Any other decoder's gains are rounded to four decimals.
    """
    doubled = 2 * np.log(np.maximum(gains, 1e-30))
    return np.flatnonzero((np.abs(doubled - doubled.round()) < 1e-9) & (doubled.round() != 0)).tolist()


def _subjects_of(run: Path) -> list[str]:
    """Give the people whom a run's model was trained on, if the run is there. Models before format 3 name none."""
    with contextlib.suppress(Damaged, KeyError, TypeError):
        return read_json(run / "run.json")["subjects"]
    return []


def model_of(described: dict[str, Any], run: Path) -> dict[str, Any]:
    """Read a `model.json`. `run` is the folder around its own."""
    version = described.get("format", 1)
    if version > 3:
        return described
    if version == 1:
        described = _model_of_format_1(described)

    of_member = {"code": None, "weight": 1.0, "epoch_share": 1.0}
    described = of_member | {"decoder": {}, "novelty": None, "other_members": []} | described
    return described | {
        "subjects": described.get("subjects") or _subjects_of(run),
        "other_members": [of_member | member for member in described["other_members"]],
        "novelty": described["novelty"] and described["novelty"] | {"rate": described["rate"]},
        **dict.fromkeys(("everyday", "scale", "counted_from")),
        "alarm_classes": _alarm_classes(described["decoder"].get("gains", [])),
    }


def example_arrays(arrays: dict[str, np.ndarray], run: Path) -> dict[str, np.ndarray]:
    """Read an `excerpts.npz`. Format 3 lacks the amount of each class, which the test of its run has if it is there."""
    if "examples" not in arrays or "class_amounts" in arrays:
        return arrays
    labels = arrays["example_labels"]
    amounts = np.bincount(labels[labels >= 0]).astype(float)
    with contextlib.suppress(Damaged):
        counts = read_arrays(run / "result.npz")["counts"]
        amounts = np.bincount(counts[:, TRUE], counts[:, COUNT])
    return arrays | {"class_amounts": amounts, "examples_from_sweep": np.array(len(arrays["example_bounds"]) - 1)}


def exported_digests(described: dict[str, Any], on_disk: Iterable[str]) -> list[str]:
    """Give the SHA-256 of the files that an export's JSON owns. An early one lists none, and owns what is beside it."""
    listed = described.get("sha256", on_disk)
    return list(listed.values() if isinstance(listed, dict) else listed)
