"""The flash and the RAM that a program takes on a Cortex-M4, from its plan.

Constants and state are counted. The code and the stack of each block were measured with `arm-none-eabi-gcc -Os`, and
`benchmarks/firmware_size.py` sets their sums against the compiler.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from harjax.firmware.program import BYTES, Program, Table

_COMMON_CODE = 1280
_CODE = {
    "by_sample": 381,
    "by_window": 64,
    "stretching": 293,
    "pooling": 121,
    "markov": 252,
    "calibration": 125,
    "novelty": 619,
    "flicker": 80,
    "turning": 24,
    "peak_picking": 230,
    "summing": 130,
    "number": 90,
    "levelling": 900,
    "dilated": 590,
    "series": 156,
    "invariants": 412,
    "summary": 193,
    "rich": 1790,
    "parts": 311,
    "outline": 420,
    "random": 554,
    "competing": 900,
}
_A_FURTHER_MEMBER = 45
_STACK = {"rich": 376, "outline": 480, "random": 268, "competing": 552}  # from `push` down, without arrays
_MARGIN = 0.065  # of the flash, since the code differs a little with the sizes that it is compiled for
_MOST_MARGIN = 3000  # bytes, which also hold the arithmetic of a core with no FPU


class Size(NamedTuple):
    """Bytes of flash and of RAM."""

    flash: int
    ram: int


def _words(values: Any) -> int:
    return sum(map(_words, values)) if isinstance(values, list) else 1


def _aligned(size: int, to: int = 4) -> int:
    return -(-size // to) * to


def constant_bytes(program: Program, texts: Sequence[str]) -> int:
    """Give the flash that is not code. `texts` are the names of the labels and the channels."""
    tables = sum(
        _aligned(constant.size * BYTES[constant.kind]) if isinstance(constant, Table) else 4 * _words(constant.values)
        for constant in program.constants
    )
    return tables + sum(len(text.encode()) + 5 for text in texts)


def state_bytes(program: Program) -> int:
    """Give the size of the state, and that of a label."""
    state = sum(_aligned(max(count, 1) * BYTES[kind]) for kind, _, count in program.fields)
    label = 20 + 4 * program.classes
    if "number" in program.blocks:
        label += 12  # its value, and the ends of its interval
    return _aligned(state, 8) + _aligned(label, 8)


def array_bytes(program: Program) -> int:
    """Give the arrays that are on the stack at its deepest: a sample, and one or two of logits."""
    logit_arrays = max((template.logit_arrays for template in program.templates), default=1)
    return 4 * (int(program.sizes["CHANNELS"]) + program.classes * logit_arrays)


def size_of(program: Program, texts: Sequence[str]) -> Size:
    """Give the flash with the constants, and the RAM with the state, a label and the stack."""
    code = _COMMON_CODE + sum(_CODE.get(block, 0) for block in program.blocks)
    code += sum(template.code for template in program.templates)
    flash = code + _A_FURTHER_MEMBER * (len(program.calls) - 1) + constant_bytes(program, texts)
    stacks = [_STACK.get(block, 0) for block in program.blocks] + [template.stack for template in program.templates]
    stack = max(stacks) + array_bytes(program)
    return Size(round(flash + min(_MARGIN * flash, _MOST_MARGIN)), state_bytes(program) + stack)
