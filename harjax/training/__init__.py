"""Fitting a recipe to folds, in memory: nothing here touches a folder, a database or another process.

A *lane* is one fold trained with one seed: one model, with its own weights and batches. `step.py` is the pure step of
one lane, `lanes.py` compiles it for one lane or several, and `loop.py` takes them through their epochs.
`trainer.py` is what the rest of harjax calls.
"""

from harjax import models  # noqa: F401  (fills the registry of models)
from harjax.config.registry import OPTIMIZERS
from harjax.training.optimizers import optax_names

OPTIMIZERS.update(optax_names())
