"""Reading a table from whatever the user hands in."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import re
import stat
import zipfile
import zlib
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, cast

import pandas as pd

from banditpylib_risk._support.files import encoding_of
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.amounts import without_totals
from banditpylib_risk.retail.io.tables.delimited import read_delimited
from banditpylib_risk.retail.io.tables.frames import check_length
from banditpylib_risk.retail.io.tables.headers import Request
from banditpylib_risk.retail.io.tables.records import JSON_START, Frames, read_frames, read_json
from banditpylib_risk.retail.io.tables.table import Table

MAX_FILE_BYTES = 8 * 1024**3
MAX_UNPACKED_BYTES = 2 * 1024**3

_HEAD_BYTES = 4096
_PART_ROWS = 1 << 17
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook (.xls), or one with a password",
    b"%PDF": "a PDF file",
    b"ARROW1": "an Arrow or Feather file",
    b"SQLite format": "an SQLite database",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
}
_OTHER_ARCHIVES = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "META-INF/manifest.xml": "an OpenDocument file (.ods)",
    "Index/Document.iwa": "a Numbers file",
}
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table|rss|feed)", re.IGNORECASE)


def read_table(source: Any, request: Request) -> Table:
    """Read a data frame or the file at a path. The table has at least one row."""
    if isinstance(source, pd.DataFrame):
        table = read_frames(f"The {request.subject}", lambda: _parts(source), request, "index")
    elif isinstance(source, str | os.PathLike):
        table = _read_file(os.fspath(source), request)
    else:
        raise InputError(
            f"The {request.subject} is a {type(source).__name__}; "
            "expected a pandas data frame or the path of a file."
        )
    if not len(table):
        raise InputError(f"{table.name} has a header and no rows under it.")
    return without_totals(replace(table, decimal=request.decimal, date_order=request.date_order))


def _parts(frame: pd.DataFrame) -> Frames:
    """Yield a frame in runs of rows, at least one. A named index counts as a column."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    for start in range(0, len(frame) or 1, _PART_ROWS):
        part = frame.iloc[start : start + _PART_ROWS]
        yield part.reset_index(level=levels).set_axis(part.index) if levels else part


def _read_file(name: str, request: Request) -> Table:
    try:
        path = Path(os.path.expanduser(name))
        if path.is_dir() and any(chain(path.glob("*.parquet"), path.glob("*=*/"))):
            _check_size(name, sum(part.stat().st_size for part in path.rglob("*")))
            return _read_parquet(name, path, request)
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            stream: BinaryIO = file
            size = status.st_size
            if not stat.S_ISREG(status.st_mode):  # A pipe cannot be read twice.
                stream = io.BytesIO()
                while size <= MAX_FILE_BYTES and (block := file.read(1 << 20)):
                    size += stream.write(block)
                stream.seek(0)
            _check_size(name, size)
            return _read_stream(name, stream, request)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read the {request.subject} {name}: {cause}.") from None


def _check_size(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} is larger than {MAX_FILE_BYTES >> 30} GB. "
            "Export only the columns that are needed, or a shorter period."
        )


def _read_stream(name: str, stream: BinaryIO, request: Request) -> Table:
    """Tell the format by the content, since exports often have the wrong extension."""
    start = _start(stream)
    for mark, unpack in _PACKINGS.items():
        if start.startswith(mark):
            stream = unpack(stream)
            start = _start(stream)
    for mark, kind in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise _format_error(name, kind)
    if start.startswith(b"PK\x03\x04"):
        return _read_archive(name, stream, request)
    if start.startswith(b"PAR1"):
        return _read_parquet(name, stream, request)
    return _read_text(name, stream, request)


def _start(stream: BinaryIO) -> bytes:
    start = stream.read(_HEAD_BYTES)
    stream.seek(0)
    return start


def _format_error(name: str, kind: str) -> InputError:
    return InputError(f"{name} is {kind}. Save it as xlsx or CSV.")


