"""Entropy risk, −ln(E e^(−θX)) / θ, which rises with one expectation."""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._kernels.criteria.expectation import linear_step
from banditpylib_risk._kernels.criteria.interface import maximise, score
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel
from banditpylib_risk._kernels.workspace import Workspace
from banditpylib_risk._support.checks import Floats, Ints


class Entropy(NamedTuple):
    theta: float
    gains: Floats
    origin: Floats  # One entry: the worst outcome, from which the gains were measured.


def new_entropy(theta: float, profits: Floats) -> Entropy:
    return Entropy(theta, np.empty(len(profits)), np.full(1, np.nan))


@inlined
def _worst(profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
    """Measuring from the worst outcome keeps every exponent at or below 0."""
    worst = math.inf
    for position in range(count):
        if weights[outcomes[position]] > 0.0:
            worst = min(worst, profits[outcomes[position]])
    return worst


@kernel
def _tabulate(entropy: Entropy, profits: Floats, origin: float) -> None:
    is_steep, entropy.origin[0] = entropy.theta * (profits[0] - origin) > 1.0, origin
    for rank in range(len(profits)):
        exponent = min(-entropy.theta * (profits[rank] - origin), 0.0)
        # The two forms differ by a constant. Each keeps its digits where the other loses them.
        entropy.gains[rank] = -math.exp(exponent) if is_steep else -math.expm1(exponent)


@implements(score, Entropy)
def _score(entropy: Entropy, profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
    worst = _worst(profits, weights, outcomes, count)
    kept = lost = 0.0
    for position in range(count):
        outcome = outcomes[position]
        exponent = min(-entropy.theta * (profits[outcome] - worst), 0.0)
        kept += weights[outcome] * math.exp(exponent)
        lost -= weights[outcome] * math.expm1(exponent)
    return worst + math.log1p(lost / kept) / entropy.theta


@implements(maximise, Entropy)
def _maximise(entropy: Entropy, work: Workspace, size: int) -> int:
    origin = 0.0
    if work.profits[len(work.profits) - 2] < 0.0:  # Losses are pinned, so any shelf has the worst.
        origin = _worst(work.profits, work.preferences, work.shelf, size + 1)
    if origin != entropy.origin[0]:
        _tabulate(entropy, work.profits, origin)
    return linear_step(work, entropy.gains, True, size)
