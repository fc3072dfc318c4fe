"""Finding a compiler: the user's choice, the system's, or the one that the `compiler` extra brings."""

import functools
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

from harjax.shell import words_of

REMEDY = 'In the harjax folder, pip install ".[compiler]" brings one.'


def zig(language: str) -> list[str] | None:
    """Give the command of the extra's Clang for `cc` or `c++`, if it is installed."""
    package = importlib.util.find_spec("ziglang")
    return [str(Path(package.origin).with_name("zig")), language] if package and package.origin else None


@functools.cache
def version_of(*command: str) -> str | None:
    """Give what a compiler says of itself, or None if it does not run. macOS has stand-ins that only fail."""
    try:
        return subprocess.run([*command, "--version"], capture_output=True, check=True).stdout.decode(errors="replace")
    except (OSError, subprocess.CalledProcessError):
        return None


def c_compiler() -> list[str] | None:
    """Give the command that compiles C for this machine, if there is one."""
    candidates = [words_of(os.environ.get("CC", "")), ["cc"], ["gcc"], ["clang"], zig("cc")]
    return next((command for command in candidates if command and version_of(*command) is not None), None)


def cpp_compiler() -> list[str]:
    """Give the command that compiles the kernels. With none at all, it is one that fails and so says why."""
    if os.environ.get("CXX"):
        return words_of(os.environ["CXX"])
    # On Windows, GCC misaligns the vectors that it puts on the stack, and Microsoft's libraries have no pthreads.
    if sys.platform == "win32":
        return zig("c++") or ["zig", "c++"]
    return ["c++"] if version_of("c++") is not None else zig("c++") or ["c++"]
