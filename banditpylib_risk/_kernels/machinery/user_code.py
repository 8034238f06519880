"""Compiling a user's plain function, or running it in Python where that would change its meaning.

numba compiles some Python to another meaning: whole numbers overflow, some indices go unchecked,
and `w[1:] -= w[:-1]` reads what it has just written. No list of such forms is complete, so some
calls are made both ways and compared: the first `_FIRST_CHECKS` in a process, as many again
whenever the input is longer than before, and calls 1, 8, 64 and so on of each closure.
"""

import copy
import dis
import functools
import inspect
import itertools
import linecache
import random
import re
import types
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted, overload

from banditpylib_risk._kernels.machinery.closures import (
    Closure,
    address_of,
    call_python,
    pack,
    pointer_type,
    unpack,
)
from banditpylib_risk._kernels.machinery.comparison import State, run_both
from banditpylib_risk._support.checks import Ints
from banditpylib_risk._support.fingerprints import (
    ATTRIBUTE_READS,
    Hasher,
    is_library,
    names_in,
    reads_keywords,
)
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.signatures import BoundFunction, array_defaults
from banditpylib_risk.errors import InputError

# Indices are checked, and division by 0 gives inf or NaN, as for NumPy's numbers in Python.
_compile = numba.njit(
    boundscheck=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True
)
_FIRST_CHECKS = 32
_SPACING = 8
_NEVER = 2**62
_WRITE_FLOATS = "give that parameter as floats, such as [0.0] for [0]"

# A gate is an array that says which calls the compiled code hands over to Python.
_CALLS, _NEXT_CHECK, _LONGEST_TRUSTED, _CHECKER = range(4)
_GATE = f"""
    gate[{_CALLS}] += 1
    if gate[{_CALLS}] >= gate[{_NEXT_CHECK}] or gate_size[0] > gate[{_LONGEST_TRUSTED}]:
        return call_python(gate[{_CHECKER}])"""

# What a function gets of the arrays that hold one number, or have room to spare.
_VIEWS = dict.fromkeys(("t", "chosen"), "int({}[0])") | dict.fromkeys(
    ("shown", "profits", "probabilities"), "{}[: gate_size[0]]"
)


class UserClosure(Closure):
    """A user's function, with the values that it asks for.

    Args:
      bound: the function.
      offered: our values, by the names of its role.
      parameters: those to use in place of a copy of its own, where two functions share them.
      size: an array whose one entry is the length of the input, where that varies.
    """

    def __init__(
        self,
        bound: BoundFunction,
        offered: Mapping[str, Any],
        parameters: Mapping[str, Any] | None = None,
        *,
        size: Ints | None = None,
    ) -> None:
        shared = parameters or {}
        own = {k: shared[k] if k in shared else copy.copy(v) for k, v in bound.parameters.items()}
        gate = np.zeros(4, np.int64), np.ones(1, np.int64) if size is None else size
        arguments = (*gate, *(offered[name] for name in bound.ours), *own.values())
        super().__init__(_Checker(bound, arguments), arguments)

    def obstacle(self) -> str | None:
        """What keeps the function in Python, and where, or None if nothing does."""
        return self._function.code(pack(self._arguments, [])).obstacle

    def watch_globals(self) -> Callable[[], bool]:
        """Return a quick test of whether code that is compiled now has gone out of date."""
        return (
            (lambda: False)
            if self.obstacle()
            else Snapshot(_plain(self._function.bound.function)).is_stale
        )


