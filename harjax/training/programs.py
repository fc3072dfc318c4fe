"""Compiled programs, kept across trials in memory and across runs on disk. Both caches are bounded."""

import functools
import os
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax

from harjax.cache import cache_folder
from harjax.cores import available_memory
from harjax.kernel_build import cpu_identity
from harjax.layers import implementation

LANES = "lanes"  # the name of the vmapped axis
MAX_PROGRAMS = 48
MAX_DISK_BYTES = 2**29

_QUICK = (("xla_backend_optimization_level", 0), ("xla_cpu_use_fusion_emitters", False))
# The kernels share out the cores themselves. XLA's own small operations then run best in order, on one thread.
_BESIDE_KERNELS = (
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
    ("xla_cpu_enable_concurrency_optimized_scheduler", False),
    ("xla_cpu_experimental_ynn_fusion_type", "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"),
)

_programs: OrderedDict[Any, Any] = OrderedDict()


def configure_process() -> None:
    """Set JAX up for training. It must come before the first computation."""
    # Each group of folds runs on its own Python thread. Asynchronous dispatch would queue them on one.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        jax.config.update("jax_compilation_cache_dir", str(cache_folder(f"programs-{cpu_identity()}")))
        jax.config.update("jax_compilation_cache_max_size", MAX_DISK_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def free_memory(device: Any) -> int:
    return (device.memory_stats() or {}).get("bytes_limit") or available_memory()


def _remember(method: Any, arguments: tuple[Any, ...], variant: Any, make: Callable[[], Any]) -> tuple[Any, bool]:
    leaves, tree = jax.tree.flatten(arguments)
    key = (method.__self__, method.__name__, tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves), variant)
    fresh = (found := _programs.pop(key, None)) is None
    _programs[key] = found = make() if fresh else found
    while len(_programs) > MAX_PROGRAMS:
        _programs.popitem(last=False)
    return found, fresh


@functools.cache
def _known(options: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    """The options, unless this release of XLA has dropped one."""
    try:
        jax.jit(lambda: ()).lower().compile(dict(options))
    except jax.errors.JaxRuntimeError:
        return {}
    return dict(options)


def compiled(method: Any, arguments: tuple[Any, ...], axes: Any, device: Any, quick: bool = False) -> tuple[Any, bool]:
    """A method compiled for such arguments and vmapped over `axes` unless None, and whether it is new.

    `quick` trades the speed of a program that runs once for a shorter compilation.
    """

    def make() -> Any:
        sharding = jax.sharding.SingleDeviceSharding(device)
        abstract = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding), arguments)
        function = jax.jit(method if axes is None else jax.vmap(method, axes, axis_name=LANES), out_shardings=sharding)
        options = _QUICK if quick else _BESIDE_KERNELS if implementation.current() == "native" else ()
        return function.lower(*abstract).compile(_known(options))

    return _remember(method, arguments, (axes, device), make)


def shapes(function: Any, arguments: tuple[Any, ...]) -> Any:
    """The shapes of a function's result, without compiling it."""
    return _remember(function, arguments, "shapes", lambda: jax.eval_shape(function, *arguments))[0]
