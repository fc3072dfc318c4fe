"""An NNX module inside a linen one, so that its weights are plain arrays like any other model's."""

from typing import Any

import jax
import jax.numpy as jnp
from flax import linen as nn
from flax import nnx

from harjax.layers.nnx_lstm import use_fast_nnx_lstms


class HostedNNX(nn.Module):
    """Its parameters are `params`, its other arrays are `batch_stats`, and its random streams are drawn afresh."""

    module: Any
    arguments: tuple[tuple[str, Any], ...]
    takes_rngs: bool

    @nn.nowrap
    def _new(self, key: Any) -> nnx.Module:
        arguments = dict(self.arguments)
        if self.takes_rngs:
            arguments["rngs"] = nnx.Rngs(key)
        return self.module(**arguments)

    def setup(self) -> None:
        real = self.is_initializing()
        made = self._new(self.make_rng("params")) if real else nnx.eval_shape(lambda: self._new(0))
        self.graph, state = nnx.split(made)
        stored = {}
        for path, item in nnx.to_flat_state(state):
            name = ".".join(map(str, path))
            value = item.get_value() if isinstance(item, nnx.Variable) else item
            if not isinstance(item, nnx.RngState):
                collection = "params" if isinstance(item, nnx.Param) else "batch_stats"
                stored[name] = self.variable(collection, name, lambda value=value: value)
        self.stored = stored
        self.template = lambda: nnx.to_flat_state(state)  # a function, which linen does not freeze

    @nn.nowrap
    def _live(self, train: bool) -> nnx.Module:
        """Rebuild the NNX module from the variables that linen holds."""
        flat = []
        for path, item in self.template():
            if isinstance(item, nnx.RngKey):
                with jax.ensure_compile_time_eval():  # a constant, so that an exported graph draws nothing
                    value = jax.random.key(0)
                value = self.make_rng("dropout") if train else value
            elif isinstance(item, nnx.RngCount):
                value = jnp.zeros(item.get_value().shape, jnp.uint32)
            else:
                value = self.stored[".".join(map(str, path))].value
            flat.append((path, item.replace(value) if isinstance(item, nnx.Variable) else value))
        model = nnx.merge(self.graph, nnx.from_flat_state(flat), copy=True)
        if train:
            model.train()
        else:
            model.eval()
        use_fast_nnx_lstms(model)
        return model

    def initial_state(self, batch: int) -> Any:
        return self._live(False).initial_state(batch)  # type: ignore[attr-defined]

    def __call__(self, *arguments: Any, train: bool, **options: Any) -> Any:
        model: Any = self._live(train)
        result = model(*arguments, train=train, **options)
        if train:
            for path, item in nnx.to_flat_state(nnx.state(model)):
                if not isinstance(item, nnx.Param | nnx.RngState):
                    value = item.get_value() if isinstance(item, nnx.Variable) else item
                    self.stored[".".join(map(str, path))].value = value
        return result
