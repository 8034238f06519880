"""Turning a stream of rows into a table."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Codes
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.builders import TableBuilder, check_length
from banditpylib_risk.retail.io.tables.headers import Header
from banditpylib_risk.retail.io.tables.request import Kind, Request
from banditpylib_risk.retail.io.tables.table import Table

_CHUNK = 256  # So few rows are alive at once that the garbage body never wakes.


class RowReader:
    """Takes the rows that follow a header. `delimiter` is None for the rows of a workbook."""

    def __init__(
        self, name: str, header: Header, request: Request, delimiter: str | None = None
    ) -> None:
        self._name, self._header, self._request, self._delimiter = name, header, request, delimiter
        self._builder = TableBuilder(name, header, request)
        self._key = next(iter(header.main_positions.values()))
        self._passed_over: list[int] = []
        self.last_row = header.number

    def add_rows(self, rows: Iterator[Sequence[Any]]) -> None:
        """Add the next rows."""
        header, delimiter = self._header, self._delimiter
        while chunk := list(islice(rows, _CHUNK)):
            numbers: Any = self._next_numbers(len(chunk))
            is_regular = delimiter is not None and set(map(len, chunk)) == {len(header.titles)}
            if not (is_regular and self._are_data(map(itemgetter(self._key), chunk))):
                numbered = zip(numbers.tolist(), chunk, strict=True)
                kept = dict(_tidy(self._name, numbered, header, delimiter, self._passed_over))
                numbers, chunk = np.fromiter(kept, np.int32), list(kept.values())
            self._builder.add(numbers, lambda place: map(itemgetter(place), chunk))  # noqa: B023

    def add_unquoted(self, block: str) -> None:
        """Add lines of text that has no quotes, at about twice the speed of a CSV reader."""
        delimiter, step = self._delimiter, len(self._header.titles) + 1
        lines = block.removesuffix("\n")
        flat = lines.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
        length = lines.count("\n") + 1
        is_regular = len(flat) + 1 == length * step and set(flat[step - 1 :: step]) <= {"\n"}
        if not (is_regular and self._are_data(flat[self._key :: step])):
            self.add_rows(line.split(delimiter) for line in lines.split("\n"))
            return
        self._builder.add(self._next_numbers(length), lambda place: flat[place::step])

    def table(self) -> Table:
        """Return what has been added."""
        name, header = self._name, self._header
        if self._passed_over:
            titles = [header.titles[place] for place in header.main_positions.values()]
            warn(
                f"{name}: passed over {counted(len(self._passed_over), 'row')} with nothing under "
                f"{listed(titles)}: row {listed(self._passed_over)}."
            )
        return self._builder.build(delimiter=self._delimiter)

    def _next_numbers(self, length: int) -> Codes:
        self.last_row += length
        check_length(self._name, self.last_row - self._header.number, self._request)
        return np.arange(self.last_row - length + 1, self.last_row + 1, dtype=np.int32)

    def _are_data(self, keys: Iterable[str]) -> bool:
        """Say, without a loop in Python, that none of the rows with these keys needs `_tidy`."""
        title = self._header.titles[self._key]
        return {"", "-", title, "\ufeff" + title}.isdisjoint(map(str.strip, keys))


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
        if cells.text(row[places[0]]) in ("", "-", titles[0]):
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
        and any(not cells.is_missing(cell) for cell in row)
    )
