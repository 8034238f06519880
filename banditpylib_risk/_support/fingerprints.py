"""A hash of values and of the user's code that they lead to, the same in every process.

A function counts with its constants, defaults, closure, and the globals and imports that it
names. Code of the standard library, of this package and of installed ones counts by name.
Code is read from its bytecode, as a console keeps no source, and a file may change after import.
"""

import contextlib
import copyreg
import dis
import functools
import hashlib
import importlib.util
import inspect
import io
import os
import random
import re
import sys
from bisect import bisect_left
from collections.abc import ItemsView, Iterable, Iterator, KeysView, ValuesView
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

OUR_PACKAGE = "banditpylib_risk"
HOST_PACKAGE = "banditpylib"

_LIBRARIES = {OUR_PACKAGE, HOST_PACKAGE, "numpy", "scipy", "numba", "pandas"}
_INSTALLED = {"site-packages", "dist-packages"}
_ATOMS = (type(None), bool, int, float, complex, str, bytes, range, type(...))
# Their state tells how far they have been used, and not what they are.
_STREAMS = (random.Random, np.random.Generator, np.random.RandomState, io.IOBase, Iterator)
# What our learners and criteria show of themselves. The rest is working memory.
_PUBLIC = ("settings", "parameters", "rule", "function", "utility", "reward", "card_limit")
ATTRIBUTE_READS = ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
# These come and go with the layout of the lines, or with where a module was imported.
_PADDING = {"NOP", "EXTENDED_ARG", "PUSH_NULL", "NOT_TAKEN"}
_NOTES = {"__doc__", "__firstlineno__", "__qualname__"}
_JUMPS = {dis.opname[code] for code in (*dis.hasjrel, *dis.hasjabs)}


