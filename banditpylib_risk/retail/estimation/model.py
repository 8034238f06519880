"""A fitted point as preferences for today's shop, with their errors and its level of demand."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.learners.regression import Gamma
from banditpylib_risk.retail.estimation.likelihood import (
    Information,
    Likelihood,
    Point,
    Uncertainty,
    maximise,
    uncertainty,
)
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE, ranked

RECENT_DAYS = 28
FEWEST_SALES = 20  # In an average period, for it to get a level.
_PERIOD_DAYS = (1, 7, RECENT_DAYS)
_MOST_PERIODS = 1000
_SIGNIFICANT = 0.01
_LARGEST_SCORE, _GRID = 8, 200


class Errors(NamedTuple):
    """The errors of ln v_i and of ln w_p, as loadings on independent standard normal variables.

    `rows` gives each product's row of `shared`, or -1 if it has none. Each row of `shared` comes
    with one more variable of its own, of the size `own`.
    """

    rows: Ints
    own: Floats
    shared: Floats
    positions: Floats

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
    variation: Variation

    def plausible(self, products: Ints, count: int) -> Draws:
        """Return an even `count` of draws, correlated as the errors are. The seed is fixed."""
        random, errors, half = np.random.default_rng(0), self.errors, count // 2
        common = random.standard_normal((errors.shared.shape[1], half))
        scores = random.standard_normal((len(products), half))
        fitted = errors.rows[products] >= 0
        rows = errors.rows[products][fitted]
        scores[fitted] = errors.own[rows, None] * scores[fitted] + errors.shared[rows] @ common
        scores[fitted] /= errors.standard()[products][fitted, None]
        widths, shifts = self.variation(products, count, random)
        shapes = self.marginals.shapes[products, None] * widths
        means = self.marginals.means[products, None] * shifts
        preferences = means * gamma_quantiles(shapes, np.hstack([scores, -scores]))
        if self.position_weights is None:
            return Draws(preferences, None)
        changes = errors.positions @ np.hstack([common, -common])
        return Draws(preferences, self.position_weights[:, None] * np.exp(changes))


def gamma_quantiles(shapes: Floats, scores: Floats) -> Floats:
    """Return the quantiles of gamma distributions of mean 1, at some standard normal scores.

    The exact function is slow, so where a grid has fewer points, it is read from that.
    """
    scores = scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    if scores.size <= _GRID**2:
        return special.gammaincinv(shapes, special.ndtr(scores)) / shapes
    from scipy import ndimage  # Slow to import.

    logs = np.broadcast_to(np.log(shapes), scores.shape)
    rows, gap = np.linspace(logs.min(), logs.max() + 1e-6, _GRID, retstep=True)
    columns, step = np.linspace(-_LARGEST_SCORE, _LARGEST_SCORE, _GRID, retstep=True)
    table = gamma_quantiles(*np.meshgrid(np.exp(rows), columns, indexing="ij"))
    places = (logs - rows[0]) / gap, (scores - columns[0]) / step
    # Their cube roots are nearly linear in the score (Wilson and Hilferty 1931).
    roots = ndimage.map_coordinates(np.cbrt(table), places, order=1, mode="nearest")
    return roots * roots * roots


@dataclass(frozen=True)
class Model:
    """A logit at its fitted point, and the state of the shop that preferences are given for.

    That state is the first position, the last four weeks' demand, and the features that lie
    `offsets` from each product's mean, in standard scores. A log of purchases alone has its scale
    from `no_purchase_share`. So today's v_i is the point's times `scale` times `shifts[i]`.
    """

    likelihood: Likelihood
    point: Point
    offsets: Floats
    no_purchase_share: float | None

    @functools.cached_property
    def exposures(self) -> Floats:
        """e_i = Σ_s w_s m / (1 + V_s) over the visits that showed i, in the point's units."""
        likelihood = self.likelihood
        weights = likelihood.visits.counts if self.no_purchase_share is None else likelihood.weights
        return likelihood.by_product(self.point, weights / (1 + likelihood.shelves(self.point)))

    @property
    def scale(self) -> float:
        """What the position, the demand and the share multiply all preferences by."""
        return self._scale_and_gradient[0]

    @property
    def shifts(self) -> Floats:
        """What the features multiply each product's preference by."""
        return np.exp((self.offsets @ self.point.effects[: self.offsets.shape[1]]).clip(-50, 50))

    @property
    def position_weights(self) -> Floats | None:
        """w, with w_1 = 1, or None if positions are not fitted."""
        logs = self.point.effects[self.likelihood.terms.of_positions]
        return np.exp(logs - logs[0]) if len(logs) else None

    @functools.cached_property
    def uncertainty(self) -> Uncertainty:
        return uncertainty(Information(self.likelihood, self.point))

    def errors(self) -> Errors:
        """Return the errors of today's ln v and ln w, by the delta method."""
        found, active = self.uncertainty, np.flatnonzero(self.point.preferences)
        rows = np.full(len(self.point.preferences), -1)
        rows[active] = np.arange(len(active))
        effects = found.root[len(active) :]
        of_scale = self._scale_and_gradient[1].astype(found.root.dtype) @ found.root
        shared = found.coupled[: len(active)] + of_scale
        if features := self.offsets.shape[1]:
            shared += self.offsets[active] @ effects[:features]
        positions = effects[self.likelihood.terms.of_positions]
        return Errors(rows, found.own[: len(active)], shared, positions - positions[:1])

    @functools.cached_property
    def _scale_and_gradient(self) -> tuple[float, Floats]:
        """The gradient is that of its logarithm, by θ and η."""
        likelihood, point = self.likelihood, self.point
        terms, counts = likelihood.terms, likelihood.visits.counts
        scale, by_effect = 1.0, np.zeros(terms.size)
        by_product = np.zeros(len(point.preferences))
        if self.no_purchase_share is not None:
            # A shelf of total V loses 1 / V visits for each sale.
            share, shelves = self.no_purchase_share, likelihood.shelves(point)
            scale = (counts / shelves).sum() / (counts.sum() * (share / (1 - share)))
            by_product = point.preferences * likelihood.by_product(point, counts / shelves**2)
            if (multipliers := likelihood.multipliers(point)) is not None:
                entries = multipliers * point.preferences[terms.visits.shown]
                entries *= terms.visits.by_entry(counts / shelves**2)
                by_effect = terms.totals(entries, 0 * counts) / -by_product.sum()
            by_product /= -by_product.sum()
        if terms.positions is not None:
            scale *= np.exp(point.effects[terms.of_positions][0])
            by_effect[terms.of_positions.start] += 1
        if terms.periods is not None:
            levels = recent_shares(likelihood) * np.exp(point.effects[terms.of_periods])
            scale *= levels.sum()
            by_effect[terms.of_periods] += levels / levels.sum()
        return scale, np.append(by_product[point.preferences > 0], by_effect)


