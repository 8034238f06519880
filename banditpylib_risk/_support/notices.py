"""Warnings as values, so that a caller can gather and merge them without reading their text."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import NamedTuple

from banditpylib_risk.errors import RiskWarning


class Notice(NamedTuple):
    """Something that the user should know, though the work goes on."""

    text: str
    kind: str = ""
    """Shared by notices that differ only in their subject and figures. Empty for one of a kind."""
    subject: str = ""
    """What the text names as its subject, such as an instance, if it names one."""


_collected: ContextVar[list[Notice] | None] = ContextVar("collected", default=None)


def warn(text: str, kind: str = "", subject: str = "") -> None:
    """Hand a notice to the innermost `collecting` block, or else issue it as a RiskWarning."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(text, RiskWarning, stacklevel=_depth_of_user())
    else:
        collected.append(Notice(text, kind, subject))


@contextlib.contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Hold back this thread's notices, in the list that it yields. `warn(*notice)` issues one."""
    collected: list[Notice] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def _depth_of_user() -> int:
    """The stack level of the first frame outside this package, where a warning belongs."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and _is_ours(frame.f_globals.get("__name__")):
        frame, level = frame.f_back, level + 1
    return level


def _is_ours(module: object) -> bool:
    return str(module).partition(".")[0] == __name__.partition(".")[0]
