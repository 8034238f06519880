"""Parquet files, which need pyarrow."""

from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet

from banditpylib_risk.errors import InputError
from banditpylib_risk.tables.builders import nested_error
from banditpylib_risk.tables.frames import from_series
from banditpylib_risk.tables.headers import SEARCHED_ROWS, find_header, no_header_error
from banditpylib_risk.tables.request import Field, Request
from banditpylib_risk.tables.rows import check_length
from banditpylib_risk.tables.table import Column, Table

_TEXT = (pa.string(), pa.large_string())
_BATCH = 1 << 18


def read_parquet(name: str, stream: BinaryIO, request: Request) -> Table:
    """Read the wanted columns, one at a time."""
    try:
        return _read(name, parquet.ParquetFile(stream), request)
    except (pa.ArrowException, KeyError) as error:  # The second is for a title that is repeated.
        raise InputError(f"{name} is not a Parquet file that can be read ({error}).") from None


def _read(name: str, file: Any, request: Request) -> Table:
    length, titles = file.metadata.num_rows, file.schema_arrow.names
    check_length(name, length, request)
    head = next(file.iter_batches(SEARCHED_ROWS), None)
    rows = [] if head is None else zip(*(each.to_pylist() for each in head.columns), strict=True)
    header = find_header(name, [titles, *rows], request, searched=1)
    if header is None:
        raise no_header_error(name, [titles], request)
    columns = {}
    for column, place in header.positions.items():
        title, field = header.titles[place], header.form[column]
        columns[column] = _column(name, title, _values(file, titles[place]), field, request)
        pa.default_memory_pool().release_unused()
    numbers = np.arange(1, length + 1, dtype=np.int32)
    table = Table(name, columns, numbers, header.form, header.titles, row_word="record")
    return table.without_empty_rows()


def _values(file: Any, title: str) -> Any:
    """Read a column in small pieces, as the reader's own buffers are several times a piece."""
    batches = file.iter_batches(_BATCH, columns=[title], use_threads=False)
    return pa.chunked_array([batch[0] for batch in batches], file.schema_arrow.field(title).type)


def _column(name: str, title: str, values: Any, field: Field, request: Request) -> Column:
    values = _plain(values)
    if field.listed and values.type in _TEXT and not _has_brackets(values):
        values = compute.split_pattern(values, request.separator)
    if not (field.listed and pa.types.is_nested(values.type)):
        return _flat(name, title, values, field, request)
    if not hasattr(values.type, "value_type") or pa.types.is_nested(values.type.value_type):
        raise nested_error(name, title)
    lengths = compute.list_value_length(values).fill_null(0).to_numpy().astype(np.int32)
    items = _plain(compute.list_flatten(values))
    column = _flat(name, title, items, field._replace(listed=False), request)
    empty = lengths == 0
    if not empty.any():
        return column._replace(lengths=lengths)
    gaps = lengths.cumsum()[empty]  # An empty list holds one missing value, as an empty cell does.
    return Column(
        title,
        [*column.labels, None],
        np.insert(column.codes, gaps, len(column.labels)),
        np.maximum(lengths, 1),
        None if column.numbers is None else np.insert(column.numbers, gaps, 0),
    )


def _flat(name: str, title: str, values: Any, field: Field, request: Request) -> Column:
    if field.listed or values.type not in _TEXT:
        return from_series(name, title, values.to_pandas(integer_object_nulls=True), field, request)
    encoded = compute.dictionary_encode(values, null_encoding="encode").combine_chunks()
    labels = encoded.dictionary.to_numpy(zero_copy_only=False).tolist()
    return Column(title, labels, encoded.indices.to_numpy().astype(np.int32, copy=False))


def _plain(values: Any) -> Any:
    """Return categories and bytes as text, and a short float as the decimal that it shows."""
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if values.type in (pa.binary(), pa.large_binary()):
        return values.cast(pa.large_string())
    if pa.types.is_float32(values.type):
        return values.cast(pa.string()).cast(pa.float64())
    return values


def _has_brackets(values: Any) -> bool:
    """Say whether some cell may be a list written as text."""
    return bool(compute.any(compute.match_substring_regex(values, r"^\s*c?[\[({]|^set\(")).as_py())
