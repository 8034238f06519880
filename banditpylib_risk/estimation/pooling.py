"""A prior that products share, fitted to their counts, so that a lucky product is not believed.

Product i has n_i purchases and the exposure e_i = Σ 1 / (1 + V) over the visits that showed it,
so that n_i is about Poisson with mean e_i v_i. The prior of v_i is a gamma distribution of shape k
around the mean μ_i = exp(β·x_i), for the product's features x_i. Then n_i is negative binomial,
which gives β and k, and the posterior of v_i is Gamma(k + n_i, k / μ_i + e_i).

A product whose own counts all but rule that prior out is an exception. It gets a nearly flat
prior, and has no say in the others'.
"""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats, Mask
from banditpylib_risk.estimation.features import Design

_USUAL_LOG_SHAPE, _LOG_SHAPE_SD = math.log(3.0), 1.5  # What is believed of k before any data.
_USUAL_EFFECT = 0.5  # Likewise of a coefficient's size. Each feature then learns its own.
_INTERCEPT_SD = 10.0
_EXCEPTION_ODDS = 1e-3
_FLAT_SHAPE, _FLAT_MEAN = 0.25, 1e3  # An exception's prior, whose mean is relative to μ_i.
_TOLERANCE = 1e-3
_MOST_STEPS = 60
_MOST_ROUNDS = 5


class Gamma(NamedTuple):
    """A gamma distribution for each product's preference."""

    shapes: Floats
    rates: Floats

    @property
    def means(self) -> Floats:
        return self.shapes / self.rates

    def given(self, purchases: Floats, exposures: Floats) -> "Gamma":
        """Return the posterior after these counts."""
        return Gamma(self.shapes + purchases, self.rates + exposures)


class SharedPrior(NamedTuple):
    """β, whose entry 0 is the intercept, and ln k, each with what is left of its uncertainty."""

    coefficients: Floats
    covariance: Floats
    log_shape: float
    log_shape_se: float

    def of(self, design: Design, purchases: Floats, exposures: Floats) -> Gamma:
        """Return each product's prior. Its counts serve only to tell whether it is an exception."""
        means, shape = _means(design.matrix, self.coefficients), math.exp(self.log_shape)
        apart = exceptions(purchases, exposures * means, shape)
        shapes = np.where(apart, _FLAT_SHAPE, shape)
        return Gamma(shapes, shapes / np.where(apart, _FLAT_MEAN * means, means))

    def redrawn(
        self, priors: Gamma, rows: Floats, count: int, random: np.random.Generator
    ) -> Gamma:
        """Return `priors` under `count` plausible values of β and k, with a column for each.

        `rows` are those products' rows of the design.
        """
        root = np.linalg.cholesky(self.covariance)
        changes = root @ random.standard_normal((len(root), count))
        widths = np.exp(self.log_shape_se * random.standard_normal(count))
        rates = priors.rates[:, None] * widths / _means(rows, changes)
        return Gamma(priors.shapes[:, None] * widths, rates)


def fit_prior(
    design: Design, purchases: Floats, exposures: Floats, start: SharedPrior | None = None
) -> SharedPrior:
    """Fit β and k by marginal likelihood. Counts may be fractions, or 0 for a product never shown.

    `start`, an earlier fit with the same columns, saves steps.
    """
    level = math.log((purchases.sum() + 0.5) / (exposures.sum() + 1))
    size = 1 + design.matrix.shape[1]
    prior = SharedPrior(np.append(level, np.zeros(size - 1)), np.eye(size), _USUAL_LOG_SHAPE, 0.0)
    if start is not None and len(start.coefficients) == size:
        prior = start
    usual = exposures > 0
    for _ in range(_MOST_ROUNDS):
        rows = np.column_stack([np.ones(usual.sum()), design.matrix[usual]])
        prior = _climb(prior, rows, design, purchases[usual], exposures[usual], level)
        expected = exposures * _means(design.matrix, prior.coefficients)
        now = (exposures > 0) & ~exceptions(purchases, expected, math.exp(prior.log_shape))
        if (now == usual).all():
            break
        usual = now
    return prior


