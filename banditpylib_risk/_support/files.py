"""Read, name, replace and lock files."""

import contextlib
import functools
import glob
import hashlib
import json
import math
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from banditpylib_risk.errors import InputError, RunError

RESULTS = Path("results")
PARTIAL_SUFFIX = ".partial"
_ABANDONED_SECONDS = 600  # No writer that lives leaves its file untouched for so long.
_POLL_SECONDS, _READER_SECONDS = 0.002, 5.0
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def encoding_of(sample: bytes) -> str:
    """Return the encoding of some bytes: one of Unicode's, or Windows-1252."""
    if sample.isascii() and b"\0" not in sample:
        return "utf-8"
    import chardet  # It takes longer to load than most tables take to read.

    found = chardet.detect(
        sample, max_bytes=len(sample) + 1, include_encodings=_ENCODINGS, compat_names=False
    )
    # It names none for unmarked UTF-16 that is mostly digits, which shows at a line's end.
    return found["encoding"] or json.detect_encoding(sample[sample.find(b"\n") & ~1 :])


def read_bytes(path: str | os.PathLike[str], most: float = math.inf) -> bytes:
    """Return a file's content, or refuse one that cannot be read or has over `most` bytes."""
    try:
        if (size := Path(path).stat().st_size) > most:
            raise InputError(f"{path} has {size:,} bytes; expected at most {most:,}.")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_text(path: str | os.PathLike[str], *, most_bytes: int) -> str:
    """Return a file's text with plain line ends."""
    data = read_bytes(path, most_bytes)
    text = data.decode(encoding_of(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def slug(text: str) -> str:
    """Return a short part of a file name that is safe on any file system."""
    return re.sub(r"[^A-Za-z0-9_.]+", "-", text)[:48].strip("-.") or "unnamed"


def default_folder(title: str, settings: object) -> Path:
    """Return a folder under results/ that only these JSON-able settings lead to."""
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
    return RESULTS / f"{slug(title)}-{digest[:10]}"


def _hidden_beside(path: Path, ending: str) -> Path:
    """Return a hidden file's path in the folder of `path`, with a name that is not too long."""
    start = os.fsencode(path.name)[:200].decode(errors="ignore")
    return path.with_name(f".{start}{ending}")


def name_from_file(path: str | Path) -> str:
    """Return a file's stem as text that a record can hold, even if the name is not UTF-8."""
    return Path(path).stem.encode(errors="replace").decode()


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Give a file that becomes `path` if the block ends well. Raise RunError on a full disk.

    The old file's permissions stay, and a symbolic link goes on pointing at the new content.
    Of several threads or processes that replace one file, the last to finish wins. What a
    killed one left half written is removed by a later call.
    """
    target = Path(os.path.realpath(path))
    partial = _hidden_beside(target, f".{os.urandom(8).hex()}{PARTIAL_SUFFIX}")
    try:
        if (exists := os.path.exists(path)) and not os.path.isfile(path):
            with open(path, "wb") as file:  # A pipe or a device stays one.
                yield file
            return
        _remove_leftovers(target)
        mode = 0o600 if exists else 0o666  # A private file's content is never open to others.
        with open(partial, "xb", opener=functools.partial(os.open, mode=mode)) as file:
            if exists:
                _inherit_access(partial, target)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _swap(partial, target)
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _swap(new: Path, old: Path) -> None:
    """Windows refuses to replace a file while a reader has it open, so wait for a gap."""
    deadline = time.monotonic() + _READER_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(PermissionError):
            return os.replace(new, old)
        time.sleep(_POLL_SECONDS)
    raise RunError(f"Cannot replace {old}: access is denied, or another program keeps it open.")


def _remove_leftovers(target: Path) -> None:
    start = glob.escape(_hidden_beside(target, ".").name)
    for leftover in target.parent.glob(f"{start}{'?' * 16}{PARTIAL_SUFFIX}"):
        with contextlib.suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                leftover.unlink()


def _inherit_access(new: Path, old: Path) -> None:
    """Copy as much of the group, owner, mode and access lists as this user and disk allow."""
    if hasattr(os, "chown"):
        for owner, group in (-1, old.stat().st_gid), (old.stat().st_uid, -1):
            with contextlib.suppress(OSError):
                os.chown(new, owner, group)
    with contextlib.suppress(OSError):
        shutil.copystat(old, new)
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

    On a disk without locks the hidden file is a marker, which outlives a killed holder.

    Raises Busy after waiting for `timeout` seconds, and RunError where no lock can be made.
    """
    import filelock  # Slow to import.

    lock_file = _hidden_beside(Path(os.path.realpath(path)), ".lock")
    lock = filelock.FileLock(lock_file, mode=0o666)
    try:
        lock.acquire(timeout, poll_interval=_POLL_SECONDS)
    except filelock.Timeout:
        raise Busy(
            f"{path} stayed locked for {timeout:g} s. If no process on any machine is at work on "
            f"it, delete {lock_file}."
        ) from None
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
