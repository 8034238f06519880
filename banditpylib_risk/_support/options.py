"""How a message names an option: as a keyword in Python, and as a flag in a command."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Speller = Callable[[str, object], str]


def _as_keyword(name: str, value: object) -> str:
    if name.endswith("_column"):  # Python takes all of these in one dict.
        role = name.removesuffix("_column")
        return f"columns={{{role!r}: {'...' if value is None else repr(value)}}}"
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
