"""Where compiled kernels are kept.

numba's own cache checks only the file that defines a function, so a caller would keep an old
copy of a kernel from another file. It also trusts its files, and shares one index between
processes. This one has a folder for each version of `kernels`, and a file with a checksum for
each signature. What cannot be read is compiled again, and what cannot be written is not kept.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from numba.core import caching, compiler, event, serialize

_CHECKSUM_BYTES = 32
_KERNELS = Path(__file__).parents[1]


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_KERNELS.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _folder() -> Path:
    base = numba.config.CACHE_DIR or platformdirs.user_cache_dir("banditpylib_risk")
    return Path(base) / f"kernels-{_source_digest()}"


class KernelCache(caching.NullCache):
    """The cache of one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            content = self._path(signature, context).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        # numba would first load all that it needs to compile, which takes a third of a second.
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.target_context)
        payload = serialize.dumps(result._reduce())
        # A reader that comes upon half a file finds its checksum wrong.
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)
            path.write_bytes(hashlib.sha256(payload).digest() + payload)

    def _path(self, signature: Any, context: Any) -> Path:
        compilers = sys.version, numba.__version__, llvmlite.__version__
        settings = context.codegen().magic_tuple(), numba.config.BOUNDSCHECK, numba.config.OPT
        key = hashlib.sha256(repr((signature, compilers, settings)).encode()).hexdigest()
        return _folder() / f"{self._name}-{key[:24]}.nbc"


def _is_writable(folder: Path) -> bool:
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


class _Announcer(event.Listener):
    """Explains the wait, the first time that a kernel is not found in the cache."""

    announced = False

    def on_start(self, started: Any) -> None:
        # numba tells of everyone's functions, and of blocks lifted out of them.
        cache = getattr(started.data["dispatcher"], "_cache", None)
        if self.announced or not isinstance(cache, KernelCache):
            return
        self.announced = True
        then = (
            f"This happens once for each criterion and learner; they are kept in {_folder()}."
            if _is_writable(_folder())
            else "Set NUMBA_CACHE_DIR to a writable folder to keep them for next time."
        )
        if sys.stderr is not None:
            print(f"Compiling the kernels, which takes some seconds. {then}", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """numba requires it."""


event.register("numba:compile", _Announcer())
