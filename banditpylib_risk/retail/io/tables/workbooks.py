"""Finding a table in an Excel workbook, and what its cells mean."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import Any, BinaryIO

import openpyxl
from openpyxl.formula.tokenizer import TokenizerError

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.frames import collect, data_rows, framed
from banditpylib_risk.retail.io.tables.headers import (
    SEARCHED_ROWS,
    Kind,
    Request,
    find_header,
    no_header_error,
)
from banditpylib_risk.retail.io.tables.table import Table

# What openpyxl raises for a file that it cannot read. SyntaxError is the XML parser's.
_DAMAGE = (
    OSError,
    zlib.error,
    LookupError,
    SyntaxError,
    ValueError,
    TypeError,
    AttributeError,
    OverflowError,
    TokenizerError,
)
# What openpyxl does not tell, or tells only by a slower way of reading.
_TRAITS = {
    "strict": re.compile(rb"purl\.oclc\.org/ooxml/spreadsheetml"),
    "formulas": re.compile(rb"</(?:\w+:)?f>"),
    "merged rows": re.compile(rb"""mergeCell ref=["'][A-Z]+(\d+):[A-Z]+(?!\1["'])\d+["']"""),
    # A program that cannot calculate asks the spreadsheet to do so on opening the file.
    "awaits calculation": re.compile(rb"""fullCalcOnLoad=["'](?:1|true)"""),
}
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f]|0020|005F)_")  # A control character, a space or _.


@dataclass(frozen=True)
class _Uncalculated:
    """A formula with no stored result, or with the 0 or "" that programs store in place of one."""

    formula: str
    stored: Any

    def __str__(self) -> str:
        return self.formula


