"""Criteria of the form E h(X), and the linear step that maximises them by Dinkelbach's method.

An assortment beats the level λ exactly when Σ vᵢ (hᵢ − λ) > λ − h₀, so the allowed shelf with the
largest sum of those terms is the best try.
"""

from typing import NamedTuple

from banditpylib_risk._kernels.constraints.interface import OWN_LEVEL, best_try, reach_for
from banditpylib_risk._kernels.criteria.interface import expectation, maximise, score
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel
from banditpylib_risk._kernels.workspace import MARGIN, Workspace, adopt, same_shelf
from banditpylib_risk._support.checks import Floats, Ints


class Expectation(NamedTuple):
    """The mean, a moment, the semivariance or an expected utility."""

    gains: Floats  # h, by rank.
    falling: bool  # Whether h falls with rank, so that only a prefix can add anything.
    constant: bool


def new_expectation(gains: Floats) -> Expectation:
    falling = bool((gains[:-1] >= gains[1:]).all())
    return Expectation(gains, falling, falling and bool(gains[0] == gains[-1]))


@inlined
def linear_step(work: Workspace, gains: Floats, falling: bool, size: int) -> int:
    """Improve the shelf until it has the largest expected gain, and return its size."""
    v, terms, products = work.preferences, work.terms, len(gains) - 1
    level = expectation(gains, v, work.shelf, size + 1)
    while True:
        slack = MARGIN * abs(level)
        reach = reach_for(work, gains, level + slack) if falling else products
        for rank in range(reach):
            terms[rank] = v[rank] * (gains[rank] - (level + slack))
        picked = best_try(work, reach, size, level + slack - gains[products], OWN_LEVEL)
        if picked == 0 or same_shelf(work.candidate, picked, work.shelf, size):
            return size
        value = expectation(gains, v, work.candidate, picked + 1)
        if value < level - slack:
            return size
        # A tie is adopted too, which sheds products that add nothing.
        adopt(work.candidate, work.shelf, picked)
        if value <= level:
            return picked
        size, level = picked, value


@kernel
def maximise_gains(work: Workspace, gains: Floats, size: int) -> int:
    """`linear_step` for any gains, where it is one step among many."""
    return linear_step(work, gains, False, size)


@implements(score, Expectation)
def _score(
    mean: Expectation, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> float:
    return expectation(mean.gains, weights, outcomes, count) + 0.0  # Never −0.


@implements(maximise, Expectation)
def _maximise(mean: Expectation, work: Workspace, size: int) -> int:
    return -size if mean.constant else linear_step(work, mean.gains, mean.falling, size)
