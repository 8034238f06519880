"""What a test has shown: in all, day by day, and for each page and week."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk._support.notices import warn
from banditpylib_risk.retail.advice.shelves import Shelf
from banditpylib_risk.retail.measuring.checks import Shares, problems_of
from banditpylib_risk.retail.measuring.difference import Comparison, compare
from banditpylib_risk.retail.measuring.visits import LoggedTest
from banditpylib_risk.retail.results import Interval, Result
from banditpylib_risk.rewards import MeanReward
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import as_built_in

WITHHELD = "The test has no verdict."


@dataclass(frozen=True, eq=False, kw_only=True)
class Day(Result):
    """The difference over all days up to `date`, and that day's own visits in each arm."""

    date: str | None
    estimate: float
    lower: float | None
    upper: float | None
    visits: dict[str, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Difference(Interval):
    """The other arm's profit for each visit, less the control's, which earned `base`.

    `verdict` is "gain", "loss" or "unclear". It is None where a check has failed, and so are the
    interval and `per_day`, which is the difference over all of the test's `visits_per_day`.
    """

    lower: Any
    upper: Any
    verdict: str | None
    per_day: float | None
    visits_per_day: float | None
    visits: dict[str, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Page(Difference):
    """The difference on one page."""

    page: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Week(Difference):
    """The difference in seven days of the test, or in what has passed of them."""

    first_day: str
    last_day: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured(Difference):
    """The difference between `arm` and `control` over the whole test.

    Attributes:
      problems: the cause of each check that failed. With any, `estimate` is not to be trusted.
      money: where the money comes from.
      visitor_column: the title of the visitors' ids. Without one, each visit is another person's.
      left_out: the visits that had no other arm on their day, page and segment.
      values: each arm's realised criterion, unless that is the mean.
    """

    arm: str
    control: str
    problems: list[str]
    money: str
    visitor_column: str | None
    left_out: int
    values: dict[str, float] | None  # type: ignore[assignment]
    by_page: list[Page]
    by_week: list[Week]
    by_day: list[Day]
    parts: dict[tuple[str | None, str | None], "Measured"] = field(repr=False, default_factory=dict)

    def of_page(self, page: str | None) -> Page | None:
        """Return what one page has shown, if it had both arms."""
        return next((each for each in self.by_page if each.page == page), None)


def measure(test: LoggedTest, reward: Reward, shares: Shares | None = None) -> Measured | None:
    """Check a test, and return what it has shown, or None before its first sale.

    `parts` has the same for each page and segment. A check that fails anywhere fails for all.
    """
    visits = test.visits
    if not (test.problems or visits.money.any()):
        return None
    problems = problems_of(test, found := compare(visits), shares)
    for problem in problems:
        warn(f"{WITHHELD} {problem}")
    checked = replace(test, problems=problems)
    whole = _measured(checked, visits, found, reward)
    if len(test.pages) + len(test.segments) == 2:
        return replace(whole, parts={(None, None): whole})
    parts = {
        (test.pages[page], test.segments[segment]): _measured(checked, part, own, reward)
        for (page, segment), part in visits.groupby(["page", "segment"])
        if (own := compare(part))
    }
    return replace(whole, parts=parts)


def _measured(
    test: LoggedTest, visits: pd.DataFrame, found: Comparison | None, reward: Reward
) -> Measured:
    def split_by(keys: Any) -> list[tuple[Any, pd.DataFrame, dict[str, Any]]]:
        groups = list(visits.groupby(keys)) if np.ptp(keys) else [(keys[0], visits)]
        compared = ((key, part, found if part is visits else compare(part)) for key, part in groups)
        return [(key, part, _figures(test, part, own)) for key, part, own in compared if own]

    by_week, values = [], None
    by_day = [
        Day(date=test.dates[day], **_bounds(test, found, day), visits=_visits(test, sizes))
        for day, sizes in enumerate(found.sizes.T if found else ())
        if sizes.any()
    ]
    if by_day and by_day[0].date:
        weeks = (np.array(test.dates, "datetime64[D]") - np.datetime64(by_day[0].date)).astype(
            int
        ) // 7
        by_week = [
            Week(
                first_day=test.dates[part.day.min()], last_day=test.dates[part.day.max()], **figures
            )
            for _, part, figures in split_by(weeks[visits.day])
        ]
    if found and not test.problems and not isinstance(as_built_in(reward), MeanReward):
        codes, outcomes = pd.factorize(np.append(0.0, visits.money))
        values = {}
        for is_other, arm in enumerate(test.arms):
            chances = sums_by(
                codes[1:], found.weights * (visits.is_other == is_other), len(outcomes)
            )
            chances[0] = max(chances[0], 1e-15)
            values[arm] = Shelf((), outcomes, chances).score(reward)
    figures = _figures(test, visits, found)
    return Measured(
        **figures,
        arm=test.arms[1],
        control=test.arms[0],
        problems=test.problems,
        money=test.money,
        visitor_column=test.visitor_column,
        left_out=int(visits["count"].sum()) - sum(figures["visits"].values()),
        values=values,
        by_page=[
            Page(page=test.pages[page], **own) for page, _, own in split_by(visits.page.to_numpy())
        ],
        by_week=by_week,
        by_day=by_day,
    )


def _figures(test: LoggedTest, visits: pd.DataFrame, found: Comparison | None) -> dict[str, Any]:
    """Return the fields of a `Difference`."""
    bounds = _bounds(test, found, -1)
    verdict = per_day = traffic = None
    if found and test.dates[0]:
        traffic = float(sums_by(visits.day, visits["count"])[found.sizes.any(axis=0)].mean())
    if bounds["lower"] is not None:
        verdict = "gain" if bounds["lower"] > 0 else "loss" if bounds["upper"] < 0 else "unclear"
        per_day = traffic and traffic * bounds["estimate"]
    return bounds | {
        "base": found and float(found.base),
        "verdict": verdict,
        "per_day": per_day,
        "visits_per_day": traffic,
        "visits": _visits(test, found.sizes.sum(axis=1) if found else (0, 0)),
    }


def _bounds(test: LoggedTest, found: Any, day: int) -> dict[str, Any]:
    estimate = found and float(found.estimates[day])
    if test.problems or not np.isfinite(reach := float(found.radii[day] + found.doubt)):
        return {"estimate": estimate, "lower": None, "upper": None}
    return {"estimate": estimate, "lower": estimate - reach, "upper": estimate + reach}


def _visits(test: LoggedTest, sizes: Any) -> dict[str, int]:
    return dict(zip(test.arms, map(int, sizes), strict=True))
