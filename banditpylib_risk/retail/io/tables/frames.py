"""Collecting a table from runs of its rows, in memory that grows by a few bytes a cell.

Every source hands its rows over as data frames, whose index names each row for messages.
"""

import contextlib
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, repeat, takewhile
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support.checks import Codes, Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.cells import cell_text
from banditpylib_risk.retail.io.tables.dates import without_times
from banditpylib_risk.retail.io.tables.headers import (
    SEARCHED_ROWS,
    Field,
    Header,
    Kind,
    Request,
    find_header,
    no_header_error,
)
from banditpylib_risk.retail.io.tables.table import PLAIN, Column, Table

MAX_ROWS = 50_000_000
MAX_LISTED = 200_000_000
MANY_LABELS = 2_000
SAMPLED_FIRST = 50_000

Frames = Iterator[pd.DataFrame]

_RUN_ROWS = 1 << 14
_SHORT_BYTES = 40
_OTHER = Field((), Kind.TEXT, may_list=True)
_CLEAR_NUMBER = re.compile(r"-?[0-9]{1,15}(?:[.,](?:[0-9]{1,2}|[0-9]{4,}))?")  # Unlike 1,234.
_KEPT_AS_WRITTEN = 100  # Of a run's many numbers, to show the decimal mark of the unclear ones.
_UNREADABLE = (TypeError, ValueError, OverflowError, NotImplementedError)


def table_of(name: str, frames: Frames, request: Request, row_word: str) -> Table:
    """Read frames whose own titles are the header."""
    start = next(frames)
    titles = list(start.columns)
    header = find_header(name, [titles, *rows_of(start.head(SEARCHED_ROWS))], request, searched=1)
    if header is None:
        raise no_header_error(name, [titles], request)
    table = collect(name, header, chain([start], frames), request, row_word=row_word)
    return table.without_empty_rows()


def collect(name: str, header: Header, frames: Frames, request: Request, **details: Any) -> Table:
    """Read the rows under a header. `details` are further fields of the table."""
    columns = {
        column: _ColumnBuilder(header.titles[place], header.form[column], request)
        for column, place in header.positions.items()
    }
    others = {title: _ColumnBuilder(title, _OTHER, request) for title in header.other_positions}
    indexes, sampled = [], bytearray()
    for frame in frames:
        check_length(name, len(sampled) + len(frame), request)
        for column, place in header.positions.items():
            try:
                columns[column].add(frame.iloc[:, place])
            except (TypeError, NotImplementedError):
                raise InputError(
                    f"{name} has nested values in its column {header.titles[place]}; "
                    "expected plain ids, words or numbers."
                ) from None
        # Unused columns are kept for the first rows, and then for one run of rows in 64.
        rows = np.arange(len(sampled), len(sampled) + len(frame))
        sample = request.in_full | (rows < SAMPLED_FIRST) | (rows >> 11 & 63 == 0)
        for title, place in header.other_positions.items():
            try:
                if title in others and sample.any():
                    others[title].add(frame.iloc[:, place][sample])
            except _UNREADABLE:
                del others[title]
        indexes.append(frame.index)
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


def rows_of(frame: pd.DataFrame) -> list[tuple[Any, ...]]:
    """Return a frame's cells, row by row."""
    columns = [[None] * len(frame)] * frame.shape[1]
    for place, (_, series) in enumerate(frame.items()):
        with contextlib.suppress(ValueError, OverflowError):  # Such as a date at infinity.
            columns[place] = _objects(series)
    return list(zip(*columns, strict=True))


def data_rows(name: str, header: Header, frames: Frames) -> Frames:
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

    for frame in frames:
        keys = frame[places[0]]
        distinct = (keys.cat.categories if keys.dtype == "category" else keys).tolist()
        if not marks.isdisjoint(map(str.strip, map(str, distinct))):
            odd = frame[keys.isin([key for key in distinct if str(key).strip() in marks])]
            rows = zip(odd.index, odd.to_numpy().tolist(), strict=True)
            frame = frame.drop([number for number, row in rows if not is_data(number, row)])
        yield frame
    if passed_over:
        warn(
            f"{name}: passed over {counted(len(passed_over), 'row')} with nothing under "
            f"{listed(titles)}: row {listed(passed_over)}."
        )


