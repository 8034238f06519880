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


def writable_folder(path: str | os.PathLike[str]) -> Path:
    """Make a folder if it is missing. Raise InputError unless files can be made in it."""
    folder = Path(path)
    if os.path.exists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file; expected a folder to write in.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in the folder {folder}: {error.strerror}. Choose another one."
        ) from None
    return folder
