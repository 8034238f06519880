"""The decorators that turn functions into kernels."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import overload

from banditpylib_risk.kernels.machinery.cache import KernelCache
from banditpylib_risk.kernels.machinery.linking import PartCompiler, WholeCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting is off: it would cost more than their work.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": PartCompiler}
_IMPLEMENTATIONS: dict[Callable[..., Any], dict[type, Callable[..., Any]]] = {}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return numba.njit(**_INNER)(function)


def inlined(function: Function) -> Function:
    """Like `kernel`, for hot code where the call would cost more than the work."""
    return numba.njit(forceinline=True, **_INNER)(function)


def vectorised(function: Function) -> Function:
    """Like `inlined`, but sums may be reordered, so the last bits depend on the processor.

    Use it only for bounds that decide how much work is done, never what the result is.
    """
    flags = {"reassoc", "nnan", "nsz", "contract"}
    return numba.njit(forceinline=True, fastmath=flags, **_INNER)(function)


def entry(function: Function) -> Function:
    """Compile and cache a kernel that Python calls, with arrays and numbers."""
    return cached(function, nogil=True)


def cached(function: Callable[..., Any], **options: bool) -> Any:
    """A dispatcher whose code is complete in itself, and is kept for later processes."""
    dispatcher = numba.njit(pipeline_class=WholeCompiler, **_OPTIONS, **options)(function)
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
