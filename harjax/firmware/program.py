"""The plan of a C file: its blocks of code, its constants and its state. It can be measured without any weights."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from harjax.config.registry import MODELS
from harjax.config.sections import ModelConfig, Recipe
from harjax.errors import HarjaxError, listing
from harjax.layers.norm import EPSILON
from harjax.layers.quantised import in_eight_bits
from harjax.transforms.pipeline import Pipeline
from harjax.units.base import Layout

BYTES = {"int8_t": 1, "uint16_t": 2, "float": 4, "int32_t": 4, "uint32_t": 4, "uint64_t": 8, "invariant": 2}
_UNCLIPPED = 1e15

Later = Callable[[], Any]  # values that are worked out only when the file is written


class NotInC(HarjaxError):
    """The C export lacks a part of this model."""

    def __init__(self, what: str) -> None:
        written = [name for name, schema in MODELS.items() if schema.write_c is not ModelConfig.write_c]
        super().__init__(f"The C export lacks {what}. It has the models {listing(written, len(written))}.")


class Template(NamedTuple):
    """A model's file in `c/`, with the bytes that it takes on a Cortex-M4 when compiled by `arm-none-eabi-gcc -Os`."""

    name: str
    code: int
    stack: int  # from `push` down, without arrays
    logit_arrays: int = 1  # that are on the stack at its deepest


class MemberSpec(NamedTuple):
    """One model of an ensemble. Before it is trained, it has no `weights` and nothing `fitted`."""

    recipe: Recipe
    pipeline: Pipeline
    layout: Layout
    share: float = 1.0
    weights: Mapping[str, np.ndarray] = {}
    fitted: Mapping[str, np.ndarray] = {}


class Table(NamedTuple):
    """A constant array in the C file. Its values are worked out only when the file is written."""

    kind: str
    name: str
    size: int
    values: Later


class Record(NamedTuple):
    """A constant struct, or an array of them. Each of its values takes four bytes."""

    declaration: str
    values: list[Any]  # nested as the initialiser is


@dataclass
class Program:
    """The blocks, tables and state that a C file will hold."""

    classes: int
    int8: bool
    streams: bool  # each call of a member brings one new step, and not a whole window
    has_room: bool = False  # memory is no object, so members share their features through it
    sizes: dict[str, int | float] = field(default_factory=dict)  # its macros
    blocks: Counter[str] = field(default_factory=Counter)  # of code, by how often each is used
    templates: list[Template] = field(default_factory=list)  # of the models
    constants: list[Table | Record] = field(default_factory=list)
    fields: list[tuple[str, str, int]] = field(default_factory=list)  # of the state: a type, a name and a count
    scratch: int = 0  # floats of working memory, which the members share
    levelled: int = 0  # floats of the longest window that a member levels
    calls: list[tuple[str, float]] = field(default_factory=list)  # for each member's logits, with its share
    shared_features: dict[Hashable, tuple[str, range]] = field(default_factory=dict)  # each array, and what it holds

    def use(self, *blocks: str) -> None:
        self.blocks.update(blocks)

    def include(self, template: Template) -> None:
        """Add a model's code, unless another member has."""
        if template not in self.templates:
            self.templates.append(template)

    def _fresh(self, name: str) -> str:
        return f"{name}_{len(self.constants)}"

    def table(self, kind: str, name: str, count: int, values: Later, numbered: bool = True) -> str:
        """Add a constant array, and give its name. One with no values is a null pointer."""
        if not count:
            return "0"
        self.constants.append(Table(kind, self._fresh(name) if numbered else name, count, values))
        return self.constants[-1].name  # type: ignore[union-attr]

    def record(self, kind: str, values: list[Any], array: bool = False) -> str:
        """Add a constant struct or an array of them, and give a pointer to it."""
        name = self._fresh(kind)
        self.constants.append(Record(f"{kind} {name}{'[]' if array else ''}", values))
        return name if array else f"&{name}"

    def state(self, kind: str, name: str, count: int = 0) -> str:
        """Add a field to the state, which is an array if it has a count. Give how the code reaches it."""
        self.fields.append((kind, name, count))
        return f"state->{name}"

    def working_memory(self, floats: int) -> str:
        self.scratch = max(self.scratch, floats)
        return "state->scratch"

    def layer(self, shape: tuple[int, int], matrix: Later, affine: Later) -> list[Any]:
        """Add a layer, and give its initialiser.

        `matrix` may have more rows than the shape, which are left out. `affine` gives the factors and the biases.
        """
        rows, outputs = shape

        def stored() -> tuple[np.ndarray, np.ndarray]:
            whole = matrix().reshape(-1, outputs)
            numbers, scales = in_eight_bits(whole) if self.int8 else (whole, np.ones(outputs))
            factors, biases = affine()
            return numbers[:rows], np.concatenate([factors * scales, biases + np.zeros(outputs)])

        self.use("layer")
        weights = self.table("int8_t" if self.int8 else "float", "weights", rows * outputs, lambda: stored()[0])
        return [weights, self.table("float", "factors", 2 * outputs, lambda: stored()[1]), outputs]

    def dense_layer(self, member: MemberSpec, number: int, shape: tuple[int, int]) -> list[Any]:
        """Add one of a member's `Dense` layers."""
        prefix = f"params/Dense_{number}"
        return self.layer(
            shape, lambda: member.weights[f"{prefix}/kernel"], lambda: (1.0, member.weights[f"{prefix}/bias"])
        )

    def convolution(self, member: MemberSpec, number: int, shape: tuple[int, int]) -> list[Any]:
        """Add one of a member's convolutions, with the batch norm that follows it."""

        def norm() -> tuple[np.ndarray, np.ndarray]:
            scale, bias = (member.weights[f"params/BatchNorm_{number}/{name}"] for name in ("scale", "bias"))
            mean, variance = (member.weights[f"batch_stats/BatchNorm_{number}/{name}"] for name in ("mean", "variance"))
            gain = scale / np.sqrt(variance + EPSILON)
            return gain, bias - mean * gain

        return self.layer(shape, lambda: member.weights[f"params/Conv_{number}/kernel"], norm)

    def scaling(self, member: MemberSpec) -> str:
        """Add the floor, the ceiling, the offset and the gain of each of a member's series."""
        count = len(member.pipeline.derived)

        def values() -> np.ndarray:
            table = np.tile([-_UNCLIPPED, _UNCLIPPED, 0.0, 1.0], (count, 1))
            for column, name in enumerate(("floor", "ceiling", "offset", "gain")):
                fitted = member.fitted.get(name, table[:, column])
                table[: len(fitted), column] = fitted
            return table

        return self.table("float", "scaling", 4 * count, values)
