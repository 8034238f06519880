"""CSV and TSV files, with any usual delimiter.

pandas reads each block of text in which every line is a row. The csv module reads any other, since
it can tell which row is too long and which quote is open.
"""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.cells import cell_text
from banditpylib_risk.retail.io.tables.frames import Run, Runs, collect, data_rows, framed
from banditpylib_risk.retail.io.tables.headers import (
    SEARCHED_ROWS,
    Header,
    Request,
    find_header,
    no_header_error,
)
from banditpylib_risk.retail.io.tables.table import Table

MAX_CELL_CHARACTERS = 10_000_000

_BLOCK_CHARACTERS = 1 << 21
# Cells are read as bytes of a fixed size, in whole 8-byte words. 40 of them hold a UUID.
_WIDER = {"S16": "S40", "S40": "object"}
# Between tabs: a cell that opens with a quote and does not simply end with one, and a quoted cell.
_ODD_QUOTE = re.compile(r'(?<![^\t\n]) *"(?![^"\t\n]*(?:""[^"\t\n]*)*" *(?![^\t\n]))[^\t\n]*')
_QUOTED = re.compile(r' *"[^"]*(?:""[^"]*)*" *(?![^\t\n])')


def read_delimited(name: str, text: io.TextIOWrapper, request: Request) -> Table:
    """Read a table with the first delimiter that gives it a header."""
    head = "".join(_line(name, text) for _ in range(SEARCHED_ROWS))
    seen: list[list[str]] = []
    limit = csv.field_size_limit(2**31 - 1)  # A product's description can pass the usual one.
    try:
        for delimiter in ",;\t|":
            lines = _lines(_with_lone_quotes_quoted(head, 0) if delimiter == "\t" else head)
            reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            ends = [(row, reader.line_num) for row in reader]
            rows = [row for row, _ in ends]
            if header := find_header(name, rows, request):
                csv.field_size_limit(MAX_CELL_CHARACTERS)
                rest = "".join(islice(_lines(head), ends[header.number - 1][1], None))
                runs = _runs(name, _blocks(name, text, rest), delimiter, header)
                runs = data_rows(name, header, runs)
                return collect(name, header, runs, request, delimiter=delimiter)
            seen += rows
    finally:
        csv.field_size_limit(limit)
    raise no_header_error(name, seen, request)


def _line(name: str, text: io.TextIOWrapper) -> str:
    line = text.readline(MAX_CELL_CHARACTERS)
    if len(line) == MAX_CELL_CHARACTERS:
        raise InputError(
            f"{name} has a line of over {MAX_CELL_CHARACTERS:,} characters; "
            "expected a table with a line for each row."
        )
    return line.replace("\0", "")


def _blocks(name: str, text: io.TextIOWrapper, start: str) -> Iterator[str]:
    """Yield runs of whole lines, less the NULs of fixed-width exports, which would cut cells."""
    while block := start + text.read(_BLOCK_CHARACTERS):
        if block := block.replace("\0", "") + _line(name, text):
            yield block
        start = ""


def _runs(name: str, blocks: Iterator[str], delimiter: str, header: Header) -> Runs:
    """Yield the rows under a header."""
    width, done = len(header.titles), header.number
    lists = {place for column, place in header.positions.items() if header.form[column].listed}
    types = ["object" if place in lists else "S16" for place in range(width)]
    for block in blocks:
        regular = None
        if delimiter == "\t" and '"' in block and _ODD_QUOTE.search(block):
            block = _with_lone_quotes_quoted("".join([block, *blocks]), width)
        else:
            regular = _regular_rows(block, delimiter, types, done)
        rows = _checked_rows(name, chain([block], blocks), delimiter, width, done)
        for run in framed(rows, width, done) if regular is None else [regular]:
            yield run
            done += len(run.rows)


