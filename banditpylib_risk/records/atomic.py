"""Replace a file in one step, so that a crash leaves the old one or the new one."""

import contextlib
import functools
import glob
import os
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.records.naming import hidden_beside

PARTIAL_SUFFIX = ".partial"
_ABANDONED_SECONDS = 600  # No writer that lives leaves its file untouched for so long.


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Give a file that becomes `path` if the block ends well. Raise RunError on a full disk.

    The old file's permissions stay, and a symbolic link goes on pointing at the new content.
    Of several threads or processes that replace one file, the last to finish wins. What a
    killed one left half written is removed by a later call.
    """
    try:
        old = _status(path)
        if old is not None and not stat.S_ISREG(old.st_mode):  # A pipe or a device stays one.
            with open(path, "wb") as file:
                yield file
        else:
            with _swapped_in(Path(os.path.realpath(path)), old) as file:
                yield file
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}.") from None


def _status(path: str | os.PathLike[str]) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


@contextlib.contextmanager
def _swapped_in(target: Path, old: os.stat_result | None) -> Iterator[BinaryIO]:
    start = glob.escape(hidden_beside(target, ".").name)
    for leftover in target.parent.glob(f"{start}{'?' * 16}{PARTIAL_SUFFIX}"):
        with contextlib.suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                leftover.unlink()
    partial = hidden_beside(target, f".{os.urandom(8).hex()}{PARTIAL_SUFFIX}")
    mode = 0o666 if old is None else 0o600  # A private file's content is never open to others.
    try:
        with open(partial, "xb", opener=functools.partial(os.open, mode=mode)) as file:
            if old is not None:
                _inherit_access(partial, target, old)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _inherit_access(new: Path, target: Path, old: os.stat_result) -> None:
    """Copy as much of the group, owner, mode and access lists as this user and disk allow."""
    if hasattr(os, "chown"):
        for owner, group in (-1, old.st_gid), (old.st_uid, -1):
            with contextlib.suppress(OSError):
                os.chown(new, owner, group)
    with contextlib.suppress(OSError):
        shutil.copystat(target, new)
        os.utime(new)


def check_writable(folder: str | os.PathLike[str]) -> None:
    """Raise InputError unless `folder` takes files, or could be made. Change nothing."""
    path = Path(folder)
    nearest = next((p for p in (path, *path.parents) if os.path.lexists(p)), Path())
    if not os.path.isdir(nearest):
        raise InputError(f"Cannot write in the folder {path}: {nearest} is a file.")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise _unwritable(path, error) from None


def writable_folder(path: str | os.PathLike[str]) -> Path:
    """Make a folder if it is missing. Raise InputError unless files can be made in it."""
    check_writable(path)
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(Path(path), error) from None
    return Path(path)


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write in the folder {folder}: {error.strerror}. Choose another one.")
