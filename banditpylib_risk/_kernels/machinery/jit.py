"""The decorators that turn functions into kernels, and how those are linked and cached."""

import contextlib
import functools
import gc
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import llvmlite
import llvmlite.binding as llvm
import numba
import platformdirs
from numba import types
from numba.core import caching, codegen, compiler, event, serialize
from numba.extending import overload

from banditpylib_risk.errors import InputError

# Where compiled kernels are kept.
#
# numba's own cache checks only the file that defines a function, so a caller would keep an old copy
# of a kernel from another file. It also trusts its files, and shares one index between processes.
# This one has a folder for each version of `_kernels`, and a file with a checksum for each
# signature. What cannot be read is compiled again, and what cannot be written is not kept.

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


# Optimising each kernel once, as a whole program.
#
# numba optimises every function and emits its machine code, and then does both again inside each
# caller. That took four fifths of the time to compile. Here a function that only kernels call stays
# as it was written, until it is linked into one that Python can reach.


class _Whole(codegen.JITCodeLibrary):
    """Code that is run. What it has linked in becomes its own, to inline, specialise or drop."""

    _hidden: ClassVar = {llvm.Linkage.linkonce_odr}

    def _optimize_functions(self, module: Any) -> None:
        """As numba's, which also sets up a whole pipeline for each mere declaration."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage in self._hidden:
                function.linkage = llvm.Linkage.internal
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        # Shelves are short, and an unrolled loop costs more to enter than it saves.
        tuning.loop_unrolling = tuning.loop_interleaving = False
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)


class _Part(_Whole):
    """Code that is only linked. It keeps a copy for that, and optimises all else away."""

    _hidden: ClassVar = {llvm.Linkage.linkonce_odr, llvm.Linkage.external}

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr
        super()._optimize_final_module()


class WholeCompiler(compiler.Compiler):
    """The pipeline of a kernel that Python or a closure calls."""

    _library: ClassVar[type[_Whole]] = _Whole

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self._library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        # Compiling makes millions of objects, and the collector would walk them again and again.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class PartCompiler(WholeCompiler):
    """The pipeline of a kernel that only other kernels call."""

    _library = _Part


# The decorators.

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting is off: it would cost more than their work.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": PartCompiler}
_IMPLEMENTATIONS: dict[Callable[..., Any], dict[type, Callable[..., Any]]] = {}


def require_compiler() -> None:
    """Refuse to go on where numba is turned off, since kernels have no meaning in Python."""
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but this package needs numba; unset it.")


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    if not numba.config.DISABLE_JIT:
        dispatcher = numba.njit(**options)(function)
        # numba would compile it once more for each constant that a caller passes.
        typed = dispatcher.get_call_template
        dispatcher.get_call_template = lambda args, kws: typed([*map(types.unliteral, args)], kws)
        return dispatcher
    # A user who debugs numba code of their own can still import us.
    stand_in: Any = functools.wraps(function)(lambda *_: require_compiler())
    stand_in.py_func = function
    return stand_in


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _dispatcher(function, **_INNER)


def inlined(function: Function) -> Function:
    """Like `kernel`, for hot code where the call would cost more than the work."""
    return _dispatcher(function, forceinline=True, **_INNER)


def vectorised(function: Function) -> Function:
    """Like `inlined`, but sums may be reordered, so the last bits depend on the processor.

    Use it only for bounds that decide how much work is done, never what the result is.
    """
    flags = {"reassoc", "nnan", "nsz", "contract"}
    return _dispatcher(function, forceinline=True, fastmath=flags, **_INNER)


def entry(function: Function) -> Function:
    """Compile and cache a kernel that Python calls, with arrays and numbers."""
    return cached(function, nogil=True)


def cached(function: Callable[..., Any], **options: bool) -> Any:
    """A dispatcher whose code is complete in itself, and is kept for later processes."""
    dispatcher = _dispatcher(function, pipeline_class=WholeCompiler, **_OPTIONS, **options)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def operation(declaration: Function) -> Function:
    """Declare a function whose body is chosen by its first argument's class, at compile time."""
    bodies = _IMPLEMENTATIONS[declaration] = {}

    @overload(declaration, strict=False, jit_options={**_INNER, "forceinline": True})
    def choose(subject: Any, *others: Any) -> Callable[..., Any] | None:
        return bodies.get(getattr(subject, "instance_class", object), bodies.get(object))

    return declaration


def implements(declaration: Callable[..., Any], *members: type) -> Callable[[Function], Function]:
    """Make a function the body of an operation for these named tuples, or `object` for others."""

    def register(body: Function) -> Function:
        _IMPLEMENTATIONS[declaration].update(dict.fromkeys(members, body))
        return body

    return register
