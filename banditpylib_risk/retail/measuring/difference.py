"""The difference between two arms, with no model of the customers, and how long a test takes."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.retail.advice.shelves import Shelf
from banditpylib_risk.retail.results import LEVEL, Result

POWER = 0.8
LONGEST_TEST = 92  # Days.

_TUNED_AT = 3000  # The interval is at its tightest after some thousands of sales.


class Comparison(NamedTuple):
    """The other arm's money for each visit less the control's, which earned `base`.

    `estimates` and `radii` are over all days up to each. `sizes` has each arm's visits that were
    compared on each day. `weights` has each row's part in its arm's mean, and `residuals` its
    money less the mean of both arms. `doubt` is how far guessed profits may move the estimate.
    """

    estimates: Floats
    radii: Floats
    base: float
    sizes: Floats
    weights: Floats
    residuals: Floats
    doubt: float


def compare(visits: pd.DataFrame) -> Comparison | None:
    """Compare the arms within each day, page and segment, and weigh those by their visits.

    One in which an arm has no visits is left out, and with them all, the result is None. The
    interval is the asymptotic confidence sequence of Waudby-Smith, Arbour, Sinha, Kennedy and
    Ramdas, "Time-uniform central limit theory", so it holds on all days at once.
    """
    counts, money, day = (visits[name].to_numpy() for name in ("count", "money", "day"))
    arm, strata, days = visits.is_other.to_numpy(int), strata_of(visits), day.max() + 1
    sizes, sums = (by_arm(arm, strata, figures) for figures in (counts, counts * money))
    totals = sizes.sum(axis=0) * sizes.all(axis=0)
    if not totals.any():
        return None
    scales = totals / sizes.clip(1)
    weights = counts * scales[arm, strata]
    own = money - (sums / sizes.clip(1))[arm, strata]
    residuals = money - (sums.sum(axis=0) / totals.clip(1))[strata]
    # An arm that happens to lack good customers would seem to vary little, so it is given at
    # least the variance that all visitors would bring to it.
    unbiased = scales * totals / (totals - 1).clip(1)
    variances = sum(
        np.maximum(
            squares_by_visitor(visits, own * scales[each, strata] * (arm == each)),
            squares_by_visitor(visits, residuals * np.sqrt(unbiased)[each, strata]),
        )
        for each in (0, 1)
    )
    compared = by_arm(arm, day, counts * (weights > 0))
    seen = compared.sum(axis=0).cumsum().clip(1)
    earned = by_arm(arm, day, weights * money).cumsum(axis=1) / seen
    sold = counts * (money != 0)
    radii = radius(variances, sold @ money**2 / sold.sum()) if sold.any() else np.full(days, np.inf)
    guesses = sums_by(visits.guessed, (2 * arm - 1) * weights * visits.doubt) / seen[-1]
    doubt = max(abs(guesses.sum()), math.hypot(*guesses))
    return Comparison(
        earned[1] - earned[0],
        radii / seen,
        earned[0, -1],
        compared,
        weights / seen[-1],
        residuals,
        doubt,
    )


def strata_of(visits: pd.DataFrame) -> Any:
    """Number the combinations of day, page and segment."""
    page, segment = visits.page.to_numpy(int), visits.segment.to_numpy(int)
    return pd.factorize((visits.day.to_numpy(int) << 32) + (page << 12) + segment)[0]


def by_arm(arm: Any, groups: Any, figures: Any) -> Floats:
    """Return each group's sum in the control, and in the other arm."""
    return sums_by(2 * groups + arm, figures, 2 * groups.max() + 2).reshape(-1, 2).T


def squares_by_visitor(visits: pd.DataFrame, figures: Floats, *, backwards: bool = False) -> Floats:
    """Return Σ (a visitor's sum of a figure)², over the days up to each, or from each on."""
    order = slice(None, None, -1 if backwards else 1)
    visitor, counts, is_known, day = (
        visits[name].to_numpy()[order] for name in ("visitor", "count", "is_known", "day")
    )
    people = np.where(is_known, 1, counts)
    sums = figures[order] * counts / people
    before = sums.cumsum() - sums
    starts = np.flatnonzero(np.diff(visitor, prepend=-1))
    before -= np.repeat(before[starts], np.diff(starts, append=len(sums)))
    return sums_by(day, people * sums * (sums + 2 * before))[order].cumsum()[order].clip(0)


def radius(variance: Any, mean_square: float) -> Any:
    """Robbins's boundary for a sum of this variance: √((V + ρ) ln((V + ρ) / (ρ α²)))."""
    rho = _TUNED_AT * mean_square
    return np.sqrt((variance + rho) * np.log((variance + rho) / (rho * (1 - LEVEL) ** 2)))


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleSize(Result):
    """The `visitors`, split evenly, that find the forecast difference with the chance `power`."""

    visitors: int | None
    days: int | None
    power: float = POWER
    is_worth_running: bool


def sample_size(new: Shelf, current: Shelf, visitors_per_day: float | None) -> SampleSize:
    """Return the size at which `compare` tells the two shelves' mean profits apart."""
    gap, variances = abs(new.mean - current.mean), np.array([new.spread, current.spread]) ** 2
    sales = [shelf.probabilities[1:] for shelf in (new, current)]
    squares = np.append(new.profits[1:], current.profits[1:]) ** 2
    mean_square = np.average(squares, weights=np.concatenate(sales))
    assumed, true = 2 * np.maximum(variances, variances.mean()).sum(), 2 * variances.sum()

    def surplus(log_size: float) -> float:
        size = math.exp(log_size)
        doubt = radius(size * assumed, mean_square) + special.ndtri(POWER) * (size * true) ** 0.5
        return size * gap - doubt

    if surplus(40) <= 0:
        return SampleSize(visitors=None, days=None, is_worth_running=False)
    visitors = math.ceil(math.exp(optimize.brentq(surplus, 0, 40)))
    days = None if visitors_per_day is None else math.ceil(visitors / visitors_per_day)
    return SampleSize(visitors=visitors, days=days, is_worth_running=(days or 0) <= LONGEST_TEST)
