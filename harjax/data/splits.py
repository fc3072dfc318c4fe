"""Dividing a dataset into folds, each with a train, a validation and a test part."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from harjax.config.sections import SplitConfig, WindowConfig
from harjax.data import episodes
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.strata import WHOLE_EVENTS, Strata
from harjax.data.validation import VALIDATION_SHARE, Parts, has_activity, hold_out
from harjax.data.windows import cut
from harjax.errors import HarjaxError, listing
from harjax.text import caseless, natural

_NOTHING = np.zeros((0, 2), int)
_PART_NAMES = {"train": "train", "training": "train", "test": "test", "testing": "test"}
_PART_NAMES |= {"val": "validation", "valid": "validation", "validation": "validation"}


@dataclass(frozen=True)
class Fold:
    """Each part is [span, (start, stop)] in samples. `tests` holds "test" and any further test set."""

    train: np.ndarray
    validation: np.ndarray
    tests: dict[str, np.ndarray]


def _subjects(data: Dataset, spans: np.ndarray) -> list[str]:
    return sorted({data.subjects[recording] for recording in np.unique(data.recording_at(spans[:, 0]))}, key=natural)


def describe(data: Dataset, folds: list[Fold]) -> list[dict[str, list[str]]]:
    """Give the subjects in each part of each fold."""
    parts = [{"train": fold.train, "validation": fold.validation, "test": fold.tests["test"]} for fold in folds]
    return [{name: _subjects(data, spans) for name, spans in part.items()} for part in parts]


def subject_independent(described: list[dict[str, list[str]]]) -> bool:
    """Say whether no fold tests a person on whom it trains or validates."""
    return not any(set(fold["test"]) & {*fold["train"], *fold["validation"]} for fold in described)


def whole(data: Dataset) -> Fold:
    """Give a fold with everything in its train part, for the refit."""
    return Fold(data.spans(), _NOTHING, {})


def _deal(strata: np.ndarray, hands: int, rng: Generator) -> np.ndarray:
    """Deal items out like cards, so that every hand gets its share of each stratum."""
    hand = np.empty(len(strata), int)
    hand[np.lexsort((rng.random(len(strata)), strata))] = np.arange(len(strata)) % hands
    return hand


def _validation_share(split: SplitConfig) -> float:
    return split.validation if isinstance(split.validation, float) else VALIDATION_SHARE


def _named(data: Dataset, names: tuple[str, ...], key: str) -> np.ndarray:
    """Say which recordings are of these subjects. `key` is named in the error for one who is not there."""
    known = [caseless(subject) for subject in data.subjects]
    unknown = [name for name in names if caseless(name) not in known]
    if unknown:
        everyone = listing(_subjects(data, data.spans()))
        raise HarjaxError(f"{key}: the data has no subject {listing(unknown)}. It has {everyone}.")
    return np.isin(known, [caseless(name) for name in names])


def _blocks(data: Dataset, count: int) -> np.ndarray:
    """Cut every stretch of one activity into `count` spans in a row."""
    runs = data.stretches()
    runs = runs[(runs[:, 2] != UNLABELLED) & (runs[:, 1] - runs[:, 0] >= count)]
    edges = np.linspace(runs[:, 0], runs[:, 1], count + 1, axis=1).astype(int)
    return np.stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()], axis=1)


class _Items(NamedTuple):
    """What a split deals out: people, recordings, groups of episodes, blocks or windows."""

    spans: np.ndarray
    item: np.ndarray  # that each span belongs to
    strata: np.ndarray  # of each item


def classes_by_recording(data: Dataset) -> np.ndarray:
    """Give [recording, class]: whether each holds each class. Pieces and copies of one recording share a row."""
    held = np.zeros((data.originals.max() + 1, len(data.classes)), bool)
    np.logical_or.at(held, data.originals, episodes.classes_held(data, data.spans()))
    return held


def _items(data: Dataset, split: SplitConfig, window: WindowConfig) -> _Items:
    """Give the pieces that a split deals out among the folds."""
    if split.kind == "windows":
        starts, labels = cut(data.labels, data.spans(), window)
        return _Items(np.stack([starts, starts + window.length], axis=1), np.arange(len(starts)), labels)
    if split.kind == "blocks":
        spans = _blocks(data, split.folds)
        return _Items(spans, np.arange(len(spans)) % split.folds, np.zeros(split.folds, int))
    if split.kind == "time":
        spans, group = episodes.by_time(data, data.spans(), split.folds)
        groups, item = np.unique(group, return_inverse=True)
        return _Items(spans, item, np.zeros(len(groups), int))

    usable = np.flatnonzero(episodes.classes_held(data, data.spans()).any(axis=1))
    if split.kind == "recordings":
        originals, item = np.unique(data.originals[usable], return_inverse=True)
        strata = episodes.rarest_classes(classes_by_recording(data), data.null)[originals]
    else:
        people, item = np.unique(data.people[usable], return_inverse=True)
        strata = np.zeros(len(people), int)
    return _Items(data.spans(usable), item, strata)


def _count_of_folds(data: Dataset, split: SplitConfig, items: _Items) -> int:
    """Give the number of folds, or raise if the data has too few items for them."""
    noun = {"loso": "subjects", "time": "episodes"}.get(split.kind, split.kind)
    available = len(items.strata)
    if available < 2 and noun == "subjects":
        names = _subjects(data, items.spans)
        if len(names) > 1:
            raise HarjaxError(
                f"The subjects {listing(names)} share copied recordings, so nobody is unseen. "
                "Leave the copies out with data.pattern."
            )
        if len(set(data.subjects)) > 1 and names:
            raise HarjaxError(
                f"A split by subjects needs at least 2 with labels, and only {listing(names)} has any. "
                "If the labels are in data.intervals, they must name each subject as the data does."
            )
        if "test" in published_parts(data):
            raise HarjaxError("The data names no subjects, but has a train and a test part. Use split.kind=official.")
        raise HarjaxError(
            f"A split by subjects needs at least 2, and the data has {available}. Name the subjects with "
            "data.columns.subject or data.pattern. If all is of one person, use split.kind=recordings."
        )
    if available < 2:
        raise HarjaxError(f"A split by {noun} needs at least 2, and the data has {available}.")
    count = available if split.kind == "loso" else split.folds
    if count > available:
        raise HarjaxError(f"split.folds is {count}, but the data has only {available} {noun}. Use at most that many.")
    return count


def _can_validate(data: Dataset, train: np.ndarray, validation: np.ndarray) -> bool:
    """Say whether activity is on both sides, or on neither. On Null alone, the model that finds nothing is the best."""
    return data.null is None or has_activity(data, train) == has_activity(data, validation)


def _rotating(data: Dataset, split: SplitConfig, window: WindowConfig, uncut: Strata, rng: Generator) -> list[Fold]:
    """Give folds in which every item is tested once. The next group validates, or the next that holds an activity."""
    items = _items(data, split, window)
    count = _count_of_folds(data, split, items)
    group = np.arange(count) if split.kind == "loso" else _deal(items.strata, count, rng)

    def to_validate_on(tested: int) -> Iterator[np.ndarray]:
        """Give the sets of items that may validate a fold, in the order of preference."""
        others = np.flatnonzero(group != tested)
        if split.validation == "ends" or len(others) == 1:
            return
        if split.validation == "auto" and count > 2:
            yield from (np.flatnonzero(group == (tested + step) % count) for step in range(1, count))
        else:
            yield hold_out(others, items.strata, _validation_share(split), rng)

    def parts(tested: int) -> Parts:
        in_rest = group[items.item] != tested
        if split.validation == "none":
            return items.spans[in_rest], _NOTHING
        for held in to_validate_on(tested):
            validates = np.isin(items.item, held)
            train = items.spans[in_rest & ~validates]
            validation = items.spans[validates]
            if split.kind == "windows" or _can_validate(data, train, validation):
                return train, validation
        return uncut.from_within(data, items.spans[in_rest], window.length, rng)

    return [Fold(*parts(tested), {"test": items.spans[group[items.item] == tested]}) for tested in range(count)]


def _leave_out_twins(data: Dataset, parts: np.ndarray) -> None:
    """Mark as unused the recordings that a held-out person has under another name."""
    subjects = np.array(data.subjects, object)
    for held, others in (("test", ["train", "validation"]), ("validation", ["train"])):
        same_person = np.isin(data.people, data.people[parts == held])
        other_name = ~np.isin(subjects, subjects[parts == held])
        parts[same_person & other_name & np.isin(parts, others)] = "unused"


def published_parts(data: Dataset) -> tuple[str, ...]:
    """Give each recording's part in the official split. Users' files may show it by a word such as TRAIN or test."""
    if "test" in data.parts:
        return data.parts
    parts = []
    for name, take in zip(data.names, data.takes or [""] * len(data.names)):
        words = re.split(r"[\W\d_]+", name.removesuffix(take).lower())
        parts.append(next((_PART_NAMES[word] for word in words if word in _PART_NAMES), ""))
    return tuple(parts) if all(parts) and {"train", "test"} <= set(parts) else data.parts


def _drawn_for_validation(data: Dataset, parts: np.ndarray, share: float, rng: Generator) -> np.ndarray:
    """Say which recordings of the train part validate. They are whole people's, unless the test shares people too."""
    subjects = np.array(data.subjects, object)
    in_train = parts == "train"
    shares_people = set(subjects[in_train]) & set(subjects[parts == "test"])
    if shares_people or len(set(subjects[in_train])) == 1:
        strata = episodes.rarest_classes(classes_by_recording(data), data.null)
        held = hold_out(np.unique(data.originals[in_train]), strata, share, rng)
        return np.isin(data.originals, held) & in_train
    people = np.array(sorted(set(subjects[in_train]), key=natural), object)
    held = hold_out(np.arange(len(people)), np.zeros(len(people), int), share, rng)
    return np.isin(subjects, people[held])


