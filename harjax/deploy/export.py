"""Writing a model for a device, and checking the file against JAX before it is kept."""

import hashlib
import logging
import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

from harjax.deploy.converters import CONVERTERS, Graph
from harjax.deploy.export_check import compare_with_jax
from harjax.deploy.runtime import Runtime
from harjax.errors import HarjaxError, suggest
from harjax.labelling.decoder import FLOOR, LEAD, LEAST, Decoder
from harjax.runs.files import FORMAT, read_json, refuse_to_replace, write_json

log = logging.getLogger("harjax")


def _calibrated(probabilities: Any, decoder: Decoder) -> Any:
    """The decoder's calibration, in operations that every runtime has, if the decoder does nothing else."""
    if decoder == Decoder() or not decoder.only_calibrates:
        return probabilities
    is_label = probabilities >= probabilities.max(axis=-1, keepdims=True)
    logits = decoder.sharpness * jnp.log(jnp.maximum(probabilities, LEAST))
    rival = jnp.where(is_label, -1e9, logits).max(axis=-1, keepdims=True)
    return jax.nn.softmax(jnp.where(is_label, jnp.maximum(logits + decoder.bonus, rival + LEAD), logits))


def graph_of(runtime: Runtime) -> Graph:
    """Raw samples in, probabilities out. A per-sample model is one step, with its state as an input and an output."""
    pipeline, blank = runtime.pipeline, runtime.blank_state()
    weights = [array for member in runtime.members for array in member.stored.weights.values()]
    if runtime.layout.length:

        def window(samples: Any) -> tuple[Any, ...]:
            return (_calibrated(runtime.of_windows(runtime.variables, samples[0], 1), runtime.decoder),)

        return Graph(window, {"samples": (1, runtime.layout.length, pipeline.width)}, ["probabilities"], weights)
    states = {f"{name}_{i}" if i else name: own[name].shape for i, own in enumerate(blank) for name in sorted(own)}

    def step(sample: Any, *arrays: Any) -> tuple[Any, ...]:
        state = jax.tree.unflatten(jax.tree.structure(blank), arrays)
        probabilities, state = runtime.forward(runtime.variables, sample[:, None], state)
        return _calibrated(probabilities[:, 0], runtime.decoder), *jax.tree.leaves(state)

    return Graph(
        step, {"sample": (1, pipeline.width)} | states, ["probabilities", *(f"next_{n}" for n in states)], weights
    )


def _description(runtime: Runtime, graph: Graph) -> dict[str, Any]:
    stored = runtime.stored
    layout = runtime.layout
    channels, outside = [{"name": c.name, "unit": c.unit or None} for c in stored.channels], []
    if runtime.pipeline.config.fusion != "none":
        channels += [{"name": name, "unit": "rad"} for name in ("roll", "pitch", "yaw")]
        outside = [
            "AHRS filter: run BasicVQF (the vqf library, default settings) on every sample, "
            "and feed its z-y-x Euler angles as roll, pitch and yaw."
        ]
    return {
        "format": FORMAT,
        "model": runtime.name,
        "inputs": graph.inputs,
        "outputs": graph.outputs,
        "channels": channels,
        "rate": stored.rate,
        "classes": stored.classes,
        "unit": layout.unit,
        "window": {"length": layout.length, "step": layout.hop, "lead": layout.lead} if layout.length else None,
        "decoder": asdict(Decoder() if runtime.decoder.only_calibrates else runtime.decoder) | {"floor": FLOOR},
        "unknown": runtime.novelty and asdict(runtime.novelty),
        "outside_the_graph": outside,
    }


def _digests(path: Path) -> list[str]:
    """Give the SHA-256 of a file, or of each file in a package."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return [hashlib.sha256(file.read_bytes()).hexdigest() for file in files if file.is_file()]


def _refuse_if_foreign(path: Path, sidecar: Path) -> None:
    """A file, a package and the JSON beside it are replaced only if an export wrote them."""
    refuse_to_replace(sidecar, b'"outside_the_graph"', "--output")
    if not path.exists():
        return
    found = _digests(path)
    described = sidecar.is_file() and sidecar.stat().st_size and path.is_dir() == (path.suffix == ".mlpackage")
    if not described or read_json(sidecar).get("sha256", found) != found:
        raise HarjaxError(f"{path} is not as harjax exported it, and would be overwritten. Give another --output.")


def export(runtime: Runtime, format: str, path: Path, int8: bool, excerpts: Path, warning: str | None) -> Path:
    if format not in CONVERTERS:
        raise HarjaxError(f"Unknown format '{format}'. {suggest(format, [*CONVERTERS, 'c'])}")
    if runtime.config.model.kind == "estimator":
        raise HarjaxError(
            f"Only neural models export, and this one is a {runtime.config.model.name}. Use predict or stream."
        )
    (convert, suffix), graph = CONVERTERS[format], graph_of(runtime)
    if path.suffix != suffix and (path.is_dir() or not path.suffix):
        path = path / f"model{'-int8' * int8}{suffix}"
    sidecar = path.with_name(f"{path.name}.json")
    _refuse_if_foreign(path, sidecar)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch, jax.enable_x64(False):
        draft = Path(scratch) / f"model{suffix}"
        run = convert(graph, draft, int8)
        size = sum(file.stat().st_size for file in Path(scratch).rglob("*") if file.is_file())
        found = compare_with_jax(runtime, graph, run, excerpts) if run else None
        if found and (fault := found.fault(int8)):
            raise HarjaxError(f"The {format} export {fault}, so it was not kept.{' Try without --int8.' * int8}")
        if path.is_dir():
            shutil.rmtree(path)
        draft.replace(path)
    checks = {"difference_from_jax": found and found.difference, "labels_agreeing": found and found.labels}
    write_json(
        sidecar, _description(runtime, graph) | {"int8": int8, "warning": warning, "sha256": _digests(path)} | checks
    )
    checked = "not run: Core ML needs macOS"
    if found:
        checked = (
            f"{1e3 * found.seconds:.3f} ms a call; on {found.signals}, {found.labels:.1%} of labels agree with JAX "
            f"and the probabilities are within {found.difference:.1g}"
        )
    log.info("%s: %s kB; %s.", path.name, f"{size / 1000:,.0f}", checked)
    return path
