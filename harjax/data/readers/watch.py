"""Smartwatch shoulder exercises (Burns et al. 2018, arXiv 1802.01489), as shipped in the seglearn wheel."""

import hashlib
import io
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from harjax.config.sections import DataConfig
from harjax.data.archive import Files
from harjax.data.channels import channel
from harjax.data.dataset import Notes, Reading, labelled
from harjax.errors import HarjaxError

_SHA256 = "eb122f23cdf06ef6bd6c6c5312958ec5cf9d038e2e6d457b8081662c75a42537"


def installed_file() -> Path:
    """Give the path of the data inside the installed seglearn."""
    spec = find_spec("seglearn")  # found without importing it
    if spec is None or spec.origin is None:
        raise HarjaxError("The watch data comes with seglearn. Run: pip install seglearn==1.2.5")
    return Path(spec.origin).parent / "data" / "watch_dataset.npy"


def read(files: Files, config: DataConfig, notes: Notes) -> Reading:
    """Read the dataset."""
    if not (found := files.find(r"[^/]*\.npy")):
        raise HarjaxError(
            f"data.name is watch, but {files.path} is not the watch data. For your own, set data.name=csv."
        )
    raw = files.read(found[0].string)
    if hashlib.sha256(raw).hexdigest() != _SHA256:  # the file is a pickle, so only the known one is opened
        raise HarjaxError(f"{files.path} is not the file of seglearn 1.2.5 (its SHA-256 differs). Reinstall seglearn.")
    data = np.load(io.BytesIO(raw), allow_pickle=True).item()
    classes = [str(name) for name in data["y_labels"]]
    recordings = [
        labelled(f"recording {i}", str(subject), signal, classes[label])
        for i, (signal, label, subject) in enumerate(zip(data["X"], data["y"], data["subject"]))
    ]
    channels = [channel(name, "g" if name.startswith("a") else "rad/s") for name in data["X_labels"]]
    return Reading(recordings, channels, 50.0, classes)
