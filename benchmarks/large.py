"""`harjax sweep best`, as shipped, on ten million samples: the default data, turned a little for each new person.

python benchmarks/large.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import whole
from scipy.spatial.transform import Rotation

from harjax.config.sections import DataConfig
from harjax.data.loading import load_data

if __name__ == "__main__":
    data, rng = load_data(DataConfig()), np.random.default_rng(0)
    takes = data.recording_at(np.arange(len(data.signal)))
    names = {"subject": np.array(data.subjects)[takes], "label": np.array(data.classes)[data.labels]}
    with tempfile.TemporaryDirectory() as folder:
        for copy in range(-(-(10**7) // len(data.signal))):
            turn = Rotation.from_rotvec(rng.normal(size=3) / 10).as_matrix().astype(np.float32)
            signal = (data.signal.reshape(-1, 3) @ turn).reshape(data.signal.shape)
            frame = pd.DataFrame(signal, columns=[channel.name for channel in data.channels])
            frame = frame.assign(**names, take=takes, time=np.arange(len(signal)) / data.rate)
            frame.assign(subject=frame.subject + f"-{copy}").to_parquet(Path(folder, f"{copy}.parquet"))
        keys = ["data.name=csv", f"data.path={folder}", f"output={folder}/.run"]
        print(whole.describe(whole.run(["sweep", "best", *keys], show=True)))
