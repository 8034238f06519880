"""The curve, and its shelf noise.

Buyers divide in proportion to v, as in the logit. With V the sum of v on the shelf, a the share of
visitors who are in the market, and k their likeness,

    P(buy) = a (1 − (1 + V / (a k))^−k).

Shelf noise is how far any one shelf's sales stray from that, however many visits it has. On each
shelf, ln v_i is off by τ·d_i·(z_i + z), for standard normal z_i and z. d_i is the share of i's
sales when alone that the rest of the shelf takes away, so the model errs where products compete.
A shelf's outcomes are taken as independent logarithms: the odds of a purchase, and each share.
"""

import functools
import heapq
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from banditpylib_risk._choice import Curve
from banditpylib_risk._kernels.choice import purchase_chance
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.retail.estimation.drift import Drift
from banditpylib_risk.retail.estimation.likelihood import Point
from banditpylib_risk.retail.estimation.model import Estimates

_MARKET_SD, _LIKENESS_SD = 3.0, 1.5
_POINTS, _STRIDE = 2584, 1597  # Fibonacci numbers, whose lattice covers a square evenly.
_LEAST_LIKENESS = 0.1  # Below it, the preferences that reach a purchase rate grow astronomical.
_NOISE_LEVELS = np.linspace(0, 0.6, 25)  # Of τ, all equally likely beforehand.
_NUDGE = 1e-3  # In ln V, for a finite difference.
_MOST_TRIED = 500
_LEAST_SIGNAL = 0.5  # The variance of a shelf's noise over that of chance, for it to be well tried.


def log_odds(chance: Any) -> Any:
    """Return ln(p / (1 − p)), finite also at 0 and 1."""
    return special.logit(np.clip(chance, 1e-300, 1 - 1e-15))


def with_odds_times(chance: Any, factor: Any) -> Any:
    """Return the chance whose odds are `factor` times as high."""
    return chance * factor / (1 + chance * (factor - 1))


def total_for(rate: Any, market_share: Any, likeness: Any) -> Any:
    """Return the V at which a curve sells to `rate` of the visitors."""
    reach = np.minimum(rate / market_share, 1 - 1e-12)
    return market_share * likeness * np.expm1(-np.log1p(-reach) / likeness)


class CurveLattice:
    """Pairs (a, k) that are equally likely beforehand, for a log to weigh.

    The priors are logit a ~ N(0, 3²), given that a exceeds the purchase `rate`, and
    ln k ~ N(0, 1.5²). A log sees only how the log odds of a purchase rise with ln V. The likelihood
    is nearly normal in those rises, and far from it in a and k. `rises[j]` has curve j's at
    V = e^`knots` times the V that gives it `rate`.
    """

    def __init__(self, rate: float, knots: Floats) -> None:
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
        return special.softmax(np.einsum("ij,ij->i", gaps, slopes - gaps @ precision / 2))

    def typical(self, chances: Floats) -> int:
        """Return the likely curve whose shape is nearest to the mean one."""
        squares = (self.rises - chances @ self.rises) ** 2
        distances = (squares / (chances @ squares + 1e-12)).mean(axis=1)
        return int(np.where(chances > 0.1 * chances.max(), distances, np.inf).argmin())


class Residuals(NamedTuple):
    """By how much logarithms were observed above their forecasts, and with what precision."""

    gaps: Floats
    precisions: Floats

    @classmethod
    def of(cls, observed: Floats, expected: Floats) -> "Residuals":
        """For counts. One more on both sides keeps a count of 0 finite."""
        return cls(np.log((observed + 1) / (expected + 1)), expected + 1)

    def correct(self, drift: Floats, spreads: Floats, random: np.random.Generator | None) -> Floats:
        """Return the noise on forecasts that lie `drift` above the fit's: its mean, or draws."""
        shares = 1 - noise_weights(spreads, self.precisions)
        noise = 0 if random is None else random.standard_normal(drift.shape)
        return shares * (self.gaps - drift) + spreads * np.sqrt(1 - shares) * noise


