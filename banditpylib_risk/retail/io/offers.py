"""The prices and promotions that a log has, where nobody named them as features."""

import numpy as np

from banditpylib_risk._support.checks import Codes, Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE, Visits
from banditpylib_risk.retail.io.columns import PRICE, PROMOTION
from banditpylib_risk.retail.io.long_log import LongLog
from banditpylib_risk.retail.io.tables.amounts import possible_numbers
from banditpylib_risk.retail.io.tables.cells import is_missing
from banditpylib_risk.retail.io.tables.table import PLAIN, Column
from banditpylib_risk.retail.io.tables.values import Categories, read_values, yes_or_no

# Of ln v, before any log: for one more of ln price, and for a promotion of the usual size.
_ELASTICITY_SD, _PROMOTION_SD = 2.0, 0.7
_OFTEN, _MOST_UNSEEN = 100, 0.1  # Showings of a product, and a share of its purchases.


def read_offers(log: LongLog, entries: Codes, visits: Visits) -> dict[str, tuple[Floats, float]]:
    """Return each offer's value for the visits' `entries`, and its effect's prior spread."""
    offers, table = {}, log.table
    for name in filter(table.columns.__contains__, (PRICE, PROMOTION)):
        column = table.columns[name]
        is_for_all = column.lengths is not None and column.lengths.max() == 1
        if name == PRICE and is_for_all and np.diff(visits.starts).max() > 1:
            continue  # One price beside a whole shelf is the one that was paid.
        try:
            values = _log_prices(log) if name == PRICE else promotions_in(column)
            values = values[log.cells_of(name, entries)]
        except InputError as error:
            warn(f"{error} Until then, the forecast does not use {column.title!r}.")
            continue
        if np.isnan(values).all() or not values.any():
            continue
        if _follows_the_purchase(visits, values):
            warn(
                f"{table.name}: {column.title!r} seems to say what buyers got, and not what all "
                "visitors were offered, so the forecast does not use it. If it changed on the "
                "shelf, log it for every product shown. To use it as it is, name it in "
                f"{option('features')}."
            )
        elif name == PRICE:
            offers[name] = values, _ELASTICITY_SD
        else:
            offers[name] = values, _PROMOTION_SD / float(np.abs(values[values != 0]).mean())
    return offers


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
    prices = read_values(log.table, PRICE)
    if isinstance(prices, Categories):
        raise InputError(f"{log.table.name}: write each price as a number.")
    return np.log(np.where(prices > 0, prices, np.nan))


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
