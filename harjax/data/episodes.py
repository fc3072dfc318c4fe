"""Dividing recordings by time, without cutting an event.

An episode is a piece of a recording that reaches from the middle of one pause to the middle of the next. A pause is
Null or unlabelled time. Long pauses are cut into further episodes, which hold no event.
"""

import numpy as np

from harjax.data.dataset import UNLABELLED, Dataset

BRIEF_SECONDS = 3  # a shorter stretch of a class is an event, even if it occurs only once
_STEADY_SECONDS = 10  # a class's only stretch is a steady activity if it is this long, and can then be cut
_CONTEXT_SECONDS = 15  # of a long pause, that stay with the event beside it
_PAUSE_SECONDS = 30  # of each episode in the rest of a long pause


def _events(data: Dataset, spans: np.ndarray) -> np.ndarray:
    stretches = data.stretches(spans)
    return stretches[~data.is_background(stretches[:, 2])]


def occurrences(data: Dataset, spans: np.ndarray) -> np.ndarray:
    """Count the unbroken stretches of each class in some spans. Null has none."""
    return np.bincount(_events(data, spans)[:, 2], minlength=len(data.classes))


def holds_events(data: Dataset, spans: np.ndarray) -> bool:
    """Say whether labels change inside these spans, and some class is brief or comes again."""
    if not data.changes_inside(spans):
        return False
    events = _events(data, spans)
    brief = events[:, 1] - events[:, 0] < BRIEF_SECONDS * data.rate
    return bool(brief.any() or (occurrences(data, spans) > 1).any())


def classes_held(data: Dataset, spans: np.ndarray) -> np.ndarray:
    """Give [span, class]: whether each span holds each class. The spans are in order."""
    stretches = data.stretches(spans)
    stretches = stretches[stretches[:, 2] != UNLABELLED]
    held = np.zeros((len(spans), len(data.classes)), bool)
    held[np.searchsorted(spans[:, 0], stretches[:, 0], side="right") - 1, stretches[:, 2]] = True
    return held


def rarest_classes(held: np.ndarray, null: int | None) -> np.ndarray:
    """Give the class of each row of `classes_held` that the fewest rows have, and Null only if there is no other."""
    commonness = held.sum(axis=0)
    if null is not None:
        commonness[null] = len(held) + 1
    rarest = np.where(held, commonness, len(held) + 2).argmin(axis=1)
    return np.where(held.any(axis=1), rarest, UNLABELLED)


def _cuts_in_pause(start: int, stop: int, after_event: bool, before_event: bool, rate: float) -> list[int]:
    context = round(_CONTEXT_SECONDS * rate)
    first = start + context if after_event else start
    last = stop - context if before_event else stop
    if last - first < context:
        return [(start + stop) // 2] if after_event and before_event else []
    count = max(round((last - first) / (_PAUSE_SECONDS * rate)), 1)
    return np.linspace(first, last, count + 1).astype(int).tolist()


def _cuts_in_pauses(data: Dataset, spans: np.ndarray) -> list[int]:
    """Give the samples between events at which these spans may be cut."""
    events = _events(data, spans)
    cuts = []
    for start, stop in spans.tolist():
        inside = events[slice(*np.searchsorted(events[:, 0], [start, stop]))]
        edges = [start, *inside[:, :2].ravel().tolist(), stop]
        for first, last in zip(edges[::2], edges[1::2]):
            if first < last:
                cuts += _cuts_in_pause(first, last, first > start, last < stop, data.rate)
    return cuts


def _cut_at(spans: np.ndarray, cuts: list[int]) -> np.ndarray:
    edges = np.union1d(spans, np.array(cuts, int))
    span = np.searchsorted(spans[:, 0], edges[:-1], side="right") - 1
    return np.column_stack([edges[:-1], edges[1:]])[edges[:-1] < spans[span, 1]]


def _episodes(data: Dataset, spans: np.ndarray, groups: int) -> np.ndarray:
    """Give [episode, (start, stop)], so that each class has an episode for each group as far as it can."""
    events = _events(data, spans)
    counts = occurrences(data, spans)
    cuts = _cuts_in_pauses(data, spans)
    for start, stop, label in events.tolist():
        if counts[label] == 1 and stop - start >= _STEADY_SECONDS * data.rate:
            cuts += np.linspace(start, stop, groups + 1).astype(int).tolist()

    episodes = _cut_at(spans, cuts)
    if (classes_held(data, episodes).sum(axis=0) < np.minimum(counts, groups)).any():  # there are too few pauses
        touching = events[1:, 0] == events[:-1, 1]
        episodes = _cut_at(spans, cuts + events[1:, 0][touching].tolist())
    return episodes


def _in_order_of_time(count: int, groups: int) -> np.ndarray:
    """Give the group of each of so many episodes. Of too few for all, the first and the last group get one."""
    if count >= groups:
        return np.arange(count) * groups // count
    return np.linspace(0, groups - 1, count).round().astype(int)


def by_time(data: Dataset, spans: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """Divide spans that are in order into groups, each of which has successive episodes of every class.

    Gives the new spans, as [span, (start, stop)], and the group of each.
    """
    episodes = _episodes(data, spans, groups)
    strata = rarest_classes(classes_held(data, episodes), data.null)
    group = np.zeros(len(episodes), int)
    for stratum in np.unique(strata):
        members = strata == stratum
        group[members] = _in_order_of_time(int(members.sum()), groups)

    opens = np.isin(episodes[:, 0], spans[:, 0]) | (np.diff(group, prepend=-1) != 0)
    firsts = np.flatnonzero(opens)
    lasts = np.append(firsts[1:], len(episodes)) - 1
    return np.column_stack([episodes[firsts, 0], episodes[lasts, 1]]), group[firsts]