def noise_spreads(
    preferences: Floats, owners: Ints, purchase: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Return the standard deviations at τ = 1 of each shelf's log odds, and of each log share."""
    totals = np.bincount(owners, preferences).clip(1e-300)
    shares, rates = preferences / totals[owners], purchase(totals)
    taken = (1 - shares * rates[owners] / purchase(preferences + 1e-300).clip(1e-300)).clip(0, 1)
    slopes = (log_odds(purchase(totals * np.exp(_NUDGE))) - log_odds(rates)) / _NUDGE
    moves = np.bincount(owners, shares * taken) ** 2 + np.bincount(owners, (shares * taken) ** 2)
    return slopes * np.sqrt(moves), taken


def noise_weights(spreads: Floats | float, precisions: Floats) -> Floats:
    """Return the share of their precision that observations keep beside such noise."""
    return 1 / (1 + spreads**2 * precisions)


def noise_level(squares: Floats, information: Floats, freedom: Floats) -> float:
    """Return τ, with τ² averaged by restricted likelihood.

    `squares` are Pearson's, `information` is precision times d², and `freedom` is what the fit
    leaves of each observation's degree of freedom.
    """
    inflations = (1 + level**2 * information for level in _NOISE_LEVELS)
    logs = np.array([-(squares @ (1 / each) + freedom @ np.log(each)) / 2 for each in inflations])
    return float(special.softmax(logs) @ _NOISE_LEVELS**2) ** 0.5


class Shape(NamedTuple):
    """A curve's two numbers, and the V of the average shelf, which sells to `rate` of visitors."""

    market_share: float
    likeness: float
    rate: float

    @property
    def total(self) -> float:
        return float(total_for(self.rate, self.market_share, self.likeness))

    def purchase(self, totals: Floats) -> Floats:
        return purchase_chance(totals, self.market_share, self.likeness)

    def times(self, odds: float) -> "Shape":
        """Return the shape for visitors whose odds of buying are so many times as high."""
        share, rate = (float(with_odds_times(x, odds)) for x in (self.market_share, self.rate))
        return Shape(min(share, 1.0), self.likeness, rate)

    def curve(self, preferences: Floats, position_weights: Floats | None) -> Curve:
        return Curve(
            preferences, self.market_share, self.likeness, position_weights, usual_total=self.total
        )


@dataclass(frozen=True)
class FittedCurve:
    """The curve that a log shows, the others that it allows, and what each logged shelf adds."""

    estimates: Estimates  # On the scale of `shape`.
    shape: Shape
    shelf_noise: float
    residuals: dict[tuple[int, ...], Residuals]  # By a shelf's sorted products.
    point: Point  # The fit in the logit's terms, which give each product's share of the buyers.
    rates: Floats  # Each logged visit's chance of a purchase.
    shapes: list[Shape]  # Equally likely ones.
    changes: Floats  # For each of those, the rises less those of `shape`.
    responses: Floats  # Of each product's ln v to the rises.
    level_error: float  # Of the log odds of a purchase.
    drift: Drift | None

    @property
    def market_range(self) -> tuple[float, float]:
        """The 90% interval of the share of visitors who are in the market."""
        low, high = np.quantile([each.market_share for each in self.shapes], [0.05, 0.95])
        return float(low), float(high)

    @functools.cached_property
    def well_tried(self) -> list[tuple[int, ...]]:
        """The shelves whose own sales correct their forecasts, most sales first."""
        sales = {shelf: each.precisions[1:].sum() for shelf, each in self.residuals.items()}
        shelves = (shelf for shelf in sales if sales[shelf] * self.shelf_noise**2 > _LEAST_SIGNAL)
        return heapq.nlargest(_MOST_TRIED, shelves, key=sales.__getitem__)

    def plausible(self, products: Ints, count: int) -> tuple[list[Shape], Floats]:
        """Return shapes, and for each the factors that it puts on plausible preferences."""
        random = np.random.default_rng(1)
        picks = random.integers(len(self.shapes), size=count)
        odds = np.exp(self.level_error * random.standard_normal(count))
        shapes = [self.shapes[pick].times(each) for pick, each in zip(picks, odds, strict=True)]
        shares, likenesses, rates = np.transpose(shapes)
        scales = total_for(rates, shares, likenesses) / self.shape.total
        return shapes, scales * np.exp(self.responses[products] @ self.changes[picks].T)

    def with_noise(
        self,
        products: Ints,
        preferences: Floats,
        fitted: Floats,
        chances: Floats,
        random: np.random.Generator | None,
    ) -> Floats:
        """Return rows of a shelf's `chances` after its noise: the mean of that, or draws.

        `preferences` and `fitted` are the shelf's at the estimates. No purchase comes first.
        """
        order = np.argsort(products)
        known = self.residuals.get(tuple(products[order].tolist()))
        if known is None and random is None:
            return chances
        places = np.append(0, 1 + order.argsort())
        known = known or Residuals(np.zeros(len(places)), np.zeros(len(places)))
        spreads = noise_spreads(preferences, np.zeros_like(order), self.shape.purchase)
        logs = _logarithms(chances)
        logs += Residuals(known.gaps[places], known.precisions[places]).correct(
            logs - _logarithms(fitted[None]), self.shelf_noise * np.concatenate(spreads), random
        )
        odds, shares = np.exp(logs[:, :1]), np.exp(logs[:, 1:]) * (chances[:, 1:] > 0)
        shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
        return np.hstack([np.ones_like(odds), odds * shares]) / (1 + odds)


def _logarithms(chances: Floats) -> Floats:
    """The odds of a purchase, and each product's share of the purchases."""
    rates = chances[:, 1:].sum(axis=1, keepdims=True).clip(1e-300)
    return np.hstack([log_odds(rates), np.log((chances[:, 1:] / rates).clip(1e-300))])
