"""Planning the whole path from samples to labels, as `units/labeller.py` has it."""

from collections.abc import Sequence

import numpy as np

from harjax.config.sections import Recipe
from harjax.data.channels import Channel
from harjax.data.target import Classes, Scale
from harjax.firmware.program import MemberSpec, NotInC, Program
from harjax.labelling.decoder import FLOOR, Decoder
from harjax.labelling.novelty import FROZEN, Novelty
from harjax.transforms.invariants import sensors_and_ups
from harjax.transforms.pipeline import make_pipeline
from harjax.units import layout_of
from harjax.units.base import Layout, joint_layout

_INPUT_KEYS = {"fusion": "none", "representation": "time", "structure": "unaltered"}  # and the value that C has


def untrained(recipe: Recipe, channels: Sequence[Channel], rate: float) -> MemberSpec:
    """Give a recipe as a member, for its size."""
    return MemberSpec(recipe, make_pipeline(recipe, channels, rate)[0], layout_of(recipe, rate))


def _levelling(program: Program, member: MemberSpec, window: str, samples: int) -> str:
    """Give the C that levels so many samples of a window into the state."""
    pipeline = member.pipeline
    rows = [[*sensor, *(up or sensor), up is not None] for sensor, up in sensors_and_ups(pipeline.channels)]
    if "levelling" not in program.blocks:
        program.sizes["TRIADS"] = len(rows)
        program.table("uint16_t", "triads", 7 * len(rows), lambda: rows, numbered=False)
    program.use("levelling")
    program.levelled = max(program.levelled, samples * len(pipeline.channels))
    return f"level(triads, {window}, {samples}, {int(pipeline.levels_samples)}, state->levelled);\n  "


def _add_member(program: Program, member: MemberSpec, joint: Layout) -> None:
    """Add one member's tables, and its call, to the program."""
    for key, value in _INPUT_KEYS.items():
        if getattr(member.pipeline.config, key) != value:
            raise NotInC(f"input.{key}: {getattr(member.pipeline.config, key)}")
    first = 0 if program.streams else joint.offset_of(member.layout)
    model = member.recipe.model
    window = f"window + {first} * CHANNELS" if first else "window"
    levelling = ""
    if member.pipeline.any_orientation:
        levelling = _levelling(program, member, window, joint.hop if program.streams else max(member.layout.length, 1))
        window = "state->levelled"
    call = model.write_c(program, member, window)
    if call is None:
        raise NotInC(f"the model {model.name.rpartition(':')[2]}")
    program.calls.append((levelling + call, member.share))


def _add_decoder(program: Program, decoder: Decoder) -> None:
    """Add the decoder and the calibration to the program."""
    classes = program.classes
    program.sizes |= {"LAG": decoder.lag, "ROWS": decoder.memory + decoder.lag + 1}
    program.table("float", "gains", classes, lambda: decoder.gains or [1.0] * classes, numbered=False)
    program.state("float", "rows", (decoder.memory + decoder.lag + 1) * classes)
    if decoder.penalty:
        program.use("markov")
        program.sizes |= {"PENALTY": float(decoder.penalty), "FLOOR": FLOOR}
        program.state("float", "paths", classes)
        program.state("int32_t", "held")
    if decoder.null is not None:
        program.use("moments", "summing" if decoder.per_step else "peak_picking")
        program.sizes |= {"NULL_LABEL": decoder.null, "THRESHOLD": float(decoder.threshold)}
        program.sizes |= {"PER_STEP": float(decoder.per_step), "BLUR": decoder.blur}
        program.state("float", "activity")
    if (decoder.sharpness, decoder.bonus) != (1, 0):
        program.use("calibration")
        program.sizes |= {"SHARPNESS": float(decoder.sharpness), "BONUS": float(decoder.bonus)}


def _add_number(program: Program, scale: Scale, spread: float) -> None:
    """Add the tables of a number. Both ends of an interval are the value times a factor, plus an offset."""
    offsets = np.array(scale.interval(0.0, spread))
    ends = [*(np.array(scale.interval(1.0, spread)) - offsets), *offsets]
    program.use("number")
    if scale.is_relative:
        program.use("relative")
    program.table("float", "positions", program.classes, lambda: scale.positions, numbered=False)
    program.table("float", "ends", len(ends), lambda: ends, numbered=False)


def _add_novelty(program: Program, novelty: Novelty, layout: Layout, lag: int) -> None:
    """Add the check for `unknown` to the program."""
    sensors = len(novelty.sensors)
    sensor_of = dict(sorted((channel, number) for number, columns in enumerate(novelty.sensors) for channel in columns))

    def boxes() -> np.ndarray:
        return np.column_stack([novelty.low, np.zeros(program.classes), novelty.high, novelty.may_freeze])

    program.use("novelty")
    program.sizes |= {"SENSORS": sensors, "BLOCK": novelty.block, "FROZEN": FROZEN}
    program.table("uint16_t", "sensor_of", len(sensor_of), lambda: list(sensor_of.values()), numbered=False)
    program.table("float", "floors", sensors, lambda: novelty.floors, numbered=False)
    program.table("float", "boxes", program.classes * 2 * (2 * sensors + 1), boxes, numbered=False)

    watcher = layout.watcher(novelty).in_c(lag)
    program.sizes |= watcher.sizes
    if "GRACE" in watcher.sizes:
        program.use("flicker")
    for name, values in watcher.tables.items():
        program.table("uint16_t", name, len(values), values.copy, numbered=False)
    for name in watcher.counters:
        program.state("int32_t", name)
    program.state("float", "sums", 4 * len(sensor_of))
    program.state("float", "descriptions", watcher.descriptions * (2 * sensors + 1))


def _add_framer(program: Program, layout: Layout, channels: int) -> None:
    framer = layout.in_c(channels, program.classes, program.streams)
    program.use(*framer.blocks)
    program.sizes |= framer.sizes
    program.fields += framer.state


def add_turning(program: Program, mixing: np.ndarray) -> None:
    """Let each sample be multiplied by a [channel, channel] that only reorders and negates, unless it does neither."""
    if np.array_equal(mixing, np.eye(len(mixing))):
        return
    program.use("turning")
    program.table("uint16_t", "written_channels", len(mixing), lambda: np.abs(mixing).argmax(axis=0), numbered=False)
    program.table("float", "written_signs", len(mixing), lambda: mixing.sum(axis=0), numbered=False)


def assemble(
    members: Sequence[MemberSpec],
    target: Classes,
    decoder: Decoder,
    novelty: Novelty | None,
    int8: bool,
    has_room: bool = False,
) -> Program:
    """Plan the C of a model. It raises `NotInC` for one that has a part which the export lacks.

    With `has_room`, it spends memory to save time.
    """
    layout = joint_layout([member.layout for member in members])
    channels = len(members[0].pipeline.channels)
    in_step = all((member.layout.hop, member.layout.after) == (layout.hop, layout.after) for member in members)
    streams = in_step and all(member.recipe.model.shares_work for member in members)

    sizes: dict[str, int | float] = {"CHANNELS": channels, "CLASSES": target.outputs, "UNKNOWN": target.unknown}
    program = Program(target.outputs, int8, streams, has_room, sizes)
    program.state("uint64_t", "position")
    for member in members:
        _add_member(program, member, layout)
    _add_framer(program, layout, channels)
    _add_decoder(program, decoder)
    if target.scale:
        _add_number(program, target.scale, decoder.spread)
    if novelty:
        _add_novelty(program, novelty, layout, decoder.lag)
    if program.levelled:
        program.state("float", "levelled", program.levelled)
    program.state("float", "scratch", program.scratch)
    return program
