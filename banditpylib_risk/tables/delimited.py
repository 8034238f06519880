"""CSV and TSV files, in any usual encoding and with any usual delimiter."""

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import BinaryIO

from banditpylib_risk._encoding import HEAD_BYTES, encodings_to_try
from banditpylib_risk._options import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.tables.headers import (
    SEARCHED_ROWS,
    find_header,
    no_header_error,
)
from banditpylib_risk.tables.request import Request
from banditpylib_risk.tables.rows import collect
from banditpylib_risk.tables.table import Table

MAX_CELL_CHARACTERS = 10_000_000

_DELIMITERS = ",;\t|"


def read_delimited(name: str, stream: BinaryIO, request: Request, encoding: str | None) -> Table:
    """Read a text table from a stream that can seek."""
    candidates = encodings_to_try(stream.read(HEAD_BYTES), encoding)
    for candidate in candidates:
        stream.seek(0)
        text = io.TextIOWrapper(stream, encoding=candidate, newline=None)
        try:
            with _long_cells():
                return _read(name, _lines(name, text), request)
        except UnicodeError:
            continue
        finally:
            text.detach()
    raise InputError(
        f"{name} is not text in {' or '.join(candidates)}. Save it as CSV in UTF-8, "
        f"or name its encoding, as in {option('encoding', 'shift_jis')}."
    )


@contextmanager
def _long_cells() -> Iterator[None]:
    """Lift the csv module's limit, which a product's description can pass, and put it back."""
    before = csv.field_size_limit(MAX_CELL_CHARACTERS)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _lines(name: str, text: io.TextIOWrapper) -> Iterator[str]:
    def blocks() -> Iterator[Iterable[str]]:
        while block := text.read(1 << 16):
            rest = text.readline(MAX_CELL_CHARACTERS)
            if len(rest) == MAX_CELL_CHARACTERS:
                raise InputError(
                    f"{name} has a line of over {MAX_CELL_CHARACTERS:,} characters; "
                    "expected a table with a line for each row."
                )
            # Python 3.10's reader stops at a NUL, which fixed-width exports leave.
            yield io.StringIO((block + rest).replace("\0", ""))

    return chain.from_iterable(blocks())


def _read(name: str, lines: Iterator[str], request: Request) -> Table:
    head = list(islice(lines, SEARCHED_ROWS))
    seen: list[list[str]] = []
    for delimiter in _DELIMITERS:
        rows = list(_records(name, head, delimiter, whole=False))
        if header := find_header(name, rows, request):
            records = _records(name, chain(head, lines), delimiter, whole=True)
            return collect(name, islice(records, header.number, None), header, request, delimiter)
        seen += rows
    raise no_header_error(name, seen, request)


def _records(
    name: str, lines: Iterable[str], delimiter: str, *, whole: bool
) -> Iterator[list[str]]:
    """Yield rows. In a `whole` file, a quote that never closes is an error."""
    # A last empty line comes out as an empty row, unless an open quote swallows it.
    reader = csv.reader(chain(lines, ["\n"]), delimiter=delimiter, skipinitialspace=True)
    number, row = 0, []
    try:
        for row in reader:
            number += 1
            yield row
    except csv.Error:
        raise _open_quote_error(name, number + 1) from None
    if whole and row:
        raise _open_quote_error(name, number)


def _open_quote_error(name: str, number: int) -> InputError:
    return InputError(
        f'{name}, row {number}: a quote (") opens here and does not close. Close or remove it.'
    )
