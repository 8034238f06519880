"""A test's randomised visits outweigh the older log where they contradict it.

An older log may have shown a product only to keen visitors. So each product's odds of a sale in the
test are compared with those before it, beside the same ratio for the control's products, which
carries any change in demand. If the logarithm falls short by b, then the product's older visits
are worth 1 / b² sales at most, which is the evidence whose error is b.
"""

import math
from dataclasses import replace

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import listed
from banditpylib_risk.retail.advice.today import in_arm
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.io.tables.cells import cell_text

_SURPRISING = 3.0  # Standard errors.
_NOTABLE = -math.log(0.8)  # A product's neighbours on the shelf can explain less.


def trusted(log: Log, control: str) -> Log:
    """Return the log, in which the older visits that its test contradicts count for less."""
    if not (is_control := in_arm(log, control)).any():
        return log
    is_older = log.groups["arm"].codes < 0
    older, test = (replace(log, counts=log.counts * which) for which in (is_older, ~is_older))
    sold_before, left_before = older.purchases(), older.refusals()
    sold, left = test.purchases(), test.refusals()
    is_compared = (left_before > 0) & (left > 0)
    is_held = log.by_product(log.counts * is_control) > 0
    # Sales, those that the older log forecasts, and the variance of that forecast.
    expected = left * (sold_before + 0.5) / (left_before + 0.5)
    figures = np.array([sold, expected, expected**2 / (sold_before + 0.5)]) * is_compared
    held, others = figures @ is_held, figures @ ~is_held
    if not (held[1] and others[1]):
        return log
    # Products with few sales each may be contradicted together.
    shortfalls = np.maximum(_shortfall(figures, held) * is_compared, _shortfall(others, held))
    trust = 1 / (1 + (shortfalls * ~is_held) ** 2 * sold_before)
    if not (doubted := [cell_text(log.products[i]) for i in np.flatnonzero(trust < 1)]):
        return log
    warn(
        f"In the test, {listed(doubted)} sold clearly worse than the older log forecast. Those "
        "older visits count for less, since the test's were dealt at random."
    )
    weights = np.minimum.reduceat(trust[log.shown], log.starts[:-1])
    return replace(log, counts=log.counts * np.where(is_older, weights, 1.0))


def _shortfall(figures: Floats, held: Floats) -> Floats:
    """Return by how much the logarithm of the sales lags the control's, where that is clear."""

    def log_ratio(sold: Floats, expected: Floats, variance: Floats) -> tuple[Floats, Floats]:
        sold, expected = sold + 0.5, expected + 0.5
        return np.log(sold / expected), 1 / sold + variance / expected**2

    (own, own_variance), (level, variance) = log_ratio(*figures), log_ratio(*held)
    gap = level - own
    return np.where(
        gap > np.maximum(_NOTABLE, _SURPRISING * (own_variance + variance) ** 0.5), gap, 0
    )
