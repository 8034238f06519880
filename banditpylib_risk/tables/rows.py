"""Turning a stream of rows into a table."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from banditpylib_risk._notices import warn
from banditpylib_risk._wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.tables import cells
from banditpylib_risk.tables.builders import column_builder, packed
from banditpylib_risk.tables.headers import Header
from banditpylib_risk.tables.request import Kind, Request
from banditpylib_risk.tables.table import Table

MAX_ROWS = 50_000_000
_CHUNK = 256  # So few rows are alive at once that the garbage collector never wakes.


def collect(
    name: str,
    rows: Iterator[Sequence[Any]],
    header: Header,
    request: Request,
    delimiter: str | None = None,
) -> Table:
    """Read the rows that follow a header. `delimiter` is None for the rows of a workbook."""
    builders = {
        column: column_builder(header.titles[place], header.form[column], request)
        for column, place in header.positions.items()
    }
    places = list(header.main_positions.values())
    numbers = array("i")
    passed_over: list[int] = []
    start = header.number + 1
    while chunk := list(islice(rows, _CHUNK)):
        span = range(start, start + len(chunk))
        start = span.stop
        check_length(name, start - header.number - 1, request)
        if delimiter is not None and _is_regular(chunk, header.titles, places):
            numbers.frombytes(packed(span))
        else:
            kept = dict(_tidy(name, zip(span, chunk, strict=True), header, delimiter, passed_over))
            numbers.extend(kept)
            chunk = list(kept.values())
        for column, builder in builders.items():
            builder.add(map(itemgetter(header.positions[column]), chunk))
    if passed_over:
        warn(
            f"{name}: passed over {counted(len(passed_over), 'row')} with nothing under "
            f"{listed([header.titles[place] for place in places])}: row {listed(passed_over)}."
        )
    columns = {column: builder.build() for column, builder in builders.items()}
    return Table(name, columns, np.asarray(numbers), header.form, header.titles, delimiter)


def check_length(name: str, rows: int, request: Request) -> None:
    """Refuse a table past the limit."""
    if rows > MAX_ROWS:
        raise InputError(f"{name} has more than {MAX_ROWS:,} rows. {request.if_too_long}")


def _is_regular(chunk: list[Sequence[Any]], titles: list[str], places: list[int]) -> bool:
    """Say, without a loop in Python, that no row of a chunk of text needs `_tidy`."""
    if set(map(len, chunk)) != {len(titles)}:
        return False
    keys = set(map(str.strip, map(itemgetter(places[0]), chunk)))
    return keys.isdisjoint(("", titles[places[0]], "\ufeff" + titles[places[0]]))


def _tidy(
    name: str,
    rows: Iterable[tuple[int, Sequence[Any]]],
    header: Header,
    delimiter: str | None,
    passed_over: list[int],
) -> Iterator[tuple[int, Sequence[Any]]]:
    """Yield rows at full width, without empty ones and the headers of files joined end to end."""
    width = len(header.titles)
    places = list(header.main_positions.values())
    titles = [header.titles[place] for place in places]
    for number, row in rows:
        if len(row) < width:
            if len(row) == 1 and row[0] in ("```", "\x1a"):  # A code fence; DOS's end of file.
                continue
            row = [*row, *[""] * (width - len(row))]
        elif delimiter is not None and any(map(cells.text, row[width:])):
            raise InputError(
                f"{name}, row {number}: {len(row)} fields stand under a header of {width}. "
                f"Put quotes around any value that holds {delimiter!r}."
            )
        if cells.text(row[places[0]]) in ("", titles[0]):
            wanted = [cells.text(row[place]) for place in places]
            if wanted == titles:
                continue
            if not any(wanted):
                if any(map(cells.text, row)):
                    passed_over.append(number)
                continue
            if number == header.number + 1 and _is_units(row, header):
                warn(f"{name}, row {number}: passed over as a row of units.")
                continue
        yield number, row


def _is_units(row: Sequence[Any], header: Header) -> bool:
    """Say whether a row has no id, no number and no tick."""
    texts = [
        (header.form[column].kind, cells.text(row[place]))
        for column, place in header.main_positions.items()
    ]
    return (
        all(cells.is_missing(text) for kind, text in texts if kind is Kind.ID)
        and not any(letter.isdigit() for _, text in texts for letter in text)
        and not any(cells.truth(text) for _, text in texts)
    )
