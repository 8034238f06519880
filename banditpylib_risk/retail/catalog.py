"""A seller's product list."""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats, Mask
from banditpylib_risk._notices import warn
from banditpylib_risk._wording import counted
from banditpylib_risk.retail.options import FileOptions
from banditpylib_risk.tables import cells
from banditpylib_risk.tables.amounts import check_one_currency, parse, read_amounts
from banditpylib_risk.tables.answers import read_answers, yes_or_no
from banditpylib_risk.tables.headers import Form, Request
from banditpylib_risk.tables.sources import read_table
from banditpylib_risk.tables.table import Table, first

MAX_CATALOG_ROWS = 2_000_000

_WITH_PROFIT = Form(("product", "profit"), ("price", "cost", "preference", "available"))
_WITH_PRICE = Form(("product", "price", "cost"), ("preference", "available"))
_STOCK_WORDS = {
    "in stock": True,
    "instock": True,
    "available": True,
    "out of stock": False,
    "outofstock": False,
    "sold out": False,
    "unavailable": False,
    "not available": False,
}


class Catalog(NamedTuple):
    """Distinct products, in the order of their ids. NaN marks a figure that is not given."""

    name: str
    ids: list[str]
    profits: Floats
    available: Mask
    preferences: Floats | None


def read_catalog(source: Any, options: FileOptions) -> Catalog:
    """Read a catalogue from a path or a data frame."""
    names = dict(options.columns)
    by_price = (names.get("price") or names.get("cost")) and not names.get("profit")
    forms = (_WITH_PRICE,) if by_price else (_WITH_PROFIT, _WITH_PRICE)
    table = read_table(source, Request("catalog", forms, names), options)
    if len(table) > MAX_CATALOG_ROWS:
        raise table.error(
            MAX_CATALOG_ROWS,
            f"a catalogue may have {MAX_CATALOG_ROWS:,} rows. Keep the products that could "
            "stand on this shelf.",
        )
    ids = _ids(table)
    figures = {"profit": _profits(table, options.decimal), "availability": _stock(table)}
    if "preference" in table.columns:
        figures["preference"] = _preferences(table, options.decimal)
    rows = _distinct_rows(table, ids, figures)
    return Catalog(
        table.name,
        [ids[row] for row in rows],
        figures["profit"][rows],
        figures["availability"][rows] == 1,
        figures["preference"][rows] if "preference" in figures else None,
    )


def _ids(table: Table) -> list[str]:
    column = table.columns["product"]
    labels = [cells.text(label) for label in column.labels]
    ids = [labels[code] for code in column.codes]
    if "" in labels:
        raise table.error(
            ids.index(""), f"{column.title} is empty. Give the product an id, or remove the row."
        )
    return ids


def _profits(table: Table, decimal: str | None) -> Floats:
    """Return the profit column, with price less cost where it has no figure."""
    check_one_currency(table)
    profits = np.full(len(table), np.nan)
    if "profit" in table.columns:
        profits = read_amounts(table, "profit", decimal)
    gaps = np.flatnonzero(np.isnan(profits))
    if len(gaps) and {"price", "cost"} <= set(table.columns):
        prices, costs = (read_amounts(table, name, decimal) for name in ("price", "cost"))
        if (costs[gaps] < 0).any():
            raise table.error(
                gaps[first(costs[gaps] < 0)],
                "the cost is negative, which would add to the price. Write costs without a sign.",
            )
        # In decimal, so that 0.3 − 0.1 and 0.2 are the same profit.
        profits[gaps] = [float(Decimal(str(prices[i])) - Decimal(str(costs[i]))) for i in gaps]
    return profits


def _preferences(table: Table, decimal: str | None) -> Floats:
    preferences = read_amounts(table, "preference", decimal)
    if (preferences < 0).any():
        column = table.columns["preference"]
        raise table.cell_error(
            column,
            column.codes[first(preferences < 0)],
            "expected a number ≥ 0. If these are utilities, give exp(utility).",
        )
    return preferences


def _in_stock(cell: object) -> bool | None:
    answer = _STOCK_WORDS.get(cells.folded(cell).replace("_", " "), yes_or_no(cell))
    if answer is None and (units := parse(cell).values):
        return min(units.values()) > 0
    return answer


def _stock(table: Table) -> Floats:
    if "available" not in table.columns:
        return np.ones(len(table))
    stock = read_answers(table, "available", "A number of units will also do.", _in_stock)
    empty = np.isnan(stock)
    if empty.any():
        # Where only the products in stock are ticked, no tick means no.
        ticked = (stock == 1).any() and not (stock == 0).any()
        stock[empty] = not ticked
        warn(
            f"{table.name}: {table.columns['available'].title} is empty in "
            f"{counted(empty.sum(), 'row')}, first in {table.row(first(empty))}. "
            f"Taken as {'out of' if ticked else 'in'} stock."
        )
    return stock


def _distinct_rows(table: Table, ids: list[str], figures: dict[str, Floats]) -> list[int]:
    """Return each id's first row, in the order of the ids. A repeat must say the same."""
    first_rows: dict[str, int] = {}
    earlier = np.array([first_rows.setdefault(id_, row) for row, id_ in enumerate(ids)])
    for name, values in figures.items():
        differs = (values != values[earlier]) & ~(np.isnan(values) & np.isnan(values[earlier]))
        if differs.any():
            row = first(differs)
            here, there = (
                "no figure" if np.isnan(value) else f"{value:.15g}"
                for value in values[[row, earlier[row]]]
            )
            raise table.error(
                row,
                f"the product {cells.quoted(ids[row])} is repeated with another {name}: {here} "
                f"here, and {there} in {table.row(earlier[row])}. "
                "Keep one row, or give each its own id.",
            )
    if repeats := len(ids) - len(first_rows):
        warn(
            f"{table.name}: counted each product once, passing over "
            f"{counted(repeats, 'repeated row')} with the same figures, "
            f"first in {table.row(first(earlier != np.arange(len(ids))))}."
        )
    return [first_rows[id_] for id_ in sorted(first_rows)]
