"""Reading a table from whatever the user hands in."""

import gzip
import io
import os
import stat
import zlib
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np
import pandas as pd

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.options import FileOptions
from banditpylib_risk.tables.delimited import read_delimited
from banditpylib_risk.tables.headers import Request, find_header, no_header_error
from banditpylib_risk.tables.rows import MAX_ROWS, ColumnBuilder, too_many_rows
from banditpylib_risk.tables.table import Column, Table
from banditpylib_risk.tables.totals import without_totals
from banditpylib_risk.tables.workbooks import read_workbook

MAX_FILE_BYTES = 8 * 1024**3

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}
_FRAME_CHUNK = 65_536


def read_table(source: Any, request: Request, options: FileOptions) -> Table:
    """Read a data frame or the file at a path. The table has at least one row."""
    if isinstance(source, pd.DataFrame):
        table = _read_frame(f"The {request.kind}", source, request)
    elif isinstance(source, str | os.PathLike):
        table = _read_file(os.fspath(source), request, options)
    else:
        raise InputError(
            f"The {request.kind} is a {type(source).__name__}; "
            "expected a pandas data frame or the path of a file."
        )
    if not len(table):
        raise InputError(f"{table.name} has a header and no rows under it.")
    return without_totals(table, options.decimal)


def _read_file(name: str, request: Request, options: FileOptions) -> Table:
    try:
        with Path(os.path.expanduser(name)).open("rb") as file:
            status = os.fstat(file.fileno())
            stream: BinaryIO = file
            size = status.st_size
            if not stat.S_ISREG(status.st_mode):  # A pipe cannot be read twice.
                stream = io.BytesIO()
                while size <= MAX_FILE_BYTES and (block := file.read(1 << 20)):
                    size += stream.write(block)
                stream.seek(0)
            if size > MAX_FILE_BYTES:
                raise InputError(
                    f"{name} is larger than {MAX_FILE_BYTES >> 30} GB. "
                    "Export only the columns that are needed, or a shorter period."
                )
            return _read_stream(name, stream, request, options)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read the {request.kind} {name}: {cause}.") from None


def _read_stream(name: str, stream: BinaryIO, request: Request, options: FileOptions) -> Table:
    """Tell the format by the content, since exports often have the wrong extension."""
    start = stream.read(4)
    stream.seek(0)
    if start in _OTHER_FORMATS:
        raise InputError(f"{name} is {_OTHER_FORMATS[start]}. Save it as xlsx or CSV.")
    if start == b"PK\x03\x04":
        return read_workbook(name, stream, request, options.sheet)
    if start.startswith(b"\x1f\x8b"):
        stream = cast(BinaryIO, gzip.GzipFile(fileobj=stream))
    return read_delimited(name, stream, request, options.encoding)


def _read_frame(name: str, frame: pd.DataFrame, request: Request) -> Table:
    if len(frame) > MAX_ROWS:
        raise too_many_rows(name)
    index = frame.index
    levels = [level for level in index.names if level is not None and level not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)
    titles = [list(frame.columns)]
    header = find_header(name, titles, request)
    if header is None:
        raise no_header_error(name, titles, request, is_file=False)
    filled = frame.iloc[:, list(header.positions.values())].notna().any(axis=1).to_numpy()
    if not filled.all():
        frame, index = frame[filled], index[filled]
    columns = {}
    for column, place in header.positions.items():
        title, series = header.titles[place], frame.iloc[:, place]
        if column == header.form.listed:
            builder = ColumnBuilder(title, request.separator)
            for start in range(0, len(series), _FRAME_CHUNK):
                builder.add(_objects(series.iloc[start : start + _FRAME_CHUNK]))
            columns[column] = builder.build()
            continue
        try:
            codes, labels = pd.factorize(series, use_na_sentinel=False)
        except TypeError:
            raise InputError(
                f"{name} has lists in its column {title}; expected one value in each cell."
            ) from None
        columns[column] = Column(title, _objects(labels), codes.astype(np.int32))
    return Table(name, columns, index, is_file=False)


def _objects(values: Any) -> list[Any]:
    """Return a series or an index as Python objects, with None for every kind of gap."""
    objects = np.array(values.astype(object), dtype=object)
    objects[np.asarray(values.isna())] = None
    return objects.tolist()
