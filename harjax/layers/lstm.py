"""One LSTM layer over time-major input. Gates lie in the order input, forget, cell, output."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import linen as nn
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero, custom_vjp_primal_tree_values

from harjax.layers import implementation, kernels
from harjax.layers.dense import native_product


class Weights(NamedTuple):
    """The weights of one LSTM layer."""

    input: Array  # [inputs, 4 * units]
    recurrent: Array  # [units, 4 * units]
    bias: Array  # [4 * units]
    peepholes: Array  # [3, units], or [0, units] for none


def _cell(z: Array, c: Array, peepholes: Array) -> tuple[Array, Array, Array, Array]:
    """Give h, c, tanh(c) and the gates, from the gates' inputs."""
    i, f, g, o = jnp.split(z, 4, axis=-1)
    if len(peepholes):
        i = i + peepholes[0:1] * c
        f = f + peepholes[1:2] * c
    i = nn.sigmoid(i)
    f = nn.sigmoid(f)
    g = jnp.tanh(g)
    c = f * c + i * g
    o = nn.sigmoid(o + peepholes[2:3] * c if len(peepholes) else o)
    squashed = jnp.tanh(c)
    return o * squashed, c, squashed, jnp.concatenate([i, f, g, o], axis=-1)


def plain_lstm(x: Array, h: Array, c: Array, w: Weights) -> tuple[Array, Array]:
    """Give every h and the last c for [time, batch, inputs], in plain JAX for autodiff and for export."""

    def step(state: tuple[Array, Array], sample: Array) -> tuple[tuple[Array, Array], Array]:
        h, c, _, _ = _cell(sample @ w.input + state[0] @ w.recurrent + w.bias[None], state[1], w.peepholes)
        return (h, c), h

    if len(x) == 1:
        (h, c), _ = step((h, c), x[0])
        return h[None], c
    (_, c), outputs = lax.scan(step, (h, c), x)
    return outputs, c


def _forward(native: bool, x: Array, h0: Array, c0: Array, w: Weights) -> tuple[tuple[Array, Array], tuple]:
    """Run forward, and keep what the backward pass needs."""
    if native:
        shape = (len(x), *h0.shape)
        trace = kernels.call("lstm_forward", [shape] * 3 + [(*shape[:2], 4 * shape[2])], x, h0, c0, *w)
    else:

        def step(state: tuple[Array, Array], projected: Array) -> tuple[tuple[Array, Array], list[Array]]:
            result = _cell(projected + state[0] @ w.recurrent, state[1], w.peepholes)
            return result[:2], list(result)

        _, trace = lax.scan(step, (h0, c0), x @ w.input + w.bias[None, None])
    return (trace[0], trace[1][-1]), (x, h0, c0, w, trace)


def _forward_to_differentiate(native: bool, *arguments: Any) -> tuple[tuple[Array, Array], tuple]:
    """Run forward, and keep what the backward pass needs. A first layer's input needs no gradient."""
    outputs, saved = _forward(native, *custom_vjp_primal_tree_values(arguments))
    return outputs, (*saved, () if arguments[0].perturbed else None)


def _backward(native: bool, saved: tuple, given: tuple[Any, Any]) -> tuple[Array | None, Array, Array, Weights]:
    """Give the gradients of the input, the first state and the weights."""
    x, h0, c0, w, trace, wanted = saved
    cotangents = [jnp.zeros(each.shape, each.dtype) if isinstance(each, SymbolicZero) else each for each in given]
    if native:
        shapes = [(0 if wanted is None else len(x), *x.shape[1:]), *(array.shape for array in (h0, c0, *w))]
        operands = (x, h0, c0, w.input, w.recurrent, w.peepholes, *trace, *cotangents)
        dx, dh, dc, *dw = kernels.call("lstm_backward", shapes, *operands)
        return None if wanted is None else dx, dh, dc, Weights(*dw)
    with implementation.layer_precision():
        return _portable_backward(x, h0, c0, w, trace, cotangents)