class _Code:
    """One version of a function, compiled for one layout, and what its checks have shown."""

    def __init__(self, function: Any, source: tuple[str, str], layout: Hashable) -> None:
        self.obstacle: str | None = None
        self.longest_trusted = self._passed = self._address = 0
        if not isinstance(function, types.FunctionType):
            self.obstacle = f"it is a {type(function).__name__} object, not a plain function"
            return
        helpers = [function]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.core.errors.NumbaWarning)
                self._snapshot = Snapshot(function, lambda copy: _compile(_positional(copy)))
                helpers = [getattr(each, "py_func", each) for each in self._snapshot.copies]
                self._dispatcher = _compile(_caller(self._snapshot.function, source, compiled=True))
                self._address = address_of(self._dispatcher, pointer_type(layout, spans=False))
        except Exception as error:  # numba fails in many ways, and each means the same to us.
            self.obstacle = explain(error, helpers)
            return
        self.obstacle = hidden_state(self._snapshot.copies) or lost_fraction(self._snapshot.copies)
        self.in_python = _caller(Snapshot(function).function, source, compiled=False)

    def address(self, layout: Hashable) -> int:
        return 0 if self.obstacle else self._address

    def note_agreement(self, size: int) -> None:
        if size > self.longest_trusted:
            self._passed += 1
            if self._passed % _FIRST_CHECKS == 0:
                self.longest_trusted = size + size // 8


# A trial gets a copy of the function, so these go by content. Code in use must never be freed.
_CODES: dict[Hashable, _Code] = {}


class _Checker:
    """Takes the calls that come to Python: those that are due for a check, or else all."""

    def __init__(self, bound: BoundFunction, arguments: tuple[Any, ...]) -> None:
        self.bound, self._source, self._arguments = bound, _source_of(bound), arguments
        self._guarded = (*arguments[:2], *map(_guarded, arguments[2:]))

    def code(self, layout: Hashable) -> _Code:
        key = Hasher()(self.bound.function), self._source, layout
        if key not in _CODES:
            _CODES[key] = _Code(_plain(self.bound.function), self._source, layout)
        return _CODES[key]

    def address(self, layout: Hashable) -> int:
        """Start anew with the function as it is now, and say where its compiled code is."""
        self._code = self.code(layout)
        self._compiled = Closure(self._code, self._arguments)
        self._state = State(self._arguments[2:])  # Without the gate.
        self._arguments[0][:] = 0, 0, 0, id(self)
        return self._code.address(layout)

    def __call__(self, *_: Any) -> float:
        if self._code.obstacle is None:
            return self._check()
        self._arguments[0][_NEXT_CHECK] = 0
        return self._original(self._guarded)

    @functools.cached_property
    def _original(self) -> Callable[[Any], float]:
        return _caller(_plain(self.bound.function), self._source, compiled=False)

    def _check(self) -> float:
        code, (gate, size) = self._code, self._arguments[:2]
        calls, python = int(gate[_CALLS]), functools.partial(code.in_python, self._guarded)
        gate[_NEXT_CHECK] = gate[_LONGEST_TRUSTED] = _NEVER
        try:
            result, difference = run_both(python, self._compiled, self._state)
        finally:
            gate[:_CHECKER] = calls, 0, 0
        if difference is None:
            code.note_agreement(int(size[0]))
            gate[:_CHECKER] = calls, _SPACING * calls, code.longest_trusted
        else:
            code.obstacle = difference
            doubt = " Not every earlier call was checked, so repeat what it has been used for."
            warn(
                f"{self.bound.name} compiles to another meaning, so it now "
                f"runs in Python, which is far slower. The difference: {difference}."
                + (doubt if code.longest_trusted else "")
            )
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return _Checker, (self.bound, self._arguments)


def _source_of(bound: BoundFunction) -> tuple[str, str]:
    """The names of a closure's arguments, and the statements that call the function on them."""
    slots = {name: f"parameter_{index}" for index, name in enumerate(bound.parameters)}
    values = {name: _VIEWS.get(name, "{}").format(name) for name in bound.ours} | slots
    passed = [values.pop(name) for name in bound.by_place]
    call = f"function({', '.join([*passed, *map('='.join, values.items())])})"
    names = ", ".join(["gate", "gate_size", *bound.ours, *slots.values()])
    if bound.role.writes is None:
        return names, f"return float({call})"
    written = [name for name in bound.role.writes if name in bound.ours]
    example = f", as in `{written[0]}[1:] = …`" if written else ""
    refusal = (
        f"{bound.name} returns a result, which would be lost. It must write into the arrays that "
        f"it is given{example}, and return nothing."
    )
    # An `update` has no array of ours to fill: it writes into its parameters.
    kept = written or [slots[name] for name, each in bound.parameters.items() if np.ndim(each)]
    addresses = "".join(f"{name}.ctypes.data, " for name in (*kept, "gate"))
    return (
        names,
        f"""result = {call}
    if result is not None and not is_given(result, ({addresses})):
        raise InputError({refusal!r})
    return 0.0""",
    )


