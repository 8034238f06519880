"""How long the units in stock last, and what a shelf earns while its products sell out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from banditpylib_risk._support.checks import Mask
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import listed
from banditpylib_risk.retail.advice.choosing import best_shelf
from banditpylib_risk.retail.advice.recommendation import OverDays, Recommendation, Step
from banditpylib_risk.retail.advice.shelves import Shelf, shelf_of
from banditpylib_risk.retail.shop.products import Products
from banditpylib_risk.retail.shop.rules import ShopRules

FEW_DAYS = 14

_Steps = list[tuple[float, Shelf]]


def count_stock(pages: Sequence[Recommendation]) -> None:
    """Give each of the pages that sell from one stock its `days_of_stock` and its `over_days`."""
    if any(page.visitors_per_day is None for page in pages):
        return
    units, rates = _units(pages), _rates(pages, [page.best for page in pages])
    for page in pages:
        ids = page.display_order
        page.days_of_stock = {
            id_: units[id_] / rates[id_] for id_ in ids if id_ in units and rates[id_]
        }
    if (days := pages[0].question.days) is None:
        return
    new = _follow(pages, [page.best for page in pages], days)
    old = _follow(pages, [page.shelves.get("current", page.best) for page in pages], days)
    for page, steps, todays in zip(pages, new, old, strict=True):
        page.over_days = OverDays(
            days,
            _profit(page, steps, days),
            _profit(page, todays, days) if "current" in page.shelves else None,
            [Step(day, page.in_display_order(shelf)) for day, shelf in steps],
        )


def short_stock(page: Recommendation) -> str:
    """Return the warning for a forecast that takes too little stock to be endless, if it does."""
    short = [f"{id_} ({days:.1f})" for id_, days in page.days_of_stock.items() if days < FEW_DAYS]
    if page.over_days is not None or not short:
        return ""
    return (
        f"The forecast takes stock to be endless, but these recommended products have under two "
        f"weeks of stock, in days: {listed(short, 12)}. {option('days', 28)} counts the gain with "
        "the units in stock."
    )


def _follow(pages: Sequence[Recommendation], shelves: list[Shelf], days: float) -> list[_Steps]:
    """Follow expected sales, and refill the place of each product that sells out."""
    units, now = _units(pages), 0.0
    steps: list[_Steps] = [[] for _ in pages]
    gone = {id_ for id_, left in units.items() if not left}
    while True:
        for index, page in enumerate(pages):
            before, ids = shelves[index], page.shop.catalog.ids
            for product in [each for each in before.products if ids[each] in gone]:
                is_left = np.array([id_ not in gone for id_ in ids])
                shelves[index] = _refilled(page, shelves[index], product, is_left)
            if not steps[index] or shelves[index] is not before:
                steps[index].append((now, shelves[index]))
        rates = _rates(pages, shelves)
        lasts = {id_: units[id_] / rate for id_, rate in rates.items() if rate and id_ in units}
        wait = min(lasts.values(), default=np.inf)
        if (now := now + wait) >= days:
            return steps
        units |= {id_: rates[id_] * (last - wait) for id_, last in lasts.items()}
        gone |= {id_ for id_, last in lasts.items() if last <= wait * (1 + 1e-9)}


def _refilled(page: Recommendation, shelf: Shelf, product: int, is_left: Mask) -> Shelf:
    """Give a product's place to the best that is left and keeps the rules, if any adds to it."""
    shop, catalog, order = page.shop, page.shop.catalog, list(shelf.products)
    kept = [each for each in order if each != product]
    rules = replace(page.rules.written, include=[catalog.ids[each] for each in kept])
    is_offered = np.isin(np.arange(len(is_left)), page.problem.places) & is_left
    is_offered[kept] = True
    offered = ShopRules(rules, Products(catalog.ids, catalog.profits, is_offered))
    problem = offered.problem(offered.places, len(order)).without_impossible_demands()[0]
    found: Sequence[int] = ()
    if problem.is_possible():
        found = best_shelf(shop, problem, page.reward).shelf.products
    place = order.index(product)
    order[place : place + 1] = [each for each in found if each not in order][:1]
    return shelf_of(shop, order) if order else Shelf((), np.zeros(1), np.ones(1))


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
        sales = (page.visitors_per_day or 0) * shelf.probabilities[1:]
        rates.update(dict(zip(page.ids(shelf), sales.tolist(), strict=True)))
    return rates


def _profit(page: Recommendation, steps: _Steps, days: float) -> float:
    lengths = np.diff([*(day for day, _ in steps), days])
    means = [shelf.probabilities @ shelf.profits for _, shelf in steps]
    return float((page.visitors_per_day or 0) * lengths @ means)