def _portable_backward(
    x: Array, h0: Array, c0: Array, w: Weights, trace: list[Array], cotangents: list[Array]
) -> tuple[Array, Array, Array, Weights]:
    """Run the backward pass in plain JAX.

    Only the recurrence stays in the loop. Gate slopes and weight gradients are one product each.
    """
    h, c, squashed, gates = trace
    h_before = jnp.concatenate([h0[None], h[:-1]])
    c_before = jnp.concatenate([c0[None], c[:-1]])
    i, f, g, o = jnp.split(gates, 4, axis=-1)
    di = g * i * (1 - i)
    df = c_before * f * (1 - f)
    dg = i * (1 - g * g)
    do = squashed * o * (1 - o)
    h_to_c = o * (1 - squashed * squashed)
    c_to_c = f
    if len(w.peepholes):
        p = w.peepholes[:, None, None]
        h_to_c = h_to_c + do * p[2]
        c_to_c = f + di * p[0] + df * p[1]

    def step(state: tuple[Array, Array], now: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        dh = state[0] + now[0]
        dc = state[1] + dh * now[1]
        dz = jnp.concatenate([dc, dc, dc, dh], axis=-1) * now[3]
        return (dz @ w.recurrent.T, dc * now[2]), dz

    steps = (cotangents[0], h_to_c, c_to_c, jnp.concatenate([di, df, dg, do], axis=-1))
    (dh, dc), dz = lax.scan(step, (jnp.zeros_like(h0), cotangents[1]), steps, reverse=True)
    di, df, _, do = jnp.split(dz, 4, axis=-1)
    dpeep = jnp.stack([di * c_before, df * c_before, do * c]).sum((1, 2))[: len(w.peepholes)]
    products = (jnp.einsum("tbi,tbz->iz", source, dz) for source in (x, h_before))
    return dz @ w.input.T, dh, dc, Weights(next(products), next(products), dz.sum((0, 1)), dpeep)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _tuned_lstm(native: bool, x: Array, h: Array, c: Array, w: Weights) -> tuple[Array, Array]:
    return _forward(native, x, h, c, w)[0]


_tuned_lstm.defvjp(_forward_to_differentiate, _backward, symbolic_zeros=True)


def _one_short_series(x: Array, h: Array, c: Array, w: Weights) -> tuple[Array, Array]:
    """Run one live window through a wide layer, where packing the weights would take longer than using them."""

    def step(state: tuple[Array, Array], projected: Array) -> tuple[tuple[Array, Array], Array]:
        h, c, _, _ = _cell(projected[None] + native_product(state[0], w.recurrent), state[1], w.peepholes)
        return (h, c), h

    (_, c), outputs = lax.scan(step, (h, c), native_product(x[:, 0], w.input) + w.bias[None])
    return outputs, c


def lstm(x: Array, h: Array, c: Array, w: Weights) -> tuple[Array, Array]:
    """Give every h and the last c for [time, batch, inputs], by the fastest path that is allowed."""
    path = implementation.current("lstm")
    if path == "native" and x.shape[1] == 1 and len(x) <= 32 and w.recurrent.size >= 2**15:
        return _one_short_series(x, h, c, w)
    return plain_lstm(x, h, c, w) if path == "plain" else _tuned_lstm(path == "native", x, h, c, w)


class LSTM(nn.Module):
    """An LSTM layer over [time, batch, inputs].

    Attributes:
        units: The size of its state and of its output.
        peepholes: Whether the gates also see the cell.
        input_init: Draws the first weights of the input.
        recurrent_init: Draws those of the state.
        forget_bias: The first bias of the forget gate.

    Example:
        ```python
        outputs, state = LSTM(64)(x.swapaxes(0, 1))  # for x of [batch, time, channel]
        ```
    """

    units: int
    peepholes: bool = False
    input_init: nn.initializers.Initializer = nn.initializers.lecun_uniform()
    recurrent_init: nn.initializers.Initializer = nn.initializers.orthogonal()
    forget_bias: float = 1.0

    @nn.compact
    def __call__(self, x: Array, state: Array | None = None) -> tuple[Array, Array]:
        """Map [time, batch, inputs] and the state [(h, c), batch, units] to [time, batch, units] and the next state."""
        units = self.units

        def first_bias(_: Array) -> Array:
            return jnp.zeros(4 * units, x.dtype).at[units : 2 * units].set(self.forget_bias)

        weights = Weights(
            self.param("input", self.input_init, (x.shape[-1], 4 * units), x.dtype),
            self.param("recurrent", self.recurrent_init, (units, 4 * units), x.dtype),
            self.param("bias", first_bias),
            jnp.zeros((0, units), x.dtype),
        )
        if self.peepholes:
            weights = weights._replace(peepholes=self.param("peepholes", nn.initializers.zeros, (3, units), x.dtype))
        state = jnp.zeros((2, x.shape[1], units), x.dtype) if state is None else state
        outputs, c = lstm(x, state[0], state[1], weights)
        return outputs, jnp.stack([outputs[-1], c])
