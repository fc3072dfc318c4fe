"""Compiled programs, kept across trials in memory and across runs on disk. Both caches are bounded."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import jax

from harjax.layers import implementation, xla_options
from harjax.training.disk_cache import use_disk_cache
from harjax.training.memo import Memo

LANES = "lanes"  # the name of the vmapped axis
MAX_PROGRAMS = 64

programs = Memo(MAX_PROGRAMS, lambda _: 1)
_scratch = WeakKeyDictionary[Any, int]()


def configure_process() -> None:
    """Set JAX up for training. It must come before the first computation."""
    # Each group of folds runs on its own Python thread. Asynchronous dispatch would queue them on one.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    use_disk_cache()


def _remember(method: Any, arguments: tuple[Any, ...], variant: Any, make: Callable[[], Any]) -> Any:
    leaves, tree = jax.tree.flatten(arguments)
    key = (method.__self__, method.__name__, tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves), variant)
    return programs.get(key, make)


def compiled(method: Any, arguments: tuple[Any, ...], axes: Any, device: Any, quick: bool = False) -> Any:
    """Give a method compiled for such arguments, and vmapped over `axes` unless that is None.

    `quick` trades the speed of a program that runs once for a shorter compilation.
    """

    def make() -> Any:
        sharding = jax.device_put(0, device).sharding
        abstract = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), arguments)
        function = jax.jit(method if axes is None else jax.vmap(method, axes, axis_name=LANES), out_shardings=sharding)
        lowered = function.lower(*abstract)
        if quick:
            return lowered.compile(xla_options.quick())
        return lowered.compile(xla_options.beside_kernels() if implementation.current() == "native" else {})

    return _remember(method, arguments, (axes, device), make)


def scratch_bytes(program: Any) -> int:
    """Give the working memory of one call of a compiled program. XLA is slow to say, so the answer is kept."""
    if program not in _scratch:
        analysis = program.memory_analysis()
        _scratch[program] = analysis.temp_size_in_bytes if analysis else 0
    return _scratch[program]


def shapes(function: Any, arguments: tuple[Any, ...]) -> Any:
    """Give the shapes of a function's result, without compiling it."""
    return _remember(function, arguments, "shapes", lambda: jax.eval_shape(function, *arguments))
