"""Latency beside PyTorch eager, file sizes, and what int8 costs. Models are briefly trained on one default fold.

python benchmarks/deploy.py [MODEL ...]
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
import torch_models
from one_fold import trained

from harjax import load_config
from harjax.data.windows import gather
from harjax.deploy.converters import CONVERTERS
from harjax.deploy.export import graph_of
from harjax.training.inputs import Inputs
from harjax.training.programs import configure_process

SHORT = ["train.epochs=2", "train.optimizer=adam", "train.learning_rate=1e-3", "window.step=1", "window.train_step=100"]
MODELS = {
    "drnn": ["data.channels=acc", "train.batching=streams", "model.init=orthogonal"],
    "dcnn": ["data.channels=acc"],
    "rcnn": ["data.channels=acc"],
    "deepconvlstm": ["input.scaling=standard"],
    **{name: [] for name in ("frdcnn", "dccnn", "convlstm", "resnet")},
}


def timed(calls: dict[str, Callable[[], Any]], count: int) -> dict[str, np.ndarray]:
    """The median and 99th percentile in ms, over four rounds taken in turn."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(4):
        for name, call in calls.items():
            torch.set_num_threads(2 if name == "torch2" else 1)
            for i in range(count // 4 + 10):
                began = time.perf_counter()
                call()
                times[name] += [1e3 * (time.perf_counter() - began)] * (i >= 10)
    return {name: np.percentile(each, [50, 99]) for name, each in times.items()}


def accuracy(run: Any, inputs: Inputs, graph: Any) -> float:
    spans, length, hits = inputs.folds[0].tests["test"], inputs.pipeline.length, []
    for start, stop in spans:
        if length:
            found = [
                run(w[None])[0].argmax() for w in gather(inputs.signal, np.arange(start, stop - length, 100), length)
            ]
        else:
            state, found = np.zeros(graph.inputs["lstm_state"], np.float32), []
            for sample in inputs.signal[start : start + 300]:
                probabilities, state = run(sample[None], state)
                found.append(probabilities.argmax())
        hits += [label == inputs.data.labels[start] for label in found]
    return 100 * float(np.mean(hits))


def measure(name: str, folder: Path) -> str:
    config = load_config({"model": name, "split.validation": "none"}, *SHORT, *MODELS[name])
    model, inputs = trained(config, folder)
    data = inputs.data
    length = inputs.pipeline.length
    stream, graph, sample = model.stream(), graph_of(model.runtime), data.signal[0]
    stream.push(data.signal[: length or 1])
    peer, state = torch_models.build(config, len(inputs.pipeline.derived), 7).eval(), [None]
    example = np.ones((1, length or 1, len(inputs.pipeline.derived)), np.float32)

    def eager() -> Any:
        logits, state[0] = (
            (peer(torch.from_numpy(example)), None) if length else peer(torch.from_numpy(example), state[0])
        )
        return [value.item() for value in logits.flatten().softmax(0).max(0)]

    calls, sizes, changes = {"harjax": lambda: stream.push(sample), "torch1": eager, "torch2": eager}, [], []
    for format in ("onnx", "litert"):
        convert, suffix = CONVERTERS[format]
        paths = [folder / f"{bits}{suffix}" for bits in (32, 8)]
        exact, small = (convert(graph, path, int8) for path, int8 in zip(paths, (False, True)))
        sizes.append(" / ".join(f"{path.stat().st_size / 1000:,.0f}" for path in paths))
        changes.append(f"{accuracy(small, inputs, graph) - accuracy(exact, inputs, graph):+.1f}")
        arguments = [np.ones(shape, np.float32) for shape in graph.inputs.values()]
        calls[format] = lambda run=exact, arguments=arguments: run(*arguments)
    with torch.inference_mode():
        ms = timed(calls, 300 if length else 4000)
    best = min(ms["torch1"], ms["torch2"], key=lambda pair: pair[0])
    cells = [f"{a:.3f} / {b:.3f}" for a, b in (ms["harjax"], best)] + [f"{best[0] / ms['harjax'][0]:.1f}×"]
    cells += [f"{ms['onnx'][0]:.3f}", f"{ms['litert'][0]:.3f}", *sizes, " / ".join(changes)]
    return f"| `{name}` | {' | '.join(cells)} |"


if __name__ == "__main__":
    configure_process()  # as loading a model does in a fresh process
    for model in sys.argv[1:] or MODELS:
        with tempfile.TemporaryDirectory() as folder:
            print(measure(model, Path(folder)), flush=True)
    print(
        "Columns: harjax and PyTorch ms (median / 99th), gain, "
        "ONNX ms, LiteRT ms, their kB (float32 / int8), int8 points"
    )