def _climb(
    prior: SharedPrior,
    rows: Floats,
    design: Design,
    purchases: Floats,
    exposures: Floats,
    level: float,
) -> SharedPrior:
    """Take Newton steps in β and in ln k by turns, and update the ridge between them."""
    coefficients, covariance, log_shape, log_shape_se = prior
    centre = np.append(level, np.zeros(len(coefficients) - 1))
    for _ in range(_MOST_STEPS):
        shape = math.exp(log_shape)
        ridge = _ridge(design, coefficients, covariance)
        expected = exposures * _means(rows[:, 1:], coefficients)
        own_share = expected / (shape + expected)
        weights = (shape + purchases) * own_share * (1 - own_share)
        slope = rows.T @ ((purchases - expected) * (1 - own_share))
        covariance = np.linalg.inv((rows.T * weights) @ rows + np.diag(ridge)).astype(float)
        step = covariance @ (slope - ridge * (coefficients - centre))
        reach = np.abs(rows @ step).max(initial=0)
        coefficients = coefficients + step * safe_length(reach)

        # β is fitted to the same counts, which hides some of their spread (Cox and Reid 1987).
        leverages = weights * ((rows @ covariance) * rows).sum(axis=1)
        expected = exposures * _means(rows[:, 1:], coefficients)
        change, log_shape_se = shape_step(purchases, expected, log_shape, leverages @ own_share / 2)
        log_shape += change
        if max(reach, abs(change)) < _TOLERANCE:
            break
    return SharedPrior(coefficients, (covariance + covariance.T) / 2, log_shape, log_shape_se)


def safe_length(reach: float) -> float:
    """Return the share of a Newton step that is sure to gain, if it moves log odds by `reach`.

    Curvature changes by at most e^reach along it (Bach 2010, "Self-concordant analysis for
    logistic regression").
    """
    return math.log1p(reach) / reach if reach else 1.0


def _ridge(design: Design, coefficients: Floats, covariance: Floats) -> Floats:
    """Return each coefficient's prior precision. A feature's columns share theirs."""
    squares = (coefficients**2 + covariance.diagonal())[1:]
    totals, sizes = np.bincount(design.owners, squares), np.bincount(design.owners)
    return np.append(_INTERCEPT_SD**-2, ((sizes + 1) / (totals + _USUAL_EFFECT**2))[design.owners])


def shape_step(
    purchases: Floats, expected: Floats, log_shape: float, tilt: float
) -> tuple[float, float]:
    """Return a Newton step in ln k, and its standard error. `tilt` is taken off the slope."""
    gap = 0.05
    below, here, above = (
        _log_chances(purchases, expected, math.exp(log_shape + offset)).sum()
        for offset in (-gap, 0, gap)
    )
    slope = (above - below) / (2 * gap) - tilt - (log_shape - _USUAL_LOG_SHAPE) / _LOG_SHAPE_SD**2
    curvature = max((2 * here - above - below) / gap**2, 0) + _LOG_SHAPE_SD**-2
    return slope / max(curvature, abs(slope)), curvature**-0.5


def exceptions(purchases: Floats, expected: Floats, shape: float) -> Mask:
    """Find the products whose counts a flat prior explains far better than the shared one."""
    flat = _log_chances(purchases, _FLAT_MEAN * expected, _FLAT_SHAPE)
    return flat + math.log(_EXCEPTION_ODDS) > _log_chances(purchases, expected, shape)


def _log_chances(purchases: Floats, expected: Floats, shape: float) -> Floats:
    """Return the negative binomial's log probabilities, but for a term in the purchases alone."""
    from scipy import special

    sold = purchases > 0
    chances = -shape * np.log1p(expected / shape)
    counts, means = purchases[sold], np.maximum(expected[sold], 1e-300)
    chances[sold] -= special.betaln(counts, shape) + counts * np.log1p(shape / means)
    return chances


def _means(matrix: Floats, coefficients: Floats) -> Floats:
    return np.exp((coefficients[0] + matrix @ coefficients[1:]).clip(-100, 100))
