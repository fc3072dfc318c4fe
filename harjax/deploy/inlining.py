"""Running a trace with its nested calls written out. The ONNX converter cannot read those of newer releases of JAX."""

from functools import partial
from typing import Any

import jax
from jax.extend.core import Literal

_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}


def _apply(equation: Any, operands: list[Any]) -> list[Any]:
    """Evaluate one equation of a trace, with any call inside it inlined."""
    name = equation.primitive.name
    params = equation.params
    if name in _CALLS:
        return inlined(params[_CALLS[name]], *operands)
    if name == "scan":
        shapes = [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in params["jaxpr"].in_avals]
        body = jax.make_jaxpr(partial(inlined, params["jaxpr"]))(*shapes)
        params = params if body.consts else params | {"jaxpr": body}
    found = equation.primitive.bind(*operands, **params)
    return found if equation.primitive.multiple_results else [found]


def inlined(trace: Any, *arguments: Any) -> list[Any]:
    """Give the results of what `jax.make_jaxpr` traced."""
    jaxpr = trace.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*trace.consts, *arguments]))

    def read(variables: Any) -> list[Any]:
        return [variable.val if isinstance(variable, Literal) else values[variable] for variable in variables]

    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, _apply(equation, read(equation.invars))))
    return read(jaxpr.outvars)
