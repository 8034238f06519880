"""Searching for the best shelf under a user's own criterion, where there are too many to try.

A search from one product would stick on a plateau, as where CVaR is 0. So it starts from shelves
that are best for simple criteria, from cautious to bold. It then estimates what each profit adds
to the score, takes linear steps with that while they help, and ends with adds, drops and swaps.
"""

import math

from banditpylib_risk.kernels.constraints.interface import OWN_LEVEL, allows, best_try
from banditpylib_risk.kernels.criteria.expectation import maximise_gains
from banditpylib_risk.kernels.criteria.own_score import (
    OwnScore,
    improves,
    own_value,
)
from banditpylib_risk.kernels.machinery.closures import heed_interrupt
from banditpylib_risk.kernels.machinery.jit import kernel
from banditpylib_risk.kernels.workspace import (
    Workspace,
    adopt,
    exchange,
    same_shelf,
    total_over,
)

_MOST_ROUNDS = 30
_GRID, _ZOOMS = 12, 3  # Thresholds of the starting shelves, and how often the grid narrows.
_MOST_PROBES = 2048  # Profits whose influence is measured. The rest are interpolated.
_NUDGE = 1e-7
_NOBODY = -1


@kernel
def start_well(own: OwnScore, work: Workspace, size: int, value: float) -> tuple[int, float]:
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
                rival = own_value(own, work, work.shelf, size)
                if rival > leader:
                    leader, chosen = rival, min(rank, last)
            first, last = max(chosen - step, 0), min(chosen + step, products - 1)
            if step == 1:
                break
        size = _best_at_threshold(own, work, size, chosen, family == 1)
        size, rival, _ = follow_influence(own, work, size, own_value(own, work, work.shelf, size))
        if improves(rival, value):
            adopt(work.shelf, search.best, size)
            best_size, value = size, rival
    adopt(search.best, work.shelf, best_size)
    size, value, _ = follow_influence(own, work, best_size, value)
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
        gains[rank] = (own_value(own, work, own.search.probe, count) - value) / _NUDGE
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
def follow_influence(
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
        rival = own_value(own, work, work.candidate, picked)
        if not improves(rival, value):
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
def move_singly(own: OwnScore, work: Workspace, size: int, value: float) -> int:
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
                rival = own_value(own, work, search.best, count)
                if improves(rival, value):
                    adopt(search.best, work.shelf, count)
                    size, value, moved = count, rival, True
                    if out >= 0:
                        break
        if not moved:
            break
        size, value, _ = follow_influence(own, work, size, value)
    return size
