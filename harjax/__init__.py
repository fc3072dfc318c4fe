"""Hyperparameter sweeps for human activity recognition.

Only the names in `__all__`, here and in `layers`, are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from harjax.api import ablate, build, evaluate, fine_tune, load_config, load_model, load_run, run_sweep
from harjax.errors import HarjaxError

if TYPE_CHECKING:
    from harjax.classifier import Classifier, Regressor

__all__ = [
    "Classifier",
    "HarjaxError",
    "Regressor",
    "ablate",
    "build",
    "evaluate",
    "fine_tune",
    "load_config",
    "load_model",
    "load_run",
    "run_sweep",
]


def __getattr__(name: str) -> Any:
    """Import an estimator when it is asked for, since scikit-learn is slow to load."""
    if name not in ("Classifier", "Regressor"):
        raise AttributeError(f"module 'harjax' has no attribute '{name}'")
    return getattr(import_module("harjax.classifier"), name)
