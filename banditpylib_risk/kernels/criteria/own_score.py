"""Asking a user's own criterion for a score, and what its solvers keep between solves."""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.kernels.criteria.enumeration import count_assortments
from banditpylib_risk.kernels.criteria.interface import (
    SolverSetup,
    count_losses,
    nth_worst,
    score,
)
from banditpylib_risk.kernels.machinery.closures import Closure, call, heed_interrupt
from banditpylib_risk.kernels.machinery.jit import implements, inlined, kernel
from banditpylib_risk.kernels.workspace import (
    Workspace,
    total_over,
)

_MOST_ENUMERATED = {False: 100_000, True: 5_000}  # Once, and again and again.
_MOST_MOVES = {False: 10_000, True: 300}  # Adds, drops and swaps in one round.
ROUNDING = 1e-12  # Of a user's formula.
REFRESH = 64  # Solves between two that start afresh.
SOLVES, STEEPNESS, CALLS = range(3)  # The entries of `Search.memory`.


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


class Search(NamedTuple):
    """What the search keeps."""

    enumerable: bool
    recalls: bool  # Whether an enumeration may pass over shelves that were far behind.
    most_moves: int
    memory: Floats
    old_values: Floats  # Of each assortment, at the last full enumeration.
    old_preferences: Floats
    gains: Floats
    best: Ints
    probe: Ints


class OwnScore(NamedTuple):
    function: Closure
    complain: Closure  # Raises, where the answer is not finite.
    question: Question
    search: Search


def new_search(setting: SolverSetup, *, thorough: bool) -> Search:
    """`thorough` has every solve try every assortment, where they are few enough."""
    outcomes, most = len(setting.profits), _MOST_ENUMERATED[setting.repeated]
    assortments = count_assortments(outcomes - 1, setting.card_limit, most)
    recalls = setting.repeated and not thorough and assortments > REFRESH
    return Search(
        enumerable=assortments > 0,
        recalls=recalls,
        most_moves=_MOST_MOVES[setting.repeated],
        memory=np.zeros(3),
        old_values=np.zeros(assortments),
        old_preferences=np.ones(outcomes),
        gains=np.empty(outcomes),
        best=np.empty(setting.card_limit + 2, np.int64),
        probe=np.empty(setting.card_limit + 3, np.int64),
    )


@implements(score, OwnScore)
def _score(own: OwnScore, profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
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


@kernel
def own_value(own: OwnScore, work: Workspace, shelf: Ints, size: int) -> float:
    own.search.memory[CALLS] += 1.0
    if int(own.search.memory[CALLS]) % 1024 == 0 or size > 1024:
        heed_interrupt()
    return score(own, work.profits, work.preferences, shelf, size + 1)


@inlined
def improves(rival: float, value: float) -> bool:
    return rival > value + ROUNDING * abs(rival)
