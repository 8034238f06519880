"""An assortment of a shop's products, and what it earns."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from banditpylib_risk._choice import Curve, probabilities_under, shelf_scorer
from banditpylib_risk._support.checks import Floats, Ints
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
        return shelf_scorer(reward, self.profits)(self.probabilities)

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
    chances = shop.chances(np.array(places))[0]
    return Shelf(tuple(places), np.append(0.0, shop.catalog.profits[places]), chances)


def plausible_values(
    shop: Shop,
    reward: Reward,
    shelf: Shelf,
    products: Ints,
    models: Sequence[Curve],
    random: np.random.Generator,
) -> Floats:
    """Return a shelf's value under each model of the sorted `products`, with its noise drawn."""
    places = np.array(shelf.products)
    chances = shop.chances(
        places, probabilities_under(models, products.searchsorted(places) + 1), random
    )
    return np.array(list(map(shelf_scorer(reward, shelf.profits), chances)))