def _is_given(result: Any, addresses: tuple[int, ...]) -> bool:
    """Whether a function has returned only arrays that it was given to write into."""
    parts = result if isinstance(result, tuple) else [result]
    return all(isinstance(part, np.ndarray) and part.ctypes.data in addresses for part in parts)


@overload(_is_given)
def _compile_is_given(result, addresses):  # type: ignore[no-untyped-def]
    kind = getattr(result, "type", result)  # That of an optional result.
    if isinstance(kind, numba.types.Array):
        return lambda result, addresses: result.ctypes.data in addresses
    is_tuple = isinstance(result, numba.types.BaseTuple)  # The checks in Python look into these.
    return lambda result, addresses: is_tuple


class _WholeNumbers(np.ndarray):
    """Refuses a fraction, which NumPy would cut off."""

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.dtype.kind in "iu" and np.any(np.mod(value, 1)):
            raise InputError(f"{value} is stored in an array of whole numbers: {_WRITE_FLOATS}.")
        super().__setitem__(index, value)


def _guarded(argument: Any) -> Any:
    is_whole = isinstance(argument, np.ndarray) and argument.dtype.kind in "iu"
    return argument.view(_WholeNumbers) if is_whole else argument


def _caller(function: Any, source: tuple[str, str], *, compiled: bool) -> Callable[[Any], float]:
    """Spreads a tuple of arguments over a user's function, the same way in both languages."""
    (names, call), gate = source, _GATE if compiled else ""
    scope: dict[str, Any] = {"function": function, "__name__": __name__}
    scope |= {"is_given": _is_given, "InputError": InputError}
    if compiled:
        scope |= {"unpack": unpack, "call_python": call_python}
    else:
        scope |= {"unpack": tuple, "float": _number}
    # Of the user's, only checked identifiers and a quoted name stand in this source.
    exec(_parsed(f"def caller(bound):\n    {names} = unpack(bound){gate}\n    {call}"), scope)
    return scope["caller"] if compiled else functools.partial(_quietly, scope["caller"])


@functools.cache
def _parsed(source: str) -> types.CodeType:
    return compile(source, "<caller>", "exec")


def _quietly(caller: Callable[[Any], float], arguments: tuple[Any, ...]) -> float:
    with np.errstate(all="ignore"):
        return caller(arguments)


