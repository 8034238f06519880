"""The formula of every built-in criterion.

A distribution is `outcomes[:count]`, which indexes `profits` and `weights` from the best
outcome to the worst. Weights need not sum to 1.
"""

import math
from typing import NamedTuple

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk._jit import entry, inlined, kernel

# Criteria that rise with one expectation, then quantiles, then criteria of two moments.
MEAN, MOMENT, ENTROPY, SEMIVARIANCE = range(4)
VAR, CVAR = range(4, 6)
NEGATIVE_VARIANCE, MEAN_VARIANCE, MEAN_DEVIATION, SHARPE, SORTINO = range(6, 11)

# P(X ≤ x) = α does occur, and must not be decided by the order of summation.
_QUANTILE_SLACK = 1.0 - 1e-12


class Formula(NamedTuple):
    """A built-in criterion as kernels see it."""

    kind: int
    parameter: float = 0.0  # α, the order, θ, the target, or the price of risk
    epsilon: float = 0.0


@inlined
def total_weight(weights: Floats, outcomes: Ints, count: int) -> float:
    total = 0.0
    for position in range(count):
        total += weights[outcomes[position]]
    return total


@inlined
def expectation(values: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
    weighted = total = 0.0
    for position in range(count):
        outcome = outcomes[position]
        weighted += weights[outcome] * values[outcome]
        total += weights[outcome]
    return weighted / total


@inlined
def lower_tail(
    alpha: float, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> tuple[float, float]:
    """Return VaR and CVaR at level `alpha`."""
    tail = alpha * total_weight(weights, outcomes, count)
    below = earned = 0.0
    position = count - 1
    while position > 0:
        outcome = outcomes[position]
        if below + weights[outcome] >= tail * _QUANTILE_SLACK and weights[outcome] > 0.0:
            break
        below += weights[outcome]
        earned += weights[outcome] * profits[outcome]
        position -= 1
    quantile = profits[outcomes[position]]
    return quantile, (earned + (tail - below) * quantile) / tail


@inlined
def squared_shortfall(target: float, profit: float) -> float:
    shortfall = max(target - profit, 0.0)
    return shortfall * shortfall


@inlined
def of_two_moments(formula: Formula, mean: float, spread: float) -> float:
    """Combine the mean with the variance or, for Sortino, the target semivariance."""
    if formula.kind == NEGATIVE_VARIANCE:
        return 0.0 - spread
    if formula.kind == MEAN_VARIANCE:
        return mean - formula.parameter * spread
    if formula.kind == MEAN_DEVIATION:
        return mean - formula.parameter * math.sqrt(spread)
    return (mean - formula.parameter) / math.sqrt(formula.epsilon + spread)


@kernel
def _entropy(theta: float, profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
    # Measuring from the worst outcome keeps every exponent at or below 0.
    while weights[outcomes[count - 1]] == 0.0:
        count -= 1
    worst = profits[outcomes[count - 1]]
    kept = lost = 0.0
    for position in range(count):
        outcome = outcomes[position]
        exponent = -theta * (profits[outcome] - worst)
        kept += weights[outcome] * math.exp(exponent)
        lost -= weights[outcome] * math.expm1(exponent)
    return worst + math.log1p(lost / kept) / theta


@kernel
def score(formula: Formula, profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
    """Return the criterion of a distribution."""
    kind, parameter = formula.kind, formula.parameter
    if kind == VAR:
        return lower_tail(parameter, profits, weights, outcomes, count)[0]
    if kind == CVAR:
        return lower_tail(parameter, profits, weights, outcomes, count)[1]
    if kind == ENTROPY:
        return _entropy(parameter, profits, weights, outcomes, count)
    mean = expectation(profits, weights, outcomes, count)
    if kind == MEAN:
        return mean
    weighted = 0.0
    for position in range(count):
        profit = profits[outcomes[position]]
        if kind == MOMENT:
            term = profit**parameter
        elif kind == SEMIVARIANCE or kind == SORTINO:  # noqa: SIM109
            term = squared_shortfall(parameter, profit)
        else:
            term = (profit - mean) * (profit - mean)
        weighted += weights[outcomes[position]] * term
    moment = weighted / total_weight(weights, outcomes, count)
    if kind == MOMENT:
        return moment
    if kind == SEMIVARIANCE:
        return 0.0 - moment
    return of_two_moments(formula, mean, moment)


@entry
def score_outcomes(formula: Formula, profits: Floats, weights: Floats, outcomes: Ints) -> float:
    """`score`, for Python."""
    return score(formula, profits, weights, outcomes, len(outcomes))
