import itertools
from collections import Counter

import numpy as np
import pytest
from sklearn import metrics as sk

from harjax import HarjaxError
from harjax.config.sections import SplitConfig, WindowConfig
from harjax.data import splits
from harjax.data.windows import cut
from harjax.metrics import confusion, scores

WINDOW = WindowConfig()


@pytest.mark.parametrize("kind", ["subjects", "loso", "recordings", "windows"])
@pytest.mark.parametrize("validation", ["auto", "none", 0.3])
def test_each_window_is_tested_once_and_the_parts_never_meet(watch, kind, validation):
    folds = splits.make_folds(watch, SplitConfig(kind=kind, validation=validation), WINDOW, 3)
    everything = sorted(cut(watch.labels, watch.spans(), WINDOW).starts)
    parts = [[cut(watch.labels, s, WINDOW).starts for s in (f.train, f.validation, f.tests["test"])] for f in folds]
    assert sorted(np.concatenate([test for *_, test in parts])) == everything
    for train, held, test in parts:
        assert sorted([*train, *held, *test]) == everything
        assert bool(len(held)) == (validation != "none")
    described = splits.describe(watch, folds)
    assert splits.subject_independent(described) == (kind in ("subjects", "loso"))
    if kind in ("subjects", "loso"):
        assert all(sum(map(len, fold.values())) == 10 for fold in described)


@pytest.mark.parametrize(
    ("split", "message"),
    [
        ({"folds": 11}, "only 10 subjects"),
        ({"kind": "official"}, "no official split"),
        ({"kind": "fixed", "test": ["01"]}, "no subject 01"),
        ({"kind": "fixed", "test": [1], "validation": [1]}, "also in the test part"),
    ],
)
def test_impossible_splits(watch, split, message):
    with pytest.raises(HarjaxError, match=message):
        splits.make_folds(watch, SplitConfig(**split), WINDOW, 0)


@pytest.mark.parametrize("seed", range(20))
def test_windows_equal_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    labels = np.repeat(rng.integers(-1, 3, 60), rng.integers(1, 9, 60))
    edges = np.sort(rng.choice(len(labels), 5, replace=False))
    length, step, rule = int(rng.integers(1, 12)), int(rng.integers(1, 9)), ["last", "majority", "pure"][seed % 3]
    expected = []
    for first, stop in itertools.pairwise(edges):
        for start in range(first, stop - length + 1, step):
            counts, last = Counter(labels[start : start + length]), labels[start + length - 1]
            commonest = min(counts, key=lambda label: (-counts[label], label != last, label))
            expected.append(
                (start, {"last": last, "majority": commonest, "pure": last if len(counts) == 1 else -1}[rule])
            )
    found = cut(labels, np.stack([edges[:-1], edges[1:]], 1), WindowConfig(length=length, step=step, label=rule))
    assert list(zip(*found)) == [pair for pair in expected if pair[1] >= 0]


@pytest.mark.parametrize("seed", range(10))
def test_metrics_equal_scikit_learn(seed):
    true, predicted = np.random.default_rng(seed).integers(0, 6, (2, 8 + 10 * seed))
    for unscored in (None, 0):
        labels = [label for label in np.unique(true) if label != unscored]
        expected = {
            f"{a}_f1": sk.f1_score(true, predicted, labels=labels, average=a, zero_division=0)
            for a in ("macro", "weighted")
        }
        expected["accuracy"] = sk.accuracy_score(true[true != unscored], predicted[true != unscored])
        assert scores(confusion(true, predicted, 7), unscored) == pytest.approx(expected)
