"""The general search, for a criterion or a choice model that has no exact method."""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints import OWN_LEVEL, allows, best_try
from banditpylib_risk._kernels.criteria import maximise, maximise_gains
from banditpylib_risk._kernels.machinery.closures import (
    Bindable,
    Closure,
    call,
    heed_interrupt,
    unpack,
)
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel
from banditpylib_risk._kernels.workspace import (
    EXACT,
    NOBODY,
    SIZE,
    Workspace,
    adopt,
    exchange,
    same_shelf,
    total_over,
)
from banditpylib_risk._support.checks import Floats, Ints

# How the general search scores a shelf, and what it keeps between solves.
#
# It knows the criterion and the choice model only as closures that score `work.candidate`. A
# shelf's *standing* is its value and a number that breaks ties, which is always 0 under the plain
# logit.

Standing = tuple[float, float]

ROUNDING = 1e-12  # Of a user's formula.
REFRESH = 64  # Solves between two that start afresh.
# The entries of `Search.memory`. The last two say what the caller wants.
SOLVES, STEEPNESS, OUTCOMES_SEEN, TIE_BREAK, LOWEST, HIGHEST, TIES_BY_MEAN, EVERY_ORDER = range(8)
_OUTCOMES_PER_INTERRUPT_CHECK = 8192


class Search(NamedTuple):
    value: Closure  # Under the model, whose weights it leaves in `work.preferences`.
    scorer: Closure  # At those weights, whatever they are.
    is_logit: bool  # Then the two are the same.
    preferences: Floats  # Of the nearest logit, by rank.
    enumerable: bool
    recalls: bool  # Whether an enumeration may pass over shelves that were far behind.
    most_moves: int  # Adds, drops and swaps in one round.
    memory: Floats
    old_values: Floats  # Of each assortment, at the last full enumeration.
    old_preferences: Floats
    gains: Floats
    leavers: Ints
    entrants: Ints


def new_search(
    work: Workspace, scorer: Closure, assortments: int, most_moves: int, *, recalls: bool
) -> Search:
    """A search under the logit, which enumerates so many `assortments` unless that is 0."""
    outcomes = len(work.profits)
    return Search(
        value=scorer,
        scorer=scorer,
        is_logit=True,
        preferences=work.preferences,
        enumerable=assortments > 0,
        recalls=recalls and assortments > REFRESH,
        most_moves=most_moves,
        memory=np.zeros(8),
        old_values=np.zeros(assortments),
        old_preferences=np.ones(outcomes),
        gains=np.empty(outcomes),
        leavers=np.empty(work.card_limit + 1, np.int64),
        entrants=np.empty(min(outcomes, most_moves), np.int64),
    )


@Bindable
def score_with_tie_break(bound: Any) -> float:
    """Score a shelf, and note its mean or else its chance of earning more than that score.

    VaR is level between its jumps, and so is CVaR at 0. That chance leads to the next step up.
    """
    scorer, memory, profits, weights, shelf, size = unpack(bound)
    value, weighted, total = call(scorer), 0.0, 0.0
    for position in range(size[0] + 1):
        weight, profit = weights[shelf[position]], profits[shelf[position]]
        weighted += weight * (profit if memory[TIES_BY_MEAN] else profit > value)
        total += weight
    memory[TIE_BREAK] = weighted / total
    memory[LOWEST], memory[HIGHEST] = min(memory[LOWEST], value), max(memory[HIGHEST], value)
    return value


@Bindable
def weigh_and_score(bound: Any) -> float:
    weigher, scorer = unpack(bound)
    call(weigher)
    return call(scorer)


@inlined
def ask(closure: Closure, memory: Floats, size: int) -> Standing:
    """Call a closure that scores a shelf of `size` products."""
    memory[OUTCOMES_SEEN] += size
    if memory[OUTCOMES_SEEN] > _OUTCOMES_PER_INTERRUPT_CHECK:
        memory[OUTCOMES_SEEN] = 0.0
        heed_interrupt()
    return call(closure), memory[TIE_BREAK]


