"""Adapting a stored model to a few new takes. It goes on training on those and on examples that its run kept."""

import logging
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from flax.traverse_util import flatten_dict

from harjax.after.drift import Answers, KeptExamples, say_what_changed, with_false_alarms_as_before
from harjax.after.rehearsal import Rehearsal, examples_after, kept_examples, rehearsal_of
from harjax.config.schema import recipe_of, validate
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.deploy.export_check import signals_to_check
from harjax.deploy.model import Model
from harjax.deploy.runtime import LoadedMember, Runtime
from harjax.errors import HarjaxError, listing, naming
from harjax.labelling.novelty import Novelty
from harjax.labelling.scoring import Scoring
from harjax.models.network import make_network
from harjax.runs.files import abandoned_drafts, draft_of, write_arrays
from harjax.runs.folder import RunFolder
from harjax.runs.model_files import StoredModel, write_model
from harjax.training import calls
from harjax.training.placement import capacity
from harjax.training.states import Lane, Weights
from harjax.training.trainer import Task, Trainer
from harjax.wearing.usual import as_arrays, wear_in

log = logging.getLogger("harjax")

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
_FOR_A_NUMBER = {"augment.scaling": 0, "augment.time_warp": 0, "train.learning_rate": 1e-3}


def check_output(output: Path) -> None:
    """Raise unless a new run can be written there without replacing anything."""
    if os.path.lexists(output) and not (output.is_dir() and not any(output.iterdir())):
        raise HarjaxError(f"{output} is in use, and would be overwritten. Give a new or empty folder as the output.")


def _with_room(member: LoadedMember, classes: int) -> dict[str, np.ndarray]:
    """Give the member's weights, with zeros for the classes that are added."""
    if not member.config.model.is_network:
        return member.stored.weights
    network = make_network(member.config.model, member.pipeline, classes, member.code)
    shapes = flatten_dict(jax.eval_shape(network.init, jax.random.key(0), member.stored.fitted), sep="/")
    padded = {}
    for name, weight in member.stored.weights.items():
        padding = [(0, size - had) for size, had in zip(shapes[name].shape, weight.shape)]
        padded[name] = np.pad(weight, padding) if padding else weight
    return padded


class _Tuned(NamedTuple):
    """One member after tuning, with its probabilities for the kept examples before and after."""

    stored: StoredModel
    before: np.ndarray
    after: np.ndarray


def _tuned(member: LoadedMember, trainer: Trainer, hop: int) -> _Tuned:
    """Tune one member. `hop` is that of the whole model."""
    stored = member.stored
    keys = stored.config
    if member.config.model.tuned_as and not stored.scale:  # a regression can be tuned as it is
        keys = {key: value for key, value in keys.items() if not key.startswith("model.")}
        keys |= member.config.model.tuned_as
    model = validate(keys).model
    training = _TRAINING | (_FOR_A_NUMBER if stored.scale else {})
    training = {key: value for key, value in training.items() if model.uses(key)}
    task = Task(recipe_of(validate(keys | training | {"input.compression": 1})), (Lane(0),))
    fitted = {"zero": np.zeros(len(stored.channels), np.float32)} | stored.fitted  # about which augmentation turns
    start = Weights(_with_room(member, trainer.data.target.outputs), fitted)
    (tuned,) = calls.fit(trainer, task, [start])

    def answers(weights: Weights) -> np.ndarray:
        return trainer.outputs(task._replace(hop=hop), [weights], "kept").probabilities[0]

    before = answers(start)[:, : len(stored.classes)]
    before = before / np.maximum(before.sum(axis=1, keepdims=True), 1e-30)
    return _Tuned(replace(stored, weights=tuned.arrays, fitted=tuned.fitted), before, answers(tuned))


def _wider_boxes(runtime: Runtime, new: Dataset) -> Novelty | None:
    """Give the novelty check with each class's box grown to hold its new takes."""
    old = runtime.stored.novelty
    if old is None:
        return None
    labelled = np.maximum.reduceat(new.labels, new.bounds[:-1]) != UNLABELLED
    spans = new.spans()[labelled]
    found = runtime.layout.watcher(old).fitted(new.signal, new.labels, spans, len(new.classes)).widened(_MARGIN)
    low, high, may_freeze = map(np.array, (found.low, found.high, found.may_freeze))
    known = len(old.low)
    absent = ~np.isin(np.arange(known), new.labels)[:, None]
    low[:known] = np.where(absent, old.low, np.minimum(low[:known], old.low))
    high[:known] = np.where(absent, old.high, np.maximum(high[:known], old.high))
    may_freeze[:known] |= old.may_freeze
    return replace(old, low=low.tolist(), high=high.tolist(), may_freeze=may_freeze.tolist())


