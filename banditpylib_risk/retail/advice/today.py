"""What a log says of today: its traffic and shelf, stray dates, and pages that have closed."""

import numpy as np

from banditpylib_risk._support.checks import Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.retail.estimation.model import RECENT_DAYS
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.io.tables.cells import cell_text

WEEK = 7
_TRICKLE = 0.1  # Of the usual traffic.
_MOST_STRAYS = 3  # Dates at either end of a log.
_TELLING_VISITS = 20  # The absence of fewer may be chance.
_STRAY_SHARE, _FEW_VISITS = 0.01, 3  # A shelf with no more of the visits than either is a stray.


def recent_traffic(log: Log) -> float:
    """Return the logged visits of a day, over the last four weeks. Without dates, return all."""
    ages = log.ages()
    return float(log.counts[ages < RECENT_DAYS].sum() / min(ages.max() + 1, RECENT_DAYS))


def without_stray_dates(log: Log) -> Log:
    """Leave out a few visits whose dates lie far outside the log, as a wrong clock's do.

    They would set the day that the advice is for. Far is where the usual traffic would have
    brought ten times as many in the gap.
    """
    ages = log.ages()
    visits = np.bincount(ages, log.counts)
    if log.days is None or len(dated := np.flatnonzero(visits)) < 2:
        return log
    visits, gaps = visits[dated], np.diff(dated)
    sound = max(len(gaps) - _MOST_STRAYS, 1)  # Strays make long gaps, and have few visits.
    spacing, usual = np.median(np.sort(gaps)[:sound]), np.median(np.sort(visits)[-sound:])
    limits = _TRICKLE * np.minimum(usual * gaps / spacing, visits.sum()) * (gaps > 2 * spacing)
    limits = limits.clip(max=1.5 * usual)  # More than one date's worth is no slip.
    later = np.flatnonzero((visits.cumsum()[:-1] < limits)[:_MOST_STRAYS])
    earlier = np.flatnonzero((visits[::-1].cumsum()[:-1] < limits[::-1])[:_MOST_STRAYS])
    newest, oldest = dated[later.max(initial=-1) + 1], dated[-2 - earlier.max(initial=-1)]
    if not (is_stray := (ages < newest) | (ages > oldest)).any():
        return log
    days = log.days[~is_stray]
    warn(
        f"{log.name}: left out {counted(log.counts[is_stray].sum(), 'visit')} dated "
        f"{listed(list(map(str, np.unique(log.days[is_stray]))))}, apart from the log's "
        f"{days.min()} to {days.max()}."
    )
    return log.only(~is_stray)


def has_closed(part: Log, last_day: np.datetime64 | None) -> bool:
    """Whether a page or a segment has had next to no visits in the log's last week, or longer."""
    if part.days is None or last_day is None:
        return False
    ages = (last_day - part.days).astype(int)
    quiet = max(WEEK, ages.min())
    due = quiet * recent_traffic(part)
    return bool(due >= _TELLING_VISITS and part.counts[ages < quiet].sum() < _TRICKLE * due)


def most_shown(log: Log, control: str, days: int = 1) -> list[str]:
    """Return the shelf that was most shown over the last days: in a test, that of its control.

    One that only lacks some products of the last four weeks' is taken for a stock-out's, and gives
    way to that. Where no shelf recurs, it is made of the products that were most shown.
    """
    is_control = in_arm(log, control)
    counts, ages = log.counts * is_control if is_control.any() else log.counts, log.ages()
    by_age = np.bincount(ages, counts)
    # Days count from the last one with real traffic.
    ages = ages - by_age.cumsum().searchsorted(by_age[by_age > 0].mean() / 4)
    latest, usual = (_usual(log, counts * (ages < span)) for span in (days, 4 * WEEK))
    shelf = usual if set(latest) < set(usual) else latest
    return [cell_text(log.products[product]) for product in shelf]


def in_arm(log: Log, arm: str) -> Mask:
    """Return which visits were in an arm of a test."""
    if (arms := log.groups.get("arm")) is None or arm not in arms.levels:
        return np.zeros(len(log.counts), bool)
    return np.equal(arms.codes, arms.levels.index(arm))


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
