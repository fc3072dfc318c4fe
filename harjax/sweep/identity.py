"""What makes a run that run, and refusing to resume it as something else."""

import hashlib
import logging
import shlex
import uuid
from importlib import metadata
from typing import Any

import numpy as np

from harjax.config.merging import FAMILIES, SPACE, flatten
from harjax.config.schema import Config, resolved, validate
from harjax.data import splits
from harjax.data.dataset import Dataset
from harjax.errors import HarjaxError
from harjax.runs.files import FORMAT
from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo
from harjax.training.results import subjects_in_order
from harjax.user_code import same_code

log = logging.getLogger("harjax")

_FREE = (
    *("output", "refit", "wandb.", "data.path", "data.url", "data.intervals", "train.fold_mode", "train.memory_gb"),
    *("data.signs", "data.blank_rows"),  # if they change anything, they change the data's hash
    *(
        "sweep.trials",
        "sweep.budget",
        "sweep.ensemble",
        "sweep.workers",
        "sweep.scheduler",
        "sweep.timeout",
        "sweep.checkpoint_seconds",
    ),
)


def _versions() -> dict[str, str]:
    wanted = ("harjax", "jax", "jaxlib", "flax", "optax", "optuna", "numpy", "pandas", "scikit-learn")
    return {name: found.version for name in wanted for found in metadata.distributions(name=name)}


def describe_run(
    config: Config, data: Dataset, folds: list[splits.Fold], by_sample: bool, code: dict[str, str]
) -> RunInfo:
    described = splits.describe(data, folds)
    tested, trained = (
        sum(np.diff(part).sum() for part in parts) for parts in zip(*((f.tests["test"], f.train) for f in folds))
    )
    return RunInfo(
        id=uuid.uuid4().hex[:8],
        settings=_settings(config),
        data_hash=data.digest(),
        classes=list(data.classes),
        unscored=data.unscored,
        subjects=subjects_in_order(data),
        channels=[channel.name for channel in data.channels],
        rate=data.rate,
        folds=described,
        folds_hash=hashlib.sha256(str([fold.tests["test"].tolist() for fold in folds]).encode()).hexdigest(),
        subject_independent=splits.subject_independent(described),
        test_sets=list(folds[0].tests),
        test_to_train=float(tested / trained),
        versions=_versions(),
        format=FORMAT,
        by_sample=by_sample,
        code=code,
    )


def _spelled_out(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    keys = {prefix + key: value for key, value in settings.items() if key not in (SPACE, FAMILIES)}
    keys |= {f"{prefix}{SPACE}.{key}": values for key, values in settings[SPACE].items()}
    keys[f"The order of {prefix}{SPACE}"] = list(settings[SPACE])  # it matters to a grid, whose points are numbered
    for name, own in settings.get(FAMILIES, {}).items():
        keys |= _spelled_out(own, f"{FAMILIES}.{name}.")
    return keys


def _settings(config: Config) -> dict[str, Any]:
    return {key: value for key, value in flatten(resolved(config)).items() if not key.startswith(_FREE)}


def begun_in_format_1(config: Config) -> bool:
    folder = RunFolder(config.output)
    return folder.exists() and folder.info().format == 1 and folder.holds_work()


def open_run(folder: RunFolder, new: RunInfo) -> RunInfo:
    """Begin a run, or check that the stored one is the same."""
    if not folder.exists() or not folder.holds_work():
        folder.begin(new)
        return new
    old = folder.info()
    # A key that is newer than the stored run had its default there.
    defaults = _settings(validate({"model.name": old.settings["model.name"]}))
    before, now = _spelled_out(old.settings), _spelled_out(new.settings)
    before = {key: value for key, value in defaults.items() if key in now} | before
    keys = list(before | now)
    changes = [
        f"{key} was {before.get(key)!r} and is now {now.get(key)!r}" for key in keys if before.get(key) != now.get(key)
    ]
    changes = [change for change in changes if not change.startswith("The order")] or changes
    by_keys = bool(changes)
    if old.data_hash != new.data_hash:
        changes.append("the contents of the data (data.path) differ")
    for key, mark in old.code.items():
        if (same := same_code(mark, new.code.get(key))) is False:
            changes.append(
                f"the code of your {'module' if key.startswith('model.') else 'function'} ({key}) has changed"
            )
        elif same is None and not changes:
            log.warning("This run began under another Python, so a change to your code (%s) cannot be seen.", key)
    if changes:
        resume = " To resume it as it was: harjax sweep " + shlex.join(
            [str(folder.path / "config.yaml"), f"output={folder.path}"]
        )
        raise HarjaxError(
            f"{folder.path} holds a different sweep: {'; '.join(changes[:4])}. "
            "To start afresh, add output=ANOTHER_FOLDER or delete that folder." + resume * by_keys
        )
    if new.by_sample and not old.by_sample:
        log.warning("This run scores each trial on its own windows, so longer ones have it easier. A new run does not.")
    return old
