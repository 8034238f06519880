"""A gamma prior around a regression, fitted to all products' counts (empirical Bayes).

Product i has n_i purchases and the exposure e_i = Σ 1 / (1 + V) over the visits that showed it,
so that n_i is about Poisson with mean e_i v_i. The prior of v_i is a gamma distribution of shape k
around a mean μ_i, which a `Link` gives from coefficients β and the product's features x_i. Then
n_i is negative binomial, which gives β and k, and the posterior of v_i is
Gamma(k + n_i, k / μ_i + e_i).

A product whose own counts all but rule that prior out is an outlier. It gets a nearly flat
prior, and has no say in the others'.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints, Mask
from banditpylib_risk.learners.features import Design

_USUAL_LOG_SHAPE, _LOG_SHAPE_SD = math.log(3.0), 1.5  # What is believed of k before any data.
_USUAL_EFFECT = 0.5  # Likewise of a coefficient's size. Each feature then learns its own.
_OUTLIER_ODDS = 1e-3
_FLAT_SHAPE, _FLAT_MEAN = 0.25, 1e3  # An outlier's prior, whose mean is relative to μ_i.
_MOST_ROUNDS = 5


class Link(NamedTuple):
    """How ln μ follows from the coefficients, and how closely to fit them."""

    predict: Callable[[Floats, Floats], tuple[Floats, Floats]]
    """From rows and coefficients to ln μ and its gradients. A row starts with 1 per intercept."""
    intercept_sds: tuple[float, ...]
    most_steps: int
    tolerance: float

    def rows(self, matrix: Floats) -> Floats:
        return np.hstack([np.ones((len(matrix), len(self.intercept_sds))), matrix])


EXPONENTIAL = Link(lambda rows, coefficients: (rows @ coefficients, rows), (10.0,), 60, 1e-3)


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
        """Return each product's prior. Its counts serve only to tell whether it is an outlier."""
        means, shape = _means(design.matrix, self.coefficients), math.exp(self.log_shape)
        apart = _outliers(purchases, exposures * means, shape)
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
    """Fit the prior around μ = exp(β·x). `start`, a fit with the same columns, saves steps."""
    rows = EXPONENTIAL.rows(design.matrix)
    return regress(EXPONENTIAL, rows, design.owners, purchases, exposures, start)[0]


def regress(
    link: Link,
    rows: Floats,
    owners: Ints,
    purchases: Floats,
    exposures: Floats,
    start: SharedPrior | None = None,
) -> tuple[SharedPrior, Mask]:
    """Fit β and k by marginal likelihood, and tell which products had a say.

    `owners` has each column's feature. Counts may be fractions, or 0 for a product never shown.
    """
    centre = np.zeros(rows.shape[1])
    centre[0] = math.log((purchases.sum() + 0.5) / (exposures.sum() + 1))
    prior = start or SharedPrior(centre, np.eye(len(centre)), _USUAL_LOG_SHAPE, 0.0)
    usual = exposures > 0
    for _ in range(_MOST_ROUNDS):
        fitted = usual
        prior = _climb(prior, link, rows[usual], owners, purchases[usual], exposures[usual], centre)
        expected = exposures * _exp(link.predict(rows, prior.coefficients)[0])
        usual = (exposures > 0) & ~_outliers(purchases, expected, math.exp(prior.log_shape))
        if (usual == fitted).all():
            break
    return prior, fitted


