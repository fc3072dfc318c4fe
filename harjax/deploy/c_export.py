"""Writing a model as C, and checking that against Python before it is kept."""

import logging
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harjax.compilers import REMEDY, c_compiler
from harjax.config.schema import recipe_of
from harjax.data.dataset import UNLABELLED
from harjax.data.turns import Turning, axes_of, turned
from harjax.deploy.export_check import signals_to_check
from harjax.deploy.export_files import digest, refuse_if_foreign, write_export
from harjax.deploy.runtime import Runtime
from harjax.errors import HarjaxError
from harjax.firmware.assembly import add_turning, assemble
from harjax.firmware.program import Member, Program
from harjax.firmware.size import size_of
from harjax.firmware.sources import Sources
from harjax.runs.examples import Example, read_examples
from harjax.runs.files import FORMAT, naming
from harjax.units.framing import Steps, joined
from harjax.units.labeller import Labeller

log = logging.getLogger("harjax")

_AGREEMENT = {False: 0.999, True: 0.99}  # in float, and with 8-bit weights
_SAME_VALUE = {False: 0.01, True: 1.0}  # in bins, by which two values of a number may differ
_MOST_SAMPLES = 60_000  # that are checked
_SIDECAR = "model.c.json"


class Check(NamedTuple):
    labels: int
    differing: int
    accuracy: float | None  # of the C, on examples that the model was trained on
    python_accuracy: float | None


def _mixing(runtime: Runtime, turning: Turning) -> np.ndarray:
    channels = runtime.stored.channels
    return turned(np.eye(len(channels), dtype=np.float32), channels, turning)


def program_of(runtime: Runtime, int8: bool, turning: Turning | None = None) -> Program:
    """Plan the C of a stored model, for a device whose axes need this turning."""
    members = [
        Member(
            recipe_of(own.config), own.pipeline, own.layout, own.stored.weight, own.stored.weights, own.stored.fitted
        )
        for own in runtime.members
    ]
    program = assemble(members, runtime.target, runtime.decoder, runtime.novelty, int8)
    add_turning(program, _mixing(runtime, turning or {}))
    return program


