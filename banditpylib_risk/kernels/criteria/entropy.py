"""Entropy risk, −ln(E e^(−θX)) / θ, which rises with one expectation."""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk.kernels.criteria.expectation import linear_step
from banditpylib_risk.kernels.criteria.interface import maximise, score
from banditpylib_risk.kernels.machinery.jit import implements
from banditpylib_risk.kernels.workspace import Workspace


class Entropy(NamedTuple):
    theta: float
    gains: Floats


def new_entropy(theta: float, profits: Floats) -> Entropy:
    exponents = -theta * (profits - profits.min())
    # The two forms differ by a constant. Each keeps its digits where the other loses them.
    return Entropy(theta, -np.exp(exponents) if exponents[0] < -1 else -np.expm1(exponents))


@implements(score, Entropy)
def _score(entropy: Entropy, profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
    # Measuring from the worst outcome keeps every exponent at or below 0.
    worst = math.inf
    for position in range(count):
        if weights[outcomes[position]] > 0.0:
            worst = min(worst, profits[outcomes[position]])
    kept = lost = 0.0
    for position in range(count):
        outcome = outcomes[position]
        exponent = min(-entropy.theta * (profits[outcome] - worst), 0.0)
        kept += weights[outcome] * math.exp(exponent)
        lost -= weights[outcome] * math.expm1(exponent)
    return worst + math.log1p(lost / kept) / entropy.theta


@implements(maximise, Entropy)
def _maximise(entropy: Entropy, work: Workspace, size: int) -> int:
    return linear_step(work, entropy.gains, True, size)
