"""The prices and promotions that a log has, where nobody named them as features."""

import numpy as np
import pandas as pd

from banditpylib_risk._support.checks import Codes, Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE, Visits
from banditpylib_risk.retail.io.columns import PRICE, PROMOTION
from banditpylib_risk.retail.io.long_log import LongLog
from banditpylib_risk.retail.io.tables.amounts import possible_numbers
from banditpylib_risk.retail.io.tables.cells import cell_text, is_missing
from banditpylib_risk.retail.io.tables.table import PLAIN, Column
from banditpylib_risk.retail.io.tables.values import Categories, read_values, yes_or_no

# Of ln v, before any log: for one more of ln price, and for a promotion of the usual size.
_ELASTICITY_SD, _PROMOTION_SD = 2.0, 0.7
_OFTEN, _MOST_UNSEEN = 100, 0.1  # Showings of a product, and a share of its purchases.


def read_offers(
    log: LongLog, entries: Codes, visits: Visits
) -> tuple[dict[str, tuple[Floats, float]], pd.DataFrame]:
    """Return each offer's value for the visits' `entries`, with its effect's prior spread.

    Also return, by id, the `mean` and the `highest` ln price that buyers paid.
    """
    offers, table, paid = {}, log.table, pd.DataFrame(columns=["mean", "highest"], dtype=float)
    for name in filter(table.columns.__contains__, (PRICE, PROMOTION)):
        column = table.columns[name]
        try:
            values = _log_prices(log) if name == PRICE else promotions_in(column)
            values = values[log.cells_of(name, entries)]
        except InputError as error:
            warn(f"{error} Until then, the forecast does not use {column.title!r}.")
            continue
        if np.isnan(values).all() or not values.any():
            continue
        if name == PRICE:
            paid = _prices_paid(visits, values)
            if (
                column.lengths is not None
                and column.lengths.max() == 1 < np.diff(visits.starts).max()
            ):
                continue  # One price beside a whole shelf is the one that was paid.
        if _follows_the_purchase(visits, values):
            warn(
                f"{table.name}: {column.title!r} seems to say what buyers got, and not what all "
                "visitors were offered, so the forecast does not use it. If it changed on the "
                "shelf, log it for every product shown."
            )
        elif name == PRICE:
            offers[name] = values, _ELASTICITY_SD
        else:
            offers[name] = values, _PROMOTION_SD / float(np.abs(values[values != 0]).mean())
    return offers, paid


def promotions_in(column: Column) -> Floats:
    """Return each cell's discount, or 1 for a yes or a campaign's name, and else 0."""

    def size(cell: object) -> float:
        answer = False if is_missing(cell) else yes_or_no(cell)
        return max(possible_numbers(cell), default=1.0) if answer is None else answer

    sizes = np.array([*map(size, column.labels), 0.0])[column.codes]
    if column.numbers is None:
        return sizes
    return np.where(column.codes == PLAIN, np.nan_to_num(column.numbers), sizes)


def _log_prices(log: LongLog) -> Floats:
    """Return ln price, or NaN where a cell has none, as with "on request"."""
    column = log.table.columns[PRICE]
    labels = [label if possible_numbers(label) else None for label in column.labels]
    prices = read_values(log.table.with_column(PRICE, column._replace(labels=labels)), PRICE)
    if isinstance(prices, Categories):
        raise InputError(f"{log.table.name}: write each price as a number, with no leading 0.")
    return np.log(np.where(prices > 0, prices, np.nan))


def _prices_paid(visits: Visits, values: Floats) -> pd.DataFrame:
    sales = visits.sales() * ~np.isnan(values)
    sold = sales > 0
    totals, counts = (
        np.bincount(visits.shown[sold], each, len(visits.products))
        for each in (sales[sold] * values[sold], sales[sold])
    )
    means, highest = totals / np.where(counts, counts, np.nan), ranges_of(visits, values, sold)[1]
    return pd.DataFrame({"mean": means, "highest": highest}, [*map(cell_text, visits.products)])


def ranges_of(visits: Visits, values: Floats, among: Mask | slice = slice(None)) -> Floats:
    """Return two rows: each product's lowest and highest value in some entries, or NaN."""
    ranges = np.full((2, len(visits.products)), np.nan)
    for extreme, row in zip((np.fmin, np.fmax), ranges, strict=True):
        extreme.at(row, visits.shown[among], values[among])
    return ranges


def _follows_the_purchase(visits: Visits, values: Floats) -> bool:
    """Whether buyers had values that the others never saw, as with a price paid or a coupon."""
    sales, is_refusal = visits.sales(), visits.chosen == NO_PURCHASE
    is_other = visits.by_entry(is_refusal) if is_refusal.any() else sales == 0
    if 2 * np.isnan(values[is_other]).sum() > is_other.sum():
        return True
    lows, highs = ranges_of(visits, values, is_other)
    others = np.bincount(visits.shown, visits.by_entry(visits.counts) * is_other, len(lows))
    sold = np.flatnonzero((sales > 0) & (others >= _OFTEN)[visits.shown])
    products, paid = visits.shown[sold], values[sold]
    unseen = sales[sold] @ ((paid < lows[products]) | (paid > highs[products]))
    return bool(unseen > _MOST_UNSEEN * sales[sold].sum() * (highs > lows).any())
