"""Data frames."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.builders import (
    MANY_LABELS,
    OTHER,
    check_length,
    column_builder,
    is_sampled,
    nested_error,
)
from banditpylib_risk.retail.io.tables.headers import SEARCHED_ROWS, find_header, no_header_error
from banditpylib_risk.retail.io.tables.records import Chunks, read_records
from banditpylib_risk.retail.io.tables.request import Field, Kind, Request
from banditpylib_risk.retail.io.tables.table import PLAIN, Column, Table

_CHUNK = 65_536


def read_frame(name: str, frame: pd.DataFrame, request: Request) -> Table:
    """Read a data frame. A named index counts as a column."""
    check_length(name, len(frame), request)
    index = frame.index
    levels = [level for level in index.names if level is not None and level not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    try:
        return _read(name, frame, index, request)
    except InputError:
        if all(_is_flat(series) for _, series in frame.items()):
            raise

    def chunks() -> Chunks:
        for start in range(0, len(frame), _CHUNK):
            rows = _rows(frame.iloc[start : start + _CHUNK])
            records = [dict(zip(map(str, frame.columns), row, strict=True)) for row in rows]
            yield [*range(start + 1, start + len(records) + 1)], records

    return read_records(name, chunks, request, "record")


def _read(name: str, frame: pd.DataFrame, index: pd.Index, request: Request) -> Table:
    titles = list(frame.columns)
    header = find_header(name, [titles, *_rows(frame.head(SEARCHED_ROWS))], request, searched=1)
    if header is None:
        raise no_header_error(name, [titles], request)
    columns = {
        column: from_series(
            name, header.titles[place], frame.iloc[:, place], header.form[column], request
        )
        for column, place in header.positions.items()
    }
    sampled, others = is_sampled(np.arange(len(frame), dtype=np.int32), request), {}
    for title, place in header.other_positions.items():
        with contextlib.suppress(InputError, OverflowError):
            others[title] = from_series(name, title, frame.iloc[sampled, place], OTHER, request)
    table = Table(
        name, columns, index, header.form, header.titles, others, sampled, row_word="index"
    )
    return table.without_empty_rows()


def _rows(frame: pd.DataFrame) -> list[tuple[Any, ...]]:
    return list(zip(*(_objects(series) for _, series in frame.items()), strict=True))


def from_series(name: str, title: str, series: pd.Series, field: Field, request: Request) -> Column:
    """Return a series as a column."""
    try:
        return _column(title, series, field, request)
    except (TypeError, NotImplementedError):
        raise nested_error(name, title) from None


def _column(title: str, series: pd.Series, field: Field, request: Request) -> Column:
    is_numeric = pd.api.types.is_numeric_dtype(series)
    if (field.listed and not is_numeric) or (field.may_list and not _is_flat(series)):
        builder = column_builder(title, field, request)
        for start in range(0, len(series), _CHUNK):
            builder.add(_objects(series.iloc[start : start + _CHUNK]))
        return builder.build()
    lengths = np.ones(len(series), np.int32) if field.listed else None
    if field.kind is Kind.DAY and pd.api.types.is_datetime64_any_dtype(series):
        with contextlib.suppress(NotImplementedError, AttributeError):  # Arrow's days have no zone.
            series = series.dt.tz_localize(None).dt.floor("D")
    codes, labels = pd.factorize(series, use_na_sentinel=False)
    if field.kind is Kind.VALUE and is_numeric and len(labels) > MANY_LABELS:
        numbers = series.to_numpy(np.float64, na_value=np.nan)
        return Column(title, [None], np.full(len(series), PLAIN, np.int32), lengths, numbers)
    return Column(title, _objects(labels), codes.astype(np.int32), lengths)


def _is_flat(series: pd.Series) -> bool:
    return pd.api.types.infer_dtype(series) not in ("mixed", "mixed-integer", "unknown-array")


def _objects(values: Any) -> list[Any]:
    """Return a series or an index as Python objects, with None for every kind of gap."""
    objects = np.array(values.astype(object), dtype=object)
    objects[np.asarray(values.isna())] = None
    return objects.tolist()
