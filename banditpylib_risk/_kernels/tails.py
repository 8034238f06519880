"""Criteria of the lower tail, under any constraint: mean-CVaR, CVaR and VaR."""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints import (
    OWN_LEVEL,
    SLOTS,
    best_try,
    ceilings,
    find_rival,
    is_plain,
    keep_largest,
    next_slot,
    reach_for,
)
from banditpylib_risk._kernels.criteria import (
    count_losses,
    expectation,
    maximise,
    nth_worst,
    score,
    value_of,
)
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel, operation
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

# P(X ≤ x) = α does occur, and must not be decided by the order of summation.
QUANTILE_SLACK = 1.0 - 1e-12
NEARLY_ALL = 0.99


@inlined
def lower_tail(
    alpha: float, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> tuple[float, float]:
    """Return VaR and CVaR at level `alpha`."""
    tail = alpha * total_over(weights, outcomes, count)
    losses = count_losses(profits, outcomes, count)
    below = earned = 0.0
    outcome = 0
    for nth in range(count):
        outcome = nth_worst(outcomes, count, losses, nth)
        weight = weights[outcome]
        if nth == count - 1 or (below + weight >= tail * QUANTILE_SLACK and weight > 0.0):
            break
        below += weight
        earned += weight * profits[outcome]
    return profits[outcome], (earned + (tail - below) * profits[outcome]) / tail


@kernel
def tail_of_any_share(
    alpha: float, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> tuple[float, float]:
    """Like `lower_tail`, but for α near 1 it takes the best outcomes away.

    Summing from below would lose a rare, large profit in the rounding of all the rest.
    """
    if alpha <= NEARLY_ALL:
        return lower_tail(alpha, profits, weights, outcomes, count)
    total, losses = total_over(weights, outcomes, count), count_losses(profits, outcomes, count)
    spared, earned, quantile, found = (1.0 - alpha) * total, 0.0, 0.0, False
    for nth in range(count - 1, -1, -1):
        outcome = nth_worst(outcomes, count, losses, nth)
        kept = max(weights[outcome] - spared, 0.0)
        spared = max(spared - weights[outcome], 0.0)
        earned += kept * profits[outcome]
        if kept > 0.0 and not found:
            quantile, found = profits[outcome], True
    return quantile, earned / (alpha * total)


# Maximising (1 − w)·mean + w·CVaR under any constraint, by a search over CVaR's threshold.
#
# That value is the maximum over η of E[(1 − w)X + w·min(X, η)/α] − wη(1/α − 1), which lies at a
# profit or at 0. For one η the problem is linear. Between two thresholds, min(r, η) lies under a
# line in η, so if no shelf wins at either end with those lines in its place, none wins between. The
# search clears such stretches from the lowest threshold up, and passes over the incumbent's VaR,
# which is settled first. With the line that is exact at the lower end, a stretch takes one
# question. The last solve's stretches mostly serve again. A small catalogue needs none: all of its
# thresholds are bounded side by side.

_MANY = 32  # From this many thresholds, a stretch is worth two more questions before it is halved.
_FEW = 16  # Products.
_LARGE = 4096  # Products.
_MOST_STEPS = 8
_SOLVES_PER_RESET = 256  # The stretches are then forgotten, so that they can merge.
_SOLVES, _LAST_SLOT = range(2)  # The entries of `TailMix.memory`.


class Prices(NamedTuple):
    """What a sale of each product costs, by rank. That only lowers its term in each question."""

    of_sale: Floats


class NoPrices(NamedTuple):
    unused: int = 0


@operation
def _less_price(prices: Any, gain: Any, alpha: float, rank: int) -> Any:
    raise NotImplementedError


@operation
def _expected_price(prices: Any, weights: Floats, outcomes: Ints, count: int) -> float:
    raise NotImplementedError


implements(_less_price, NoPrices)(lambda prices, gain, alpha, rank: gain)
implements(_less_price, Prices)(lambda prices, gain, alpha, rank: gain - alpha * prices[0][rank])
implements(_expected_price, NoPrices)(lambda prices, weights, outcomes, count: 0.0)
implements(_expected_price, Prices)(
    lambda prices, weights, outcomes, count: expectation(prices[0], weights, outcomes, count)
)


class TailMix(NamedTuple):
    """(1 − weight)·mean + weight·CVaR at `alpha`, less the expected price."""

    alpha: float
    weight: float
    levels: Floats  # The distinct profits, falling.
    slots: Ints  # For each level: the slot of the stretch that ends there, or 0 if none does.
    memory: Ints
    padded_levels: Floats
    lanes: Floats  # For the terms of several thresholds.
    prices: Prices | NoPrices
    peaks: Floats  # The highest preference in each block of √N products, in a large catalogue.


def levels_of(profits: Floats) -> Floats:
    """The distinct profits of a ranking, falling."""
    falling = profits if profits.min() == profits[-1] else np.sort(profits)[::-1]
    return falling[np.r_[True, falling[1:] != falling[:-1]]]


def new_tail_mix(alpha: float, weight: float, profits: Floats) -> TailMix:
    levels = levels_of(profits)
    return TailMix(
        alpha=alpha,
        weight=weight,
        levels=levels,
        slots=np.zeros(len(levels), np.int64),
        memory=np.zeros(2, np.int64),
        padded_levels=np.concatenate([levels[: _FEW + 1], np.zeros(WIDTH)]),
        lanes=np.empty(WIDTH * _FEW),
        prices=NoPrices(),
        peaks=np.empty(math.isqrt(len(profits)) if len(profits) > _LARGE else 0),
    )


@inlined
def _threshold_and_value(
    mix: TailMix, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> tuple[float, float]:
    eta, cvar = tail_of_any_share(mix.alpha, profits, weights, outcomes, count)
    price = _expected_price(mix.prices, weights, outcomes, count)
    if mix.weight == 1.0:
        return eta, cvar - price
    mean = expectation(profits, weights, outcomes, count)
    return eta, (1.0 - mix.weight) * mean + mix.weight * cvar - price


@implements(score, TailMix)
def _score_mix(mix: TailMix, profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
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
def _net_gain(
    mix: TailMix, profits: Floats, rank: int, eta: float, low: float, high: float, slope: float
) -> float:
    gain = _gain(mix, profits[rank], _capped(profits[rank], eta, low, high, slope))
    return _less_price(mix.prices, gain, mix.alpha, rank)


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
        gain = _net_gain(mix, profits, rank, eta, low, high, slope)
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


@kernel
def _find_peaks(mix: TailMix, work: Workspace) -> None:
    products = len(work.profits) - 1
    width = products // len(mix.peaks) + 1
    for block in range(len(mix.peaks)):
        peak = 0.0
        for rank in range(block * width, min((block + 1) * width, products)):
            peak = max(peak, work.preferences[rank])
        mix.peaks[block] = peak


@kernel
def _rival_by_blocks(
    mix: TailMix, work: Workspace, value: float, eta: float, low: float, high: float, slope: float
) -> int:
    """`find_rival` beside a full incumbent, skipping each block with no term that could count.

    About √N thresholds can nearly tie, and a whole pass for each would be far from linear.
    """
    profits, v, limit = work.profits, work.preferences, work.card_limit
    level, floor, count, products = _level(mix, value, eta), 0.0, 0, len(profits) - 1
    for shelf in work.shelf, work.candidate:  # Any K products give a floor, if it holds that many.
        least, previous = math.inf, -1
        for position in range(limit):
            rank = shelf[position]
            if not previous < rank < products:
                least = 0.0
                break
            gain, previous = _net_gain(mix, profits, rank, eta, low, high, slope), rank
            least = min(least, v[rank] * (gain - level))
        floor = max(floor, least)
    width = products // len(mix.peaks) + 1
    for block in range((products + width - 1) // width):
        start = block * width
        top = profits[start]  # Within the stretch, a line can lift a profit as far as `high`.
        most = _gain(mix, top, high if top > low else top) - level
        if most > 0.0 and mix.peaks[block] * most >= floor * QUANTILE_SLACK:
            for rank in range(start, min(start + width, products)):
                gain = _net_gain(mix, profits, rank, eta, low, high, slope)
                term = work.terms[rank] = v[rank] * (gain - level)
                work.candidate[count] = rank
                count += (term >= floor) & (term > 0.0)
    if count > limit:
        keep_largest(work.terms, work.candidate, count, limit, work.scratch)
        count = limit
    work.candidate[count] = products
    needed = level - mix.weight * _capped(0.0, eta, low, high, slope)
    return count if total_over(work.terms, work.candidate, count) > needed else 0


@inlined
def _challenge(
    mix: TailMix, work: Workspace, size: int, value: float, near: int, far: int, slot: int
) -> tuple[int, float]:
    """Return (0, value) if no shelf wins between two levels, or else a candidate and its value."""
    is_first = near == len(mix.levels)
    low, high = -math.inf if is_first else mix.levels[near], mix.levels[far]
    is_last_word = is_first or near - far == 1 or len(mix.levels) < _MANY
    eta, slope = high, 1.0
    by_blocks = len(mix.peaks) > 0 and not is_first and size == work.card_limit
    for question in range(3):
        if by_blocks and is_plain(work.constraint):
            picked = _rival_by_blocks(mix, work, value, eta, low, high, slope)
        else:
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
            gain = _less_price(mix.prices, gain, mix.alpha, rank)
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
    if len(mix.peaks):
        _find_peaks(mix, work)
    memory[_SOLVES] += 1
    if memory[_SOLVES] % _SOLVES_PER_RESET == 0 or memory[_SOLVES] & (memory[_SOLVES] - 1) == 0:
        for level in range(len(slots)):
            slots[level] = 0
    # The last is where the next remembered stretch ends, if one does.
    anchor, stride, known_end = count_above(levels, settled), len(levels), near
    while near > 0:
        if near == anchor + 1:
            near = anchor
            continue
        limit = anchor + 1 if near > anchor else 0
        while known_end >= near or (known_end > limit and slots[known_end] == 0):
            known_end -= 1
        far = known_end if slots[known_end] else max(known_end, near - stride)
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
def _maximise_mix(mix: TailMix, work: Workspace, size: int) -> int:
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


# VaR, which is at least x exactly when Σ vᵢ (α − [rᵢ < x]) is positive, with buying nothing.


class ValueAtRisk(NamedTuple):
    alpha: float
    levels: Floats  # The distinct profits, falling.
    last: Ints  # The level that the last solve reached.


def new_value_at_risk(alpha: float, profits: Floats) -> ValueAtRisk:
    return ValueAtRisk(alpha, levels_of(profits), np.zeros(1, np.int64))


@implements(score, ValueAtRisk)
def _score_var(
    var: ValueAtRisk, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> float:
    return lower_tail(var.alpha, profits, weights, outcomes, count)[0]


@inlined
def _try_level(var: ValueAtRisk, work: Workspace, level: int, size: int) -> int:
    """Adopt the shelf that is surest to reach this level and return its size, or return 0."""
    threshold, v = var.levels[level], work.preferences
    harm = 1.0 - 1.0 / (var.alpha * QUANTILE_SLACK)
    reach = reach_for(work, work.profits, var.levels[level + 1])
    for rank in range(reach):
        work.terms[rank] = v[rank] * (1.0 if work.profits[rank] >= threshold else harm)
    needed = -harm if threshold > 0.0 else -1.0
    doubt = 1e-9 * (1.0 + math.fabs(needed))  # Within this, the formula has the last word.
    picked = find_rival(work, reach, size, needed - doubt, 1 + level % (SLOTS - 1))
    if picked == 0:
        return 0
    is_sure = total_over(work.terms, work.candidate, picked) > needed + doubt and is_plain(
        work.constraint
    )
    if not is_sure and value_of(var, work, work.candidate, picked) < threshold:
        return 0
    adopt(work.candidate, work.shelf, picked)
    return picked


@implements(maximise, ValueAtRisk)
def _maximise_var(var: ValueAtRisk, work: Workspace, size: int) -> int:
    """Search outwards from the last level. Learners keep the spare products that this leaves:
    they cost nothing, and make up for preferences that were overestimated.
    """
    lowest = len(var.levels) - 1  # Every shelf reaches it.
    missed, reached = -1, lowest
    level, stride = min(var.last[0], lowest - 1), 1
    while reached - missed > 1:
        picked = _try_level(var, work, level, size)
        if picked > 0:
            reached, size, level = level, picked, level - stride
        else:
            missed, level = level, level + stride
        stride *= 2
        if not missed < level < reached:
            level, stride = (missed + reached) // 2, lowest
    var.last[0] = reached
    return size if reached < lowest else -size
