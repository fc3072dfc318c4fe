"""Hyperparameter sweeps for human activity recognition. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from harjax.errors import HarjaxError

if TYPE_CHECKING:
    from harjax.analysis.run import load_run
    from harjax.config.loading import load_config
    from harjax.deploy.model import load_model
    from harjax.sweep.job import run_sweep

__all__ = ["HarjaxError", "load_config", "load_model", "load_run", "run_sweep"]

_HOMES = {
    "load_config": "config.loading",
    "load_model": "deploy.model",
    "load_run": "analysis.run",
    "run_sweep": "sweep.job",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that a deployed model never loads Optuna or matplotlib.
    if name not in _HOMES:
        raise AttributeError(f"module 'harjax' has no attribute {name!r}")
    return getattr(import_module(f"harjax.{_HOMES[name]}"), name)