def _positional(function: types.FunctionType) -> types.FunctionType:
    """The function as numba needs it: with no keyword-only argument, and no unread `**`."""
    code, given = function.__code__, inspect.signature(function).parameters.values()
    named = [each for each in given if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    # What is required after a default was checked to be given, so None only holds its place.
    optional = itertools.dropwhile(lambda each: each.default is each.empty, named)
    defaults = tuple(None if each.default is each.empty else each.default for each in optional)
    flags = code.co_flags & ~(0 if reads_keywords(code) else inspect.CO_VARKEYWORDS)
    code = code.replace(co_argcount=len(named), co_kwonlyargcount=0, co_flags=flags)
    return types.FunctionType(code, function.__globals__, None, defaults, function.__closure__)


def _plain(function: Any) -> Any:
    return getattr(function, "py_func", function)


def _number(returned: Any) -> float:
    try:
        return float(returned)
    except (TypeError, ValueError):
        raise InputError(f"A score is {returned!r}; expected one number.") from None


# Copies of a user's function that no later change to a global variable reaches.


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


# Saying where, and why, a user's function cannot be compiled.

_GLOBAL_STATES = ("numba_get_np_random_state", "numba_get_py_random_state")
# What numba says, and what the user can do about it.
_ADVICE = {
    "invalid type in signature|VAR_KEYWORD": "name each parameter as an argument, in place of **",
    "Resolution failure(?s:.*)NumPyRandomGenerator": (
        "compiled draws take no arrays, so loop over the products"
    ),
    "readonly array|Cannot lower constant of type 'NumPyRandom": (
        "it keeps state outside `parameters`, where no trial resets it and no seed reaches it"
    ),
}


def explain(error: Exception, own: Sequence[FunctionType]) -> str:
    """numba's message, cut down to its first cause and the first line of the user's in it."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = (line.strip() for line in text.splitlines())
    causes = (line for line in lines if line and not line.startswith("Failed in "))
    first = next(causes, type(error).__name__).strip("-:. ")[:200]
    cause = next((advice for sign, advice in _ADVICE.items() if re.search(sign, text)), first)
    # numba writes a place as `File "path", line 7` or as `path (7)`.
    for match in re.finditer(r'File "(.+?)", line (\d+)|(\S+) \((\d+)(?::\d+)?\)', text):
        name, number = re.split(r"[/\\]", match[1] or match[3])[-1], int(match[2] or match[4])
        for each in own:
            code = each.__code__
            if code.co_filename.endswith(name) and number >= code.co_firstlineno:
                return f"{_place(each, number)}: {cause}"
    return f"{_place(own[0])}: {cause}"


def hidden_state(compiled: Mapping[Any, Any]) -> str | None:
    """State that is not among the arguments, where no check sees it. The helpers come after."""
    for index, (original, dispatcher) in reversed(list(enumerate(compiled.items()))):
        function = getattr(original, "py_func", original)
        if index > 0 and array_defaults(function):
            return f"{_place(function)}: a helper's default array would be frozen, so pass it in"
        for signature in dispatcher.overloads:
            if any(state in dispatcher.inspect_llvm(signature) for state in _GLOBAL_STATES):
                cause = "no seed would reach a global generator, so draw from the argument `random`"
                return f"{_place(function, _line_of_global_draw(function))}: {cause}"
    return None


def lost_fraction(compiled: Mapping[Any, Any]) -> str | None:
    """Where a float is stored in an argument of whole numbers. Python sees if it is a fraction."""
    for original, dispatcher in compiled.items():
        for result in dispatcher.overloads.values():
            kinds, blocks = result.type_annotation.typemap, result.type_annotation.blocks
            for step in (step for block in blocks.values() for step in block.body):
                if isinstance(step, numba.core.ir.SetItem | numba.core.ir.StaticSetItem):
                    target, value = (kinds[each.name] for each in (step.target, step.value))
                    if (
                        step.target.name in result.fndesc.args
                        and isinstance(getattr(target, "dtype", None), numba.types.Integer)
                        and isinstance(getattr(value, "dtype", value), numba.types.Float)
                    ):
                        place = _place(_plain(original), step.loc.line)
                        return f"{place}: it would cut off a fraction, so {_WRITE_FLOATS}"
    return None


def _line_of_global_draw(function: FunctionType) -> int | None:
    lines, line, named = dict(dis.findlinestarts(function.__code__)), None, None
    for step in dis.get_instructions(function):
        line = lines.get(step.offset, line)
        if step.opname == "LOAD_GLOBAL":
            named = function.__globals__.get(step.argval)
        else:
            named = np.random if named is np and step.argval == "random" else None
        if named is np.random or named is random:
            return line
    return None


def _place(function: FunctionType, line: int | None = None) -> str:
    path, line = function.__code__.co_filename, line or function.__code__.co_firstlineno
    source = linecache.getline(path, line).strip()
    return f"line {line} of {path}" + (f", `{source}`" if source else "")
