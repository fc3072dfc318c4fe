"""Planning the C of the networks that see samples. Each function gives the code that works out its logits."""

from typing import Any

import numpy as np

from harjax.firmware.program import Member, NotInC, Program
from harjax.firmware.summaries import series_set
from harjax.models.dense import shortcuts
from harjax.models.quantised import quantised

_STATISTICS = ("mean", "std", "deviation")  # as in resnet.c


def _statistics(program: Program, member: Member) -> str:
    """Add the statistics of a window, with their scaling and their part of the classifier multiplied out."""
    groups = member.pipeline.config.features
    for group in set(groups) - set(_STATISTICS):
        raise NotInC(f"input.features: {group}")
    series = len(member.pipeline.derived)

    def values() -> np.ndarray:
        weights = quantised(dict(member.weights)) if program.int8 else member.weights
        rows = weights["params/Dense_0/kernel"][dict(member.recipe.model)["filters"] :]
        rows = member.fitted.get("feature_mixing", np.eye(len(rows))) @ rows
        rows = np.column_stack([member.fitted.get("feature_offset", np.zeros(len(rows))), rows])
        table = np.zeros((series, len(_STATISTICS), 1 + program.classes))
        for group, own in zip(groups, np.split(rows, len(groups))):
            table[:, _STATISTICS.index(group)] += own
        return table

    return program.table("float", "statistics", bool(groups) * series * 3 * (1 + program.classes), values)


def add_resnet(program: Program, member: Member, window: str) -> str:
    model: Any = member.recipe.model
    length = member.layout.length
    scaling = program.scaling(member)
    series = series_set(program, member, member.pipeline.config.invariants, scaling)
    stride = -(-length // model.resolution) if model.resolution else 1
    widths = [stride * series[-1] * (2 if model.detail else 1), *[model.filters] * (2 * model.blocks)]
    layers = [program.convolution(member, i, (model.kernel * width, model.filters)) for i, width in enumerate(widths)]
    layers.append(program.dense_layer(member, 0, (model.filters, program.classes)))

    tables = [scaling, program.record("layer", layers, array=True), _statistics(program, member)]
    numbers = [float(model.detail), int(member.pipeline.config.center), stride, model.kernel, model.blocks]
    net = program.record("resnet", [series, *tables, *numbers])
    steps = length // stride
    scratch = program.working_memory(max(steps * model.filters + length, 3 * -(-steps // 2) * model.filters))
    program.use("resnet")
    return f"resnet_logits({net}, {window}, {scratch}, logits)"


def add_dense(program: Program, member: Member, window: str, streams: bool) -> str:
    """If it `streams`, each call brings one new step. Otherwise each call goes through its whole window."""
    model: Any = member.recipe.model
    hop = member.layout.hop
    detail = float(model.detail * (hop > 1))
    widths = [len(member.pipeline.channels) * (hop + bool(detail)), *[model.filters] * len(model.dilations)]
    layers = [program.convolution(member, i, (3 * width, model.filters)) for i, width in enumerate(widths)]
    layers.append(program.dense_layer(member, 0, (model.filters, program.classes)))
    blocks = list(zip(model.dilations, shortcuts(model.dilations, (member.layout.delay + 1) // hop - 2)))
    tables = [
        program.scaling(member),
        program.record("layer", layers, array=True),
        program.table("uint16_t", "blocks", 2 * len(blocks), lambda: blocks),
    ]
    net = program.record("dense", [*tables, detail, hop, len(blocks)])

    number = len(program.calls)
    memory = [
        program.state("float", f"partial_{number}", 3 * model.filters),
        program.state(
            "uint16_t" if program.int8 else "float", f"past_{number}", 2 * sum(model.dilations) * model.filters
        ),
        program.state("uint32_t", f"places_{number}", len(blocks)),
        program.working_memory(2 * model.filters),
    ]
    program.use("dense")
    return (
        f"dense_logits({net}, {window}, {1 if streams else member.layout.length // hop}, {', '.join(memory)}, logits)"
    )


def _lstm_layers(program: Program, member: Member, number: int, inputs: int, units: int) -> list[Any]:
    def array(name: str) -> np.ndarray:
        return member.weights[f"params/LSTM_{number}/{name}"]

    return [
        program.layer((inputs, 4 * units), lambda: array("input"), lambda: (1.0, array("bias"))),
        program.layer((units, 4 * units), lambda: array("recurrent"), lambda: (1.0, 0.0)),
    ]


def add_lstm(program: Program, member: Member, window: str) -> str:
    model: Any = member.recipe.model
    widths = [model.stride * len(member.pipeline.channels), *[model.units] * (model.layers - 1)]
    layers = [layer for i, width in enumerate(widths) for layer in _lstm_layers(program, member, i, width, model.units)]
    layers.append(program.dense_layer(member, 0, (model.units, program.classes)))
    tables = [program.scaling(member), program.record("layer", layers, array=True)]
    net = program.record("lstm", [*tables, model.stride, model.layers])

    number = len(program.calls)
    memory = program.state("float", f"memory_{number}", program.classes + widths[0] + 2 * model.layers * model.units)
    phase = program.state("uint32_t", f"phase_{number}")
    program.use("lstm")
    return f"lstm_logits({net}, {window}, {memory}, &{phase}, {program.working_memory(8 * model.units)}, logits)"
