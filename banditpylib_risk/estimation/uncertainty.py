"""How far the fitted log preferences may be from the truth: their covariance H⁻¹."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import linalg

from banditpylib_risk._checks import Floats
from banditpylib_risk.estimation.likelihood import Information

MOST_INVERTED = 3000  # Past this many products, inverting H would take longer than the fit.

_INVERTED_DRAWS = 250
_SAMPLED_DRAWS = 32
_WIDEST_SPECTRUM = 0.99
_POLYNOMIAL_ERROR = 0.01


class Uncertainty(NamedTuple):
    """Standard errors, and draws of the errors themselves with a row for each product."""

    errors: Floats
    draws: Floats


def uncertainty(
    information: Information, anchor: Floats | None, random: np.random.Generator
) -> Uncertainty:
    """Return the uncertainty of θ. With `anchor`, the mean of θ under these weights is known."""
    method = inverted if len(information.active) <= MOST_INVERTED else sampled
    return method(information, anchor, random)


def inverted(
    information: Information, anchor: Floats | None, random: np.random.Generator
) -> Uncertainty:
    """Invert H through its Cholesky factor."""
    upper = linalg.cholesky(information.dense(), overwrite_a=True)
    root, _ = linalg.lapack.dtrtri(upper, overwrite_c=True)
    if anchor is not None:
        root -= anchor @ root
    draws = root @ random.standard_normal((len(root), _INVERTED_DRAWS))
    return Uncertainty(np.linalg.norm(root, axis=1), draws)


def sampled(
    information: Information, anchor: Floats | None, random: np.random.Generator
) -> Uncertainty:
    """Estimate the errors from draws, in a few passes over the log and without forming H.

    Scale H to I − S, with a unit diagonal. Then x = (I − S)^(−1/2) z is a draw, and
    Var x_i = 1 + E (S x)_i². Only the second term, which is usually small, has sampling error.
    """
    scale = information.diagonal[:, None] ** -0.5
    # Single precision halves the time, unless the diagonal is a small difference of large terms.
    is_stable = (information.expected_purchases < 1e3 * information.diagonal).all()
    precision = np.float32 if is_stable else np.float64

    def coupled(vectors: Floats) -> Floats:
        return vectors - scale * information.times((scale * vectors).astype(precision))

    # By Gershgorin's theorem, S has no eigenvalue beyond ±radius.
    radius = float(np.max(1 - information.row_sums / information.diagonal))
    radius = min(max(radius, _POLYNOMIAL_ERROR), _WIDEST_SPECTRUM)
    decay = radius / (1 + math.sqrt(1 - radius**2))
    degree = max(1, math.ceil(math.log(_POLYNOMIAL_ERROR) / math.log(decay)))
    terms = Chebyshev.interpolate(lambda x: (1 - radius * x) ** -0.5, degree).coef

    previous = random.standard_normal((len(scale), _SAMPLED_DRAWS))
    current = coupled(previous) / radius
    draws = terms[0] * previous + terms[1] * current
    for term in terms[2:]:
        previous, current = current, 2 * coupled(current) / radius - previous
        draws += term * current
    shift = 0 if anchor is None else anchor @ (scale * draws)
    variances = scale[:, 0] ** 2 + np.mean((scale * coupled(draws) - shift) ** 2, axis=1)
    return Uncertainty(np.sqrt(variances), scale * draws - shift)
