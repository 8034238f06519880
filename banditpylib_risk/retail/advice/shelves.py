"""An assortment of a shop's products, and what it earns."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.rewards import MeanReward, NegativeVarianceReward, Reward, scorer_of


class Shelf(NamedTuple):
    """`products` are places in the catalogue, in display order if positions are fitted.

    The outcomes are no purchase, then each of them.
    """

    products: tuple[int, ...]
    profits: Floats
    probabilities: Floats

    def score(self, reward: Reward) -> float:
        """Return a criterion of one customer's profit."""
        return self.scorer(reward)(self.probabilities[1:] / self.probabilities[0])

    def scorer(self, reward: Reward) -> Callable[[Floats], float]:
        """Return the criterion as a function of these products' preferences where they stand."""
        ranking = Ranking(self.profits)
        scorer = scorer_of(reward, ranking, np.ones(len(self.profits)))
        ranks, everything = ranking.ranks[1:], np.arange(len(self.profits))

        def score(preferences: Floats) -> float:
            scorer.weights[ranks] = preferences
            return float(scorer(everything))

        return score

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
    weights = np.append(1.0, in_position(shop.estimates[places], shop.position_weights))
    profits = np.append(0.0, shop.catalog.profits[places])
    return Shelf(tuple(places), profits, weights / weights.sum())


def in_position(preferences: Floats, position_weights: Floats | None) -> Floats:
    """Weigh preferences in display order. A position past the log's last counts as that one."""
    if position_weights is None:
        return preferences
    return (
        preferences
        * position_weights[np.arange(len(preferences)).clip(0, len(position_weights) - 1)]
    )
