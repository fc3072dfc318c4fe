"""A trained model on disk: safetensors weights and one JSON. Reading it runs no code."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from harjax.data.channels import Channel
from harjax.data.target import Counted, Scale, read_scale
from harjax.errors import HarjaxError
from harjax.labelling.decision import read_decoder
from harjax.labelling.decoder import Decoder
from harjax.labelling.novelty import Novelty
from harjax.runs import upgrade
from harjax.runs.files import FORMAT, read_json, remove_written, rename, write_atomically, write_json

MODEL_FILES = r"model\.json|weights\.safetensors"

_WEAR = "wear/"  # begins the names of those arrays
_MEMBER_KEYS = ("trial", "weight", "epoch_share", "config", "code")


@dataclass(frozen=True)
class StoredModel:
    """One member. The fields from `steadiness` on are of the whole model, and those of the first member hold."""

    trial: int
    config: dict[str, Any]  # the model, window and input keys, and the `data` keys that describe how files are read
    channels: list[Channel]
    rate: float
    classes: list[str]
    fitted: dict[str, np.ndarray]
    weights: dict[str, np.ndarray]
    code: str | None = None  # the fingerprint of the user's module
    weight: float = 1.0  # in an ensemble
    epoch_share: float = 1.0  # of its epochs that it was trained for, which is less if a budget ran out
    steadiness: list[float] = field(default_factory=list)  # of each triad in training: whether it had gravity
    decoder: Decoder = field(default_factory=Decoder)
    novelty: Novelty | None = None
    subjects: list[str] = field(default_factory=list)  # that it was trained on
    alarm_classes: list[int] = field(default_factory=list)  # whose threshold `sweep.false_alarms` set
    everyday: int | None = None  # the class that `data.background` taught, which may be Null
    scale: Scale | None = None  # the bins of a number
    counted_from: Counted | None = None
    wear: dict[str, np.ndarray] = field(default_factory=dict, repr=False)  # how its devices lay in training


def _prefix(member: int) -> str:
    return f"member_{member}/" if member else ""


def _drafts(folder: Path) -> list[Path]:
    return [folder.with_name(f".{folder.name}-{age}.partial") for age in ("new", "old")]


def recover_model(folder: Path) -> None:
    """Finish or undo a replacement of the model. Whatever else the user keeps beside it stays in `folder`."""
    partial, former = _drafts(folder)
    if former.is_dir() and not folder.exists():
        former.rename(folder)
    for draft in filter(Path.is_dir, (partial, former)):
        remove_written(draft, MODEL_FILES)
        for kept in list(draft.iterdir()):
            folder.mkdir(exist_ok=True)
            if not os.path.lexists(folder / kept.name):
                kept.rename(folder / kept.name)
        with contextlib.suppress(OSError):
            draft.rmdir()


def _member_entry(member: StoredModel) -> dict[str, Any]:
    """Give what `model.json` says of one member."""
    fitted = {name: array.tolist() for name, array in member.fitted.items()}
    return {name: getattr(member, name) for name in _MEMBER_KEYS} | {"fitted": fitted}


def _shared_entries(first: StoredModel) -> dict[str, Any]:
    """Give what `model.json` says of the whole model."""
    return {
        "channels": [asdict(channel) for channel in first.channels],
        "rate": first.rate,
        "classes": first.classes,
        "steadiness": first.steadiness,
        "decoder": asdict(first.decoder),
        "subjects": first.subjects,
        "novelty": asdict(first.novelty) if first.novelty else None,
        "alarm_classes": first.alarm_classes,
        "everyday": first.everyday,
        "scale": asdict(first.scale) if first.scale else None,
        "counted_from": first.counted_from,
    }


def write_model(folder: Path, first: StoredModel, *others: StoredModel) -> None:
    """Write one model, or an ensemble led by the winner. The two files appear together, by renaming their folder."""
    folder = folder.resolve()  # it may be a link to another disk
    partial, former = _drafts(folder)
    arrays = {_WEAR + name: array for name, array in first.wear.items()}
    for number, member in enumerate((first, *others)):
        arrays |= {_prefix(number) + name: array for name, array in member.weights.items()}
    weights = safetensors.numpy.save({name: np.array(array, order="C") for name, array in arrays.items()})

    described = {"format": FORMAT} | _member_entry(first) | _shared_entries(first)
    described["other_members"] = [_member_entry(member) for member in others]
    write_atomically(partial / "weights.safetensors", weights)
    write_json(partial / "model.json", described | {"weights_sha256": hashlib.sha256(weights).hexdigest()})
    if folder.exists():
        rename(folder, former)
    rename(partial, folder)
    recover_model(folder)


@contextlib.contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, TypeError, ValueError, AttributeError, safetensors.SafetensorError) as error:
        raise HarjaxError(
            f"The model in {folder} is damaged ({type(error).__name__}: {error}). Restore it from a copy."
        ) from None


def _member(entry: dict[str, Any], shared: dict[str, Any], weights: dict[str, np.ndarray]) -> StoredModel:
    """Make a member from its entry in `model.json`, and from what that says of the whole model."""
    return StoredModel(
        trial=entry["trial"],
        config=dict(entry["config"]),
        channels=[Channel(**channel) for channel in shared["channels"]],
        rate=float(shared["rate"]),
        classes=[str(name) for name in shared["classes"]],
        fitted={name: np.array(values, np.float32) for name, values in entry["fitted"].items()},
        weights=weights,
        code=entry["code"],
        weight=float(entry["weight"]),
        epoch_share=float(entry["epoch_share"]),
        steadiness=shared["steadiness"],
        decoder=read_decoder(shared["decoder"]),
        novelty=Novelty(**shared["novelty"]) if shared["novelty"] else None,
        subjects=shared["subjects"],
        alarm_classes=shared["alarm_classes"],
        everyday=shared["everyday"],
        scale=read_scale(shared["scale"]),
        counted_from=shared["counted_from"],
        wear=shared["wear"],
    )


def stored_members(folder: Path) -> list[dict[str, Any]]:
    """Give each member's entry in `model.json`, without reading any weights. There are none if there is no model."""
    if not (folder / "model.json").exists():
        return []
    with _reading(folder):
        described = upgrade.model_of(read_json(folder / "model.json"), folder.absolute().parent)
        return [{key: member[key] for key in _MEMBER_KEYS} for member in [described, *described["other_members"]]]


def read_model(path: Path) -> list[StoredModel]:
    """Read a model's members. `path` is a run folder or its `model` folder."""
    folder = path / "model" if (path / "model").is_dir() else path
    if not (folder / "model.json").exists():
        raise HarjaxError(f"{path} holds no model. A sweep writes one when it finishes with refit: true.")
    with _reading(folder):
        described = upgrade.model_of(read_json(folder / "model.json"), folder.absolute().parent)
        weights = (folder / "weights.safetensors").read_bytes()
        if hashlib.sha256(weights).hexdigest() != described["weights_sha256"]:
            raise ValueError("weights.safetensors does not match its checksum")
        arrays = safetensors.numpy.load(weights)

        def taken(prefix: str) -> dict[str, np.ndarray]:
            return {name.removeprefix(prefix): arrays.pop(name) for name in list(arrays) if name.startswith(prefix)}

        # The first member's arrays have no prefix, so it takes what the others leave.
        shared = described | {"wear": taken(_WEAR)}
        members: list[StoredModel] = []
        for number, entry in reversed(list(enumerate([described, *described["other_members"]]))):
            members.insert(0, _member(entry, shared, taken(_prefix(number))))
        return members
