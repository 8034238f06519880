"""Maximising (1 − w)·mean + w·CVaR under any constraint, by a search over CVaR's threshold.

That value is the maximum over η of E[(1 − w)X + w·min(X, η)/α] − wη(1/α − 1), which lies at a
profit or at 0. For one η the problem is linear. Between two thresholds, min(r, η) lies under a
line in η, so if no shelf wins at either end with those lines in its place, none wins between.
The search clears such stretches from the lowest threshold up, and passes over the incumbent's VaR,
which is settled first. With the line that is exact at the lower end, a stretch takes one question.
The last solve's stretches mostly serve again. A small catalogue needs none: all of its thresholds
are bounded side by side.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints.interface import (
    OWN_LEVEL,
    best_try,
    ceilings,
    find_rival,
    next_slot,
    reach_for,
)
from banditpylib_risk._kernels.criteria.interface import expectation, maximise, score, value_of
from banditpylib_risk._kernels.criteria.tails import tail_of_any_share
from banditpylib_risk._kernels.machinery.jit import implements, inlined
from banditpylib_risk._kernels.machinery.lanes import WIDTH, lanes_at, put_lanes
from banditpylib_risk._kernels.workspace import (
    MARGIN,
    Workspace,
    adopt,
    count_above,
    same_shelf,
    total_over,
)
from banditpylib_risk._support.checks import Floats, Ints

_MANY = 32  # From this many thresholds, a stretch is worth two more questions before it is halved.
_FEW = 16  # Products.
_MOST_STEPS = 8
_SOLVES_PER_RESET = 256  # The stretches are then forgotten, so that they can merge.
_SOLVES, _LAST_SLOT = range(2)  # The entries of `TailMix.memory`.


class TailMix(NamedTuple):
    """(1 − weight)·mean + weight·CVaR at `alpha`."""

    alpha: float
    weight: float
    levels: Floats  # The distinct profits, falling.
    slots: Ints  # For each level: the slot of the stretch that ends there, or 0 if none does.
    memory: Ints
    padded_levels: Floats
    lanes: Floats  # For the terms of several thresholds.


def levels_of(profits: Floats) -> Floats:
    """The distinct profits of a ranking, falling."""
    falling = profits if profits.min() == profits[-1] else np.sort(profits)[::-1]
    return falling[np.r_[True, falling[1:] != falling[:-1]]]


def new_tail_mix(alpha: float, weight: float, profits: Floats) -> TailMix:
    levels = levels_of(profits)
    counters = np.zeros(len(levels), np.int64), np.zeros(2, np.int64)
    padded = np.concatenate([levels[: _FEW + 1], np.zeros(WIDTH)])
    return TailMix(alpha, weight, levels, *counters, padded, np.empty(WIDTH * _FEW))


@inlined
def _threshold_and_value(
    mix: TailMix, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> tuple[float, float]:
    eta, cvar = tail_of_any_share(mix.alpha, profits, weights, outcomes, count)
    if mix.weight == 1.0:
        return eta, cvar
    mean = expectation(profits, weights, outcomes, count)
    return eta, (1.0 - mix.weight) * mean + mix.weight * cvar


@implements(score, TailMix)
def _score(mix: TailMix, profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
    return _threshold_and_value(mix, profits, weights, outcomes, count)[1]


@inlined
def _capped(profit: float, eta: float, low: float, high: float, slope: float) -> float:
    """min(profit, η), but for a profit between `low` and `high` a line in η through its peak."""
    return profit + slope * (eta - profit) if low < profit < high else min(profit, eta)


@inlined
def _gain(mix: TailMix, profit: float, capped: Any) -> Any:
    """What an outcome counts for, given its profit as capped at η."""
    return mix.alpha * (1.0 - mix.weight) * profit + mix.weight * capped


@inlined
def _level(mix: TailMix, value: float, eta: Any) -> Any:
    """What the gains must average to beat `value` at η, which may be lanes."""
    level = mix.alpha * value + mix.weight * (1.0 - mix.alpha) * eta
    return level + MARGIN * abs(level)


@inlined
def _unit(mix: TailMix, work: Workspace, eta: Any, level: Any) -> Any:
    """In this unit a question's terms barely depend on the level, so last time's prices fit."""
    return 1.0 / max(abs(_gain(mix, work.profits[0], eta) - level), 1e-100)


@inlined
def _pose(
    mix: TailMix, work: Workspace, value: float, eta: float, low: float, high: float, slope: float
) -> tuple[int, float]:
    """Write the terms for beating `value` at η. Return their number, and the sum needed."""
    alpha, w, profits, v = mix.alpha, mix.weight, work.profits, work.preferences
    linear, level = alpha * (1.0 - w), _level(mix, value, eta)
    # Up to `low` a gain is at most (linear + w)·profit, and above it at most linear·profit + wη.
    least = min(level / (linear + w), low)
    if linear > 0.0 and slope == 1.0:
        least = max(least, (level - w * eta) / linear)
    reach = reach_for(work, profits, least)
    unit = _unit(mix, work, eta, level)
    for rank in range(reach):
        gain = _gain(mix, profits[rank], _capped(profits[rank], eta, low, high, slope))
        work.terms[rank] = v[rank] * ((gain - level) * unit)
    return reach, (level - w * _capped(0.0, eta, low, high, slope)) * unit


@inlined
def _climb(mix: TailMix, work: Workspace, size: int) -> tuple[int, float, float]:
    """Make the shelf the best at its own VaR. Return its size, VaR and value."""
    eta, value = _threshold_and_value(mix, work.profits, work.preferences, work.shelf, size + 1)
    steps = 0
    while True:
        reach, needed = _pose(mix, work, value, eta, eta, eta, 0.0)
        picked = best_try(work, reach, size, needed, OWN_LEVEL)
        if picked == 0 or same_shelf(work.candidate, picked, work.shelf, size):
            return size, eta, value
        quantile, rival = _threshold_and_value(
            mix, work.profits, work.preferences, work.candidate, picked + 1
        )
        if rival < value - MARGIN * abs(value):
            return size, eta, value
        adopt(work.candidate, work.shelf, picked)
        if rival <= value:
            return picked, eta, value
        steps += 1  # Following the VaR can take a step for each product. The sweep leaps instead.
        size, eta, value = picked, quantile if steps < _MOST_STEPS else eta, rival


@inlined
def _flattening_slope(mix: TailMix, work: Workspace, picked: int, low: float, high: float) -> float:
    """The slope of the lines that makes the candidate's bound the same at both ends."""
    above = inside = 0.0
    for position in range(picked + 1):
        rank = work.candidate[position]
        if work.profits[rank] >= high:
            above += work.preferences[rank]
        elif work.profits[rank] > low:
            inside += work.preferences[rank]
    spared = (1.0 - mix.alpha) * total_over(work.preferences, work.candidate, picked + 1)
    return min(max((spared - above) / inside, 0.0), 1.0) if inside > 0.0 else 0.5