def framed(rows: Iterable[Sequence[Any]], width: int, done: int) -> Frames:
    """Yield the rows that follow row `done`, cut or filled to a width."""
    filled = (row if len(row) == width else [*row, *[""] * width][:width] for row in rows)
    # Flat, since a list of rows would keep waking the garbage collector.
    while len(flat := np.fromiter(chain.from_iterable(islice(filled, _RUN_ROWS)), object)):
        grid = flat.reshape(-1, width)
        yield pd.DataFrame(grid, range(done + 1, done + len(grid) + 1), dtype=object)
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


class _ColumnBuilder:
    """Collects cells, numbering each distinct one."""

    def __init__(self, title: str, field: Field, request: Request) -> None:
        self._title, self._field, self._request = title, field, request
        self._labels: dict[Any, int] = {}
        self._codes, self._lengths, self._numbers = array("i"), array("i"), array("d")

    def add(self, series: pd.Series) -> None:
        """Add the next cells. One that is nested where it may not be raises a TypeError."""
        if self._field.listed:
            series, lengths = _items(series, self._request.separator)
            self._lengths.frombytes(lengths.tobytes())
        codes, distinct = self._factorized(series)
        if len(self._codes) + len(codes) > MAX_LISTED:
            raise InputError(
                f"The column {self._title} lists more than {MAX_LISTED:,} items in all. "
                f"{self._request.if_too_long}"
            )
        is_label = np.ones(len(distinct), bool)
        if self._field.kind is Kind.VALUE and len(distinct) > MANY_LABELS:
            numbers = _clear_numbers(distinct)
            is_label = ~np.isfinite(numbers)
            is_label[:_KEPT_AS_WRITTEN] = True
            if not is_label.all():
                self._fill_numbers()
                self._numbers.frombytes(np.append(numbers, np.nan)[codes].tobytes())
        labels = _objects(distinct[is_label])
        if self._field.kind is Kind.DAY and len(labels) + len(self._labels) > MANY_LABELS:
            labels = without_times(labels)
        known = np.full(len(distinct), PLAIN, np.int32)
        next_codes = map(len, repeat(self._labels))  # Lazily, so each new label gets its own.
        known[is_label] = np.fromiter(map(self._labels.setdefault, labels, next_codes), np.int32)
        if (codes < 0).any():
            known = np.append(known, np.int32(self._labels.setdefault(None, len(self._labels))))
        self._codes.frombytes(known[codes].tobytes())

    def build(self) -> Column:
        """Return the column."""
        if self._numbers:
            self._fill_numbers()
        return Column(
            self._title,
            list(self._labels),
            np.asarray(self._codes, np.int32),
            np.asarray(self._lengths, np.int32) if self._field.listed else None,
            np.asarray(self._numbers) if self._numbers else None,
        )

    def _fill_numbers(self) -> None:
        self._numbers.frombytes(bytes(8 * (len(self._codes) - len(self._numbers))))

    def _factorized(self, series: pd.Series) -> tuple[Codes, pd.Series]:
        """Return each cell's place among the distinct ones, or -1 for a gap."""
        if self._field.kind is Kind.DAY and pd.api.types.is_datetime64_any_dtype(series):
            with contextlib.suppress(NotImplementedError, AttributeError):  # Arrow's have no zone.
                series = series.dt.tz_localize(None).dt.floor("D")
        try:
            is_numpy = isinstance(series.dtype, np.dtype)
            codes, distinct = pd.factorize(series.to_numpy() if is_numpy else series.array)
        except (TypeError, NotImplementedError):
            if not self._field.may_list:
                raise
            whole = [tuple(c) if isinstance(c, cells.SEQUENCES) else c for c in _objects(series)]
            codes, distinct = pd.factorize(_array(whole))
        return codes, pd.Series(distinct, dtype=series.dtype if series.dtype == object else None)


