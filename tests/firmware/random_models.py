"""Stored models with random weights, which reach every branch of the C without any training."""

import dataclasses

import jax
import numpy as np
from flax.traverse_util import flatten_dict
from helpers import synthetic

from harjax import load_config, load_model
from harjax.config.schema import recipe_of
from harjax.config.sections import DataConfig
from harjax.data.channels import sensors
from harjax.data.loading import load_data
from harjax.data.splits import whole
from harjax.labelling.decoder import Decoder
from harjax.layers.quantised import quantised
from harjax.models.network import make_network
from harjax.runs.model_files import write_model
from harjax.sweep.refit import to_stored
from harjax.training.inputs import Inputs
from harjax.training.states import Weights
from harjax.units.base import joint_layout

DENSE = "model.name=dense model.filters=12 model.dilations=[1,2,4]"
MULTISCALE = "model.name=multiscale model.filters=8 model.dilations=[1,2]"
HYDRA = "model.name=discriminant model.features=competing"
OUTLINE = "model.name=discriminant model.features=outline model.folded=true"
RESNET = "model.name=resnet model.filters=8 model.resolution=16 window.length=50 input.features=9"
FEATURES = "model.name=features model.dense=16 window.length=37"
LSTM = "model.name=drnn model.layers=2 model.units=10 model.stride=3 input.scaling=standard"
MARKOV = Decoder(3, 0, 1.5, (1.0, 1.3, 0.8), 1.4, 0.3)
MEAN = Decoder(2, 3, 0.0, (), 0.8, -0.2)
PLAIN = Decoder(sharpness=1.2)

# The keys that the members share, each member's own, and the decoder.
MODELS = {
    "dense": ("unit=sample", [DENSE], MARKOV),
    "dense-int8": ("unit=sample train.int8=true", [DENSE, f"{DENSE} model.dilations=[1,3] max_delay=0.6"], MEAN),
    "multiscale": ("unit=sample", [MULTISCALE, f"{MULTISCALE} input.invariants=false"], MEAN),
    "portfolio": (
        "unit=sample window.length=67",
        [HYDRA, MULTISCALE, OUTLINE, "model.name=features model.features=outline model.dense=8"],
        MEAN,
    ),
    "dense-at-once": ("unit=sample max_delay=0", [DENSE], Decoder(0, 2)),
    "ensemble": (
        "unit=sample",
        [f"{RESNET} input.invariants=true input.feature_scaling=standard", DENSE, FEATURES],
        MEAN,
    ),
    "sparse-windows": ("unit=sample window.step=70", [f"{RESNET} model.kernel=4 input.center=true"], PLAIN),
    "drnn": ("", [LSTM, f"{LSTM} model.stride=1 model.layers=1"], Decoder(0, 0, 2.0)),
    "windows": (
        "unit=window train.int8=true window.length=50",
        [RESNET, "model.name=features model.dense=null", "model.name=discriminant"],
        PLAIN,
    ),
    "takes": ("unit=take window.length=32 window.stretch=3", ["model.name=parts", "model.name=rocket", OUTLINE], PLAIN),
    "pooled": ("unit=take train.int8=true window.pooled=true window.stretch=1", [f"{RESNET} window.length=31"], PLAIN),
    "drnn-takes": ("unit=take unknown=false", [LSTM], Decoder()),
}


def _random(name, shape, rng):
    if name.endswith(("variance", "scale")):
        return rng.uniform(0.5, 1.5, shape)
    return rng.normal(0, 1.2 / np.sqrt(np.prod(shape[:-1])) if len(shape) > 1 else 0.1, shape)


def random_model(folder, shared, members, decoder, frame=None):
    data = load_data(DataConfig(), synthetic(("1", "2")) if frame is None else frame)
    rng, stored, layouts = np.random.default_rng(0), [], []
    for keys in members:
        config = load_config({}, *keys.split(), *shared.split())
        inputs = Inputs(recipe_of(config), data, [whole(data)])
        fitted = inputs.train_part(0).fitted
        network = make_network(config.model, inputs.pipeline, len(data.classes))
        shapes = flatten_dict(jax.eval_shape(network.init, jax.random.key(0), fitted), sep="/")
        arrays = {name: _random(name, array.shape, rng).astype(np.float32) for name, array in shapes.items()}
        weights = Weights(quantised(arrays) if config.train.int8 else arrays, fitted)
        stored.append(to_stored(inputs.recipe, data, weights))
        layouts.append(inputs.layout)

    layout = joint_layout(layouts)
    blank = layout.blank_novelty(sensors(data.channels), data.rate)
    novelty = layout.watcher(blank).fitted(data.signal, data.labels, data.stretches()[:, :2], len(data.classes))
    whole_model = {"decoder": decoder, "novelty": novelty.widened(0.3) if config.unknown else None}
    write_model(
        folder / "model", *(dataclasses.replace(member, weight=1 / len(stored), **whole_model) for member in stored)
    )
    return load_model(folder)


def varied_signal():
    """The three activities, then violent shaking, a frozen sensor, and an odd number of ordinary samples."""
    signal = synthetic(("9",), length=120, seed=4).iloc[:, 3:].to_numpy(np.float32)
    return np.concatenate([signal, 30 * signal[:150], np.tile(signal[7], (150, 1)), signal[:83]])
