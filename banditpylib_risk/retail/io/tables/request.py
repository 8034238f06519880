"""What a caller wants from a table, and what the user says about the file."""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

DECIMAL_MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")


class Kind(Enum):
    """What a column holds. The last four are details, which alone do not make a row data."""

    ID = auto()
    WORD = auto()
    AMOUNT = auto()
    TEXT = auto()
    VALUE = auto()
    """Numbers or categories, for `read_values` alone: millions of numbers need no labels."""
    DAY = auto()
    HINT = auto()
    """Read in case it matters. A second column with its title is no error."""
    CLUE = HINT  # SHIM

    @property
    def is_detail(self) -> bool:
        """Whether a row with nothing else is passed over."""
        return self in (Kind.TEXT, Kind.VALUE, Kind.DAY, Kind.HINT)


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
    """What to read from a table: the first of `forms` that it has, and what the user says of it."""

    subject: str
    forms: Sequence[Form | FormFinder]
    needs: str  # The forms, as a message describes them.
    if_too_long: str
    separator: str = "|"
    in_full: bool = False  # Whether `Table.others` has every row, or a sample of a long table.
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