def read_workbook(name: str, stream: BinaryIO, request: Request) -> Table:
    """Read the sheet that is named, or else the one sheet that has the wanted columns."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # Of what it would not save again.
            return _read(name, stream, request)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} is not an xlsx workbook that can be read ({error}). Save it as xlsx or CSV."
        ) from None


def _read(name: str, stream: BinaryIO, request: Request) -> Table:
    traits = _traits(zipfile.ZipFile(stream))
    if "strict" in traits:
        raise InputError(f"{name} is in Strict Open XML. Save it as a plain xlsx workbook, or CSV.")
    load = partial(openpyxl.load_workbook, stream, keep_links=False)
    book = load(read_only=True, data_only=True)
    formulas = load(read_only=True) if "formulas" in traits else book
    spans = {s.title: s.merged_cells.ranges for s in load()} if "merged rows" in traits else {}

    def rows(title: str, calculated: set[int]) -> Iterator[list[Any]]:
        values = _rows(book[title], formulas[title], "awaits calculation" in traits, calculated)
        return _filled_down(values, spans.get(title, ()))

    known = [sheet.title for sheet in book.worksheets]
    if request.sheet is None:
        titles = [title for title in known if book[title].sheet_state == "visible"]
    elif not (titles := [t for t in known if cells.folded(t) == cells.folded(request.sheet)]):
        raise InputError(
            f"{name} has no sheet {request.sheet!r} of cells. "
            f"Its sheets are {', '.join(map(repr, known))}."
        )
    heads = {title: list(islice(rows(title, set()), SEARCHED_ROWS)) for title in titles}
    headers = {t: h for t, head in heads.items() if (h := find_header(name, head, request))}
    if not headers:
        raise no_header_error(name, [row for head in heads.values() for row in head], request)
    if len(headers) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(map(repr, headers))} could each be the "
            f"{request.subject}. Name one with {option(f'{request.subject}_sheet', 'NAME')}."
        )
    [(title, header)] = headers.items()
    name = name if len(known) == 1 else f"{name}, sheet {title}"
    calculated: set[int] = set()
    body = islice(rows(title, calculated), header.number, None)
    runs = data_rows(name, header, framed(body, len(header.titles), header.number))
    table = collect(name, header, runs, request)
    for column, position in header.positions.items():
        table = _with_results(table, column, position in calculated)
    return table


def _traits(archive: zipfile.ZipFile) -> set[str]:
    found = set()
    for part in filter(re.compile(r"(?i)(workbook|sheets/[^/]*)\.xml$").search, archive.namelist()):
        with archive.open(part) as xml:
            text = b""
            while block := xml.read(1 << 20):
                text = text[-64:] + block
                found |= {trait for trait, pattern in _TRAITS.items() if pattern.search(text)}
    return found


def _rows(sheet: Any, written: Any, is_stale: bool, calculated: set[int]) -> Iterator[list[Any]]:
    """Yield each row's values, and note in `calculated` the columns with a formula's result.

    `written` is the same sheet, with any formulas in place of their results.
    """
    sheet.reset_dimensions()  # Some programs state a wrong size.
    written.reset_dimensions()
    written_rows = iter(() if written is sheet else written.rows)
    for row in sheet.rows:
        values = list(map(_value, row))
        for place, source in enumerate(next(written_rows, ())):
            if source.data_type != "f":
                continue
            cell, formula = row[place], str(getattr(source.value, "text", source.value))
            if constant := re.fullmatch(r'=(?:"([^"]*)"|(TRUE|FALSE)(?:\(\))?|(0))', formula):
                values[place] = constant[constant.lastindex or 0]
            elif cell.value is None and cell.data_type != "str":
                values[place] = _Uncalculated(formula, None)
            elif is_stale and cell.value in (None, 0):
                values[place] = _Uncalculated(formula, values[place])
            else:
                calculated.add(place)
        yield values


def _filled_down(rows: Iterator[list[Any]], spans: Iterable[Any]) -> Iterator[list[Any]]:
    """Give a cell that is merged over rows to each of them."""
    waiting = sorted(spans, key=lambda span: -span.min_row)
    above: dict[int, tuple[int, Any]] = {}
    for number, row in enumerate(rows, start=1):
        while waiting and waiting[-1].min_row == number:
            place = (span := waiting.pop()).min_col - 1
            above[place] = span.max_row, row[place] if place < len(row) else ""
        for place, (last, value) in above.items():
            if number <= last:
                row += [""] * (place + 1 - len(row))
                row[place] = value
        yield row


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str):
        return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), value) if "_x" in value else value
    if isinstance(value, bool):
        return str(value)  # As keys, True and 1 would be one label.
    if isinstance(value, int | float):
        return _style(cell.number_format)(value)
    return "" if value is None else value


@cache
def _style(code: str) -> Callable[[float], Any]:
    """Return what gives a number the meaning that its format shows."""
    first = re.sub(r"[_*].", "", code.split(";")[0])
    literals = re.findall(r'\[\$([^\]-]*)[^\]]*\]|"([^"]*)"|\[[^\]]*\]|\\?(.)', first)
    shown = "".join(f" {a}{b} " if a or b else c for a, b, c in literals)
    if zeros := re.fullmatch(" *#*(00+) *", shown):  # 7 that is displayed as 007 is the id 007.
        return lambda n: str(int(n)).zfill(len(zeros[1])) if n % 1 == 0 else n
    if "%" in shown:  # One in quotes is only a sign, and does not multiply by 100.
        scale = 100 if '%"' in first or "\\%" in first else 1
        return lambda number: cells.Formatted(number / scale, "%")
    if currency := cells.split_currency(cells.folded(shown))[1]:
        return lambda number: cells.Formatted(number, currency)
    return lambda number: number


def _with_results(table: Table, name: str, has_results: bool) -> Table:
    """Refuse formulas that were never calculated. Beside real results, a stored 0 may be one."""
    column, field = table.columns[name], table.form[name]
    doubts = {n: cell for n, cell in enumerate(column.labels) if isinstance(cell, _Uncalculated)}
    refused = [label for label, cell in doubts.items() if cell.stored is None or not has_results]
    if refused:
        if field.kind in (Kind.AMOUNT, Kind.DAY, Kind.HINT) and not field.required:
            return table  # It may not be needed. If it is, its own reader refuses the formula.
        raise table.cell_error(column, refused[0], cells.UNCALCULATED)
    if not doubts:
        return table
    remark = "its stored 0 is taken as its result. To be sure, recalculate the workbook and save."
    warn(str(table.cell_error(column, next(iter(doubts)), remark)))
    labels = [doubts[n].stored if n in doubts else cell for n, cell in enumerate(column.labels)]
    return table.with_column(name, column._replace(labels=labels))