class Hasher:
    """Hashes values. It reads each function and class once, so make a new one after an edit."""

    def __init__(self) -> None:
        self._read: dict[int, tuple[object, bytes]] = {}
        self._open: dict[int, int] = {}
        self._inside_code = 0
        self._own_packages: set[str] = set()

    def __call__(self, value: object) -> bytes:
        if type(value) in _ATOMS:
            text = hex(value) if type(value) is int else ascii(value)
            return _hashed(text.encode())
        if isinstance(value, CodeType):
            return _hashed_code(value)
        key = id(value)
        if key in self._read:
            return self._read[key][1]
        if key in self._open:
            return self(f"{len(self._open) - self._open[key]} levels up")
        self._open[key] = len(self._open)
        try:
            digest = _hashed(b"".join(map(self, self._parts(value))))
        finally:
            del self._open[key]
        if isinstance(value, FunctionType | type):
            self._read[key] = value, digest  # Holding the value keeps its id from being reused.
        return digest

    def _parts(self, value: Any) -> Iterable[object]:
        if type(value) in (list, tuple):
            return [type(value).__name__, *value]
        if type(value) in (set, frozenset):
            return ["set", *sorted(map(self, value))]
        if type(value) is dict:
            return ["dict", *sorted(map(self, value.items()))]
        if isinstance(value, np.ndarray | np.generic) and not np.ma.isMaskedArray(value):
            content = value.tolist() if value.dtype.kind in "OT" else _hashed(value.tobytes())
            return ["array", str(value.dtype), value.shape, content]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            members = vars(value) if self._is_users(value.__name__) else {}
            return [value.__name__, {n: each for n, each in members.items() if n[:2] != "__"}]
        if isinstance(value, MappingProxyType | KeysView | ValuesView | ItemsView):  # No pickle.
            return [dict(value) if isinstance(value, MappingProxyType) else list(value)]
        return self._object(value)

    def _function(self, function: FunctionType) -> Iterator[object]:
        scope, code = function.__globals__, function.__code__
        held = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # Not yet assigned.
                held[name] = cell.cell_contents
        if not self._is_users(scope.get("__name__")):
            yield from (function.__qualname__, getattr(function, "__wrapped__", held))
            return
        with self._reading_code():
            names = names_in(code, "LOAD_GLOBAL", "LOAD_NAME")
            used = {name: scope[name] for name in names if name in scope and name != "__name__"}
            yield from (code, function.__defaults__, function.__kwdefaults__, vars(function))
            reads, imported = names_in(code, *ATTRIBUTE_READS), self._imported(code, scope)
            for group in (held, used, imported):
                yield {name: self._as_used(value, reads) for name, value in group.items()}

    def _imported(self, code: CodeType, scope: dict[str, Any]) -> dict[str, ModuleType]:
        """Return the user's modules that are imported inside `code`."""
        found = {}
        for name in names_in(code, "IMPORT_NAME"):
            for spelling in (name, f".{name}"):
                with contextlib.suppress(Exception):  # The code may never come to that line.
                    full = importlib.util.resolve_name(spelling, scope.get("__package__"))
                    if self._is_users(full):
                        found[spelling] = importlib.import_module(full)
        return found

    def _as_used(
        self, value: object, reads: Iterable[str], within: tuple[object, ...] = ()
    ) -> object:
        """Stand for a module of the user's by those of its members that a function may read."""
        if not isinstance(value, ModuleType):
            return value
        if value in within or not self._is_users(value.__name__):
            return value.__name__
        members = vars(value)
        return {
            n: self._as_used(members[n], reads, (*within, value)) for n in reads if n in members
        }

    def _class(self, cls: type) -> Iterator[object]:
        # A class from `exec` or `type` may name a module that is not its author's.
        methods = [member for member in vars(cls).values() if isinstance(member, FunctionType)]
        modules = [cls.__module__, *(method.__globals__.get("__name__") for method in methods)]
        if package_of(cls) == OUR_PACKAGE or not any(map(self._is_users, dict.fromkeys(modules))):
            yield from (package_of(cls), cls.__qualname__)
            return
        with self._reading_code():
            yield cls.__bases__
            yield {name: each for name, each in vars(cls).items() if _is_behaviour(name, each)}

    def _object(self, value: Any) -> Iterable[object]:
        cls = type(value)
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if inspect.isbuiltin(value):
            return [value.__qualname__, value.__self__]
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if package_of(cls) in {"numba", "functools", "builtins"} and hasattr(value, "__wrapped__"):
            return [value.__wrapped__]  # Compiled, cached, or a static or class method.
        if isinstance(value, _STREAMS):
            return [cls]
        if cls.__module__ == "google.protobuf.descriptor":  # These all refer to one another.
            return [cls, value.name]
        return [cls, state_of(value)]

    def _is_users(self, module: str | None) -> bool:
        package = (module or "__main__").partition(".")[0]
        if package in _LIBRARIES or package in sys.stdlib_module_names:
            return False
        # A learner may itself come from an installed package, whose code then counts.
        if not self._inside_code:
            self._own_packages.add(package)
        return package in self._own_packages or not is_library(package)

    @contextlib.contextmanager
    def _reading_code(self) -> Iterator[None]:
        self._inside_code += 1
        try:
            yield
        finally:
            self._inside_code -= 1


def version_of(value: object) -> bytes:
    """Return a hash that changes with a value, its code, or a global variable that this reads."""
    try:
        return Hasher()(value)
    except RecursionError:  # Data that is nested so deeply counts as unchanged.
        return b""


def is_library(module: str | None) -> bool:
    """Whether a module is ours, Python's or an installed package's, and so not the user's."""
    package = (module or "__main__").partition(".")[0]
    if package in _LIBRARIES or package in sys.stdlib_module_names:
        return True
    try:
        spec = importlib.util.find_spec(package)
    except (ValueError, ImportError):  # A script has no spec.
        return False
    place = (spec.origin or next(iter(spec.submodule_search_locations or ()), "")) if spec else ""
    return not _INSTALLED.isdisjoint(place.split(os.sep))


def package_of(cls: type) -> str:
    """Return the top-level package that defines a class."""
    return str(cls.__module__).partition(".")[0]


