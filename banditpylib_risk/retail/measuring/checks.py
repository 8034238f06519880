"""The checks that a test must pass to get a verdict.

Those of the arms' sizes and of visitors in both follow GrowthBook's sample ratio mismatch and
multiple exposures. Each problem's first sentence is for a manager, and names no option.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, option, percent
from banditpylib_risk.retail.measuring.difference import (
    Comparison,
    by_arm,
    squares_by_visitor,
    strata_of,
)
from banditpylib_risk.retail.measuring.visits import LoggedTest

Shares = Callable[[str | None], float | None]
"""The share of visitors that a plan gave its holdout on a date, if it knows."""

_SURPRISING = 4.0  # Standard deviations, for one comparison of sizes. More are asked of many.
_MOST_MIXED, _MOST_ALONE = 0.01, 0.1  # Shares of the visitors, and of the visits.
_FEW = 20
_MOST_BIAS = 0.5  # Of the interval's radius.
_LOST = "Visits of one arm may be lost, cached or mislabelled."


def problems_of(test: LoggedTest, found: Comparison | None, shares: Shares | None) -> list[str]:
    """Return the cause of each check that fails."""
    visits = test.visits
    arms = by_arm(visits.is_other, 1 * visits.has_bought, visits["count"])
    if (arms[:, -1] > 100 * arms[:, 0] + _FEW).any():
        return [
            "The log has only the visits that bought something, so it cannot show which shelf "
            "sells to more people. A test needs those that bought nothing too, in both arms."
        ]
    problems = [*test.problems, *_alone(test, found)]
    if found is None or problems:
        return problems
    shares = (
        shares if test.arms == ("holdout", "plan") else None
    )  # Else the test is the shop's own.
    planned = np.array([shares and shares(date) for date in test.dates], float)
    changes = {int(day) + 1 for day in np.flatnonzero(np.diff(np.nan_to_num(planned, nan=-1)))}
    sizes = _mismatch(test, found, planned, changes) or _fewer_returns(test, found, changes)
    problems = [*_in_both_arms(test, found, changes), *filter(None, [sizes])]
    if found.doubt > _MOST_BIAS * found.radii[-1]:
        problems.append(
            "Sales that cannot be valued could decide the result, as their products have no "
            "figure in the catalogue. Put them back, marked as not available, or give the log a "
            "column profit, or revenue and cost."
        )
    return problems


def _alone(test: LoggedTest, found: Comparison | None) -> Iterator[str]:
    """In a small shop, chance alone leaves some days and pages with one arm."""
    visits = test.visits
    sizes = by_arm(visits.is_other, strata_of(visits), visits["count"])
    totals, shares = sizes.sum(axis=0), sizes.sum(axis=1, keepdims=True) / sizes.sum()
    is_odd = ~sizes.all(axis=0) & ((sizes > 0) * shares**totals < 1e-3).all(axis=0)
    alone = totals.sum() if found is None else totals[is_odd].sum()
    words = f"{alone:,.0f} of the test's {counted(totals.sum(), 'visit')} are left out"
    words += ", as only one group of visitors was logged on their day and page."
    if alone > _MOST_ALONE * totals.sum():
        yield f"{words} Log both arms, or leave the arm empty where no test ran."
    elif alone:
        warn(words)


def _in_both_arms(test: LoggedTest, found: Comparison, changes: set[int]) -> Iterator[str]:
    """A change of the arms' shares moves visitors, on the days on either side of it."""
    visits, days = test.visits, np.arange(len(test.dates))
    visitor, day, arm = (visits[name].to_numpy() for name in ("visitor", "day", "is_other"))
    is_settled = ~np.isin(days, [*changes, *(change - 1 for change in changes)])[day]
    run = np.searchsorted(sorted(changes), days, side="right")[day]
    stay = np.cumsum((np.diff(visitor, prepend=-1) | np.diff(run, prepend=0)) != 0)
    is_mixed = by_arm(arm, stay, is_settled).min(axis=0)[stay] > 0
    mixed, people = (len(pd.unique(each)) for each in (visitor[is_mixed], visitor))
    bias = abs(((2 * arm - 1) * found.weights * found.residuals)[is_mixed].sum())
    if mixed > _MOST_MIXED * people or bias > _MOST_BIAS * found.radii[-1]:
        fix = "If visit ids are reused, name the columns that together tell them apart, with "
        fix += option("visit_column")
        if test.visitor_column:
            fix = f"If each visit draws its arm anew, add {option('visitor_column', '')}"
        yield (
            f"{mixed:,} of {counted(people, 'visitor')} saw both the new shelves and today's, so "
            f"the groups are not apart. Keep each visitor in one arm, by an id that lasts. {fix}."
        )


