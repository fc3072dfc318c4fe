"""Building an exported model for a Cortex-M, measuring its size, and running it under QEMU."""

import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent
CORES = {
    "m4": ("mps2-an386", ["-mcpu=cortex-m4", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]),
    "m4-soft": ("mps2-an386", ["-mcpu=cortex-m4"]),
    "m0": ("microbit", ["-mcpu=cortex-m0"]),
}
INSTRUCTIONS_A_TICK = 40  # of mps2-an386, under -icount shift=0
AVAILABLE = bool(shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm"))


class Outcome(NamedTuple):
    labels: list[int]
    stack: int
    ram: int  # the state, a label and the stack
    instructions: int  # on the Cortex-M4


def _build(folder: Path, core: str, output: str, *arguments: object) -> Path:
    flags = ["-Os", "-std=gnu99", "-mthumb", "-nostartfiles", "-Wall", "-Wextra", "-Werror", f"-I{folder}"]
    files = ["-T", HERE / "board.ld", folder / "model.c", *arguments, "-lm", "-o", folder / output]
    done = subprocess.run(["arm-none-eabi-gcc", *flags, *CORES[core][1], *files], capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return folder / output


def flash(folder: Path, core: str = "m4") -> int:
    """Give the bytes of code and constants in `model.c`, with all that it draws from the libraries."""
    linked = _build(folder, core, "alone.elf", "-Wl,-e,model_push")
    sizes = subprocess.check_output(["arm-none-eabi-size", linked], text=True).splitlines()[1].split()
    return int(sizes[0]) + int(sizes[1])


def run(folder: Path, signal: np.ndarray, core: str = "m4") -> Outcome:
    """Label [time, channel] with the model in a folder."""
    rows = ",\n".join("{" + ", ".join(f"{value!s}f" for value in row) + "}" for row in signal.astype(np.float32))
    (folder / "samples.h").write_text(f"static const float samples[][{signal.shape[1]}] = {{{rows}}};\n")
    firmware = _build(folder, core, "board.elf", HERE / "board.c")
    options = ["-M", CORES[core][0], "-nographic", "-nic", "none", "-semihosting", "-icount", "shift=0"]
    done = subprocess.run(
        ["qemu-system-arm", *options, "-kernel", firmware],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert not done.returncode, done.stderr[-300:]
    lines = [(line[0], int(line[1:], 16)) for line in (done.stdout + done.stderr).splitlines() if len(line) == 9]
    last = dict(lines)
    labels = [number for letter, number in lines if letter == "L"]
    return Outcome(labels, last["S"], last["S"] + last["M"], last["T"] * INSTRUCTIONS_A_TICK)
