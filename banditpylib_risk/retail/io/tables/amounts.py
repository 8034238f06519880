"""Numbers as people write them: $1,234.50, 1.234,50 €, (5.00) or 1.2e3."""

import math
import numbers
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import MAX_MAGNITUDE, Floats
from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.cells import CODES, SIGNS, cell_text, split_currency
from banditpylib_risk.retail.io.tables.headers import DECIMAL_MARKS, Kind, currency_in
from banditpylib_risk.retail.io.tables.table import Column, Table, first

_PLAIN = re.compile(r"-?[0-9]{1,15}(\.(?:[0-9]{1,2}|[0-9]{4,}))?")
_WRITTEN_WITH = {
    mark: re.compile(
        # Groups of two, as in India, or of three, and all with the same separator.
        rf"(\d*|[1-9]\d{{0,2}}(?P<gap>[{other} '’])(\d{{2,3}}(?P=gap))*\d{{3}})"
        rf"(\{mark}\d*)?(?<=[\d{mark}])(e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|totale|totaal|somme)\b.{0,12}")


class _Amount(NamedTuple):
    """A cell's value under each decimal mark that can read it."""

    values: dict[str, float]
    currency: str = ""

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.values.values())) > 1


def read_amounts(table: Table, name: str, *, whole: bool = False, shares: bool = False) -> Floats:
    """Return a column of numbers, with NaN where one is missing.

    `whole` says that 1.234 is no fraction, and `shares` that 25% is 0.25 and no mistake.
    """
    column, decimal = table.columns[name], table.decimal
    amounts = [parse(label) for label in column.labels]
    mark = DECIMAL_MARKS.get(decimal or "")
    values = np.full(len(amounts), np.nan)
    for label, amount in enumerate(amounts):
        cell = column.labels[label]
        if not amount.values:
            if cells.is_missing(cell):
                continue
            if cell_text(cell).startswith("="):
                raise table.cell_error(column, label, cells.UNCALCULATED)
            raise table.cell_error(
                column,
                label,
                "expected a number. Correct the cell, or remove the row if it is not data.",
            )
        if amount.currency == "%" and not shares:
            raise table.cell_error(column, label, "expected an amount, not a percentage.")
        if decimal and mark not in amount.values:
            raise table.cell_error(column, label, f"expected a number with a decimal {decimal}.")
        if amount.is_ambiguous and mark is None:
            mark = _decimal_mark(table, name, amounts, label, whole)
        values[label] = amount.values.get(mark or "", next(iter(amount.values.values())))
        if not abs(values[label]) <= MAX_MAGNITUDE:
            raise table.cell_error(column, label, f"expected at most {MAX_MAGNITUDE:g}.")
    if any(amount.currency == "%" for amount in amounts):
        bare = np.array([not amount.currency for amount in amounts]) & (np.abs(values) > 1)
        if bare.any():
            raise table.cell_error(column, first(bare), "others are percentages. Write all alike.")
    return values[column.codes]


def check_one_currency(table: Table, names: Sequence[str]) -> None:
    """Refuse money in two currencies, which cannot be compared."""
    seen = None
    for column in (table.columns[name] for name in names if name in table.columns):
        unit = currency_in(column.title)
        for label, cell in enumerate(column.labels):
            amount = parse(cell)
            currency = (amount.currency or unit).replace("%", "") if amount.values else ""
            seen = seen or currency
            if currency and currency != seen:
                raise table.cell_error(
                    column, label, f"other amounts are in {seen.upper()}. Use one currency."
                )