def _climb(
    prior: SharedPrior,
    link: Link,
    rows: Floats,
    owners: Ints,
    purchases: Floats,
    exposures: Floats,
    centre: Floats,
) -> SharedPrior:
    """Take Newton steps in β and in ln k by turns, and update the ridge between them."""
    coefficients, covariance, log_shape, log_shape_se = prior
    log_means, gradients = link.predict(rows, coefficients)
    expected = exposures * _exp(log_means)
    for _ in range(link.most_steps):
        # A feature's columns share a prior precision, which expectation–maximisation finds.
        squares = (coefficients**2 + covariance.diagonal())[len(link.intercept_sds) :]
        precisions = (np.bincount(owners) + 1) / (np.bincount(owners, squares) + _USUAL_EFFECT**2)
        ridge = np.append(np.power(link.intercept_sds, -2), precisions[owners])
        shape = math.exp(log_shape)
        scores, weights, own_share = derivatives(purchases, expected, shape)
        covariance = np.linalg.inv((gradients.T * weights) @ gradients + np.diag(ridge)).astype(
            float
        )
        # β is fitted to the same counts, which hides some of their spread (Cox and Reid 1987).
        tilt = (weights * ((gradients @ covariance) * gradients).sum(axis=1)) @ own_share / 2
        step = covariance @ (gradients.T @ scores - ridge * (coefficients - centre))
        reach = np.abs(gradients @ step).max(initial=0)
        start, before, spreads = coefficients, log_means, shape + expected
        for share in 0.5 ** np.arange(8):  # A curved link can overshoot.
            coefficients = start + share * safe_length(reach) * step
            log_means, gradients = link.predict(rows, coefficients)
            expected = exposures * _exp(log_means)
            gain = purchases @ (log_means - before)
            gain -= (purchases + shape) @ np.log((shape + expected) / spreads)
            if 2 * gain >= ridge @ ((coefficients - centre) ** 2 - (start - centre) ** 2):
                break
        change, log_shape_se = _shape_step(purchases, expected, log_shape, tilt)
        log_shape += change
        if max(share * reach, abs(change)) < link.tolerance:
            break
    return SharedPrior(coefficients, (covariance + covariance.T) / 2, log_shape, log_shape_se)


def derivatives(purchases: Floats, expected: Floats, shape: float) -> tuple[Floats, Floats, Floats]:
    """Return each likelihood's slope and curvature in ln μ, and its weight against the prior."""
    own_share = expected / (shape + expected)
    curvatures = (shape + purchases) * own_share * (1 - own_share)
    return (purchases - expected) * (1 - own_share), curvatures, own_share


def safe_length(reach: float) -> float:
    """Return the share of a Newton step that is sure to gain, if it moves log odds by `reach`.

    Curvature changes by at most e^reach along it (Bach 2010, "Self-concordant analysis for
    logistic regression").
    """
    return math.log1p(reach) / reach if reach else 1.0


def _shape_step(
    purchases: Floats, expected: Floats, log_shape: float, tilt: float
) -> tuple[float, float]:
    """Return a Newton step in ln k, and its standard error. `tilt` is taken off the slope."""
    gap = 0.05
    below, here, above = (
        log_chances(purchases, expected, math.exp(log_shape + offset)).sum()
        for offset in (-gap, 0, gap)
    )
    slope = (above - below) / (2 * gap) - tilt - (log_shape - _USUAL_LOG_SHAPE) / _LOG_SHAPE_SD**2
    curvature = max((2 * here - above - below) / gap**2, 0) + _LOG_SHAPE_SD**-2
    return slope / max(curvature, abs(slope)), curvature**-0.5


def _outliers(purchases: Floats, expected: Floats, shape: float) -> Mask:
    """Find the products whose counts a flat prior explains far better than the shared one."""
    flat = log_chances(purchases, _FLAT_MEAN * expected, _FLAT_SHAPE)
    return flat + math.log(_OUTLIER_ODDS) > log_chances(purchases, expected, shape)


def log_chances(purchases: Floats, expected: Floats, shape: float) -> Floats:
    """Return the negative binomial's log probabilities, but for a term in the purchases alone."""
    from scipy import special

    sold = purchases > 0
    chances = -shape * np.log1p(expected / shape)
    counts, means = purchases[sold], np.maximum(expected[sold], 1e-300)
    chances[sold] -= special.betaln(counts, shape) + counts * np.log1p(shape / means)
    return chances


def _exp(logarithms: Floats) -> Floats:
    return np.exp(logarithms.clip(-100, 100))


def _means(matrix: Floats, coefficients: Floats) -> Floats:
    return _exp(coefficients[0] + matrix @ coefficients[1:])
