"""An assortment of a shop's products, and what it earns."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats
from banditpylib_risk.retail.shop import Shop
from banditpylib_risk.rewards import BuiltInReward, MeanReward, NegativeVarianceReward
from banditpylib_risk.solvers import Solution, best_assortment


class Shelf(NamedTuple):
    """`products` are places in the catalogue. The outcomes are no purchase, then each of them."""

    products: tuple[int, ...]
    profits: Floats
    probabilities: Floats

    def score(self, reward: BuiltInReward) -> float:
        """Return a criterion of one customer's profit."""
        return reward.score(self.profits, self.probabilities)

    @property
    def mean(self) -> float:
        """The expected profit from one customer."""
        return self.score(MeanReward())

    @property
    def spread(self) -> float:
        """The standard deviation of one customer's profit."""
        return math.sqrt(-self.score(NegativeVarianceReward()))

    @property
    def no_purchase(self) -> float:
        """The chance that a customer buys nothing."""
        return float(self.probabilities[0])


def shelf_of(shop: Shop, products: Iterable[int]) -> Shelf:
    """Return the shelf of any products with a profit figure. Today's may include a loss leader."""
    places = sorted(map(int, products))
    weights = np.append(1.0, shop.preferences[places])
    profits = np.append(0.0, shop.catalog.profits[places])
    return Shelf(tuple(places), profits, weights / weights.sum())


def best_shelf(shop: Shop, reward: BuiltInReward, card_limit: int) -> tuple[Shelf, Solution]:
    """Solve over the products that sell at all: one that never does is safe, but no advice."""
    wanted = shop.sellable[shop.preferences[shop.sellable] > 0]
    solution = best_assortment(
        reward,
        np.append(1.0, shop.preferences[wanted]),
        np.append(0.0, shop.catalog.profits[wanted]),
        card_limit,
    )
    return shelf_of(shop, (wanted[product - 1] for product in solution.assortment)), solution