def parse(cell: object) -> _Amount:
    """Return what a cell can mean as a number. It has no values if it is none."""
    if isinstance(cell, cells.Formatted):
        return _Amount(dict.fromkeys(".,", float(cell.value)), cell.unit)
    if isinstance(cell, str) and (simple := _PLAIN.fullmatch(cell)):
        return _Amount(dict.fromkeys("." if simple[1] else ".,", float(cell)))
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        # An int that is too large for a float then gives infinity, and no error.
        value = float(Decimal(cell) if isinstance(cell, int) else cell)
        return _Amount({} if math.isnan(value) else dict.fromkeys(".,", value))
    body = cells.folded(cell).replace("−", "-").replace("–", "-").removeprefix("'")
    if body.endswith("%"):
        percents = parse(body.rstrip("%")).values
        return _Amount({mark: value / 100 for mark, value in percents.items()}, "%")
    before, currency, after = split_currency(body)
    if currency:
        if re.search(r"\d", before) and re.search(r"\d", after):
            return _Amount({})
        rest, code, end = split_currency(before + after)
        if currency in SIGNS and code in (currency, *CODES) and not end:  # As in $8.00 CAD.
            before, currency, after = rest, code, ""
        body = (before + after).strip()
        if body == "-":  # How the accounting format shows zero.
            body = "0"
    body = re.sub(r"(?<=\d[.,])--?$", "00", body)  # 12,- is a round price.
    negative = re.fullmatch(r"-(.*)|(.*)-|\((.*)\)", body)
    body = (negative[negative.lastindex or 0] if negative else body.removeprefix("+")).strip()
    values = {}
    for mark, pattern in _WRITTEN_WITH.items():
        if re.match(r"[.,]?\d", body) and pattern.fullmatch(body):
            plain = re.sub(rf"[^\de+\-{mark}]", "", body).replace(mark, ".")
            values[mark] = -float(plain) if negative else float(plain)
    return _Amount(values, currency)


def possible_numbers(cell: object) -> set[float]:
    """Return the values that a cell can have: none, one, or two for a cell such as 1,234."""
    return set(parse(cell).values.values())


def _proven_marks(column: Iterable[object]) -> set[str]:
    """Return the decimal marks that some cell cannot be read without."""
    return {
        mark for amount in map(parse, column) if len(amount.values) == 1 for mark in amount.values
    }


def _decimal_mark(table: Table, name: str, amounts: list[_Amount], label: int, whole: bool) -> str:
    """Settle whether 1,234 is above a thousand or below two, from the rest of the table."""
    column = table.columns[name]
    unclear = [amount for amount in amounts if amount.is_ambiguous]
    if whole:
        fitting = [mark for mark in ".," if all(a.values[mark].is_integer() for a in unclear)]
        if len(fitting) == 1:
            return fitting[0]
    marks = _proven_marks(column.labels) or _proven_marks(
        cell for other in table.of_kind(Kind.AMOUNT) for cell in table.columns[other].labels
    )
    if len(marks) == 1:
        return marks.pop()
    currencies = {amount.currency for amount in amounts} - {"", "%"}
    has_comma = any("," in cells.folded(cell) for cell in column.labels)
    comma_fix = option("decimal", "comma")
    if not marks:
        if currencies and currencies <= {"$", "£", "¥", "₹"} and has_comma:
            return "."  # Nobody quotes these currencies to three decimals after a comma.
        if table.delimiter == "," and not has_comma and "€" not in currencies:
            return "."
        if table.delimiter == "," or (table.delimiter != ";" and not has_comma):
            _warn_of_reading(table, column, label, amounts[label].values["."], comma_fix)
            return "."
    low, high = sorted(amounts[label].values.values(), key=abs)
    raise table.cell_error(
        column,
        label,
        f"that could be {low:g} or {high:g}. Say which mark is the decimal one, with "
        f"{option('decimal', 'point')} or {comma_fix}.",
    )


def _warn_of_reading(table: Table, column: Column, label: int, value: float, fix: str) -> None:
    row = column.row_of(first(column.codes == label))
    warn(
        f"{table.name}, {table.row(row)}: read {column.title} "
        f"{cells.quoted(column.labels[label])} as {value:g}, and others like it in the same way. "
        f"If the file has decimal commas, add {fix}."
    )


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
