"""Building a column from runs of its cells, in memory that grows by a few bytes a cell.

A run of cells is a pandas series, or an array of objects, or one of short texts as UTF-8 in a whole
number of 8-byte words. Those are compared as numbers, so that few of them become strings.
"""

import contextlib
import re
from array import array
from itertools import chain, repeat, takewhile
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support.checks import Codes, Floats
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.cells import SEQUENCES, items_of
from banditpylib_risk.retail.io.tables.dates import without_times
from banditpylib_risk.retail.io.tables.headers import Field, Kind, Request
from banditpylib_risk.retail.io.tables.table import PLAIN, Column

MAX_LISTED = 200_000_000
MANY_LABELS = 2_000

_SHORT_BYTES = 40
_CLEAR_NUMBER = re.compile(r"-?[0-9]{1,15}(?:[.,](?:[0-9]{1,2}|[0-9]{4,}))?")  # Unlike 1,234.
_KEPT_AS_WRITTEN = 100  # Of a run's many numbers, to show the decimal mark of the unclear ones.


class ColumnBuilder:
    """Collects cells, numbering each distinct one."""

    def __init__(self, title: str, field: Field, request: Request) -> None:
        self._title, self._field, self._request = title, field, request
        self._labels: dict[Any, int] = {}
        self._codes, self._lengths, self._numbers = array("i"), array("i"), array("d")

    def add(self, cells: Any) -> None:
        """Add the next cells. One that is nested where it may not be raises a TypeError."""
        if self._field.listed:
            cells, lengths = _items(cells, self._request.separator)
            self._lengths.frombytes(lengths.tobytes())
        if self._field.kind is Kind.DAY and pd.api.types.is_datetime64_any_dtype(cells):
            with contextlib.suppress(NotImplementedError, AttributeError):  # Arrow's have no zone.
                cells = cells.dt.tz_localize(None).dt.floor("D")
        try:
            codes, distinct = factorized(cells)
        except (TypeError, NotImplementedError):
            if not self._field.may_list:
                raise
            whole = [tuple(c) if isinstance(c, SEQUENCES) else c for c in objects(cells)]
            codes, distinct = factorized(_array(whole))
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
        labels = distinct[is_label].tolist()
        if self._field.kind is Kind.DAY and len(labels) + len(self._labels) > MANY_LABELS:
            labels = without_times(labels)
        if (codes < 0).any():
            labels, is_label = [*labels, None], np.append(is_label, True)
        known = np.full(len(is_label), PLAIN, np.int32)
        next_codes = map(len, repeat(self._labels))  # Lazily, so each new label gets its own.
        known[is_label] = np.fromiter(map(self._labels.setdefault, labels, next_codes), np.int32)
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


def factorized(cells: Any) -> tuple[Any, Any]:
    """Return each cell's place among the distinct ones, or -1 for a gap, and an array of those."""
    if _are_short(cells):
        first, *rest = cells.view(np.uint64).reshape(-1, cells.itemsize // 8).T
        codes, distinct = pd.factorize(first)
        for words in takewhile(np.any, rest):
            codes, distinct = pd.factorize(codes * len(cells) + pd.factorize(words)[0])
        rows = np.empty(len(distinct), np.intp)
        rows[codes] = np.arange(len(cells))
        return codes, objects(cells[rows])
    is_numpy = isinstance(cells.dtype, np.dtype)
    codes, distinct = pd.factorize(np.asarray(cells) if is_numpy else cells.array)
    is_plain = distinct.dtype == object or distinct.dtype.kind in "iuf"
    return codes, np.asarray(distinct) if is_plain else objects(pd.Series(distinct))


def objects(cells: Any) -> Any:
    """Return cells as an array of Python objects, with None for every kind of gap."""
    if _are_short(cells):
        return np.fromiter(map(bytes.decode, cells.tolist()), object, len(cells))
    # By way of NumPy, Arrow's nested ids would become floats beside a gap.
    is_nested = isinstance(cells.dtype, pd.ArrowDtype) and cells.dtype.kind == "O"
    found = _array(cells.tolist()) if is_nested else np.array(cells.astype(object), object)
    found[np.asarray(pd.isna(cells))] = None
    return found


def _are_short(cells: Any) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype.kind == "S"


def _items(cells: Any, separator: str) -> tuple[Any, Codes]:
    """Return the values in cells that are lists, end to end, and how many each has."""
    if isinstance(cells.dtype, pd.ArrowDtype):  # Arrow does this several times quicker.
        if cells.dtype.type is str and not cells.str.contains(r"[\[({]").any():
            cells = cells.str.split(separator, regex=False)
        if cells.dtype.type is list:
            exploded = cells.reset_index(drop=True).explode()
            return exploded, np.bincount(exploded.index).astype(np.int32)
    if pd.api.types.is_numeric_dtype(cells):
        return cells, np.ones(len(cells), np.int32)
    column = objects(cells).tolist()
    joined = separator.join(column) if set(map(type, column)) == {str} else None
    if joined is None or any(bracket in joined for bracket in "[({"):
        lists = [items_of(cell, separator) for cell in column]
        return _array([*chain.from_iterable(lists)]), np.fromiter(map(len, lists), np.int32)
    lengths = np.fromiter(map(str.count, column, repeat(separator)), np.int32) + 1
    return _split(joined, separator), lengths


def _split(text: str, separator: str) -> Any:
    """Return the parts of a text, as short texts if they are such."""
    if text.isascii() and "\0" not in text:
        content = text.replace(separator, "\0").encode() + bytes(1 + _SHORT_BYTES)
        letters = np.frombuffer(content, np.uint8)
        ends = np.flatnonzero(letters[:-_SHORT_BYTES] == 0)
        sizes = np.diff(ends, prepend=-1) - 1
        if (width := max(-(-sizes.max() // 8), 1) * 8) <= _SHORT_BYTES:
            windows = np.ndarray(ends[-1] + 1, f"S{width}", content, strides=1)
            parts = windows[ends - sizes]
            masks = np.tri(width + 1, width, -1, np.uint8).take(sizes, axis=0)
            return (parts.view(np.uint8) * masks.ravel()).view(parts.dtype)
    return _array(text.split(separator))


def _clear_numbers(distinct: Any) -> Floats:
    """Return the cells that are numbers under either decimal mark, and NaN for the others."""
    if distinct.dtype != object:
        return np.asarray(distinct, np.float64)
    texts = map(str, distinct)
    return np.array(
        [float(t.replace(",", ".")) if _CLEAR_NUMBER.fullmatch(t) else np.nan for t in texts]
    )


def _array(items: list[Any]) -> Any:
    return np.fromiter(items, object, len(items))
