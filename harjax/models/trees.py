"""Extremely randomised trees on a window's features, for a number. They are plain arrays, and export like a network."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from flax import linen as nn
from jax import Array
from pydantic import Field

from harjax.config.sections import Count, Summary
from harjax.config.shrinking import Ways, smaller
from harjax.errors import HarjaxError
from harjax.firmware.program import MemberSpec, Program, Template
from harjax.firmware.summaries import add_features
from harjax.layers.noise import Mode
from harjax.models.baselines import IMPORTING
from harjax.models.linear import Arrays, LinearConfig, Rows

_TEMPLATE = Template("trees", code=200, stack=304)
_DEPTH = 14
_PARTS = ("feature", "threshold", "left", "right", "position")  # of each node. A leaf is its own two children.
_IN_C = ("uint16_t", "float", "uint16_t", "uint16_t", "float")
_TUNING_ROWS = 1.0  # that a leaf's own value weighs, against the rows that reach it in fine-tuning


def _leaves(arrays: Arrays, features: Array | np.ndarray) -> Array:
    """Give [window, tree]: the leaf that each window reaches, numbered through all trees."""
    xp = features.__array_namespace__()
    trees, nodes = arrays["feature"].shape
    feature, threshold, left, right = (xp.reshape(xp.asarray(arrays[name]), (-1,)) for name in _PARTS[:4])
    roots = np.arange(trees, dtype=np.int32)[None] * nodes
    rows = np.arange(len(features), dtype=np.int32)[:, None] * features.shape[1]
    values = xp.reshape(features, (-1,))
    node = xp.asarray(np.repeat(roots, len(features), axis=0))
    for _ in range(_DEPTH):
        goes_left = values[rows + xp.astype(feature[node], xp.int32)] <= threshold[node]
        node = roots + xp.astype(xp.where(goes_left, left[node], right[node]), xp.int32)
    return node


def _logits(arrays: Arrays, features: Array | np.ndarray, bins: int) -> Array:
    """Give the logits of a Gaussian around the trees' mean position, which counts from the middle bin."""
    mean = arrays["position"].reshape(-1)[_leaves(arrays, features)].mean(axis=1, keepdims=True)
    return -0.5 * (mean - (np.arange(bins, dtype=np.float32)[None] - (bins - 1) / 2)) ** 2


def _named(arrays: Arrays) -> Arrays:
    return {name: arrays[f"params/{name}"] for name in _PARTS}


class TreesConfig(LinearConfig):
    """The keys of the trees, and their fitting."""

    trees: Count = 48
    leaves: Count = Field(256, ge=2, le=2**14)
    features: Summary = "rich"

    serves: ClassVar = ("sample", "take", "window")

    @property
    def summary(self) -> Summary:
        return self.features

    def build(self, classes: int) -> nn.Module:
        return Trees((self.trees, 2 * self.leaves - 1), classes)

    def most_rows(self, features: int) -> int:
        return int(np.clip(600_000 / features, 1000, 4000))

    def solve(self, rows: Rows, start: Arrays | None) -> Arrays:
        raise HarjaxError(
            "model.name: trees predicts a number, so it needs data.columns.target. For classes, use forest."
        )

    def logits(self, arrays: Arrays, features: np.ndarray, classes: int) -> np.ndarray:
        return np.asarray(_logits(_named(arrays), features, classes))

    def _tuned(self, rows: Rows, positions: np.ndarray, start: Arrays) -> Arrays:
        """Keep the splits, and move each leaf towards the errors of the rows that reach it."""
        values = start["params/position"]
        leaves = np.asarray(_leaves(_named(start), rows.features))
        errors = positions - values.ravel()[leaves].mean(axis=1)

        def by_leaf(of_rows: np.ndarray) -> np.ndarray:
            return np.bincount(leaves.ravel(), np.repeat(of_rows, self.trees), values.size).reshape(values.shape)

        change = by_leaf(rows.importance * errors) / (by_leaf(rows.importance) + _TUNING_ROWS)
        return start | {"params/position": (values + change).astype(np.float32)}

    def regress(self, rows: Rows, start: Arrays | None) -> Arrays:
        positions = rows.targets.argmax(axis=1) - (rows.targets.shape[1] - 1) / 2
        if start:
            return self._tuned(rows, positions, start)
        with IMPORTING:
            from sklearn.ensemble import ExtraTreesRegressor

        limits = {"max_depth": _DEPTH, "max_leaf_nodes": self.leaves, "min_samples_leaf": 2, "max_features": 0.3}
        forest = ExtraTreesRegressor(self.trees, random_state=0, **limits)
        forest.fit(rows.features, positions, rows.importance)
        arrays = np.zeros((len(_PARTS), self.trees, 2 * self.leaves - 1), np.float32)
        for number, tree in enumerate(estimator.tree_ for estimator in forest.estimators_):
            is_leaf = tree.children_left < 0
            children = [
                np.where(is_leaf, np.arange(tree.node_count), side)
                for side in (tree.children_left, tree.children_right)
            ]
            arrays[:, number, : tree.node_count] = [tree.feature.clip(0), tree.threshold, *children, tree.value.ravel()]
        return {f"params/{name}": array for name, array in zip(_PARTS, arrays)}

    def smaller_models(self, window: int) -> Ways:
        return {
            "model.trees": smaller(self.trees, (24, 12, 6), 0.3),
            "model.leaves": smaller(self.leaves, (64, 32, 16), 0.4),
        }

    def write_c(self, program: Program, member: MemberSpec, window: str) -> str:
        nodes = 2 * self.leaves - 1
        tables = [
            program.table(kind, name, self.trees * nodes, lambda name=name: member.weights[f"params/{name}"])  # type: ignore[misc]
            for name, kind in zip(_PARTS, _IN_C)
        ]
        forest = program.record("forest", [*tables, self.trees, nodes, _DEPTH])
        steps, features = add_features(program, member, window)
        program.include(_TEMPLATE)
        return f"{steps};\n  trees_logits({forest}, {features}, logits)"


class Trees(nn.Module):
    """The trees as a network, so that they blend and export like any other."""

    shape: tuple[int, int]  # the trees, and the nodes of each
    classes: int

    @nn.compact
    def __call__(self, image: None, features: Array, mode: Mode) -> Array:
        arrays = {name: jnp.asarray(self.param(name, nn.initializers.zeros, self.shape)) for name in _PARTS}
        return _logits(arrays, features, self.classes)  # type: ignore[arg-type]
