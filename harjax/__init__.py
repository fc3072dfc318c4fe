"""Hyperparameter sweeps for human activity recognition.

Only the names in `__all__`, here and in `layers`, are public.
"""

from typing import TYPE_CHECKING, Any

from harjax.api import ablate, build, evaluate, fine_tune, load_config, load_model, load_run, run_sweep
from harjax.errors import HarjaxError

if TYPE_CHECKING:
    from harjax.classifier import Classifier

__all__ = [
    "Classifier",
    "HarjaxError",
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
    """Import `Classifier` when it is asked for, since scikit-learn is slow to load."""
    if name != "Classifier":
        raise AttributeError(f"module 'harjax' has no attribute '{name}'")
    from harjax.classifier import Classifier

    return Classifier
