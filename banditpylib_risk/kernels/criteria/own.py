"""A user's own criterion, of which nothing is known but how to call it.

While the assortments are few, all are tried. Beyond that, a search from one product would stick
on a plateau, as where CVaR is 0. So it starts from shelves that are best for simple criteria, from
cautious to bold. It then estimates what each profit adds to the score, takes linear steps with
that while they help, and ends with adds, drops and swaps.
"""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk.kernels.constraints.interface import OWN_LEVEL, allows, best_try
from banditpylib_risk.kernels.criteria.enumeration import count_assortments, next_shelf
from banditpylib_risk.kernels.criteria.expectation import maximise_gains
from banditpylib_risk.kernels.criteria.interface import (
    Setting,
    count_losses,
    maximise,
    nth_worst,
    score,
)
from banditpylib_risk.kernels.machinery.closures import Closure, call, heed_interrupt
from banditpylib_risk.kernels.machinery.jit import implements, inlined, kernel
from banditpylib_risk.kernels.workspace import (
    EXACT,
    Workspace,
    adopt,
    exchange,
    same_shelf,
    total_over,
)

_MOST_ENUMERATED = {False: 100_000, True: 5_000}  # Once, and again and again.
_MOST_MOVES = {False: 10_000, True: 300}  # Adds, drops and swaps in one round.
_MOST_ROUNDS = 30
_GRID, _ZOOMS = 12, 3  # Thresholds of the starting shelves, and how often the grid narrows.
_MOST_PROBES = 2048  # Profits whose influence is measured. The rest are interpolated.
_NUDGE = 1e-7
_ROUNDING = 1e-12  # Of a user's formula.
_REFRESH = 64  # Solves between two that start afresh.
_FAR = 0.002
_CAUTION = 3.0
_NOBODY = -1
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


def new_search(setting: Setting, *, thorough: bool) -> Search:
    """`thorough` has every solve try every assortment, where they are few enough."""
    outcomes, most = len(setting.profits), _MOST_ENUMERATED[setting.repeated]
    assortments = count_assortments(outcomes - 1, setting.card_limit, most)
    recalls = setting.repeated and not thorough and assortments > _REFRESH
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
def _value(own: OwnScore, work: Workspace, shelf: Ints, size: int) -> float:
    own.search.memory[CALLS] += 1.0
    if int(own.search.memory[CALLS]) % 1024 == 0 or size > 1024:
        heed_interrupt()
    return score(own, work.profits, work.preferences, shelf, size + 1)


@inlined
def _improves(rival: float, value: float) -> bool:
    return rival > value + _ROUNDING * abs(rival)


@implements(maximise, OwnScore)
def _maximise(own: OwnScore, work: Workspace, size: int) -> int:
    search = own.search
    solves = int(search.memory[SOLVES])
    search.memory[SOLVES] += 1.0
    afresh = solves % _REFRESH == 0 or solves & (solves - 1) == 0
    if search.enumerable:
        return _enumerate(own, work, size, afresh or not search.recalls or solves < _REFRESH)
    work.state[EXACT] = 0
    value = _value(own, work, work.shelf, size)
    if not afresh:
        size, raised, has_slope = _follow_influence(own, work, size, value)
        # A large gain shows that the preferences have moved far, perhaps to another peak.
        afresh, value = not has_slope or raised - value > _FAR * abs(raised), raised
    if afresh:
        size, value = _start_well(own, work, size, value)
    return _move_singly(own, work, size, value)


