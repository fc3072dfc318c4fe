"""One converter a format. Each writes a graph, and gives a function that runs the file where that is possible."""

import contextlib
import io
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.mlir import ir

from harjax.deploy.inlining import inlined
from harjax.errors import HarjaxError, require

_OPSET = 21  # ONNX Runtime has read it since 1.18
_LEAST_QUANTISED = 256  # weights of a matrix, below which 8 bits save next to nothing
_LEAST_IN_A_SLICE = 16  # weights that share a scale, so that the scales stay a small part

Runner = Callable[..., Sequence[np.ndarray]]


class Graph(NamedTuple):
    """A function to export, with the shapes of its inputs and the names of its outputs."""

    function: Callable[..., tuple[Any, ...]]
    inputs: dict[str, tuple[int, ...]]
    outputs: list[str]
    weights: list[np.ndarray]


def _in_eight_bits(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Give whole numbers, a scale for each slice, and the axis along which those scales are finest."""
    scales = []
    for axis in range(weights.ndim):
        others = tuple(set(range(weights.ndim)) - {axis})
        scales.append(np.maximum(np.abs(weights).max(others, keepdims=True), 1e-12) / 127)
    coarseness = [scale.mean() if scale.size <= weights.size / _LEAST_IN_A_SLICE else np.inf for scale in scales]
    best = int(np.argmin(coarseness))
    return np.rint(weights / scales[best]).astype(np.int8), scales[best].ravel().astype(np.float32), best


def _quantise_onnx(model: Any, weights: list[np.ndarray]) -> None:
    """Store the learnt matrices as int8 with a scale for each slice. Filters and transforms stay exact."""
    onnx = require("onnx", "onnx")
    # The converter may have transposed a matrix, so each is known by its sorted values.
    matrices = [array for array in weights if array.ndim > 1 and array.size >= _LEAST_QUANTISED]
    learnt = {np.sort(matrix, axis=None).tobytes() for matrix in matrices}
    for tensor in list(model.graph.initializer):
        array = onnx.numpy_helper.to_array(tensor)
        if np.sort(array, axis=None).tobytes() not in learnt:
            continue
        numbers, scales, axis = _in_eight_bits(array)
        names = [f"{tensor.name}_int8", f"{tensor.name}_scale"]
        model.graph.node.insert(0, onnx.helper.make_node("DequantizeLinear", names, [tensor.name], axis=axis))
        model.graph.initializer.remove(tensor)
        model.graph.initializer.extend(map(onnx.numpy_helper.from_array, (numbers, scales), names))


def to_onnx(graph: Graph, path: Path, int8: bool) -> Runner:
    """Write a graph as ONNX, and give a function that runs it in ONNX Runtime."""
    jax2onnx = require("jax2onnx", "onnx")
    runtime = require("onnxruntime", "onnx")
    names = {"input_names": list(graph.inputs), "output_names": graph.outputs}
    # Traced beforehand, so that the converter sees plain primitives and none of Flax.
    traced = jax.make_jaxpr(graph.function)(*(np.zeros(shape, np.float32) for shape in graph.inputs.values()))
    model = jax2onnx.to_onnx(partial(inlined, traced), list(graph.inputs.values()), opset=_OPSET, **names)
    if int8:
        _quantise_onnx(model, graph.weights)
    path.write_bytes(model.SerializeToString())
    session = runtime.InferenceSession(path, providers=["CPUExecutionProvider"])
    return lambda *arrays: session.run(graph.outputs, dict(zip(graph.inputs, arrays)))


def to_litert(graph: Graph, path: Path, int8: bool) -> Runner:
    """Write a graph for LiteRT, and give a function that runs it there."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    tf = require("tensorflow", "litert")
    runtime = require("ai_edge_litert.interpreter", "litert")
    from jax.experimental import jax2tf

    converted = jax2tf.convert(lambda *arrays: dict(zip(graph.outputs, graph.function(*arrays))), with_gradient=False)
    holder = tf.Module()
    signature = [tf.TensorSpec(shape, tf.float32, name) for name, shape in graph.inputs.items()]
    holder.run = tf.function(converted, autograph=False, input_signature=signature)
    converter = tf.lite.TFLiteConverter.from_concrete_functions([holder.run.get_concrete_function()], holder)
    converter.optimizations = [tf.lite.Optimize.DEFAULT] if int8 else []
    path.write_bytes(converter.convert())
    runner = runtime.Interpreter(model_content=path.read_bytes()).get_signature_runner()
    return lambda *arrays: list(map(runner(**dict(zip(graph.inputs, arrays))).get, graph.outputs))


def to_coreml(graph: Graph, path: Path, int8: bool) -> Runner | None:
    """Write a graph as a Core ML package. Only on macOS is there a function that runs it."""
    if int8:
        raise HarjaxError("--int8 is for onnx and litert. Quantise a Core ML package with coremltools.")
    with contextlib.redirect_stderr(io.StringIO()):
        ct = require("coremltools", "coreml")
        bridge = require("stablehlo_coreml", "coreml")
        shapes = [jax.ShapeDtypeStruct(shape, np.float32) for shape in graph.inputs.values()]
        function = jax.jit(graph.function)
        # An exported module holds its weights. In a lowered one, newer releases of JAX make them arguments.
        lowered: Any = jax.jit(lambda: ()).lower().compiler_ir()
        context = lowered.context
        module = ir.Module.parse(jax.export.export(function)(*shapes).mlir_module(), context)
        program = bridge.convert(module, minimum_deployment_target=ct.target.iOS18)
        options = {"minimum_deployment_target": ct.target.iOS18, "compute_precision": ct.precision.FLOAT32}
        model = ct.convert(program, source="milinternal", pass_pipeline=bridge.build_pass_pipeline(), **options)
    spec = model.get_spec()
    for feature, name in zip([*spec.description.input, *spec.description.output], [*graph.inputs, *graph.outputs]):
        ct.utils.rename_feature(spec, feature.name, name)
    model = ct.models.MLModel(spec, weights_dir=model.weights_dir)
    model.save(str(path))
    if sys.platform != "darwin":
        return None
    return lambda *arrays: list(map(model.predict(dict(zip(graph.inputs, arrays))).get, graph.outputs))


CONVERTERS = {"onnx": (to_onnx, ".onnx"), "litert": (to_litert, ".tflite"), "coreml": (to_coreml, ".mlpackage")}
