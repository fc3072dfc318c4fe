"""Fast primitives, each beside the plain version it is tested against. Those in `__all__` are public."""

from harjax.layers.conv import Conv
from harjax.layers.lstm import LSTM
from harjax.layers.norm import BatchNorm
from harjax.layers.pooling import max_pool

__all__ = ["LSTM", "BatchNorm", "Conv", "max_pool"]
