"""The curve that a log shows, the others that it allows, and what each logged shelf adds."""

import functools
import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from banditpylib_risk._choice import Curve, purchase_chance
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.retail.estimation import noise
from banditpylib_risk.retail.estimation.check import Expectation
from banditpylib_risk.retail.estimation.curve_fit import CurveFit
from banditpylib_risk.retail.estimation.estimates import Errors, Estimates
from banditpylib_risk.retail.estimation.fit import Fit
from banditpylib_risk.retail.estimation.likelihood import Point
from banditpylib_risk.retail.estimation.noise import Residuals
from banditpylib_risk.retail.estimation.pooled import OwnSales, Pool
from banditpylib_risk.retail.estimation.shapes import log_odds, total_for, with_odds_times

_LEAST_SAY, _MOST_TRIED = 0.5, 500
_USUAL_NOISE = 0.35  # Real people stay below this τ. The check lets no more than that pass.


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
    """`estimates` are on the scale of `shape`. `residuals` go by a shelf's sorted products."""

    estimates: Estimates
    shape: Shape
    shelf_noise: float
    market_range: tuple[float, float]
    residuals: dict[tuple[int, ...], Residuals]
    expectation: Expectation
    _shapes: list[Shape]  # Equally likely ones.
    _changes: Floats  # For each of those, the rises less the fitted shape's.
    _responses: Floats  # Of each product's ln v to the rises.
    _level_error: float

    @functools.cached_property
    def well_tried(self) -> list[tuple[int, ...]]:
        """The shelves whose own sales have a say in their forecasts, most sales first."""
        sales = {shelf: each.precisions[1:].sum() for shelf, each in self.residuals.items()}
        shelves = (shelf for shelf in sales if sales[shelf] * self.shelf_noise**2 > _LEAST_SAY)
        return heapq.nlargest(_MOST_TRIED, shelves, key=sales.__getitem__)

    def plausible(self, products: Ints, count: int) -> tuple[list[Shape], Floats]:
        """Return shapes, and for each the factors that it puts on plausible preferences."""
        random = np.random.default_rng(1)
        picks = random.integers(len(self._shapes), size=count)
        odds = np.exp(self._level_error * random.standard_normal(count))
        shapes = [self._shapes[pick].times(each) for pick, each in zip(picks, odds, strict=True)]
        shares, likenesses, rates = np.transpose(shapes)
        scales = total_for(rates, shares, likenesses) / self.shape.total
        return shapes, scales * np.exp(self._responses[products] @ self._changes[picks].T)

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
        known = Residuals(*np.zeros((2, len(places)))) if known is None else known
        spreads = noise.spreads(preferences, np.zeros_like(order), self.shape.purchase)
        logs = _logarithms(chances)
        logs += Residuals(*(part[places] for part in known)).correct(
            logs - _logarithms(fitted[None]), self.shelf_noise * np.concatenate(spreads), random
        )
        odds, shares = np.exp(logs[:, :1]), np.exp(logs[:, 1:]) * (chances[:, 1:] > 0)
        shares /= shares.sum(axis=1, keepdims=True).clip(1e-300)
        return np.hstack([np.ones_like(odds), odds * shares]) / (1 + odds)


def _logarithms(chances: Floats) -> Floats:
    """The odds of a purchase, and each product's share of the purchases."""
    rates = chances[:, 1:].sum(axis=1, keepdims=True).clip(1e-300)
    return np.hstack([log_odds(rates), np.log((chances[:, 1:] / rates).clip(1e-300))])


def fit_curve(fit: Fit, prior: Pool | OwnSales) -> FittedCurve:
    """Fit the curve to the log of a fitted logit, which must have a purchase."""
    assert fit.model is not None
    found = CurveFit(fit, prior)
    found.run()
    shapes, (_, point, setting, root) = found.shapes, fit.model

    def shape_at(index: int) -> Shape:
        """Each curve comes with the level that goes with it."""
        change = shapes.rises[index] - found.effects[found.of_rises]
        level = found.level + (found.response[found.of_level] @ change)[0]
        share, likeness = shapes.market_shares[index], shapes.likenesses[index]
        return Shape(float(share), float(likeness), shapes.rate).times(np.exp(level))

    typical = shapes.typical(found.chances)
    picks = np.searchsorted(found.chances.cumsum(), (np.arange(200) + 0.5) / 200)
    shape, others = shape_at(typical), list(map(shape_at, picks))
    change = shapes.rises[typical] - found.effects[found.of_rises]
    shift = found.response @ change
    found.logs += shift[found.columns]
    found.effects += np.append(shift, change)

    # Preferences are for the first position, and share the doubt about the features' effects.
    first, features = found.of_positions.start, setting.offsets.shape[1]
    loadings = found.root
    shared, positions = loadings[found.columns], loadings[found.of_positions] - loadings[first]
    weights = np.exp(found.effects[found.of_positions] - found.effects[first])
    if fit.position_weights is not None:
        shared = shared + loadings[first]
    of_features = setting.offsets @ root[np.count_nonzero(point.preferences) :][:features]
    of_features = of_features if of_features.any() else of_features[:, :0]
    is_apart = np.bincount(found.columns)[found.columns] > 1
    errors = Errors(
        np.arange(len(found.logs)),
        is_apart * found.own**-0.5,
        np.hstack([shared, of_features]),
        np.pad(positions, [(0, 0), (0, of_features.shape[1])]),
    )
    estimates = prior.estimates(
        np.exp(found.logs),
        shape.total * np.exp(found.effects[first]),
        errors,
        None if fit.position_weights is None else weights,
    )
    responses = np.zeros((len(estimates.preferences) + 1, len(change)))
    responses[: len(found.logs)] = found.response[found.columns]

    now, repeats = found.forecast(), found.log.repeats
    odds, shares = found.residuals(now)
    residuals = {
        tuple(repeats.products[members].tolist()): Residuals(
            *(
                np.append(whole[shelf], own[members])
                for whole, own in zip(odds, shares, strict=True)
            )
        )
        for shelf, members in enumerate(repeats.slices())
    }
    effects, terms = point.effects.copy(), fit.model.likelihood.terms
    effects[terms.of_positions], effects[terms.of_periods] = found.effects[found.of_positions], 0
    fitted = Point(shape.total * np.exp(found.logs) / setting.shifts(point), effects)
    allowed = min(found.shelf_noise, _USUAL_NOISE)
    expectation = Expectation(fitted, now.rates[found.showing], shape.purchase, allowed)
    low, high = np.quantile([each.market_share for each in others], [0.05, 0.95])
    return FittedCurve(
        *(estimates, shape, found.shelf_noise, (float(low), float(high)), residuals, expectation),
        *(others, shapes.rises[picks] - shapes.rises[typical], responses, found.level_error),
    )
