"""How far the fitted θ and η may be from the truth: their covariance H⁻¹."""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.retail.estimation.likelihood import Information

MOST_INVERTED = 3000  # Past this many products, inverting H would take longer than the fit.

_SAMPLED_DRAWS = 32
_LEAST_EIGENVALUE = 0.01
_POLYNOMIAL_ERROR = 0.01


class Uncertainty(NamedTuple):
    """H⁻¹ is `root` times its transpose, exactly or as a sample of draws.

    For single entries, diag(`own`²) plus `coupled` times its transpose is far closer to it than
    such a sample is.
    """

    root: Floats
    own: Floats
    coupled: Floats
    is_exact: bool


def uncertainty(information: Information) -> Uncertainty:
    """Return the uncertainty of θ and η."""
    return (inverted if len(information.active) <= MOST_INVERTED else sampled)(information)


def inverted(information: Information) -> Uncertainty:
    """Invert H exactly."""
    root = inverse_root(information.dense())
    return Uncertainty(root, np.zeros(len(root)), root, True)


def inverse_root(matrix: Floats) -> Floats:
    """Return the R with R·Rᵀ = `matrix`⁻¹, through Cholesky's factor."""
    from scipy import linalg

    return linalg.lapack.dtrtri(linalg.cholesky(matrix), overwrite_c=True)[0]


def sampled(information: Information) -> Uncertainty:
    """Estimate the errors from draws, in a few passes over the log and without forming H.

    Scale H to I − S, with a unit diagonal. Then x = (I − S)^(−1/2) z is a draw, and
    Var x_i = 1 + E (S x)_i². Only the second term, which is usually small, has sampling error.
    """
    scale = information.diagonal[:, None] ** -0.5
    # Single precision halves the time, unless the diagonal is a small difference of large terms.
    is_stable = not information.has_terms and (
        (information.expected_purchases < 1e3 * information.diagonal).all()
    )
    precision = np.float32 if is_stable else np.float64

    def scaled(vectors: Floats) -> Floats:
        return scale * information.times((scale * vectors).astype(precision))

    low, high = _spectrum(information)
    middle, radius = (high + low) / 2, (high - low) / 2
    decay = radius / (middle + math.sqrt(low * high))
    degree = max(1, math.ceil(math.log(_POLYNOMIAL_ERROR) / math.log(decay)))
    series = np.polynomial.Chebyshev.interpolate(lambda x: (middle - radius * x) ** -0.5, degree)

    previous = np.random.default_rng(0).standard_normal((len(scale), _SAMPLED_DRAWS))
    current = (middle * previous - scaled(previous)) / radius
    draws = series.coef[0] * previous + series.coef[1] * current
    for term in series.coef[2:]:
        previous, current = current, 2 * (middle * current - scaled(current)) / radius - previous
        draws += term * current
    draws /= math.sqrt(_SAMPLED_DRAWS)
    return Uncertainty(scale * draws, scale[:, 0], scale * (draws - scaled(draws)), False)


def _spectrum(information: Information) -> tuple[float, float]:
    """Return bounds on the eigenvalues of I − S."""
    from scipy.sparse import linalg

    if information.has_terms:
        start = np.random.default_rng(0).standard_normal(len(information.diagonal))
        ends = linalg.eigsh(
            information.scaled(), 2, which="BE", v0=start, tol=0.2, return_eigenvectors=False
        )
        low, high = 0.8 * ends.min(), 1.2 * ends.max()
    else:  # By Gershgorin's theorem.
        radius = max(np.max(1 - information.row_sums / information.diagonal), _POLYNOMIAL_ERROR)
        low, high = 1 - radius, 1 + radius
    return max(float(low), _LEAST_EIGENVALUE), float(high)
