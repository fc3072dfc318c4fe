"""A stored model as functions from prepared samples to class probabilities."""

import logging
import math
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from harjax.config.schema import recipe_of, validate
from harjax.errors import HarjaxError
from harjax.layers import implementation, kernels
from harjax.layers.implementation import Implementation
from harjax.layers.noise import Mode
from harjax.models.baselines import EstimatorConfig, estimator_probabilities
from harjax.models.custom import CustomConfig, check_module
from harjax.models.network import make_network
from harjax.runs.model_files import StoredModel
from harjax.transforms.handcrafted import handcrafted
from harjax.transforms.pipeline import make_pipeline
from harjax.user_code import fingerprint, load_named, same_code

log = logging.getLogger("harjax")

BATCH = 64  # windows or samples go through one at a time or this many, so that only two shapes are compiled
_MOST_CONSTANTS = 10**6  # up to this many weights are compiled in, since passing them costs more than a small model


class Member:
    """One trained model. A single model is an ensemble of one."""

    def __init__(self, stored: StoredModel, modules: list[Any]) -> None:
        self.stored, self.config = stored, validate(stored.config)
        self.pipeline, _ = make_pipeline(recipe_of(self.config), stored.channels, stored.rate)
        if isinstance(self.config.model, EstimatorConfig):
            return
        name = self.config.model.name
        named = [each for each in modules if getattr(each, "__name__", None) == name.rpartition(":")[2]]
        module: Any = next(iter(named or modules), None)
        if isinstance(self.config.model, CustomConfig) and module is None:
            raise HarjaxError(
                "This model is a Flax module of your own, and loading runs no code named in the file. "
                "Give the class again: --module file.py:Class, or load_model(run, module=Class)."
            )
        if stored.code and same_code(stored.code, fingerprint(module)) is False:
            log.warning(
                "The code of %s has changed since this model was trained, so its labels may too.", module.__name__
            )
        self.network = make_network(self.config.model, self.pipeline, len(stored.classes), {name: module})
        self.variables = unflatten_dict(stored.weights, sep="/")
        try:
            expected = flatten_dict(jax.eval_shape(self.network.init, jax.random.key(0), stored.fitted), sep="/")
        except (KeyError, TypeError, ValueError) as error:
            raise HarjaxError(f"The model is damaged: its scaling does not fit its channels ({error}).") from None
        if {name: w.shape for name, w in expected.items()} != {name: w.shape for name, w in stored.weights.items()}:
            raise HarjaxError("The model is damaged, or is not of this module: its weights do not fit its config.")

    def forward(self, variables: Any, x: Any, state: Any, path: Implementation) -> tuple[Any, Any]:
        with implementation.using(path):
            logits, state, _ = self.network.apply(variables, self.stored.fitted, x, state, Mode())
        return jax.nn.softmax(logits), state


class Runtime:
    """The members share their channels, window and causal stage, so the first speaks for all of them."""

    def __init__(self, stored: list[StoredModel], module: Any = None) -> None:
        # Handing a live window to another thread can take as long as labelling it. Once JAX runs, this does nothing.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
        given = module if isinstance(module, list | tuple) else [module] * (module is not None)
        modules = [load_named(each) if isinstance(each, str) else each for each in given]
        for each in modules:
            check_module(each)
        self.members = [Member(each, modules) for each in stored]
        self.stored, self.config, self.pipeline = stored[0], self.members[0].config, self.members[0].pipeline
        self.name = " + ".join(member.config.model.name.rpartition(":")[2] for member in self.members)
        self._stride = math.lcm(*(member.config.model.whole_strides(1) for member in self.members))

    @cached_property
    def variables(self) -> list[Any]:
        return [member.variables for member in self.members]

    def blank_state(self) -> list[dict[str, np.ndarray]]:
        return [member.network.blank_state(1) for member in self.members]

    def forward(
        self, variables: list[Any], x: Any, state: list[Any], path: Implementation = "plain"
    ) -> tuple[Any, list[Any]]:
        """The members' probabilities, weighted, and their next states. Every exporter knows the plain layers."""
        found, after = zip(*(member.forward(v, x, s, path) for member, v, s in zip(self.members, variables, state)))
        if len(found) == 1:
            return found[0], list(after)
        return sum(member.stored.weight * own for member, own in zip(self.members, found)), list(after)

    @cached_property
    def _windows(self) -> Any:
        path: Implementation = "native" if jax.default_backend() == "cpu" and kernels.obstacle() is None else "plain"

        def run(variables: list[Any], x: Any) -> Any:
            return self.forward(variables, x, self.blank_state(), path)[0]

        if sum(leaf.size for leaf in jax.tree.leaves(self.variables)) <= _MOST_CONSTANTS:
            return jax.jit(partial(run, self.variables))
        return partial(jax.jit(run), jax.device_put(self.variables))

    @cached_property
    def _samples(self) -> Any:
        # The weights are constants: passing them costs more than the step.
        def run(x: Any, state: Any) -> tuple[Any, Any]:
            probabilities, state = self.forward(self.variables, x[None], state)
            return probabilities[0], state

        return jax.jit(run)

    def windows(self, x: np.ndarray) -> np.ndarray:
        """[window, time, width], at most BATCH of them, to [window, class]."""
        if isinstance(model := self.config.model, EstimatorConfig):
            features = handcrafted(x, model.features, self.pipeline.channels)
            return estimator_probabilities(model, self.stored.weights, features, len(self.stored.classes))
        if len(x) in (1, BATCH):
            return np.asarray(self._windows(x))
        return np.concatenate([np.asarray(self._windows(window[None])) for window in x])

    def samples(self, x: np.ndarray, state: Any) -> tuple[np.ndarray, Any]:
        """[time, width] and the state before, or None, to [time, class] and the state after."""
        seen, state = state or (0, jax.device_put(self.blank_state()))
        found, at, chunk = [], 0, -(-BATCH // self._stride) * self._stride
        while at < len(x):
            size = chunk if len(x) - at >= chunk and (seen + at) % self._stride == 0 else 1
            probabilities, state = self._samples(x[at : at + size], state)
            found.append(np.asarray(probabilities))
            at += size
        return found[0] if len(found) == 1 else np.concatenate(found), (seen + at, state)
