"""Which of our values and of the user's parameters go to each argument of a user's function."""

import copy
import dis
import functools
import inspect
import pickle
from collections.abc import Callable, Collection, Iterable, Mapping
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from banditpylib_risk._support.fingerprints import plain_steps, reads_keywords
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.user_functions import checked_parameters, name_of
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError

_STEM = 4  # Letters that tell what a shortened name, such as `probs`, stands for.


class Role(NamedTuple):
    """What we offer to one kind of function."""

    name: str
    in_order: tuple[str, ...]
    """A function that takes all of these first, in this order, may call them otherwise."""
    on_request: tuple[str, ...] = ()
    """These go only to an argument of the same name that has no default."""
    writes: tuple[str, ...] | None = None
    """The arrays that take its result, or None where it returns a number."""


class BoundFunction:
    """A user's function, with a source for each of its arguments.

    Attributes:
      function: the user's, or that inside a partial whose numbers have become parameters.
      ours: the names of the role's values that it gets.
      parameters: those that it takes, with its own default arrays.
      by_place: the names of the values to pass by position. The rest go by keyword.
    """

    def __init__(self, role: Role, given: Any, parameters: Mapping[str, Any]) -> None:
        if not callable(given) or isinstance(given, type):
            form = f"{role.name}({', '.join([*role.in_order, *parameters])})"
            raise InputError(f"{role.name} is {given!r}; expected a function {form}.")
        self.role, self.given, self.name = role, given, name_of(given)
        self.function, parameters = _with_hidden_parameters(given, parameters)
        try:
            arguments = inspect.signature(self.function).parameters
        except (TypeError, ValueError):  # Some built-in functions do not tell.
            arguments = inspect.signature(lambda *_, **__: None).parameters
        code = getattr(getattr(self.function, "py_func", self.function), "__code__", None)
        self.takes_any = any(each.kind is each.VAR_KEYWORD for each in arguments.values())
        reads_any = self.takes_any and (code is None or reads_keywords(code))
        self.parameters = {k: v for k, v in parameters.items() if reads_any or k in arguments}
        sources, self.by_place = self._sources(arguments)
        usual = dict.fromkeys([*role.in_order, *(role.writes or ())] if reads_any else [])
        self.ours = tuple(
            name for name in dict.fromkeys([*sources.values(), *usual]) if name not in parameters
        )
        if code is not None and role.writes is not None:
            self._check_writes(code, sources)

    def _sources(
        self, arguments: Mapping[str, inspect.Parameter]
    ) -> tuple[dict[str, str], list[str]]:
        role, sources, by_place = self.role, dict[str, str](), list[str]()
        usual = (*role.in_order, *(role.writes or ()))
        placed = [n for n, each in arguments.items() if each.kind <= each.POSITIONAL_OR_KEYWORD]
        stems = {name[:_STEM]: name for name in (*role.on_request, *usual)}
        leading = dict(zip(placed, role.in_order, strict=False))
        is_in_order = len(leading) == len(role.in_order) and all(
            stems.get(name[:_STEM], ours) == ours or len(name) < _STEM
            for name, ours in leading.items()
        )
        for name, argument in arguments.items():
            is_needed = argument.default is argument.empty
            if argument.kind is argument.VAR_POSITIONAL:
                rest = role.in_order[len(by_place) :] if not arguments.keys() & usual else ()
                sources |= {each: each for each in rest}
                by_place += rest
            elif name in (*self.parameters, *usual) or (is_needed and name in role.on_request):
                sources[name] = name
            elif is_in_order and name in leading and leading[name] not in arguments:
                sources[name] = leading[name]
            elif is_needed and argument.kind is not argument.VAR_KEYWORD:
                offered = listed(list(dict.fromkeys([*usual, *role.on_request])), 12)
                raise InputError(
                    f"{self.name} takes {name}, which is not among its parameters. Give it one of "
                    f"that name, or use the names that {role.name} is offered: {offered}."
                )
            if name in sources and placed[len(by_place) :][:1] == [name]:
                by_place.append(sources[name])
        return sources, by_place

    def _check_writes(self, code: CodeType, sources: Mapping[str, str]) -> None:
        """Refuse `array = …`, which leaves the array that we read as it was."""
        rebound, added_to = _assignments(code)
        for name in added_to & {k for k, v in self.parameters.items() if np.ndim(v) == 0}:
            warn(
                f"{self.name} adds to the number {name}, which starts anew in each call. To keep "
                f"state, give it as an array, such as [0.0], and add to {name}[0]."
            )
        for name, is_read_later in rebound.items():
            is_state = isinstance(self.parameters.get(name), np.ndarray) and not is_read_later
            if is_state or sources.get(name) in (self.role.writes or ()):
                raise InputError(
                    f"{self.name} has `{name} = …`, which makes a new variable and leaves the "
                    f"array as it was. Write `{name}[:] = …`, or give the variable another name."
                )

    def __deepcopy__(self, memo: dict[int, Any]) -> "BoundFunction":
        return _restored(copy.deepcopy(vars(self), memo))

    def __reduce__(self) -> tuple[Any, ...]:
        """BanditPyLib's protocols use plain pickle, which cannot send a closure or a lambda."""
        try:
            pickle.dumps(self.given)
        except (AttributeError, pickle.PicklingError):
            return pickle.loads, (cloudpickle.dumps(self),)
        return _restored, (vars(self),)


