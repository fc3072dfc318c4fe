"""What a run keeps of its signal and its true labels, so that any stretch can be drawn without the data."""

import numpy as np

from harjax.data.channels import split_unit, triads
from harjax.data.dataset import Dataset

_MOST_VALUES = 2**24  # which is 32 MB. Beyond that, one sensor is kept, and then only every so many samples.


def _sensors_to_show(data: Dataset) -> list[list[int]]:
    """Give the columns of the accelerometer that moves most and of its gyroscope, or else the first that vary."""
    spread = data.signal[:: len(data.signal) // 100_000 + 1].std(axis=0)
    sensors = [list(columns) for kind in ("acc", "linear_acc") for columns in triads(data.channels, kind)]
    sensors = sensors or [list(columns) for columns in triads(data.channels)]
    if not sensors:
        return [np.argsort(spread == 0, kind="stable")[:3].tolist()]
    first = max(sensors, key=lambda columns: spread[columns].sum())
    lead = data.channels[first[0]]
    gyroscopes = [list(columns) for columns in triads(data.channels, "gyro") if list(columns) != first]
    return [first, *[columns for columns in gyroscopes if data.channels[columns[0]].place == lead.place][:1]]


def shown_signal(data: Dataset) -> dict[str, np.ndarray]:
    """Give the arrays of `signal.npz`. `values` times `scales` is the signal, at every `stride`-th sample."""
    sensors = _sensors_to_show(data)
    if len(data.signal) * sum(map(len, sensors)) > _MOST_VALUES:
        sensors = sensors[:1]
    columns = [column for sensor in sensors for column in sensor]
    stride = -(-len(data.signal) * len(columns) // _MOST_VALUES)
    values = data.signal[::stride, columns]
    scales = np.abs(values).max(axis=0) + 1e-30
    return {
        "values": np.rint(values / scales * np.iinfo(np.int16).max).astype(np.int16),
        "scales": scales / np.iinfo(np.int16).max,
        "stride": np.array(stride),
        "names": np.array([split_unit(data.channels[column].name)[0] for column in columns]),
        "units": np.array([data.channels[column].unit for column in columns]),
        "bounds": data.bounds,
        "label_runs": data.stretches(),
    }
