"""What causal smoothing does on the HASC sequences, for a `drnn` trained on the official training trials.

python benchmarks/smoothing.py hasc.zip
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from harjax import load_config, load_model
from harjax.config.schema import recipe_of
from harjax.data.loading import load_data
from harjax.runs.model_files import write_model
from harjax.sweep.experiment import folds_of
from harjax.training.inputs import Inputs
from harjax.training.loop import NeuralTraining
from harjax.workers.session import to_stored

if __name__ == "__main__":
    config = load_config(
        "drnn", "data.name=hasc", f"data.path={sys.argv[1]}", "split={kind: official, validation: none}"
    )
    data = load_data(config.data)
    folds = folds_of(config, data)
    training = NeuralTraining(Inputs(recipe_of(config), data, folds))
    list(training.epochs())
    with tempfile.TemporaryDirectory() as folder:
        write_model(Path(folder) / "model", to_stored(training, 0))
        model = load_model(folder)
    spans = folds[0].tests["sequences"]
    true = np.concatenate([data.labels[a:b] for a, b in spans])
    for seconds in (0, 0.25, 0.5, 1, 2):
        labels = np.concatenate([model.predict(data.signal[a:b], smooth=seconds).label for a, b in spans])
        right = (labels == np.array(data.classes)[true])[true >= 0]
        print(f"--smooth {seconds}: accuracy {right.mean():.1%}, {np.sum(labels[1:] != labels[:-1])} changes of label")
