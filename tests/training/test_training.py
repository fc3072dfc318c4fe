import contextlib
import dataclasses
import os
import subprocess
import sys

import jax
import numpy as np
import optax
import pytest
from helpers import ROOT, synthetic, trained

from harjax import HarjaxError, build, load_config
from harjax.config.schema import recipe_of
from harjax.config.sections import DataConfig, TrainConfig
from harjax.data.loading import load_data
from harjax.data.splits import make_folds
from harjax.data.windows import Windows, positions
from harjax.layers.noise import Mode
from harjax.training import batches, programs, states
from harjax.training.inputs import Inputs
from harjax.training.memo import Memo
from harjax.training.placement import Placement
from harjax.training.schedules import learning_rates
from harjax.training.trainer import Trainer

SMALL = {"model": {"layers": 1, "units": 8, "init": "orthogonal"}, "split.folds": 3}
SMALL |= {"train": {"epochs": 3, "batch_size": 4, "truncation": 10, "batching": "streams", "learning_rate": 0.02}}
SPANS = np.array([[0, 700], [700, 745], [900, 3000]])
LABELS = np.where(np.arange(3000) % 50 == 0, -1, np.arange(3000) // 700).astype(np.int32)


@pytest.fixture(scope="module")
def data():
    return load_data(DataConfig(), synthetic())


def test_new_numbers_do_not_recompile_and_the_same_seed_repeats(data):
    first = trained(data, SMALL)
    compiles = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, _, **__: compiles.append(name))
    changes = (
        "model.dropout=0.1",
        "train.clip_norm=0.01",
        "train.learning_rate=0.1",
        "train.weight_decay=0.1",
        "seed=1",
    )
    others = [trained(data, SMALL, change) for change in changes]
    np.testing.assert_array_equal(trained(data, SMALL).curves, first.curves)
    assert not [name for name in compiles if "compile" in name]
    assert all(not np.array_equal(other.curves, first.curves) for other in others)
    trained(data, SMALL, "train.truncation=11")
    assert [name for name in compiles if "compile" in name]


@pytest.mark.parametrize("optimizer", ["adam", "adamw", "sgd", "rmsprop"])
def test_chunks_carry_state_but_not_gradients_and_update_as_optax_does(data, optimizer):
    keys = {"train.optimizer": optimizer, "model.dropout": 0, "train.clip_norm": 0.1, "train.epochs": 1}
    training = trained(data, SMALL, keys, {"train.weight_decay": 0.1 * (optimizer == "adamw")}, folds=1)
    group, rate = training.trainer.group(training.task, jax.devices()[0]), 0.02
    network, state, block = group.learner.network, group.initial(0), group.blocks(0, [True])[0]
    block = block._replace(count=np.int32(2), batches=block.batches._replace(keep=np.ones_like(block.batches.keep)))
    after, _ = group.run(state, block)

    @jax.jit
    def gradient(params, carried, x, target):
        def loss(params):
            logits, following, _ = network.apply({"params": params}, group.fitted, x, carried, Mode())
            return optax.softmax_cross_entropy_with_integer_labels(logits, target).mean(where=target >= 0), following

        return jax.grad(loss, has_aux=True)(params)

    params, carried = state.variables["params"], state.carried
    reference = {
        "adam": optax.adam(rate),
        "adamw": optax.adamw(rate, weight_decay=0.1, mask=jax.tree.map(lambda p: p.ndim > 1, params)),
        "sgd": optax.sgd(rate, 0.9),
        "rmsprop": optax.rmsprop(rate, 0.9, 1e-6),
    }
    tx = optax.chain(optax.clip_by_global_norm(0.1), reference[optimizer])
    memory, update = tx.init(params), jax.jit(tx.update)
    for at, target in zip(block.batches.at[:2], block.batches.target):
        grads, carried = gradient(params, carried, data.signal[at], target)
        updates, memory = update(grads, memory, params)
        params = jax.tree.map(np.add, params, updates)
    assert np.abs(carried["lstm_state"]).max() > 0.1
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4),
        (after.variables["params"], after.carried),
        (params, carried),
    )


def test_mixup_blends_the_signals_and_the_labels_by_the_same_share(monkeypatch):
    shares = np.float32([0.0, 0.1, 0.3, 0.5])
    monkeypatch.setattr("harjax.training.step.mixup_shares", lambda seeds, most: shares[:, None])
    keys = {"model": {"name": "lstm", "units": 4}, "window.length": 20, "split.folds": 3, "augment.mixup": 0.5}
    data, model, training = build(keys, data=synthetic())
    state = training.init(jax.random.key(0), jax.tree.map(lambda leaf: leaf[0], data.folds.scaling))
    chosen = np.linspace(0, len(data.labels) - 1, 4).astype(int)
    x = data.windows[chosen]
    wanted = np.eye(len(data.classes))[data.labels[chosen]]

    blended_x = x + shares[:, None, None] * (np.roll(x, 1, axis=0) - x)
    blended_labels = wanted + shares[:, None] * (np.roll(wanted, 1, axis=0) - wanted)
    expected = optax.softmax_cross_entropy(model.apply(state.variables, blended_x), blended_labels).mean()
    np.testing.assert_allclose(training.step(state, x, data.labels[chosen])[1], expected, rtol=1e-5)