def _restored(attributes: dict[str, Any]) -> BoundFunction:
    bound = object.__new__(BoundFunction)
    vars(bound).update(attributes)
    return bound


# Within one cloudpickle, functions keep sharing their globals.
cloudpickle.CloudPickler.dispatch_table[BoundFunction] = lambda bound: (_restored, (vars(bound),))


def check_taken(parameters: Iterable[str], functions: Collection[BoundFunction]) -> None:
    """Refuse a parameter that none of the functions takes."""
    for name in parameters:
        if not any(each.takes_any or name in each.parameters for each in functions):
            takers = " or ".join(each.name for each in functions)
            raise InputError(f"The parameter {name} is not an argument of {takers}.")


def array_defaults(function: FunctionType) -> dict[str, Any]:
    """The arguments whose default is an array, which numba would freeze."""
    given = inspect.signature(function, follow_wrapped=False).parameters.values()
    return {each.name: each.default for each in given if isinstance(each.default, np.ndarray)}


def _with_hidden_parameters(
    function: Callable[..., Any], parameters: Mapping[str, Any]
) -> tuple[Callable[..., Any], Mapping[str, Any]]:
    """A partial's plain numbers, and arrays that are defaults, are parameters by another name."""
    if isinstance(function, functools.partial) and not function.args:
        fixed = function.keywords
        if all(type(fixed[name]) in (bool, int, float) and name.isidentifier() for name in fixed):
            function, parameters = function.func, {**fixed, **parameters}
    if isinstance(plain := getattr(function, "py_func", function), FunctionType):
        parameters = {**checked_parameters(array_defaults(plain)), **parameters}
    return function, parameters


def _assignments(code: CodeType) -> tuple[dict[str, bool], set[str]]:
    """The variables set by `=`, with whether each is read afterwards, and those set by `+=`."""
    rebound, added_to, operator = dict[str, bool](), set[str](), ""
    for step in dis.get_instructions(code):
        for operation, name in plain_steps(step):
            if operation in ("STORE_FAST", "STORE_DEREF"):
                if operator in ("INPLACE_ADD", "+="):
                    added_to.add(name)
                elif not (operator.startswith("INPLACE") or operator.endswith("=")):
                    rebound[name] = False
            elif operation in ("LOAD_FAST", "LOAD_DEREF", "LOAD_CLOSURE") and name in rebound:
                rebound[name] = True
            operator = step.argrepr if operation == "BINARY_OP" else operation
    return rebound, added_to
