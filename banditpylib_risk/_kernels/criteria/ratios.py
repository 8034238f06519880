"""The Sharpe and Sortino ratios.

Where no assortment reaches the target, the ratio is not quasiconvex, and the best shelf may be any
of them. They are then enumerated where that is cheap, and otherwise searched locally.
"""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints.interface import OWN_LEVEL, allows, best_try
from banditpylib_risk._kernels.criteria.enumeration import count_assortments
from banditpylib_risk._kernels.criteria.expectation import maximise_gains
from banditpylib_risk._kernels.criteria.interface import SolverSetup, maximise, score, value_of
from banditpylib_risk._kernels.criteria.two_moments import (
    Moments,
    clear_chords,
    combine,
    means_for,
    score_two_moments,
    spread_for,
)
from banditpylib_risk._kernels.machinery.closures import heed_interrupt
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel
from banditpylib_risk._kernels.workspace import EXACT, Workspace, adopt, exchange
from banditpylib_risk._support.checks import Floats, Ints

_Sums = tuple[float, float, float]  # Of v, v·r and v·(r² or squared shortfall).
_MOST_ENUMERATED = {False: 20_000_000, True: 10_000}  # Once, and again and again.
_MOST_SWAPS = 20_000_000  # Tried in one search.
_MOST_TURNS = 1024  # Each tries every product in one place, so more would grow as the square of N.
_MOST_PASSES = 64
_NOBODY = -1


class Ratio(NamedTuple):
    """(μ − target) / √(epsilon + spread)."""

    moments: Moments
    target: float
    epsilon: float
    enumerable: bool
    spare: Ints  # A shelf.
    stack: Floats  # The sums at each depth of the enumeration.


def new_ratio(moments: Moments, target: float, epsilon: float, setup: SolverSetup) -> Ratio:
    products, limit = len(setup.profits) - 1, setup.card_limit
    enumerable = count_assortments(products, limit, _MOST_ENUMERATED[setup.repeated]) > 0
    spare = np.empty(limit + 2, np.int64)
    return Ratio(moments, target, epsilon, enumerable, spare, np.empty(3 * limit * enumerable))


implements(score, Ratio)(score_two_moments)


@implements(combine, Ratio)
def _combine(ratio: Ratio, mean: float, spread: float) -> float:
    return (mean - ratio.target) / math.sqrt(ratio.epsilon + spread)


@implements(spread_for, Ratio)
def _spread_for(ratio: Ratio, mean: float, value: float) -> float:
    deviation = max(mean - ratio.target, 0.0) / value
    return deviation * deviation - ratio.epsilon


@implements(means_for, Ratio)
def _means_for(ratio: Ratio, value: float) -> tuple[float, float]:
    least, most = ratio.epsilon, ratio.epsilon + ratio.moments.largest_square[0]
    return ratio.target + value * math.sqrt(least), ratio.target + value * math.sqrt(most)


@implements(maximise, Ratio)
def _maximise(ratio: Ratio, work: Workspace, size: int) -> int:
    value = value_of(ratio, work, work.shelf, size)
    if value <= 0.0:
        adopt(work.shelf, ratio.spare, size)
        earner = maximise_gains(work, work.profits, size)
        rival = value_of(ratio, work, work.shelf, earner)
        if rival >= value:
            size, value = earner, rival
        else:
            adopt(ratio.spare, work.shelf, size)
    if value >= 0.0:
        return clear_chords(ratio, work, size, value) if value > 0.0 else size
    if ratio.enumerable:
        return _enumerate(ratio, work)
    work.state[EXACT] = 0
    return _search(ratio, work, _follow_slope(ratio, work, size, value))


@inlined
def _with(ratio: Ratio, work: Workspace, sums: _Sums, rank: int, sign: float = 1.0) -> _Sums:
    v = sign * work.preferences[rank]
    return sums[0] + v, sums[1] + v * work.profits[rank], sums[2] + v * ratio.moments.squares[rank]


@inlined
def _sums_of(ratio: Ratio, work: Workspace, size: int, leaving: int) -> _Sums:
    sums = (0.0, 0.0, 0.0)
    for position in range(size + 1):
        if work.shelf[position] != leaving:
            sums = _with(ratio, work, sums, work.shelf[position], 1.0)
    return sums


@inlined
def _value(ratio: Ratio, sums: _Sums) -> float:
    share = 1.0 / sums[0]
    x, y = sums[1] * share, sums[2] * share
    return combine(ratio, x, max(y - x * x, 0.0) if ratio.moments.centred else y)


