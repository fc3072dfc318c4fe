"""Whether an accelerometer's signal has gravity in it."""

from collections.abc import Sequence

import numpy as np

from harjax.data.channels import Channel, triads

_BLOCK_SECONDS = 2


def steadiness(signal: np.ndarray, channels: Sequence[Channel], rate: float) -> list[float]:
    """Give for each triad the size of its mean over two seconds as a share of its own size, in the median block.

    In any unit that is near 1 with gravity, and near 0 for a moving sensor without it.
    """
    size = max(min(round(_BLOCK_SECONDS * rate), len(signal)), 1)
    starts = np.arange(0, len(signal) - size + 1, size)
    blocks = signal[starts[:: len(starts) // 2000 + 1, None] + np.arange(size)].astype(np.float64)
    means = np.square(blocks.mean(1))
    squares = np.square(blocks).mean(1)
    shares = [means[:, sensor].sum(1) / (squares[:, sensor].sum(1) + 1e-30) for sensor in map(list, triads(channels))]
    return [float(np.sqrt(np.median(share))) for share in shares]