@inlined
def _challenge(
    mix: TailMix, work: Workspace, size: int, value: float, near: int, far: int, slot: int
) -> tuple[int, float]:
    """Return (0, value) if no shelf wins between two levels, or else a candidate and its value."""
    is_first = near == len(mix.levels)
    low, high = -math.inf if is_first else mix.levels[near], mix.levels[far]
    is_last_word = is_first or near - far == 1 or len(mix.levels) < _MANY
    eta, slope = high, 1.0
    for question in range(3):
        reach, needed = _pose(mix, work, value, eta, low, high, slope)
        picked = find_rival(work, reach, size, needed, slot)
        if picked == 0:
            if question != 1:
                break
            eta = low
            continue
        rival = score(mix, work.profits, work.preferences, work.candidate, picked + 1)
        if rival > value or question > 0 or is_last_word:
            return picked, rival
        slope = _flattening_slope(mix, work, picked, low, high)
    return 0, value


@inlined
def _in_doubt(mix: TailMix, work: Workspace, count: int, value: float, settled: float) -> int:
    """A bit for each of the top `count` levels at which the last prices leave room to win."""
    doubts, w, profits = 0, mix.weight, work.profits
    for start in range(0, count, WIDTH):
        eta = lanes_at(mix.padded_levels, start)
        level = _level(mix, value, eta)
        unit = _unit(mix, work, eta, level)
        for rank in range(len(profits) - 1):
            gain = _gain(mix, profits[rank], min(profits[rank], eta))
            put_lanes(mix.lanes, WIDTH * rank, work.preferences[rank] * unit * (gain - level))
        bounds = ceilings(work.constraint, work, mix.lanes, OWN_LEVEL + 1 + start)
        doubts |= ((bounds > (level - w * min(0.0, eta)) * unit) & (eta != settled)) << start
    return doubts & ((1 << count) - 1)


