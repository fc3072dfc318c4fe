"""The kernels refuse buffers that they cannot use, and build with other compilers and for other CPUs."""

import os
import platform
import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import ROOT

from harjax.compilers import zig
from harjax.kernel_build import compile_command
from harjax.layers import kernels

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="no C++ compiler")

X, W, Y = (2, 9, 1, 3), (5, 1, 3, 4), (2, 5, 1, 4)


@pytest.mark.parametrize(
    ("name", "operands", "results", "words"),
    [
        ("conv_forward", [X, (5, 1, 7, 4)], [Y], "do not agree"),
        ("conv_forward", [X, W], [(2, 6, 1, 4)], "do not satisfy"),
        ("conv_forward", [X, W[1:]], [Y], "number of axes"),
        ("conv_forward", [X], [W], "too few"),
        ("conv_forward", [X, W], [Y, Y], "too many"),
        ("conv_forward", [(3, *X), (2, *W)], [(3, *Y)], "leading axes"),
        ("conv_weight_gradient", [X, Y], [(4, 1, 3, 4)], "do not satisfy"),
        ("pool_forward", [X, (2, 1, 0)], [(2, 7, 1, 3)] * 2, "do not satisfy"),
        ("conv_pooled_forward", [X, W, (2, 1, 0)], [(2, 4, 1, 4)] * 2, "do not satisfy"),
        ("dense_forward", [(2, 3), (4, 5)], [(2, 5)], "do not agree"),
        ("update_sgd", [(8,), (2, 3), (2, 3), (2, 4)], [(2, 3)] * 2, "do not agree"),
        ("update_sgd", [(7,), *[(2, 3)] * 3], [(2, 3)] * 2, "do not satisfy"),
        ("norm_forward", [(8, 3), (3,), (4,)], [(8, 3), (3,), (3,)], "do not agree"),
        (
            "lstm_forward",
            [(1, 1, 1), *[(1, 1)] * 2, *[(1, 3)] * 2, (3,), (0, 1)],
            [(1, 1, 1)] * 3 + [(1, 1, 3)],
            "satisfy",
        ),
    ],
)
def test_wrong_shapes_are_refused(name, operands, results, words):
    with pytest.raises(Exception, match=f"The kernel {name}.*({words})"):
        jax.block_until_ready(kernels.call(name, results, *(np.ones(shape, np.float32) for shape in operands)))


@pytest.mark.parametrize("dtype", [np.float64, np.float16, np.int32])
def test_wrong_types_are_refused(dtype):
    with jax.enable_x64(True), pytest.raises(Exception, match="must be float32"):
        jax.block_until_ready(kernels.call("conv_forward", [Y], np.ones(X, np.float32), np.ones(W, dtype)))


@pytest.mark.skipif(not shutil.which("clang++"), reason="clang++ is not installed")
@pytest.mark.long
def test_clang_builds_kernels_that_equal_the_plain_layers():
    chosen = "native and (7-5-17 or shape1 or 17-12 or lax and native-3)"
    job = [sys.executable, "-m", "pytest", "-q", "tests/layers/test_layers.py", "-k", chosen]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST")} | {"CXX": "clang++"}
    done = subprocess.run(job, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "6 passed" in done.stdout, done.stdout
    assert "skipped" not in done.stdout, done.stdout


@pytest.mark.skipif(
    not (shutil.which("aarch64-linux-gnu-g++") and shutil.which("clang++")), reason="no cross compiler for aarch64"
)
@pytest.mark.parametrize("compiler", ["aarch64-linux-gnu-g++", "clang++ --target=aarch64-linux-gnu"])
def test_they_compile_for_aarch64(compiler, tmp_path):
    for source in (ROOT / "harjax/layers/native").glob("*.cc"):
        command = compile_command(source.stem, tmp_path / "kernel.so", compiler.split(), "-march=armv8.4-a")
        subprocess.run([*command, "-O0"], check=True)
        assert (tmp_path / "kernel.so").read_bytes()[18] == 183  # ELF's number for aarch64


@pytest.mark.skipif(not zig("c++"), reason="the compiler extra is not installed")
@pytest.mark.long
def test_they_compile_for_apple_silicon(tmp_path):
    for source in (ROOT / "harjax/layers/native").glob("*.cc"):
        compiler = [*zig("c++"), "-target", "aarch64-macos"]
        subprocess.run(compile_command(source.stem, tmp_path / "kernel.so", compiler, "-mcpu=apple_m1"), check=True)
        assert (tmp_path / "kernel.so").read_bytes()[:8] == bytes.fromhex("cffaedfe0c000001")  # Mach-O for arm64


@pytest.mark.skipif(platform.machine() != "x86_64" or not shutil.which("clang++"), reason="needs x86 and clang++")
@pytest.mark.parametrize("compiler", ["c++", "clang++"])
def test_a_cpu_with_bfloat16_gets_its_instruction(compiler, tmp_path):
    subprocess.run([*compile_command("gemm", tmp_path / "gemm.s", [compiler], "-march=cooperlake"), "-S"], check=True)
    assert "vdpbf16ps" in (tmp_path / "gemm.s").read_text()
