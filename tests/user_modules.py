"""Flax modules as a user would write them, one of which misbehaves on request."""

import os
import signal

import jax.numpy as jnp
from flax import linen as nn


class Tiny(nn.Module):
    classes: int
    width: int = 8
    fault: str = "none"

    @nn.compact
    def __call__(self, x, train):
        if self.fault == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fault == "memory":
            raise MemoryError
        x = nn.Dense(self.width)(jnp.concatenate([x.mean(1), x.std(1)], axis=1))
        x = nn.Dropout(0.1, deterministic=not train)(nn.BatchNorm(use_running_average=not train, momentum=0.5)(x))
        return nn.Dense(self.classes)(x) * (jnp.nan if self.fault == "nan" else 1)
