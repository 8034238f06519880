"""The row of totals that a spreadsheet often ends with."""

import math
import re

import numpy as np

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.files import cells
from banditpylib_risk.retail.files.amounts import read_amounts
from banditpylib_risk.retail.files.table import Table
from banditpylib_risk.retail.wording import warn

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|totale|totaal|somme)\b.{0,12}")
_SUMMED = ("profit", "price", "cost", "preference", "chosen", "count")


def without_totals(table: Table, decimal: str | None) -> Table:
    """Drop a last row that is named as a total, or not named, and sums a column above it.

    Both signs are needed, since Total is also a brand.
    """
    last = len(table) - 1
    key = table.columns["product" if "product" in table.columns else "shown"]
    name = cells.folded(key.cell(last))
    if last < (1 if name else 2) or (name and not _TOTAL.fullmatch(name)):
        return table
    for column in filter(table.columns.__contains__, _SUMMED):
        try:
            amounts = read_amounts(table, column, decimal, quiet=True)
        except InputError:
            continue  # Not a column of numbers. Its own reader says so if it should be one.
        if amounts[-1] and math.isclose(amounts[-1], np.nansum(amounts[:-1]), rel_tol=0.005):
            warn(f"{table.name}, {table.row(last)}: left out as a row of totals.")
            return table.without_last_row()
    return table
