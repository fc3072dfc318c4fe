"""Running a user's unchanged convolutions and pools on the fast layers.

The function is traced, and each such operation in the trace is swapped, so it makes no difference whether it came from
linen, NNX or `lax`. On a CPU, XLA's own are ten to forty times slower inside a training loop than outside one.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun

from harjax.layers import implementation, kernels
from harjax.layers.conv import xla_conv
from harjax.layers.general_conv import general_conv, shifted
from harjax.layers.pooling import max_pool


def _pool(largest: bool, x: Array, **params: Any) -> Array:
    """Stand in for the `lax` primitive of a max or sum pooling."""
    size = params["window_dimensions"]
    strides = params["window_strides"]
    padding = params["padding"]
    fill = np.array(-3e38 if largest else 0, x.dtype)
    x = jax.lax.pad(x, fill, [(*edges, d - 1) for edges, d in zip(padding, params["base_dilation"])])
    tiles = size == strides and set(params["window_dilation"]) == {1} and size[0] == size[-1] == 1
    if largest and tiles and x.ndim in (3, 4):
        return max_pool(x, size[1:3]) if x.ndim == 4 else max_pool(x[:, :, None], (size[1], 1))[:, :, 0]
    return functools.reduce(jnp.maximum if largest else jnp.add, shifted(x, size, strides, params["window_dilation"]))


def _replacement(equation: Any) -> Callable[..., Array] | None:
    """Give the fast function for an operation of a trace, or None if it should stay."""
    name = equation.primitive.name
    params = equation.params
    operands = [each.aval for each in equation.invars]
    if name not in ("conv_general_dilated", "reduce_window_max", "reduce_window_sum"):
        return None
    if any(each.dtype != np.float32 or not each.size for each in (*operands, equation.outvars[0].aval)):
        return None
    if name != "conv_general_dilated":  # also for export: the converters mishandle these
        return functools.partial(_pool, name.endswith("max"), **params)
    slow = implementation.current() != "plain" and jax.default_backend() == "cpu" and params["batch_group_count"] == 1
    if slow:
        return functools.partial(general_conv, **params)
    return functools.partial(xla_conv, **params) if kernels.half.get() else None


def _swapped(item: Any) -> Any:
    """Give a trace, or a parameter of an operation that may hold traces, with its slow operations replaced."""
    if isinstance(item, ClosedJaxpr) and ClosedJaxpr is not Jaxpr:  # newer releases of JAX have one class for both
        return item.replace(jaxpr=_swapped(item.jaxpr))
    if type(item) is tuple:
        return tuple(map(_swapped, item))
    if not isinstance(item, Jaxpr):
        return item
    equations = []
    originals = list[Any](item.eqns)
    for equation in originals:
        if fast := _replacement(equation):
            shapes = [jax.ShapeDtypeStruct(each.aval.shape, each.aval.dtype) for each in equation.invars]
            (call,) = jax.make_jaxpr(jax.jit(fast))(*shapes).eqns
            equations.append(call.replace(invars=equation.invars, outvars=equation.outvars))
        else:
            equations.append(
                equation.replace(params={name: _swapped(value) for name, value in equation.params.items()})
            )
    return item.replace(eqns=equations)


def routed(function: Callable[[], Any]) -> Any:
    """Give what `function()` gives, computed with the fast layers."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), jaxpr_as_fun(_swapped(traced))())
