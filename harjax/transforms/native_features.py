"""Working out features with the kernels of `features.cc`, where the layers have kernels too."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from harjax.layers import implementation, kernels


def is_native(windows: Any) -> bool:
    """Say whether a kernel should describe these windows. NumPy's arrays keep to NumPy."""
    if isinstance(windows, np.ndarray) or windows.dtype != np.float32:
        return False
    return implementation.current("features") == "native"


def by_kernel(name: str, plain: Callable[[Any], Any], windows: Any, count: int, *tables: Any) -> Any:
    """Give the `count` features of each window. Any derivative is that of `plain`, which gives the same features."""
    operands = [jnp.asarray(np.asarray(table, np.float32)) for table in tables]

    @jax.custom_jvp
    def features(windows: Any) -> Any:
        return kernels.call(f"features_{name}", [(len(windows), count)], windows, *operands)[0]

    features.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return features(windows)
