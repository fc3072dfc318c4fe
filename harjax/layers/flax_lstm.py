"""Flax's `RNN` over its LSTM cells, run by the fast LSTM on the same weights. Anything unusual is left to Flax."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
from flax import linen as nn

from harjax.layers import implementation
from harjax.layers.lstm import Weights, lstm

_OPTIONS = ("time_major", "reverse", "keep_order", "return_carry")


def is_usual(rnn: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> bool:
    """Say whether the fast LSTM would give the same result as this call of Flax's."""
    cell = rnn.cell
    x = arguments[0] if len(arguments) == 1 else None
    has_usual_gates = cell.gate_fn is jax.nn.sigmoid and cell.activation_fn in (jnp.tanh, jax.nn.tanh)
    starts_at_zero = getattr(cell, "carry_init", None) in (None, nn.initializers.zeros)
    has_known_start = starts_at_zero or options.get("initial_carry") is not None
    types = (getattr(x, "dtype", None), cell.dtype or jnp.float32, cell.param_dtype)
    is_float32 = getattr(x, "ndim", 0) == 3 and all(dtype == jnp.float32 for dtype in types)
    is_ordinary = has_usual_gates and has_known_start and is_float32 and options.get("seq_lengths") is None
    return is_ordinary and implementation.current() != "plain"


def run_fast(rnn: Any, x: Any, options: dict[str, Any], inputs: list[Any], hidden: list[Any], biases: list[Any]) -> Any:
    """Run a Flax LSTM through the fast layer. The weights are those of each gate, or of all four together."""
    time_major, reverse, keep_order, return_carry = (
        getattr(rnn, name) if options.get(name) is None else options[name] for name in _OPTIONS
    )
    wx, wh, bias = (jnp.concatenate(parts, axis=-1) for parts in (inputs, hidden, biases))
    x = x if time_major else x.swapaxes(0, 1)
    c, h = options.get("initial_carry") or jnp.zeros((2, x.shape[1], len(wh)), x.dtype)
    outputs, c = lstm(x[::-1] if reverse else x, h, c, Weights(wx, wh, bias, jnp.zeros((0, len(wh)), x.dtype)))
    carry = (c, outputs[-1])
    outputs = outputs[::-1] if reverse and keep_order else outputs
    outputs = outputs if time_major else outputs.swapaxes(0, 1)
    return (carry, outputs) if return_carry else outputs


def _intercept(call: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any], context: Any) -> Any:
    """Run a usual call of `nn.RNN` on the fast LSTM, and any other call as it is."""
    rnn = context.module
    known = type(rnn) is nn.RNN and type(rnn.cell) in (nn.LSTMCell, nn.OptimizedLSTMCell)
    if not known or context.method_name != "__call__" or rnn.is_initializing() or not is_usual(rnn, arguments, options):
        return call(*arguments, **options)
    params = rnn.cell.variables["params"]
    inputs = [params[f"i{gate}"]["kernel"] for gate in "ifgo"]
    hidden = [params[f"h{gate}"]["kernel"] for gate in "ifgo"]
    biases = [params[f"h{gate}"]["bias"] for gate in "ifgo"]
    return run_fast(rnn, arguments[0], options, inputs, hidden, biases)


def fast_linen_lstms() -> AbstractContextManager[None]:
    """Give a context in which linen's LSTMs run on the fast layer."""
    return nn.intercept_methods(_intercept)
