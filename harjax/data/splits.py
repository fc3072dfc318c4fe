"""Dividing a dataset into folds, each with a train, a validation and a test part."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harjax.config.sections import SplitConfig, WindowConfig
from harjax.data.copies import linked
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.windows import commonest_labels, cut
from harjax.errors import HarjaxError, listing
from harjax.text import caseless, natural

_VALIDATION_SHARE = 0.2
_NOTHING = np.zeros((0, 2), int)


@dataclass(frozen=True)
class Fold:
    """Each part is [span, (start, stop)] in samples. `tests` holds "test" and any further test set."""

    train: np.ndarray
    validation: np.ndarray
    tests: dict[str, np.ndarray]


def _subjects(data: Dataset, spans: np.ndarray) -> list[str]:
    return sorted({data.subjects[r] for r in np.unique(data.recording_at(spans[:, 0]))}, key=natural)


def describe(data: Dataset, folds: list[Fold]) -> list[dict[str, list[str]]]:
    """The subjects in each part of each fold."""
    parts = [{"train": f.train, "validation": f.validation, "test": f.tests["test"]} for f in folds]
    return [{name: _subjects(data, spans) for name, spans in part.items()} for part in parts]


def subject_independent(described: list[dict[str, list[str]]]) -> bool:
    return not any(set(f["test"]) & {*f["train"], *f["validation"]} for f in described)


def whole(data: Dataset) -> Fold:
    """Everything in the train part, for the refit."""
    return Fold(data.spans(), _NOTHING, {})


def _deal(strata: np.ndarray, hands: int, rng: np.random.Generator) -> np.ndarray:
    """Deal units out like cards, so that every hand gets its share of each stratum."""
    hand = np.empty(len(strata), int)
    hand[np.lexsort((rng.random(len(strata)), strata))] = np.arange(len(strata)) % hands
    return hand


def _hold_out(units: np.ndarray, strata: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """An evenly spread share of the units, at least one and never all."""
    if len(units) < 2:
        raise HarjaxError("Too little is left to train and validate on. Set split.validation=none.")
    count = min(max(1, round(share * len(units))), len(units) - 1)
    ordered = units[np.lexsort((rng.random(len(units)), strata[units]))]
    return ordered[((np.arange(count) + 0.5) * len(units) / count).astype(int)]


def _ends_held_out(data: Dataset, spans: np.ndarray, least: int) -> tuple[np.ndarray, np.ndarray]:
    """A train part, and a validation part made of the end of each long stretch of one activity."""
    train, held = [], []
    for start, stop in spans:
        edges = [start, *(start + 1 + np.flatnonzero(np.diff(data.labels[start:stop]))), stop]
        for first, last in itertools.pairwise(edges):
            if last - first >= 3 * least and data.labels[first] != UNLABELLED:
                cut_at = last - max(least, round(_VALIDATION_SHARE * (last - first)))
                train.append((start, cut_at))
                held.append((cut_at, last))
                start = last
        train += [(start, stop)] * bool(start < stop)
    if not held:
        raise HarjaxError("Too little is left to validate on. Lower window.length, or set split.validation=none.")
    return np.array(train), np.array(held)


def main_labels(data: Dataset) -> np.ndarray:
    """Each recording's commonest label."""
    return commonest_labels(data.labels, data.spans())


def _named(data: Dataset, names: tuple[str, ...], key: str) -> np.ndarray:
    known = [caseless(subject) for subject in data.subjects]
    if unknown := [name for name in names if caseless(name) not in known]:
        everyone = listing(_subjects(data, data.spans()))
        raise HarjaxError(f"{key}: the data has no subject {listing(unknown)}. It has {everyone}.")
    return np.isin(known, [caseless(name) for name in names])


def _blocks(data: Dataset, count: int) -> np.ndarray:
    """Every stretch of one activity, cut into so many spans in a row."""
    runs = data.stretches()
    runs = runs[(runs[:, 2] != UNLABELLED) & (runs[:, 1] - runs[:, 0] >= count)]
    edges = np.linspace(runs[:, 0], runs[:, 1], count + 1, axis=1).astype(int)
    return np.stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()], axis=1)


