"""How many cores and how much memory this process may use, on a host, in a container or in a SLURM job."""

import contextlib
import ctypes
import functools
import math
import os
import platform
from collections.abc import Iterator
from pathlib import Path

import psutil

_CPU_FILES = (("", ["cpu.max"]), ("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]))  # of cgroups 2 and 1
_MEMORY_FILES = (
    ("", "memory.max", "memory.current", "inactive_file"),
    ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """Give the folders of this process's cgroup and of all above it, since a limit on any of them holds."""
    mount = root / "sys/fs/cgroup" / controller
    yield mount
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controller in controllers.split(","):
                below_mount = Path(group.lstrip("/"))
                yield from (mount / each for each in (below_mount, *below_mount.parents))


def _variable(name: str) -> float:
    """Give a limit from the environment, or infinity if it sets none."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() and int(text) else math.inf


@functools.cache
def quota(root: Path = Path("/")) -> float:
    """Give the cores that cgroups allow. A container may see all of its host's, and be paused when it uses more."""
    limits = [math.inf]
    for controller, names in _CPU_FILES:
        for group in _groups(root, controller):
            with contextlib.suppress(OSError, ValueError):  # no limit is written as max, or as -1
                allowed, period = map(int, " ".join((group / name).read_text() for name in names).split())
                if allowed > 0:
                    limits.append(math.ceil(allowed / period))
    return min(limits)


def allowed_cores() -> list[int]:
    """Give the numbers of the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def cores() -> int:
    """Give how many cores this process may keep busy."""
    return int(min(len(allowed_cores()), quota(), _variable("SLURM_CPUS_PER_TASK"), _variable("HARJAX_THREADS")))


def available_memory(root: Path = Path("/")) -> int:
    """Give the bytes that this process can still take before the host, its cgroups or SLURM's grant run out."""
    left: list[float] = [psutil.virtual_memory().available]
    for controller, limit_file, usage_file, cache_key in _MEMORY_FILES:
        for group in _groups(root, controller):
            with contextlib.suppress(OSError, ValueError):
                limit = int((group / limit_file).read_text())
                used = int((group / usage_file).read_text())
                statistics = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                left.append(limit - used + int(statistics.get(cache_key, 0)))  # cached files give way

    by_core = _variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE")
    granted = min(_variable("SLURM_MEM_PER_NODE"), by_core) * 2**20
    left.append(granted - psutil.Process().memory_info().rss)
    return int(max(min(left), 0))


def return_freed_memory() -> None:
    """Hand back to the system what glibc keeps of freed arrays, so that other processes can use it."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def share_accelerator() -> None:
    """Let JAX take a GPU's memory as it needs it, and not 75% at once. It must come before JAX first computes."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
