"""Collecting a table from runs of its rows, which every source hands over alike."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from banditpylib_risk._support.checks import Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.builder import ColumnBuilder, factorized, objects
from banditpylib_risk.retail.io.tables.cells import cell_text
from banditpylib_risk.retail.io.tables.headers import Field, Header, Kind, Request
from banditpylib_risk.retail.io.tables.table import Table

MAX_ROWS = 50_000_000
SAMPLED_FIRST = 50_000

_RUN_ROWS = 1 << 14
_OTHER = Field((), Kind.TEXT, may_list=True)
_UNREADABLE = (TypeError, ValueError, OverflowError, NotImplementedError)


class Run(NamedTuple):
    """Some rows: how a message names each, and the cells of each column, for a `ColumnBuilder`."""

    rows: pd.Index
    columns: Sequence[Any]

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Run":
        return cls(frame.index, [series for _, series in frame.items()])

    def cells(self) -> list[tuple[Any, ...]]:
        """Return the cells, row by row."""
        columns: list[Any] = [[None] * len(self.rows)] * len(self.columns)
        for place, column in enumerate(self.columns):
            with contextlib.suppress(ValueError, OverflowError):  # Such as a date at infinity.
                columns[place] = objects(column)
        return list(zip(*columns, strict=True))

    def only(self, rows: Mask) -> "Run":
        return Run(self.rows[rows], [column[rows] for column in self.columns])


Runs = Iterator[Run]


def collect(name: str, header: Header, runs: Runs, request: Request, **details: Any) -> Table:
    """Read the rows under a header. `details` are further fields of the table."""
    columns = {
        column: ColumnBuilder(header.titles[place], header.form[column], request)
        for column, place in header.positions.items()
    }
    others = {title: ColumnBuilder(title, _OTHER, request) for title in header.other_positions}
    indexes, sampled = [], bytearray()
    for run in runs:
        check_length(name, len(sampled) + len(run.rows), request)
        for column, place in header.positions.items():
            try:
                columns[column].add(run.columns[place])
            except (TypeError, NotImplementedError):
                raise InputError(
                    f"{name} has nested values in its column {header.titles[place]}; "
                    "expected plain ids, words or numbers."
                ) from None
        # Unused columns are kept for the first rows, and then for one run of rows in 64.
        rows = np.arange(len(sampled), len(sampled) + len(run.rows))
        sample = request.in_full | (rows < SAMPLED_FIRST) | (rows >> 11 & 63 == 0)
        for title, place in header.other_positions.items():
            try:
                if title in others and sample.any():
                    others[title].add(run.columns[place][sample])
            except _UNREADABLE:
                del others[title]
        indexes.append(run.rows)
        sampled += sample.tobytes()
    return Table(
        name,
        {column: builder.build() for column, builder in columns.items()},
        indexes[0].append(indexes[1:]) if indexes else pd.RangeIndex(0),
        header.form,
        header.titles,
        {title: builder.build() for title, builder in others.items()},
        np.frombuffer(sampled, bool),
        **details,
    )


def check_length(name: str, rows: int, request: Request) -> None:
    """Refuse a table past the limit."""
    if rows > MAX_ROWS:
        raise InputError(f"{name} has more than {MAX_ROWS:,} rows. {request.if_too_long}")


def data_rows(name: str, header: Header, runs: Runs) -> Runs:
    """Yield a sheet's rows, less empty ones, units, and the headers of files joined end to end."""
    places = list(header.main_positions.values())
    titles = [header.titles[place] for place in places]
    marks = {"", "-", titles[0], "\ufeff" + titles[0], "```", "\x1a"}
    passed_over = []

    def is_data(number: int, row: Sequence[Any]) -> bool:
        wanted = [cell_text(row[place]) for place in places]
        if wanted == titles or (row[0] == "```" and not any(row[1:])):  # The end of a code fence.
            return False
        if not any(wanted):
            if any(map(cell_text, row)):
                passed_over.append(number)
            return False
        if number == header.number + 1 and _is_units(row, header):
            warn(f"{name}, row {number}: passed over as a row of units.")
            return False
        return True

    for run in runs:
        keys = run.columns[places[0]]
        codes, distinct = factorized(keys) if keys.dtype != object else (slice(None), keys)
        if not marks.isdisjoint(map(str.strip, map(str, distinct))):
            is_odd = np.array([str(key).strip() in marks for key in distinct])[codes]
            odd, kept = run.only(is_odd), ~is_odd
            kept[is_odd] = list(map(is_data, odd.rows, odd.cells()))
            run = run.only(kept)
        yield run
    if passed_over:
        warn(
            f"{name}: passed over {counted(len(passed_over), 'row')} with nothing under "
            f"{listed(titles)}: row {listed(passed_over)}."
        )


def framed(rows: Iterable[Sequence[Any]], width: int, done: int) -> Runs:
    """Yield the rows that follow row `done`, cut or filled to a width."""
    filled = (row if len(row) == width else [*row, *[""] * width][:width] for row in rows)
    # Flat, since a list of rows would keep waking the garbage collector.
    while len(flat := np.fromiter(chain.from_iterable(islice(filled, _RUN_ROWS)), object)):
        grid = flat.reshape(-1, width)
        yield Run(pd.RangeIndex(done + 1, done + len(grid) + 1), list(grid.T))
        done += len(grid)


def _is_units(row: Sequence[Any], header: Header) -> bool:
    """Say whether a row has no id, no number and no tick."""
    texts = [
        (header.form[column].kind, cell_text(row[place]))
        for column, place in header.main_positions.items()
    ]
    return (
        all(cells.is_missing(text) for kind, text in texts if kind is Kind.ID)
        and not any(letter.isdigit() for _, text in texts for letter in text)
        and not any(cells.truth(text) for _, text in texts)
        and any(not cells.is_missing(cell) for cell in row)
    )
