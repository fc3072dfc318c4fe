"""Caches that are shared, read-only or damaged, and file systems that cannot lock."""

import errno
import fcntl
import os
import subprocess
import sys
import tempfile

import pytest
from filelock import Timeout
from helpers import project, swept

from harjax import kernel_build, locks
from harjax.layers import kernels
from harjax.training import disk_cache

needs_compiler = pytest.mark.skipif(not kernels.available(), reason="no C++ compiler")

COMPILE = """
import jax
from harjax.training import disk_cache
disk_cache._LEAST_SECONDS = 0
disk_cache.use_disk_cache()
print(jax.jit(lambda x: x * {factor})(2.0))
"""
HOLD = """
import errno, fcntl, pathlib, socket, sys, time
def flock(*_):
    raise OSError(errno.ENOSYS, "no flock")
fcntl.flock = flock
socket.gethostname = lambda: "another-node"
from harjax import locks
locks.LEASE_SECONDS = 1
with locks.file_lock(pathlib.Path(sys.argv[1])):
    print(flush=True)
    time.sleep(100)
"""


def refuse_flock(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_living_holder_keeps_the_lock_and_a_killed_one_does_not(number, tmp_path, monkeypatch):
    refuse_flock(monkeypatch, number)
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path / "lock"], stdout=subprocess.PIPE) as holder:
        try:
            holder.stdout.readline()
            with pytest.raises(Timeout), locks.file_lock(tmp_path / "lock", wait=False):
                pass
        finally:
            holder.kill()
    with locks.file_lock(tmp_path / "lock", wait=False):
        assert (tmp_path / "lock.lease").exists()
    assert not (tmp_path / "lock.lease").exists()


def test_a_sweep_runs_without_flock(tmp_path, monkeypatch):
    refuse_flock(monkeypatch, errno.ENOLCK)
    assert swept(project(tmp_path, sweep={}, refit=False)).summary["finished"]


def make_read_only(folder, monkeypatch):
    """Permissions would not hold for root."""
    temporary_file = tempfile.TemporaryFile

    def refusing(dir):
        if str(dir).startswith(str(folder)):
            raise OSError(errno.EROFS, "Read-only file system")
        return temporary_file(dir=dir)

    monkeypatch.setattr(tempfile, "TemporaryFile", refusing)


@needs_compiler
def test_a_read_only_cache_gives_the_kernels_that_it_has_and_others_are_built_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setenv("HARJAX_CACHE", str(tmp_path))
    library = kernel_build.build("team")
    make_read_only(tmp_path, monkeypatch)
    files = set(tmp_path.rglob("*"))
    assert kernel_build.build("team") == library

    os.truncate(library, 10)
    assert kernel_build.build("team").stat().st_size > 1000
    assert set(tmp_path.rglob("*")) == files
    assert library.stat().st_size == 10


@needs_compiler
def test_another_c_library_gets_kernels_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setenv("HARJAX_CACHE", str(tmp_path))
    library = kernel_build.build("team")
    assert kernel_build.build("team") == library
    monkeypatch.setattr("platform.libc_ver", lambda: ("glibc", "2.17"))
    assert kernel_build.build("team") != library


def test_a_program_that_was_cut_short_is_cached_again_without_a_word(tmp_path):
    def compiled(factor):
        program = [sys.executable, "-c", COMPILE.format(factor=factor)]
        done = subprocess.run(program, env=os.environ | {"HARJAX_CACHE": str(tmp_path)}, capture_output=True, text=True)
        assert (done.stdout, done.stderr) == (f"{2.0 * factor}\n", "")
        return set(tmp_path.glob("compiled-*/jit__lambda*-cache"))

    (program,) = compiled(3)
    size = program.stat().st_size
    os.truncate(program, size // 2)
    assert len(compiled(4)) == 1
    assert len(compiled(3)) == 2
    assert program.stat().st_size == pytest.approx(size, rel=0.1)


def test_the_programs_that_were_used_least_recently_go_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "MAX_BYTES", 250)
    monkeypatch.setattr(disk_cache, "_is_whole", lambda program: True)
    for used, name in enumerate(["notes-cache", "jit_a-1-cache", "jit_b-2-cache", "jit_c-3-cache"]):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (used, 100 - used))
    disk_cache.tidy(tmp_path)
    assert sorted(path.name for path in tmp_path.glob("*-cache")) == ["jit_b-2-cache", "jit_c-3-cache", "notes-cache"]
