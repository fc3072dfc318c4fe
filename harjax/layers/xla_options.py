"""The options with which XLA compiles harjax's programs. Those that a release of XLA lacks are left out."""

import contextlib
import functools
from typing import Any

import jax

_QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_BESIDE_KERNELS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}


def _known(options: dict[str, Any]) -> dict[str, Any]:
    """Give those of the options that this release of XLA has."""
    known = {}
    for name, value in options.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: ()).lower().compile({name: value})
            known[name] = value
    return known


@functools.cache
def quick() -> dict[str, Any]:
    """Give the options that trade the speed of a program that runs once for a shorter compilation."""
    return _known(_QUICK)


@functools.cache
def beside_kernels() -> dict[str, Any]:
    """Give the options for a program that calls the kernels.

    Those share out the cores themselves. XLA's own small operations then run best in order, on one thread.
    """
    return _known(_BESIDE_KERNELS)
