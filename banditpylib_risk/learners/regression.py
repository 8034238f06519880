"""A gamma prior around a regression, fitted to all products' counts (empirical Bayes).

Product i has n_i purchases and the exposure e_i = Σ 1 / (1 + V) over the visits that showed it,
so that n_i is about Poisson with mean e_i v_i. The prior of v_i is a gamma distribution of shape k
around a mean μ_i, which a `Link` gives from coefficients β and the product's features x_i. Then
n_i is negative binomial, which gives β and k, and the posterior of v_i is
Gamma(k + n_i, k / μ_i + e_i).

A product whose own counts all but rule that prior out is an outlier. It gets a nearly flat
prior, and is left out of the regression.

The advice takes the link μ = exp(β·x), by `fit_prior`. The learners take `fit_trend`.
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
_SINGLE_SCALE, _PAIR_SCALE = 3.0, 0.3  # Of the columns, and so of the effects expected of them.
_MOST_PAIRED = 10  # Independent columns. Their pairs grow with its square.
_LARGEST_CORRECTION = 2.0  # Of ln μ.


class _Link(NamedTuple):
    """How ln μ follows from the coefficients, and how closely to fit them."""

    predict: Callable[[Floats, Floats], tuple[Floats, Floats]]
    """From rows and coefficients to ln μ and its gradients. A row starts with 1 per intercept."""
    intercept_sds: tuple[float, ...]
    most_steps: int
    tolerance: float

    def rows(self, matrix: Floats) -> Floats:
        return np.hstack([np.ones((len(matrix), len(self.intercept_sds))), matrix])


_EXPONENTIAL = _Link(lambda rows, coefficients: (rows @ coefficients, rows), (10.0,), 60, 1e-3)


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
    rows = _EXPONENTIAL.rows(design.matrix)
    return _regress(_EXPONENTIAL, rows, design.owners, purchases, exposures, start)[0]


def _regress(
    link: _Link,
    rows: Floats,
    owners: Ints,
    purchases: Floats,
    exposures: Floats,
    start: SharedPrior | None = None,
) -> tuple[SharedPrior, Mask]:
    """Fit β and k by marginal likelihood, and tell which products were used.

    `owners` has each column's feature. Counts may be fractions, or 0 for a product never shown.
    """
    centre = np.zeros(rows.shape[1])
    centre[0] = math.log((purchases.sum() + 0.5) / (exposures.sum() + 1))
    prior = start or SharedPrior(centre, np.eye(len(centre)), _USUAL_LOG_SHAPE, 0.0)
    usual = exposures > 0
    for _ in range(_MOST_ROUNDS):
        fitted = usual
        prior = _maximise(
            prior, link, rows[usual], owners, purchases[usual], exposures[usual], centre
        )
        expected = exposures * _exp(link.predict(rows, prior.coefficients)[0])
        usual = (exposures > 0) & ~_outliers(purchases, expected, math.exp(prior.log_shape))
        if (usual == fitted).all():
            break
    return prior, fitted


def _maximise(
    prior: SharedPrior,
    link: _Link,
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
        scores, weights, own_share = _derivatives(purchases, expected, shape)
        information = (gradients.T * weights) @ gradients + np.diag(ridge)
        covariance = np.linalg.inv(information).astype(float)
        # β is fitted to the same counts, which hides some of their spread (Cox and Reid 1987).
        adjustment = (weights * ((gradients @ covariance) * gradients).sum(axis=1)) @ own_share / 2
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
        change, log_shape_se = _shape_step(purchases, expected, log_shape, adjustment)
        log_shape += change
        if max(share * reach, abs(change)) < link.tolerance:
            break
    return SharedPrior(coefficients, (covariance + covariance.T) / 2, log_shape, log_shape_se)


def _derivatives(
    purchases: Floats, expected: Floats, shape: float
) -> tuple[Floats, Floats, Floats]:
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
    purchases: Floats, expected: Floats, log_shape: float, adjustment: float
) -> tuple[float, float]:
    """Return a Newton step in ln k, and its standard error. `adjustment` comes off the slope."""
    gap = 0.05
    below, here, above = (
        _log_pmf(purchases, expected, math.exp(log_shape + offset)).sum()
        for offset in (-gap, 0, gap)
    )
    slope = (
        (above - below) / (2 * gap) - adjustment - (log_shape - _USUAL_LOG_SHAPE) / _LOG_SHAPE_SD**2
    )
    curvature = max((2 * here - above - below) / gap**2, 0) + _LOG_SHAPE_SD**-2
    return slope / max(curvature, abs(slope)), curvature**-0.5


def _outliers(purchases: Floats, expected: Floats, shape: float) -> Mask:
    """Find the products whose counts a flat prior explains far better than the shared one."""
    flat = _log_pmf(purchases, _FLAT_MEAN * expected, _FLAT_SHAPE)
    return flat + math.log(_OUTLIER_ODDS) > _log_pmf(purchases, expected, shape)


def _log_pmf(purchases: Floats, expected: Floats, shape: float) -> Floats:
    """Return the negative binomial's log probabilities, but for a term in the purchases alone."""
    from scipy import special  # Slow to import, and most learners never need it.

    sold = purchases > 0
    chances = -shape * np.log1p(expected / shape)
    counts, means = purchases[sold], np.maximum(expected[sold], 1e-300)
    chances[sold] -= special.betaln(counts, shape) + counts * np.log1p(shape / means)
    return chances


