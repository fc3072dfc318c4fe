"""Hyperparameter sweeps for human activity recognition. Only the names in `__all__` are public."""

from harjax.api import load_config, load_model, load_run, run_sweep
from harjax.errors import HarjaxError

__all__ = ["HarjaxError", "load_config", "load_model", "load_run", "run_sweep"]
