"""Sets the estimated size of the C export against the ARM compiler and QEMU, over random models.

    python benchmarks/firmware_size.py [COUNT] [--seed N] [--fit]

With --fit it also prints the bytes of code and of stack that each block seems to take, for `harjax/firmware/size.py`.
"""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import board
import numpy as np
from scipy.optimize import nnls

from harjax import load_config
from harjax.config.schema import recipe_of
from harjax.data.channels import channel, sensors, triad
from harjax.data.target import Classes
from harjax.firmware import size
from harjax.firmware.assembly import assemble, untrained
from harjax.firmware.program import Program, Table
from harjax.firmware.sources import Sources
from harjax.labelling.decoder import Decoder
from harjax.units.base import Unit, joint_layout

FAMILIES = {
    "sample": ["dense", "multiscale", "resnet", "features", "discriminant", "drnn"],
    "window": ["resnet", "features", "discriminant"],
    "take": ["resnet", "features", "parts", "rocket", "discriminant", "drnn"],
}
STRUCTURE = (
    "invariants",
    "numbers",
    "pairs",
    "channels",
    "dilations",
    "blocks",
    "sensor_of",
    "quarters",
    "read",
    "sensors",
)


def random_keys(name: str, rng: np.random.Generator) -> dict:
    def pick(*values: object) -> object:
        return values[rng.integers(len(values))]

    keys = {
        "dense": {"model.filters": pick(4, 8, 24), "model.dilations": pick([1, 2], [1, 1, 2, 4, 8])},
        "resnet": {"model.filters": pick(4, 8, 16), "model.blocks": pick(1, 3), "model.resolution": 16}
        | {"input.invariants": pick(True, False), "input.features": pick(0, 9)},
        "features": {"model.dense": pick(None, 16)},
        "discriminant": {
            "model.features": pick("rich", "parts", "outline", "competing"),
            "model.folded": pick(True, False),
        },
        "drnn": {"model.units": pick(4, 16), "model.layers": pick(1, 2), "model.stride": pick(1, 5)},
    }
    keys["multiscale"] = keys["dense"]
    return {"model.name": name} | keys.get(name, {})


def random_program(rng: np.random.Generator) -> tuple[Program, str, list[str], list[str]]:
    unit = str(rng.choice(["sample", "sample", "take", "window"]))
    names = rng.choice(FAMILIES[unit], rng.choice([1, 1, 1, 2, 4])).tolist()
    names = ["drnn"] * len(names) if names[0] == "drnn" else [name for name in names if name != "drnn"]
    channels = [triad("acc"), triad("acc") + triad("gyro"), [channel("emg")]][rng.choice([0, 1, 1, 2])]
    shared = {"unit": unit, "window.length": int(rng.choice([16, 32, 64])), "window.stretch": 2}
    shared["window.pooled"] = bool(rng.integers(2))
    recipes = [recipe_of(load_config({}, random_keys(name, rng) | shared)) for name in names]
    members = [untrained(recipe, channels, 50.0) for recipe in recipes]

    layout = joint_layout([member.layout for member in members])
    decoders = [Decoder(bonus=0.1), Decoder(4, 4, sharpness=1.2, bonus=0.1), Decoder(6, 0, 2.0, (), 1.2, 0.1)]
    decoder = decoders[rng.integers(3) if unit == "sample" else 0]
    novelty = layout.blank_novelty(sensors(channels), 50.0) if rng.random() < 0.8 else None
    classes = int(rng.choice([2, 3, 5, 12, 27]))
    program = assemble(members, Classes(tuple(map(str, range(classes)))), decoder, novelty, bool(rng.random() < 0.8))
    for number, constant in enumerate(program.constants):
        if isinstance(constant, Table) and not constant.name.startswith(STRUCTURE):
            values = rng.uniform(-1, 1, constant.size) * (100 if constant.kind == "int8_t" else 1)
            program.constants[number] = constant._replace(values=values.copy)
    return program, layout.unit, [item.name for item in channels], [f"class {number}" for number in range(classes + 1)]


def measured(program: Program, unit: Unit, channels: list[str], labels: list[str]) -> dict:
    sources = Sources(program, "model", unit, 50.0, channels, labels)
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("model.h", "model.c"):
            (Path(scratch) / name).write_text(sources.text(name))
        flash, soft = (board.flash(Path(scratch), core) for core in ("m4", "m4-soft"))
        ran = board.run(Path(scratch), np.random.default_rng(0).normal(size=(70, len(channels))))
    estimate = size.size_of(program, [*channels, *labels])
    ratios = {
        "flash": estimate.flash / flash,
        "RAM": estimate.ram / ran.ram,
        "flash with no FPU": estimate.flash / soft,
    }
    code = flash - size.constant_bytes(program, [*channels, *labels])
    return {"ratios": ratios, "code": code, "stack": ran.stack - size.array_bytes(program), "ram": ran.ram}


def _parts(program: Program) -> list[str]:
    return [*program.blocks, *(template.name for template in program.templates)]


def print_fit(programs: list[Program], found: list[dict]) -> None:
    blocks = sorted({block for program in programs for block in _parts(program)})
    design = np.array(
        [[block in _parts(program) for block in blocks] + [len(program.calls) - 1] for program in programs], float
    )
    code = np.array([sizes["code"] for sizes in found], float)
    solution = nnls(design / code[:, None], np.ones(len(code)))[0]
    print(dict(zip([*blocks, "a further member"], solution.round().astype(int).tolist())))
    print("The true code over the fitted:", np.quantile(code / (design @ solution), [0, 0.5, 1]).round(3))
    stacks: dict[str, list[int]] = {}
    for program, sizes in zip(programs, found):
        kind = [block for block in sorted(_parts(program)) if block.startswith(("by_", "co", "de", "ls", "mu", "r"))]
        stacks.setdefault(" ".join(kind), []).append(sizes["stack"])
    for kind, values in sorted(stacks.items()):
        print(f"The stack of {kind}: {min(values)} to {max(values)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--fit", action="store_true")
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    cases = [random_program(rng) for _ in range(options.count)]
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda case: measured(*case), cases))
    for name in results[0]["ratios"]:
        low, middle, high = np.quantile([result["ratios"][name] for result in results], [0, 0.5, 1])
        print(f"The estimate of {name} over the true size: {low:.3f} to {high:.3f}, with a median of {middle:.3f}")
    if options.fit:
        print_fit([case[0] for case in cases], results)
