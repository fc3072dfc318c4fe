"""A pipeline and a Flax module as one pure function of raw samples."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array

from harjax.config.sections import ModelConfig
from harjax.layers import implementation
from harjax.layers.noise import Mode
from harjax.layers.routing import routed
from harjax.models.custom import Custom
from harjax.transforms.pipeline import InputStatistics, Pipeline
from harjax.user_code import Code

Variables = dict[str, Any]


def _float32(tree: Any) -> Any:
    """Cast to float32, which training keeps to. With JAX_ENABLE_X64 a user's module may make float64."""
    return jax.tree.map(lambda leaf: leaf.astype(jnp.float32) if leaf.dtype == jnp.float64 else leaf, tree)


@dataclass(frozen=True)
class Network:
    """Holds only what fixes shapes, so equal networks share their compiled programs."""

    pipeline: Pipeline
    module: nn.Module

    @property
    def per_sample(self) -> bool:
        return self.pipeline.length is None

    def blank_state(self, batch: int) -> dict[str, np.ndarray]:
        """Give what a per-sample model carries from chunk to chunk.

        In each array the batch is the last axis but one.
        """
        return self.module.blank_state(batch, self.pipeline.width) if self.per_sample else {}

    def init(self, key: Array, fitted: InputStatistics) -> Variables:
        """Draw the first variables."""
        window = jnp.zeros((1, self.pipeline.length or 1, self.pipeline.width), jnp.float32)
        image, features = self.pipeline(fitted, window)
        second = self.blank_state(1) if self.per_sample else features
        with implementation.using("portable"):
            return _float32(dict(self.module.init(key, image, second, Mode())))

    def apply(
        self, variables: Variables, fitted: InputStatistics, x: Array, state: Any, mode: Mode
    ) -> tuple[Array, Array, Variables]:
        """Map [batch, time, width] to the logits, the next state and the updated batch statistics."""
        with jax.default_matmul_precision("highest"):  # a GPU would round to TF32, which drowns the features of rest
            image, features = self.pipeline(fitted, x)
        is_users = isinstance(self.module, Custom)
        rngs = {"dropout": jax.random.key(mode.seed)} if mode.seed is not None and is_users else {}
        mutable = [name for name in variables if name != "params" and mode.train]
        second = state if self.per_sample else features
        call = partial(self.module.apply, variables, image, second, mode, rngs=rngs, mutable=mutable)
        with implementation.layer_precision():
            result, updated = routed(call) if is_users else call()
        logits, state = result if self.per_sample else (result, state)
        return _float32((logits, state, dict(updated)))


def make_network(model: ModelConfig, pipeline: Pipeline, classes: int, code: Code | None = None) -> Network:
    """Give a model behind its pipeline. `code` has the user's modules."""
    return Network(pipeline, model.module(classes, pipeline.steps, code or {}))
