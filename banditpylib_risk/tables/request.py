"""What a caller wants from a table, and what the user says about the file."""

import codecs
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from banditpylib_risk._support.options import option
from banditpylib_risk.errors import InputError

DECIMAL_MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")


class Kind(Enum):
    """What a column holds. The last three are details, which alone do not make a row data."""

    ID = auto()
    WORD = auto()
    AMOUNT = auto()
    TEXT = auto()
    VALUE = auto()
    """Numbers or categories, for `read_values` alone: millions of numbers need no labels."""
    DAY = auto()

    @property
    def is_detail(self) -> bool:
        """Whether a row with nothing else is passed over."""
        return self in (Kind.TEXT, Kind.VALUE, Kind.DAY)


class Field(NamedTuple):
    """A wanted column, with the titles that it may have, best first."""

    titles: tuple[str, ...]
    kind: Kind = Kind.WORD
    required: bool = False
    listed: bool = False  # Its cells are lists, as in a|b|c.
    may_list: bool = False  # A cell may be a list, and then stays whole, for `items_of`.


Form = Mapping[str, Field]
"""Columns that make a table usable, by the caller's names. The first says what a row is about."""
Rows = Sequence[Sequence[object]]
FormFinder = Callable[[list[str], Rows], Form | None]
"""Makes a form from a row's titles and some rows under it, if these can be its header."""


class Request(NamedTuple):
    """What to read from a table: the first of `forms` that it has."""

    subject: str
    forms: Sequence[Form | FormFinder]
    needs: str  # The forms, as a message describes them.
    if_too_long: str
    separator: str = "|"


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """What a file may leave open."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise InputError(
                f"{option('decimal')} is {self.decimal!r}; expected 'point' or 'comma'."
            )
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(
                f"{option('date_order')} is {self.date_order!r}; expected dmy for day first, "
                "mdy for month first, or ymd for year first."
            )
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)  # Refuses codecs such as zlib, which are not for text.
            except (LookupError, TypeError):
                raise InputError(
                    f"{option('encoding')} is {self.encoding!r}; expected a name such as utf-8 "
                    "or cp1251."
                ) from None