@pytest.mark.long
def test_wrecking_the_test_subjects_changes_no_validation_score(data):
    theirs = positions(data.spans([i for i, subject in enumerate(data.subjects) if subject == "02"]))
    signal, labels = data.signal.copy(), data.labels.copy()
    signal[theirs], labels[theirs] = 1e4, 0
    window = {"model": {"name": "rcnn", "filters": 4, "dense": 8}, "window.length": 20, "train.epochs": 2}
    window |= {"input": {"scaling": "standard", "pca": 3, "compression": 0.8, "similarity": 0.5}}
    table = {"model.name": "features", "window.length": 20, "train.epoch_steps": 9, "augment.jitter": 0.1}
    dense = {"model": {"name": "dense", "filters": 4, "dilations": [1]}, "train": {"epochs": 2, "epoch_steps": 5}}
    for keys in (SMALL, window, table, dense):
        split = {"split": {"kind": "fixed", "test": ["02"]}, "train.class_weights": "balanced"}
        clean, wrecked = (
            trained(d, keys, split) for d in (data, dataclasses.replace(data, signal=signal, labels=labels))
        )
        np.testing.assert_array_equal(clean.curves, wrecked.curves)
        assert clean.scores("test") != wrecked.scores("test")


def test_each_lane_stops_early_and_is_tested_at_its_best_epoch(data):
    keys = {"train.epochs": 12, "train.patience": 2, "train.learning_rate": 0.3, "train.seeds": 2}
    training = trained(data, SMALL, keys)
    scores = training.curves[:, :, 2]
    for state, curve, final in zip(training.states, scores, training.scores("validation")):
        assert curve[state.best_epoch - 1] == np.nanmax(curve) == final["macro_f1"]
        assert np.isfinite(curve).sum() == min(np.nanargmax(curve) + 3, 12)
    assert scores[0, 0] != scores[1, 0]
    assert np.isnan(scores).any()


def test_a_checkpoint_resumes_exactly_even_in_another_fold_mode(data):
    whole = trained(data, SMALL)
    alone = [whole.alone(lane)[0] for lane in range(3)]
    halves = [whole.trainer.advance(task, seconds=0).states[0] for task in alone]
    assert [len(state.curve) for state in halves] == [1, 1, 1]
    halves = [states.from_arrays(states.to_arrays(state)) for state in halves]
    mapped = [whole.trainer.advance(task, [half]).states[0].curve for task, half in zip(alone, halves)]
    np.testing.assert_array_equal(mapped, whole.curves)
    vmapped = [state.curve for state in whole.trainer.advance(whole.task, halves).states]
    np.testing.assert_allclose(vmapped, whole.curves, atol=5e-3)


def test_folds_that_do_not_fit_together_run_in_groups(data, monkeypatch):
    sizes = []
    monkeypatch.setattr(
        Trainer, "_resumed", lambda _, g, b, resumed=Trainer._resumed: sizes.append(len(b)) or resumed(g, b)
    )
    roomy, tight = (trained(data, SMALL, "train.fold_mode=vmap", f"train.memory_gb={gb}") for gb in (1, 1e-6))
    assert sizes == [3, 1, 1, 1]
    np.testing.assert_allclose(roomy.curves, tight.curves, atol=5e-3)


def on_the_second_device():
    placement = Placement()
    with placement.device() as first, placement.device() as second:
        assert first != second
    Placement.device = lambda _: contextlib.nullcontext(second)
    return trained(load_data(DataConfig(), synthetic()), SMALL, "train.fold_mode=vmap").curves


@pytest.mark.long
def test_several_devices_and_no_compiler_give_the_same_numbers(data, tmp_path):
    script = f"from test_training import *; np.save(r'{tmp_path}/curves.npy', on_the_second_device())"
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "CXX": "no-such-compiler", "HARJAX_CACHE": str(tmp_path)}
    environment["PYTHONPATH"] = str(ROOT / "tests")
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT / "tests/training", env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "need a C++ compiler" in done.stderr, done.stderr
    np.testing.assert_allclose(np.load(tmp_path / "curves.npy"), trained(data, SMALL).curves, atol=5e-3)


