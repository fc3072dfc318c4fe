"""How many cores this process may keep busy."""

import os


def cores() -> int:
    """Its affinity, or its share when workers cannot be pinned."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, int(os.environ.get("HARJAX_THREADS", allowed)))
