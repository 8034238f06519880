"""Putting a shelf's products in display order, where a position multiplies their preferences."""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints import allows, keep_largest
from banditpylib_risk._kernels.machinery.closures import Bindable, Closure, heed_interrupt, unpack
from banditpylib_risk._kernels.machinery.jit import inlined, kernel
from banditpylib_risk._kernels.search import EVERY_ORDER, Standing, ask, beats, rise
from banditpylib_risk._kernels.workspace import SIZE, adopt, insert_each
from banditpylib_risk._support.checks import Floats, Ints

_NUDGE = 1e-5
_MOST_ROUNDS = 6
_MOST_TO_SWAP = 12  # On a longer shelf, one position matters too little for what swaps cost.


class Assignment(NamedTuple):
    """A shelf's products, and the positions that they take, both from the best position down."""

    ranks: Ints
    positions: Ints
    weights: Floats  # By position.
    by_weight: Ints  # All positions, by falling weight.
    preferences: Floats  # By rank, without any weight.
    boosts: Floats  # By rank: the weight of the product's position, which the model reads.
    slopes: Floats  # By rank: the gain in score for each unit of that weight.
    trial: Ints


def new_assignment(preferences: Floats, card_limit: int) -> Assignment:
    return Assignment(
        ranks=np.zeros(card_limit, np.int64),
        positions=np.zeros(card_limit, np.int64),
        weights=np.ones(card_limit),
        by_weight=np.zeros(card_limit, np.int64),
        preferences=preferences,
        boosts=np.ones(len(preferences)),
        slopes=np.ones(len(preferences)),
        trial=np.zeros(card_limit, np.int64),
    )


@kernel
def _take_first_positions(assignment: Assignment, size: int) -> None:
    """A shelf leaves no gaps."""
    count = index = 0
    while count < size:
        assignment.positions[count] = assignment.by_weight[index]
        count, index = count + (assignment.by_weight[index] < size), index + 1


@kernel
def _sort_falling(keys: Floats, ranks: Ints, count: int, target: Ints) -> None:
    """Copy `ranks` in the order of their keys, by Shell's method."""
    adopt(ranks, target, count - 1)
    gap = count
    while gap > 1:
        gap = gap // 3 if gap > 16 else 1
        insert_each(target, count, keys, gap)


@kernel
def _try(assignment: Assignment, ranks: Ints, size: int, scorer: Closure, memory: Floats) -> Any:
    for place in range(size):
        assignment.boosts[ranks[place]] = assignment.weights[assignment.positions[place]]
    return ask(scorer, memory, size)


