"""Sharpe and Sortino where no assortment reaches the target, so the best may be any of them."""

import math

from banditpylib_risk._jit import inlined, kernel
from banditpylib_risk.rewards._formulas import of_two_moments
from banditpylib_risk.solvers._hull import spread_at
from banditpylib_risk.solvers._workspace import Workspace, adopt

_Sums = tuple[float, float, float]  # Of v, v·r and v·(r² or squared shortfall).
_NOBODY = -1


@inlined
def _with(work: Workspace, sums: _Sums, rank: int) -> _Sums:
    v = work.preferences[rank]
    return sums[0] + v, sums[1] + v * work.profits[rank], sums[2] + v * work.notes[rank]


@inlined
def _ratio(work: Workspace, sums: _Sums) -> float:
    share = 1.0 / sums[0]
    x, y = sums[1] * share, sums[2] * share
    return of_two_moments(work.formula, x, max(spread_at(work.formula, x, y), 0.0))


@kernel
def enumerate_ratios(work: Workspace) -> int:
    """Try every assortment, depth first, and return the best one's size."""
    products, path, stack = len(work.profits) - 1, work.candidate, work.corners
    sums = _with(work, (0.0, 0.0, 0.0), products)
    best_value, best_size = -math.inf, 0
    depth = rank = 0
    while depth > 0 or rank < products:
        if rank == products:
            depth -= 1
            sums, rank = (stack[depth, 0], stack[depth, 1], stack[depth, 2]), path[depth] + 1
            continue
        extended = _with(work, sums, rank)
        path[depth] = rank
        value = _ratio(work, extended)
        if value > best_value:
            best_value, best_size = value, depth + 1
            path[best_size] = products
            adopt(path, work.shelf, best_size)
        if depth + 1 < work.card_limit:
            stack[depth, 0], stack[depth, 1], stack[depth, 2] = sums
            sums, depth = extended, depth + 1
        rank += 1
    return best_size


@kernel
def search_ratios(work: Workspace, size: int) -> int:
    """Add, drop or swap one product until nothing improves, and return the shelf's size."""
    products, shown = len(work.profits) - 1, work.terms
    for rank in range(products):
        shown[rank] = 0.0
    for position in range(size):
        shown[work.shelf[position]] = 1.0
    best_value = -math.inf
    slot = quiet_slots = 0
    while quiet_slots <= size:
        slot = (slot + 1) % (size + 1)  # The last slot is a free place on the shelf.
        leaving = work.shelf[slot] if slot < size else _NOBODY
        sums = (0.0, 0.0, 0.0)
        for position in range(size + 1):
            if work.shelf[position] != leaving:
                sums = _with(work, sums, work.shelf[position])
        may_enter = leaving != _NOBODY or size < work.card_limit
        entering = _NOBODY
        value = _ratio(work, sums) if leaving == _NOBODY or size > 1 else -math.inf
        if best_value == -math.inf:
            best_value = _ratio(work, sums if leaving == _NOBODY else _with(work, sums, leaving))
        for rank in range(products if may_enter else 0):
            if shown[rank] == 0.0:
                rival = _ratio(work, _with(work, sums, rank))
                if rival > value:
                    value, entering = rival, rank
        quiet_slots += 1
        if value > best_value + 1e-12 * abs(best_value):
            best_value, quiet_slots, size = value, 0, 0
            for rank in range(products):
                if rank == leaving or rank == entering:  # noqa: SIM109
                    shown[rank] = 1.0 - shown[rank]
                work.shelf[size] = rank
                size += shown[rank] == 1.0
            work.shelf[size] = products
    return size
