"""Parquet files, which need pyarrow."""

import contextlib
import io
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from pyarrow import compute, parquet

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.builders import OTHER, check_length, is_sampled, nested_error
from banditpylib_risk.retail.io.tables.frames import from_series, read_frame
from banditpylib_risk.retail.io.tables.headers import SEARCHED_ROWS, find_header, no_header_error
from banditpylib_risk.retail.io.tables.request import Field, Request
from banditpylib_risk.retail.io.tables.table import Column, Table

_TEXT = (pa.string(), pa.large_string())
_BATCH = 1 << 18


def read_parquet(name: str, source: BinaryIO | Path, request: Request) -> Table:
    """Read the wanted columns of a file, one at a time, or of a folder of its parts."""
    try:
        if isinstance(source, Path):
            whole = parquet.read_table(source)
            parquet.write_table(whole, source := io.BytesIO())
            del whole
        file = parquet.ParquetFile(source)
        check_length(name, file.metadata.num_rows, request)
        try:
            return _read(name, file, request)
        except InputError:
            if not any(map(pa.types.is_nested, file.schema_arrow.types)):
                raise
        return read_frame(name, file.read().to_pandas(integer_object_nulls=True), request)
    except (pa.ArrowException, KeyError) as error:  # The second is for a title that is repeated.
        raise InputError(f"{name} is not a Parquet file that can be read ({error}).") from None


def _read(name: str, file: Any, request: Request) -> Table:
    length, schema = file.metadata.num_rows, file.schema_arrow
    ranges = {  # pandas stores an index such as 1, 2, 3 as its bounds alone.
        index["name"]: pa.chunked_array([np.arange(index["start"], index["stop"], index["step"])])
        for index in (schema.pandas_metadata or {}).get("index_columns", ())
        if isinstance(index, dict) and index["name"] not in (None, *schema.names)
    }
    titles = [*schema.names, *(title for title in ranges if len(ranges[title]) == length)]

    def values(place: int, most: int) -> Any:
        """Read in small pieces, as the reader's own buffers are several times a piece."""
        if (title := titles[place]) in ranges:
            return ranges[title][:most]
        pieces, done = [], 0
        for batch in file.iter_batches(_BATCH, columns=[title], use_threads=False):
            pieces.append(batch[0])
            if (done := done + len(batch)) >= most:
                break
        return pa.chunked_array(pieces, schema.field(title).type)[:most]

    head = next(file.iter_batches(SEARCHED_ROWS), None)
    rows = [] if head is None else zip_longest(*map(_cells, head.columns))
    header = find_header(name, [titles, *rows], request, searched=1)
    if header is None:
        raise no_header_error(name, [titles], request)
    columns, others = {}, {}
    for column, place in header.positions.items():
        title, field = header.titles[place], header.form[column]
        columns[column] = _column(name, title, values(place, length), field, request)
        pa.default_memory_pool().release_unused()
    numbers = np.arange(1, length + 1, dtype=np.int32)
    searched = length if request.in_full else _BATCH * 4 - 1  # Passing over rows costs time here.
    sampled = is_sampled(numbers, request) & (numbers <= searched)
    for title, place in header.other_positions.items():
        with contextlib.suppress(ValueError, OverflowError, KeyError, pa.ArrowException):
            sample = values(place, searched).filter(sampled[:searched])
            others[title] = _column(name, title, sample, OTHER, request)
    table = Table(name, columns, numbers, header.form, header.titles, others, sampled)
    return replace(table, row_word="record").without_empty_rows()


def _cells(values: Any) -> list[Any]:
    try:
        return list(values.to_pylist())
    except (ValueError, OverflowError):  # Such as a date at infinity.
        return []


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
        with contextlib.suppress(pa.ArrowInvalid):  # Ids may be bytes that are no text.
            return values.cast(pa.large_string())
    if pa.types.is_float32(values.type):
        return values.cast(pa.string()).cast(pa.float64())
    return values


def _has_brackets(values: Any) -> bool:
    """Say whether some cell may be a list written as text."""
    return bool(compute.any(compute.match_substring_regex(values, r"^\s*c?[\[({]|^set\(")).as_py())
