"""The decorators that turn functions into kernels."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import overload

from banditpylib_risk._kernels.machinery.cache import KernelCache
from banditpylib_risk._kernels.machinery.linking import PartCompiler, WholeCompiler
from banditpylib_risk.errors import InputError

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
        return numba.njit(**options)(function)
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
        return bodies.get(getattr(subject, "instance_class", object))

    return declaration


def implements(declaration: Callable[..., Any], *members: type) -> Callable[[Function], Function]:
    """Make a function the body of an operation for these named tuples."""

    def register(body: Function) -> Function:
        _IMPLEMENTATIONS[declaration].update(dict.fromkeys(members, body))
        return body

    return register