def state_of(value: Any) -> dict[str, object]:
    """Return what a copy of an object is made from, by attribute where it has attributes."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:  # A lock, say. Or a module's settings, in a class that cannot be copied.
        return dict(getattr(value, "__dict__", {}))
    if isinstance(recipe, str):
        return {"": recipe}
    _, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
    attributes = dict(state) if type(state) is dict else {"__state__": state}
    ours = [cls for cls in type(value).__mro__ if package_of(cls) == OUR_PACKAGE]
    is_player = hasattr(value, "calc") or hasattr(value, "actions")
    if ours and (shown := _shown(value) if is_player else _arguments(value, ours[0])) is not None:
        theirs = [cls for cls in type(value).__mro__[:-1] if cls not in ours]
        hidden = _attributes(ours) - {name for name in _attributes(theirs) if name[0] != "_"}
        attributes = {name: each for name, each in attributes.items() if name not in hidden} | shown
    return attributes | {"": (arguments, list(items or ()), list(pairs or ()))}


def _shown(player: Any) -> dict[str, object]:
    shown = {name: getattr(player, name) for name in _PUBLIC if hasattr(player, name)}
    update = getattr(player, "update_rule", None)
    return shown | ({"update_rule": update} if update else {})


def _arguments(value: Any, cls: type) -> dict[str, object] | None:
    """What one of our objects was made from, if it shows all that. An unused option is left out."""
    try:
        names = list(inspect.signature(cls).parameters)
    except ValueError:  # An exception, or a message.
        return None
    if hasattr(cls, "seed_digest"):  # A bandit, whose numbers that covers.
        names = ["seed_digest", "customers", "reward", "knows_best"]
    if not all(hasattr(value, name) for name in names):
        return None
    return {name: each for name in names if (each := getattr(value, name)) is not None}


def _attributes(classes: Iterable[type]) -> set[str]:
    """The names that these classes define, or that their methods set."""
    names: set[str] = set()
    for cls in classes:
        names.update(vars(cls), getattr(cls, "__dataclass_fields__", ()))
        for member in vars(cls).values():
            method = getattr(member, "fget", member)
            while isinstance(method, FunctionType):
                names.update(names_in(method.__code__, "STORE_ATTR"))
                method = getattr(method, "__wrapped__", None)
    return names


def _is_behaviour(name: str, member: object) -> bool:
    """Tell what a class's author wrote from what Python notes on it."""
    if name.startswith("__") and name.endswith("__"):
        is_code = isinstance(member, FunctionType | staticmethod | classmethod)
        return is_code and not name.startswith("__annotate")
    return name != "_abc_impl"


@functools.lru_cache(maxsize=1024)
def _hashed_code(code: CodeType) -> bytes:
    return _hashed(b"".join(map(Hasher(), outline(code))))


def _hashed(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def outline(code: CodeType) -> list[tuple[object, ...]]:
    """Return the signature and the steps of `code`, with no docstring, line number or file name.

    An inner function or class appears as its code object.
    """
    bytecode = dis.Bytecode(code)
    steps: list[tuple[str, Any]] = []
    offsets: list[int] = []
    for step in bytecode:
        if step.opname == "STORE_NAME" and step.argval in _NOTES:
            del steps[-1], offsets[-1]
        elif step.opname not in _PADDING:
            steps += plain_steps(step)
            offsets += [step.offset] * (len(steps) - len(offsets))
    rows: list[tuple[object, ...]] = [code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
    for name, value in steps:
        rows.append((name, bisect_left(offsets, value) if name in _JUMPS else value))
    for handler in getattr(bytecode, "exception_entries", ()):
        rows.append(tuple(bisect_left(offsets, offset) for offset in handler[:3]))
    return rows


def plain_steps(step: dis.Instruction) -> list[tuple[str, Any]]:
    """Undo the compiler's shortcuts, such as one step for two variables on the same line."""
    if len(names := re.findall("(?:LOAD|STORE)_FAST", step.opname)) == 2:
        return list(zip(names, step.argval, strict=True))
    return [(step.opname.removesuffix("_BORROW").replace("_METHOD", "_ATTR"), step.argval)]


@functools.lru_cache(maxsize=4096)
def names_in(code: CodeType, *operations: str) -> tuple[str, ...]:
    """Return the names that `code` or the code inside it applies one of `operations` to."""
    return tuple(sorted({step.argval for step in _all_steps(code) if step.opname in operations}))


def reads_keywords(code: CodeType) -> bool:
    """Whether `code` takes `**keywords`, and makes use of them."""
    name = inspect.getargs(code).varkw
    if name is None:
        return False
    steps = [plain for step in dis.get_instructions(code) for plain in plain_steps(step)]
    return name in code.co_cellvars or ("LOAD_FAST", name) in steps


def _all_steps(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_steps(constant)
