"""Finding a table in an Excel workbook."""

import zipfile
import zlib
from itertools import islice

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.headers import SEARCHED_ROWS, find_header, no_header_error
from banditpylib_risk.retail.io.tables.request import Kind, Request
from banditpylib_risk.retail.io.tables.rows import RowReader
from banditpylib_risk.retail.io.tables.table import Table
from banditpylib_risk.retail.io.tables.xlsx import Uncalculated, Workbook

# SyntaxError covers those of the XML parser.
_DAMAGE = (zipfile.BadZipFile, zlib.error, LookupError, SyntaxError, ValueError, OverflowError)


def read_workbook(name: str, archive: zipfile.ZipFile, request: Request) -> Table:
    """Read the sheet that is named, or else the one sheet that has the wanted columns."""
    try:
        return _read(name, Workbook(archive), request)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} is not an xlsx workbook that can be read ({error}). Save it as xlsx or CSV."
        ) from None


def _read(name: str, book: Workbook, request: Request) -> Table:
    if (title := request.sheet) is None:
        sheets = [sheet for sheet in book.sheets if sheet.is_visible]
    else:
        sheets = [s for s in book.sheets if cells.folded(s.title) == cells.folded(title)]
        if not sheets:
            known = ", ".join(repr(sheet.title) for sheet in book.sheets)
            raise InputError(f"{name} has no sheet {title!r} of cells. Its sheets are {known}.")
    heads = {sheet: list(islice(book.rows(sheet, set()), SEARCHED_ROWS)) for sheet in sheets}
    headers = {s: h for s, head in heads.items() if (h := find_header(name, head, request))}
    if not headers:
        raise no_header_error(name, [row for head in heads.values() for row in head], request)
    if len(headers) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(repr(sheet.title) for sheet in headers)} could each "
            f"be the {request.subject}. Name one with {option(f'{request.subject}_sheet', 'NAME')}."
        )
    [(sheet, header)] = headers.items()
    calculated: set[int] = set()
    rows = islice(book.rows(sheet, calculated), header.number, None)
    place = name if len(book.sheets) == 1 else f"{name}, sheet {sheet.title}"
    body = RowReader(place, header, request)
    body.add_rows(rows)
    table = body.table()
    for column, position in header.positions.items():
        table = _with_results(table, column, position in calculated)
    return table


def _with_results(table: Table, name: str, has_results: bool) -> Table:
    """Refuse formulas that were never calculated. Beside real results, a stored 0 may be one."""
    column, field = table.columns[name], table.form[name]
    doubts = {n: cell for n, cell in enumerate(column.labels) if isinstance(cell, Uncalculated)}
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