@kernel
def _enumerate(ratio: Ratio, work: Workspace) -> int:
    """Try every assortment, depth first, and return the best one's size."""
    products, path, stack = len(work.profits) - 1, work.candidate, ratio.stack
    sums = _with(ratio, work, (0.0, 0.0, 0.0), products, 1.0)
    best_value, best_size = -math.inf, 0
    depth = rank = tried = 0
    while depth > 0 or rank < products:
        if rank == products:
            depth -= 1
            sums = stack[3 * depth], stack[3 * depth + 1], stack[3 * depth + 2]
            rank = path[depth] + 1
            continue
        tried += 1
        if tried % (1 << 16) == 0:
            heed_interrupt()
        extended = _with(ratio, work, sums, rank, 1.0)
        path[depth] = rank
        value = _value(ratio, extended)
        if value > best_value:
            path[depth + 1] = products
            if allows(work.constraint, work, path, depth + 1):
                best_value, best_size = value, depth + 1
                adopt(path, work.shelf, best_size)
        if depth + 1 < work.card_limit:
            stack[3 * depth], stack[3 * depth + 1], stack[3 * depth + 2] = sums
            sums, depth = extended, depth + 1
        rank += 1
    return best_size


@kernel
def _follow_slope(ratio: Ratio, work: Workspace, size: int, value: float) -> int:
    """Move many products at once, by what each would add at the margin, while that helps."""
    squares, products = ratio.moments.squares, len(work.profits) - 1
    for _ in range(_MOST_PASSES):
        weight, earned, squared = _sums_of(ratio, work, size, _NOBODY)
        x, y = earned / weight, squared / weight
        spread = max(y - x * x, 0.0) if ratio.moments.centred else y
        b = 0.5 * (ratio.target - x) / (ratio.epsilon + spread)
        a = 1.0 - 2.0 * x * b if ratio.moments.centred else 1.0
        for rank in range(products):
            gain = a * (work.profits[rank] - x) + b * (squares[rank] - y)
            work.terms[rank] = work.preferences[rank] * gain
        picked = best_try(work, products, size, -math.inf, OWN_LEVEL)
        rival = value_of(ratio, work, work.candidate, picked) if picked > 0 else value
        if rival <= value:
            break
        adopt(work.candidate, work.shelf, picked)
        size, value = picked, rival
    return size


@inlined
def _improves(rival: float, value: float) -> bool:
    return rival > value + 1e-12 * abs(value)


@inlined
def _mark_shown(work: Workspace, size: int) -> None:
    for rank in range(len(work.terms)):
        work.terms[rank] = 0.0
    for position in range(size):
        work.terms[work.shelf[position]] = 1.0


@kernel
def _flip(ratio: Ratio, work: Workspace, size: int) -> int:
    """Add or drop each product in turn where that helps, in one pass. Return the shelf's size."""
    products, shown, count = len(work.profits) - 1, work.terms, size
    _mark_shown(work, size)
    sums = _sums_of(ratio, work, size, _NOBODY)
    value = _value(ratio, sums)
    for rank in range(products):
        sign = 1.0 - 2.0 * shown[rank]
        changed = _with(ratio, work, sums, rank, sign)
        if 1 <= count + sign <= work.card_limit and _improves(_value(ratio, changed), value):
            sums, value, count = changed, _value(ratio, changed), count + int(sign)
            shown[rank] += sign
    count = 0
    for rank in range(products):
        work.candidate[count] = rank
        count += shown[rank] == 1.0
    work.candidate[count] = products
    if not allows(work.constraint, work, work.candidate, count):
        return size
    if value_of(ratio, work, work.candidate, count) <= value_of(ratio, work, work.shelf, size):
        return size
    adopt(work.candidate, work.shelf, count)
    return count


@kernel
def _search(ratio: Ratio, work: Workspace, size: int) -> int:
    """Add, drop or swap products until nothing improves or the swaps are spent."""
    products = len(work.profits) - 1
    value = value_of(ratio, work, work.shelf, size)
    for _ in range(_MOST_PASSES):
        if products > 1 << 14:
            heed_interrupt()
        size, before = _flip(ratio, work, size), value
        value = value_of(ratio, work, work.shelf, size)
        if not _improves(value, before):
            break
    value = _value(ratio, _sums_of(ratio, work, size, _NOBODY))
    _mark_shown(work, size)
    slot = quiet_slots = 0
    for turn in range(min(max(_MOST_SWAPS // products, 1), _MOST_TURNS)):
        if quiet_slots > size:
            break
        if turn % 256 == 255:
            heed_interrupt()
        slot = (slot + 1) % (size + 1)  # The last slot is a free place on the shelf.
        leaving = work.shelf[slot] if slot < size else _NOBODY
        sums, count = _sums_of(ratio, work, size, leaving), 0
        for entering in range(_NOBODY, products if slot < size or size < work.card_limit else 0):
            if entering != _NOBODY and work.terms[entering] == 1.0:
                continue
            rival = _value(
                ratio, _with(ratio, work, sums, entering, 1.0) if entering >= 0 else sums
            )
            if _improves(rival, value):
                picked = exchange(work.shelf, size, leaving, entering, work.candidate)
                if allows(work.constraint, work, work.candidate, picked):
                    adopt(work.candidate, ratio.spare, picked)
                    value, count = rival, picked
        quiet_slots += 1
        if count > 0:
            adopt(ratio.spare, work.shelf, count)
            size, quiet_slots = count, 0
            _mark_shown(work, size)
    return size
