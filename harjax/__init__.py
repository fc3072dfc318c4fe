"""Hyperparameter sweeps for human activity recognition.

Only the names in `__all__`, here and in `layers`, are public.
"""

from harjax.api import build, load_config, load_model, load_run, run_sweep
from harjax.errors import HarjaxError

__all__ = ["HarjaxError", "build", "load_config", "load_model", "load_run", "run_sweep"]
