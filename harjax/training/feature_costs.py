"""Forecasting the cost of a model that sees features, before its table is made. A wide one can take minutes."""

import math
import time

import numpy as np

from harjax.data import windows as windowing
from harjax.models.linear import LinearConfig
from harjax.training.feature_table import chunk_size, copied_windows, copy_strengths, summarised
from harjax.training.inputs import Inputs
from harjax.training.states import LaneCost

_PRODUCTS_A_SECOND = 3e10  # of one core, in large matrices
_SECONDS_A_VALUE = 1.2e-8  # to gather and scale one feature of one window
_SECONDS_A_STEP = 2e-4  # of a network, besides its products
_COMPILING = 1.5  # seconds
_OF_AN_ESTIMATOR = LaneCost(1.0, 1.0)  # a guess, until one has run


def _seconds_an_epoch(inputs: Inputs, windows: int, features: int) -> float:
    """Estimate how long one epoch on a table of features takes."""
    model = inputs.recipe.model
    train = inputs.recipe.train
    width = features * (2 if model.folds_features else 1)
    if isinstance(model, LinearConfig):
        rows = min(windows, model.most_rows(features))
        products = min(rows, width) ** 2 * max(rows, width) / 2
        return products / _PRODUCTS_A_SECOND + (rows + windows / 2) * width * _SECONDS_A_VALUE
    outputs = getattr(model, "dense", None) or inputs.data.target.outputs
    a_step = _SECONDS_A_STEP + 2 * train.batch_size * width * outputs / _PRODUCTS_A_SECOND
    return a_step * (train.epoch_steps or windows / train.batch_size) + windows / 5 * width * _SECONDS_A_VALUE


def lane_cost(inputs: Inputs) -> LaneCost:
    """Time the features of a few windows, and work out the rest from the sizes."""
    recipe = inputs.recipe
    windows = int(inputs.arranged.counts.sum())
    if not recipe.model.summary or not windows:
        return _OF_AN_ESTIMATOR
    starts = np.resize(inputs.arranged.starts(inputs.spans), chunk_size(inputs.pipeline))
    some = windowing.gather(inputs.signal, starts, inputs.layout.length)
    features = summarised(inputs.pipeline, some).shape[1]
    began = time.perf_counter()
    summarised(inputs.pipeline, some)
    a_window = (time.perf_counter() - began) / len(some)

    is_augmented = copy_strengths(recipe) or recipe.augment.function
    copies = len(copied_windows(windows)) if is_augmented else 0
    setup = windows * a_window + (_COMPILING if recipe.model.has_epochs else 0.0)
    on_all = _seconds_an_epoch(inputs, windows + copies, features)
    train_share = np.diff(inputs.folds[0].train).sum() / len(inputs.data.signal)
    on_a_fold = _seconds_an_epoch(inputs, math.ceil(train_share * (windows + copies)), features)
    return LaneCost(on_all, setup, copies * a_window, on_all / on_a_fold)
