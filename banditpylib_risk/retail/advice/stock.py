"""How long the units in stock last, what takes a sold-out place, and what a shelf then earns."""

import bisect
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.wording import amount, counted, listed, signed
from banditpylib_risk.retail.advice.gain import gain_of
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.shelves import Shelf, shelf_of
from banditpylib_risk.retail.results import Interval, OverDays, Step
from banditpylib_risk.retail.rules import Limit, Spares
from banditpylib_risk.rewards import MeanReward

FEW_DAYS = 14

_FEW_VISITS = 10_000  # What stands for those days where the traffic is not known.
_MOMENTS = 4  # At which the doubt about a gain is taken, as its shelves change.
_SPARES_FOR_A_MINIMUM = 10


class _Run(NamedTuple):
    """A page's shelves as its stock sells out, the day from which each stands, and their profit."""

    shelves: list[Shelf]
    starts: list[float]
    profit: float

    def on(self, day: float) -> Shelf:
        return self.shelves[bisect.bisect(self.starts, day) - 1]


def spares_for(found: Recommendation, shown: Iterable[str], most: float = math.inf) -> Spares:
    """Rank products by what they would add to the recommended shelf, v·(profit − its mean).

    The `most` best are kept, and some more for each minimum. The limits also cover the `shown` ids.
    """
    catalog, problem = found.shop.catalog, found.rules.problem(found.rules.places, None)
    adds = found.shop.estimates[problem.places] * (problem.revenues[1:] - found.best.mean)
    ranked = np.argsort(-adds, kind="stable") + 1
    for rule in problem.constraints.rules:
        if rule.most == 0 and rule.weights is None:
            ranked = ranked[~np.isin(ranked, rule.members)]
    is_kept = np.arange(len(ranked)) < most
    for rule in problem.constraints.rules:
        if rule.is_demand:
            members = np.flatnonzero(np.isin(ranked, rule.members))
            is_kept[members[: int(rule.least) + _SPARES_FOR_A_MINIMUM]] = True
    spares = problem.places_of(ranked[is_kept]).tolist()
    places = sorted({*spares, *(catalog.places[id_] for id_ in shown if id_ in catalog.places)})
    limits = []
    for rule in found.rules.over(places).rules:
        sizes = np.ones(len(rule.members)) if rule.weights is None else rule.weights
        if rule.least or sizes.sum() > rule.most:
            ids = [catalog.ids[places[number - 1]] for number in rule.members]
            limits.append(Limit(dict(zip(ids, sizes.tolist(), strict=True)), rule.least, rule.most))
    return Spares([catalog.ids[place] for place in spares], limits)


def count_stock(pages: Sequence[Recommendation]) -> None:
    """Give pages that sell from one stock their `days_of_stock`, `over_days` and `shortage`.

    Time runs in each page's `traffic`, which is a day's where that is known.
    """
    is_daily, asked = pages[0].visitors_per_day is not None, pages[0].options.days
    soon = FEW_DAYS if is_daily else _FEW_VISITS / sum(page.traffic for page in pages)
    units: dict[str, float] = {}  # Of each product whose stock has a known end.
    for catalog in (page.shop.catalog for page in pages):
        left = np.where(catalog.available, catalog.units, 0.0)
        units |= {catalog.ids[each]: float(left[each]) for each in np.flatnonzero(left >= 0)}
    lasts = _days_left(pages, [page.best for page in pages], units)
    for page in pages if is_daily else ():
        page.days_of_stock = {id_: lasts[id_] for id_ in page.display_order if id_ in lasts}
    if asked is None and min(lasts.values(), default=soon) >= soon:
        return
    days = asked or soon
    news = _follow(pages, [page.best for page in pages], units, days)
    olds = _follow(pages, [page.shelves.get("current", page.best) for page in pages], units, days)
    for page, new, old in zip(pages, news, olds, strict=True):
        if is_daily:
            steps = [
                Step(from_day=day, assortment=page.in_display_order(shelf))
                for day, shelf in zip(new.starts, new.shelves, strict=True)
            ]
            today = old.profit if page.current else None
            page.over_days = OverDays(
                days=int(days), profit=new.profit, current_profit=today, steps=steps
            )
            page.stock_gain = _stock_gain(page, new, old, days) if page.current else None
        short = [id_ for id_ in page.ids(page.best) if lasts.get(id_, soon) < soon]
        if named := [
            f"{id_} ({counted(units[id_], 'unit')}, {_span(page, lasts[id_])})"
            for id_ in sorted(short, key=lasts.__getitem__)
        ]:
            remains = _what_remains(page, new, old, days)
            page.shortage = f"Stock runs short for {listed(named, 12)}. {remains}"