def _regular_rows(block: str, delimiter: str, types: list[str], done: int) -> Run | None:
    """Return a block's cells as text, if each line is a row that fits under the header.

    A column whose cells prove too long for its type gets another in `types`, for later blocks too.
    """
    # pandas cuts the first row of each of its own chunks to size in silence. So the block is one
    # chunk, and its first row is ours.
    content = f"{delimiter.join('x' * len(types))}\n{block}".encode()
    try:
        frame = pd.read_csv(
            io.BytesIO(content),
            sep=delimiter,
            header=None,
            dtype=dict(enumerate(types)),
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        ).iloc[1:]
    except pd.errors.ParserError:
        return None
    if len(frame) != block.count("\n") + (not block.endswith("\n")):
        return None
    columns = [np.ascontiguousarray(frame[place], dtype) for place, dtype in enumerate(types)]
    short = {place: column for place, column in enumerate(columns) if types[place] in _WIDER}
    if cut := [p for p, c in short.items() if c.view(np.uint8)[c.itemsize - 1 :: c.itemsize].any()]:
        for place in cut:
            types[place] = _WIDER[types[place]]
        return _regular_rows(block, delimiter, types, done)
    return Run(frame.index + done, columns)


def _checked_rows(
    name: str, blocks: Iterator[str], delimiter: str, width: int, done: int
) -> Iterator[list[str]]:
    """Yield the rows of the next block, and of further ones for as long as a quote is open."""

    def pieces() -> Iterator[Iterator[str]]:
        for block in blocks:
            yield _lines(block)
            if reader.line_num == line:
                return
        raise InputError(
            f'{name}, row {number + 1}: a quote (") opens here and does not close. '
            "Close or remove it."
        )

    reader = csv.reader(chain.from_iterable(pieces()), delimiter=delimiter, skipinitialspace=True)
    line, number = 0, done
    try:
        for number, row in enumerate(reader, start=done + 1):
            if len(row) > width and any(map(cell_text, row[width:])):
                raise InputError(
                    f"{name}, row {number}: {len(row)} fields stand under a header of {width}. "
                    f"Put quotes around any value that holds {delimiter!r}."
                )
            if reader.line_num > line + 1 and _swallows_rows(row, delimiter, width):
                warn(
                    f'{name}, row {number}: a quote (") opens here and closes on a later line, so '
                    "what looks like further rows is read as one cell. Remove the quote if it is "
                    "a stray one."
                )
            line = reader.line_num
            yield row
    except csv.Error:
        raise InputError(
            f"{name}, row {number + 1}: a cell has over {MAX_CELL_CHARACTERS:,} characters. "
            "Shorten it or, if it runs on over many lines, close its quote."
        ) from None


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Say whether a cell of several lines reads as rows between two stray quotes."""
    marks = re.compile(f"{re.escape(delimiter)}(?! )")  # In prose, a space follows a comma.
    for place, cell in enumerate(row):
        if "\n" in cell:
            first, *whole, last = (len(marks.findall(line)) for line in cell.split("\n"))
            if (first, last) == (width - 1 - place, place) and set(whole) <= {width - 1}:
                return True
    return False


def _lines(block: str) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(block.encode()), "utf-8")  # StringIO takes 4 bytes a letter.


def _with_lone_quotes_quoted(text: str, width: int) -> str:
    """Return tab-separated text such that a CSV reader takes its lone quotation marks as text.

    Such text has no quoting of its own, but spreadsheets quote in it as they do in CSV.
    """
    parts, done = [], 0
    while odd := _ODD_QUOTE.search(text, done):
        quoted = _QUOTED.match(text, odd.start())
        if quoted and not _joins_cells(quoted, width):
            parts.append(text[done : quoted.end()])
            done = quoted.end()
        else:
            parts += [text[done : odd.start()], '"', odd[0].replace('"', '""'), '"']
            done = odd.end()
    return "".join([*parts, text[done:]])


def _joins_cells(quoted: re.Match[str], width: int) -> bool:
    """Say whether two quotes with tabs between them are rather in two cells of whole rows."""
    text, (start, end) = quoted.string, quoted.span()
    before = text.count("\t", text.rfind("\n", 0, start) + 1, start)
    after = text.count("\t", end, stop if (stop := text.find("\n", end)) >= 0 else None)
    inside = [line.count("\t") for line in quoted[0].split("\n")]
    if len(inside) == 1:
        return before + inside[0] + after + 1 == width
    are_whole = before + inside[0] + 1 == width == inside[-1] + after + 1
    return any(inside) and (are_whole or inside[-1] == before or 0 < width <= before + after)
