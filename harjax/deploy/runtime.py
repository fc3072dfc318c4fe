"""A stored model as functions from prepared samples to class probabilities."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from harjax.config.schema import recipe_of, validate
from harjax.config.sections import DataConfig
from harjax.cores import cores, share_accelerator
from harjax.data.target import Classes
from harjax.data.windows import gather
from harjax.deploy.kept_programs import KeptPrograms
from harjax.errors import HarjaxError
from harjax.labelling.allowances import with_allowances
from harjax.labelling.novelty import Novelty
from harjax.layers import implementation, kernels, xla_options
from harjax.layers.implementation import Implementation
from harjax.layers.noise import Mode
from harjax.models.baselines import EstimatorConfig
from harjax.models.custom import check_module
from harjax.models.network import make_network
from harjax.runs.model_files import StoredModel
from harjax.transforms.pipeline import make_pipeline
from harjax.units import layout_of
from harjax.units.base import joint_layout
from harjax.user_code import fingerprint, load_named, same_code
from harjax.wearing.turning_back import AxesSearch
from harjax.wearing.usual import Wear, from_arrays

log = logging.getLogger("harjax")

BATCH = 64  # windows or samples go through one at a time or this many, so that few shapes are compiled
_LARGE_BATCH = 256  # windows, for long recordings
_LARGE_SHARED_BATCH = 4096  # the same for a model that shares its work between windows
_FEW = 4  # windows, that go through one at a time
_MOST_CONSTANTS = 10**6  # up to this many weights are compiled in, since passing them costs more than a small model


def _has_kernels() -> bool:
    return jax.default_backend() == "cpu" and kernels.obstacle() is None


class LoadedMember:
    """One trained model. A single model is an ensemble of one."""

    def __init__(self, stored: StoredModel, modules: list[Any]) -> None:
        self.stored = stored
        self.config = validate(stored.config)
        self.layout = layout_of(recipe_of(self.config), stored.rate)
        self.pipeline, _ = make_pipeline(recipe_of(self.config), stored.channels, stored.rate)
        self.code: dict[str, Any] = {}  # the user's module, by its name
        if not self.config.model.is_network:
            return
        name = self.config.model.name
        named = [each for each in modules if getattr(each, "__name__", None) == name.rpartition(":")[2]]
        module: Any = next(iter(named or modules), None)
        if self.config.model.is_users and module is None:
            raise HarjaxError(
                "This model is a Flax module of your own, and loading runs no code named in the file. "
                "Give the class again: --module file.py:Class, or load_model(run, module=Class)."
            )
        if stored.code and same_code(stored.code, fingerprint(module)) is False:
            log.warning(
                "The code of %s has changed since this model was trained, so its labels may too.", module.__name__
            )
        self.code = {name: module} if module else {}
        self.network = make_network(self.config.model, self.pipeline, len(stored.classes), self.code)
        self.variables = unflatten_dict(stored.weights, sep="/")

    def check_weights(self) -> None:
        """Raise unless the weights and the scaling have the shapes that the network needs."""
        stored = self.stored
        if not self.config.model.is_network:
            return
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
    """A `WholeModel`. The members share their channels and their causal stage, so the first speaks for all of them."""

    def __init__(self, stored: list[StoredModel], module: Any = None) -> None:
        share_accelerator()
        # Handing a live window to another thread can take as long as labelling it. Once JAX runs, this does nothing.
        jax.config.update("jax_cpu_enable_async_dispatch", False)
        given = module if isinstance(module, list | tuple) else [module]
        modules = [load_named(each) if isinstance(each, str) else each for each in given if each is not None]
        for each in modules:
            check_module(each)
        self.members = [LoadedMember(each, modules) for each in stored]
        self.stored = stored[0]
        self.config = self.members[0].config
        self.pipeline = self.members[0].pipeline
        self.layout = joint_layout([member.layout for member in self.members])
        self.decoder = stored[0].decoder
        self.target = Classes.with_null_named(self.stored.classes, self.config.data.null_label, self.stored.everyday)
        self.target = replace(self.target, scale=self.stored.scale, counted_from=self.stored.counted_from)
        self.novelty = self._applied_boxes()
        self.names = self.target.label_names
        self.classes = self.target.outputs
        self._compiled: dict[int, Callable[..., Any]] = {}  # by the windows or the samples of a call
        self.name = " + ".join(member.config.model.name.rpartition(":")[2] for member in self.members)
        shares_work = all(member.config.model.shares_work for member in self.members)
        self._large_batch = _LARGE_SHARED_BATCH if shares_work else _LARGE_BATCH
        self._stride = math.lcm(*(member.config.model.whole_strides(1) for member in self.members))

        own_code = any(member.config.model.is_users for member in self.members)
        self._kept = KeptPrograms(stored) if jax.default_backend() == "cpu" and not own_code else None
        if not (self._kept and self._kept.exist()):
            for member in self.members:
                member.check_weights()

    def _applied_boxes(self) -> Novelty | None:
        stored = self.stored
        if stored.novelty is None:
            return None
        rms = stored.fitted["rms"]
        are_takes = self.layout.unit.fills_recording
        return with_allowances(stored.novelty, stored.channels, rms, are_takes, self.target.null, stored.alarm_classes)

    @cached_property
    def wear(self) -> Wear:
        """How the devices lay in training. It is empty for a model that is never turned."""
        return from_arrays(self.stored.wear, self.stored.channels)

    def axes_search(self, keys: DataConfig, say: Callable[[str], None]) -> AxesSearch:
        """Give what turns this model's input back. `keys` say how that is read, and `say` is told what is found."""
        stored = self.stored
        return AxesSearch(self.wear, stored.channels, stored.rate, keys, say, stored.everyday is not None)

    @cached_property
    def variables(self) -> list[Any]:
        return [member.variables for member in self.members]

    def blank_state(self) -> list[dict[str, np.ndarray]]:
        return [member.network.blank_state(1) for member in self.members]

    def causal_stage(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.pipeline.causal_stage()

    def _blend(self, found: list[Any]) -> Any:
        if len(found) == 1:
            return found[0]
        return sum(member.stored.weight * answer for member, answer in zip(self.members, found))

    def forward(self, variables: list[Any], x: Any, state: list[Any]) -> tuple[Any, list[Any]]:
        """For models with a state, give the probabilities of [1, time, width] and the next states."""
        found, after = zip(*(member.forward(v, x, s, "plain") for member, v, s in zip(self.members, variables, state)))
        return self._blend(list(found)), list(after)

    def of_windows(self, variables: list[Any], signal: Any, count: int, path: Implementation = "plain") -> Any:
        """Give [count, class] for so many successive windows of a signal. Every exporter knows the plain layers."""
        joint = self.layout
        found = []
        for member, member_variables in zip(self.members, variables):
            layout = member.layout
            first = joint.offset_of(layout)
            apart, is_off_its_grid = divmod(joint.hop, layout.hop)  # in the member's own steps
            if count == 1 or (member.config.model.shares_work and not is_off_its_grid):
                outputs = (count - 1) * apart + 1
                x = signal[None, first : first + layout.extent(outputs)]
                found.append(member.forward(member_variables, x, {}, path)[0].reshape(outputs, -1)[::apart])
            else:
                x = gather(signal, first + joint.hop * np.arange(count), layout.length)
                found.append(member.forward(member_variables, x, {}, path)[0])
        return self._blend(found)

    def _compile(self, name: str, function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
        def compiled() -> Any:
            options = xla_options.beside_kernels() if _has_kernels() else {}
            return jax.jit(function).lower(*example).compile(options)

        return self._kept.get(name, compiled, example) if self._kept else compiled()

    def _blank_signal(self, samples: int) -> np.ndarray:
        return np.zeros((samples, self.pipeline.width), np.float32)

    def _program(self, count: int) -> Callable[[np.ndarray], Any]:
        """Give the compiled program that labels `count` successive windows."""
        if count not in self._compiled:
            run = partial(self.of_windows, count=count, path="native" if _has_kernels() else "plain")
            name = f"windows-{count}"
            signal = self._blank_signal(self.layout.extent(count))
            if sum(leaf.size for leaf in jax.tree.leaves(self.variables)) <= _MOST_CONSTANTS:
                self._compiled[count] = self._compile(name, partial(run, self.variables), signal)
            else:
                variables = jax.device_put(self.variables)
                self._compiled[count] = partial(self._compile(name, run, variables, signal), variables)
        return self._compiled[count]

    def _stepper(self, count: int) -> Callable[..., Any]:
        """Give the compiled program that steps a model with a state over `count` samples."""

        # The weights are constants: passing them costs more than the step.
        def run(x: Any, state: Any) -> tuple[Any, Any]:
            probabilities, state = self.forward(self.variables, x[None], state)
            return probabilities[0], state

        if count not in self._compiled:
            example = self._blank_signal(count), self.blank_state()
            self._compiled[count] = self._compile(f"samples-{count}", run, *example)
        return self._compiled[count]

    def _batch(self, signal: np.ndarray, count: int) -> np.ndarray:
        """Give the probabilities of `count` successive windows of a signal."""
        layout = self.layout
        model = self.config.model
        if isinstance(model, EstimatorConfig):
            windows = gather(signal, layout.hop * np.arange(count), layout.length)
            features = model.features_of(self.pipeline.levelled(windows), self.pipeline.channels)
            return model.probabilities(self.stored.weights, features, self.classes)
        if count <= _FEW:
            starts = range(0, count * layout.hop, layout.hop)
            return np.concatenate([np.asarray(self._program(1)(signal[at : at + layout.length])) for at in starts])
        size = BATCH if count <= BATCH else self._large_batch
        padded = np.pad(signal, ((0, layout.extent(size) - len(signal)), (0, 0)), "edge")
        return np.asarray(self._program(size)(padded))[:count]

    def windows(self, signal: np.ndarray, count: int) -> np.ndarray:
        """Give [count, class], for the windows of `signal` that start at multiples of the layout's hop."""
        signal = np.asarray(signal, np.float32)
        is_long = count >= 2 * self._large_batch
        size = self._large_batch if is_long else BATCH

        def batch(first: int) -> np.ndarray:
            wanted = min(size, count - first)
            return self._batch(signal[first * self.layout.hop :][: self.layout.extent(wanted)], wanted)

        found = [batch(0)]  # alone, so that it is compiled once
        others = range(size, count, size)
        if is_long:
            with ThreadPoolExecutor(cores()) as pool, kernels.occupying(cores()):
                found += pool.map(batch, others)
        else:
            found += map(batch, others)
        return found[0] if len(found) == 1 else np.concatenate(found)

    def samples(self, x: np.ndarray, state: Any) -> tuple[np.ndarray, Any]:
        """Label [time, width] from the state before, or None. Give [time, class] and the state after."""
        x = np.asarray(x, np.float32)
        seen, state = state or (0, jax.device_put(self.blank_state()))
        found = []
        at = 0
        chunk = -(-BATCH // self._stride) * self._stride
        while at < len(x):
            size = chunk if len(x) - at >= chunk and (seen + at) % self._stride == 0 else 1
            probabilities, state = self._stepper(size)(x[at : at + size], state)
            found.append(np.asarray(probabilities))
            at += size
        return found[0] if len(found) == 1 else np.concatenate(found), (seen + at, state)
