"""Any Optax optimiser, or the user's, with its numbers traced so that changing one compiles nothing."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import optax

Builder = Callable[..., optax.GradientTransformation]


def _needs_only_a_rate(builder: Builder) -> bool:
    """Say whether a function takes a learning rate first, and has a default for everything else."""
    parameters = list(inspect.signature(builder).parameters.values())
    if not parameters or not parameters[0].name.endswith("learning_rate"):
        return False
    required = {each.name for each in parameters if each.default is each.empty and each.kind != each.VAR_KEYWORD}
    return required <= {"learning_rate"}


def optax_names() -> dict[str, Builder]:
    """Give the optimisers that need no more than a learning rate."""
    found: dict[str, Builder] = {}
    for name, builder in [*vars(optax.contrib).items(), *vars(optax).items()]:
        is_left_out = name.startswith(("scale_by", "_", "sophia"))  # Sophia needs a Hessian
        if inspect.isfunction(builder) and not is_left_out and _needs_only_a_rate(builder):
            found[name] = builder
    return found


def _matrices(params: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf.ndim > 1, params)


def make_optimizer(chosen: str | Builder, rate: Any, weight_decay: Any, momentum: Any) -> optax.GradientTransformation:
    """Build the optimiser.

    An optimiser that takes `weight_decay` is given it. For any other it is added to the gradient, as L2.
    """
    decay = optax.add_decayed_weights(weight_decay, _matrices)
    papers = {
        "adam": (decay, optax.scale_by_adam()),
        "adamw": (optax.scale_by_adam(), decay),
        "sgd": (decay, optax.trace(momentum)),
        "rmsprop": (decay, optax.scale_by_rms(0.9, eps=1e-6)),
    }
    if isinstance(chosen, str) and chosen in papers:
        return optax.chain(*papers[chosen], optax.scale(-rate))
    builder = optax_names()[chosen] if isinstance(chosen, str) else chosen
    takes = inspect.signature(builder).parameters
    if "weight_decay" not in takes:
        return optax.chain(decay, builder(rate))
    masks = {name: _matrices for name in ("mask", "weight_decay_mask") if name in takes}
    return builder(rate, weight_decay=weight_decay, **masks)
