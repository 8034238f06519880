"""Data frames."""

from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk.tables.builders import MANY_LABELS, column_builder, nested_error
from banditpylib_risk.tables.headers import SEARCHED_ROWS, Header, find_header, no_header_error
from banditpylib_risk.tables.request import Field, Kind, Request
from banditpylib_risk.tables.rows import check_length
from banditpylib_risk.tables.table import PLAIN, Column, Table

_CHUNK = 65_536


def read_frame(name: str, frame: pd.DataFrame, request: Request) -> Table:
    """Read a data frame. A named index counts as a column."""
    check_length(name, len(frame), request)
    index = frame.index
    levels = [level for level in index.names if level is not None and level not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    header = _header(name, frame, request)
    columns = {
        column: from_series(
            name, header.titles[place], frame.iloc[:, place], header.form[column], request
        )
        for column, place in header.positions.items()
    }
    return Table(
        name, columns, index, header.form, header.titles, row_word="index"
    ).without_empty_rows()


def _header(name: str, frame: pd.DataFrame, request: Request) -> Header:
    titles = list(frame.columns)
    head = frame.head(SEARCHED_ROWS)
    rows = zip(*(_objects(head.iloc[:, place]) for place in range(len(titles))), strict=True)
    header = find_header(name, [titles, *rows], request, searched=1)
    if header is None:
        raise no_header_error(name, [titles], request)
    return header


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