def _stock_gain(page: Recommendation, new: _Run, old: _Run, days: float) -> Interval:
    """Return the gain for each visit, with the average doubt of the shelves that take turns."""
    gains, reaches = {(page.best.products, page.shelves["current"].products): page.mean_gain}, []
    for day in (np.arange(_MOMENTS) + 0.5) * days / _MOMENTS:
        pair = new.on(day).products, old.on(day).products
        if pair not in gains and pair[0] != pair[1]:
            gains[pair] = gain_of(page.shop, MeanReward(), new.on(day), old.on(day))
        gain = gains.get(pair)
        reaches.append(np.array([gain.lower, gain.upper]) - gain.estimate if gain else (0, 0))
    profit, base = (run.profit / (days * page.traffic) for run in (new, old))
    lower, upper = (profit - base + np.mean(reaches, axis=0)).tolist()
    return Interval(estimate=profit - base, lower=lower, upper=upper, base=base)


def _span(page: Recommendation, days: float) -> str:
    if page.visitors_per_day is None:
        return counted(round(days * page.traffic), "visit")
    return counted(days, "day") if days == round(days) else f"{days:.1f} days"


def _what_remains(page: Recommendation, new: _Run, old: _Run, days: float) -> str:
    """Set the gain, or the profit if today's shelf is not known, against that of endless stock."""
    real, endless, last = new.profit, page.best.mean, new.shelves[-1].mean
    what, form = ("gain", signed) if page.current else ("profit", amount)
    if page.current:
        real, endless = real - old.profit, endless - page.shelves["current"].mean
        last -= old.shelves[-1].mean
    visits, unit = (page.traffic, "a day") if page.visitors_per_day else (1000, "in 1,000 visits")
    return (
        f"Unless more comes, the {what} over {_span(page, days)} is {form(round(real, 6))}, where "
        f"endless stock would give {form(endless * page.traffic * days)}. By then it is "
        f"{form(last * visits)} {unit}."
    )


def _follow(
    pages: Sequence[Recommendation], shelves: list[Shelf], units: dict[str, float], days: float
) -> Iterator[_Run]:
    """Follow expected sales, and refill the place of each product that sells out."""
    steps: list[dict[float, Shelf]] = [{0.0: shelf} for shelf in shelves]
    spares = [spares_for(page, page.ids(shelf)) for page, shelf in zip(pages, shelves, strict=True)]
    now = 0.0
    while now < days:
        gone = {id_ for id_, left in units.items() if not left}
        for index, page in enumerate(pages):
            ids, places = page.ids(shelves[index]), page.shop.catalog.places
            if not gone.isdisjoint(ids):
                ids = spares[index].refilled(ids, places.keys() - gone)
                steps[index][now] = shelves[index] = shelf_of(
                    page.shop, map(places.__getitem__, ids)
                )
        lasts = _days_left(pages, shelves, units)
        now += (wait := min(lasts.values(), default=math.inf))
        units = units | {
            id_: units[id_] * (1 - wait / last) if last > wait * (1 + 1e-9) else 0.0
            for id_, last in lasts.items()
        }
    for page, own in zip(pages, steps, strict=True):
        profit = page.traffic * np.diff([*own, days]) @ [shelf.mean for shelf in own.values()]
        yield _Run(list(own.values()), list(own), float(profit))


def _days_left(
    pages: Sequence[Recommendation], shelves: Sequence[Shelf], units: dict[str, float]
) -> dict[str, float]:
    """Return how long the units of each product on show would last, at its expected sales."""
    rates: Counter[str] = Counter()
    for page, shelf in zip(pages, shelves, strict=True):
        sales = page.traffic * shelf.probabilities[1:]
        rates.update(dict(zip(page.ids(shelf), sales.tolist(), strict=True)))
    return {id_: units[id_] / rate for id_, rate in rates.items() if rate and id_ in units}
