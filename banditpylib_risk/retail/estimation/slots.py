"""What each position on a shelf is worth, from counts that add up in any order.

In position p, product i weighs v_i w_p. Positions are gathered in slots, which hold one each at
the top of the shelf and more further down. With the exposure e_is of product i in slot s, and a
gamma prior of shape k and mean μ_i on v_i, the likelihood of the weights is

    Σ_s n_s ln w_s − Σ_i (n_i + k) ln(k / μ_i + Σ_s e_is w_s),

which is concave in ln w. It compares each product with itself in other positions, so the good
products' being shown first does not favour the first position.
"""

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.learners.regression import safe_length

SLOT_STARTS = np.array([*range(12), 12, 17, 24, 34, 48, 68, 96, 136])
"""Each slot's first position, from 0. Saved policies depend on them."""
# Before any data, ln w falls along a line in ln p, of unsure slope. It strays from that in a random
# walk, and each slot has a quirk of its own, as where a row of a grid begins.
_USUAL_SLOPE, _SLOPE_SD, _STRAY_SD, _QUIRK_SD = -0.25, 0.4, 0.25, 0.12
_LEVEL_SD = 2.0  # How far the means μ may all be off, as they are those of an average position.
_EVIDENT = 1.0  # The logarithm of a Bayes factor.
_MOST_STEPS, _TOLERANCE = 30, 1e-4


def slots_of(positions: Ints) -> Ints:
    """Return the slot of each position, both from 0."""
    return SLOT_STARTS.searchsorted(positions, side="right") - 1


def position_covariance(depths: Floats, slope_sd: float = _SLOPE_SD) -> Floats:
    """Return the prior covariance of ln w at some values of ln p."""
    line, walk = np.outer(depths, depths), np.minimum.outer(depths, depths)
    return slope_sd**2 * line + _STRAY_SD**2 * walk + _QUIRK_SD**2 * np.eye(len(depths))


def fit_slot_weights(
    exposures: Floats,
    purchases: Floats,
    slot_purchases: Floats,
    means: Floats,
    shape: float,
    *,
    if_evident: bool = False,
) -> Floats:
    """Return the likeliest weights, the first being 1. `exposures` has a row for each product.

    `if_evident` starts from no effect, and keeps all at 1 until the counts speak against that.
    """
    depths = np.log1p(SLOT_STARTS)
    centre = _USUAL_SLOPE * depths * (not if_evident)
    precision = np.linalg.inv(_LEVEL_SD**2 + position_covariance(depths))
    logarithms, shapes = centre.copy(), purchases + shape
    for _ in range(_MOST_STEPS):
        weighted = exposures * np.exp(logarithms)
        shares = weighted / (shape / means + weighted.sum(axis=1))[:, None]
        expected = shapes @ shares
        curvature = np.diag(expected) - (shares.T * shapes) @ shares + precision
        slope = slot_purchases - expected - precision @ (logarithms - centre)
        step = np.linalg.solve(curvature, slope)
        reach = max(step.max(), 0) - min(step.min(), 0)
        logarithms += step * safe_length(reach)
        if reach < _TOLERANCE:
            break
    effects = logarithms - logarithms[0]
    if if_evident:  # The Savage–Dickey ratio of the densities at no effect, before and after.
        contrasts = np.eye(len(depths))[1:] - np.eye(len(depths))[0]
        before, after = (
            contrasts @ np.linalg.solve(x, contrasts.T) for x in (precision, curvature)
        )
        narrowing = np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1]
        effects *= effects[1:] @ np.linalg.solve(after, effects[1:]) - narrowing > 2 * _EVIDENT
    return np.exp(effects)
