"""What a product's features say of its preference, for a learner that must look beyond its counts.

This is the prior of `pooling`, around a mean that may level off:

    μ = 2c / (1 + exp(−b − β·x)).

Far below its ceiling this is the exponential link, so the counts choose between the two. A few
features also enter as products of pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.learners.features import Design
from banditpylib_risk.learners.regression import Link, derivatives, log_chances, regress

_SINGLE_SCALE, _PAIR_SCALE = 3.0, 0.3  # Of the columns, and so of the effects expected of them.
_MOST_PAIRED = 10  # Independent columns. Their pairs grow with its square.
_LARGEST_CORRECTION = 2.0  # Of ln μ.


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


_LOGISTIC = Link(_logistic, (10.0, 3.0), 12, 1e-2)


def fit_trend(design: Design, purchases: Floats, exposures: Floats) -> Trend:
    """Return what the other products predict of each, so that its own counts can be added."""
    matrix, owners = _with_pairs(design)
    # One more purchase, shared by all, keeps a shop that has sold nothing yet from despair.
    purchases, rows = purchases + exposures / (exposures.sum() + 1), _LOGISTIC.rows(matrix)
    prior, fitted = regress(_LOGISTIC, rows, owners, purchases, exposures)
    (log_means, gradients), shape = _logistic(rows, prior.coefficients), math.exp(prior.log_shape)
    variances = ((gradients @ prior.covariance) * gradients).sum(axis=1)
    # One Newton step takes a product's own counts out of the fit.
    scores, weights, _ = derivatives(
        fitted * purchases, fitted * exposures * np.exp(log_means), shape
    )
    variances /= np.maximum(1 - variances * weights, 0.1)
    log_means -= (variances * scores).clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION)
    log_means += np.minimum(variances, _LARGEST_CORRECTION) / 2  # The mean of a log-normal.
    means = np.exp(log_means.clip(-60, prior.coefficients[0] + math.log(2)))
    # Any features explain something by chance, and the more so the more there are. A learner that
    # believes them never tries the products that would refute them.
    gain = _gain(means[fitted], shape, purchases[fitted], exposures[fitted])
    log_odds = gain / math.sqrt(max(len(owners), 1)) - 1
    return Trend(means, shape, math.exp(-np.logaddexp(0, -log_odds)))


def _gain(means: Floats, shape: float, purchases: Floats, exposures: Floats) -> float:
    """Return the log-likelihood of these leave-one-out means, less that of one mean for all."""
    common = ((shape + purchases) / (shape / means + exposures)).sum() / max(len(means), 1)
    own, plain = (log_chances(purchases, exposures * each, shape).sum() for each in (means, common))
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
