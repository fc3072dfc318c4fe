"""Writes the default data as CSV files, on which the manual's walk-throughs can be followed.

recordings.csv has nine people. Of the tenth, first.csv has ten seconds of each recording, and new.csv has the rest.
"""

import numpy as np
import pandas as pd

from harjax.config.sections import DataConfig
from harjax.data.loading import load_data


def table() -> pd.DataFrame:
    """Give a row for each sample, with its subject, recording, label and time."""
    data = load_data(DataConfig())
    lengths = np.diff(data.bounds)
    names = {
        "subject": np.repeat(data.subjects, lengths),
        "recording": np.repeat([f"set_{number:03}" for number in range(len(lengths))], lengths),
        "label": np.array(data.classes)[data.labels],
        "time": np.concatenate([np.arange(length) for length in lengths]) / data.rate,
    }
    signal = data.signal.astype(float).round(5)
    return pd.DataFrame(names | {channel.name: values for channel, values in zip(data.channels, signal.T)})


if __name__ == "__main__":
    everyone = table()
    is_new = everyone.subject == "10"
    files = {
        "recordings.csv": everyone[~is_new],
        "first.csv": everyone[is_new & (everyone.time < 10)],
        "new.csv": everyone[is_new & (everyone.time >= 10)],
    }
    for name, rows in files.items():
        rows.to_csv(name, index=False, mode="x")
        print(f"{name}: {len(rows):,} rows")
