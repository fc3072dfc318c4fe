"""Writing a model as an npm package: its C as WebAssembly, and the JavaScript in `web/` that runs it."""

import gzip
import json
import logging
import subprocess
import tempfile
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from harjax.compilers import zig
from harjax.data import units
from harjax.data.channels import names_of
from harjax.data.turns import Turning
from harjax.deploy.c_export import description_of, program_of
from harjax.deploy.compiled_check import Check, checked
from harjax.deploy.export_files import digest, refuse_if_foreign, write_export
from harjax.deploy.phones import units_in_training, why_no_phone
from harjax.deploy.runtime import Runtime
from harjax.errors import HarjaxError, require
from harjax.firmware.sources import Sources

log = logging.getLogger("harjax")

FILES = ("index.js", "clock.js", "repetitions.js", "index.d.ts", "index.html", "example.mjs")  # the same for any model

_FLAGS = "-target wasm32-freestanding -std=c99 -O2 -msimd128 -g0 -ffp-contract=off -nostdlib -Wl,--no-entry -s"
_ROWS = 256  # that web.c takes at once
_SIDECAR = "model.wasm.json"


class Package(NamedTuple):
    """The files of a web export by name, and how they agreed with Python."""

    files: dict[str, bytes]
    check: Check


def static_file(name: str) -> bytes:
    """Give one of `FILES`."""
    return (resources.files("harjax.deploy") / "web" / name).read_bytes()


def _compiled(sources: Sources) -> bytes:
    """Compile the model's C to WebAssembly."""
    require("ziglang", "web")
    with tempfile.TemporaryDirectory() as scratch:
        sources.write(Path(scratch), "web.c")
        command = [*(zig("cc") or ()), *_FLAGS.split(), "model.c", "web.c", "-o", "model.wasm"]
        done = subprocess.run(command, cwd=scratch, capture_output=True)
        if done.returncode:
            raise HarjaxError(f"The WebAssembly cannot be built: {done.stderr.decode(errors='replace')[-500:]}")
        return (Path(scratch) / "model.wasm").read_bytes()


def _about(runtime: Runtime) -> dict[str, Any]:
    """Give what index.js needs to know of a model."""
    stored = runtime.stored
    channels = []
    for channel, unit in zip(stored.channels, units_in_training(stored)):
        _, size = units.measure(unit) or ("", None)
        channels.append({"name": channel.name, "kind": channel.kind, "axis": channel.axis, "unitSize": size})
    scale = runtime.target.scale
    return {
        "channels": channels,
        "rate": stored.rate,
        "unit": runtime.layout.unit.name,
        "classes": [] if scale else stored.classes,
        "names": runtime.target.names_in_c,
        "outputs": runtime.classes,
        "unknown": runtime.names[-1] if runtime.novelty or stored.everyday is not None else None,
        "target": scale and scale.name,
        "maxGap": runtime.config.data.max_gap,
        "noPhone": why_no_phone(stored),
    }


def _custom_section(name: bytes, content: bytes) -> bytes:
    """Give a section that WebAssembly carries along unread. Its size is written in five groups of seven bits."""
    body = bytes([len(name)]) + name + content
    groups = [len(body) >> shift & 0x7F for shift in range(0, 35, 7)]
    return bytes([0, *(group | 0x80 for group in groups[:-1]), groups[-1]]) + body


def _labels_of_wasm(wasm: bytes, gives_value: bool, signals: list[np.ndarray]) -> np.ndarray:
    """Run the WebAssembly on some signals, and give a row for each answer."""
    wasmtime = require("wasmtime", "web")
    store = wasmtime.Store()
    exported = wasmtime.Instance(store, wasmtime.Module(store.engine, wasm), []).exports(store)
    memory = exported["memory"]
    rows_at = exported["rows"](store)
    answer_at = exported["answer"](store)
    found = []

    def keep(recording: int) -> None:
        first, _, label, confidence, value = np.frombuffer(memory.read(store, answer_at, answer_at + 40), "<f8")
        found.append((recording, first, label, value if gives_value else confidence))

    exported["reset"](store)
    for number, signal in enumerate(signals):
        for block in np.split(signal.astype("<f4"), range(_ROWS, len(signal), _ROWS)):
            memory.write(store, bytearray(block.tobytes()), rows_at)
            row = -1
            while (row := exported["push"](store, row + 1, len(block))) >= 0:
                keep(number)
        while exported["flush"](store):
            keep(number)
    return np.array(found).reshape(-1, 4)


def _manifest(name: str) -> bytes:
    """Give the contents of `package.json`."""
    manifest = {
        "name": name.lower(),
        "version": "1.0.0",
        "description": "Labels motion. Written by harjax.",
        "type": "module",
        "types": "./index.d.ts",
        "exports": {".": {"types": "./index.d.ts", "default": "./index.js"}, "./model.wasm": "./model.wasm"},
        "files": [*FILES, "model.wasm"],
        "sideEffects": False,
    }
    return json.dumps(manifest, indent=2).encode() + b"\n"


def package_of(runtime: Runtime, excerpts: Path, turning: Turning, int8: bool = False, name: str = "model") -> Package:
    """Build a model's package, and check its WebAssembly against Python."""
    int8 = int8 or bool(runtime.config.train.int8)
    channels = names_of(runtime.stored.channels)
    program = program_of(runtime, int8, turning, has_room=True)
    sources = Sources(program, name, runtime.layout.unit, runtime.stored.rate, channels, runtime.target.names_in_c)
    wasm = _compiled(sources) + _custom_section(b"harjax", json.dumps(_about(runtime)).encode())
    check = checked(runtime, partial(_labels_of_wasm, wasm, bool(runtime.target.scale)), excerpts, turning, int8)
    files = {file: static_file(file) for file in FILES}
    return Package(files | {"model.wasm": wasm, "package.json": _manifest(name)}, check)


def export_web(
    runtime: Runtime, folder: Path, excerpts: Path, warning: str | None, *, int8: bool, name: str, turning: Turning
) -> Path:
    """Write the package into a folder, with a JSON beside its files, and give the folder."""
    if folder.exists() and not folder.is_dir():
        raise HarjaxError(f"{folder} is a file, and the web export needs a folder. Give another --output.")
    int8 = int8 or bool(runtime.config.train.int8)
    files, check = package_of(runtime, excerpts, turning, int8, name)
    contents = {folder / path: content for path, content in files.items()}
    refuse_if_foreign(contents, folder / _SIDECAR, contents.values())

    compressed = sum(len(gzip.compress(files[path])) for path in files if path.endswith((".js", ".wasm")))
    digests = {path: digest(content) for path, content in files.items()}
    described = description_of(runtime, turning, int8, check)
    write_export(contents, folder / _SIDECAR, described | {"gzip": compressed, "warning": warning, "sha256": digests})
    log.info("A page downloads %s kB of it, with gzip. %s", f"{compressed / 1000:,.0f}", check.in_words())
    return folder