def _items(series: pd.Series, separator: str) -> tuple[pd.Series, Codes]:
    """Return the values in cells that are lists, end to end, and how many each has."""
    if isinstance(series.dtype, pd.ArrowDtype):  # Arrow does this several times quicker.
        if series.dtype.type is str and not series.str.contains(r"[\[({]").any():
            series = series.str.split(separator, regex=False)
        if series.dtype.type is list:
            exploded = series.reset_index(drop=True).explode()
            return exploded, np.bincount(exploded.index).astype(np.int32)
    if pd.api.types.is_numeric_dtype(series):
        return series, np.ones(len(series), np.int32)
    column = _objects(series)
    joined = separator.join(column) if set(map(type, column)) == {str} else None
    if joined is None or any(bracket in joined for bracket in "[({"):
        lists = [cells.items_of(cell, separator) for cell in column]
        items, lengths = list(chain.from_iterable(lists)), np.fromiter(map(len, lists), np.int32)
        return pd.Series(_array(items), dtype=object), lengths
    lengths = np.fromiter(map(str.count, column, repeat(separator)), np.int32) + 1
    return _split(joined, separator), lengths


def _split(text: str, separator: str) -> pd.Series:
    """Return the parts of a text. If they are short, few of them become strings."""
    if text.isascii() and "\0" not in text:
        content = text.replace(separator, "\0").encode() + bytes(1 + _SHORT_BYTES)
        letters = np.frombuffer(content, np.uint8)
        ends = np.flatnonzero(letters[:-_SHORT_BYTES] == 0)
        sizes = np.diff(ends, prepend=-1) - 1
        if (width := max(-(-sizes.max() // 8), 1) * 8) <= _SHORT_BYTES:
            windows = np.ndarray(ends[-1] + 1, f"S{width}", content, strides=1)
            parts = windows[ends - sizes]
            masks = np.tri(width + 1, width, -1, np.uint8).take(sizes, axis=0)
            return pd.Series(short_texts((parts.view(np.uint8) * masks.ravel()).view(parts.dtype)))
    return pd.Series(_array(text.split(separator)), dtype=object)


def short_texts(column: Any) -> Any:
    """Return short cells as text. They are compared as numbers, so that few become strings."""
    first, *rest = column.view(np.uint64).reshape(len(column), -1).T
    codes = pd.factorize(first)[0]
    for words in takewhile(np.any, rest):
        codes = pd.factorize(codes * len(column) + pd.factorize(words)[0])[0]
    rows = np.empty(codes.max() + 1, np.intp)
    rows[codes] = np.arange(len(column))
    texts = list(map(bytes.decode, column[rows].tolist()))
    return pd.Categorical.from_codes(codes, pd.Index(texts, object))


def _clear_numbers(distinct: pd.Series) -> Floats:
    """Return the cells that are numbers under either decimal mark, and NaN for the others."""
    if pd.api.types.is_numeric_dtype(distinct):
        return np.asarray(distinct.to_numpy(np.float64, na_value=np.nan))
    texts = map(str, _objects(distinct))
    return np.array(
        [float(t.replace(",", ".")) if _CLEAR_NUMBER.fullmatch(t) else np.nan for t in texts]
    )


def _array(items: list[Any]) -> Any:
    return np.fromiter(items, object, len(items))


def _objects(series: pd.Series) -> list[Any]:
    """Return cells as Python objects, with None for every kind of gap."""
    # By way of NumPy, Arrow's nested ids would become floats beside a gap.
    is_nested = isinstance(series.dtype, pd.ArrowDtype) and series.dtype.kind == "O"
    objects = _array(series.tolist()) if is_nested else np.array(series.astype(object), object)
    objects[series.isna().to_numpy()] = None
    return list(objects.tolist())