@inlined
def of_candidate(search: Search, work: Workspace, size: int) -> Standing:
    work.candidate_size[0] = size
    return ask(search.value, search.memory, size)


@inlined
def of_incumbent(search: Search, work: Workspace, size: int) -> Standing:
    adopt(work.shelf, work.candidate, size)
    return of_candidate(search, work, size)


@inlined
def beats(rival: Standing, standing: Standing) -> bool:
    if rival[0] == standing[0]:
        return rival[1] > standing[1] + ROUNDING * abs(rival[1])
    return rival[0] > standing[0] + ROUNDING * abs(rival[0])


@inlined
def rise(before: Standing, after: Standing) -> float:
    """The change in value. That of the tie-break shows only where there is none."""
    return after[0] - before[0] + 1e-100 * (after[1] - before[1])


# Searching for the best shelf where there are too many to try.
#
# A search from one product would stick on a plateau, as where CVaR is 0. So it starts from shelves
# that are best for simple criteria, from cautious to bold. It then estimates what each profit adds
# to the score, takes linear steps with that while they help, and ends with adds, drops and swaps.

_MOST_ROUNDS = 30
_GRID, _ZOOMS = 12, 3  # Thresholds of the starting shelves, and how often the grid narrows.
_MOST_PROBES = 2048  # Profits whose influence is measured. The rest are interpolated.
_NUDGE = 1e-7


