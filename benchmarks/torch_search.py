"""The main job's search in PyTorch and Optuna, as a careful user would write it.

It has the same settings from Optuna's sampler, and the same screening, folds, batches, augmentation and validation. One
single-threaded process a core takes runs of any fold from a common queue, so that no core waits. It stores nothing.
"""

import multiprocessing
import os
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import optuna

from harjax.config.schema import Config, at, recipe_of
from harjax.runs.records import Outcome
from harjax.search.history import Tried
from harjax.search.plan import Plan
from harjax.search.space import Space


def _begin(data: Any, folds: Any) -> None:
    import torch

    from harjax.training.memo import Memo

    global _shared
    _shared = data, folds, Memo(2**30)
    torch.set_num_threads(1)


def _augmented(x: np.ndarray, seeds: np.ndarray, strengths: Any, rng: np.random.Generator) -> np.ndarray:
    """A mirror, a rotation and a scaling for each piece of a stream. `x` is an accelerometer, then a gyroscope."""
    from scipy.spatial.transform import Rotation

    x, edges = x.swapaxes(0, 1), seeds.swapaxes(0, 1).ravel()
    flat, starts = x.reshape(-1, 6), np.flatnonzero(np.diff(edges, prepend=edges[0] + 1))
    axes = rng.normal(size=(count := len(starts), 3))
    axes *= np.radians(strengths.rotation) * rng.random((count, 1)) / np.linalg.norm(axes, axis=1, keepdims=True)
    matrices = np.zeros((count, 6, 6), np.float32)
    matrices[:, :3, :3] = matrices[:, 3:, 3:] = Rotation.from_rotvec(axes).as_matrix()
    if strengths.mirror != "none":
        signs = np.where(np.arange(3) == "xyz".index(strengths.mirror), -1, 1)
        matrices[rng.random(count) < 0.5] *= np.float32([*signs, *-signs])[:, None]
    matrices *= 1 + strengths.scaling * rng.uniform(-1, 1, (count, 1, 6))
    return np.concatenate([a @ m for a, m in zip(np.split(flat, starts[1:]), matrices)]).reshape(x.shape).swapaxes(0, 1)


def _epoch(config: Any, fold: int, epoch: int, saved: Any) -> tuple[float, Any]:
    """The validation score after it, and the model with its optimiser."""
    import torch
    import torch_models

    from harjax.metrics import confusion, scores
    from harjax.training.epochs import plan_epoch
    from harjax.training.inputs import Inputs
    from harjax.training.queries import query
    from harjax.training.schedules import learning_rates

    data, folds, memo = _shared
    inputs, rng = (
        Inputs(recipe_of(config), data, folds[fold : fold + 1], memo=memo),
        np.random.default_rng([fold, epoch]),
    )
    fitted = inputs.train_part(0).fitted
    if saved:
        model, optimizer = saved
    else:
        torch.manual_seed(fold)
        model = torch_models.build(config, data.signal.shape[1], len(data.classes))
        for name, weights in model.lstm.named_parameters():  # model.init: orthogonal
            if name.startswith("bias"):
                weights.data.zero_()[config.model.units : 2 * config.model.units] = 0.5
            else:
                torch.nn.init.orthogonal_(weights) if "hh" in name else torch.nn.init.kaiming_uniform_(weights, 1)
        torch.nn.init.kaiming_uniform_(model.head[1].weight, 1)
        model.head[1].bias.data.zero_()
        optimizer = torch_models.optimizer(config, model)

    def logits_of(x: np.ndarray, keeps: np.ndarray) -> Iterator[Any]:
        state = None
        for chunk, keep in zip(torch.from_numpy((x - fitted["offset"]) * fitted["gain"]), torch.from_numpy(keeps)):
            logits, state = model(chunk.transpose(0, 1), state and tuple(s.detach() * keep[:, None] for s in state))
            yield logits

    model.train()
    plan = plan_epoch(inputs, 0, rng)
    x, rates = (
        _augmented(data.signal[plan.at], plan.seeds, config.augment, rng),
        learning_rates(config.train, epoch, len(plan.at)),
    )
    for logits, target, rate in zip(logits_of(x, plan.keep), torch.from_numpy(plan.target).long(), rates):
        for group in optimizer.param_groups:
            group["lr"] = float(rate)
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(logits.flatten(0, 1), target.T.flatten(), ignore_index=-1).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), config.train.clip_norm, foreach=True)
        optimizer.step()
    model.eval()
    part, samples = inputs.watched(0)
    asked = query(inputs, samples, part.span)
    with torch.inference_mode():
        found = torch.stack([logits.argmax(2).T for logits in logits_of(data.signal[asked.at], asked.keep)]).numpy()
    counts = confusion(part.truth.true, found.ravel()[asked.answers][part.truth.source], len(data.classes))
    return scores(counts)[config.sweep.metric], (model, optimizer)


def _best_score(config: Config, fold: int) -> float:
    best, saved = 0.0, None
    for epoch in range(config.train.epochs):
        score, saved = _epoch(config, fold, epoch, saved)
        best = max(best, score)
    return best


def _search_fold(pool: ProcessPoolExecutor, plan: Plan, fold: int) -> float:
    """Follow harjax's own plan, so that both sides have one schedule. Give the fold's best score."""
    history: list[Tried] = []
    while proposal := plan.propose(fold, history):
        config = at(plan.config, proposal.point | {"train.epochs": proposal.epochs or plan.config.train.epochs})
        score = pool.submit(_best_score, config, fold).result()
        history.append(Tried(len(history), proposal, Outcome(fold, "complete", score)))
    return max(tried.value or 0.0 for tried in history)


def search(config: Config) -> tuple[float, float]:
    """Give the seconds that it takes, and the mean of the folds' best validation scores."""
    from harjax.data.loading import load_data
    from harjax.sweep.experiment import folds_of

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    began = time.perf_counter()
    plan = Plan(config, {"drnn": Space(config)})
    data = load_data(config.data)
    folds = folds_of(config, data)

    context = multiprocessing.get_context("spawn")
    with (
        ProcessPoolExecutor(len(os.sched_getaffinity(0)), context, _begin, (data, folds)) as pool,
        ThreadPoolExecutor(len(folds)) as drivers,
    ):
        scores = list(drivers.map(partial(_search_fold, pool, plan), range(len(folds))))
        return time.perf_counter() - began, float(np.mean(scores))
