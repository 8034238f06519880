"""Compiling a user's plain function, or running it in Python where numba cannot."""

import functools
import inspect
import itertools
import types
import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numba
import numpy as np

from banditpylib_risk._support.bytecode import names_in
from banditpylib_risk._support.fingerprints import Hasher
from banditpylib_risk._support.user_functions import checked_parameters
from banditpylib_risk.errors import InputError
from banditpylib_risk.kernels.machinery.closures import Closure, address_of
from banditpylib_risk.kernels.machinery.obstacles import array_defaults, change_of_meaning, explain
from banditpylib_risk.kernels.machinery.packing import pack, pointer_type, unpack

# Indices are checked, and division by 0 gives inf or NaN, as for NumPy's numbers in Python.
_OPTIONS = {
    "boundscheck": True,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}

# A trial gets a copy of the function, so these go by content. Code in use must never be freed.
_COMPILED: dict[Hashable, tuple[Any, int] | str] = {}


class UserClosure(Closure):
    """A user's function, called as `call` says.

    Args:
      function: the user's.
      call: the source of a statement that calls `function` and returns a float. It can use the
        names in `given`, and `{parameters}` stands for the user's keywords.
      given: our arguments, by name.
      parameters: the user's numbers and arrays, by keyword.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        call: str,
        given: Mapping[str, Any],
        parameters: Mapping[str, Any],
    ) -> None:
        function, parameters = _with_hidden_parameters(function, parameters)
        own = [f"parameter_{index}" for index in range(len(parameters))]
        keywords = ", ".join(f"{name}={slot}" for name, slot in zip(parameters, own, strict=True))
        source = (
            f"def caller(bound):\n    ({', '.join([*given, *own])},) = unpack(bound)\n"
            f"    {call.format(parameters=keywords)}\n"
        )
        super().__init__(_Caller(function, source), (*given.values(), *parameters.values()))

    def obstacle(self) -> str | None:
        """What keeps numba from compiling the function, and where, or None if nothing does."""
        outcome = self._function.compiled(pack(self._arguments, []))
        return outcome if isinstance(outcome, str) else None


class _Caller:
    """Spreads a tuple of arguments over a user's function, the same way in both languages."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._function, self._source = function, source
        self._in_python: Callable[[Any], Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._in_python is None:
            self._in_python = self._define(self._function, lambda bound: bound, _number)
        with np.errstate(all="ignore"):
            return self._in_python(arguments)

    def address(self, layout: Hashable) -> int:
        outcome = self.compiled(layout)
        return 0 if isinstance(outcome, str) else outcome[1]

    def compiled(self, layout: Hashable) -> tuple[Any, int] | str:
        """The dispatcher and its code's address, or why there is none."""
        key = Hasher()(self._function), self._source, layout
        if key not in _COMPILED:
            _COMPILED[key] = self._compile(pointer_type(layout, spans=False))
        return _COMPILED[key]

    def _compile(self, pointer: Any) -> tuple[Any, int] | str:
        plain = getattr(self._function, "py_func", self._function)
        if not isinstance(plain, types.FunctionType):
            return f"it is a {type(plain).__name__} object, not a plain function"
        twins: dict[types.FunctionType, Any] = {}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.core.errors.NumbaWarning)
                caller = numba.njit(**_OPTIONS)(self._define(_twin(plain, twins), unpack, float))
                address = address_of(caller, pointer)
        except Exception as error:  # numba fails in many ways, and each means the same to us.
            return explain(error, list(twins) or [plain])
        return change_of_meaning(twins) or (caller, address)

    def _define(self, function: Any, unpacker: Any, number: Any) -> Callable[[Any], Any]:
        namespace = {
            "function": function,
            "unpack": unpacker,
            "float": number,
            "__name__": __name__,
        }
        exec(self._source, namespace)  # Only checked identifiers of the user's stand in it.
        return namespace["caller"]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_in_python": None}


def _twin(function: types.FunctionType, twins: dict[types.FunctionType, Any]) -> Any:
    """A compiled copy of a function, which calls compiled copies of the helpers beside it."""
    if function in twins:
        return twins[function]
    namespace = dict(function.__globals__)
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    code, defaults = _without_keyword_only(function)
    twin = types.FunctionType(code, namespace, None, defaults, cells)
    twins[function] = numba.njit(**_OPTIONS)(twin)

    def adopted(value: Any) -> Any:
        is_helper = (
            isinstance(value, types.FunctionType) and value.__module__ == function.__module__
        )
        return _twin(value, twins) if is_helper else value

    for name in namespace.keys() & names_in(code, "LOAD_GLOBAL"):
        namespace[name] = adopted(namespace[name])
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = adopted(original.cell_contents)
    return twins[function]


def _without_keyword_only(function: types.FunctionType) -> tuple[types.CodeType, tuple[Any, ...]]:
    """Code and defaults in which any argument can be given by position, as numba needs."""
    code, given = (
        function.__code__,
        inspect.signature(function, follow_wrapped=False).parameters.values(),
    )
    defaults = [
        each.default for each in given if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    required = itertools.takewhile(lambda default: default is inspect.Parameter.empty, defaults)
    # What is required after a default was checked to be given, so None only holds its place.
    rest = [
        None if each is inspect.Parameter.empty else each
        for each in defaults[len(list(required)) :]
    ]
    arguments = code.co_argcount + code.co_kwonlyargcount
    return code.replace(co_argcount=arguments, co_kwonlyargcount=0), tuple(rest)


def _with_hidden_parameters(
    function: Callable[..., Any], parameters: Mapping[str, Any]
) -> tuple[Callable[..., Any], Mapping[str, Any]]:
    """A partial's plain numbers, and arrays that are defaults, are parameters by another name."""
    if isinstance(function, functools.partial) and not function.args:
        fixed = function.keywords
        if all(type(fixed[name]) in (bool, int, float) and name.isidentifier() for name in fixed):
            function, parameters = function.func, {**fixed, **parameters}
    if isinstance(plain := getattr(function, "py_func", function), types.FunctionType):
        parameters = {**checked_parameters(array_defaults(plain)), **parameters}
    return function, parameters


def _number(returned: Any) -> float:
    try:
        return float(returned)
    except (TypeError, ValueError):
        raise InputError(f"A score is {returned!r}; expected one number.") from None