@inlined
def _next_permutation(ranks: Ints, size: int) -> bool:
    """Step to the next order in the dictionary's, and return whether there is one."""
    first, last = size - 2, size - 1
    while first >= 0 and ranks[first] > ranks[first + 1]:
        first -= 1
    if first < 0:
        return False
    while ranks[last] < ranks[first]:
        last -= 1
    ranks[first], ranks[last] = ranks[last], ranks[first]
    for step in range(1, (size - first + 1) // 2):
        ranks[first + step], ranks[size - step] = ranks[size - step], ranks[first + step]
    return True


@inlined
def _improve_order(assignment: Assignment, size: int, scorer: Closure, memory: Floats) -> None:
    """Sorting by slope is Dinkelbach's step for an expectation, and so exact for one."""
    ranks, trial, boosts = assignment.ranks, assignment.trial, assignment.boosts
    best: Standing = _try(assignment, ranks, size, scorer, memory)
    for _ in range(_MOST_ROUNDS):
        for place in range(size):
            rank, weight = ranks[place], boosts[ranks[place]]
            boosts[rank] = weight * (1.0 + _NUDGE)
            assignment.slopes[rank] = rise(best, ask(scorer, memory, size)) / (_NUDGE * weight)
            boosts[rank] = weight
        _sort_falling(assignment.slopes, ranks, size, trial)
        rival = _try(assignment, trial, size, scorer, memory)
        if not beats(rival, best):
            break
        adopt(trial, ranks, size - 1)
        best = rival
    for _ in range(_MOST_ROUNDS if size <= _MOST_TO_SWAP else 0):
        before = best
        for first in range(size):
            for second in range(first + 1, size):
                ranks[first], ranks[second] = ranks[second], ranks[first]
                rival = _try(assignment, ranks, size, scorer, memory)
                if beats(rival, best):
                    best = rival
                else:
                    ranks[first], ranks[second] = ranks[second], ranks[first]
        if not beats(best, before):
            break


@Bindable
def score_in_best_order(bound: Any) -> float:
    """Assign a shelf's products to positions, and return its score in that order."""
    assignment, scorer, memory, profits, shelf, sizes = unpack(bound)
    size, ranks, trial = sizes[0], assignment.ranks, assignment.trial
    _take_first_positions(assignment, size)
    if memory[EVERY_ORDER]:
        adopt(shelf, trial, size - 1)
        best, has_more = (-math.inf, 0.0), True
        while has_more:
            rival = _try(assignment, trial, size, scorer, memory)
            if beats(rival, best):
                adopt(trial, ranks, size - 1)
                best = rival
            has_more = _next_permutation(trial, size)
    else:
        for place in range(size):
            rank = shelf[place]
            assignment.slopes[rank] = assignment.preferences[rank] * profits[rank]
        _sort_falling(assignment.slopes, shelf, size, ranks)
        _improve_order(assignment, size, scorer, memory)
    return _try(assignment, ranks, size, scorer, memory)[0]


@kernel
def _sum_in_order(assignment: Assignment, values: Floats, ranks: Ints, size: int) -> float:
    total = 0.0
    for place in range(size):
        total += values[ranks[place]] * assignment.weights[assignment.positions[place]]
    return total


@inlined
def _best_size(assignment: Assignment, terms: Floats, leaders: Ints) -> int:
    """It can pay to fill a poor position at a loss, only to reach a better one behind it."""
    limit, size = len(leaders), 1
    while size < limit and terms[leaders[size]] > 0.0:
        size += 1
    _take_first_positions(assignment, limit)
    bound, best, best_size = _sum_in_order(assignment, terms, leaders, size), -math.inf, size
    while size <= limit and bound > best:
        _take_first_positions(assignment, size)
        total = _sum_in_order(assignment, terms, leaders, size)
        if total > best:
            best, best_size = total, size
        if size < limit:
            bound += terms[leaders[size]] * assignment.weights[assignment.by_weight[limit - 1]]
        size += 1
    return best_size


@Bindable
def best_mean_in_order(bound: Any) -> float:
    """Adopt the shelf and order with the best mean under the logit, and return that mean.

    This is Dinkelbach's method, in which the largest vᵢ(rᵢ − λ) takes the largest weight. It heeds
    only the card limit, and returns NaN if its shelf breaks another rule.
    """
    assignment, work = unpack(bound)
    v, terms, leaders, limit = assignment.preferences, work.terms, assignment.trial, work.card_limit
    products, level, size = len(v) - 1, 0.0, 0
    while True:
        if products > 1 << 14:
            heed_interrupt()
        for rank in range(products):
            terms[rank], work.candidate[rank] = v[rank] * (work.profits[rank] - level), rank
        keep_largest(terms, work.candidate, products, limit, work.scratch)
        _sort_falling(terms, work.candidate, limit, leaders)
        count = _best_size(assignment, terms, leaders)
        _take_first_positions(assignment, count)
        for place in range(count):
            terms[leaders[place]] = v[leaders[place]] * work.profits[leaders[place]]
        mean = _sum_in_order(assignment, terms, leaders, count)
        mean /= 1.0 + _sum_in_order(assignment, v, leaders, count)
        if size > 0 and not mean > level:
            break
        adopt(leaders, assignment.ranks, count - 1)
        level, size = mean, count
    _take_first_positions(assignment, size)
    for place in range(size):
        terms[assignment.ranks[place]] = -assignment.ranks[place]
    _sort_falling(terms, assignment.ranks, size, work.candidate)
    work.candidate[size] = products
    if not allows(work.constraint, work, work.candidate, size):
        return math.nan
    adopt(work.candidate, work.shelf, size)
    work.state[SIZE] = size
    return level
