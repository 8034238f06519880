"""The columns that a caller wants, and the search for the header row that has them."""

import re
from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from banditpylib_risk._support.wording import listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.cells import CODES, SIGNS, cell_text, split_currency

DECIMAL_MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy", "ymd")
SEARCHED_ROWS = 100

# A unit after a name, as in "Price (EUR)" or "Cost €". A percentage is another quantity.
_UNIT = re.compile(r"\s*(\([^%]*\)|\[[^%]*\])$")
_CURRENCY = re.compile(rf"(?: in)?(?:\s*[{SIGNS}]| ([a-z]{{3}}))$")
_PUNCTUATION = re.compile(r"""[\s?:.*/"'`]""")
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)")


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


class Header(NamedTuple):
    """A header row, and where it has each wanted column."""

    number: int
    titles: list[str]
    form: Form
    positions: dict[str, int]

    @property
    def main_positions(self) -> dict[str, int]:
        """The places of the columns that tell whether a row is data."""
        return {c: place for c, place in self.positions.items() if not self.form[c].kind.is_detail}

    @property
    def other_positions(self) -> dict[str, int]:
        """The places of the columns that nobody asked for, by their titles."""
        taken = set(self.positions.values())
        return {title: at for at, title in enumerate(self.titles) if title and at not in taken}


def named(form: Form, names: Mapping[str, str]) -> dict[str, Field]:
    """Return a form with the user's titles, which are then required. "" turns a column off."""
    taken = {_spellings(title)[0] for title in names.values()}

    def titled(column: str, field: Field) -> Field:
        if title := names.get(column):
            # One flag names the product column of two files, though one may use our name.
            titles = (title, column) if column == "product" else (title,)
            return field._replace(titles=titles, required=True)
        free = tuple(title for title in field.titles if _spellings(title)[0] not in taken)
        return field._replace(titles=() if column in names else free)

    return {column: titled(column, field) for column, field in form.items()}


def places_of(titles: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Return the places of the best of `wanted`, as it is or else as people vary a title."""
    return _places(_index(titles), wanted)


def currency_in(title: str) -> str:
    """Return the currency that a title gives as its unit, if any."""
    key, bare, _ = _spellings(title)
    currency = split_currency(key[len(bare) :])[1]
    return "" if currency == "all" else currency


def title_words(title: str) -> list[str]:
    """Return the words of a title: isInStock and is_in_stock have the same three."""
    return re.findall(r"[^\W_]+", cells.folded(_WORD_START.sub(" ", title)))


def find_header(
    name: str, rows: Rows, request: Request, *, searched: int = SEARCHED_ROWS
) -> Header | None:
    """Return the first of `rows` that names the columns of a form."""
    for number, row in enumerate(rows[:searched], start=1):
        titles = [cell_text(cell) for cell in row]
        index = _index(titles)
        for candidate in request.forms:
            form = candidate(titles, rows[number:]) if callable(candidate) else candidate
            if form is None or _lacking(index, form):
                continue
            found = {column: _places(index, field.titles) for column, field in form.items()}
            for column, places in found.items():
                is_guess = form[column].kind in (Kind.DAY, Kind.HINT) and not form[column].required
                if len(places) > 1 and not is_guess:
                    raise InputError(
                        f"{name}, row {number}: columns {places[0] + 1} and {places[1] + 1}, "
                        f"{titles[places[0]]!r} and {titles[places[1]]!r}, could both be "
                        f"{column}. Rename or remove one."
                    )
            positions = {column: places[0] for column, places in found.items() if places}
            return Header(number, titles, form, positions)
    return None


def no_header_error(name: str, rows: Rows, request: Request) -> InputError:
    """Return an error that shows the row most like a header, and what it lacks."""
    texts = ([cell_text(cell) for cell in row] for row in rows)
    filled = [row for row in texts if any(row)]
    if not filled:
        return InputError(f"{name} is empty; expected a header row, and rows under it.")

    def likeness(pair: tuple[list[str], Form]) -> tuple[int, int, int]:
        row, form = pair
        absent = len(_lacking(_index(row), form))
        present = sum(field.required for field in form.values()) - absent
        return present, sum(map(bool, row)), -absent

    forms = [form for form in request.forms if not callable(form)]
    row, form = max(((row, form) for row in filled for form in forms), key=likeness)
    absent = _lacking(_index(row), form)
    wanted = " or ".join(repr((*form[column].titles, column)[0]) for column in absent)
    role = absent[0].split()[0]  # A key in several columns has the parts "visit", "visit 2", …
    return InputError(
        f"{name} has no column {wanted}. "
        f"Its columns seem to be {listed([cells.quoted(title) for title in row if title], 12)}. "
        f"It needs: {request.needs}. "
        f"Rename the column, or name it with {option(f'{role}_column', 'NAME')}."
    )


_Index = list[dict[str, list[int]]]


@lru_cache(maxsize=4096)
def _spellings(title: str) -> tuple[str, str, str]:
    """Return a title without its case, then without its unit, then without its punctuation."""
    key = " ".join(cells.folded(title[:500]).replace("_", " ").replace("-", " ").split())
    bare = _UNIT.sub("", key)
    if (currency := _CURRENCY.search(bare)) and (currency[1] or "usd") in CODES - {"all"}:
        bare = bare[: currency.start()]
    return key, bare, _PUNCTUATION.sub("", bare)


def _index(titles: Sequence[str]) -> _Index:
    index: _Index = [{}, {}, {}]
    for place, title in enumerate(titles):
        for places, spelling in zip(index, _spellings(title), strict=True):
            places.setdefault(spelling, []).append(place)
    return index


def _places(index: _Index, wanted: Sequence[str]) -> list[int]:
    for key in filter(None, (_spellings(title)[0] for title in wanted)):
        for places, spelling in zip(
            index, (key, key, _PUNCTUATION.sub("", key) or key), strict=True
        ):
            if spelling in places:
                return places[spelling]
    return []


def _lacking(index: _Index, form: Form) -> list[str]:
    return [c for c, field in form.items() if field.required and not _places(index, field.titles)]
