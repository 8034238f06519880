"""An assortment of a shop's products, and what it earns."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.choice import Logit, shelf_scorer
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.rewards import MeanReward, NegativeVarianceReward, Reward


class Shelf(NamedTuple):
    """`products` are places in the catalogue, in display order if positions are fitted.

    The outcomes are no purchase, then each of them.
    """

    products: tuple[int, ...]
    profits: Floats
    probabilities: Floats

    def score(self, reward: Reward) -> float:
        """Return a criterion of one customer's profit."""
        scorer = shelf_scorer(reward, self.profits, range(1, len(self.profits)))
        return scorer(Logit(self.probabilities / self.probabilities[0]))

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
    places = list(map(int, products))
    if shop.position_weights is None:
        places.sort()
    chances = shop.model(np.array(places)).probabilities(range(1, len(places) + 1))
    return Shelf(tuple(places), np.append(0.0, shop.catalog.profits[places]), chances)
