"""Reading a table from whatever the user hands in."""

import gzip
import io
import os
import stat
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, cast

import pandas as pd

from banditpylib_risk.errors import InputError
from banditpylib_risk.tables.delimited import read_delimited
from banditpylib_risk.tables.frames import read_frame
from banditpylib_risk.tables.request import Request, TableOptions
from banditpylib_risk.tables.table import Table
from banditpylib_risk.tables.totals import without_totals
from banditpylib_risk.tables.workbooks import read_workbook

MAX_FILE_BYTES = 8 * 1024**3

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}


def read_table(source: Any, request: Request, options: TableOptions) -> Table:
    """Read a data frame or the file at a path. The table has at least one row."""
    if isinstance(source, pd.DataFrame):
        table = read_frame(f"The {request.subject}", source, request)
    elif isinstance(source, str | os.PathLike):
        table = _read_file(os.fspath(source), request, options)
    else:
        raise InputError(
            f"The {request.subject} is a {type(source).__name__}; "
            "expected a pandas data frame or the path of a file."
        )
    if not len(table):
        raise InputError(f"{table.name} has a header and no rows under it.")
    return without_totals(replace(table, options=options))


def _read_file(name: str, request: Request, options: TableOptions) -> Table:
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
        raise InputError(f"Cannot read the {request.subject} {name}: {cause}.") from None


def _read_stream(name: str, stream: BinaryIO, request: Request, options: TableOptions) -> Table:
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