def _single(data: Dataset, split: SplitConfig, window: WindowConfig, uncut: Strata, rng: Generator) -> Fold:
    """Give the one fold of a fixed or an official split."""
    parts = np.array(published_parts(data), object)
    subjects = np.array(data.subjects, object)
    if split.test:
        parts = np.where(_named(data, split.test, "split.test"), "test", "train").astype(object)
    elif "test" not in parts:
        raise HarjaxError("This data has no official split. Use split.kind=subjects, or fixed with split.test.")
    if split.validation != "auto":
        parts[parts == "validation"] = "train"
    rest = np.flatnonzero(parts == "train")
    if isinstance(split.validation, tuple):
        named = _named(data, split.validation, "split.validation")
        both = set(subjects[named]) - set(subjects[rest])
        if both:
            raise HarjaxError(f"split.validation: {listing(sorted(both))} also in the test part. Choose others.")
        parts[named & (parts == "train")] = "validation"
    elif split.validation != "none" and not (parts == "validation").any():
        parts[_drawn_for_validation(data, parts, _validation_share(split), rng)] = "validation"
    _leave_out_twins(data, parts)
    if not (parts == "train").any():
        raise HarjaxError(
            "The split leaves nothing to train on. Name fewer subjects in split.test or split.validation, "
            "and leave out any recordings that are copies of theirs."
        )
    spans = data.spans()
    further_tests = sorted(set(parts) - {"train", "validation", "test", "unused"})
    tests = {name: spans[parts == name] for name in ["test", *further_tests]}
    train = spans[parts == "train"]
    validation = spans[parts == "validation"]
    was_drawn = split.validation != "none" and not isinstance(split.validation, tuple)
    if was_drawn and not _can_validate(data, train, validation):
        rest = spans[np.isin(parts, ["train", "validation"])]
        train, validation = uncut.from_within(data, rest, window.length, rng)
    return Fold(train, validation, tests)


def make_folds(
    data: Dataset, split: SplitConfig, window: WindowConfig, seed: int, uncut: Strata = WHOLE_EVENTS
) -> list[Fold]:
    """Give the folds. `window` matters only where recordings are cut, and `uncut` says what must not be."""
    uncut.check(split)
    rng = np.random.default_rng([seed, 0x5917])  # a stream of its own, apart from that of training
    if split.kind in ("fixed", "official"):
        return [_single(data, split, window, uncut, rng)]
    return _rotating(data, split, window, uncut, rng)


def joined(fold: Fold) -> Fold:
    """Give the fold with its validation part added to its train part."""
    return Fold(np.unique(np.concatenate([fold.train, fold.validation]), axis=0), _NOTHING, fold.tests)


def distinct_spans(folds: Sequence[Fold]) -> np.ndarray:
    """Give each span of the folds' parts once, in order."""
    parts = [spans for fold in folds for spans in (fold.train, fold.validation, *fold.tests.values())]
    return np.unique(np.concatenate(parts), axis=0)