@inlined
def _clear_each(
    mix: TailMix, work: Workspace, size: int, near: int, value: float, settled: float
) -> tuple[int, float]:
    """Try the levels above `near` one by one. Return the best shelf's size and value."""
    doubts, level = _in_doubt(mix, work, near, value, settled), near - 1
    while doubts != 0:
        if doubts >> level & 1:
            eta = mix.levels[level]
            reach, needed = _pose(mix, work, value, eta, eta, eta, 0.0)
            picked = find_rival(work, reach, size, needed, OWN_LEVEL + 1 + level)
            rival = value_of(mix, work, work.candidate, picked) if picked > 0 else value
            if rival > value:
                adopt(work.candidate, work.shelf, picked)
                size, value = picked, rival
                continue
            doubts ^= 1 << level
        level -= 1
    return size, value


@inlined
def _clear_stretches(
    mix: TailMix, work: Workspace, size: int, near: int, value: float, settled: float
) -> tuple[int, float]:
    """Like `_clear_each`, a stretch at a time."""
    levels, slots, memory = mix.levels, mix.slots, mix.memory
    memory[_SOLVES] += 1
    if memory[_SOLVES] % _SOLVES_PER_RESET == 0 or memory[_SOLVES] & (memory[_SOLVES] - 1) == 0:
        for level in range(len(slots)):
            slots[level] = 0
    anchor, stride = count_above(levels, settled), len(levels)
    while near > 0:
        if near == anchor + 1:
            near = anchor
            continue
        limit = anchor + 1 if near > anchor else 0
        far = near - 1
        while far > limit and slots[far] == 0:
            far -= 1
        if slots[far] == 0:
            far = max(far, near - stride)
        while True:
            slot = slots[far] if slots[far] > 0 else next_slot(memory[_LAST_SLOT])
            picked, rival = _challenge(mix, work, size, value, near, far, slot)
            if rival > value:
                adopt(work.candidate, work.shelf, picked)
                size, value, far = picked, rival, max(2 * far - near, limit)
            elif picked == 0 or near - far == 1:  # With no profit between, only rounding is left.
                break
            else:
                far = (near + far + 1) // 2
        if slots[far] == 0:
            slots[far] = memory[_LAST_SLOT] = slot
        near, stride = far, 4 * (near - far)
    return size, value


@implements(maximise, TailMix)
def _maximise(mix: TailMix, work: Workspace, size: int) -> int:
    levels = mix.levels
    size, eta, value = _climb(mix, work, size)
    # CVaR alone is at most its threshold. Otherwise the first stretch has no lower end.
    near = count_above(levels, value) if mix.weight == 1.0 else len(levels)
    if len(work.profits) <= _FEW + 1:
        size, value = _clear_each(mix, work, size, near, value, eta)
    else:
        size, value = _clear_stretches(mix, work, size, near, value, eta)
    is_flat = mix.weight == 1.0 and value == 0.0 and levels[len(levels) - 1] == 0.0
    return -size if is_flat else size
