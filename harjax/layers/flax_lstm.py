"""Flax's `RNN` over its LSTM cells, run by the fast LSTM on the same weights. Anything unusual is left to Flax."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
from flax import linen as nn
from flax import nnx

from harjax.layers import implementation
from harjax.layers.lstm import Weights, lstm

_OPTIONS = ("time_major", "reverse", "keep_order", "return_carry")


def _usual(rnn: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> bool:
    cell, x = rnn.cell, arguments[0] if len(arguments) == 1 else None
    gates = cell.gate_fn is jax.nn.sigmoid and cell.activation_fn in (jnp.tanh, jax.nn.tanh)
    blank = options.get("initial_carry") is not None or getattr(cell, "carry_init", None) in (
        None,
        nn.initializers.zeros,
    )
    types = (getattr(x, "dtype", None), cell.dtype or jnp.float32, cell.param_dtype)
    single = getattr(x, "ndim", 0) == 3 and all(each == jnp.float32 for each in types)
    return gates and blank and single and options.get("seq_lengths") is None and implementation.current() != "plain"


def _run(rnn: Any, x: Any, options: dict[str, Any], inputs: list[Any], hidden: list[Any], biases: list[Any]) -> Any:
    """The weights are those of each gate, or of all four together."""
    time_major, reverse, keep_order, return_carry = (
        getattr(rnn, name) if options.get(name) is None else options[name] for name in _OPTIONS
    )
    wx, wh, bias = (jnp.concatenate(parts, axis=-1) for parts in (inputs, hidden, biases))
    x = x if time_major else x.swapaxes(0, 1)
    c, h = options.get("initial_carry") or jnp.zeros((2, x.shape[1], len(wh)), x.dtype)
    outputs, c = lstm(x[::-1] if reverse else x, h, c, Weights(wx, wh, bias, jnp.zeros((0, len(wh)), x.dtype)))
    carry, outputs = (c, outputs[-1]), outputs[::-1] if reverse and keep_order else outputs
    outputs = outputs if time_major else outputs.swapaxes(0, 1)
    return (carry, outputs) if return_carry else outputs


def _intercept(call: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any], context: Any) -> Any:
    rnn = context.module
    known = type(rnn) is nn.RNN and type(rnn.cell) in (nn.LSTMCell, nn.OptimizedLSTMCell)
    if not known or context.method_name != "__call__" or rnn.is_initializing() or not _usual(rnn, arguments, options):
        return call(*arguments, **options)
    params = rnn.cell.variables["params"]
    weights = (
        [params[side + gate][name] for gate in "ifgo"]
        for side, name in (("i", "kernel"), ("h", "kernel"), ("h", "bias"))
    )
    return _run(rnn, arguments[0], options, *weights)


def fast_linen_lstms() -> AbstractContextManager[None]:
    return nn.intercept_methods(_intercept)


class _FastRNN(nnx.RNN):
    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if not _usual(self, arguments, options):
            return super().__call__(*arguments, **options)
        cell: Any = self.cell
        fused = isinstance(cell, nnx.OptimizedLSTMCell)
        inputs = [cell.dense_i] if fused else [cell.ii, cell.if_, cell.ig, cell.io]
        hidden = [cell.dense_h] if fused else [cell.hi, cell.hf, cell.hg, cell.ho]
        kernels = ([layer.kernel[...] for layer in layers] for layers in (inputs, hidden))
        return _run(self, arguments[0], options, next(kernels), next(kernels), [layer.bias[...] for layer in hidden])


def use_fast_nnx_lstms(model: nnx.Module) -> None:
    """NNX has no interceptors, so the class of each such layer is changed in place."""
    for _, module in nnx.iter_modules(model):
        if type(module) is nnx.RNN and type(module.cell) in (nnx.LSTMCell, nnx.OptimizedLSTMCell):
            object.__setattr__(module, "__class__", _FastRNN)
