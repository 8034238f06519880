"""Replace a file in one step, so that a crash leaves the old one or the new one."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from banditpylib_risk.errors import InputError, RunError

PARTIAL_SUFFIX = ".partial"


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Give a file that becomes `path` if the block ends well. Raise RunError on a full disk."""
    target = Path(path)
    partial = target.with_name(f".{target.name[:100]}.{os.getpid()}{PARTIAL_SUFFIX}")
    try:
        with open(partial, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise RunError(f"Cannot write {target}: {error.strerror}.") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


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