def _takes_held_out(data: Dataset, spans: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A train part, and a validation part made of some whole takes of each class."""
    numbers = np.arange(len(spans))
    held = np.isin(numbers, _hold_out(numbers, commonest_labels(data.labels, spans), _VALIDATION_SHARE, rng))
    return spans[~held], spans[held]


def _rotating(
    data: Dataset, split: SplitConfig, window: WindowConfig, takes: bool, rng: np.random.Generator
) -> list[Fold]:
    """Every unit (a subject, recording, block or window) is tested once. The next group validates."""
    if split.kind == "windows":
        starts, strata = cut(data.labels, data.spans(), window)
        spans, unit = np.stack([starts, starts + window.length], axis=1), np.arange(len(starts))
    elif split.kind == "blocks":
        spans, strata = _blocks(data, split.folds), np.zeros(split.folds, int)
        unit = np.arange(len(spans)) % split.folds
    else:
        main = main_labels(data)
        usable = np.flatnonzero(main != UNLABELLED)
        spans = data.spans(usable)
        units = linked(np.arange(len(main)), data.copies) if split.kind == "recordings" else data.people
        _, first, unit = np.unique(units[usable], return_index=True, return_inverse=True)
        strata = main[usable[first]] if split.kind == "recordings" else np.zeros(len(first), int)
    noun = "subjects" if split.kind == "loso" else split.kind
    if len(strata) < 2 and noun == "subjects" and len(names := _subjects(data, spans)) > 1:
        raise HarjaxError(
            f"The subjects {listing(names)} share copied recordings, so nobody is unseen. Remove the copies."
        )
    if len(strata) < 2:
        other = " Name the subjects with data.columns.subject or data.pattern, or use split.kind=recordings."
        raise HarjaxError(
            f"A split by {noun} needs at least 2, and the data has {len(strata)}.{other * (noun == 'subjects')}"
        )
    count = len(strata) if split.kind == "loso" else split.folds
    if count > len(strata):
        raise HarjaxError(f"split.folds is {count}, but the data has only {len(strata)} {noun}. Use at most that many.")
    group = np.arange(count) if split.kind == "loso" else _deal(strata, count, rng)
    folds = []
    for k in range(count):
        alone = np.count_nonzero(group != k) == 1  # nobody is left to hold out
        if split.validation == "ends" or (alone and split.validation != "none"):
            rest = spans[group[unit] != k]
            parts = _takes_held_out(data, rest, rng) if takes else _ends_held_out(data, rest, window.length)
            folds.append(Fold(*parts, {"test": spans[group[unit] == k]}))
            continue
        if split.validation == "none":
            held = np.zeros(0, int)
        elif split.validation == "auto" and count > 2:
            held = np.flatnonzero(group == (k + 1) % count)
        else:
            share = split.validation if isinstance(split.validation, float) else _VALIDATION_SHARE
            held = _hold_out(np.flatnonzero(group != k), strata, share, rng)
        test, validation = group[unit] == k, np.isin(unit, held)
        folds.append(Fold(spans[~test & ~validation], spans[validation], {"test": spans[test]}))
    return folds


def _leave_out_twins(data: Dataset, parts: np.ndarray) -> None:
    """Mark as unused the recordings that a held-out person has under another name."""
    subjects = np.array(data.subjects, object)
    for held, others in (("test", ["train", "validation"]), ("validation", ["train"])):
        same_person = np.isin(data.people, data.people[parts == held])
        other_name = ~np.isin(subjects, subjects[parts == held])
        parts[same_person & other_name & np.isin(parts, others)] = "unused"


def _single(data: Dataset, split: SplitConfig, rng: np.random.Generator) -> Fold:
    parts, subjects = np.array(data.parts, object), np.array(data.subjects, object)
    if split.test:
        parts = np.where(_named(data, split.test, "split.test"), "test", "train").astype(object)
    elif "test" not in data.parts:
        raise HarjaxError("This data has no official split. Use split.kind=subjects, or fixed with split.test.")
    if split.validation != "auto":
        parts[parts == "validation"] = "train"
    rest = np.flatnonzero(parts == "train")
    if isinstance(split.validation, tuple):
        named = _named(data, split.validation, "split.validation")
        if both := set(subjects[named]) - set(subjects[rest]):
            raise HarjaxError(f"split.validation: {listing(sorted(both))} also in the test part. Choose others.")
        parts[named & (parts == "train")] = "validation"
    elif split.validation != "none" and not (parts == "validation").any():
        share = split.validation if isinstance(split.validation, float) else _VALIDATION_SHARE
        if set(subjects[rest]) & set(subjects[parts == "test"]):  # validate the way the test is made
            parts[_hold_out(rest, main_labels(data), share, rng)] = "validation"
        else:
            people = np.array(_subjects(data, data.spans(rest)), object)
            held = _hold_out(np.arange(len(people)), np.zeros(len(people), int), share, rng)
            parts[np.isin(subjects, people[held])] = "validation"
    _leave_out_twins(data, parts)
    if not (parts == "train").any():
        raise HarjaxError(
            "The split leaves nothing to train on. Name fewer subjects in split.test or split.validation, "
            "and remove any recordings that are copies of theirs."
        )
    spans = data.spans()
    tests = {
        name: spans[parts == name] for name in ["test", *sorted(set(parts) - {"train", "validation", "test", "unused"})]
    }
    return Fold(spans[parts == "train"], spans[parts == "validation"], tests)


def make_folds(data: Dataset, split: SplitConfig, window: WindowConfig, seed: int, takes: bool = False) -> list[Fold]:
    """Give the folds. `window` matters only where recordings are cut, and `takes` are not cut for validation."""
    rng = np.random.default_rng([seed, 0x5917])
    if split.kind in ("fixed", "official"):
        return [_single(data, split, rng)]
    return _rotating(data, split, window, takes, rng)


def joined(fold: Fold) -> Fold:
    """The fold with its validation part added to its train part."""
    spans = np.concatenate([fold.train, fold.validation])
    return Fold(spans[np.argsort(spans[:, 0])], _NOTHING, fold.tests)


def distinct_spans(folds: Sequence[Fold]) -> np.ndarray:
    """Give each span of the folds' parts once, in order."""
    parts = [spans for fold in folds for spans in (fold.train, fold.validation, *fold.tests.values())]
    return np.unique(np.concatenate(parts), axis=0)
