"""What every criterion offers, the criteria that one expectation decides, and a user's own.

A distribution is `outcomes[:count]`, which indexes `profits` and `weights` in the order of a
shelf. Weights need not sum to 1. A criterion is made for one array of profits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints import OWN_LEVEL, best_try, reach_for
from banditpylib_risk._kernels.machinery.closures import Closure, call
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel, operation
from banditpylib_risk._kernels.workspace import MARGIN, Workspace, adopt, same_shelf, total_over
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


# Criteria of the form E h(X), and the linear step that maximises them by Dinkelbach's method.
#
# An assortment beats the level λ exactly when Σ vᵢ (hᵢ − λ) > λ − h₀, so the allowed shelf with the
# largest sum of those terms is the best try.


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
def _score_expectation(
    mean: Expectation, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> float:
    return expectation(mean.gains, weights, outcomes, count) + 0.0  # Never −0.


@implements(maximise, Expectation)
def _maximise_expectation(mean: Expectation, work: Workspace, size: int) -> int:
    return -size if mean.constant else linear_step(work, mean.gains, mean.falling, size)


# Entropy risk, −ln(E e^(−θX)) / θ, which rises with one expectation.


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
def _score_entropy(
    entropy: Entropy, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> float:
    worst = _worst(profits, weights, outcomes, count)
    kept = lost = 0.0
    for position in range(count):
        outcome = outcomes[position]
        exponent = min(-entropy.theta * (profits[outcome] - worst), 0.0)
        kept += weights[outcome] * math.exp(exponent)
        lost -= weights[outcome] * math.expm1(exponent)
    return worst + math.log1p(lost / kept) / entropy.theta


@implements(maximise, Entropy)
def _maximise_entropy(entropy: Entropy, work: Workspace, size: int) -> int:
    origin = 0.0
    if work.profits[len(work.profits) - 2] < 0.0:  # Losses are pinned, so any shelf has the worst.
        origin = _worst(work.profits, work.preferences, work.shelf, size + 1)
    if origin != entropy.origin[0]:
        _tabulate(entropy, work.profits, origin)
    return linear_step(work, entropy.gains, True, size)


# Asking a user's own criterion for a score. The general search maximises it.


class Question(NamedTuple):
    """The distribution that is to be scored, by rising profit. Python makes the closures of it."""

    ranks: Ints
    profits: Floats
    probabilities: Floats
    size: Ints  # One entry: how many outcomes there are.
    answer: Floats


def new_question(outcomes: int) -> Question:
    ranks, count = np.zeros(outcomes, np.int64), np.zeros(1, np.int64)
    return Question(ranks, np.zeros(outcomes), np.zeros(outcomes), count, np.zeros(1))


class OwnScore(NamedTuple):
    function: Closure
    complain: Closure  # Raises, where the answer is not finite.
    question: Question
    in_python: bool = False  # Then it may keep state, and each call costs microseconds.


@implements(score, OwnScore)
def _ask_own_score(
    own: OwnScore, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> float:
    question, losses = own.question, count_losses(profits, outcomes, count)
    total = total_over(weights, outcomes, count)
    for nth in range(count):
        rank = nth_worst(outcomes, count, losses, nth)
        question.ranks[nth], question.profits[nth] = rank, profits[rank]
        question.probabilities[nth] = weights[rank] / total
    question.size[0] = count
    value = call(own.function)
    if not abs(value) < math.inf:
        question.answer[0] = value
        call(own.complain)
    return value
