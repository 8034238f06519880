"""A fitted point as preferences for today's shop, and the others that the log allows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.learners.regression import Gamma
from banditpylib_risk.retail.estimation.demand import recent_shares
from banditpylib_risk.retail.estimation.likelihood import Likelihood, Point
from banditpylib_risk.retail.estimation.uncertainty import Uncertainty


class Conditions(NamedTuple):
    """The state of the shop that preferences are given for.

    That is the first position, the last four weeks' demand, and the features that lie `offsets`
    from each product's mean, in standard scores. A log of purchases alone has its scale from
    `no_purchase_share`.
    """

    offsets: Floats
    no_purchase_share: float | None

    def exposures(self, likelihood: Likelihood, point: Point) -> Floats:
        """Return e_i, in the units of the point's own preferences."""
        weights = likelihood.visits.counts if self.no_purchase_share is None else likelihood.weights
        return likelihood.by_product(point, weights / (1 + likelihood.shelves(point)))

    def factor(self, likelihood: Likelihood, point: Point) -> tuple[float, Floats]:
        """Return what all the point's preferences are multiplied by, and its log's gradient."""
        terms, counts = likelihood.terms, likelihood.visits.counts
        factor, by_effect = 1.0, np.zeros(terms.size)
        by_product = np.zeros(len(point.preferences))
        if self.no_purchase_share is not None:
            # A shelf of total V loses 1 / V visits for each sale.
            share, shelves = self.no_purchase_share, likelihood.shelves(point)
            factor = (counts / shelves).sum() / (counts.sum() * (share / (1 - share)))
            by_product = point.preferences * likelihood.by_product(point, counts / shelves**2)
            if (multipliers := likelihood.multipliers(point)) is not None:
                entries = multipliers * point.preferences[terms.visits.shown]
                entries *= terms.visits.by_entry(counts / shelves**2)
                by_effect = terms.totals(entries, 0 * counts) / -by_product.sum()
            by_product /= -by_product.sum()
        if terms.positions is not None:
            factor *= np.exp(point.effects[terms.of_positions][0])
            by_effect[terms.of_positions.start] += 1
        if terms.periods is not None:
            levels = recent_shares(likelihood) * np.exp(point.effects[terms.of_periods])
            factor *= levels.sum()
            by_effect[terms.of_periods] += levels / levels.sum()
        return factor, np.append(by_product[point.preferences > 0], by_effect)

    def shifts(self, point: Point) -> Floats:
        """Return what the features multiply each product's preference by."""
        return np.exp((self.offsets @ point.effects[: self.offsets.shape[1]]).clip(-50, 50))


class Errors(NamedTuple):
    """The errors of ln v_i and of ln w_p, as loadings on independent standard normal variables.

    `rows` gives each product's row of `shared`, or -1 if it has none. Each row of `shared` comes
    with one more variable of its own, of the size `own`.
    """

    rows: Ints
    own: Floats
    shared: Floats
    positions: Floats

    @classmethod
    def of(
        cls, likelihood: Likelihood, point: Point, setting: Conditions, found: Uncertainty
    ) -> "Errors":
        active = np.flatnonzero(point.preferences)
        rows = np.full(len(point.preferences), -1)
        rows[active] = np.arange(len(active))
        effects = found.root[len(active) :]
        shared = found.coupled[: len(active)] + setting.factor(likelihood, point)[1] @ found.root
        if features := setting.offsets.shape[1]:
            shared += setting.offsets[active] @ effects[:features]
        positions = effects[likelihood.terms.of_positions]
        return cls(rows, found.own[: len(active)], shared, positions - positions[:1])

    def standard(self) -> Floats:
        """Return each product's standard error, or NaN."""
        sizes = np.sqrt(self.own**2 + np.einsum("ij,ij->i", self.shared, self.shared))
        # With one product and a given share, nothing is left to be unsure of.
        return np.append(np.maximum(sizes, 1e-12), np.nan)[self.rows]


class Draws(NamedTuple):
    """A column for each draw: preferences, and the positions' weights if they were fitted."""

    preferences: Floats
    position_weights: Floats | None


Variation = Callable[[Ints, int, np.random.Generator], tuple[Floats, Floats]]
"""For some products and a number of draws, the factors on each one's shape and on its mean."""


@dataclass(frozen=True)
class Estimates:
    """Preferences, each with the gamma distribution of what it may truly be."""

    preferences: Floats
    position_weights: Floats | None
    marginals: Gamma
    errors: Errors
    variation: Variation | None = None

    def plausible(self, products: Ints, count: int) -> Draws:
        """Return an even `count` of draws, correlated as the errors are. The seed is fixed."""
        from scipy import special

        random, errors, half = np.random.default_rng(0), self.errors, count // 2
        common = random.standard_normal((errors.shared.shape[1], half))
        scores = random.standard_normal((len(products), half))
        fitted = errors.rows[products] >= 0
        rows = errors.rows[products][fitted]
        scores[fitted] = errors.own[rows, None] * scores[fitted] + errors.shared[rows] @ common
        scores[fitted] /= errors.standard()[products][fitted, None]
        shapes, means = self.marginals.shapes[products, None], self.marginals.means[products, None]
        if self.variation is not None:
            widths, shifts = self.variation(products, count, random)
            shapes, means = shapes * widths, means * shifts
        levels = special.ndtr(np.hstack([scores, -scores]).clip(-8, 8))
        preferences = means * special.gammaincinv(shapes, levels) / shapes
        if self.position_weights is None:
            return Draws(preferences, None)
        changes = errors.positions @ np.hstack([common, -common])
        return Draws(preferences, self.position_weights[:, None] * np.exp(changes))


def position_weights(likelihood: Likelihood, point: Point) -> Floats | None:
    """Return w, with w_1 = 1, or None if positions are not fitted."""
    logs = point.effects[likelihood.terms.of_positions]
    return np.exp(logs - logs[0]) if len(logs) else None
