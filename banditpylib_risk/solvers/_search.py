"""The fallback for a user's own criterion, of which only `calc` is known."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

from banditpylib_risk.errors import InputError

Assortment = frozenset[int]
Valuation = Callable[[Assortment], float]


def count_at_most(product_num: int, card_limit: int, budget: int) -> bool:
    """Whether there are at most `budget` assortments."""
    counts = (math.comb(product_num, size) for size in range(1, card_limit + 1))
    return all(total <= budget for total in itertools.accumulate(counts))


def valuation(reward: Any) -> Valuation:
    """`reward.calc`, refusing a value that cannot be compared."""

    def value_of(assortment: Assortment) -> float:
        value = float(reward.calc(set(assortment)))
        if not math.isfinite(value):
            raise InputError(
                f"{type(reward).__name__} scores the assortment {sorted(assortment)} as {value}; "
                "expected a finite number."
            )
        return value

    return value_of


def enumerate_all(
    value_of: Valuation, products: list[int], card_limit: int
) -> tuple[Assortment, bool]:
    """Return the smallest of the best assortments, and whether several all score the same."""
    sizes = range(1, card_limit + 1)
    subsets = itertools.chain.from_iterable(itertools.combinations(products, n) for n in sizes)
    best, highest, lowest = Assortment(), -math.inf, math.inf
    for assortment in map(Assortment, subsets):
        value = value_of(assortment)
        lowest = min(lowest, value)
        if value > highest:
            best, highest = assortment, value
    return best, lowest == highest and len(products) > 1


def search_locally(
    value_of: Valuation, products: list[int], card_limit: int, start: Assortment
) -> Assortment:
    """Drop, add or swap one product until nothing improves. A drop is taken on a tie too."""
    best, highest = start, value_of(start)
    while True:
        for neighbours in _neighbourhoods(best, products, card_limit):
            scored = ((value_of(rival), rival) for rival in neighbours)
            value, rival = max(scored, key=lambda pair: pair[0], default=(-math.inf, best))
            if value > highest or (value == highest and len(rival) < len(best)):
                best, highest = rival, value
                break
        else:
            return best


def _neighbourhoods(
    shown: Assortment, products: list[int], card_limit: int
) -> Iterator[Iterator[Assortment]]:
    """The cheap moves come first."""
    members = sorted(shown)
    others = [product for product in products if product not in shown]
    if len(shown) > 1:
        yield (shown - {member} for member in members)
    if len(shown) < card_limit:
        yield (shown | {other} for other in others)
    for member in members:
        yield (shown - {member} | {other} for other in others)
