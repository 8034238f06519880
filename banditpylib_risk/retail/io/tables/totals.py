"""The row of totals that a spreadsheet often ends with."""

import math
import re

import numpy as np

from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.amounts import read_amounts
from banditpylib_risk.retail.io.tables.request import Kind
from banditpylib_risk.retail.io.tables.table import Table

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|totale|totaal|somme)\b.{0,12}")


def without_totals(table: Table) -> Table:
    """Drop the last row, with a warning, if it holds totals."""
    last = len(table) - 1
    if last < 1 or not _holds_totals(table, last):
        return table
    warn(f"{table.name}, {table.row(last)}: left out as a row of totals.")
    return table.only(np.arange(len(table)) < last)


def _holds_totals(table: Table, last: int) -> bool:
    """A name is not enough, since Total is also a brand: the row must sum a column above it."""
    name, *others = (cells.folded(table.columns[c].cell(last)) for c in table.of_kind(Kind.ID))
    if not name and any(others):
        return any(map(_TOTAL.fullmatch, others))
    if not (_TOTAL.fullmatch(name) if name else last > 1):
        return False
    for column in table.of_kind(Kind.AMOUNT):
        try:
            with collecting():
                amounts = read_amounts(table, column)
        except InputError:
            continue  # Not a column of numbers. Its own reader says so if it should be one.
        if amounts[-1] and math.isclose(amounts[-1], np.nansum(amounts[:-1]), rel_tol=0.005):
            return True
    return False
