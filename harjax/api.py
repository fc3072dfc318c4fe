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
    """Load a config, and check it.

    Args:
        source: A path, the name of a shipped config such as `"best"`, a mapping, or an earlier config.
        *overrides: Each is `"dotted.key=YAML value"`, or a mapping of such keys to their values.

    Returns:
        The config, whose sections and keys are attributes.

    Raises:
        HarjaxError: If a key is unknown, or a value is not allowed.

    Example:
        ```python
        config = harjax.load_config("drnn", "model.units=40")
        ```
    """
    from harjax.config.loading import read_config

    import_module("harjax.training")  # fills the registry
    return read_config(source, *overrides)


def run_sweep(config: "Source", *overrides: str | Mapping[str, Any], data: Any = None, module: Any = None) -> "Run":
    """Run a sweep, or resume the one in the config's `output`.

    Args:
        config: A path, the name of a shipped config such as `"best"`, a mapping, or a config from `load_config`.
        *overrides: Each is `"dotted.key=YAML value"`, or a mapping of such keys to their values.
        data: What takes the place of the config's files: a DataFrame, or a list of DataFrames or of dicts with
            `signal` as [time, channel], `label` and `subject`.
        module: A Flax module class that takes the place of `model.name`.

    Returns:
        The run, as `load_run` gives it.

    Raises:
        HarjaxError: If the config or the data is at fault, or no trial could finish.

    Example:
        ```python
        run = harjax.run_sweep("best", "sweep.budget=60", "output=runs/mine", data=frame)
        print(run.summary["test"]["macro_f1"]["mean"])
        ```
    """
    began = time.monotonic()
    from harjax.sweep.experiment import prepare
    from harjax.sweep.job import run_experiment, stopwatch

    show_logs()
    return load_run(run_experiment(prepare(config, overrides, data, module), stopwatch(began)))


def build(config: "Source", *overrides: str | Mapping[str, Any], data: Any = None, module: Any = None) -> "Pieces":
    """Give a config's data as arrays, and its model and its training as pure functions. Nothing is trained or written.

    Args:
        config: A path, the name of a shipped config such as `"best"`, a mapping, or a config from `load_config`.
        *overrides: Each is `"dotted.key=YAML value"`, or a mapping of such keys to their values.
        data: What takes the place of the config's files: a DataFrame, or a list of DataFrames or of dicts with
            `signal` as [time, channel], `label` and `subject`.
        module: A Flax module class that takes the place of `model.name`.

    Returns:
        The data, the model's `init` and `apply`, and the training's `init` and `step`.

    Raises:
        HarjaxError: If the config or the data is at fault.

    Example:
        ```python
        data, model, training = harjax.build("dcnn")
        ```
    """
    from harjax.core import pieces_of
    from harjax.sweep.experiment import prepare

    show_logs()
    return pieces_of(prepare(config, (*overrides, "sweep.space={}"), data, module))


def load_run(path: str | os.PathLike[str]) -> "Run":
    """Open a run folder, whether or not its sweep has finished. It needs neither the data nor W&B.

    Args:
        path: The `output` of a sweep.

    Returns:
        The run, with its scores, tables and figures.

    Raises:
        HarjaxError: If the folder is no run, is damaged, or is of a newer harjax.

    Example:
        ```python
        print(harjax.load_run("runs/mine").per_subject)
        ```
    """
    from harjax.analysis.run import Run
    from harjax.runs.stored import read_run

    return Run(read_run(path))


def load_model(path: str | os.PathLike[str], *, module: Any = None) -> "Model":
    """Load the model that a sweep trained on all of its data.

    Args:
        path: A run folder, or its `model` folder.
        module: For a Flax module of your own, its class or `"file.py:Class"`. For several, give a list.

    Returns:
        The model, which predicts, streams and exports.

    Raises:
        HarjaxError: If there is no model, it is damaged, or it needs a module that was not given.

    Example:
        ```python
        segments = harjax.load_model("runs/mine").predict("new.csv", segments=True)
        ```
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
    """Score a run's model on new labelled data.

    Args:
        run: A run folder, or its `model` folder.
        data: Labelled recordings, as a path or as `run_sweep` takes them.
        *overrides: Keys of `data` that say how to read them, such as `"data.pattern={label}.csv"`.
        rate: The samples in a second, for data that has no clock.
        module: As in `load_model`.

    Returns:
        The `scores` as a dict, the table `per_subject`, and a `report` method. Classes also have `per_class` and
        `confusion`.

    Raises:
        HarjaxError: If the data has no labels, or lacks a channel that the model needs.

    Example:
        ```python
        print(harjax.evaluate("runs/mine", "new.csv").scores["accuracy"])
        ```
    """
    from harjax.after.amounts import AmountEvaluation
    from harjax.after.evaluation import Evaluation
    from harjax.after.new_data import read_new_data

    with collecting_warnings() as warnings:
        model = load_model(run, module=module)
        kind = Evaluation if model.runtime.target.is_classes else AmountEvaluation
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
    """Adapt a run's model to new labelled data. The first run is not changed.

    Args:
        run: A run folder, or its `model` folder.
        data: Labelled recordings, as a path or as `run_sweep` takes them.
        *overrides: Keys of `data` that say how to read them, such as `"data.pattern={label}.csv"`.
        output: A new or empty folder for the adapted model.
        rate: The samples in a second, for data that has no clock.
        module: As in `load_model`.

    Returns:
        The adapted model.

    Raises:
        HarjaxError: If `output` is in use, or the data does not suit the model.

    Example:
        ```python
        model = harjax.fine_tune("runs/mine", "first.csv", output="runs/adapted")
        ```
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

    Raises:
        HarjaxError: If the sweep has not finished, or its data has changed.

    Example:
        ```python
        rows = harjax.ablate("runs/mine", budget=60)["rows"]
        ```
    """
    began = time.monotonic()
    from harjax.ablation import study

    show_logs()
    return study.ablate(Path(run).expanduser(), budget, data, module, began)
