"""Which column is the subject, the label or the clock, and which are really signals."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from harjax.config.sections import Columns
from harjax.data.channels import channel, split_unit
from harjax.errors import HarjaxError, listing, suggest
from harjax.text import slug

# For each role, its usual names from the likeliest down.
_USUAL = {
    "subject": (r"(subject|subj|user|participant|person|volunteer|proband|patient)(id|no|nr|number|name)?|[pus]id",),
    "label": (
        r"label",
        r"activity|class|gesture|exercise|action|target|gt|(activity|class|label)(name|label)",
        r"(activity|class|label)(id|code)|act",
    ),
    "time": (
        r"(time|timestamp|unixtime)(s|sec|seconds|ms|millis|us|ns|nanos|utc)?|attrtime",
        r"(t|ts|epoch)(s|sec|ms|us|ns)?",
        r"datetime|seconds(elapsed)?|elapsed(time)?|millis|milliseconds|nanos|ms",
        r"date",
    ),
    "recording": (r"(recording|session|trial|take|run|experiment|series|file)(id|no|nr|number|name)?",),
}
AMOUNTS = ("target", "count")  # the roles of columns of numbers, which only the user can name
_BOOKKEEPING = re.compile(
    r"unnamed\d*|level\d+|(row|sample|frame|packet|record|line|sequence|seq|window|segment)?(index|idx|id|no|nr|num|number|count|counter)?"
    r"|.*(time|timestamp|label|subject|activity)(id|s|ms|ns)?|[in]|fold|split|age|weight|height|gender|sex|rep|repetition"
)


@functools.lru_cache(4096)
def _matches(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, slug(split_unit(name)[0])))


def holds_names(name: str, given: Columns) -> bool:
    """Say whether a column must be read as text, so that 007 stays 007."""
    roles = ("subject", "label", "recording")
    named = [slug(column) for role in roles if (column := getattr(given, role))]
    return slug(name) in named or any(_matches(name, pattern) for role in roles for pattern in _USUAL[role])


def column_named(wanted: str | None, names: Sequence[str]) -> str:
    """Give the column that a user means, with or without its unit, or nothing if there is none."""
    return next((name for name in names if wanted and slug(wanted) in (slug(name), slug(split_unit(name)[0]))), "")


def usual_names(role: str, names: Sequence[str]) -> list[str]:
    """Give the columns that are named like a subject, a label, a time or a recording, the likeliest first."""
    return [name for pattern in _USUAL[role] for name in names if _matches(name, pattern)]


def find_roles(names: Sequence[str], given: Columns, origin: str) -> dict[str, str]:
    """Give the column of each role that has one: the one that the user gave, or else one with a usual name."""
    roles = {}
    for role, wanted in given:
        if wanted is not None and role in (*_USUAL, *AMOUNTS):
            roles[role] = column_named(wanted, names)
            if not roles[role]:
                raise HarjaxError(f"data.columns.{role}: {origin} has no column '{wanted}'. {suggest(wanted, names)}")
    for role, patterns in _USUAL.items():
        if role in roles:
            continue
        for pattern in patterns:
            found = [name for name in names if _matches(name, pattern) and name not in roles.values()]
            if len(found) > 1 and role in ("subject", "label"):
                raise HarjaxError(f"{origin}: any of {listing(found)} could be the {role}. Set data.columns.{role}.")
            if found:
                roles[role] = found[0]
                break
    return roles


def by_name(name: str) -> str | None:
    """Say why a column of this name is no signal."""
    usual = any(_matches(name, pattern) for patterns in _USUAL.values() for pattern in patterns)
    bookkeeping = usual or _BOOKKEEPING.fullmatch(slug(split_unit(name)[0]))
    return "it is named like an index, a clock or a label" if bookkeeping and not channel(name).axis else None


def by_values(name: str, values: np.ndarray, changes: np.ndarray) -> str | None:
    """Say why a column with these values is no signal.

    `changes` marks the steps into another label, subject or recording.
    """
    if channel(name).axis or len(values) < 8:
        return None
    if np.isnan(values).all():
        return "it is empty"
    steps = np.diff(values)[~changes]
    steps = steps[~np.isnan(steps)]
    rising = np.count_nonzero(steps > 0)
    falling = np.count_nonzero(steps < 0)
    if not rising and not falling:
        return "it only changes with the label or subject" if np.nanmin(values) < np.nanmax(values) else None
    if max(rising, falling) > len(steps) / 2 and min(rising, falling) <= len(steps) / 1000:
        return "it only counts up or down, like an index or a clock"
    return "it counts in steps of 1, like an index" if np.count_nonzero(steps == 1) > 0.9 * len(steps) else None
