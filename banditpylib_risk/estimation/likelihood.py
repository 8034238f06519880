"""Maximum likelihood for the multinomial logit with one free preference for each product.

With θ_i = ln v_i, purchases n_i, and w_s visits to a shelf of total preference V_s,

    ln L = Σ_i n_i θ_i − Σ_s w_s ln(1 + V_s),

which is concave in θ. A product that was never bought has its maximum at v_i = 0.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import linalg

from banditpylib_risk._checks import Floats
from banditpylib_risk.errors import RunError
from banditpylib_risk.estimation.visits import Visits

_TOLERANCE = 1e-6  # On the last step in θ, which is still taken.
_MOST_STEPS = 200


class Information:
    """H = −∇² ln L at given preferences, over the products with v_i > 0.

    With p_si = v_i / (1 + V_s) for the products on shelf s,

        H = diag(Σ_s w_s p_s) − Σ_s w_s p_s p_sᵀ.
    """

    def __init__(self, visits: Visits, weights: Floats, preferences: Floats) -> None:
        self.visits = visits
        self.active = np.flatnonzero(preferences)
        self.preferences = preferences[self.active]
        denominators = 1 + visits.by_visit(preferences)
        self.shelf_weights = weights / denominators**2
        self.expected_purchases = self._by_product(weights / denominators)
        self.row_sums = self._by_product(self.shelf_weights)
        self.diagonal = self.expected_purchases - self.preferences * self.row_sums

    def times(self, vectors: NDArray[Any]) -> NDArray[Any]:
        """Return H times the columns of `vectors`, in one pass over the log, in their precision."""
        scale = self.preferences[:, None]
        spread = np.zeros((len(self.visits.products), vectors.shape[1]), vectors.dtype)
        spread[self.active] = scale * vectors
        total = np.zeros_like(spread)
        for run, matrix in self.visits.blocks(vectors.dtype):
            sums = matrix @ spread
            sums *= self.shelf_weights[run, None].astype(vectors.dtype)
            total += matrix.T @ sums
        return self.expected_purchases[:, None] * vectors - scale * total[self.active]

    def dense(self) -> Floats:
        """Return H as a matrix."""
        size = len(self.active)
        together = np.zeros((size, size))
        for run, matrix in self.visits.blocks():
            rooted = matrix[:, self.active]
            rooted.data *= np.repeat(np.sqrt(self.shelf_weights[run]), np.diff(rooted.indptr))
            if rooted.nnz > 0.05 * rooted.shape[0] * size:  # Long shelves: BLAS is faster.
                block = rooted.toarray()
                together += block.T @ block
            else:
                pairs = (rooted.T @ rooted).tocoo()
                together[pairs.row, pairs.col] += pairs.data
        together *= -np.outer(self.preferences, self.preferences)
        np.fill_diagonal(together, self.diagonal)
        return together

    def _by_product(self, per_visit: Floats) -> Floats:
        return self.preferences * self.visits.by_product(per_visit)[self.active]


def maximise(visits: Visits, weights: Floats, start: Floats) -> Floats:
    """Return the preferences of highest likelihood, by Newton's method from `start`.

    `weights` are the w_s, and `start` is 0 exactly for the products that were never bought.
    """
    preferences = start.copy()
    purchases = visits.purchases()[start > 0]
    for _ in range(_MOST_STEPS):
        information = Information(visits, weights, preferences)
        step = _newton_step(information, purchases - information.expected_purchases)
        reach = max(step.max(), 0) - min(step.min(), 0)
        # Curvature changes by at most e^reach along the step, so this length is sure to gain
        # (Bach 2010, "Self-concordant analysis for logistic regression").
        preferences[information.active] *= np.exp(
            step * (math.log1p(reach) / reach if reach else 1)
        )
        if reach < _TOLERANCE:
            return preferences
    raise RunError(
        f"The fit of {visits.name} did not settle in {_MOST_STEPS} steps. "
        "The log may have too few visits without a purchase to scale the preferences."
    )


def _newton_step(information: Information, gradient: Floats) -> Floats:
    """Solve H x = gradient by conjugate gradients, with H scaled to a unit diagonal."""
    scale = information.diagonal**-0.5
    size = len(scale)
    scaled = linalg.LinearOperator(
        (size, size), lambda x: scale * information.times((scale * x)[:, None])[:, 0], dtype=float
    )
    solution, _ = linalg.cg(scaled, scale * gradient, rtol=1e-2, atol=0, maxiter=500)
    return scale * solution
