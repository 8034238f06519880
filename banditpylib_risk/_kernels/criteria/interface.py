"""What every criterion offers.

A distribution is `outcomes[:count]`, which indexes `profits` and `weights` in the order of a
shelf. Weights need not sum to 1. A criterion is made for one array of profits.
"""

from typing import Any, NamedTuple

from banditpylib_risk._kernels.machinery.jit import inlined, operation
from banditpylib_risk._kernels.workspace import Workspace
from banditpylib_risk._support.checks import Floats, Ints


class SolverSetup(NamedTuple):
    """What a criterion is made for. The defaults suit one that only scores."""

    profits: Floats
    card_limit: int = 1
    plain: bool = True
    """Whether the card limit is the only constraint."""
    repeated: bool = False
    """Whether it is solved again and again, so that each solve must be quick."""


@operation
def score(criterion: Any, profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
    """Return the criterion of a distribution."""
    raise NotImplementedError


@operation
def maximise(criterion: Any, work: Workspace, size: int) -> int:
    """Replace the incumbent, of `size` products, by the best shelf, and return its size.

    Negate the size where every shelf scores the same. Where a better one may exist, clear `EXACT`.
    """
    raise NotImplementedError


@inlined
def value_of(criterion: Any, work: Workspace, shelf: Ints, size: int) -> float:
    return score(criterion, work.profits, work.preferences, shelf, size + 1)


@inlined
def expectation(values: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
    weighted = total = 0.0
    for position in range(count):
        outcome = outcomes[position]
        weighted += weights[outcome] * values[outcome]
        total += weights[outcome]
    return weighted / total


@inlined
def count_losses(profits: Floats, outcomes: Ints, count: int) -> int:
    """How many outcomes are worse than the last. Only a pinned product can be."""
    losses, last = 0, profits[outcomes[count - 1]]
    while losses < count - 1 and profits[outcomes[count - 2 - losses]] < last:
        losses += 1
    return losses


@inlined
def nth_worst(outcomes: Ints, count: int, losses: int, nth: int) -> int:
    """An outcome by rising profit, from 0."""
    if nth == losses:
        return outcomes[count - 1]
    return outcomes[count - 1 - nth - (nth < losses)]
