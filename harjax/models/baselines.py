"""The baselines of Inoue et al., through scikit-learn. A fitted one is kept as plain arrays, never a pickle."""

import threading
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from harjax.config.sections import Count, ModelConfig, Positive
from harjax.data.channels import Channel
from harjax.transforms.handcrafted import handcrafted
from harjax.transforms.rich_features import rich_features

Arrays = dict[str, np.ndarray]

IMPORTING = threading.Lock()  # scikit-learn's circular imports fail when two threads start them at once


class EstimatorConfig(ModelConfig):
    """What the scikit-learn baselines have in common."""

    features: Literal[27, 13, "simple", "rich"] = 27

    is_network: ClassVar = False
    has_epochs: ClassVar = False
    sees_features: ClassVar = True
    defaults: ClassVar = {"window.length": 500}

    @classmethod
    def uses(cls, key: str) -> bool:
        if key.startswith(("model.", "window.")):
            return super().uses(key)
        return key in ("input.channels", "train.class_weights", "train.seeds")

    def features_of(self, windows: np.ndarray, channels: Sequence[Channel]) -> np.ndarray:
        """Turn [window, time, channel] into [window, feature]."""
        if self.features == "rich":
            return np.concatenate(
                [rich_features(some, channels) for some in np.array_split(windows, len(windows) // 64 + 1)]
            )
        return handcrafted(windows, self.features, channels)

    def probabilities(self, arrays: Arrays, features: np.ndarray, classes: int) -> np.ndarray:
        """Give [window, class] from a fitted model's arrays."""
        probabilities = np.zeros((len(features), classes), np.float32)
        probabilities[:, arrays["classes"]] = self.scores(arrays, (features - arrays["offset"]) / arrays["scale"])
        return probabilities

    def to_arrays(self, estimator: Any) -> Arrays:
        raise NotImplementedError

    def scores(self, arrays: Arrays, features: np.ndarray) -> np.ndarray:
        """Give scores [window, class seen in training] that sum to 1. The largest is scikit-learn's prediction."""
        raise NotImplementedError


class TreeConfig(EstimatorConfig):
    """The keys of a decision tree."""

    max_depth: Count | None = None
    min_samples_leaf: Count = 1

    def build(self, classes: int) -> Any:
        from sklearn.tree import DecisionTreeClassifier

        return DecisionTreeClassifier(max_depth=self.max_depth, min_samples_leaf=self.min_samples_leaf)

    def to_arrays(self, estimator: Any) -> Arrays:
        """Give the nodes of all the fitted trees as flat arrays."""
        trees = [each.tree_ for each in getattr(estimator, "estimators_", [estimator])]
        roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])
        children = [np.stack([t.children_left, t.children_right], axis=1) + root for t, root in zip(trees, roots)]
        return {
            "roots": roots,
            "children": np.concatenate(children),
            "feature": np.concatenate([tree.feature for tree in trees]),
            "threshold": np.concatenate([tree.threshold for tree in trees]),
            "shares": np.concatenate([tree.value[:, 0] for tree in trees]),
        }

    def scores(self, arrays: Arrays, features: np.ndarray) -> np.ndarray:
        count = len(features)
        values = features.astype(np.float32).ravel()
        leaves = np.repeat(arrays["roots"], count)  # [tree, window], flattened
        walking = np.arange(len(leaves))
        while len(walking := walking[arrays["feature"][leaves[walking]] >= 0]):
            nodes = leaves[walking]
            asked = values[walking % count * features.shape[1] + arrays["feature"][nodes]]
            leaves[walking] = arrays["children"].ravel()[2 * nodes + (asked > arrays["threshold"][nodes])]
        return arrays["shares"][leaves.reshape(len(arrays["roots"]), count)].mean(0)


class ForestConfig(TreeConfig):
    """The keys of a random forest."""

    trees: Count = 100

    def build(self, classes: int) -> Any:
        from sklearn.ensemble import RandomForestClassifier

        return RandomForestClassifier(self.trees, max_depth=self.max_depth, min_samples_leaf=self.min_samples_leaf)


class SVMConfig(EstimatorConfig):
    """The keys of a support vector machine."""

    cost: Positive = 1.0
    gamma: Positive | None = None

    def build(self, classes: int) -> Any:
        from sklearn.svm import SVC

        return SVC(C=self.cost, gamma=self.gamma or "auto")

    def to_arrays(self, estimator: Any) -> Arrays:
        sign = -1 if len(estimator.classes_) == 2 else 1  # scikit-learn flips the two-class case
        return {
            "vectors": estimator.support_vectors_,
            "owners": np.repeat(np.arange(len(estimator.classes_)), estimator.n_support_),
            "dual": sign * estimator.dual_coef_,
            "intercepts": sign * estimator.intercept_,
        }

    def scores(self, arrays: Arrays, features: np.ndarray) -> np.ndarray:
        """Give the shares of the one-against-one votes."""
        vectors = arrays["vectors"]
        owners = arrays["owners"]
        dual = arrays["dual"]
        distances = (features**2).sum(1)[:, None] + (vectors**2).sum(1) - 2 * features @ vectors.T
        kernel = np.exp(-(self.gamma or 1 / features.shape[1]) * distances)
        votes = np.zeros((len(features), len(dual) + 1))
        for intercept, i, j in zip(arrays["intercepts"], *np.triu_indices(len(dual) + 1, 1)):
            first = kernel @ (dual[j - 1] * (owners == i) + dual[i] * (owners == j)) + intercept > 0
            votes[np.arange(len(votes)), np.where(first, i, j)] += 1
        return votes / len(arrays["intercepts"])
