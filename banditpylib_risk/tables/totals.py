"""The row of totals that a spreadsheet often ends with."""

import math
import re

import numpy as np

from banditpylib_risk._notices import warn
from banditpylib_risk.errors import InputError
from banditpylib_risk.tables import cells
from banditpylib_risk.tables.amounts import read_amounts
from banditpylib_risk.tables.table import Table

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|totale|totaal|somme)\b.{0,12}")
_SUMMED = ("profit", "price", "cost", "preference", "chosen", "count")


def without_totals(table: Table, decimal: str | None) -> Table:
    """Drop the last row, with a warning, if it holds totals."""
    last = len(table) - 1
    if last < 1 or not _holds_totals(table, last, decimal):
        return table
    warn(f"{table.name}, {table.row(last)}: left out as a row of totals.")
    return table.without_last_row()


def _holds_totals(table: Table, last: int, decimal: str | None) -> bool:
    """A name is not enough, since Total is also a brand: the row must sum a column above it."""
    name = cells.folded(
        table.columns["product" if "product" in table.columns else "shown"].cell(last)
    )
    if not name and "visit" in table.columns:
        name = cells.folded(table.columns["visit"].cell(last))
        return _TOTAL.fullmatch(name) is not None
    if not (_TOTAL.fullmatch(name) if name else last > 1):
        return False
    for column in filter(table.columns.__contains__, _SUMMED):
        try:
            amounts = read_amounts(table, column, decimal, quiet=True)
        except InputError:
            continue  # Not a column of numbers. Its own reader says so if it should be one.
        if amounts[-1] and math.isclose(amounts[-1], np.nansum(amounts[:-1]), rel_tol=0.005):
            return True
    return False
