"""Take turns at a file, among threads and processes, on every operating system."""

import contextlib
import os
import re
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import RunError
from banditpylib_risk.records.naming import hidden_beside

_POLL_SECONDS = 0.002
_ABANDONED_SECONDS = 60


class Busy(RunError):
    """Someone else kept a file's lock for longer than we would wait."""


@contextlib.contextmanager
def locked(
    path: str | os.PathLike[str], *, timeout: float = 60.0, tidy: bool = False
) -> Iterator[None]:
    """Hold the lock of `path` for the block. The system frees it if its holder is killed.

    The lock is a hidden file that stays beside `path`, which may thus be missing, or be
    replaced inside the block. Symbolic links to one file share its lock, and so do all accounts
    that may write in the folder. `tidy` removes the lock's file afterwards. That is for locks that
    few ask for: on a network disk, two who were waiting for it could then both get in.

    On a disk without locks the hidden file is a marker, which outlives a killed holder. Another
    machine's marker is removed, with a warning, once it and `path` are unchanged for a minute.

    Raises Busy after waiting for `timeout` seconds, and RunError where no lock can be made.
    """
    import filelock  # Slow to import.

    lock_file = hidden_beside(Path(os.path.realpath(path)), ".lock")
    lock, deadline = filelock.FileLock(lock_file, mode=0o666), time.monotonic() + timeout
    try:
        while not lock.is_locked:
            try:
                lock.acquire(timeout=0)
            except (filelock.Timeout, PermissionError) as error:
                refused = isinstance(error, PermissionError)
                if refused:
                    tempfile.TemporaryFile(dir=lock_file.parent).close()  # Raises if read-only.
                with contextlib.suppress(FileNotFoundError, BlockingIOError):
                    if _remove_unheld(lock_file) if refused else _remove_abandoned(lock_file, path):
                        continue
                if time.monotonic() >= deadline:
                    raise Busy(
                        f"{path} stayed locked for {timeout:g} s. If no process on any machine "
                        f"is at work on it, delete {lock_file}."
                    ) from None
                time.sleep(_POLL_SECONDS)
    except (OSError, NotImplementedError) as error:
        cause = getattr(error, "strerror", error)
        raise RunError(f"Cannot lock {path} by the file {lock_file}: {cause}.") from None
    try:
        yield
    finally:
        if tidy:
            with contextlib.suppress(OSError):
                lock_file.unlink()
        lock.release()


def _remove_unheld(lock_file: Path) -> bool:
    """Remove a lock's file that only its owner may write, as releases up to 0.2 made them."""
    if sys.platform == "win32":
        return False
    import fcntl

    with open(lock_file, "rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.fstat(file.fileno()).st_nlink:  # Or else another process has just replaced it.
            lock_file.unlink()
    return True


def _remove_abandoned(marker: Path, path: str | os.PathLike[str]) -> bool:
    """Remove another machine's old marker. filelock can tell only whether a local holder lives."""
    changed = max(
        os.path.getmtime(one) for one in (marker, path) if one is marker or os.path.exists(one)
    )
    if time.time() - changed < _ABANDONED_SECONDS or not marker.stat().st_size:
        return False  # The file of a real lock is empty.
    if re.search(rf"(?m)^{re.escape(socket.gethostname())}(?![\w.-])", marker.read_text("latin-1")):
        return False
    marker.unlink()
    warn(f"Another machine left the lock marker {marker}. Its job is taken to have ended.")
    return True
