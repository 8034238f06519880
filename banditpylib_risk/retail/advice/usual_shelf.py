"""Today's shelf, as a log shows it."""

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.io.tables.cells import cell_text

WEEK = 7
_STRAY_SHARE, _FEW_VISITS = 0.01, 3  # A shelf with no more of the visits than either is a stray.


def most_shown(log: Log, control: str, days: int = 1) -> list[str]:
    """Return the shelf that was most shown over the last days: in a test, that of its control.

    One that only lacks some products of the last four weeks' is taken for a stock-out's, and gives
    way to that. Where no shelf recurs, it is made of the products that were most shown.
    """
    counts, arms = log.counts, log.groups.get("arm")
    if arms is not None and control in (labels := list(arms.levels)):
        is_control = arms.codes == labels.index(control)
        counts = counts * is_control if is_control.any() else counts
    ages = _ages(log, counts)
    latest, usual = (_usual(log, counts * (ages < span)) for span in (days, 4 * WEEK))
    shelf = usual if set(latest) < set(usual) else latest
    return [cell_text(log.products[product]) for product in shelf]


def _ages(log: Log, counts: Floats) -> Floats:
    """Return the days from each visit to the last day with real traffic."""
    ages = log.ages()
    by_age = np.bincount(ages, counts)
    return np.asarray(ages - by_age.cumsum().searchsorted(by_age[by_age > 0].mean() / 4))


def _usual(log: Log, counts: Floats) -> list[int]:
    """Return the most common set of products, in its most common order."""
    order = log.listing if log.positions is None else log.positions
    assert order is not None
    sets = np.unique(log.shelf_keys(), return_inverse=True)[1]
    visits = np.bincount(sets, counts)
    if visits.max() <= min(max(_FEW_VISITS, _STRAY_SHARE * counts.sum()), counts.sum() / 3):
        size = round(np.average(np.diff(log.starts), weights=counts))
        return list(np.argsort(-log.by_product(counts), kind="stable")[:size])
    _, examples, orders = np.unique(log.shelf_keys(order), return_index=True, return_inverse=True)
    visit = examples[np.bincount(orders, counts * (sets == visits.argmax())).argmax()]
    entries = np.arange(*log.starts[visit : visit + 2])
    return list(log.shown[entries[order[entries].argsort()]])
