"""How messages are worded: figures, lists, options, and users' text on a terminal."""

import contextlib
import difflib
import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextvars import ContextVar

from banditpylib_risk.errors import InputError

Speller = Callable[[str, object], str]
# Control characters, the marks that turn the direction of writing, line and paragraph
# separators, and the halves of characters that stand for undecodable bytes.
_UNSAFE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
)


def counted(number: float, noun: str) -> str:
    """Return '1 visit' or '1,200 visits'."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[object], most: int = 5) -> str:
    """Return the first few items, and how many more there are."""
    first = ", ".join(map(str, items[:most]))
    return first if len(items) <= most else f"{first} and {len(items) - most:,} more"


def amount(value: float) -> str:
    """Return a number with four significant digits, or all of those before the point."""
    if value == 0:
        return "0"
    if not 1e-6 <= abs(value) < 1e12:
        return f"{value:.4g}"
    return f"{value:,.{max(0, 3 - math.floor(math.log10(abs(value))))}f}"


def percent(share: float) -> str:
    """Return a share, with enough digits that a rare event does not read as impossible."""
    rarer = min(share, 1 - share)
    digits = 1 if rarer <= 0 else min(8, max(1, -1 - math.floor(math.log10(rarer))))
    return f"{share:.{digits}%}"


def p_value(value: float) -> str:
    """Return what follows "p" in a sentence."""
    return f"= {value:.2g}" if value >= 0.001 else "< 0.001"


def signed(change: float) -> str:
    """Return an amount with its sign."""
    return "+" * bool(change > 0) + amount(change)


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


def printable(text: str, *, keep_lines: bool = False) -> str:
    """Return `text` with control characters and direction marks as escapes, such as \\x1b.

    Every script's letters, spaces and joiners stay. With `keep_lines`, so do line feeds.
    """
    if keep_lines:
        return "\n".join(map(printable, text.split("\n")))
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)
