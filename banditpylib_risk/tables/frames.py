"""Data frames."""

from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk.errors import InputError
from banditpylib_risk.tables.builders import MANY_LABELS, column_builder
from banditpylib_risk.tables.headers import SEARCHED_ROWS, Header, find_header, no_header_error
from banditpylib_risk.tables.lists import SEQUENCES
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
    header = header_of(name, frame, request)
    filled = frame.iloc[:, list(header.main_positions.values())].notna().any(axis=1).to_numpy()
    if not filled.all():
        frame, index = frame[filled], index[filled]
    columns = {
        column: from_series(
            name, header.titles[place], frame.iloc[:, place], header.form[column], request
        )
        for column, place in header.positions.items()
    }
    return Table(name, columns, index, header.form, header.titles, row_word="index")


def header_of(name: str, frame: pd.DataFrame, request: Request) -> Header:
    """Return where a frame has the wanted columns."""
    titles = list(frame.columns)
    head = frame.head(SEARCHED_ROWS)
    rows = zip(*(_objects(head.iloc[:, place]) for place in range(len(titles))), strict=True)
    header = find_header(name, [titles, *rows], request, searched=1)
    if header is None:
        raise no_header_error(name, [titles], request)
    return header


def from_series(name: str, title: str, series: pd.Series, field: Field, request: Request) -> Column:
    """Return a series as a column."""
    is_numeric = pd.api.types.is_numeric_dtype(series)
    if field.listed and not is_numeric:
        builder = column_builder(title, field, request)
        for start in range(0, len(series), _CHUNK):
            builder.add(_objects(series.iloc[start : start + _CHUNK]))
        return builder.build()
    lengths = np.ones(len(series), np.int32) if field.listed else None
    if field.kind is Kind.DAY and pd.api.types.is_datetime64_any_dtype(series):
        series = series.dt.tz_localize(None).dt.floor("D")
    try:
        codes, labels = pd.factorize(series, use_na_sentinel=False)
    except (TypeError, NotImplementedError):
        try:
            cells = [tuple(c) if isinstance(c, SEQUENCES) else c for c in _objects(series)]
            codes, labels = pd.factorize(pd.Series(cells, dtype=object), use_na_sentinel=False)
        except TypeError:
            raise InputError(
                f"{name} has nested values in its column {title}; expected one in each cell."
            ) from None
    if field.kind is Kind.VALUE and is_numeric and len(labels) > MANY_LABELS:
        numbers = series.to_numpy(np.float64, na_value=np.nan)
        return Column(title, [None], np.full(len(series), PLAIN, np.int32), lengths, numbers)
    return Column(title, _objects(labels), codes.astype(np.int32), lengths)


def _objects(values: Any) -> list[Any]:
    """Return a series or an index as Python objects, with None for every kind of gap."""
    objects = np.array(values.astype(object), dtype=object)
    objects[np.asarray(values.isna())] = None
    return objects.tolist()
