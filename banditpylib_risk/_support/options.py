"""How a message names an option: as a keyword in Python, and as a flag in a command."""

import contextlib
import difflib
import functools
import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from banditpylib_risk.errors import InputError

Speller = Callable[[str, object], str]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _as_keyword(name: str, value: object) -> str:
    return name if value is None else f"{name}={value!r}"


_speller: ContextVar[Speller] = ContextVar("speller", default=_as_keyword)


def option(name: str, value: object = None) -> str:
    """Spell an option, and the value to give it if there is one, as this user would type it."""
    return _speller.get()(name, value)


@contextlib.contextmanager
def spelled_by(speller: Speller) -> Iterator[None]:
    """Let `speller` spell the options in messages."""
    token = _speller.set(speller)
    try:
        yield
    finally:
        _speller.reset(token)


def check_keywords(given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a keyword that is not known, and name the nearest that is."""
    for name in sorted(set(given).difference(known)):
        near = difflib.get_close_matches(name, known, 1)
        hint = f" Did you mean {near[0]}?" if near else ""
        raise InputError(f"There is no option {name}.{hint}")


def refusing_unknown_keywords(function: _Function) -> _Function:
    """Have `check_keywords` see a function's keywords before Python does."""

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        check_keywords(keywords, inspect.signature(function).parameters)
        return function(*arguments, **keywords)

    return cast(_Function, checked)
