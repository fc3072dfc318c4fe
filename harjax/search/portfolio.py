"""The settings that a sweep tries before it searches, in an order that was learnt on other datasets."""

from collections.abc import Mapping, Sequence

import numpy as np

from harjax.config.loading import read_config
from harjax.config.merging import FAMILY, PORTFOLIO, Flat
from harjax.config.schema import Config, is_for_others, portfolio_of
from harjax.data.dataset import UNLABELLED, Dataset
from harjax.data.splits import Fold
from harjax.errors import suggest
from harjax.search.history import Proposal
from harjax.search.space import Space

_LONG_STRETCH = 4.0  # seconds. Steps of half a second then misplace little of a stretch.
_POSTPONEMENT = 3.5  # places in the order


def _last_long(stretches: np.ndarray, rate: float) -> bool:
    """Say whether the mean stretch of every class is long. `stretches` is [stretch, (start, stop, label)]."""
    starts, stops, labels = stretches.T
    seconds = (stops - starts) / rate
    return all(seconds[labels == label].mean() >= _LONG_STRETCH for label in np.setdiff1d(labels, UNLABELLED))


def changes_seldom(data: Dataset, folds: Sequence[Fold]) -> bool:
    """Say whether every class lasts so long, on average, that a change of label need not be placed finely.

    The folds share one order, so this must hold for the stretches that begin in each fold's train part.
    """
    if not data.target.is_classes:
        return False
    stretches = data.stretches()
    for fold in folds:
        ranges = np.searchsorted(stretches[:, 0], fold.train)
        trained_on = np.concatenate([stretches[first:stop] for first, stop in ranges])
        if not _last_long(trained_on, data.rate):
            return False
    return True


def _with_fine_steps_later(entries: list[Proposal], spaces: Mapping[str, Space]) -> list[Proposal]:
    """Move the networks with short steps back. Each costs as much as three of the other entries."""
    places = np.arange(len(entries), dtype=float)
    places[[spaces[entry.family].config.model.shares_work for entry in entries]] += _POSTPONEMENT
    return [entries[position] for position in np.argsort(places)]


def opening(config: Config, spaces: Mapping[str, Space], is_steady: bool = False) -> list[Proposal]:
    """Give the portfolio as proposals. It is empty for a sampler that has an order of its own.

    An entry follows the user's overrides: it is left out with its family, and keeps only the values that still lie in
    the family's space. `is_steady` says that the labels change seldom, in which case a budget is first spent on the
    entries with longer steps.
    """
    if config.sweep.sampler != "tpe" or config.split.validation == "none":
        return []
    proposals = []
    for entry in portfolio_of(config):
        space = spaces.get(entry[FAMILY])
        if space:
            proposal = Proposal(entry[FAMILY], space.point(0) | space.within(entry))
            if proposal not in proposals:
                proposals.append(proposal)
    if proposals and is_steady and config.sweep.budget:
        return _with_fine_steps_later(proposals, spaces)
    return proposals


def _unused_parts(entry: Flat, spaces: Mapping[str, Space]) -> list[str]:
    family = entry[FAMILY]
    if family not in spaces:
        return [f"{PORTFOLIO}: there is no family '{family}', so it is left out. {suggest(family, spaces)}"]
    unused = sorted(entry.keys() - {FAMILY} - spaces[family].within(entry).keys())
    return [f"{PORTFOLIO}: {key}={entry[key]} is not in the space of {family}, so it is not used." for key in unused]


def ignored(config: Config, spaces: Mapping[str, Space]) -> list[str]:
    """Give a warning for each part of a user's own portfolio that will not run as it is written."""
    changed = [entry for entry in portfolio_of(config) if _unused_parts(entry, spaces)]
    if not changed:
        return []
    shipped = [entry for order in (read_config("best").sweep.portfolio or {}).values() for entry in order]
    return [warning for entry in changed if entry not in shipped for warning in _unused_parts(entry, spaces)]


def searched(entries: Sequence[Proposal], spaces: Mapping[str, Space], config: Config) -> Mapping[str, Space]:
    """Give the families to search. The config's own model is no exception to a portfolio that leaves it out."""
    main = next(iter(spaces))
    is_left_out = entries and all(entry.family != main for entry in entries) and is_for_others(config, main)
    return {name: space for name, space in spaces.items() if not (is_left_out and name == main)}