@kernel
def _enumerate(own: OwnScore, work: Workspace, size: int, fully: bool) -> int:
    """Take the first of the best shelves, and return its size, negated if all score the same.

    Between full enumerations, a shelf is passed over where it could not have caught up even if
    its score moved several times as steeply with the preferences as any has so far.
    """
    search, v, shelf, moved = own.search, work.preferences, work.candidate, own.search.gains
    products = len(v) - 1
    for rank in range(products + 1):
        moved[rank] = abs(v[rank] - search.old_preferences[rank])
    bar = -math.inf if fully else _value(own, work, work.shelf, size)
    bar -= 2.0 * _ROUNDING * abs(bar)
    highest, lowest, best_size, allowed = -math.inf, math.inf, size, 0
    index, size = -1, 0
    while True:
        index, size = index + 1, next_shelf(shelf, size, products, work.card_limit)
        if size == 0:
            break
        distance = total_over(moved, shelf, size) / total_over(v, shelf, size + 1)
        if search.old_values[index] + _CAUTION * search.memory[STEEPNESS] * distance < bar:
            lowest = -math.inf
            continue
        if not allows(work.constraint, work, shelf, size):
            continue
        value = _value(own, work, shelf, size)
        if distance > 0.0 and search.memory[SOLVES] > 1.0:
            steepness = abs(value - search.old_values[index]) / distance
            search.memory[STEEPNESS] = max(search.memory[STEEPNESS], steepness)
        if fully:
            search.old_values[index] = value
        allowed, lowest = allowed + 1, min(lowest, value)
        if _improves(value, highest):
            adopt(shelf, work.shelf, size)
            highest, best_size = value, size
    if fully:
        for rank in range(products + 1):
            search.old_preferences[rank] = v[rank]
    return -best_size if allowed > 1 and lowest == highest else best_size


