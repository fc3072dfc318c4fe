"""The classifiers that accuracy.py sets beside harjax: three of aeon's, and extra trees on harjax's rich features."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from held_out import NAMES, macro_f1, recordings_of
from scipy.ndimage import uniform_filter1d
from sklearn.ensemble import ExtraTreesClassifier

import harjax
from harjax.data.channels import header
from harjax.transforms.rich_features import rich_features
from harjax.units.take import stretched

FOR_ANY_UNIT = ("minirocket", "trees")
PEERS = ("hydra", "quant", *FOR_ANY_UNIT)  # the first is MultiRocket-Hydra
_MOST_WINDOWS = 6000  # that MiniRocket trains on, since its ridge classifier is cubic in them
_TAKE_SAMPLES = (128, 256)  # for takes that differ in length. The peer gets the better, with hindsight.
_WINDOW_SECONDS = 2.56
_STEP_SECONDS = 0.5
_VOTES = (1, 3, 5, 9)  # the steps that vote on a label. The peer gets the best of these, with hindsight.


def _labels(
    peer: str, train: np.ndarray, true: np.ndarray, test: np.ndarray, columns: Sequence[str], seed: int = 0
) -> np.ndarray:
    """Fit a peer to [window, time, channel], and give its labels for the test windows."""
    if peer == "trees":

        def features(windows: np.ndarray) -> np.ndarray:
            batches = np.array_split(windows.astype(np.float32), max(len(windows) // 64, 1))
            return np.concatenate([rich_features(batch, header(list(columns))) for batch in batches])

        return (
            ExtraTreesClassifier(300, n_jobs=-1, random_state=seed).fit(features(train), true).predict(features(test))
        )

    from aeon.classification.convolution_based import MiniRocketClassifier, MultiRocketHydraClassifier
    from aeon.classification.interval_based import QUANTClassifier

    chosen = np.arange(len(train))
    if len(train) > _MOST_WINDOWS:
        chosen = np.random.default_rng(0).choice(chosen, _MOST_WINDOWS, replace=False)
    if peer == "quant":
        model = QUANTClassifier(random_state=seed)
    else:
        rocket = MiniRocketClassifier if peer == "minirocket" else MultiRocketHydraClassifier
        model = rocket(n_jobs=-1, random_state=seed)
    return model.fit(train[chosen].swapaxes(1, 2), true[chosen]).predict(test.swapaxes(1, 2))


def _signal(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.drop(columns=[*NAMES, "time"]).apply(pd.to_numeric).ffill().bfill()


def by_window(peer: str, keys: Sequence[str]) -> float:
    """Give the mean accuracy on harjax's own folds and windows. Each fold trains on all whom it does not test."""
    data = harjax.build("best", *keys, "model.name=lstm", "input.scaling=none").data
    scores = []
    for is_test in data.folds.test:
        labels = _labels(peer, data.windows[~is_test], data.labels[~is_test], data.windows[is_test], data.channels)
        scores.append(np.mean(labels == data.labels[is_test]))
    return float(np.mean(scores))


def by_take(peer: str, train: pd.DataFrame, test: pd.DataFrame, seed: int) -> float:
    """Give the share of takes that are named rightly. Takes of different lengths are stretched to one."""
    lengths = set(pd.concat([train, test]).groupby(["subject", "recording"]).size())

    def takes(frame: pd.DataFrame, length: int) -> tuple[np.ndarray, np.ndarray]:
        recordings = recordings_of(frame)
        signals = [stretched(_signal(rows).to_numpy(), length) for rows in recordings]
        return np.array(signals), np.array([rows.label.iloc[0] for rows in recordings])

    scores = []
    for length in lengths if len(lengths) == 1 else _TAKE_SAMPLES:
        windows, true = takes(test, length)
        labels = _labels(peer, *takes(train, length), windows, _signal(train[:1]).columns, seed)
        scores.append(float(np.mean(labels == true)))
    return max(scores)


def by_sample(peer: str, train: pd.DataFrame, test: pd.DataFrame) -> float:
    """Give macro F1 by sample. A window around each step labels it, and then neighbouring steps vote."""
    rate = 1 / train.time.diff().median()
    length = round(_WINDOW_SECONDS * rate)
    step = round(_STEP_SECONDS * rate)

    def steps(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        centres = np.minimum(np.arange(0, len(rows), step) + step // 2, len(rows) - 1)
        samples = np.clip(centres[:, None] + np.arange(length) - length // 2, 0, len(rows) - 1)
        return _signal(rows).to_numpy(np.float32)[samples], rows.label.to_numpy(str)[centres]

    windows, true = map(np.concatenate, zip(*map(steps, recordings_of(train))))
    recordings = recordings_of(test)
    asked = [steps(rows)[0] for rows in recordings]
    labels = _labels(peer, windows, true, np.concatenate(asked), _signal(train[:1]).columns)

    classes = np.unique(true)
    votes = np.split(np.float32(labels[:, None] == classes), np.cumsum(list(map(len, asked)))[:-1])
    scores = []
    for width in _VOTES:
        found = []
        for rows, of_steps in zip(recordings, votes):
            winners = uniform_filter1d(of_steps, width, axis=0).argmax(axis=1)
            found.append(np.repeat(classes[winners], step)[: len(rows)])
        scores.append(macro_f1(pd.concat(recordings).label.to_numpy(str), np.concatenate(found)))
    return max(scores)
