"""A compiler or a cache that fails costs speed, and nothing else."""

import os
import subprocess
import sys

import pytest

from harjax import kernel_build
from harjax.layers import kernels

pytestmark = pytest.mark.skipif(not kernels.available(), reason="no C++ compiler")

PROGRAM = """
import jax.numpy as jnp
from harjax.layers.pooling import max_pool
print(max_pool(jnp.arange(4.0).reshape(1, 4, 1, 1), (2, 1)).ravel())
"""


def test_a_library_that_was_cut_off_is_built_again(tmp_path, monkeypatch):
    monkeypatch.setenv("HARJAX_CACHE", str(tmp_path))
    library = kernel_build.build("team")
    size = library.stat().st_size
    os.truncate(library, size // 2)
    assert kernel_build.build("team").stat().st_size == size


@pytest.mark.parametrize("broken", ["gemm", "pool"])
def test_a_kernel_that_does_not_build_falls_back_with_one_line(broken, tmp_path):
    compiler = tmp_path / "old-c++"
    copies = "".join(
        f'*/{name}.cc*) eval "out=\\${{$#}}"; exec cp "{kernel_build.build(name)}" "$out";;\n'
        for name in kernel_build.COMMON
    )
    refusal = f'*/{broken}.cc*) printf "In file\\nx.h:1: error: no such builtin\\nmore\\n" >&2; exit 1;;\n'
    compiler.write_text(f'#!/bin/sh\ncase "$*" in\n{refusal}{copies}esac\n')
    compiler.chmod(0o755)

    environment = os.environ | {"CXX": str(compiler), "HARJAX_CACHE": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True)
    assert done.stdout == "[1. 3.]\n"
    (line,) = done.stderr.splitlines()
    assert f"{broken}.cc does not build: no such builtin" in line