@kernel
def _start_well(own: OwnScore, work: Workspace, size: int, value: float) -> tuple[int, float]:
    """Try the shelves that are best for E min(X, η) and for P(X ≥ η), and climb from the best."""
    search, products = own.search, len(work.profits) - 1
    best_size = size
    adopt(work.shelf, search.best, size)
    for family in range(3):
        first, last, chosen, leader = 0, products - 1, 0, -math.inf
        for _ in range(_ZOOMS if family < 2 else 1):
            step = max((last - first + _GRID - 1) // _GRID, 1)
            for rank in range(first, last + step if family < 2 else 1, step):
                size = _best_at_threshold(own, work, size, min(rank, last), family == 1)
                rival = _value(own, work, work.shelf, size)
                if rival > leader:
                    leader, chosen = rival, min(rank, last)
            first, last = max(chosen - step, 0), min(chosen + step, products - 1)
            if step == 1:
                break
        size = _best_at_threshold(own, work, size, chosen, family == 1)
        size, rival, _ = _follow_influence(own, work, size, _value(own, work, work.shelf, size))
        if _improves(rival, value):
            adopt(work.shelf, search.best, size)
            best_size, value = size, rival
    adopt(search.best, work.shelf, best_size)
    size, value, _ = _follow_influence(own, work, best_size, value)
    return size, value


@kernel
def _best_at_threshold(own: OwnScore, work: Workspace, size: int, rank: int, is_step: bool) -> int:
    eta, gains = work.profits[rank], own.search.gains
    for other in range(len(gains)):
        profit = work.profits[other]
        gains[other] = (1.0 if profit >= eta else 0.0) if is_step else min(profit, eta)
    return maximise_gains(work, gains, size)


@kernel
def _measure_influence(own: OwnScore, work: Workspace, size: int, value: float) -> bool:
    """Fill `gains` with the score's slope towards each profit. Return whether there is any."""
    v, gains, products = work.preferences, own.search.gains, len(work.profits) - 1
    nudge = _NUDGE * total_over(v, work.shelf, size + 1)
    step = (products + _MOST_PROBES - 1) // _MOST_PROBES
    has_slope, rank, previous = False, 0, 0
    while True:
        count = exchange(work.shelf, size, _NOBODY, rank, own.search.probe)
        before = v[rank]
        v[rank] = before + nudge if count == size else nudge
        gains[rank] = (_value(own, work, own.search.probe, count) - value) / _NUDGE
        v[rank] = before
        has_slope |= gains[rank] != 0.0
        drop = work.profits[previous] - work.profits[rank]
        for between in range(previous + 1, rank):
            share = (work.profits[previous] - work.profits[between]) / drop if drop > 0.0 else 0.0
            gains[between] = gains[previous] + share * (gains[rank] - gains[previous])
        if rank == products - 1:
            break
        previous, rank = rank, min(rank + step, products - 1)
    # Moving probability towards the shelf's own distribution changes nothing.
    gains[products] = 0.0
    for position in range(size):
        gains[products] -= v[work.shelf[position]] * gains[work.shelf[position]]
    return has_slope


@kernel
def _follow_influence(
    own: OwnScore, work: Workspace, size: int, value: float
) -> tuple[int, float, bool]:
    """Take linear steps while they help. Return the size, the value, and if there is a slope."""
    products, has_slope = len(work.profits) - 1, False
    for _ in range(_MOST_ROUNDS):
        has_slope = _measure_influence(own, work, size, value)
        for rank in range(products):
            work.terms[rank] = work.preferences[rank] * own.search.gains[rank]
        picked = best_try(work, products, size, -math.inf, OWN_LEVEL) if has_slope else 0
        if picked == 0 or same_shelf(work.candidate, picked, work.shelf, size):
            break
        rival = _value(own, work, work.candidate, picked)
        if not _improves(rival, value):
            break
        adopt(work.candidate, work.shelf, picked)
        size, value = picked, rival
    return size, value, has_slope


@kernel
def _take_extreme(work: Workspace, sign: float) -> int:
    """Return the product whose `scratch` is the largest times `sign`, and strike it out."""
    found, extreme = _NOBODY, -math.inf
    for rank in range(len(work.profits) - 1):
        if sign * work.scratch[rank] > extreme:  # Never true of NaN.
            found, extreme = rank, sign * work.scratch[rank]
    if found != _NOBODY:
        work.scratch[found] = math.nan
    return found


@kernel
def _shortlist(own: OwnScore, work: Workspace, size: int) -> tuple[int, int]:
    """List the weakest on the shelf in `probe`, and the strongest off it in `candidate`.

    Return how many there are of each. Where the moves allow, that is all of them.
    """
    products, most = len(work.profits) - 1, own.search.most_moves
    leavers = min(size, max(int(math.sqrt(most)) // 2, most // (products - size + 1)))
    entrants = min(products - size, most // (leavers + 1))
    for rank in range(products):
        work.scratch[rank] = math.nan
    for position in range(size):
        work.scratch[work.shelf[position]] = work.terms[work.shelf[position]]
    for index in range(leavers):
        own.search.probe[index] = _take_extreme(work, -1.0)
    for rank in range(products):
        work.scratch[rank] = work.terms[rank]
    for position in range(size):
        work.scratch[work.shelf[position]] = math.nan
    for index in range(entrants):
        if products > 1024 and index % 16 == 0:
            heed_interrupt()
        work.candidate[index] = _take_extreme(work, 1.0)
    return leavers, entrants


@kernel
def _move_singly(own: OwnScore, work: Workspace, size: int, value: float) -> int:
    """Add, drop or swap one product while that helps, the most promising first."""
    search = own.search
    for _ in range(_MOST_ROUNDS):
        leavers, entrants = _shortlist(own, work, size)
        moved = False
        for out in range(_NOBODY, leavers):
            leaving = search.probe[out] if out >= 0 else _NOBODY
            for into in range(_NOBODY if out >= 0 else 0, entrants):
                entering = work.candidate[into] if into >= 0 else _NOBODY
                count = exchange(work.shelf, size, leaving, entering, search.best)
                if not allows(work.constraint, work, search.best, count):
                    continue
                rival = _value(own, work, search.best, count)
                if _improves(rival, value):
                    adopt(search.best, work.shelf, count)
                    size, value, moved = count, rival, True
                    if out >= 0:
                        break
        if not moved:
            break
        size, value, _ = _follow_influence(own, work, size, value)
    return size