def _mismatch(test: LoggedTest, found: Comparison, planned: Floats, changes: set[int]) -> str:
    """Check the whole shop, and each page and segment. Add the changes of share that it finds."""
    visits = test.visits[found.weights > 0]
    parts = [("", visits)]
    for role, labels in ("page", test.pages), ("segment", test.segments):
        if len(labels) > 2:
            parts += [(f" of {labels[code]}", part) for code, part in visits.groupby(role)]
    if visits.is_known.any():  # Each counts once here, so regulars do not blur it.
        parts.append((" of new visitors", visits.drop_duplicates("visitor")))
    limit = _SURPRISING**2 + np.log(len(parts) * len(test.dates))
    if visits.is_known.mean() < 0.5 and found.base > 0:
        # Visitors who come back unnamed make sizes vary more than a coin's tosses would. So a
        # mismatch passes that is too small to move the gain by much of its interval.
        harmless = (_MOST_BIAS * found.radii[-1] / found.base) ** 2 / sum(
            1 / found.sizes.sum(axis=1)
        )
        limit = np.clip(harmless, limit, 5 * limit)
    for name, part in parts:
        if cause := _shift(test, part, planned, changes, limit):
            return f"The log is broken: {cause.replace('the visits', f'the visits{name}')}"
    return ""


def _shift(
    test: LoggedTest, visits: pd.DataFrame, planned: Floats, changes: set[int], limit: float
) -> str:
    """Compare the holdout's share from each day on with the plan's, and with the days before."""
    for start, end in zip([0, *sorted(changes)], [*sorted(changes), len(planned)], strict=True):
        run = visits[visits.day.between(start, end - 1)] if changes else visits
        if not len(run):
            continue
        sizes, ones = by_arm(run.is_other, run.day, run["count"]), np.ones(len(run))
        later = sizes[:, ::-1].cumsum(axis=1)[:, ::-1]
        earlier, after = later[:, :1] - later, squares_by_visitor(run, ones, backwards=True)
        few, many = earlier.sum(axis=0).clip(1), later.sum(axis=0)
        if not np.isnan(share := planned[start]):
            surprise = _deviance(later, np.array([[share], [1 - share]])) * many / after
            if surprise[day := surprise.argmax()] > limit:
                held = _held(test, later, max(day, start))
                return f"{held}, where the plan's share is {percent(share)}. {_LOST}"
        # Those who come both before a day and after it weigh on both sides alike.
        before = np.append(0, squares_by_visitor(run, ones)[:-1])
        both = after[0] - before - after
        clumping = (before / few**2 + after / many**2 - both / few / many) / (1 / few + 1 / many)
        pooled = later[:, :1] / many[0]
        surprise = (_deviance(earlier, pooled) + _deviance(later, pooled)) / clumping.clip(1)
        if surprise[day := int(surprise.argmax())] <= limit:
            continue
        if np.isnan(share) and _is_meant(run, day):
            changes.add(day)
            return _shift(test, visits, planned, changes, limit)
        first = percent(earlier[0, day] / few[day])
        fix = f" If that was meant, give its {option('plan')}, or empty the earlier days' arms."
        fix = fix if np.isnan(share) else ""
        return f"{_held(test, later, day)}, against a share of {first} before. {_LOST}{fix}"
    return ""


def _fewer_returns(test: LoggedTest, found: Comparison, changes: set[int]) -> str:
    """Where people come often, lost visits leave their number alone, but not their visits."""
    visits = test.visits[test.visits.is_known & (test.visits.day >= max(changes, default=0))]
    if not len(visits):
        return ""
    times = by_arm(visits.is_other, visits.visitor, visits["count"])
    logs = [np.log(each[each > 0]) for each in times]
    if min(map(len, logs)) < _FEW:
        return ""
    gap = abs(logs[0].mean() - logs[1].mean())
    error = np.concatenate(logs).std() * np.sqrt(sum(1 / len(each) for each in logs))
    if gap <= _SURPRISING * error or gap * abs(found.base) <= _MOST_BIAS * found.radii[-1]:
        return ""
    held, other = (each[each > 0].mean() for each in times)
    return (
        f"The log is broken: it has {held:.1f} visits for each visitor who kept today's shelf, "
        f"and {other:.1f} for each of the others. {_LOST}"
    )


def _is_meant(visits: pd.DataFrame, day: int) -> bool:
    """Whether the arms' buyers shift on a day as their visits do. Lost visits seldom have sales."""
    everyone, buyers = (
        by_arm(visits.is_other, 1 * (visits.day >= day), counts) + 0.5
        for counts in (visits["count"], visits["count"] * visits.has_bought)
    )
    shift, bought = (
        np.log(each[0, 1] * each[1, 0] / each[0, 0] / each[1, 1]) for each in (everyone, buyers)
    )
    error = np.sqrt((1 / buyers).sum())
    return bool(abs(bought - shift) < min(4 * error, abs(shift) / 2) and abs(bought) > 3 * error)


def _deviance(sizes: Floats, shares: Floats) -> Any:
    return 2 * special.rel_entr(sizes, shares * sizes.sum(axis=0)).sum(axis=0)


def _held(test: LoggedTest, later: Floats, day: int) -> str:
    since = f" since {test.dates[day]}" if test.dates[day] else ""
    return f"{percent(later[0, day] / later[:, day].sum())} of the visits{since} kept today's shelf"
