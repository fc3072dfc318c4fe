"""Adapting a stored model to a few new takes. It goes on training on those and on examples that its run kept."""

import logging
import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict

from harjax.config.schema import recipe_of, validate
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.splits import whole
from harjax.deploy.export_check import signals_to_check
from harjax.deploy.model import Model
from harjax.deploy.runtime import Member
from harjax.errors import HarjaxError, listing
from harjax.labelling.labeller import Labeller, joined
from harjax.labelling.novelty import Novelty, fit_novelty
from harjax.models.network import make_network
from harjax.runs.examples import examples_of
from harjax.runs.files import read_arrays, write_arrays
from harjax.runs.folder import RunFolder
from harjax.runs.model_files import StoredModel, write_model
from harjax.training import calls
from harjax.training.placement import capacity
from harjax.training.states import Lane, Weights
from harjax.training.workbench import Task, Workbench

log = logging.getLogger("harjax")

Example = tuple[np.ndarray, np.ndarray]  # a signal and its labels

_MOST_REPEATS = 30
_MARGIN = 1.0  # of the boxes of the new takes, which are few and so have wide ones already
_TRAINING = {
    "train.epochs": 1,
    "train.epoch_steps": 192,
    "train.optimizer": "adamw",
    "train.weight_decay": 0.0,
    "train.schedule": "one_cycle",
    "train.learning_rate": 3e-3,
    "train.label_smoothing": 0.1,
    "train.clip_norm": 1,
    "train.batching": "streams",
    "train.truncation": 100,
    "window.train_step": 8,
    "augment.rotation": 10,
    "augment.scaling": 0.1,
    "augment.time_warp": 0.1,
}


def check_output(output: Path) -> None:
    """Raise unless a new run can be written there without replacing anything."""
    if os.path.lexists(output) and not (output.is_dir() and not any(output.iterdir())):
        raise HarjaxError(f"{output} is in use, and would be overwritten. Give a new or empty folder as the output.")


def _kept_examples(model: Model) -> list[Example]:
    """A run that kept no labelled examples has the signals that exports are checked on, with the model's own labels."""
    arrays = read_arrays(model._folder.excerpts) if model._folder.excerpts.exists() else {}
    if "examples" in arrays and arrays["examples"].shape[1] == len(model.channels):
        cuts = arrays["example_bounds"][1:-1]
        return list(zip(np.split(arrays["examples"], cuts), np.split(arrays["example_labels"], cuts)))

    log.warning("This model has no examples of its training data beside it, so it may forget more than it would.")
    examples = []
    for signal in signals_to_check(model._runtime, model._folder.excerpts)[0]:
        labeller = Labeller(model._runtime)
        probabilities = joined([labeller.push(signal), labeller.flush()]).decoded.probabilities
        examples.append((signal, np.full(len(signal), probabilities.mean(axis=0).argmax(), np.int32)))
    return examples


def _dataset(like: Dataset, examples: list[Example]) -> Dataset:
    signals, labels = zip(*examples)
    blank = ("",) * len(examples)
    bounds = np.cumsum([0, *map(len, signals)])
    arrays: dict[str, Any] = {
        "signal": np.concatenate(signals),
        "labels": np.concatenate(labels).astype(np.int32),
        "bounds": bounds,
    }
    return replace(like, names=blank, subjects=blank, parts=blank, **arrays)


def _mixed(new: Dataset, kept: list[Example], takes: bool) -> list[Example]:
    """Repeat examples until each class has about as much as the others, half of it new where the file has any."""

    def amounts(example: Example) -> np.ndarray:
        counts = np.bincount(example[1] + 1, minlength=len(new.classes) + 1)[1:]
        return counts / counts.sum() if takes else counts

    fresh = [(new.signal[start:stop], new.labels[start:stop]) for start, stop in new.spans()]
    fresh = [example for example in fresh if (example[1] != UNLABELLED).any()]
    had = np.sum([amounts(example) for example in kept], axis=0)
    given = np.sum([amounts(example) for example in fresh], axis=0)
    half = np.where(had > 0, had, 2 * np.median(had[had > 0]))

    mixed = []
    for example in fresh:
        label = np.argmax(amounts(example) / np.maximum(given, 1e-9))  # the class to which it adds the most
        mixed += [example] * int(np.clip(round(half[label] / given[label]), 1, _MOST_REPEATS))
    for example in kept:
        mixed += [example] * (1 if given[amounts(example).argmax()] else 2)
    return mixed