def _exp(logarithms: Floats) -> Floats:
    return np.exp(logarithms.clip(-100, 100))


def _means(matrix: Floats, coefficients: Floats) -> Floats:
    return _exp(coefficients[0] + matrix @ coefficients[1:])


class Trend(NamedTuple):
    """Each product's expected preference, and the shape of the gamma spread around it."""

    means: Floats
    shape: float
    trust: float
    """From 0 to 1: how sure it is that these means predict better than one mean for all."""


def _logistic(rows: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
    gaps = np.logaddexp(0, -(rows[:, 1:] @ coefficients[1:]))  # Below the ceiling.
    gradients = -np.expm1(-gaps)[:, None] * rows
    gradients[:, 0] = 1
    return coefficients[0] + math.log(2) - gaps, gradients


_LOGISTIC = _Link(_logistic, (10.0, 3.0), 12, 1e-2)


def fit_trend(design: Design, purchases: Floats, exposures: Floats) -> Trend:
    """Return what the other products predict of each, so that its own counts can be added.

    The mean may level off: μ = 2c / (1 + exp(−b − β·x)). Far below its ceiling that is the
    exponential link, so the counts choose between the two. A few features also enter as products
    of pairs.
    """
    matrix, owners = _with_pairs(design)
    # One more purchase, shared by all, keeps a shop that has sold nothing yet from despair.
    purchases, rows = purchases + exposures / (exposures.sum() + 1), _LOGISTIC.rows(matrix)
    prior, fitted = _regress(_LOGISTIC, rows, owners, purchases, exposures)
    (log_means, gradients), shape = _logistic(rows, prior.coefficients), math.exp(prior.log_shape)
    variances = ((gradients @ prior.covariance) * gradients).sum(axis=1)
    # One Newton step takes a product's own counts out of the fit.
    scores, weights, _ = _derivatives(
        fitted * purchases, fitted * exposures * np.exp(log_means), shape
    )
    variances /= np.maximum(1 - variances * weights, 0.1)
    log_means -= (variances * scores).clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
    log_means += np.minimum(variances, _LARGEST_CORRECTION) / 2  # The mean of a log-normal.
    means = np.exp(log_means.clip(-60, prior.coefficients[0] + math.log(2)))
    # Any features explain something by chance, and the more so the more there are. A learner that
    # believes them never tries the products that would refute them.
    gain = _log_likelihood_gain(means[fitted], shape, purchases[fitted], exposures[fitted])
    log_odds = gain / math.sqrt(max(len(owners), 1)) - 1
    return Trend(means, shape, math.exp(-np.logaddexp(0, -log_odds)))


def _log_likelihood_gain(
    means: Floats, shape: float, purchases: Floats, exposures: Floats
) -> float:
    """Return the log-likelihood of these leave-one-out means, less that of one mean for all."""
    common = ((shape + purchases) / (shape / means + exposures)).sum() / max(len(means), 1)
    own, plain = (_log_pmf(purchases, exposures * each, shape).sum() for each in (means, common))
    return float(own - plain)


def _with_pairs(design: Design) -> tuple[Floats, Ints]:
    """Return the columns, and each one's feature. All pairs together count as one more."""
    matrix, centred = _SINGLE_SCALE * design.matrix, design.matrix - design.matrix.mean(axis=0)
    sizes, directions = np.linalg.eigh(centred.T @ centred)
    independent = centred @ directions[:, sizes > 1e-9 * sizes.max(initial=0)]
    if not 0 < independent.shape[1] <= _MOST_PAIRED:
        return matrix, design.owners
    # Weighted so, the prior does not depend on which directions were chosen.
    first, second = np.triu_indices(independent.shape[1])
    pairs = independent[:, first] * independent[:, second] * np.sqrt(1 + (first != second))
    owners = np.append(design.owners, np.full(len(first), len(design.names)))
    return np.hstack([matrix, _PAIR_SCALE * (pairs - pairs.mean(axis=0))]), owners
