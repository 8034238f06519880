"""A catalogue's money: its profits, or its prices less its costs."""

import re
from decimal import Decimal

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import (
    Table,
    check_one_currency,
    first,
    folded,
    is_missing,
    possible_numbers,
    read_amounts,
    title_words,
)

_CENTS = re.compile(r"\b(cents?|ct|pence|pennies|centimes|centavos|céntimos|minor)\b")
_ODD_RATIO = 30


def read_profits(table: Table) -> Floats:
    """Return the profit column, with price less cost where it has no figure."""
    _check_currency_column(table)
    check_one_currency(table, ["profit"])
    profits = np.full(len(table), np.nan)
    if "profit" in table.columns:
        profits = read_amounts(table, "profit")
    gaps = np.flatnonzero(np.isnan(profits))
    if len(gaps) and {"price", "cost"} <= set(table.columns):
        check_one_currency(table, ["profit", "price", "cost", "full price"])
        prices, costs = _prices(table), _costs(table, gaps)
        per_price, per_cost = _scales(table, prices, costs)
        # In decimal, so that 0.3 − 0.1 and 0.2 are the same profit.
        profits[gaps] = [
            float(Decimal(str(prices[i])) / per_price - Decimal(str(costs[i])) / per_cost)
            for i in gaps
        ]
    return profits


def written_prices(table: Table) -> Floats:
    """Return the prices as the file has them, or NaN where they cannot be read."""
    try:
        with collecting():
            return _prices(table) if "price" in table.columns else np.full(len(table), np.nan)
    except InputError:
        return np.full(len(table), np.nan)


def _costs(table: Table, needed: np.ndarray) -> Floats:
    title, costs = table.columns["cost"].title, read_amounts(table, "cost")
    if (costs[needed] < 0).any():
        raise table.error(
            needed[first(costs[needed] < 0)],
            "the cost is negative, which would add to the price. Write costs without a sign.",
        )
    if len(zeros := needed[costs[needed] == 0]):
        outcome = "Their whole price counts as profit. Enter their costs"
        if (costs > 0).any():
            costs[zeros] = np.nan
            outcome = "It is taken for a cost that nobody entered. Enter it"
        warn(
            f"{table.name}: {title} is 0 in {counted(len(zeros), 'row')}, first in "
            f"{table.row(zeros[0])}. {outcome} or, for what costs nothing, add a profit column."
        )
    return costs


def _scales(table: Table, prices: Floats, costs: Floats) -> tuple[int, int]:
    """Return 100 for the one of price and cost that is in cents, by its title and its size."""
    if not (both := (prices > 0) & (costs > 0)).any():
        return 1, 1
    ratio = float(np.median(prices[both] / costs[both]))
    titles = [table.columns[role].title for role in ("price", "cost")]
    large, small = titles if ratio > 1 else titles[::-1]
    says_cents = [bool(_CENTS.search(" ".join(title_words(title)))) for title in (large, small)]
    if says_cents == [True, False] and max(ratio, 1 / ratio) > 10:
        warn(f"{table.name}: took {large!r} to be in cents, and {small!r} not.")
        return (100, 1) if ratio > 1 else (1, 100)
    if max(ratio, 1 / ratio) > _ODD_RATIO:
        warn(
            f"{table.name}: {large!r} is typically {max(ratio, 1 / ratio):,.0f} times {small!r}. "
            f"If it is in cents, call it '{large} (cents)'."
        )
    return 1, 1


def _check_currency_column(table: Table) -> None:
    if column := table.columns.get("currency"):
        given = {folded(c): label for label, c in enumerate(column.labels) if not is_missing(c)}
        if len(given) > 1:
            usual, other, *_ = given
            raise table.cell_error(
                column, given[other], f"other rows are in {usual.upper()}. Use one currency."
            )


def _prices(table: Table) -> Floats:
    """A sale price counts only if it is named as the price, since a sale may be over or to come."""
    prices = read_amounts(table, "price")
    if "full price" in table.columns:
        return np.where(np.isnan(prices), read_amounts(table, "full price"), prices)
    sale, title = table.columns.get("sale price"), table.columns["price"].title
    if sale and sale.title != title and any(map(possible_numbers, sale.labels)):
        warn(
            f"{table.name}: profits are at {title!r}. To take {sale.title!r} where it has a "
            f"figure, add {option('price_column', sale.title)}."
        )
    return prices
