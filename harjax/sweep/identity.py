"""What makes a run that run, and refusing to resume it as something else."""

import hashlib
import logging
import uuid
from collections import Counter, defaultdict
from dataclasses import asdict
from importlib import metadata
from typing import Any

import numpy as np

from harjax.config.merging import FAMILIES, SPACE, flatten
from harjax.config.schema import CHOOSING_KEYS, Config, resolved
from harjax.data import splits
from harjax.data.channels import names_of
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.errors import HarjaxError
from harjax.labelling.events import are_snippets
from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo
from harjax.shell import command_line
from harjax.units.base import Unit
from harjax.user_code import same_code

log = logging.getLogger("harjax")

# These keys may change when a run is resumed.
_FREE = (
    "output",
    "refit",
    "wandb.",
    "train.fold_mode",
    "train.memory_gb",
    "sweep.trials",
    "sweep.budget",
    "sweep.workers",
    "sweep.scheduler",
    "sweep.timeout",
    "sweep.checkpoint_seconds",
    *CHOOSING_KEYS,
    # If one of the following changes anything, it changes a hash of the data.
    "data.path",
    "data.url",
    "data.intervals",
    "data.interval_subjects",
    "data.corrections",
    "data.signs",
    "data.blank_rows",
    "data.background",
)


def _versions() -> dict[str, str]:
    wanted = ("harjax", "jax", "jaxlib", "flax", "optax", "optuna", "numpy", "pandas", "scikit-learn")
    return {name: found.version for name in wanted for found in metadata.distributions(name=name)}


def _labels_by_subject(data: Dataset, spans: np.ndarray) -> dict[str, dict[str, float]]:
    """Give each subject's seconds of each class in some spans, or the sum over time of their number or count."""
    found: dict[str, Counter[str]] = defaultdict(Counter)
    runs = data.stretches(spans[np.argsort(spans[:, 0])])
    runs = runs[runs[:, 2] != UNLABELLED]
    for (start, stop, label), recording in zip(runs.tolist(), data.recording_at(runs[:, 0])):
        amounts: Any = found[data.subjects[recording]]
        if data.values is None:
            amounts[data.classes[label]] += (stop - start) / data.rate
        else:
            amounts["sum"] += float(np.nansum(data.values[start:stop])) / (data.rate if data.scale else 1)
    return {subject: dict(amounts) for subject, amounts in found.items()}


def describe_run(config: Config, data: Dataset, folds: list[splits.Fold], unit: Unit, code: dict[str, str]) -> RunInfo:
    """Give what a new run is. `code` has the fingerprints of the user's code."""
    described = splits.describe(data, folds)
    tested = np.concatenate([fold.tests["test"] for fold in folds])
    trained = np.concatenate([fold.train for fold in folds])
    cut_at_changes = config.split.kind in ("blocks", "windows")
    return RunInfo(
        id=uuid.uuid4().hex[:8],
        settings=_settings(config),
        data_hash=data.digest(),
        classes=list(data.classes),
        unscored=data.unscored,
        subjects=data.subject_names,
        channels=names_of(data.channels),
        rate=data.rate,
        folds=described,
        folds_hash=hashlib.sha256(str([fold.tests["test"].tolist() for fold in folds]).encode()).hexdigest(),
        subject_independent=splits.subject_independent(described),
        test_sets=list(folds[0].tests),
        test_to_train=float(np.diff(tested).sum() / np.diff(trained).sum()),
        versions=_versions(),
        unit=unit.name,
        seeds=config.train.seeds,
        null=data.null,
        everyday=data.everyday,
        scale=asdict(data.scale) if data.scale else None,
        counted_from=data.counted_from,
        has_events=unit.has_moments and data.target.is_classes and not cut_at_changes and data.changes_inside(tested),
        snippets=are_snippets(data, tested[np.argsort(tested[:, 0])]),
        code=code,
        corrected=data.notes.corrected,
        tested_labels=_labels_by_subject(data, tested),
    )


def _spelled_out(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    keys = {prefix + key: value for key, value in settings.items() if key not in (SPACE, FAMILIES)}
    keys |= {f"{prefix}{SPACE}.{key}": values for key, values in settings[SPACE].items()}
    keys[f"The order of {prefix}{SPACE}"] = list(settings[SPACE])  # it matters to a grid, whose points are numbered
    for name, family in settings.get(FAMILIES, {}).items():
        keys |= _spelled_out(family, f"{FAMILIES}.{name}.")
    return keys


def _settings(config: Config) -> dict[str, Any]:
    return {key: value for key, value in flatten(resolved(config)).items() if not key.startswith(_FREE)}


def _changed_keys(old: RunInfo, new: RunInfo) -> list[str]:
    before = _spelled_out(old.settings)
    now = _spelled_out(new.settings)
    changed = [key for key in before | now if before.get(key) != now.get(key)]
    changed = [key for key in changed if not key.startswith("The order")] or changed
    return [f"{key} was {before.get(key)!r} and is now {now.get(key)!r}" for key in changed]


def _changed_inputs(old: RunInfo, new: RunInfo) -> list[str]:
    """Say which of the data, the background and the user's code have changed between two runs."""
    changes = ["the contents of the data (data.path) differ"] if old.data_hash != new.data_hash else []
    if old.background_hash != new.background_hash:
        changes.append("the contents of data.background differ")
    for key, mark in old.code.items():
        same = same_code(mark, new.code.get(key))
        if same is None:
            log.warning("This run began under another Python, so a change to your code (%s) cannot be seen.", key)
        elif not same:
            kind = "module" if key.startswith("model.") else "function"
            changes.append(f"the code of your {kind} ({key}) has changed")
    return changes


def open_run(folder: RunFolder, new: RunInfo) -> RunInfo:
    """Begin a run, or check that the stored one is the same. Give the one that now holds."""
    if not folder.exists() or not folder.holds_work():
        folder.begin(new)
        return new
    old = folder.info()
    keys = _changed_keys(old, new)
    changes = keys + _changed_inputs(old, new)
    if not changes:
        return old

    message = (
        f"{folder.path} holds a different sweep: {'; '.join(changes[:4])}. To start afresh, add output=ANOTHER_FOLDER."
    )
    if keys:
        command = command_line("harjax", "sweep", folder.path / "config.yaml", f"output={folder.path}")
        message += f" To resume it as it was: {command}"
    raise HarjaxError(message)
