"""Checks of the functions, parameters and subclasses that users hand in."""

import contextlib
import functools
import keyword
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError

_warned_of: weakref.WeakSet[Callable[..., Any]] = weakref.WeakSet()
_HARMLESS = frozenset({"name", "_name", "_abc_impl", "defaults", "gamma1", "gamma2"})


def name_of(function: Callable[..., Any]) -> str:
    """What to call a function in a label or a message."""
    inner = getattr(function, "func", function)
    return getattr(inner, "__name__", type(inner).__name__)


def checked_parameters(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return a copy that holds only plain numbers, and arrays of them."""
    if given is not None and not isinstance(given, Mapping):
        raise InputError(
            f"parameters is {given!r}; expected a dict from names to numbers or arrays."
        )
    for name in given or ():
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise InputError(f"A parameter is named {name!r}; expected a name fit for an argument.")
    return {name: _number_or_array(name, value) for name, value in (given or {}).items()}


def _number_or_array(name: str, value: Any) -> Any:
    with contextlib.suppress(ValueError):
        array = np.array(value, order="C")
        if array.dtype.kind in "biuf":
            plain = np.float64 if array.dtype.kind == "f" and array.itemsize not in (4, 8) else None
            array = array.astype(plain or array.dtype.newbyteorder("="))
            if array.ndim > 0:
                return array
            if array.dtype.kind != "u" or array < 2**63:
                return array.item()
    raise InputError(
        f"The parameter {name} is {value!r}; expected a number or an array of numbers."
    )


def warn_if_slow(function: Callable[..., Any], obstacle: str | None) -> None:
    """Say, once for each function, why it was not compiled."""
    if obstacle is None:
        return
    with contextlib.suppress(TypeError):  # Not every callable can be remembered.
        if function in _warned_of:
            return
        _warned_of.add(function)
    warn(
        f"{name_of(function)} cannot be compiled, so it runs in Python, which is far slower. "
        f"The cause: {obstacle}."
    )


def behaves_as(instance: object, base: type) -> bool:
    """Whether `instance` is a `base` that replaces nothing but names and construction."""
    if not isinstance(instance, base):
        return False
    patched = (name for name, value in vars(instance).items() if callable(value))
    cls: type = type(instance)
    return not any(_is_method(base, name) for name in patched) and _inherits_all(cls, base)


def _is_method(base: type, name: str) -> bool:
    """What a cached property keeps on an instance may be callable, and replaces nothing."""
    return hasattr(base, name) and not isinstance(getattr(base, name), functools.cached_property)


@functools.lru_cache(maxsize=256)
def _inherits_all(subclass: type, base: type) -> bool:
    return all(
        _owner(subclass, name) is _owner(base, name)
        for name in dir(base)
        if not name.startswith("__") and name not in _HARMLESS
    )


def _owner(cls: type, name: str) -> type:
    return next(ancestor for ancestor in cls.__mro__ if name in vars(ancestor))
