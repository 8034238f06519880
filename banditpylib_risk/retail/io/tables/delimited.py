"""CSV and TSV files, with any usual delimiter."""

import csv
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice

from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.headers import (
    SEARCHED_ROWS,
    Header,
    find_header,
    no_header_error,
)
from banditpylib_risk.retail.io.tables.quotes import swallows_rows, with_lone_quotes_quoted
from banditpylib_risk.retail.io.tables.request import Request
from banditpylib_risk.retail.io.tables.rows import RowReader
from banditpylib_risk.retail.io.tables.table import Table

MAX_CELL_CHARACTERS = 10_000_000

_DELIMITERS = ",;\t|"
_CHUNK = 256


def read_delimited(name: str, text: io.TextIOWrapper, request: Request) -> Table:
    """Read a table with the first delimiter that gives it a header."""
    blocks, start = _blocks(name, text), ""
    while start.count("\n") < SEARCHED_ROWS and (block := next(blocks, "")):
        start += block
    head = list(islice(io.StringIO(start), SEARCHED_ROWS))
    seen: list[list[str]] = []
    with _long_cells():
        for delimiter in _DELIMITERS:
            rows = list(chain.from_iterable(_records(name, head, delimiter, None)))
            if header := find_header(name, rows, request):
                return _read_body(name, chain([start], blocks), header, request, delimiter)
            seen += rows
    raise no_header_error(name, seen, request)


def _read_body(
    name: str, blocks: Iterator[str], header: Header, request: Request, delimiter: str
) -> Table:
    """Split the text plainly up to its first quote, and leave the rest to the CSV reader."""
    body, skipped = RowReader(name, header, request, delimiter), header.number
    for block in blocks:
        if '"' in block:
            lines = chain.from_iterable(map(io.StringIO, chain([block], blocks)))
            done = body.last_row - skipped
            chunks = _records(name, lines, delimiter, len(header.titles), done)
            body.add_rows(islice(chain.from_iterable(chunks), skipped, None))
        else:
            body.add_unquoted("".join(block.split("\n", skipped)[skipped:]))
            skipped = 0
    return body.table()


@contextmanager
def _long_cells() -> Iterator[None]:
    """Lift the csv module's limit, which a product's description can pass, and put it back."""
    before = csv.field_size_limit(MAX_CELL_CHARACTERS)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _blocks(name: str, text: io.TextIOWrapper) -> Iterator[str]:
    """Yield the text in runs of whole lines."""
    while block := text.read(1 << 16):
        rest = text.readline(MAX_CELL_CHARACTERS)
        if len(rest) == MAX_CELL_CHARACTERS:
            raise InputError(
                f"{name} has a line of over {MAX_CELL_CHARACTERS:,} characters; "
                "expected a table with a line for each row."
            )
        # Python 3.10's reader stops at a NUL, which fixed-width exports leave.
        yield (block + rest).replace("\0", "")


def _records(
    name: str, lines: Iterable[str], delimiter: str, width: int | None, done: int = 0
) -> Iterator[list[list[str]]]:
    """Yield runs of the rows after row `done`. Without a `width`, they are only searched."""
    if delimiter == "\t":
        lines = with_lone_quotes_quoted(lines, width)
    # A last empty line comes out as an empty row, unless an open quote swallows it.
    reader = csv.reader(chain(lines, ["\n"]), delimiter=delimiter, skipinitialspace=True)
    last: list[str] = []
    while True:
        chunk: list[list[str]] = []
        start = reader.line_num
        try:
            chunk.extend(islice(reader, _CHUNK))
        except csv.Error:
            raise InputError(
                f"{name}, row {done + len(chunk) + 1}: a cell has over {MAX_CELL_CHARACTERS:,} "
                "characters. Shorten it or, if it runs on over many lines, close its quote."
            ) from None
        if not chunk:
            break
        if width and reader.line_num - start > len(chunk):
            _warn_of_swallowed_rows(name, chunk, done, delimiter, width)
        done, last = done + len(chunk), chunk[-1]
        yield chunk
    if width and last:
        raise InputError(
            f'{name}, row {done}: a quote (") opens here and does not close. Close or remove it.'
        )


def _warn_of_swallowed_rows(
    name: str, chunk: list[list[str]], done: int, delimiter: str, width: int
) -> None:
    for number, row in enumerate(chunk, start=done + 1):
        for place, cell in enumerate(row):
            if "\n" in cell and swallows_rows(cell, place, width, delimiter):
                warn(
                    f'{name}, row {number}: a quote (") opens here and closes on a later line, so '
                    "what looks like further rows is read as one cell. Remove the quote if it is "
                    "a stray one."
                )
