"""Writing a model as C, and checking that against Python before it is kept."""

import logging
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from harjax.compilers import REMEDY, c_compiler
from harjax.config.schema import recipe_of
from harjax.data.channels import names_of
from harjax.data.turns import Turning, axes_of
from harjax.deploy.compiled_check import Check, checked, mixing
from harjax.deploy.export_files import digest, refuse_if_foreign, write_export
from harjax.deploy.runtime import Runtime
from harjax.errors import HarjaxError
from harjax.firmware.assembly import add_turning, assemble
from harjax.firmware.program import MemberSpec, Program
from harjax.firmware.size import size_of
from harjax.firmware.sources import Sources
from harjax.runs.files import FORMAT

log = logging.getLogger("harjax")

_SIDECAR = "model.c.json"


def program_of(runtime: Runtime, int8: bool, turning: Turning | None = None, has_room: bool = False) -> Program:
    """Plan the C of a stored model, for a device whose axes need this turning."""
    members = [
        MemberSpec(
            recipe_of(member.config),
            member.pipeline,
            member.layout,
            member.stored.weight,
            member.stored.weights,
            member.stored.fitted,
        )
        for member in runtime.members
    ]
    program = assemble(members, runtime.target, runtime.decoder, runtime.novelty, int8, has_room)
    add_turning(program, mixing(runtime, turning or {}))
    return program


def _labels_of_c(compiler: list[str], sources: Sources, signals: list[np.ndarray]) -> np.ndarray:
    """Give a row for each label: its recording, its first sample, the label, and its confidence or value."""
    with_lengths = [np.concatenate([[len(signal)], signal.ravel()]) for signal in signals]
    given = np.concatenate(with_lengths, dtype=np.float32)
    with tempfile.TemporaryDirectory() as scratch:
        sources.write(Path(scratch), "check.c")
        try:
            build = [*compiler, "-std=c99", "-O2", "model.c", "check.c", "-o", "check.exe"]
            subprocess.run(build, cwd=scratch, capture_output=True, check=True)
            done = subprocess.run([Path(scratch) / "check.exe"], input=given.tobytes(), capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            cause = getattr(error, "stderr", b"").decode(errors="replace")[-500:] or error
            raise HarjaxError(f"The C could not be checked with {compiler[0]}, so it was not kept: {cause}") from None
    return np.frombuffer(done.stdout, np.float32).reshape(-1, 4)


def description_of(runtime: Runtime, turning: Turning, int8: bool, check: Check | None) -> dict[str, Any]:
    """Give what the JSON beside a compiled model says of it."""
    stored = runtime.stored
    return {
        "format": FORMAT,
        "model": runtime.name,
        "unit": runtime.layout.unit.name,
        "rate": stored.rate,
        "channels": [{"name": channel.name, "unit": channel.unit or None} for channel in stored.channels],
        **runtime.target.describe(),
        "axes": {place: axes_of(turn) for place, turn in turning.items()},
        "int8": int8,
        "labels_agreeing": check and check.agreeing,
        "training_accuracy": check and check.accuracy,
    }


def export_c(
    runtime: Runtime,
    folder: Path,
    excerpts: Path,
    warning: str | None,
    *,
    int8: bool,
    name: str,
    arduino: bool,
    turning: Turning,
) -> Path:
    """Write the files into a folder, with a JSON beside them, and give the folder."""
    stored = runtime.stored
    int8 = int8 or bool(runtime.config.train.int8)
    program = program_of(runtime, int8, turning)
    channels = names_of(stored.channels)
    sources = Sources(program, name, runtime.layout.unit, stored.rate, channels, runtime.target.names_in_c, arduino)
    files = sources.files()
    contents = {folder / path: content for path, content in files.items()}
    if folder.exists() and not folder.is_dir():
        raise HarjaxError(f"{folder} is a file, and the C export needs a folder. Give another --output.")
    refuse_if_foreign(contents, folder / _SIDECAR, contents.values())

    compiler = c_compiler()
    check = checked(runtime, partial(_labels_of_c, compiler, sources), excerpts, turning, int8) if compiler else None

    size = size_of(program, [*channels, *runtime.target.names_in_c])
    described = description_of(runtime, turning, int8, check) | {
        "flash": size.flash,
        "ram": size.ram,
        "warning": warning,
        "sha256": {path: digest(content) for path, content in files.items()},
    }
    write_export(contents, folder / _SIDECAR, described)
    precision = "8-bit" if int8 else "float"
    log.info("With %s weights it takes at most %s bytes of flash and %s of RAM.", precision, *map("{:,}".format, size))
    log.info("%s", check.in_words() if check else f"It was not checked, because there is no C compiler. {REMEDY}")
    return folder
