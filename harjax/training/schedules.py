"""Learning rates. They are worked out on the host and passed in as values.

An Optax schedule fixes its length and its rates when it is traced, so each new value would compile the step again.
"""

import numpy as np

from harjax.config.sections import TrainConfig


def learning_rates(train: TrainConfig, epoch: int, steps: int) -> np.ndarray:
    """Give the rate at each step of an epoch, counted from 0."""
    step = epoch * steps + np.arange(steps)
    if train.schedule == "one_cycle":  # a cosine up from a 25th over 30% of the steps, and another down to nearly 0
        progress = step / (train.epochs * steps)
        rising = 0.04 + 0.96 * (1 - np.cos(np.pi * progress / 0.3)) / 2
        factor = np.where(progress < 0.3, rising, (1 + np.cos(np.pi * (progress - 0.3) / 0.7)) / 2)
    elif train.schedule == "exponential":
        factor = train.decay_rate ** (step / train.decay_steps)
    else:
        factor = np.full(steps, train.decay_rate ** (epoch // train.decay_epochs) if train.schedule == "step" else 1.0)
    return (train.learning_rate * factor).astype(np.float32)
