"""Whether demand changed over a log's dates, and how it swings from day to day."""

from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Codes, Floats
from banditpylib_risk.retail.estimation.likelihood import Likelihood, Point, maximise
from banditpylib_risk.retail.estimation.terms import linked_sets
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE

RECENT_DAYS = 28
FEWEST_SALES = 20  # In an average period, for it to get a level.

_PERIOD_DAYS = (1, 7, RECENT_DAYS)
_MOST_PERIODS = 1000
_SIGNIFICANT = 0.01


class Demand(NamedTuple):
    """`p_value` is that of steady demand, or None if the log cannot test it.

    If demand is levelled, it is in periods of `period_days`, and the last four weeks' is
    `recent_level` times the whole log's, going by `recent_sales`. The dates fall into `runs` that
    share no product, and the test cannot compare those.
    """

    p_value: float | None
    period_days: int | None = None
    recent_level: float = 1.0
    recent_sales: int | None = None
    runs: int = 1


class Days(NamedTuple):
    """For each logged day, oldest first: its visits, and its demand with that figure's variance."""

    visits: Floats
    demand: Floats
    noise: Floats


def level_demand(steady: Likelihood, point: Point) -> tuple[Likelihood, Point, Demand]:
    """Test for a level in each day, week or four weeks by their likelihood ratio, shortest first.

    Return the fit with the first levels that are needed, or else the fit that was given.
    """
    from scipy import special

    visits, sales, ages = steady.visits, steady.purchases.sum(), _ages(steady)
    choices = [(days, _ranks(ages // days)) for days in _PERIOD_DAYS]
    most = min(_MOST_PERIODS, sales / FEWEST_SALES)
    choices = [(days, periods) for days, periods in choices if 0 < periods.max() <= most - 1]
    least, runs, steady_value = None, 1, steady.value(point)
    sold = visits.counts * (visits.chosen != NO_PURCHASE)
    for days, periods in choices:
        sets = linked_sets(visits, visits.by_entry(periods))
        runs = max(runs, len(set(sets[np.bincount(periods, sold) > 0])))
        if not (freedom := len(sets) - len(set(sets))):
            continue
        levelled = Likelihood(steady.terms.with_periods(periods), steady.weights)
        start = point._replace(effects=np.append(point.effects, np.zeros(periods.max() + 1)))
        found = maximise(levelled, start)
        ratio = max(2 * (levelled.value(found) - steady_value), 0)
        least = min(
            1.0 if least is None else least, len(choices) * float(special.chdtrc(freedom, ratio))
        )
        if least < _SIGNIFICANT:
            levels = np.exp(found.effects[levelled.terms.of_periods])
            usual = np.average(levels[periods], weights=visits.counts)
            recent = recent_shares(levelled) @ levels / usual
            return (
                levelled,
                found,
                Demand(least, days, float(recent), int(sold[ages < RECENT_DAYS].sum()), runs),
            )
    return steady, point, Demand(least, runs=runs)


def recent_shares(likelihood: Likelihood) -> Floats:
    """Return each period's share of the visits in the log's last four weeks."""
    assert likelihood.terms.periods is not None
    recent = likelihood.visits.counts * (_ages(likelihood) < RECENT_DAYS)
    return np.bincount(likelihood.terms.periods, recent) / recent.sum()


def logged_days(likelihood: Likelihood, point: Point) -> Days:
    """Return each day's traffic, and its demand by one Newton step from the fit's level."""
    terms, counts, ages = likelihood.terms, likelihood.visits.counts, _ages(likelihood)
    days, refusal = _ranks(ages.max() - ages), 1 / (1 + likelihood.shelves(point))
    surplus = np.bincount(days, counts * (refusal - (likelihood.visits.chosen == NO_PURCHASE)))
    variance = np.bincount(days, counts * refusal * (1 - refusal)).clip(1e-9)
    levels = np.ones(len(surplus))
    if terms.periods is not None:
        levels[days] = np.exp(point.effects[terms.of_periods])[terms.periods]
    demand = levels * (1 + surplus / variance).clip(0)
    return Days(np.bincount(days, counts).astype(float), demand, levels**2 / variance)


def _ages(likelihood: Likelihood) -> Codes:
    days = likelihood.visits.days
    assert days is not None
    return (days.max() - days).astype("timedelta64[D]").astype(np.int32)


def _ranks(codes: Codes) -> Codes:
    return (np.cumsum(np.bincount(codes) > 0, dtype=np.int32) - 1)[codes]