def _read_archive(name: str, stream: BinaryIO, request: Request) -> Table:
    """Read a workbook, or the one text file in a zip file."""
    # openpyxl is slow to import.
    from banditpylib_risk.retail.io.tables.workbooks import read_workbook

    try:
        archive = zipfile.ZipFile(stream)
        parts = [p for p in archive.namelist() if not re.search("^__MACOSX/|/$", p)]
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to more than {MAX_UNPACKED_BYTES >> 30} GB. Save it as plain CSV."
            )
        for part in filter(_OTHER_ARCHIVES.__contains__, parts):
            raise _format_error(name, _OTHER_ARCHIVES[part])
        if len(parts) == 1 and re.search(r"\.(csv|tsv|txt|\w*json\w*)$", parts[0], re.IGNORECASE):
            member = cast(BinaryIO, archive.open(parts[0]))
            return _read_text(name, member, request)
        return read_workbook(name, stream, request)
    except (zipfile.BadZipFile, RuntimeError) as error:  # The second is for a password.
        raise _format_error(name, f"not an xlsx workbook that can be read ({error})") from None


def _read_parquet(name: str, source: BinaryIO | Path, request: Request) -> Table:
    """Read a file, or a folder of its parts. Arrow's types keep ids whole beside a gap."""
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            f"{name} is a Parquet file, which needs pyarrow: "
            "pip install 'banditpylib_risk[parquet]'. Or save it as CSV."
        ) from None

    text = pa.large_string()
    casts = {pa.binary(): [text], pa.large_binary(): [text], pa.float32(): [text, pa.float64()]}

    def plain(values: Any) -> Any:
        if pa.types.is_dictionary(values.type):
            values = values.dictionary_decode()
        is_list = pa.types.is_list(values.type) or pa.types.is_large_list(values.type)
        item = values.type.value_type if is_list else values.type
        # A short float stands for the decimal that it shows. Ids may be bytes that are no text.
        for target in casts.get(item, ()):
            with contextlib.suppress(pa.ArrowInvalid):
                values = values.cast(pa.large_list(target) if is_list else target)
        return pd.arrays.ArrowExtensionArray(values)

    def frames() -> Frames:
        if isinstance(source, Path):
            batches = parquet.read_table(source).to_batches(_PART_ROWS)
        else:
            batches = parquet.ParquetFile(source).iter_batches(_PART_ROWS, use_threads=False)
        done = 0
        for batch in batches:
            rows = pd.RangeIndex(done + 1, done + len(batch) + 1)
            frame = pd.DataFrame(dict(enumerate(map(plain, batch.columns))), rows)
            frame.columns = batch.schema.names
            for index in (batch.schema.pandas_metadata or {}).get("index_columns", ()):
                # pandas stores an index such as 1, 2, 3 as its bounds alone.
                if isinstance(index, dict) and index["name"] not in (None, *frame.columns):
                    ids = range(index["start"], index["stop"], index["step"])
                    if length == len(ids):
                        frame[index["name"]] = ids[done : done + len(batch)]
            done += len(batch)
            yield frame
        if not done:
            raise InputError(f"{name} has a header and no rows under it.")

    try:
        length = None if isinstance(source, Path) else parquet.read_metadata(source).num_rows
        check_length(name, length or 0, request)
        return read_frames(name, frames, request, "record")
    except (pa.ArrowException, OverflowError) as error:  # The second is for a date at infinity.
        raise InputError(f"{name} is not a Parquet file that can be read ({error}).") from None
    finally:
        pa.default_memory_pool().release_unused()


def _read_text(name: str, stream: BinaryIO, request: Request) -> Table:
    head = _start(stream)
    header = re.split(b"(?<=\n.)", head)[0]  # NULs that only pad the cells below are no UTF-16.
    candidates = [encoding_of(head if b"\0" in header else header)]
    if candidates[0] in ("utf-8", "cp1252"):  # A long file's start cannot tell these two apart.
        candidates = ["utf-8", request.encoding or "cp1252"]
    for candidate in candidates:
        stream.seek(0)
        text = io.TextIOWrapper(stream, encoding=candidate, newline=None)
        try:
            start = text.read(_HEAD_BYTES)
            text.seek(0)
            if _MARKUP.match(start):
                raise _format_error(name, "XML or HTML")
            return (read_json if JSON_START.match(start) else read_delimited)(name, text, request)
        except UnicodeError:
            continue
        finally:
            text.detach()
    raise InputError(
        f"{name} is not text in {' or '.join(candidates)}. Save it as CSV in UTF-8, "
        f"or name its encoding, as in {option('encoding', 'shift_jis')}."
    )
