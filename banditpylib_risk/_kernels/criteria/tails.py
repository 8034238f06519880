"""The lower tail of a distribution."""

from banditpylib_risk._kernels.criteria.interface import count_losses, nth_worst
from banditpylib_risk._kernels.machinery.jit import inlined, kernel
from banditpylib_risk._kernels.workspace import total_over
from banditpylib_risk._support.checks import Floats, Ints

# P(X ≤ x) = α does occur, and must not be decided by the order of summation.
QUANTILE_SLACK = 1.0 - 1e-12
NEARLY_ALL = 0.99


@inlined
def lower_tail(
    alpha: float, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> tuple[float, float]:
    """Return VaR and CVaR at level `alpha`."""
    tail = alpha * total_over(weights, outcomes, count)
    losses = count_losses(profits, outcomes, count)
    below = earned = 0.0
    outcome = 0
    for nth in range(count):
        outcome = nth_worst(outcomes, count, losses, nth)
        weight = weights[outcome]
        if nth == count - 1 or (below + weight >= tail * QUANTILE_SLACK and weight > 0.0):
            break
        below += weight
        earned += weight * profits[outcome]
    return profits[outcome], (earned + (tail - below) * profits[outcome]) / tail


@kernel
def tail_of_any_share(
    alpha: float, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> tuple[float, float]:
    """Like `lower_tail`, but for α near 1 it takes the best outcomes away.

    Summing from below would lose a rare, large profit in the rounding of all the rest.
    """
    if alpha <= NEARLY_ALL:
        return lower_tail(alpha, profits, weights, outcomes, count)
    total, losses = total_over(weights, outcomes, count), count_losses(profits, outcomes, count)
    spared, earned, quantile, found = (1.0 - alpha) * total, 0.0, 0.0, False
    for nth in range(count - 1, -1, -1):
        outcome = nth_worst(outcomes, count, losses, nth)
        kept = max(weights[outcome] - spared, 0.0)
        spared = max(spared - weights[outcome], 0.0)
        earned += kept * profits[outcome]
        if kept > 0.0 and not found:
            quantile, found = profits[outcome], True
    return quantile, earned / (alpha * total)
