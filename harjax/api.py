"""The public functions. Each imports its layers when called, so that a deployed model never loads Optuna."""

import os
import time
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harjax.logs import collecting_warnings, show_logs

if TYPE_CHECKING:
    from harjax.after.amounts import AmountEvaluation
    from harjax.after.evaluation import Evaluation
    from harjax.analysis.run import Run
    from harjax.config.loading import Source
    from harjax.config.schema import Config
    from harjax.core import Pieces
    from harjax.deploy.model import Model


def load_config(source: "Source", *overrides: str | Mapping[str, Any]) -> "Config":
    """Load and validate a config.

    `source` is a path, the name of a shipped config, a mapping or an earlier config. Each override is
    `"dotted.key=YAML value"` or a mapping of such keys.
    """
    from harjax.config.loading import read_config

    import_module("harjax.training")  # fills the registry
    return read_config(source, *overrides)


def run_sweep(config: "Source", *overrides: str | Mapping[str, Any], data: Any = None, module: Any = None) -> "Run":
    """Run a sweep, or resume it, and give the run as `load_run` would.

    `config` and `overrides` are those of `load_config`. `data` takes the place of the files that the config names:
    a DataFrame, or a list of DataFrames or of dicts with `signal`, `label` and `subject`. `module` is a Flax module
    class that takes the place of `model.name`.
    """
    began = time.monotonic()
    from harjax.sweep.experiment import prepare
    from harjax.sweep.job import run_experiment, stopwatch

    show_logs()
    return load_run(run_experiment(prepare(config, overrides, data, module), stopwatch(began)))


def build(config: "Source", *overrides: str | Mapping[str, Any], data: Any = None, module: Any = None) -> "Pieces":
    """A config's data as arrays, its model as pure `init` and `apply`, and its training as pure `init` and `step`.

    The arguments are those of `run_sweep`. Nothing is trained or written.
    """
    from harjax.core import pieces_of
    from harjax.sweep.experiment import prepare

    show_logs()
    return pieces_of(prepare(config, (*overrides, "sweep.space={}"), data, module))


def load_run(path: str | os.PathLike[str]) -> "Run":
    """Open a run folder, finished or not. It needs neither the data nor W&B."""
    from harjax.analysis.run import Run
    from harjax.runs.stored import read_run

    return Run(read_run(path))


def load_model(path: str | os.PathLike[str], *, module: Any = None) -> "Model":
    """Load a run's refit model. For a Flax module of your own, `module` is its class or `"file.py:Class"`.

    An ensemble of several of your modules takes a list of them.
    """
    from harjax.deploy.model import open_model

    return open_model(path, module)


def evaluate(
    run: str | os.PathLike[str],
    data: Any,
    *overrides: str | Mapping[str, Any],
    rate: float | None = None,
    module: Any = None,
) -> "Evaluation | AmountEvaluation":
    """Score a run's model on new labelled data, which is a path or what `run_sweep` takes as `data`.

    The overrides are keys of `data` that say how to read it, such as `data.pattern`. `rate` is that of data with no
    clock, and `module` is as in `load_model`.
    """
    from harjax.after.amounts import AmountEvaluation
    from harjax.after.evaluation import Evaluation
    from harjax.after.new_data import read_new_data

    with collecting_warnings() as warnings:
        model = load_model(run, module=module)
        kind = Evaluation if model._runtime.target.is_classes else AmountEvaluation
        found = kind(model, read_new_data(model, data, overrides, rate))
    found.warnings = warnings
    return found


def fine_tune(
    run: str | os.PathLike[str],
    data: Any,
    *overrides: str | Mapping[str, Any],
    output: str | os.PathLike[str],
    rate: float | None = None,
    module: Any = None,
) -> "Model":
    """Adapt a run's model to new labelled data, store it in the new folder `output`, and give it.

    The other arguments are those of `evaluate`. The first run is not changed.
    """
    from harjax.after import fine_tuning
    from harjax.after.new_data import read_new_data

    folder = Path(output).expanduser()
    fine_tuning.check_output(folder)
    model = load_model(run, module=module)
    fine_tuning.fine_tune(model, read_new_data(model, data, overrides, rate).data, folder)
    return load_model(folder, module=module)


def ablate(
    run: str | os.PathLike[str], *, budget: float = 120.0, data: Any = None, module: Any = None
) -> dict[str, Any]:
    """Find what a run's score depends on: its sensors, its rate, its people, and the way the device is worn.

    The answer is also stored in the run's `ablation.json`, and drawn in its report. The run's result and its model
    do not change.

    Args:
        run: the folder of a finished sweep. Its data must still be where it was.
        budget: the seconds that this may take. The variants that do not fit are named under `skipped`.
        data: what `run_sweep` was given in place of files, if anything.
        module: likewise.

    Returns:
        A dict whose `rows` each have a `question`, a `variant`, its `score`, and the `change` from the dict's own
        `score`, with `low` and `high` for the 95% interval of that change.
    """
    began = time.monotonic()
    from harjax.ablation import study

    show_logs()
    return study.ablate(Path(run).expanduser(), budget, data, module, began)
