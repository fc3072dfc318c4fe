"""Running an exported file beside JAX, on signals like those that the model was trained on."""

import time
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from harjax.deploy.converters import Graph, Runner
from harjax.deploy.runtime import Runtime
from harjax.labelling.decoder import decode
from harjax.runs.files import read_arrays

TOLERANCE = 1e-4  # between any two probabilities, in float32
INT8_AGREEMENT = 0.9  # the least share of labels that an int8 file must keep
INT8_SHIFT = 0.05  # the most probability that it may move, on average
_SIMULATED = 128  # excerpts, for a model whose run kept none
_SIMULATED_SAMPLES = 64
_SEQUENCES = 32  # excerpts that a model with a state is stepped through


class Agreement(NamedTuple):
    """How far an exported file's outputs agree with JAX's."""

    difference: float  # the largest, between two probabilities
    shift: float  # the mean total variation
    labels: float  # the share that agree
    seconds: float  # the median, a call
    signals: str

    def fault(self, int8: bool) -> str | None:
        """Say what is wrong with the file, if it differs by more than is allowed."""
        if not int8:
            return None if self.difference <= TOLERANCE else f"differs from JAX by {self.difference:.2g}"
        if self.labels >= INT8_AGREEMENT and self.shift <= INT8_SHIFT:
            return None
        return f"agrees with JAX on {self.labels:.0%} of labels and moves {self.shift:.0%} of the probability"


def calibrates_in_graph(runtime: Runtime) -> bool:
    """Say whether an exported graph calibrates. It does if nothing else is left to do with one of its outputs."""
    averages_samples = runtime.layout.unit.fills_recording and not runtime.layout.length
    is_calibrated = (runtime.decoder.sharpness, runtime.decoder.bonus) != (1, 0)
    return is_calibrated and runtime.decoder.only_calibrates and not averages_samples


def _simulated(runtime: Runtime, length: int) -> np.ndarray:
    """Simulate postures, and rhythms from a tremor to a sprint, within each channel's range in training."""
    fitted = runtime.stored.fitted
    rng = np.random.default_rng(0)
    low = fitted["low"]
    high = fitted["high"]
    spread = fitted["spread"]
    mean = np.sign(low + high) * np.sqrt(np.maximum(fitted["rms"] ** 2 - spread**2, 0))
    shape = (_SIMULATED, 1, len(low))
    seconds = np.arange(length)[:, None] / runtime.stored.rate
    pace = rng.uniform(0.3, 3, (_SIMULATED, 1, 1))
    vigour = 10 ** rng.uniform(-1.5, 0.2, (_SIMULATED, 1, 1))
    motion = 0.2 * rng.normal(size=(_SIMULATED, length, len(low)))
    for harmonic in (1, 2, 3):
        amplitude = rng.normal(size=shape) / harmonic
        motion += amplitude * np.sin(2 * np.pi * (harmonic * pace * seconds + rng.random(shape)))
    return np.clip(mean + spread * (rng.uniform(-1, 1, shape) + vigour * motion), low, high).astype(np.float32)


def signals_to_check(runtime: Runtime, excerpts: Path) -> tuple[np.ndarray, str]:
    """Give the run's excerpts of its data, or for a model that is away from its run, simulated motion."""
    length = runtime.layout.length
    if excerpts.exists():
        real = read_arrays(excerpts)["signal"]
        if len(real) and real.shape[1:] == (length or real.shape[1], len(runtime.stored.channels)):
            return real, "excerpts of the training data"
    return _simulated(runtime, length or _SIMULATED_SAMPLES), "simulated motion"


def compare_with_jax(runtime: Runtime, graph: Graph, run: Runner, excerpts: Path) -> Agreement:
    """Run an exported file and JAX on the same signals, and measure how they differ."""
    raw, source = signals_to_check(runtime, excerpts)
    windowed = bool(runtime.layout.length)
    _, *states = graph.inputs.values()
    found = []
    expected = list[np.ndarray]()
    seconds = []
    chosen = raw if windowed else raw[:: -(-len(raw) // _SEQUENCES)]
    for excerpt in chosen:
        x = runtime.pipeline.causal_stage()(excerpt)
        state = [np.zeros(shape, np.float32) for shape in states]
        pieces = [x] if windowed else x
        for piece in pieces:
            began = time.perf_counter()
            probabilities, *others = run(piece[None], *state)
            state = others[: len(state)]
            seconds.append(time.perf_counter() - began)
            found.append(probabilities[0])
        with jax.default_matmul_precision("highest"):
            expected.extend(runtime.windows(x, 1) if windowed else runtime.samples(x, None)[0])
    if calibrates_in_graph(runtime):
        expected = list(decode(runtime.decoder, np.array(expected), np.array([len(expected)])).probabilities)
    gaps = np.abs(np.subtract(found, expected))
    same = np.argmax(found, axis=1) == np.argmax(expected, axis=1)
    if runtime.target.scale:  # two neighbouring bins may be about as likely
        same = np.abs(np.subtract(found, expected) @ np.arange(runtime.classes)) < 1
    shift = gaps.sum(axis=1).mean() / 2
    return Agreement(float(gaps.max()), float(shift), float(same.mean()), float(np.median(seconds)), source)
