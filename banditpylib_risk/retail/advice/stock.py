"""How long the units in stock last, what takes a sold-out place, and what a shelf then earns."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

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
_Steps = list[tuple[float, Shelf]]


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
    units, rates = _units(pages), _rates(pages, [page.best for page in pages])
    lasts = {id_: units[id_] / rate for id_, rate in rates.items() if rate and id_ in units}
    for page in pages if is_daily else ():
        page.days_of_stock = {id_: lasts[id_] for id_ in page.display_order if id_ in lasts}
    if asked is None and min(lasts.values(), default=soon) >= soon:
        return
    days = asked or soon
    new = _follow(pages, [page.best for page in pages], days)
    old = _follow(pages, [page.shelves.get("current", page.best) for page in pages], days)
    for page, steps, todays in zip(pages, new, old, strict=True):
        if is_daily:
            page.over_days = OverDays(
                days=int(days),
                profit=_profit(page, steps, days),
                current_profit=_profit(page, todays, days) if "current" in page.shelves else None,
                steps=[
                    Step(from_day=day, assortment=page.in_display_order(shelf))
                    for day, shelf in steps
                ],
            )
        if is_daily and "current" in page.shelves:
            page.stock_gain = _stock_gain(page, steps, todays, days)
        if short := sorted(
            (id_ for id_ in page.ids(page.best) if lasts.get(id_, soon) < soon),
            key=lasts.__getitem__,
        ):
            left = [
                f"{id_} ({counted(units[id_], 'unit')}, {_span(page, lasts[id_])})" for id_ in short
            ]
            remains = _what_remains(page, steps, todays, days)
            page.shortage = f"Stock runs short for {listed(left, 12)}. {remains}"


def _stock_gain(page: Recommendation, steps: _Steps, todays: _Steps, days: float) -> Interval:
    """Return the gain for each visit, with the average doubt of the shelves that take turns."""
    gains, reaches = {(page.best.products, page.shelves["current"].products): page.mean_gain}, []
    for day in (np.arange(_MOMENTS) + 0.5) * days / _MOMENTS:
        new, old = (
            [shelf for start, shelf in each if start <= day][-1] for each in (steps, todays)
        )
        if (pair := (new.products, old.products)) not in gains and new.products != old.products:
            gains[pair] = gain_of(page.shop, MeanReward(), new, old)
        gain = gains.get(pair)
        reaches.append(np.array([gain.lower, gain.upper]) - gain.estimate if gain else (0, 0))
    profit, base = (_profit(page, each, days) / (days * page.traffic) for each in (steps, todays))
    lower, upper = (profit - base + np.mean(reaches, axis=0)).tolist()
    return Interval(estimate=profit - base, lower=lower, upper=upper, base=base)


def _span(page: Recommendation, days: float) -> str:
    if page.visitors_per_day is None:
        return counted(round(days * page.traffic), "visit")
    return counted(days, "day") if days == round(days) else f"{days:.1f} days"


def _what_remains(page: Recommendation, steps: _Steps, todays: _Steps, days: float) -> str:
    """Set the gain, or the profit if today's shelf is not known, against that of endless stock."""
    real, endless, last = _profit(page, steps, days), page.best.mean, _mean(steps[-1][1])
    what = "profit"
    if (current := page.shelves.get("current")) is not None:
        real, endless = real - _profit(page, todays, days), endless - current.mean
        what, last = "gain", last - _mean(todays[-1][1])
    form = amount if current is None else signed
    visits, unit = (page.traffic, "a day") if page.visitors_per_day else (1000, "in 1,000 visits")
    return (
        f"Unless more comes, the {what} over {_span(page, days)} is {form(round(real, 6))}, where "
        f"endless stock would give {form(endless * page.traffic * days)}. By then it is "
        f"{form(last * visits)} {unit}."
    )


def _follow(pages: Sequence[Recommendation], shelves: list[Shelf], days: float) -> list[_Steps]:
    """Follow expected sales, and refill the place of each product that sells out."""
    units, now = _units(pages), 0.0
    steps: list[_Steps] = [[] for _ in pages]
    gone = {id_ for id_, left in units.items() if not left}
    spares = [spares_for(page, page.ids(shelf)) for page, shelf in zip(pages, shelves, strict=True)]
    while True:
        for index, page in enumerate(pages):
            ids, places = page.ids(shelves[index]), page.shop.catalog.places
            if has_gaps := not gone.isdisjoint(ids):
                ids = spares[index].refilled(ids, places.keys() - gone)
                shelves[index] = shelf_of(page.shop, map(places.__getitem__, ids))
            if has_gaps or not steps[index]:
                steps[index].append((now, shelves[index]))
        rates = _rates(pages, shelves)
        lasts = {id_: units[id_] / rate for id_, rate in rates.items() if rate and id_ in units}
        wait = min(lasts.values(), default=np.inf)
        if (now := now + wait) >= days:
            return steps
        units |= {id_: rates[id_] * (last - wait) for id_, last in lasts.items()}
        gone |= {id_ for id_, last in lasts.items() if last <= wait * (1 + 1e-9)}


def _units(pages: Sequence[Recommendation]) -> dict[str, float]:
    """Return the units of each product whose stock has a known end."""
    units: dict[str, float] = {}
    for catalog in (page.shop.catalog for page in pages):
        left = np.where(catalog.available, catalog.units, 0.0)
        units |= {catalog.ids[each]: float(left[each]) for each in np.flatnonzero(left >= 0)}
    return units


def _rates(pages: Sequence[Recommendation], shelves: Sequence[Shelf]) -> Counter[str]:
    """Return each product's expected sales in a day."""
    rates: Counter[str] = Counter()
    for page, shelf in zip(pages, shelves, strict=True):
        sales = page.traffic * shelf.probabilities[1:]
        rates.update(dict(zip(page.ids(shelf), sales.tolist(), strict=True)))
    return rates


def _profit(page: Recommendation, steps: _Steps, days: float) -> float:
    lengths = np.diff([*(day for day, _ in steps), days])
    return float(page.traffic * lengths @ [_mean(shelf) for _, shelf in steps])


def _mean(shelf: Shelf) -> float:
    return float(shelf.probabilities @ shelf.profits)
