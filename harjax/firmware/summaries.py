"""Planning the C of the models that see features of a window."""

import itertools
from typing import Any

import numpy as np

from harjax.firmware.program import Member, Program
from harjax.transforms import random_features, rich_features
from harjax.transforms.invariants import invariant_channels, sensors_and_ups

_KINDS = ("length", "vertical", "horizontal")  # as in series.c
_PER_SERIES = 21  # rich features, besides those of the lags and the bands
_PART_FEATURES = 125  # of a series


def series_set(program: Program, member: Member, derived: bool, limits: str = "0") -> list[Any]:
    """Give the initialiser of a member's series: its channels, and if they are `derived`, their invariants."""
    channels = member.pipeline.channels
    rows = [
        [_KINDS.index(kind), *sensor, *(up or sensor)]
        for sensor, up in (sensors_and_ups(channels) if derived else [])
        for kind in _KINDS[: 3 if up else 1]
    ]
    program.use("series", *["invariants"] * bool(rows))
    table = program.table("invariant", "invariants", 7 * len(rows), lambda: rows)
    return [table, limits, member.layout.length, len(channels) + len(rows)]


def _waves(length: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(length) / length
    return np.column_stack([np.hanning(length + 2)[1:-1] / length, np.cos(angles), np.sin(angles)])


def _rich_plan(program: Program, member: Member) -> tuple[str, int]:
    """Add the plan of the rich features. Give a pointer to it, and their number."""
    length = member.layout.length
    series = [*member.pipeline.channels, *invariant_channels(member.pipeline.channels)]
    lags = rich_features.lags(length)
    ends = rich_features.band_ends(length)
    count = len(series) * (_PER_SERIES + len(lags) + len(ends))
    pairs = []
    for place in rich_features.correlated(series):
        own = list(itertools.combinations(place, 2))
        pairs += [[*pair, count + number, count + len(own) + number] for number, pair in enumerate(own)]
        count += 2 * len(own)

    numbers = [*rich_features.ranks(length), *lags, *ends]
    tables = [
        program.table("float", "waves", 3 * length, lambda: _waves(length)),
        program.table("uint16_t", "numbers", len(numbers), lambda: numbers),
        program.table("uint16_t", "pairs", max(4 * len(pairs), 1), lambda: pairs or [0]),
    ]
    program.use("rich")
    return program.record("rich_plan", [*tables, len(lags), len(ends), len(pairs)]), count


def _random_plan(program: Program, member: Member) -> tuple[str, int]:
    """Add the plan of the random convolutions. Give a pointer to it, and the number of their features."""
    channels = member.pipeline.channels
    dilations = random_features.dilations(member.layout.length)
    count = len(dilations) * random_features.KERNELS

    def sparse() -> tuple[np.ndarray, np.ndarray]:
        """Each kernel's taps [kernel, tap, 3] on the three channels that it reads most."""
        whole = [random_features.kernels(channels, number) for number in range(len(dilations))]
        taps = np.concatenate(whole, axis=1).T.reshape(count, -1, len(channels))
        taps = np.pad(taps, ((0, 0), (0, 0), (0, 2)))
        read = np.argsort(-np.abs(taps).sum(axis=1), axis=1, kind="stable")[:, :3]
        return np.take_along_axis(taps, read[:, None], axis=2), np.minimum(read, len(channels) - 1)

    tables = [
        program.table("float", "taps", 27 * count, lambda: sparse()[0]),
        program.table("uint16_t", "channels", 3 * count, lambda: sparse()[1]),
        program.table("uint16_t", "dilations", len(dilations), lambda: dilations),
    ]
    program.use("random")
    stride = random_features.stride(member.layout.length)
    return program.record("random_plan", [*tables, len(dilations), random_features.KERNELS, stride]), 5 * count


def add_summary(program: Program, member: Member, window: str, hidden: int | None) -> str:
    """Add a classifier of features with any hidden layer, and give the code that works out its logits."""
    kind = member.pipeline.summary
    series = series_set(program, member, derived=kind != "random")
    plan, planned = (_random_plan if kind == "random" else _rich_plan)(program, member)
    count = planned + (kind == "parts") * _PART_FEATURES * series[-1]
    width = hidden or program.classes

    def scaling() -> np.ndarray:
        return np.column_stack([member.fitted["feature_offset"], member.fitted["feature_gain"]])

    first = program.dense_layer(member, 0, (count, width))
    last = program.dense_layer(member, 1, (width, program.classes)) if hidden else [0, 0, 0]
    net = program.record("summary", [series, program.table("float", "scaling", 2 * count, scaling), first, last])
    sums = program.working_memory(width + 2 * member.layout.length)
    program.use("summary", *["parts"] * (kind == "parts"))

    rest = f"{window}, {sums} + {width}, {sums}"
    steps = [f"clear({sums}, {width})", f"add_{'random' if kind == 'random' else 'rich'}({net}, {plan}, {rest})"]
    if kind == "parts":
        steps.append(f"add_parts({net}, {planned}, {rest})")
    return ";\n  ".join([*steps, f"summary_logits({net}, {sums}, logits)"])
