"""Collecting a table's cells, in memory that grows by a few bytes a cell."""

import contextlib
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import count, islice
from typing import Any

import numpy as np

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.amounts import proven_marks
from banditpylib_risk.retail.io.tables.dates import without_times
from banditpylib_risk.retail.io.tables.headers import Header
from banditpylib_risk.retail.io.tables.lists import SEQUENCES, split_lists
from banditpylib_risk.retail.io.tables.request import Field, Kind, Request
from banditpylib_risk.retail.io.tables.table import PLAIN, Column, Table

MAX_ROWS = 50_000_000
MAX_LISTED = 200_000_000
MANY_LABELS = 2_000
SAMPLED_FIRST = 50_000
OTHER = Field((), Kind.TEXT, may_list=True)


class ColumnBuilder:
    """Collects cells, numbering each distinct one."""

    def __init__(self, title: str, field: Field, request: Request) -> None:
        self._title = title
        self._listed, self._may_list = field.listed, field.may_list
        self._request = request
        self._labels: defaultdict[Any, int] = defaultdict(count().__next__)
        self._codes = array("i")
        self._lengths = array("i")

    def add(self, values: Iterable[Any]) -> None:
        """Add the next cells. One that is nested where it may not be raises a TypeError."""
        if self._listed:
            values, lengths = split_lists(list(values), self._request.separator)
            self._lengths.frombytes(lengths.tobytes())
        elif self._may_list and not set(map(type, values := list(values))).isdisjoint(SEQUENCES):
            values = [tuple(cell) if isinstance(cell, SEQUENCES) else cell for cell in values]
        self._add_items(values)
        if len(self._codes) > MAX_LISTED:
            raise InputError(
                f"The column {self._title} lists more than {MAX_LISTED:,} items in all. "
                f"{self._request.if_too_long}"
            )

    def build(self) -> Column:
        """Return the column."""
        lengths = np.asarray(self._lengths, np.int32) if self._listed else None
        return Column(self._title, list(self._labels), np.asarray(self._codes, np.int32), lengths)

    def _add_items(self, items: Iterable[Any]) -> None:
        # Several times faster than the array's own `extend`.
        self._codes.frombytes(np.fromiter(map(self._labels.__getitem__, items), np.int32).tobytes())


class _DayBuilder(ColumnBuilder):
    """Drops the times of day once they make most cells distinct."""

    def _add_items(self, items: Iterable[Any]) -> None:
        super()._add_items(without_times(list(items)) if len(self._labels) > MANY_LABELS else items)


class _ValueBuilder(ColumnBuilder):
    """Keeps plain numbers as such, once its many labels have shown which decimal mark they use."""

    def __init__(self, title: str, field: Field, request: Request) -> None:
        super().__init__(title, field, request)
        self._numbers = array("d")
        self._mark: str | None = None

    def build(self) -> Column:
        column = super().build()
        return column._replace(numbers=np.asarray(self._numbers)) if self._mark else column

    def _add_items(self, items: Iterable[Any]) -> None:
        if not self._mark:
            super()._add_items(items)
            if self._mark is None and len(self._labels) > MANY_LABELS:
                self._choose_mark()
            return
        items = list(items)
        numbers = self._as_numbers(items)
        codes = np.full(len(items), PLAIN, np.int32)
        for place in np.flatnonzero(~np.isfinite(numbers)):
            codes[place] = self._labels[items[place]]
        self._numbers.frombytes(numbers.tobytes())
        self._codes.frombytes(codes.tobytes())

    def _choose_mark(self) -> None:
        texts = [label for label in islice(self._labels, MANY_LABELS) if isinstance(label, str)]
        marks = proven_marks(texts) if any("." in t or "," in t for t in texts) else {"."}
        self._mark = marks.pop() if len(marks) == 1 else ""
        if self._mark:
            self._numbers.frombytes(bytes(8 * len(self._codes)))

    def _as_numbers(self, items: list[Any]) -> Any:
        if self._mark == ",":
            items = [
                ("" if "." in item else item.replace(",", ".")) if isinstance(item, str) else item
                for item in items
            ]
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            return np.fromiter(map(float, items), np.float64, len(items))
        return np.fromiter(map(_float_or_nan, items), np.float64, len(items))


class TableBuilder:
    """Collects the rows under a header, a run at a time."""

    def __init__(self, name: str, header: Header, request: Request) -> None:
        self._name, self._header, self._request = name, header, request
        self._columns = {
            column: column_builder(header.titles[place], header.form[column], request)
            for column, place in header.positions.items()
        }
        self._others = {
            place: ColumnBuilder(title, OTHER, request)
            for title, place in header.other_positions.items()
        }
        self._numbers, self._sampled = array("i"), bytearray()

    def add(self, numbers: Any, cells_at: Callable[[int], Iterable[Any]]) -> None:
        """Add the rows with these numbers. `cells_at` gives their cells in a column."""
        for column, place in self._header.positions.items():
            try:
                self._columns[column].add(cells_at(place))
            except TypeError:
                raise nested_error(self._name, self._header.titles[place]) from None
        if sampled := is_sampled(len(self._numbers), self._request):
            for place, builder in list(self._others.items()):
                try:
                    builder.add(cells_at(place))
                except TypeError:
                    del self._others[place]
        self._sampled += bytes([sampled]) * len(numbers)
        self._numbers.frombytes(np.asarray(numbers, np.int32).tobytes())

    def build(self, **details: Any) -> Table:
        """Return what has been added. `details` are further fields of the table."""
        header = self._header
        columns = {column: builder.build() for column, builder in self._columns.items()}
        others = {header.titles[at]: builder.build() for at, builder in self._others.items()}
        rows, sampled = np.asarray(self._numbers), np.frombuffer(self._sampled, bool)
        return Table(
            self._name, columns, rows, header.form, header.titles, others, sampled, **details
        )


def is_sampled(rows: Any, request: Request) -> Any:
    """Say which rows `Table.others` holds: the first ones, and then one run of rows in 64."""
    return request.in_full | (rows < SAMPLED_FIRST) | (rows >> 11 & 63 == 0)


def check_length(name: str, rows: int, request: Request) -> None:
    """Refuse a table past the limit."""
    if rows > MAX_ROWS:
        raise InputError(f"{name} has more than {MAX_ROWS:,} rows. {request.if_too_long}")


def column_builder(title: str, field: Field, request: Request) -> ColumnBuilder:
    """Return the builder that suits a column."""
    special = {Kind.DAY: _DayBuilder, Kind.VALUE: _ValueBuilder}
    return special.get(field.kind, ColumnBuilder)(title, field, request)


def nested_error(name: str, title: str) -> InputError:
    """Return the error for a column whose cells have parts."""
    return InputError(
        f"{name} has nested values in its column {title}; expected plain ids, words or numbers."
    )


def _float_or_nan(item: Any) -> float:
    try:
        return float(item)
    except (ValueError, TypeError, OverflowError):
        return np.nan
