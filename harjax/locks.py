"""Locks between processes that a killed process does not keep, on any file system."""

import errno
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

log = logging.getLogger("harjax")

LEASE_SECONDS = 20.0  # long enough for a busy holder to renew its lease, and short enough to wait for

_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # as on some mounts of Lustre and NFS


def _take_lease(path: Path, wait: bool, held: ExitStack) -> None:
    """Take a lock that its holder must keep renewing. One that is no longer renewed is taken over."""
    lease = SoftFileLease(path.with_name(f"{path.name}.lease"), lease_duration=LEASE_SECONDS)
    try:
        held.enter_context(lease.acquire(timeout=0))
    except Timeout:
        log.info("Waiting for the lock on %s. If its holder has ended, that takes %g s.", path.parent, LEASE_SECONDS)
        held.enter_context(lease.acquire(timeout=-1 if wait else 1.25 * LEASE_SECONDS))


@contextmanager
def file_lock(path: Path, wait: bool = True) -> Iterator[None]:
    """Hold the lock of this name. Unless `wait`, raise `filelock.Timeout` if a living process holds it."""
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(path, fallback_to_soft=False).acquire(timeout=-1 if wait else 0))
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            _take_lease(path, wait, held)
        yield
