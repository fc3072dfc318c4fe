"""How many cores this process may keep busy."""

import contextlib
import functools
import math
import os
from pathlib import Path

_QUOTA_FILES = (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"])  # of cgroups 2 and 1


@functools.cache
def quota(root: Path = Path("/sys/fs/cgroup")) -> float:
    """A container may see all of its host's cores, and be paused when it uses more than its share."""
    for names in _QUOTA_FILES:
        with contextlib.suppress(OSError, ValueError):  # no limit is written as max, or as -1
            allowed, period = map(int, " ".join((root / name).read_text() for name in names).split())
            if allowed > 0:
                return math.ceil(allowed / period)
    return math.inf


def cores() -> int:
    """Its affinity, its container's quota, or its share when workers cannot be pinned."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(allowed, quota(), int(os.environ.get("HARJAX_THREADS", allowed))))
