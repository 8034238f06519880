"""Excel workbooks."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import Any, BinaryIO

from banditpylib_risk._options import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.tables import cells
from banditpylib_risk.tables.headers import (
    SEARCHED_ROWS,
    find_header,
    no_header_error,
)
from banditpylib_risk.tables.request import Request
from banditpylib_risk.tables.rows import collect
from banditpylib_risk.tables.table import Table

MAX_UNPACKED_BYTES = 2 * 1024**3

_PADDED = re.compile("00+")
# openpyxl has no error of its own for a damaged file. SyntaxError covers those of XML parsers.
_DAMAGE = (zipfile.BadZipFile, zlib.error, LookupError, SyntaxError, TypeError, ValueError, OSError)


def read_workbook(name: str, stream: BinaryIO, request: Request, sheet: str | None) -> Table:
    """Read the sheet that is named, or else the one sheet that has the wanted columns."""
    try:
        if sum(part.file_size for part in zipfile.ZipFile(stream).infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to more than {MAX_UNPACKED_BYTES >> 30} GB. Save the sheet as CSV."
            )
        with warnings.catch_warnings():
            # Its remarks on styles and extensions have no bearing on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read(name, stream, request, sheet)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} is not an xlsx workbook that can be read ({error}). Save it as xlsx or CSV."
        ) from None


def _read(name: str, stream: BinaryIO, request: Request, sheet: str | None) -> Table:
    import openpyxl  # Slow to import, and most files are text.

    @cache
    def book(*, values: bool) -> Any:
        return openpyxl.load_workbook(stream, read_only=True, data_only=values)

    def rows(title: str) -> Iterator[list[Any]]:
        return _rows(book(values=True)[title], lambda: book(values=False)[title])

    sheets = book(values=True).worksheets
    if sheet is None:
        titles = [each.title for each in sheets if each.sheet_state == "visible"]
    else:
        titles = [each.title for each in sheets if cells.folded(each.title) == cells.folded(sheet)]
        if not titles:
            known = ", ".join(repr(each.title) for each in sheets)
            raise InputError(f"{name} has no sheet {sheet!r}. Its sheets are {known}.")
    heads = {title: list(islice(rows(title), SEARCHED_ROWS)) for title in titles}
    headers = {t: h for t, head in heads.items() if (h := find_header(name, head, request))}
    if not headers:
        raise no_header_error(name, [row for head in heads.values() for row in head], request)
    if len(headers) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(map(repr, headers))} could each be the "
            f"{request.subject}. Name one with {option(request.subject + '_sheet', 'NAME')}."
        )
    [(title, header)] = headers.items()
    place = name if len(sheets) == 1 else f"{name}, sheet {title}"
    return collect(place, islice(rows(title), header.number, None), header, request)


def _rows(sheet: Any, formula_sheet: Callable[[], Any]) -> Iterator[list[Any]]:
    """Yield each row's values. A formula that was saved with no value gives its own text."""
    from openpyxl.cell.read_only import EMPTY_CELL

    formulas = None
    sheet.reset_dimensions()  # Some exporters state a wrong size, which would cut rows off.
    for number, row in enumerate(sheet.iter_rows()):
        values = [_value(cell) for cell in row]
        unsaved = [
            place
            for place, cell in enumerate(row)
            if cell.value is None and cell is not EMPTY_CELL and cell.data_type == "n"
        ]
        if unsaved:
            if formulas is None:
                twin = formula_sheet()
                twin.reset_dimensions()
                formulas = enumerate(twin.iter_rows(values_only=True))
            written = next(twin_row for index, twin_row in formulas if index == number)
            for place in unsaved:
                values[place] = written[place]
        yield values


def _value(cell: Any) -> Any:
    """Return a cell's value. The number 7 that is displayed as 007 is the id 007."""
    value = cell.value
    if isinstance(value, bool):
        return str(value)  # As keys, True and 1 would be one label.
    if isinstance(value, int) and _PADDED.fullmatch(cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    return value
