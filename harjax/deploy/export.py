"""Writing a model for a device, and checking the file against JAX before it is kept."""

import logging
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from harjax.deploy.converters import CONVERTERS, Graph, Runner
from harjax.deploy.runtime import Runtime
from harjax.errors import HarjaxError, suggest
from harjax.runs.files import FORMAT, write_json

log = logging.getLogger("harjax")

TOLERANCE = 1e-4
_CHECKS = 32


def graph_of(runtime: Runtime) -> Graph:
    """Raw samples in, probabilities out. A per-sample model is one step, with its state as an input and an output."""
    pipeline, weights = runtime.pipeline, list(runtime.stored.weights.values())
    if pipeline.length:
        shape = (1, pipeline.length, pipeline.width)
        return Graph(
            lambda x: runtime.forward(runtime.variables, x)[:1], {"samples": shape}, ["probabilities"], weights
        )

    def step(sample: Any, state: Any) -> tuple[Any, Any]:
        probabilities, state = runtime.forward(runtime.variables, sample[:, None], state)
        return probabilities[:, 0], state

    inputs = {"sample": (1, pipeline.width), "lstm_state": runtime.network.blank_state(1).shape}
    return Graph(step, inputs, ["probabilities", "next_lstm_state"], weights)


def _check(runtime: Runtime, graph: Graph, run: Runner) -> tuple[float, float]:
    """The largest difference in probability on random signals of the training's spread, and the median seconds."""
    fitted, (shape, *rest) = runtime.stored.fitted, graph.inputs.values()
    raw = (fitted["low"] + fitted["high"]) / 2 + fitted["spread"] * np.random.default_rng(0).normal(
        size=(_CHECKS, *shape[:-1], len(fitted["low"]))
    )
    inputs = np.concatenate([raw, np.zeros((*raw.shape[:-1], shape[-1] - raw.shape[-1]))], axis=-1).astype(np.float32)
    state, seconds, found = [np.zeros(each, np.float32) for each in rest], [], []
    for x in inputs:
        began = time.perf_counter()
        probabilities, *state = run(x, *state)
        seconds.append(time.perf_counter() - began)
        found.append(probabilities[0])
    with jax.default_matmul_precision("highest"):
        expected = runtime.samples(inputs[:, 0], None)[0] if rest else runtime.windows(inputs[:, 0])
    return float(np.abs(np.array(found) - expected).max()), float(np.median(seconds))


def _description(runtime: Runtime, graph: Graph) -> dict[str, Any]:
    stored, length = runtime.stored, runtime.pipeline.length
    channels, outside = [{"name": c.name, "unit": c.unit or None} for c in stored.channels], []
    if runtime.pipeline.config.fusion != "none":
        channels += [{"name": name, "unit": "rad"} for name in ("roll", "pitch", "yaw")]
        outside = [
            "AHRS filter: run BasicVQF (the vqf library, default settings) on every sample, "
            "and feed its z-y-x Euler angles as roll, pitch and yaw."
        ]
    return {
        "format": FORMAT,
        "model": runtime.config.model.name,
        "inputs": graph.inputs,
        "outputs": graph.outputs,
        "channels": channels,
        "rate": stored.rate,
        "classes": stored.classes,
        "window": length and {"length": length, "step": runtime.config.window.hop},
        "outside_the_graph": outside,
    }


def export(runtime: Runtime, format: str, path: Path, int8: bool) -> Path:
    if format not in CONVERTERS:
        raise HarjaxError(f"Unknown format '{format}'. {suggest(format, CONVERTERS)}")
    if runtime.config.model.kind == "estimator":
        raise HarjaxError(
            f"Only neural models export, and this one is a {runtime.config.model.name}. Use predict or stream."
        )
    (convert, suffix), graph = CONVERTERS[format], graph_of(runtime)
    if path.suffix != suffix and (path.is_dir() or not path.suffix):
        path = path / f"model{'-int8' * int8}{suffix}"
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch) / f"model{suffix}"
        run = convert(graph, draft, int8)
        size = sum(file.stat().st_size for file in Path(scratch).rglob("*") if file.is_file())
        difference, seconds = _check(runtime, graph, run) if run else (None, 0.0)
        if difference is not None and not difference <= (1 if int8 else TOLERANCE):
            raise HarjaxError(f"The {format} export differs from JAX by {difference:.2g}, so it was not kept.")
        if path.is_dir():
            shutil.rmtree(path)
        draft.replace(path)
    write_json(
        path.with_name(f"{path.name}.json"),
        _description(runtime, graph) | {"int8": int8, "difference_from_jax": difference},
    )
    checked = (
        f"{1e3 * seconds:.3f} ms a call; probabilities within {difference:.1g} of JAX"
        if run
        else "not run: Core ML needs macOS"
    )
    log.info("%s: %s kB; %s.", path.name, f"{size / 1000:,.0f}", checked)
    return path
