"""What makes a run that run, and refusing to resume it as something else."""

import hashlib
import logging
import uuid
from importlib import metadata
from typing import Any

import numpy as np

from harjax.config.merging import SPACE, flatten
from harjax.config.schema import Config, resolved
from harjax.data import splits
from harjax.data.dataset import Dataset
from harjax.errors import HarjaxError
from harjax.models.user_code import same_code
from harjax.runs.files import FORMAT
from harjax.runs.folder import RunFolder
from harjax.runs.records import RunInfo
from harjax.training.results import subjects_in_order

log = logging.getLogger("harjax")

_FREE = (
    *("output", "refit", "wandb.", "data.path", "data.url", "data.intervals", "train.fold_mode", "train.memory_gb"),
    *("sweep.trials", "sweep.workers", "sweep.scheduler", "sweep.timeout", "sweep.checkpoint_seconds"),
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
        settings={key: value for key, value in flatten(resolved(config)).items() if not key.startswith(_FREE)},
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


def _comparable(info: RunInfo) -> dict[str, Any]:
    space = {f"{SPACE}.{key}": values for key, values in info.settings[SPACE].items()}
    # The order matters to a grid, whose points are numbered.
    return {key: v for key, v in info.settings.items() if key != SPACE} | space | {f"The order of {SPACE}": list(space)}


def open_run(folder: RunFolder, new: RunInfo) -> RunInfo:
    """Begin a run, or check that the stored one is the same."""
    if not folder.exists() or not folder.holds_work():
        folder.begin(new)
        return new
    old = folder.info()
    before, now = _comparable(old), _comparable(new)
    # A key that a later release adds is absent from the stored run, and is no change.
    keys = [key for key in before | now if key in before or key.startswith(SPACE)]
    changes = [
        f"{key} was {before.get(key)!r} and is now {now.get(key)!r}" for key in keys if before.get(key) != now.get(key)
    ]
    changes = [change for change in changes if not change.startswith("The order")] or changes
    if old.data_hash != new.data_hash:
        changes.append("the contents of the data (data.path) differ")
    for key, mark in old.code.items():
        if (same := same_code(mark, new.code.get(key))) is False:
            changes.append(f"the code of your module ({key}) has changed")
        elif same is None and not changes:
            log.warning("This run began under another Python, so a change to your code (%s) cannot be seen.", key)
    if changes:
        raise HarjaxError(
            f"{folder.path} holds a different sweep: {'; '.join(changes[:4])}. "
            "To start afresh, add output=ANOTHER_FOLDER or delete that folder."
        )
    if new.by_sample and not old.by_sample:
        log.warning("This run scores each trial on its own windows, so longer ones have it easier. A new run does not.")
    return old
