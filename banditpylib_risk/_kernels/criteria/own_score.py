"""Asking a user's own criterion for a score. The general search maximises it."""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._kernels.criteria.interface import count_losses, nth_worst, score
from banditpylib_risk._kernels.machinery.closures import Closure, call
from banditpylib_risk._kernels.machinery.jit import implements
from banditpylib_risk._kernels.workspace import total_over
from banditpylib_risk._support.checks import Floats, Ints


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
