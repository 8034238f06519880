"""Searching for the best shelf where there are too many to try.

A search from one product would stick on a plateau, as where CVaR is 0. So it starts from shelves
that are best for simple criteria, from cautious to bold. It then estimates what each profit adds
to the score, takes linear steps with that while they help, and ends with adds, drops and swaps.
"""

import math

from banditpylib_risk._kernels.constraints.interface import OWN_LEVEL, allows, best_try
from banditpylib_risk._kernels.criteria.expectation import maximise_gains
from banditpylib_risk._kernels.machinery.closures import heed_interrupt
from banditpylib_risk._kernels.machinery.jit import kernel
from banditpylib_risk._kernels.search.scoring import (
    Search,
    Standing,
    ask,
    beats,
    of_candidate,
    of_incumbent,
    rise,
)
from banditpylib_risk._kernels.workspace import Workspace, adopt, exchange, same_shelf, total_over

_MOST_ROUNDS = 30
_GRID, _ZOOMS = 12, 3  # Thresholds of the starting shelves, and how often the grid narrows.
_MOST_PROBES = 2048  # Profits whose influence is measured. The rest are interpolated.
_NUDGE = 1e-7
_NOBODY = -1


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
        count = work.candidate_size[0] = exchange(work.shelf, size, _NOBODY, rank, work.candidate)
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
    found, extreme = _NOBODY, -math.inf
    for rank in range(len(work.profits) - 1):
        if sign * work.scratch[rank] > extreme:  # Never true of NaN.
            found, extreme = rank, sign * work.scratch[rank]
    if found != _NOBODY:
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
        for out in range(_NOBODY, leavers):
            leaving = search.leavers[out] if out >= 0 else _NOBODY
            for into in range(_NOBODY if out >= 0 else 0, entrants):
                entering = search.entrants[into] if into >= 0 else _NOBODY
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