def _recordings(runtime: Runtime, excerpts: Path) -> list[Example]:
    """Some of the run's own recordings with their labels, or else signals with none."""
    examples = read_examples(excerpts, runtime.pipeline.width)
    if examples is None:
        return [Example(signal, np.full(len(signal), UNLABELLED)) for signal in signals_to_check(runtime, excerpts)[0]]
    samples = sum(len(piece.signal) for piece in examples.pieces)
    return examples.pieces[:: -(-samples // _MOST_SAMPLES)]


def _labels_of_c(compiler: list[str], sources: Sources, signals: list[np.ndarray]) -> np.ndarray:
    """Give a row for each label: its recording, its first sample, the label, and its confidence or value."""
    given = np.concatenate([part for own in signals for part in ([len(own)], own.ravel())], dtype=np.float32)
    with tempfile.TemporaryDirectory() as scratch:
        for name in ("model.h", "model.c", "check.c"):
            source = Path(scratch) / (sources.header if name == "model.h" else name)
            with naming(source):
                source.write_bytes(sources.text(name).encode())
        try:
            build = [*compiler, "-std=c99", "-O2", "model.c", "check.c", "-o", "check.exe"]
            subprocess.run(build, cwd=scratch, capture_output=True, check=True)
            done = subprocess.run([Path(scratch) / "check.exe"], input=given.tobytes(), capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            cause = getattr(error, "stderr", b"").decode(errors="replace")[-500:] or error
            raise HarjaxError(f"The C could not be checked with {compiler[0]}, so it was not kept: {cause}") from None
    return np.frombuffer(done.stdout, np.float32).reshape(-1, 4)


def _check_of_counts(found: np.ndarray, expected: list[Steps], steps: int) -> Check:
    """Rounding can move a moment to the next step, so it is the counts of each recording that are compared."""
    differing = 0
    for number, wanted in enumerate(expected):
        labels = found[found[:, 0] == number, 2].astype(int)
        size = max(labels.max(initial=0), wanted.decoded.labels.max(initial=0)) + 1
        differing += np.abs(
            np.bincount(labels, minlength=size) - np.bincount(wanted.decoded.labels, minlength=size)
        ).sum()
    return Check(max(steps, 1), int(differing), None, None)


def _check(
    runtime: Runtime, compiler: list[str], sources: Sources, excerpts: Path, turning: Turning, int8: bool
) -> Check:
    recordings = _recordings(runtime, excerpts)
    as_the_device_gives = [signal @ _mixing(runtime, turning).T for signal, _ in recordings]
    found = _labels_of_c(compiler, sources, as_the_device_gives)
    expected = []
    for signal, _ in recordings:
        labeller = Labeller(runtime)
        expected.append(runtime.layout.answers(joined([labeller.push(signal), labeller.flush()]), runtime.target.null))
    if runtime.target.counted_from:
        return _check_of_counts(found, expected, sum(len(signal) for signal, _ in recordings) // runtime.layout.hop)

    wanted = joined(expected).decoded
    if len(found) != len(wanted.labels):
        raise HarjaxError(f"The C gave {len(found):,} labels and Python {len(wanted.labels):,}, so it was not kept.")
    scale = runtime.target.scale
    if scale:
        positions = [
            np.interp(each, scale.centres, range(runtime.classes))
            for each in (found[:, 3], scale.values(wanted.probabilities))
        ]
        return Check(len(found), int((np.abs(np.subtract(*positions)) > _SAME_VALUE[int8]).sum()), None, None)

    truth = np.concatenate(
        [labels[(steps.first + steps.last) // 2] for (_, labels), steps in zip(recordings, expected)]
    )
    known = truth != UNLABELLED
    scores = [
        float(np.mean(each[known] == truth[known])) if known.any() else None for each in (found[:, 2], wanted.labels)
    ]
    return Check(len(found), int(np.count_nonzero(found[:, 2] != wanted.labels)), *scores)


def _in_words(check: Check | None) -> str:
    if check is None:
        return f"It was not checked, because there is no C compiler. {REMEDY}"
    words = f"{1 - check.differing / check.labels:.2%} of {check.labels:,} labels agree with Python."
    if check.accuracy is None:
        return words
    scores = f"the C is {check.accuracy:.1%} right, and Python {check.python_accuracy:.1%}"
    return f"{words} On these training examples {scores}."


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
    channels = [channel.name for channel in stored.channels]
    sources = Sources(program, name, runtime.layout.unit, stored.rate, channels, runtime.target.names_in_c, arduino)
    files = sources.files()
    contents = {folder / path: content for path, content in files.items()}
    if folder.exists() and not folder.is_dir():
        raise HarjaxError(f"{folder} is a file, and the C export needs a folder. Give another --output.")
    refuse_if_foreign(contents, folder / _SIDECAR, contents.values())

    compiler = c_compiler()
    check = _check(runtime, compiler, sources, excerpts, turning, int8) if compiler else None
    if check and check.differing > max((1 - _AGREEMENT[int8]) * check.labels, 1):  # one may be a tie
        advice = " Export without --int8, or sweep with train.int8=true." * (int8 and not runtime.config.train.int8)
        raise HarjaxError(f"The C was not kept. Only {_in_words(check)}{advice}")

    size = size_of(program, [*channels, *runtime.target.names_in_c])
    described: dict[str, Any] = {
        "format": FORMAT,
        "model": runtime.name,
        "unit": runtime.layout.unit.name,
        "rate": stored.rate,
        "channels": [{"name": channel.name, "unit": channel.unit or None} for channel in stored.channels],
        **runtime.target.describe(),
        "axes": {place: axes_of(turn) for place, turn in turning.items()},
        "int8": int8,
        "flash": size.flash,
        "ram": size.ram,
        "labels_agreeing": check and 1 - check.differing / check.labels,
        "training_accuracy": check and check.accuracy,
        "warning": warning,
        "sha256": {path: digest(content) for path, content in files.items()},
    }
    write_export(contents, folder / _SIDECAR, described)
    precision = "8-bit" if int8 else "float"
    log.info("With %s weights it takes at most %s bytes of flash and %s of RAM.", precision, *map("{:,}".format, size))
    log.info("%s", _in_words(check))
    return folder
