"""A store's recommendations, by page and segment, and what they add up to."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from banditpylib_risk.retail.advice.gain import LEVEL
from banditpylib_risk.retail.advice.measured import Measured
from banditpylib_risk.retail.advice.recommendation import Recommendation

Key = tuple[str | None, str | None]
"""A page and a segment, with None for a column that was not given."""


class Total(NamedTuple):
    """The forecast gain in expected profit, for each of `visits`, where today's earn `base`."""

    estimate: float
    lower: float
    upper: float
    level: float
    base: float
    visits: float
    """Those of a day, or of the whole log where the traffic is not known."""


class Failure(NamedTuple):
    """Why a page got no advice, and today's shelf for each of its segments."""

    cause: str
    shelves: dict[Key, list[str]]


@dataclass
class Store:
    """A shop of one page is a store too. `splitting` is what segments add, for each visit."""

    found: dict[Key, Recommendation]
    measured: Measured | None = None
    failed: dict[str | None, Failure] = field(default_factory=dict)
    splitting: float | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def first(self) -> Recommendation:
        """Any one recommendation, for what all of them share."""
        return next(iter(self.found.values()))

    @property
    def last_day(self) -> str | None:
        """The log's last date, if it has dates."""
        dates = [found.log.visits.days for found in self.found.values() if found.log]
        return max((str(days.max()) for days in dates if days is not None), default=None)

    @property
    def pages(self) -> dict[str | None, dict[str | None, Recommendation]]:
        """Each page's recommendations, by segment."""
        pages: dict[str | None, dict[str | None, Recommendation]] = {}
        for (page, segment), found in self.found.items():
            pages.setdefault(page, {})[segment] = found
        return pages


def name_of(key: Iterable[str | None]) -> str:
    """Return a page and its segment as people read them."""
    return " / ".join(filter(None, key))


def total_of(
    recommendations: Iterable[Recommendation], *, with_stock: bool = False
) -> Total | None:
    """Add up gains by their traffic. Expected profits add up, whatever the criterion.

    The bounds add up too: one model serves all pages, so their errors may lean the same way.
    `with_stock` centres each gain on what the units in stock allow, where that was counted.
    """
    rows = []
    for found in recommendations:
        if (gain := found.mean_gain) is None:
            return None
        estimate, base = gain.estimate, found.shelves["current"].mean
        if with_stock and (days := found.over_days) and days.current_profit is not None:
            base = days.current_profit / (days.days * found.traffic)
            estimate = days.profit / (days.days * found.traffic) - base
        shift = estimate - gain.estimate
        rows.append((found.traffic, estimate, gain.lower + shift, gain.upper + shift, base))
    visits = math.fsum(row[0] for row in rows)
    estimate, lower, upper, base = (
        math.fsum(row[0] * row[column] for row in rows) / visits for column in range(1, 5)
    )
    return Total(estimate, lower, upper, LEVEL, base, visits)


def action_of(recommendations: Iterable[Recommendation]) -> str | None:
    """Return the boldest action among a page's segments."""
    actions = {found.action for found in recommendations}
    return next((action for action in ("switch", "test", "keep") if action in actions), None)
