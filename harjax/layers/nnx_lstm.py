"""What `flax_lstm.py` does for linen, for NNX."""

from typing import Any

from flax import nnx

from harjax.layers.flax_lstm import is_usual, run_fast


class _FastRNN(nnx.RNN):
    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if not is_usual(self, arguments, options):
            return super().__call__(*arguments, **options)
        cell: Any = self.cell
        fused = isinstance(cell, nnx.OptimizedLSTMCell)
        inputs = [cell.dense_i] if fused else [cell.ii, cell.if_, cell.ig, cell.io]
        hidden = [cell.dense_h] if fused else [cell.hi, cell.hf, cell.hg, cell.ho]
        input_kernels = [layer.kernel[...] for layer in inputs]
        hidden_kernels = [layer.kernel[...] for layer in hidden]
        biases = [layer.bias[...] for layer in hidden]
        return run_fast(self, arguments[0], options, input_kernels, hidden_kernels, biases)


def use_fast_nnx_lstms(model: nnx.Module) -> None:
    """Make a model's LSTMs use the fast layer.

    NNX has no interceptors, so the class of each such layer is changed in place.
    """
    for _, module in nnx.iter_modules(model):
        if type(module) is nnx.RNN and type(module.cell) in (nnx.LSTMCell, nnx.OptimizedLSTMCell):
            object.__setattr__(module, "__class__", _FastRNN)
