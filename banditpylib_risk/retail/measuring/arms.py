"""What a test of two arms has shown, with no model of the customers, and how long one takes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.shelves import Shelf
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.io.tables.cells import cell_text
from banditpylib_risk.retail.results import LEVEL, Interval, Result
from banditpylib_risk.rewards import MeanReward
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import as_built_in

POWER = 0.8
LONGEST_TEST = 92  # Days.

_TUNED_AT = 3000  # The interval is at its tightest after some thousands of sales.


@dataclass(frozen=True, eq=False, kw_only=True)
class Day(Result):
    """The difference over all days up to `date`, and that day's own visits in each arm."""

    date: str | None
    estimate: float
    lower: float
    upper: float
    visits: dict[str, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured(Interval):
    """The other arm's profit for each visit, less the `control`'s, which earned `base`.

    `values` has each arm's realised criterion, unless that is the mean.
    """

    arm: str
    control: str
    visits: dict[str, int]
    values: dict[str, float] | None  # type: ignore[assignment]
    by_day: list[Day]


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleSize(Result):
    """The `visitors`, split evenly, that find the forecast difference with the chance `power`."""

    visitors: int | None
    days: int | None
    power: float = POWER
    is_worth_running: bool


def check_arms(log: Log, catalog: Catalog, control: str) -> None:
    """Refuse a log with more arms than two, or no control, and say what cannot be counted."""
    arms, name = list(log.groups["arm"].levels), log.name
    if len(arms) > 2:
        raise InputError(
            f"{name} has {len(arms)} arms, {listed(arms, 10)}; expected two. Leave the arm empty "
            "for visits that were not in the test."
        )
    if arms and control not in arms:
        raise InputError(
            f"{name} has no visits in the arm {control!r}, only in {listed(arms)}. Name the "
            f"baseline with {option('control', arms[0])}."
        )
    if len(arms) < 2:
        warn(f"Nothing is measured yet: {name} has no visits in an arm other than {control!r}.")
    bought = np.flatnonzero(log.purchases())
    if unpriced := [log.products[i] for i in bought if np.isnan(_profits(log, catalog)[i])]:
        warn(
            f"The measured gain counts no profit from {counted(len(unpriced), 'product')} with no "
            f"figure in {catalog.name}: {listed(unpriced)}."
        )


def measure(log: Log, catalog: Catalog, control: str, reward: Reward) -> Measured | None:
    """Compare the arms within each day, page and segment, and weigh those by their visits.

    Days, pages and segments in which an arm has no visits are left out, and with them all, the
    result is None. The interval is the asymptotic confidence sequence of Waudby-Smith, Arbour,
    Sinha, Kennedy and Ramdas, "Time-uniform central limit theory", so it holds on all days at once.
    """
    arms = log.groups["arm"]
    if len(arms.levels) < 2:
        return None
    labels = [control, *(label for label in arms.levels if label != control)]
    is_other = arms.codes == list(arms.levels).index(labels[1])
    counts = log.counts * (arms.codes >= 0)
    outcomes = np.append(0.0, np.nan_to_num(_profits(log, catalog)))
    profits = outcomes[log.chosen + 1]
    dates, strata, days = _strata(log)

    def by_stratum(figures: Floats) -> Floats:
        return sums_by(2 * strata + is_other, figures, 2 * len(days)).reshape(-1, 2).T

    sizes = by_stratum(counts)
    if not (is_compared := sizes.all(axis=0)).any():
        return None
    totals = sizes.sum(axis=0) * is_compared
    each = is_compared / sizes.clip(1e-300)
    means, squares = (by_stratum(counts * profits**power) * each for power in (1, 2))
    # An arm that happens to sell little would seem to vary little, so it is given at least the
    # variance of both arms together.
    shares = sizes / sizes.sum(axis=0).clip(1e-300)
    of_both = (shares * squares).sum(axis=0) - (shares * means).sum(axis=0) ** 2
    of_both *= totals / (totals - 1).clip(1)
    variances = (np.maximum(squares - means**2, of_both) * each).sum(axis=0)

    def so_far(figures: Floats) -> Floats:
        return np.bincount(days, figures).cumsum()

    seen = so_far(totals).clip(1e-300)
    estimates = so_far(totals * (means[1] - means[0])) / seen
    sold = counts * (profits != 0)
    if not sold.any():
        return None
    radii = _radius(so_far(totals**2 * variances), np.average(profits**2, weights=sold)) / seen
    daily = (
        np.transpose([np.bincount(days, arm * is_compared) for arm in sizes]).round().astype(int)
    )
    bounds = np.transpose([estimates, estimates - radii, estimates + radii]).tolist()
    by_day = [
        Day(
            date=date,
            estimate=estimate,
            lower=lower,
            upper=upper,
            visits=dict(zip(labels, arms.tolist(), strict=True)),
        )
        for date, (estimate, lower, upper), arms in zip(dates, bounds, daily, strict=True)
        if arms.any()
    ]

    def realised(arm: int) -> float:
        weights = counts * (is_other == arm) * (totals * each[arm])[strata]
        chances = np.bincount(log.chosen + 1, weights, len(outcomes)) / totals.sum()
        chances[0] = max(chances[0], 1e-15)
        return Shelf((), outcomes, chances).score(reward)

    is_mean = isinstance(as_built_in(reward), MeanReward)
    return Measured(
        estimate=by_day[-1].estimate,
        lower=by_day[-1].lower,
        upper=by_day[-1].upper,
        base=float(totals @ means[0] / totals.sum()),
        arm=labels[1],
        control=control,
        visits=dict(zip(labels, daily.sum(axis=0).tolist(), strict=True)),
        values=None if is_mean else {label: realised(arm) for arm, label in enumerate(labels)},
        by_day=by_day,
    )


def sample_size(new: Shelf, current: Shelf, visitors_per_day: float | None) -> SampleSize:
    """Return the size at which `measure` tells the two shelves' mean profits apart."""
    gap, variances = abs(new.mean - current.mean), np.array([new.spread, current.spread]) ** 2
    sales = [shelf.probabilities[1:] for shelf in (new, current)]
    squares = np.append(new.profits[1:], current.profits[1:]) ** 2
    mean_square = np.average(squares, weights=np.concatenate(sales))
    assumed, true = 2 * np.maximum(variances, variances.mean()).sum(), 2 * variances.sum()

    def surplus(log_size: float) -> float:
        size = math.exp(log_size)
        doubt = _radius(size * assumed, mean_square) + special.ndtri(POWER) * (size * true) ** 0.5
        return size * gap - doubt

    if surplus(40) <= 0:
        return SampleSize(visitors=None, days=None, is_worth_running=False)
    visitors = math.ceil(math.exp(optimize.brentq(surplus, 0, 40)))
    days = None if visitors_per_day is None else math.ceil(visitors / visitors_per_day)
    return SampleSize(visitors=visitors, days=days, is_worth_running=(days or 0) <= LONGEST_TEST)


def _radius(variance: Any, mean_square: float) -> Any:
    """Robbins's boundary for a sum of this variance: √((V + ρ) ln((V + ρ) / (ρ α²)))."""
    rho = _TUNED_AT * mean_square
    return np.sqrt((variance + rho) * np.log((variance + rho) / (rho * (1 - LEVEL) ** 2)))


def _profits(log: Log, catalog: Catalog) -> Floats:
    places = [catalog.places.get(cell_text(product), -1) for product in log.products]
    return np.append(catalog.profits, np.nan)[places]


def _strata(log: Log) -> tuple[list[str | None], NDArray[Any], NDArray[Any]]:
    """Return the dates, each visit's stratum, and each stratum's place among the dates."""
    dates: list[str | None] = [None]
    codes = np.zeros(len(log.counts), np.int64)
    if log.days is not None:
        found, codes = np.unique(log.days, return_inverse=True)
        dates = list(map(str, found))
    width = 1
    for group in (log.groups[name] for name in ("page", "segment") if name in log.groups):
        codes, width = codes * len(group.levels) + group.codes, width * len(group.levels)
    keys, strata = np.unique(codes, return_inverse=True)
    return dates, strata, keys // width
