"""Planning the whole path from samples to labels, as `labelling/labeller.py` has it."""

from collections.abc import Sequence

import numpy as np

from harjax.config.sections import Recipe
from harjax.data.channels import Channel
from harjax.firmware import networks
from harjax.firmware.program import Member, NotInC, Program
from harjax.firmware.summaries import add_summary
from harjax.labelling.decoder import FLOOR, Decoder
from harjax.labelling.layout import Layout, joint_layout, layout_of
from harjax.labelling.novelty import FROZEN, Novelty
from harjax.transforms.pipeline import make_pipeline

_INPUT_KEYS = {"fusion": "none", "representation": "time", "structure": "unaltered"}  # and the value that C has


def untrained(recipe: Recipe, channels: Sequence[Channel], rate: float) -> Member:
    """Give a recipe as a member, for its size."""
    return Member(recipe, make_pipeline(recipe, channels, rate)[0], layout_of(recipe, rate))


def _add_member(program: Program, member: Member, joint: Layout, streams: bool) -> None:
    name = member.recipe.model.name
    for key, value in _INPUT_KEYS.items():
        if getattr(member.pipeline.config, key) != value:
            raise NotInC(f"input.{key}: {getattr(member.pipeline.config, key)}")
    first = 0 if streams else (joint.length - joint.after) - (member.layout.length - member.layout.after)
    window = f"window + {first} * CHANNELS" if first else "window"
    if name == "resnet":
        call = networks.add_resnet(program, member, window)
    elif name == "dense":
        call = networks.add_dense(program, member, window, streams)
    elif name == "drnn":
        call = networks.add_lstm(program, member, window)
    elif member.pipeline.summary:
        call = add_summary(program, member, window)
    else:
        raise NotInC(f"the model {name.rpartition(':')[2]}")
    program.calls.append((call, member.share))


def _add_decoder(program: Program, decoder: Decoder) -> None:
    classes = program.classes
    program.sizes |= {"LAG": decoder.lag, "ROWS": decoder.memory + decoder.lag + 1}
    program.table("float", "gains", classes, lambda: decoder.gains or [1.0] * classes, numbered=False)
    program.state("float", "rows", (decoder.memory + decoder.lag + 1) * classes)
    if decoder.penalty:
        program.use("markov")
        program.sizes |= {"PENALTY": float(decoder.penalty), "FLOOR": FLOOR}
        program.state("float", "paths", classes)
        program.state("int32_t", "held")
    if (decoder.sharpness, decoder.bonus) != (1, 0):
        program.use("calibration")
        program.sizes |= {"SHARPNESS": float(decoder.sharpness), "BONUS": float(decoder.bonus)}


def _add_novelty(program: Program, novelty: Novelty, layout: Layout, lag: int) -> None:
    sensors = len(novelty.sensors)
    sensor_of = dict(sorted((channel, number) for number, own in enumerate(novelty.sensors) for channel in own))

    def boxes() -> np.ndarray:
        return np.column_stack([novelty.low, np.zeros(program.classes), novelty.high, novelty.may_freeze])

    program.use("novelty")
    program.sizes |= {"SENSORS": sensors, "BLOCK": novelty.block, "FROZEN": FROZEN}
    program.table("uint16_t", "sensor_of", len(sensor_of), lambda: list(sensor_of.values()), numbered=False)
    program.table("float", "floors", sensors, lambda: novelty.floors, numbered=False)
    program.table("float", "boxes", program.classes * 2 * (2 * sensors + 1), boxes, numbered=False)

    if layout.unit != "take":
        program.use("flicker")
        program.sizes["GRACE"] = novelty.grace(layout)
        program.state("int32_t", "was_frozen")
        program.state("int32_t", "excused")

    kept = 1
    if layout.unit == "window":
        program.table("uint16_t", "quarters", 4, lambda: novelty.quarters(layout), numbered=False)
    elif layout.unit == "sample":
        kept = (layout.delay + lag * layout.hop) // novelty.block + 2
        program.sizes |= {"BLOCKS": kept, "REACH": layout.reach, "PATIENCE": novelty.patience(layout)}
        for name in ("in_block", "described", "strange"):
            program.state("int32_t", name)
    program.state("float", "sums", 4 * len(sensor_of))
    program.state("float", "descriptions", kept * (2 * sensors + 1))


def _add_buffers(program: Program, layout: Layout, channels: int, streams: bool) -> None:
    window = layout.hop if streams else max(layout.length, 1)
    program.sizes |= {"WINDOW": window, "HOP": layout.hop}
    program.use(f"by_{layout.unit}")
    if layout.unit == "take":
        program.state("float", "totals", program.classes)
        if not layout.length:
            return
        program.use("stretching", *["pooling"] * layout.pooled)
        program.state("float", "piece", (layout.hop if layout.pooled else 2 * layout.hop - layout.hop // 2) * channels)
    program.state("float", "window", window * channels)
    counters = ["filled", *["in_row", "halvings"] * layout.pooled]
    if layout.unit == "sample":
        program.sizes |= {"LEAD": layout.lead, "WARM_UP": layout.length // layout.hop - 1 if streams else 0}
        program.state("float", "latest", channels)
        counters += ["begun", "warmed", "waited", "unlabelled", "unclassified"]
    for name in counters:
        program.state("int32_t", name)


def assemble(members: Sequence[Member], classes: int, decoder: Decoder, novelty: Novelty | None, int8: bool) -> Program:
    """Plan the C of a model. It raises `NotInC` for one that has a part which the export lacks."""
    layout = joint_layout([member.layout for member in members])
    channels = len(members[0].pipeline.channels)
    in_step = all((own.layout.hop, own.layout.after) == (layout.hop, layout.after) for own in members)
    streams = in_step and all(member.recipe.model.kind == "dense" for member in members)

    program = Program(classes, int8, {"CHANNELS": channels, "CLASSES": classes})
    program.state("uint64_t", "position")
    for member in members:
        _add_member(program, member, layout, streams)
    _add_buffers(program, layout, channels, streams)
    _add_decoder(program, decoder)
    if novelty:
        _add_novelty(program, novelty, layout, decoder.lag)
    program.state("float", "scratch", program.scratch)
    return program
