"""The curve's two numbers, as a lattice of equally likely pairs that a log then weighs.

The priors are logit a ~ N(0, 3²), given that a exceeds the purchase rate, and ln k ~ N(0, 1.5²).
A log sees a curve only as a shape: how the log odds of a purchase rise with ln V, around the usual
shelf. The likelihood is nearly normal in that shape, and far from it in a and k.
"""

import functools
from typing import Any

import numpy as np

from banditpylib_risk._choice import purchase_chance
from banditpylib_risk._support.checks import Floats

_MARKET_SD, _LIKENESS_SD = 3.0, 1.5
_POINTS, _STRIDE = 2584, 1597  # Fibonacci numbers, whose lattice covers a square evenly.
_LEAST_LIKENESS = 0.1  # Below it, the preferences that reach a purchase rate grow astronomical.


def log_odds(chance: Any) -> Any:
    chance = np.clip(chance, 1e-300, 1 - 1e-15)
    return np.log(chance) - np.log1p(-chance)


def with_odds_times(chance: Any, factor: Any) -> Any:
    return chance * factor / (1 + chance * (factor - 1))


def total_for(rate: Any, market_share: Any, likeness: Any) -> Any:
    """Return the V at which a curve sells to `rate` of the visitors."""
    reach = np.minimum(rate / market_share, 1 - 1e-12)
    return market_share * likeness * np.expm1(-np.log1p(-reach) / likeness)


class Shapes:
    """`rises[j]` has curve j's log odds at V = e^`knots` times the V that gives it `rate`."""

    def __init__(self, rate: float, knots: Floats) -> None:
        from scipy import special

        self.rate, self.knots, points = rate, knots, np.arange(_POINTS)
        above = special.ndtr(-log_odds(rate) / _MARKET_SD) * (points + 0.5) / _POINTS
        self.market_shares = special.expit(-_MARKET_SD * special.ndtri(above))
        above = special.ndtr(-np.log(_LEAST_LIKENESS) / _LIKENESS_SD)
        above = above * (points * _STRIDE % _POINTS + 0.5) / _POINTS
        self.likenesses = np.exp(-_LIKENESS_SD * special.ndtri(above))

    @functools.cached_property
    def rises(self) -> Floats:
        pairs = self.market_shares[:, None], self.likenesses[:, None]
        totals = total_for(self.rate, *pairs) * np.exp(self.knots)
        return log_odds(purchase_chance(totals, *pairs)) - log_odds(self.rate)

    def posterior(self, around: Floats, slopes: Floats, precision: Floats) -> Floats:
        """Return each curve's chance, from ln L's derivatives by the rises at `around`."""
        gaps = self.rises - around
        logs = np.einsum("ij,ij->i", gaps, slopes - gaps @ precision / 2)
        chances = np.exp(logs - logs.max())
        return chances / chances.sum()

    def typical(self, chances: Floats) -> int:
        """Return the likely curve whose shape is nearest to the mean one."""
        squares = (self.rises - chances @ self.rises) ** 2
        distances = (squares / (chances @ squares + 1e-12)).mean(axis=1)
        return int(np.where(chances > 0.1 * chances.max(), distances, np.inf).argmin())
