"""The cores and the memory that a container or SLURM allows."""

import math
import platform

import psutil
import pytest

from harjax import cores
from harjax.workers import processes

GB = 2**30


def machine(root, groups, files):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/job/step", {"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/job/step", {"other/cpu.max": "100000 100000"}, math.inf),
        ("3:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": 50000, "cpu/job/cpu.cfs_period_us": 100000}, 1),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, math.inf),
    ],
)
def test_the_tightest_quota_of_cores_is_read(groups, files, expected, tmp_path):
    assert cores.quota(machine(tmp_path, groups, files)) == expected


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job/step", {"job/memory.max": 900, "job/memory.current": 500, "job/memory.stat": "inactive_file 100"}),
        (
            "4:memory:/job",
            {
                "memory/job/memory.limit_in_bytes": 900,
                "memory/job/memory.usage_in_bytes": 500,
                "memory/job/memory.stat": "total_inactive_file 100",
            },
        ),
    ],
)
def test_a_cgroups_free_memory_is_read(groups, files, tmp_path):
    assert cores.available_memory(machine(tmp_path, groups, files)) == 500


def test_slurms_grant_holds_without_cgroups(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    assert cores.cores() == 1
    assert cores.available_memory(tmp_path) < GB


@pytest.mark.parametrize(("threads", "quota", "expected"), [("4", 64, "2 2"), ("", 5, "3 2"), ("1", 64, "1 1")])
def test_workers_share_what_is_allowed(threads, quota, expected, monkeypatch):
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "quota", lambda: quota)
    monkeypatch.setenv("HARJAX_THREADS", threads)
    assert [share["HARJAX_THREADS"] for share in processes.shares(2)] == expected.split()


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc can be asked")
def test_freed_memory_goes_back_to_the_system():
    pieces = [bytearray(b"x") * 60_000 for _ in range(2000)]
    pieces = pieces[::100]  # these keep the heap from shrinking by itself
    before = psutil.Process().memory_info().rss
    cores.return_freed_memory()
    assert before - psutil.Process().memory_info().rss > 50e6
