"""Take turns at a file, among threads and processes, on every operating system."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from banditpylib_risk.errors import RunError
from banditpylib_risk.records.naming import hidden_beside

_POLL_SECONDS = 0.002


class Busy(RunError):
    """Someone else kept a file's lock for longer than we would wait."""


@contextlib.contextmanager
def locked(
    path: str | os.PathLike[str], *, timeout: float = 60.0, tidy: bool = False
) -> Iterator[None]:
    """Hold the lock of `path` for the block. The system frees it if its holder is killed.

    The lock is a hidden file that stays beside `path`, which may thus be missing, or be
    replaced inside the block. Symbolic links to one file share its lock. `tidy` removes the
    lock's file afterwards. That is for locks that few ask for: on a network disk, two who were
    waiting for it could then both get in.

    Raises Busy after waiting for `timeout` seconds, and RunError where no lock can be made.
    """
    import filelock  # Slow to import.

    lock = filelock.FileLock(hidden_beside(Path(os.path.realpath(path)), ".lock"))
    try:
        lock.acquire(timeout=timeout, poll_interval=_POLL_SECONDS)
    except filelock.Timeout:
        raise Busy(f"Another process has kept {path} locked for {timeout:g} s.") from None
    except (OSError, NotImplementedError) as error:
        raise RunError(f"Cannot lock {path}: {getattr(error, 'strerror', error)}.") from None
    try:
        yield
    finally:
        if tidy:
            with contextlib.suppress(OSError):
                os.unlink(lock.lock_file)
        lock.release()