class Demand(NamedTuple):
    """`p_value` is that of steady demand, or None if the log cannot test it.

    If demand is levelled, it is in periods of `period_days`, and the last four weeks' is
    `recent_level` times the whole log's, going by `recent_sales`. The dates fall into `runs` that
    share no product, and the test cannot compare those.
    """

    p_value: float | None
    period_days: int | None = None
    recent_level: float = 1.0
    recent_sales: int | None = None
    runs: int = 1


def level_demand(steady: Likelihood, point: Point) -> tuple[Likelihood, Point, Demand]:
    """Test for a level in each day, week or four weeks by their likelihood ratio, shortest first.

    Return the fit with the first levels that are needed, or else the fit that was given.
    """
    visits, sales, ages = steady.visits, steady.purchases.sum(), steady.visits.ages()
    choices = [(days, ranked(ages // days)[1]) for days in _PERIOD_DAYS]
    most = min(_MOST_PERIODS, sales / FEWEST_SALES)
    choices = [(days, periods) for days, periods in choices if 0 < periods.max() <= most - 1]
    least, runs, steady_value = None, 1, steady.value(point)
    sold = visits.buyers()
    for days, periods in choices:
        levelled = Likelihood(replace(steady.terms, periods=periods), steady.weights)
        sets = levelled.terms.linked[1]
        runs = max(runs, len(set(sets[np.bincount(periods, sold) > 0])))
        if not (freedom := len(sets) - len(set(sets))):
            continue
        start = point._replace(effects=np.append(point.effects, np.zeros(periods.max() + 1)))
        found = maximise(levelled, start)
        ratio = max(2 * (levelled.value(found) - steady_value), 0)
        p_value = len(choices) * float(special.chdtrc(freedom, ratio))  # Bonferroni's correction.
        least = min(1.0 if least is None else least, p_value)
        if least < _SIGNIFICANT:
            levels = np.exp(found.effects[levelled.terms.of_periods])
            usual = np.average(levels[periods], weights=visits.counts)
            recent = recent_shares(levelled) @ levels / usual
            recent_sales = int(sold[ages < RECENT_DAYS].sum())
            return levelled, found, Demand(least, days, float(recent), recent_sales, runs)
    return steady, point, Demand(least, runs=runs)


def recent_shares(likelihood: Likelihood) -> Floats:
    """Return each period's share of the visits in the log's last four weeks."""
    assert likelihood.terms.periods is not None
    recent = likelihood.visits.counts * (likelihood.visits.ages() < RECENT_DAYS)
    return np.bincount(likelihood.terms.periods, recent) / recent.sum()


def logged_days(likelihood: Likelihood, point: Point) -> Floats:
    """Return three rows over the logged days, oldest first: visits, demand, and demand's variance.

    A day's demand is one Newton step from the fit's level.
    """
    terms, counts, ages = likelihood.terms, likelihood.visits.counts, likelihood.visits.ages()
    days, refusal = ranked(ages.max() - ages)[1], 1 / (1 + likelihood.shelves(point))
    surplus = np.bincount(days, counts * (refusal - (likelihood.visits.chosen == NO_PURCHASE)))
    variance = np.bincount(days, counts * refusal * (1 - refusal)).clip(1e-9)
    levels = np.ones(len(surplus))
    levels[days] = np.exp(terms.levels(point.effects))
    demand = levels * (1 + surplus / variance).clip(0)
    return np.array([np.bincount(days, counts), demand, levels**2 / variance])
