"""Copies of a user's function that no later change to a global variable reaches."""

from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from banditpylib_risk._support.bytecode import ATTRIBUTE_READS, names_in
from banditpylib_risk._support.fingerprints import is_library


class Snapshot:
    """A function with copies of the helpers, arrays and modules of the user's that it reads.

    numba takes globals for constants, yet only points at a large array, and a helper with `@njit`
    keeps the values of its first call. Compiling a snapshot gives them all today's values for good.

    Args:
      function: a plain function.
      prepare: is applied to the copy of each plain function, such as to compile it.
    """

    def __init__(self, function: FunctionType, prepare: Callable[[Any], Any] = lambda f: f) -> None:
        self._home, self._prepare = function.__module__, prepare
        self._bindings: list[tuple[Callable[[], Any], Any]] = []
        self._arrays: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.copies: dict[Any, Any] = {}  # By the original function, the outermost first.
        self.function = self._function(function, function, prepare)

    def is_stale(self) -> bool:
        """Whether the original would now read other values."""
        return any(read() is not value for read, value in self._bindings) or any(
            original.tobytes() != kept.tobytes() for original, kept in self._arrays.values()
        )

    def _function(self, key: Any, function: FunctionType, prepare: Callable[[Any], Any]) -> Any:
        if key in self.copies:
            return self.copies[key]
        scope, cells = dict(function.__globals__), [CellType() for _ in function.__closure__ or ()]
        code = function.__code__
        copy = FunctionType(code, scope, None, function.__defaults__, tuple(cells))
        copy.__kwdefaults__ = function.__kwdefaults__
        self.copies[key] = prepare(copy)
        attributes = frozenset(names_in(code, *ATTRIBUTE_READS))
        for name in scope.keys() & names_in(code, "LOAD_GLOBAL"):
            scope[name] = self._read(lambda n=name: function.__globals__.get(n), attributes)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self._read(lambda c=original: c.cell_contents, attributes)
        return self.copies[key]

    def _jitted(self, helper: Any) -> Any:
        """Compile anew as the user's decorator says, but check indices."""
        is_new = helper not in self.copies
        options = {**helper.targetoptions, "boundscheck": True, "parallel": False}
        copy = self._function(helper, helper.py_func, numba.jit(locals=helper.locals, **options))
        if is_new and not helper._can_compile:  # Its signatures were given, and convert numbers.
            for signature in helper.nopython_signatures:
                copy.compile(signature)
            copy.disable_compile()
        return copy

    def _read(self, read: Callable[..., Any], attributes: frozenset[str]) -> Any:
        self._bindings.append((read, value := read()))
        return self._copy(value, attributes)

    def _copy(self, value: Any, attributes: frozenset[str]) -> Any:
        if isinstance(value, np.ndarray):
            return self._arrays.setdefault(id(value), (value, value.copy("K")))[1]
        if isinstance(value, tuple) and (type(value) is tuple or hasattr(value, "_make")):
            return getattr(value, "_make", tuple)(self._copy(each, attributes) for each in value)
        if isinstance(value, FunctionType) and self._is_users(value.__module__):
            return self._function(value, value, self._prepare)
        if is_jitted(value) and self._is_users(value.__module__):
            return self._jitted(value)
        if isinstance(value, ModuleType) and self._is_users(value.__name__):
            module = ModuleType(value.__name__)
            for name in attributes & vars(value).keys():
                # Leaving the name out ends the descent where modules import each other.
                member = self._read(lambda n=name: vars(value).get(n), attributes - {name})
                setattr(module, name, member)
            return module
        return value

    def _is_users(self, module: str | None) -> bool:
        return module == self._home or not is_library(module)
