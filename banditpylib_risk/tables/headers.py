"""Finding the header row, and the wanted columns in it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from banditpylib_risk._wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.tables import cells

SEARCHED_ROWS = 100

_OTHER_NAMES = {
    "product": ("product id", "sku"),
    "visit": ("visit id",),
    "available": ("availability", "in stock"),
    "shown": ("avail", "available"),
}
# A unit after a name, as in "Price (EUR)" or "Cost €". A percentage is another quantity.
_UNIT = re.compile(r"\s*(\([^%]*\)|\[[^%]*\]|[$€£¥₹]|\b(usd|eur|gbp|chf))$")


class Form(NamedTuple):
    """A set of columns that makes a table usable. The first one is never empty in a good row."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    listed: str | None = None  # The column whose cells are lists, as in a|b|c.


class Request(NamedTuple):
    """What to read from a table: the first of `forms` that it has."""

    kind: str
    forms: tuple[Form, ...]
    names: dict[str, str]  # The user's names for columns. An empty one turns a column off.
    separator: str = "|"


class Header(NamedTuple):
    """A header row, and where it has each wanted column."""

    number: int
    titles: list[str]
    form: Form
    positions: dict[str, int]


def find_header(name: str, rows: Sequence[Sequence[object]], request: Request) -> Header | None:
    """Return the first of `rows` that names the columns of a form."""
    for number, row in enumerate(rows, start=1):
        keys = [_key(cell) for cell in row]
        for form in request.forms:
            found = _match(keys, form, request)
            if not all(found[column] for column in _needed(form, request)):
                continue
            titles = [cells.text(cell) for cell in row]
            for column, places in found.items():
                if len(places) > 1:
                    raise InputError(
                        f"{name}, row {number}: columns {places[0] + 1} and {places[1] + 1}, "
                        f"{titles[places[0]]!r} and {titles[places[1]]!r}, could both be "
                        f"{column}. Rename or remove one."
                    )
            positions = {column: places[0] for column, places in found.items() if places}
            return Header(number, titles, form, positions)
    return None


def no_header_error(
    name: str, rows: Sequence[Sequence[object]], request: Request, *, is_file: bool = True
) -> InputError:
    """Return an error that shows the row most like a header, and what it lacks."""
    filled = [row for row in rows if any(map(cells.text, row))]
    if not filled:
        return InputError(f"{name} is empty; expected a header row, and rows under it.")

    def lacking(row: Sequence[object], form: Form) -> list[str]:
        found = _match([_key(cell) for cell in row], form, request)
        return [column for column in _needed(form, request) if not found[column]]

    def likeness(pair: tuple[Sequence[object], Form]) -> tuple[int, int, int]:
        row, form = pair
        absent = len(lacking(row, form))
        return len(_needed(form, request)) - absent, sum(map(bool, row)), -absent

    row, form = max(((row, form) for row in filled for form in request.forms), key=likeness)
    absent = lacking(row, form)
    forms = "; or ".join(", ".join(form.required) for form in request.forms)
    fix = f"--{absent[0]}_column=NAME" if is_file else f"columns={{{absent[0]!r}: NAME}}"
    return InputError(
        f"{name} has no column {' or '.join(repr(request.names.get(c) or c) for c in absent)}. "
        f"Its columns seem to be {listed([cells.quoted(c) for c in row if cells.text(c)], 12)}. "
        f"It needs: {forms}. Rename the column, or name it with {fix}."
    )


def _needed(form: Form, request: Request) -> list[str]:
    return [*form.required, *(column for column in form.optional if request.names.get(column))]


def _key(cell: object) -> str:
    return " ".join(cells.folded(cell).replace("_", " ").replace("-", " ").split())


def _match(keys: list[str], form: Form, request: Request) -> dict[str, list[int]]:
    """Return the places of each column's best title: the user's, or ours, or one like ours."""
    bare = [_UNIT.sub("", key) for key in keys]
    taken = {_key(title) for title in request.names.values()}
    found: dict[str, list[int]] = {}
    for column in form.required + form.optional:
        if column in request.names:
            wanted = [_key(request.names[column])]
        else:
            wanted = [t for t in (column, *_OTHER_NAMES.get(column, ())) if t not in taken]
        # One flag names the product column of both files, though one may use our name.
        if column == "product" and column not in taken:
            wanted.append(column)
        matches = (
            [place for place, key in enumerate(spelling) if key == title]
            for title in filter(None, wanted)
            for spelling in (keys, bare)
        )
        found[column] = next(filter(None, matches), [])
    return found