def _with_new_wear(runtime: Runtime, new: Dataset) -> dict[str, np.ndarray]:
    """Give what a model knows of how it is worn, with the way of the new takes counted as usual."""
    further = wear_in(new, new.spans()) if runtime.wear else {}
    wear = dict(runtime.wear)
    for device in wear.keys() & further.keys():
        wear[device] = wear[device].joined(further[device])
    return as_arrays(wear)


def _write(output: Path, members: list[StoredModel], arrays: dict[str, np.ndarray]) -> None:
    """Write the new run, whose folder appears whole or not at all."""
    target = output.resolve()  # it may be a link to another disk
    for abandoned in abandoned_drafts(target):
        shutil.rmtree(abandoned, ignore_errors=True)
    draft = RunFolder(draft_of(target))
    try:
        with naming(output):
            write_model(draft.model, *members)
            write_arrays(draft.excerpts, arrays)
        check_output(output)
        draft.path.replace(target)
    finally:
        shutil.rmtree(draft.path, ignore_errors=True)


def _as_scored(rehearsal: Rehearsal, runtime: Runtime) -> KeptExamples:
    """Give the kept examples as a part to score. Unless the model names its alarms, every class but Null is one."""
    data = rehearsal.data
    part = runtime.layout.part(data.labels, rehearsal.fold.tests["kept"], runtime.config.window.label)
    alarming = runtime.stored.alarm_classes
    if not alarming and runtime.target.null is not None and runtime.layout.unit.has_moments:
        alarming = [label for label in range(runtime.classes) if label != runtime.target.null]
    return KeptExamples(part, rehearsal.held_out, Scoring(len(data.classes), null=data.null, rate=data.rate), alarming)


def fine_tune(model: Model, new: Dataset, output: Path) -> None:
    """Write a run folder with the adapted model. `new` has the model's classes first."""
    runtime = model.runtime
    layout = runtime.layout
    added = list(new.classes[runtime.classes :])
    if added:
        log.info("Adding %s to the model's classes.", listing(added))
    if added and runtime.target.counted_from:
        raise HarjaxError(
            f"The model counts {listing(model.classes)}, and cannot be taught {listing(added)}. Sweep again."
        )
    if runtime.target.scale and new.values is not None:
        lowest, highest = runtime.target.scale.centres[0], runtime.target.scale.centres[-1]
        if np.nanmin(new.values) < lowest or np.nanmax(new.values) > highest:
            log.warning("Some new values lie beyond the model's range, %.4g to %.4g.", lowest, highest)

    kept = kept_examples(runtime, model.folder.excerpts)
    rehearsal = rehearsal_of(kept, new, layout, runtime.stored.alarm_classes)
    code = {name: module for member in runtime.members for name, module in member.code.items()}
    trainer = Trainer(rehearsal.data, [rehearsal.fold], code=code)
    with ThreadPoolExecutor(capacity().threads) as pool:
        members = list(pool.map(lambda member: _tuned(member, trainer, layout.hop), runtime.members))

    decoder = runtime.decoder
    if decoder.gains:
        decoder = replace(decoder, gains=(*decoder.gains, *[float(np.median(decoder.gains))] * len(added)))
    shares = [member.stored.weight for member in members]
    before = Answers(np.average([member.before for member in members], 0, shares), runtime.decoder)
    after = Answers(np.average([member.after for member in members], 0, shares), decoder)
    if runtime.target.is_classes:
        scored = _as_scored(rehearsal, runtime)
        after = after._replace(decoder=with_false_alarms_as_before(scored, before, after))
        say_what_changed(scored, before, after, new.classes)

    shared: dict[str, Any] = {
        "classes": list(new.classes),
        "decoder": after.decoder,
        "novelty": _wider_boxes(runtime, new),
        "wear": _with_new_wear(runtime, new),
        "subjects": list(dict.fromkeys([*runtime.stored.subjects, *new.subject_names])),
    }
    arrays = {"signal": signals_to_check(runtime, model.folder.excerpts)[0]}
    arrays |= examples_after(kept, new, layout).as_arrays()
    _write(output, [replace(member.stored, **shared) for member in members], arrays)