@kernel
def start_well(search: Search, work: Workspace, size: int, best: Standing) -> tuple[int, Standing]:
    """Try the shelves that are best for E min(X, η) and for P(X ≥ η), and climb from the best."""
    products, best_shelf, best_size = len(work.profits) - 1, search.leavers, size
    adopt(work.shelf, best_shelf, size)
    for family in range(3):
        first, last, chosen, leader = 0, products - 1, 0, -math.inf
        for _ in range(_ZOOMS if family < 2 else 1):
            step = max((last - first + _GRID - 1) // _GRID, 1)
            for rank in range(first, last + step if family < 2 else 1, step):
                size = _best_at_threshold(search, work, size, min(rank, last), family == 1)
                value = of_incumbent(search, work, size)[0]
                if value > leader:
                    leader, chosen = value, min(rank, last)
            first, last = max(chosen - step, 0), min(chosen + step, products - 1)
            if step == 1:
                break
        size = _best_at_threshold(search, work, size, chosen, family == 1)
        size, rival, _ = follow_influence(search, work, size, of_incumbent(search, work, size))
        if beats(rival, best):
            adopt(work.shelf, best_shelf, size)
            best_size, best = size, rival
    adopt(best_shelf, work.shelf, best_size)
    size, best, _ = follow_influence(search, work, best_size, best)
    return size, best


@kernel
def _best_at_threshold(search: Search, work: Workspace, size: int, rank: int, is_step: bool) -> int:
    eta, gains = work.profits[rank], search.gains
    for other in range(len(gains)):
        profit = work.profits[other]
        gains[other] = (1.0 if profit >= eta else 0.0) if is_step else min(profit, eta)
    return maximise_gains(work, gains, size)


@kernel
def _measure_influence(search: Search, work: Workspace, size: int, standing: Standing) -> bool:
    """Fill `gains` with the score's slope towards each profit. Return whether there is any."""
    if not search.is_logit:
        of_incumbent(search, work, size)
    weights, gains, products = work.preferences, search.gains, len(work.profits) - 1
    nudge = _NUDGE * total_over(weights, work.shelf, size + 1)
    step = (products + _MOST_PROBES - 1) // _MOST_PROBES
    has_slope, rank, previous = False, 0, 0
    while True:
        count = work.candidate_size[0] = exchange(work.shelf, size, NOBODY, rank, work.candidate)
        before = weights[rank]
        weights[rank] = before + nudge if count == size else nudge
        gains[rank] = rise(standing, ask(search.scorer, search.memory, count)) / _NUDGE
        weights[rank] = before
        has_slope |= gains[rank] != 0.0
        drop = work.profits[previous] - work.profits[rank]
        for between in range(previous + 1, rank):
            share = (work.profits[previous] - work.profits[between]) / drop if drop > 0.0 else 0.0
            gains[between] = gains[previous] + share * (gains[rank] - gains[previous])
        if rank == products - 1:
            return has_slope
        previous, rank = rank, min(rank + step, products - 1)


@kernel
def follow_influence(
    search: Search, work: Workspace, size: int, standing: Standing
) -> tuple[int, Standing, bool]:
    """Take linear steps while they help. Return the size, the standing, and if there is a slope."""
    products, has_slope = len(work.profits) - 1, False
    for _ in range(_MOST_ROUNDS):
        has_slope = _measure_influence(search, work, size, standing)
        for rank in range(products):
            work.terms[rank] = search.preferences[rank] * search.gains[rank]
        picked = best_try(work, products, size, -math.inf, OWN_LEVEL) if has_slope else 0
        if picked == 0 or same_shelf(work.candidate, picked, work.shelf, size):
            break
        rival = of_candidate(search, work, picked)
        if not beats(rival, standing):
            break
        adopt(work.candidate, work.shelf, picked)
        size, standing = picked, rival
    return size, standing, has_slope


@kernel
def _take_extreme(work: Workspace, sign: float) -> int:
    """Return the product whose `scratch` is the largest times `sign`, and strike it out."""
    found, extreme = NOBODY, -math.inf
    for rank in range(len(work.profits) - 1):
        if sign * work.scratch[rank] > extreme:  # Never true of NaN.
            found, extreme = rank, sign * work.scratch[rank]
    if found != NOBODY:
        work.scratch[found] = math.nan
    return found


@kernel
def _shortlist(search: Search, work: Workspace, size: int) -> tuple[int, int]:
    """List the weakest on the shelf in `leavers`, and the strongest off it in `entrants`.

    Return how many there are of each. Where the moves allow, that is all of them.
    """
    products, most = len(work.profits) - 1, search.most_moves
    leavers = min(size, max(int(math.sqrt(most)) // 2, most // (products - size + 1)))
    entrants = min(products - size, most // (leavers + 1))
    for rank in range(products):
        work.scratch[rank] = math.nan
    for position in range(size):
        work.scratch[work.shelf[position]] = work.terms[work.shelf[position]]
    for index in range(leavers):
        search.leavers[index] = _take_extreme(work, -1.0)
    for rank in range(products):
        work.scratch[rank] = work.terms[rank]
    for position in range(size):
        work.scratch[work.shelf[position]] = math.nan
    for index in range(entrants):
        if products > 1024 and index % 16 == 0:
            heed_interrupt()
        search.entrants[index] = _take_extreme(work, 1.0)
    return leavers, entrants


@kernel
def move_singly(search: Search, work: Workspace, size: int, standing: Standing) -> int:
    """Add, drop or swap one product while that helps, the most promising first."""
    for _ in range(_MOST_ROUNDS):
        leavers, entrants = _shortlist(search, work, size)
        moved = False
        for out in range(NOBODY, leavers):
            leaving = search.leavers[out] if out >= 0 else NOBODY
            for into in range(NOBODY if out >= 0 else 0, entrants):
                entering = search.entrants[into] if into >= 0 else NOBODY
                count = exchange(work.shelf, size, leaving, entering, work.candidate)
                if not allows(work.constraint, work, work.candidate, count):
                    continue
                rival = of_candidate(search, work, count)
                is_idle = count < size and not search.is_logit and rival == standing
                if is_idle or beats(rival, standing):
                    adopt(work.candidate, work.shelf, count)
                    size, standing, moved = count, rival, True
                    if out >= 0:
                        break
        if not moved:
            break
        size, standing, _ = follow_influence(search, work, size, standing)
    return size


# Going through every assortment.


def count_assortments(products: int, card_limit: int, most: int, ordered: bool = False) -> int:
    """How many assortments there are, or 0 if they, or all their orders, are more than `most`."""
    total = orders = 0
    for size in range(1, card_limit + 1):
        total, orders = total + math.comb(products, size), orders + math.perm(products, size)
        if (orders if ordered else total) > most:
            return 0
    return total


@inlined
def next_shelf(shelf: Ints, size: int, products: int, card_limit: int) -> int:
    """Step to the next shelf, smaller ones first, and return its size. 0 starts and ends."""
    position = size - 1
    while position >= 0 and shelf[position] == products - size + position:
        position -= 1
    if position >= 0:
        shelf[position] += 1
    elif size == card_limit:
        return 0
    else:
        size, position, shelf[0] = size + 1, 0, 0
    for later in range(position + 1, size):
        shelf[later] = shelf[later - 1] + 1
    shelf[size] = products
    return size


# Finding the best shelf by trying every one while they are few, and otherwise by climbing.

_FAR = 0.002
_CAUTION = 3.0


@implements(maximise, Search)
def _maximise(search: Search, work: Workspace, size: int) -> int:
    """Under another model than the logit, the caller brings good starts as the incumbent."""
    solves = int(search.memory[SOLVES])
    search.memory[SOLVES] += 1.0
    afresh = solves % REFRESH == 0 or solves & (solves - 1) == 0
    if search.enumerable:
        return _enumerate(search, work, size, afresh or not search.recalls or solves < REFRESH)
    work.state[EXACT] = 0
    standing = of_incumbent(search, work, size)
    if not (afresh and search.is_logit):
        size, raised, has_slope = follow_influence(search, work, size, standing)
        # A large gain shows that the preferences have moved far, perhaps to another peak.
        afresh, standing = not has_slope or raised[0] - standing[0] > _FAR * abs(raised[0]), raised
    if afresh and search.is_logit:
        size, standing = start_well(search, work, size, standing)
    return move_singly(search, work, size, standing)


@kernel
def _enumerate(search: Search, work: Workspace, size: int, fully: bool) -> int:
    """Take the first of the best shelves, and return its size, negated if all score the same.

    Between full enumerations, a shelf is passed over where it could not have caught up even if
    its score moved several times as steeply with the preferences as any has so far.
    """
    v, shelf, moved = search.preferences, work.candidate, search.gains
    products = len(v) - 1
    for rank in range(products + 1):
        moved[rank] = abs(v[rank] - search.old_preferences[rank])
    bar = -math.inf if fully else of_incumbent(search, work, size)[0]
    bar -= 2.0 * ROUNDING * abs(bar)
    best, lowest, best_size, allowed = (-math.inf, 0.0), math.inf, size, 0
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
        rival = of_candidate(search, work, size)
        if distance > 0.0 and search.memory[SOLVES] > 1.0:
            steepness = abs(rival[0] - search.old_values[index]) / distance
            search.memory[STEEPNESS] = max(search.memory[STEEPNESS], steepness)
        if fully:
            search.old_values[index] = rival[0]
        allowed, lowest = allowed + 1, min(lowest, rival[0])
        if beats(rival, best):
            adopt(shelf, work.shelf, size)
            best, best_size = rival, size
    if fully:
        for rank in range(products + 1):
            search.old_preferences[rank] = v[rank]
    return -best_size if allowed > 1 and lowest == best[0] else best_size


@Bindable
def try_all(bound: Any) -> float:
    """`maximiser` for a search that enumerates. The other's moves take seconds to compile."""
    among, work = unpack(bound)
    size = _enumerate(among, work, work.state[SIZE], True)
    work.state[SIZE] = abs(size)
    return size