def _with_room(member: Member, classes: int) -> dict[str, np.ndarray]:
    """The member's weights, with zeros for the classes that are added."""
    if member.config.model.kind == "estimator":
        return {}
    network = make_network(member.config.model, member.pipeline, classes, member.code)
    shapes = flatten_dict(jax.eval_shape(network.init, jax.random.key(0), member.stored.fitted), sep="/")
    weights = member.stored.weights
    return {
        name: np.pad(own, [(0, size - had) for size, had in zip(shapes[name].shape, own.shape)] or 0)
        for name, own in weights.items()
    }


def _tuned(member: Member, bench: Workbench) -> StoredModel:
    stored = member.stored
    own = stored.config
    if member.config.model.name == "discriminant":  # it cannot go on from its weights, but the same layer as this can
        own = {key: value for key, value in own.items() if not key.startswith("model.")}
        own |= {"model.name": "features", "model.dense": None}
    keys = {key: value for key, value in _TRAINING.items() if validate(own).model.uses(key)}
    config = validate(own | keys | {"input.compression": 1})
    fitted = {"zero": np.zeros(len(stored.channels), np.float32)} | stored.fitted  # about which augmentation turns
    start = Weights(_with_room(member, len(bench.data.classes)), fitted)
    (weights,) = calls.fit(bench, Task(recipe_of(config), (Lane(0),), "all"), [start])
    return replace(stored, weights=weights.arrays, fitted=weights.fitted)


def _wider_boxes(model: Model, new: Dataset) -> Novelty | None:
    """Each class's box grows to hold its new takes."""
    old = model._runtime.novelty
    if old is None:
        return None
    labelled = np.maximum.reduceat(new.labels, new.bounds[:-1]) != UNLABELLED
    spans = new.spans()[labelled]
    found = fit_novelty(new.signal, new.labels, spans, model._runtime.layout, old, len(new.classes)).widened(_MARGIN)
    low, high, may_freeze = map(np.array, (found.low, found.high, found.may_freeze))
    known = len(old.low)
    absent = ~np.isin(np.arange(known), new.labels)[:, None]
    low[:known] = np.where(absent, old.low, np.minimum(low[:known], old.low))
    high[:known] = np.where(absent, old.high, np.maximum(high[:known], old.high))
    may_freeze[:known] |= old.may_freeze
    return replace(old, low=low.tolist(), high=high.tolist(), may_freeze=may_freeze.tolist())


def _write(output: Path, members: list[StoredModel], arrays: dict[str, np.ndarray]) -> None:
    """The folder appears whole or not at all."""
    output.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=f".{output.name}-", dir=output.parent))
    try:
        draft = RunFolder(scratch / "run")
        write_model(draft.model, *members)
        write_arrays(draft.excerpts, arrays)
        check_output(output)
        draft.path.replace(output.resolve())
    finally:
        shutil.rmtree(scratch)


def fine_tune(model: Model, new: Dataset, output: Path) -> None:
    """Write a run folder with the adapted model. `new` has the model's classes first."""
    runtime = model._runtime
    added = list(new.classes[len(model.classes) :])
    if added:
        log.info("Adding %s to the model's classes.", listing(added))
    data = _dataset(new, _mixed(new, _kept_examples(model), model.unit == "take"))
    code = {name: module for member in runtime.members for name, module in member.code.items()}
    bench = Workbench(data, [whole(data)], code=code)
    with ThreadPoolExecutor(capacity().threads) as pool:
        members = list(pool.map(lambda member: _tuned(member, bench), runtime.members))

    gains = runtime.decoder.gains
    shared: dict[str, Any] = {
        "classes": list(new.classes),
        "decoder": replace(runtime.decoder, gains=gains and (*gains, *[float(np.median(gains))] * len(added))),
        "novelty": _wider_boxes(model, new),
        "subjects": list(dict.fromkeys([*runtime.stored.subjects, *new.subject_names])),
    }
    checked = {"signal": signals_to_check(runtime, model._folder.excerpts)[0]}
    arrays = checked | examples_of(data, data.channels, runtime.layout)
    _write(output, [replace(member, **shared) for member in members], arrays)
