"""Planning the C of the models that see features of a window."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from harjax.firmware.program import MemberSpec, Program
from harjax.transforms import competing_features, outline_features, part_features, random_features, rich_features
from harjax.transforms.invariants import invariant_table

_NO_LAYER = [0, 0, 0]


class Series(NamedTuple):
    """The fields of a `series_set` in C."""

    invariants: str
    limits: str
    length: int
    size: int  # how many series there are


def series_set(program: Program, member: MemberSpec, derived: bool, limits: str = "0") -> Series:
    """Add a member's series: its channels, and if they are `derived`, their invariants."""
    channels = member.pipeline.channels
    rows = invariant_table(channels).tolist() if derived else []
    program.use("series", *(["invariants"] if rows else []))
    table = program.table("invariant", "invariants", 7 * len(rows), lambda: rows)
    return Series(table, limits, member.layout.length, len(channels) + len(rows))


def _waves(length: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(length) / length
    return np.column_stack([np.hanning(length + 2)[1:-1] / length, np.cos(angles), np.sin(angles)])


def _rich_plan(program: Program, member: MemberSpec, series: Series) -> tuple[str, int]:
    """Add the plan of the rich features of some series. Give a pointer to it, and their number."""
    length = series.length
    lags = rich_features.lags(length)
    ends = rich_features.band_ends(length)
    numbered, count = rich_features.numbered_pairs(member.pipeline.channels, length)
    pairs = numbered.tolist()

    numbers = [*rich_features.ranks(length), *lags, *ends]
    tables = [
        program.table("float", "waves", 3 * length, lambda: _waves(length)),
        program.table("uint16_t", "numbers", len(numbers), lambda: numbers),
        program.table("uint16_t", "pairs", max(4 * len(pairs), 1), lambda: pairs or [0]),
    ]
    program.use("rich")
    return program.record("rich_plan", [list(series), *tables, len(lags), len(ends), len(pairs)]), count


def _random_plan(program: Program, member: MemberSpec) -> tuple[str, int]:
    """Add the plan of the random convolutions. Give a pointer to it, and the number of their features."""
    channels = member.pipeline.channels
    dilations = random_features.dilations(member.layout.length)
    count = len(dilations) * random_features.KERNELS

    def sparse() -> tuple[np.ndarray, np.ndarray]:
        """Give each kernel's taps [kernel, tap, 3] on the three channels that it reads most."""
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


def _competing_plan(program: Program, member: MemberSpec) -> tuple[str, int, int]:
    """Add the plan of the competing kernels. Give a pointer to it, the number of features, and its working memory."""
    sensors = competing_features.sensor_numbers(member.pipeline.channels)
    stride = competing_features.stride(member.layout.length)
    steps = member.layout.length // stride
    dilations = competing_features.dilations(steps)
    kernels = [competing_features.kernels(len(sensors), number) for number in range(len(dilations))]
    read = np.array([each.series for each in kernels])
    taps = np.array([each.taps for each in kernels])

    tables = [
        program.table("int8_t", "taps", taps.size, lambda: taps),
        program.table("uint16_t", "read", read.size, lambda: read),
        program.table("uint16_t", "sensors", len(sensors), lambda: sensors),
        program.table("uint16_t", "dilations", len(dilations), lambda: dilations),
    ]
    program.use("competing")
    memory = len(sensors) * (steps + 2) + member.layout.length
    return program.record("competing_plan", [*tables, len(dilations), stride]), competing_features.COUNT, memory


class _Block(NamedTuple):
    """Some of a member's features, which one function works out."""

    call: str  # of that function, with the fields {net}, {window}, {memory} and {sums}
    numbers: range  # of its features
    memory: int  # floats


def _block(program: Program, member: MemberSpec, series: Series, kind: str, first: int) -> _Block:
    """Add what works out one kind of features, which are numbered from `first` on."""
    memory = 2 * series.length
    if kind == "random":
        arguments, count = _random_plan(program, member)
    elif kind == "rich":
        plan, count = _rich_plan(program, member, series)
        arguments = f"{plan}, {first}"
    elif kind == "parts":
        program.use("parts")
        arguments = str(first)
        count = part_features.OF_A_SERIES * series.size
    elif kind == "outline":
        program.use("outline")
        steps = outline_features.outline_steps(series.length)
        plan, of_a_view = _rich_plan(program, member, series._replace(length=steps))
        arguments = f"{plan}, {first}, {of_a_view}"
        count = 2 * of_a_view
        memory = steps * (len(member.pipeline.channels) + 2)
    else:
        plan, count, memory = _competing_plan(program, member)
        arguments = f"{plan}, {first}"
    call = f"add_{kind}({{net}}, {arguments}, {{window}}, {{memory}}, {{sums}})"
    return _Block(call, range(first, first + count), memory)


def _shared_block(program: Program, member: MemberSpec, series: Series, kind: str, first: int) -> _Block:
    """Do the same through an array in the state. The first member that needs these features fills it for all."""
    key = (member.layout.length, member.layout.after, kind)
    filling = ""
    memory = 0
    if key not in program.shared_features:
        block = _block(program, member, series, kind, first)
        array = program.state("float", f"features_{len(program.shared_features)}", block.numbers.stop)
        unscaled = program.record("summary", [list(series), "0", _NO_LAYER, _NO_LAYER, 0])
        filling = block.call.format(net=unscaled, window="{window}", memory="{memory}", sums=array) + ";\n  "
        memory = block.memory
        program.shared_features[key] = array, block.numbers
        program.use("shared_features")
    array, numbers = program.shared_features[key]
    return _Block(f"{filling}add_shared({{net}}, {array}, {numbers.start}, {numbers.stop}, {{sums}})", numbers, memory)


def _blocks(program: Program, member: MemberSpec, series: Series) -> list[_Block]:
    """Add what works out a member's features. All kinds but the random ones begin with the rich features."""
    add_block = _shared_block if program.has_room else _block
    kind = str(member.pipeline.summary)
    blocks = [add_block(program, member, series, "random" if kind == "random" else "rich", 0)]
    if kind not in ("random", "rich"):
        blocks.append(add_block(program, member, series, kind, blocks[0].numbers.stop))
    return blocks


def _add(
    program: Program, member: MemberSpec, window: str, layers: Callable[[int], tuple[list[Any], int]]
) -> tuple[str, str, str]:
    """Add a member's features. `layers` takes their number, and gives two layers and the floats that they go into.

    The answer is the code that works the features out, a pointer to their struct, and one to those floats.
    """
    series = series_set(program, member, derived=member.pipeline.summary != "random")
    blocks = _blocks(program, member, series)
    count = blocks[-1].numbers.stop
    first_size = count if member.pipeline.folded else 0
    initialisers, width = layers(first_size + count)

    def scaling() -> np.ndarray:
        return np.column_stack([member.fitted["feature_offset"], member.fitted["feature_gain"]])

    scaling_table = program.table("float", "scaling", 2 * count, scaling)
    net = program.record("summary", [list(series), scaling_table, *initialisers, first_size])
    sums = program.working_memory(width + max(block.memory for block in blocks))
    program.use("summary")

    steps = [f"clear({sums}, {width})"]
    for block in blocks:
        steps.append(block.call.format(net=net, window=window, memory=f"{sums} + {width}", sums=sums))
    return ";\n  ".join(steps), net, sums


def add_features(program: Program, member: MemberSpec, window: str) -> tuple[str, str]:
    """Add a member's scaled features alone. Give the code that works them out, and a pointer to them."""
    program.use("layer", "kept_features")
    steps, _, features = _add(program, member, window, lambda count: ([_NO_LAYER, _NO_LAYER], count))
    return steps, features


def add_summary(program: Program, member: MemberSpec, window: str, hidden: int | None) -> str:
    """Add a classifier of features with any hidden layer, and give the code that works out its logits."""
    width = hidden or program.classes

    def layers(count: int) -> tuple[list[Any], int]:
        first = program.dense_layer(member, 0, (count, width))
        return [first, program.dense_layer(member, 1, (width, program.classes)) if hidden else _NO_LAYER], width

    steps, net, sums = _add(program, member, window, layers)
    return f"{steps};\n  summary_logits({net}, {sums}, logits)"
