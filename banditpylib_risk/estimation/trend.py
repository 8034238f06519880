"""What a product's features say of its preference, for a learner that must look beyond its counts.

As in `pooling`, a preference is gamma-distributed around a mean, so purchases are negative
binomial. Here the mean may level off:

    μ = c / (1 + exp(−b − β·x)).

The ceiling c and the offset b are fitted with β. Far below its ceiling this is the exponential
link, so the counts choose between the two. A few features also enter as products of pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.estimation.features import Design
from banditpylib_risk.estimation.pooling import exceptions, shape_step

_MOST_STEPS, _TOLERANCE = 15, 1e-2
_MOST_HALVINGS = 8
_CEILING_SD, _OFFSET_SD = 10.0, 3.0
_USUAL_EFFECT, _USUAL_JOINT_EFFECT = 0.75, 0.15  # Before any data. Each feature learns its own.
_FIRST_SHAPE = 2.0
_MOST_PAIRED = 10  # Independent columns. Their pairs grow with its square.
_LARGEST_CORRECTION = 2.0  # Of ln μ.


class Trend(NamedTuple):
    """Each product's expected preference, and the shape of the gamma spread around it."""

    means: Floats
    shape: float


def fit_trend(design: Design, purchases: Floats, exposures: Floats) -> Trend:
    """Fit by marginal likelihood. Counts may be fractions, or 0 for a product never shown.

    Each mean is what the other products predict, so that a product's own counts can be added to
    it without counting twice. A product unlike all the rest has no say.
    """
    matrix, owners, effects = _with_pairs(design)
    usual = exposures > 0
    # One more purchase, shared by all, keeps a shop that has sold nothing yet from despair.
    purchases = purchases + exposures / (exposures.sum() + 1)
    for _ in range(2):
        fit = _Fit(matrix[usual], owners, effects, purchases[usual], exposures[usual])
        log_means, slopes = _predict(fit.parameters, matrix)
        apart = usual & exceptions(purchases, exposures * np.exp(log_means), fit.shape)
        fitted, usual = usual, usual & ~apart
        if not apart.any():
            break
    variances = ((slopes @ fit.covariance) * slopes).sum(axis=1)
    # One Newton step takes a product's own counts out of the fit.
    scores, weights = fit.scores_and_weights(log_means[fitted])
    variances[fitted] /= np.maximum(1 - variances[fitted] * weights, 0.1)
    log_means[fitted] -= (variances[fitted] * scores).clip(
        -_LARGEST_CORRECTION, _LARGEST_CORRECTION
    )
    log_means += np.minimum(variances, _LARGEST_CORRECTION) / 2  # The mean of a log-normal.
    return Trend(np.exp(log_means.clip(-60, fit.parameters[0])), fit.shape)


class _Fit:
    """Fisher scoring for (ln c, b, β), by turns with the shape and each feature's ridge."""

    def __init__(
        self, rows: Floats, owners: Ints, effects: Floats, purchases: Floats, exposures: Floats
    ) -> None:
        self._rows, self._purchases, self._exposures = rows, purchases, exposures
        level = math.log((purchases.sum() + 1) / (exposures.sum() + 1))
        self._centre = np.append(level + math.log(2), np.zeros(1 + len(owners)))
        self._ridge = np.append([_CEILING_SD, _OFFSET_SD], effects[owners]) ** -2.0
        self.parameters, self.shape = self._centre, _FIRST_SHAPE
        for _ in range(_MOST_STEPS):
            log_means, slopes = _predict(self.parameters, rows)
            scores, weights = self.scores_and_weights(log_means)
            self.covariance = np.linalg.inv((slopes.T * weights) @ slopes + np.diag(self._ridge))
            gradient = slopes.T @ scores - self._ridge * (self.parameters - self._centre)
            moved = self._advance(self.covariance @ gradient, log_means)
            # MacKay's update: a feature's precision is its effective columns over their squares.
            used = np.bincount(owners, 1 - (self._ridge * self.covariance.diagonal())[2:])
            squares = np.bincount(owners, self.parameters[2:] ** 2)
            self._ridge[2:] = ((used + 1) / (squares + effects**2))[owners]
            change, _ = shape_step(purchases, exposures * np.exp(moved), math.log(self.shape), 0.0)
            self.shape *= math.exp(change)
            if np.abs(moved - log_means).max(initial=abs(change)) < _TOLERANCE:
                break

    def scores_and_weights(self, log_means: Floats) -> tuple[Floats, Floats]:
        """Return each product's slope of the likelihood in ln μ, and its information."""
        expected = self._exposures * np.exp(log_means)
        damping = self.shape / (self.shape + expected)
        return damping * (self._purchases - expected), damping * expected

    def _advance(self, step: Floats, log_means: Floats) -> Floats:
        """Take as much of the step as gains, and return the new ln μ."""
        before = self._objective(self.parameters, log_means)
        for halvings in range(_MOST_HALVINGS):
            parameters = self.parameters + step / 2**halvings
            moved = _predict(parameters, self._rows)[0]
            if self._objective(parameters, moved) >= before:
                self.parameters = parameters
                return moved
        return log_means

    def _objective(self, parameters: Floats, log_means: Floats) -> float:
        expected = self._exposures * np.exp(np.minimum(log_means, 200))
        fit = self._purchases @ log_means
        fit -= (self._purchases + self.shape) @ np.log(self.shape + expected)
        return float(fit - self._ridge @ (parameters - self._centre) ** 2 / 2)


def _predict(parameters: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Return ln μ, and its slopes in the parameters."""
    gap = np.logaddexp(0, -parameters[1] - rows @ parameters[2:])
    room = -np.expm1(-gap)
    slopes = np.column_stack([np.ones(len(rows)), room, room[:, None] * rows])
    return parameters[0] - gap, slopes


def _with_pairs(design: Design) -> tuple[Floats, Ints, Floats]:
    """Return the columns, each one's feature, and each feature's usual effect."""
    matrix, features = design.matrix, len(design.names)
    effects = np.full(features, _USUAL_EFFECT)
    centred = matrix - matrix.mean(axis=0)
    sizes, directions = np.linalg.eigh(centred.T @ centred)
    independent = centred @ directions[:, sizes > 1e-9 * sizes.max(initial=0)]
    if not 0 < independent.shape[1] <= _MOST_PAIRED:
        return matrix, design.owners, effects
    # Weighted so, the prior does not depend on which directions were chosen.
    first, second = np.triu_indices(independent.shape[1])
    pairs = independent[:, first] * independent[:, second] * np.sqrt(1 + (first != second))
    return (
        np.hstack([matrix, pairs - pairs.mean(axis=0)]),
        np.append(design.owners, np.full(len(first), features)),
        np.append(effects, _USUAL_JOINT_EFFECT),
    )
