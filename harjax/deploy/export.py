"""Writing a model for a device, and checking the file against JAX before it is kept."""

import logging
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp

from harjax.data.target import NUMBER_COLUMNS
from harjax.deploy.converters import CONVERTERS, Graph
from harjax.deploy.export_check import calibrates_in_graph, compare_with_jax
from harjax.deploy.export_files import digest, files_of, refuse_if_foreign, write_export
from harjax.deploy.runtime import Runtime
from harjax.errors import HarjaxError, naming, suggest
from harjax.labelling.decoder import FLOOR, LEAD, LEAST, Decoder
from harjax.runs.files import FORMAT

log = logging.getLogger("harjax")


def _calibrated(probabilities: Any, runtime: Runtime) -> Any:
    """Apply the decoder's calibration, if that is the graph's job, in operations that every runtime has."""
    if not calibrates_in_graph(runtime):
        return probabilities
    decoder = runtime.decoder
    is_label = probabilities >= probabilities.max(axis=-1, keepdims=True)
    logits = decoder.sharpness * jnp.log(jnp.maximum(probabilities, LEAST))
    rival = jnp.where(is_label, -1e9, logits).max(axis=-1, keepdims=True)
    return jax.nn.softmax(jnp.where(is_label, jnp.maximum(logits + decoder.bonus, rival + LEAD), logits))


def _with_number(graph: Graph, runtime: Runtime) -> Graph:
    """For a number, add its value and its interval to the outputs."""
    scale = runtime.target.scale
    if scale is None:
        return graph

    def with_number(*inputs: Any) -> tuple[Any, ...]:
        outputs = graph.function(*inputs)
        value = scale.values(outputs[0])[:, None]
        return *outputs, value, *scale.interval(value, runtime.decoder.spread)

    return graph._replace(function=with_number, outputs=[*graph.outputs, *NUMBER_COLUMNS])


def graph_of(runtime: Runtime) -> Graph:
    """Give what an export computes."""
    return _with_number(_graph_of_probabilities(runtime), runtime)


def _graph_of_probabilities(runtime: Runtime) -> Graph:
    """Give the graph from raw samples to probabilities.

    A per-sample model is one step, with its state as an input and an output.
    """
    pipeline = runtime.pipeline
    blank = runtime.blank_state()
    weights = [array for member in runtime.members for array in member.stored.weights.values()]
    if runtime.layout.length:
        # A long take's pieces are averaged before they are calibrated.
        has_pieces = runtime.layout.unit.fills_recording and calibrates_in_graph(runtime)
        outputs = ["probabilities", "uncalibrated"] if has_pieces else ["probabilities"]

        def window(samples: Any) -> tuple[Any, ...]:
            uncalibrated = runtime.of_windows(runtime.variables, samples[0], 1)
            return (_calibrated(uncalibrated, runtime), uncalibrated)[: len(outputs)]

        return Graph(window, {"samples": (1, runtime.layout.length, pipeline.width)}, outputs, weights)

    states: dict[str, tuple[int, ...]] = {}
    for member, member_state in enumerate(blank):
        suffix = f"_{member}" if member else ""
        states |= {name + suffix: member_state[name].shape for name in sorted(member_state)}

    def step(sample: Any, *arrays: Any) -> tuple[Any, ...]:
        state = jax.tree.unflatten(jax.tree.structure(blank), arrays)
        probabilities, state = runtime.forward(runtime.variables, sample[:, None], state)
        return _calibrated(probabilities[:, 0], runtime), *jax.tree.leaves(state)

    outputs = ["probabilities", *(f"next_{name}" for name in states)]
    return Graph(step, {"sample": (1, pipeline.width)} | states, outputs, weights)


def _description(runtime: Runtime, graph: Graph) -> dict[str, Any]:
    """Give the contents of the JSON that goes beside an exported file."""
    stored = runtime.stored
    channels = [{"name": channel.name, "unit": channel.unit or None} for channel in stored.channels]
    outside = []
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
        **runtime.target.describe(),
        **runtime.layout.describe(),
        "decoder": asdict(Decoder() if calibrates_in_graph(runtime) else runtime.decoder) | {"floor": FLOOR},
        "calibration": {"sharpness": runtime.decoder.sharpness, "bonus": runtime.decoder.bonus},
        "unknown": runtime.novelty and asdict(runtime.novelty),
        "outside_the_graph": outside,
    }


def export(runtime: Runtime, format: str, path: Path, int8: bool, excerpts: Path, warning: str | None) -> Path:
    """Export a model to `path`, check it where it can be run, and give the path."""
    if format not in CONVERTERS:
        raise HarjaxError(f"Unknown format '{format}'. {suggest(format, [*CONVERTERS, 'c', 'web'])}")
    if not runtime.config.model.is_network:
        raise HarjaxError(
            f"Only neural models export, and this one is a {runtime.config.model.name}. Use predict or stream."
        )
    convert, suffix = CONVERTERS[format]
    graph = graph_of(runtime)
    if path.suffix != suffix and (path.is_dir() or not path.suffix):
        path = path / f"model{'-int8' if int8 else ''}{suffix}"
    sidecar = path.with_name(f"{path.name}.json")
    refuse_if_foreign(files_of(path), sidecar)
    with tempfile.TemporaryDirectory() as scratch, jax.enable_x64(False):
        draft = Path(scratch) / f"model{suffix}"
        with naming(draft):
            run = convert(graph, draft, int8)
        found = compare_with_jax(runtime, graph, run, excerpts) if run else None
        fault = found and found.fault(int8)
        if fault:
            advice = " Try without --int8." if int8 else ""
            raise HarjaxError(f"The {format} export {fault}, so it was not kept.{advice}")
        contents = {path / file.relative_to(draft): file.read_bytes() for file in files_of(draft)}

    description = _description(runtime, graph) | {
        "int8": int8,
        "warning": warning,
        "sha256": [digest(content) for content in contents.values()],
        "difference_from_jax": found and found.difference,
        "labels_agreeing": found and found.labels,
    }
    write_export(contents, sidecar, description)
    size = sum(map(len, contents.values()))
    checked = "not run: Core ML needs macOS"
    if found:
        checked = (
            f"{1e3 * found.seconds:.3f} ms a call; on {found.signals}, {found.labels:.1%} of labels agree with JAX "
            f"and the probabilities are within {found.difference:.1g}"
        )
    log.info("%s: %s kB; %s.", path.name, f"{size / 1000:,.0f}", checked)
    return path
