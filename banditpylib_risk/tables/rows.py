"""Turning a stream of rows into a table, in memory that grows by four bytes a cell."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, islice, repeat
from operator import itemgetter
from typing import Any

import numpy as np

from banditpylib_risk._notices import warn
from banditpylib_risk._wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.tables import cells
from banditpylib_risk.tables.headers import Header, Request
from banditpylib_risk.tables.table import Column, Table

MAX_ROWS = 50_000_000
MAX_LISTED = 200_000_000
_CHUNK = 256  # So few rows are alive at once that the garbage collector never wakes.


class ColumnBuilder:
    """Collects cells, numbering each distinct one. With a separator, each cell is a list."""

    def __init__(self, title: str, separator: str | None = None) -> None:
        self._title = title
        self._separator = separator
        self._numbers: defaultdict[Any, int] = defaultdict(count().__next__)
        self._codes = array("i")
        self._lengths = array("i")

    def add(self, values: Iterable[Any]) -> None:
        """Add the next cells."""
        if self._separator is not None:
            values = self._items(list(values), self._separator)
        self._codes.frombytes(_packed(map(self._numbers.__getitem__, values)))
        if len(self._codes) > MAX_LISTED:
            raise InputError(
                f"The column {self._title} lists more than {MAX_LISTED:,} products in all. "
                "Merge equal visits with a count column, or use a shorter period."
            )

    def build(self) -> Column:
        """Return the column."""
        lengths = None if self._separator is None else np.asarray(self._lengths, np.int32)
        return Column(self._title, list(self._numbers), np.asarray(self._codes, np.int32), lengths)

    def _items(self, values: list[Any], separator: str) -> list[Any]:
        if set(map(type, values)) == {str}:
            separators = np.fromiter(map(str.count, values, repeat(separator)), np.int32)
            self._lengths.frombytes((separators + 1).tobytes())
            return separator.join(values).split(separator)
        items = []
        for value in values:
            if isinstance(value, list | tuple | set | frozenset | np.ndarray):
                parts = list(value) or [None]
            else:
                parts = value.split(separator) if isinstance(value, str) else [value]
            self._lengths.append(len(parts))
            items.extend(parts)
        return items


def collect(
    name: str,
    rows: Iterator[Sequence[Any]],
    header: Header,
    request: Request,
    delimiter: str | None = None,
) -> Table:
    """Read the rows that follow a header. `delimiter` is None for the rows of a workbook."""
    builders = {
        column: ColumnBuilder(
            header.titles[place], request.separator if column == header.form.listed else None
        )
        for column, place in header.positions.items()
    }
    numbers = array("i")
    passed_over: list[int] = []
    start = header.number + 1
    while chunk := list(islice(rows, _CHUNK)):
        span = range(start, start + len(chunk))
        start = span.stop
        if start - header.number - 1 > MAX_ROWS:
            raise too_many_rows(name)
        if delimiter is not None and _is_regular(chunk, header):
            numbers.frombytes(_packed(span))
        else:
            kept = dict(_tidy(name, zip(span, chunk, strict=True), header, delimiter, passed_over))
            numbers.extend(kept)
            chunk = list(kept.values())
        for column, builder in builders.items():
            builder.add(map(itemgetter(header.positions[column]), chunk))
    if passed_over:
        warn(
            f"{name}: passed over {counted(len(passed_over), 'row')} with nothing under "
            f"{', '.join(header.positions)}: row {listed(passed_over)}."
        )
    columns = {column: builder.build() for column, builder in builders.items()}
    return Table(name, columns, np.asarray(numbers), delimiter)


def too_many_rows(name: str) -> InputError:
    """Return the error for a table past the limit."""
    return InputError(
        f"{name} has more than {MAX_ROWS:,} rows. "
        "Merge equal visits with a count column, or use a shorter period."
    )


def _packed(numbers: Iterable[int]) -> bytes:
    """Return numbers as an array holds them, several times faster than its own `extend`."""
    return np.fromiter(numbers, np.int32).tobytes()


def _is_regular(chunk: list[Sequence[Any]], header: Header) -> bool:
    """Say, without a loop in Python, that no row of a chunk of text needs `_tidy`."""
    if set(map(len, chunk)) != {len(header.titles)}:
        return False
    place = header.positions[header.form.required[0]]
    keys = set(map(str.strip, map(itemgetter(place), chunk)))
    return keys.isdisjoint(("", header.titles[place], "\ufeff" + header.titles[place]))


def _tidy(
    name: str,
    rows: Iterable[tuple[int, Sequence[Any]]],
    header: Header,
    delimiter: str | None,
    passed_over: list[int],
) -> Iterator[tuple[int, Sequence[Any]]]:
    """Yield rows at full width, without empty ones and the headers of files joined end to end."""
    width = len(header.titles)
    places = list(header.positions.values())
    key = header.positions[header.form.required[0]]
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
        if cells.text(row[key]) in ("", header.titles[key]):
            wanted = [cells.text(row[place]) for place in places]
            if wanted == [header.titles[place] for place in places]:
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
    """Say whether a row has words alone, and neither a product nor a choice."""
    texts = {column: cells.text(row[place]) for column, place in header.positions.items()}
    return (
        not texts[header.form.required[0]]
        and cells.is_missing(texts.get("chosen"))
        and not any(letter.isdigit() for text in texts.values() for letter in text)
    )
