"""How kernels are compiled and where they are cached.

numba checks only the file that defines a cached function, so a cached caller would keep an
old copy of a kernel from another file. The cache's folder is therefore named by a hash of
every file that imports this one. Constants that kernels use must live in those files too.
"""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting is off: it would cost more than their work.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Like `kernel`, for hot code where passing the arrays would cost more than the work."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def vectorised(function: Function) -> Function:
    """Like `inlined`, but sums may be reordered, so the last bits depend on the processor.

    Use it only for bounds that decide how much work is done, never what the result is.
    """
    flags = {"reassoc", "nnan", "nsz", "contract"}
    return numba.njit(no_cpython_wrapper=True, forceinline=True, fastmath=flags, **_OPTIONS)(
        function
    )


def entry(function: Function) -> Function:
    """Compile and cache a kernel that Python calls. Other kernels inline it."""
    folder = cache_folder()
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)  # Read once, while decorating.
    try:
        return numba.njit(cache=folder is not None, nogil=True, forceinline=True, **_OPTIONS)(
            function
        )
    finally:
        numba.config.CACHE_DIR = users_choice


@functools.cache
def cache_folder() -> Path | None:
    """The folder for this version of the kernels, or None where it cannot be written."""
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"banditpylib_risk._jit import" in source:
            digest.update(source)
    base = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("banditpylib_risk")
    folder = Path(base) / f"kernels-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


class _Announcer(event.Listener):
    """Explains the wait, the first time that a kernel is not found in the cache."""

    announced = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if self.announced or not module.startswith("banditpylib_risk."):
            return
        self.announced = True
        folder = cache_folder()
        then = (
            f"This happens once; they are kept in {folder}."
            if folder
            else "Set NUMBA_CACHE_DIR to a writable folder to keep them for next time."
        )
        print(f"Compiling the kernels, which takes under a minute. {then}", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """numba requires it."""


event.register("numba:compile", _Announcer())