def test_x64_changes_no_number(data, monkeypatch):
    expected = trained(data, SMALL).curves
    monkeypatch.setattr(programs, "programs", Memo())
    jax.config.update("jax_enable_x64", True)  # for all threads, as JAX_ENABLE_X64=1 does
    try:
        np.testing.assert_allclose(trained(data, SMALL).curves, expected, atol=5e-3)
    finally:
        jax.config.update("jax_enable_x64", False)


def test_divergence_and_short_recordings_are_explained(data):
    assert "diverged" in trained(data, SMALL, "train.learning_rate=1e38").states[0].fault
    config = load_config({}, "model.name=lstm", "window.length=5000", "split.folds=3")
    with pytest.raises(HarjaxError, match="longest recording has 600"):
        Inputs(recipe_of(config), data, make_folds(data, config.split, config.window, 0)).train_part(0)


def test_schedules_equal_optax():
    steps = np.arange(200)
    expected = {
        "constant": np.full(200, 0.1),
        "step": optax.exponential_decay(0.1, 60, 0.5, staircase=True)(steps),
        "exponential": optax.exponential_decay(0.1, 50, 0.5)(steps),
        "one_cycle": [optax.cosine_onecycle_schedule(200, 0.1)(int(step)) for step in steps],
    }
    for schedule, rates in expected.items():
        train = TrainConfig(
            schedule=schedule, epochs=10, learning_rate=0.1, decay_rate=0.5, decay_epochs=3, decay_steps=50
        )
        np.testing.assert_allclose(
            np.concatenate([learning_rates(train, epoch, 20) for epoch in range(10)]), rates, atol=1e-5
        )


@pytest.mark.parametrize("seed", range(5))
def test_batches_stay_inside_their_part(seed):
    rng, train, inside = (
        np.random.default_rng(seed),
        TrainConfig(batch_size=3, truncation=7, span=100),
        positions(SPANS),
    )
    spans = batches.random_spans(LABELS, SPANS, train, 0.0, rng)
    streams = batches.jumping_streams(LABELS, SPANS, inside, train, 0.0, rng)
    for plan in (spans, streams):
        scored = plan.target >= 0
        assert np.isin(plan.at, inside).all()
        assert not plan.keep[0].any()
        np.testing.assert_array_equal(plan.target[scored], LABELS[plan.at[scored]])
    assert np.flatnonzero(~spans.keep[:, 0])[1] == 15  # a truncation of 7 does not divide the span of 100
    assert (np.diff(streams.at) != 1).any()
    assert streams.keep.mean() > 0.9


def test_chained_spans_are_the_same_samples_with_the_state_kept():
    plain, chained = (
        batches.random_spans(
            LABELS, SPANS, TrainConfig(batch_size=3, span=90, batching=name), 0, np.random.default_rng(0)
        )
        for name in ("spans", "chained")
    )
    np.testing.assert_array_equal(plain.at, chained.at)
    assert not plain.keep[3].any()
    assert chained.keep[1:].all()
    assert not chained.keep[0].any()


def test_the_last_batch_holds_real_windows_only():
    plan = batches.shuffled_windows(Windows(np.arange(10) * 5, np.arange(10)), 4, np.random.default_rng(0))
    assert plan.at.shape == (3, 4)
    assert set(plan.target.ravel()) == set(range(10))
    np.testing.assert_array_equal(plan.at, plan.target * 5)


def test_a_loss_summed_over_a_chunk_is_its_mean_at_a_rate_that_much_higher(data):
    keys = {"model.units": 8, "model.layers": 1, "split.folds": 3}
    keys |= {"train": {"epochs": 1, "batch_size": 4, "truncation": 10, "optimizer": "sgd", "clip_norm": None}}
    summed = trained(data, keys, "train.chunk_loss=sum", "train.learning_rate=0.01", folds=1)
    mean = trained(data, keys, "train.learning_rate=0.1", folds=1)
    np.testing.assert_allclose(summed.curves[..., 0], 10 * mean.curves[..., 0], rtol=1e-4)
    for name, weights in summed.weights().items():
        np.testing.assert_allclose(weights, mean.weights()[name], atol=1e-5)


@pytest.mark.parametrize(("keys", "expected"), [({}, 0), ({"init": "orthogonal"}, 1), ({"forget_bias": 2.5}, 2.5)])
def test_the_forget_gates_first_bias(keys, expected):
    pieces = build({"model": {"layers": 1, "units": 2} | keys, "split.folds": 3}, data=synthetic())
    variables = pieces.model.init(jax.random.key(0), jax.tree.map(lambda each: each[0], pieces.data.folds.scaling))
    assert list(variables["params"]["LSTM_0"]["bias"]) == [0, 0, expected, expected, 0, 0, 0, 0]
