"""Preferences, and how segments differ in them, under a prior that the products share."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk._support.checks import Codes, Floats, Ints
from banditpylib_risk.learners.features import Columns, code_features
from banditpylib_risk.learners.regression import Gamma, SharedPrior, fit_prior
from banditpylib_risk.retail.estimation.fit import Fit
from banditpylib_risk.retail.estimation.likelihood import maximise
from banditpylib_risk.retail.estimation.model import Errors, Estimates
from banditpylib_risk.retail.estimation.visits import Visits, ranked

_MOST_ROUNDS = 4
_SETTLED = 0.02  # The typical relative change in the exposures.
# A shop singles out its best products, so the rest look more alike than products are, and a gamma
# prior has a thin upper tail. Draws therefore count the prior's evidence at this share.
_PRIOR_WEIGHT = 0.5
_FIRST_DAYS, _UNSEEN = 7, 0.1
_FAINT = 0.02  # Purchases.
_PRIOR_SALES = 2.0  # A segment's level starts as if from so many sales at the page's.
_SLOPE_SD = 0.25
_SEGMENT_ROUNDS = 4
_LARGEST_SHARE, _MOST_ODDS = 0.9, 20.0


class Pool:
    """The prior that products share. Arrays run over the log's products, and then any others.

    It starts from products that all earn the same, v ∝ 1 / profit. From equal preferences, the
    dearest would look best until the log had shown in full how much less they sell.

    Besides `features` it follows each product's profit and its exposure, as a shop shows most, and
    first, what it knows to be good. Later exposure also follows luck in the log itself, so with
    `foresight` a dated log's first week alone counts, each position p at 1 / p. A pool serves one
    fit, whose draws it goes on to vary.
    """

    def __init__(
        self, fit: Fit, profits: Floats, features: Columns, *, foresight: bool = False
    ) -> None:
        self._logged, self._others = len(fit.purchases), len(profits) - len(fit.purchases)
        visits, shown = fit.visits, self._for_all(fit.times_shown)
        exposure = np.where(shown > 0, shown, np.median(shown[shown > 0]))
        if foresight and visits.days is not None:
            is_early = visits.days < visits.days[visits.counts > 0].min() + _FIRST_DAYS
            prominence = None if visits.positions is None else 1 / (1.0 + visits.positions)
            early = self._for_all(visits.by_product(visits.counts * is_early, prominence))
            exposure = early + _UNSEEN * early.max()
        logarithms = {"profit": np.where(profits > 0, profits, np.nan), "exposure": exposure}
        self.design = code_features(features, len(profits), shown > 0).with_logarithms(
            {name: np.log(values) for name, values in logarithms.items()}, shown > 0
        )
        gaps = np.ma.masked_invalid(np.log(logarithms["profit"]))
        self._usual = np.exp((gaps.mean() - gaps).filled(0))
        self._regression: SharedPrior | None = None

    def refit(self, purchases: Floats, exposures: Floats) -> Gamma:
        """Fit the prior to the logged products' counts, and return it for those."""
        self._counts = self._for_all(purchases), self._for_all(exposures)
        counts = self._counts[0], self._counts[1] * self._usual
        self._regression = fit_prior(self.design, *counts, self._regression)
        priors = self._regression.of(self.design, *counts)
        self._priors = priors = priors._replace(rates=priors.rates / self._usual)
        return Gamma(priors.shapes[: self._logged], priors.rates[: self._logged])

    def estimates(
        self, fitted: Floats, factor: float, errors: Errors, weights: Floats | None
    ) -> Estimates:
        """Return the `fitted` preferences and the prior's for the others, times `factor`."""
        priors = self._priors
        preferences = factor * np.append(fitted, priors.means[self._logged :])
        shapes = np.append(errors.standard() ** -2.0, priors.shapes[self._logged :])
        errors = errors._replace(rows=self._for_all(errors.rows, -1))
        marginals = Gamma(shapes, shapes / preferences)
        return Estimates(preferences, weights, marginals, errors, self._variation)

    def _variation(
        self, products: Ints, count: int, random: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The `Variation` that comes from not knowing β and k."""
        assert self._regression is not None
        usual = Gamma(self._priors.shapes[products], self._priors.rates[products])
        purchases, exposures = (each[products, None] for each in self._counts)
        drawn = self._regression.redrawn(usual, self.design.matrix[products], count, random)
        drawn = drawn.given(purchases, exposures)
        evidence = _PRIOR_WEIGHT * drawn.shapes + (1 - _PRIOR_WEIGHT) * purchases
        widths = evidence / (usual.shapes[:, None] + purchases)
        return widths, drawn.means / drawn.means.mean(axis=1, keepdims=True)

    def _for_all(self, figures: Any, fill: int = 0) -> Any:
        return np.pad(figures, (0, self._others), constant_values=fill)


def pool(fit: Fit, shared: Pool) -> Estimates:
    """Return the logit's posterior means, (k_i + n_i) / (b_i + e_i). The log must have a sale."""
    assert fit.model is not None
    model = fit.model
    for _ in range(_MOST_ROUNDS):  # The exposures depend a little on the preferences.
        before = model.exposures
        priors = shared.refit(fit.purchases, before)
        likelihood = replace(model.likelihood, prior=priors)
        start = model.point._replace(preferences=priors.given(fit.purchases, before).means)
        model = replace(model, likelihood=likelihood, point=maximise(likelihood, start))
        if np.abs(model.exposures - before).sum() < _SETTLED * model.exposures.sum():
            break
    todays = model.point.preferences * model.shifts
    return shared.estimates(todays, model.scale, model.errors(), model.position_weights)


class Segment(NamedTuple):
    """A segment has `odds` times the page's odds of buying, and `ratios` times its preferences.

    That is for the first position. In position p, counted from 1, multiply by p^`slope`.
    """

    odds: float
    ratios: Gamma
    slope: float


def fit_segments(
    visits: Visits, segments: Codes, rows: Ints, profits: Floats, features: Columns
) -> dict[int, Segment]:
    """Fit how each segment that has a visit differs from all of a page's visitors.

    If segments were alike, a product's sales would divide among them as its visits do, wherever it
    stood. So a segment's sales against that share are Poisson counts of a ratio, which is pooled
    like a preference. The page's own prices, days and shelves cancel out of it.

    `profits` and `features` have logged product i at `rows[i]`, unless that is -1, and the ratios
    run over them.
    """
    positions = np.zeros_like(visits.shown) if visits.positions is None else visits.positions
    present, slots = ranked(positions)
    cells, entries = np.unique(visits.shown * np.int64(len(present)) + slots, return_inverse=True)
    products = rows[cells // len(present)] % (len(profits) + 1)
    depths = np.log1p(cells % len(present))
    codes, ranks = np.unique(segments, return_inverse=True)
    keys, size = visits.by_entry(ranks) * len(cells) + entries, len(codes) * len(cells)
    shown, sold = (
        sums_by(keys, figures, size).reshape(len(codes), -1)
        for figures in (visits.by_entry(visits.counts), visits.sales())
    )
    shares, levels = shown / shown.sum(axis=0).clip(1e-300), np.ones(len(codes))
    for _ in range(_SEGMENT_ROUNDS):  # Segments may have seen different shelves.
        alike = shares * sold.sum(axis=0) / (levels @ shares).clip(1e-300)
        levels = (sold.sum(axis=1) + _PRIOR_SALES) / (alike.sum(axis=1) + _PRIOR_SALES)
        levels /= np.average(levels, weights=shown.sum(axis=1))

    def by_product(figures: Floats) -> Floats:
        return sums_by(products, figures, len(profits) + 1)[:-1]

    times_shown = by_product(shown.sum(axis=0))
    is_shown = times_shown > 0
    mixes = np.where(is_shown, by_product(levels @ shown) / times_shown.clip(1e-300), 1.0)
    design = code_features(features, len(profits), is_shown).with_logarithms(
        {"profit": np.log(np.where(profits > 0, profits, np.nan))}, is_shown
    )
    first = np.average(depths, weights=sold.sum(axis=0) + 1e-9)
    found, rate = {}, sold.sum() / (visits.counts.sum() + 1)
    for code, level, own, expected in zip(
        codes, levels, sold, levels[:, None] * alike, strict=True
    ):
        # The segment's own sales are part of the page's, so they stray less than Poisson counts.
        share = by_product(expected) / by_product(sold.sum(axis=0)).clip(1e-300)
        worth = np.append(1 / (1 - share.clip(0, _LARGEST_SHARE)), 0.0)[products]
        own, expected, slope, prior = worth * own, worth * expected, 0.0, None
        for _ in range(_SEGMENT_ROUNDS if len(present) > 1 else 1):
            exposures = expected * np.exp(slope * (depths - first))
            counts = by_product(own), by_product(exposures)
            prior = fit_prior(design, *counts, prior)
            ratios = prior.of(design, *counts).given(*counts)
            means = exposures * np.append(ratios.means, 1.0)[products]
            absorbed = by_product(means * (depths - first)) ** 2 @ (1 / ratios.shapes)
            curvature = max(means @ (depths - first) ** 2 - absorbed, 0) + _SLOPE_SD**-2
            step = ((own - means) @ (depths - first) - slope / _SLOPE_SD**2) / curvature
            used, slope = slope, slope + step
        factors = np.exp(-used * first) / mixes
        odds = level * (1 - rate) / max(1 - level * rate, (1 - rate) / _MOST_ODDS)
        found[int(code)] = Segment(float(odds), ratios._replace(rates=ratios.rates / factors), used)
    return found
