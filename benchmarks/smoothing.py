"""What causal smoothing does on the HASC sequences, for a `drnn` trained on the official training trials.

python benchmarks/smoothing.py hasc.zip
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from one_fold import trained

from harjax import load_config

if __name__ == "__main__":
    config = load_config(
        "drnn", "data.name=hasc", f"data.path={sys.argv[1]}", "split={kind: official, validation: none}"
    )
    with tempfile.TemporaryDirectory() as folder:
        model, inputs = trained(config, Path(folder))
    data = inputs.data
    spans = inputs.folds[0].tests["sequences"]
    true = np.concatenate([data.labels[a:b] for a, b in spans])
    for seconds in (0, 0.25, 0.5, 1, 2):
        labels = np.concatenate([model.predict(data.signal[a:b], smooth=seconds).label for a, b in spans])
        right = (labels == np.array(data.classes)[true])[true >= 0]
        print(f"--smooth {seconds}: accuracy {right.mean():.1%}, {np.sum(labels[1:] != labels[:-1])} changes of label")
