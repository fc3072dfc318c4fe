"""Training a recipe on folds.

A *lane* is one fold trained with one seed: one model, with its own weights and batches. `step.py` is the pure step of
one lane, `lanes.py` runs several lanes in one computation, and `loop.py` takes them all through their epochs.
"""

from harjax import models  # noqa: F401  (fills the registry of models)
from harjax.config.registry import OPTIMIZERS
from harjax.training.optimizers import optax_names

OPTIMIZERS.update(optax_names())
