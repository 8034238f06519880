"""Criteria that trade the mean against a spread: the variance, or the target semivariance.

Such a criterion depends on a shelf only through the point (x, y) = (E X, E X²), or (E X, TSV).
The points that beat a value lie under a convex curve y = φ(x), and so under its chords. Whether
any shelf lies under a chord's line is a linear question. The search starts at the incumbent, which
is on the curve, and clears chords to the right and then to the left. A shelf under a chord either
beats the incumbent, or shows where to split the chord. The last solve's chords mostly serve again.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints import OWN_LEVEL, SLOTS, allows, best_try, next_slot
from banditpylib_risk._kernels.criteria import (
    SolverSetup,
    expectation,
    maximise,
    maximise_gains,
    score,
    value_of,
)
from banditpylib_risk._kernels.machinery.closures import heed_interrupt
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel, operation
from banditpylib_risk._kernels.search import count_assortments
from banditpylib_risk._kernels.workspace import (
    EXACT,
    MARGIN,
    NOBODY,
    Workspace,
    adopt,
    exchange,
    same_shelf,
    total_over,
)
from banditpylib_risk._support.checks import Floats, Ints

_REMEMBERED = SLOTS // 2  # Chords on each side.
_SOLVES_PER_RESET = 64  # They are then forgotten, so that they can merge.


class Moments(NamedTuple):
    """What the search keeps."""

    squares: Floats  # By rank: the squared profit, or the squared shortfall.
    centred: bool  # Whether the spread is y − x², and not y.
    largest_square: Floats  # One entry.
    ends: Floats  # Where the last solve's chords ended, rightwards and then leftwards.
    solves: Ints


def new_moments(profits: Floats, target: float | None = None) -> Moments:
    """For the variance or, with a target, for the semivariance."""
    squares = profits * profits if target is None else squared_shortfalls(target, profits)
    ends = np.full(2 * _REMEMBERED, np.nan)
    return Moments(squares, target is None, squares.max(keepdims=True), ends, np.zeros(1, np.int64))


def squared_shortfalls(target: float, profits: Floats) -> Floats:
    return np.square(np.maximum(target - profits, 0.0))


class VariancePenalty(NamedTuple):
    """mean_weight·μ − price·σ², for a `mean_weight` of 0 or 1."""

    moments: Moments
    mean_weight: float
    price: float


class DeviationPenalty(NamedTuple):
    """μ − price·√(σ² + (swing·μ)²), where price·swing < 1."""

    moments: Moments
    price: float
    swing: float


class Ratio(NamedTuple):
    """(μ − target) / √(epsilon + spread)."""

    moments: Moments
    target: float
    epsilon: float
    enumerable: bool
    spare: Ints  # A shelf.
    stack: Floats  # The sums at each depth of the enumeration.


@operation
def combine(criterion: Any, mean: float, spread: float) -> float:
    """The value of a mean and a spread."""
    raise NotImplementedError


@operation
def spread_for(criterion: Any, mean: float, value: float) -> float:
    """The spread at which this mean has this value."""
    raise NotImplementedError


@operation
def means_for(criterion: Any, value: float) -> tuple[float, float]:
    """The means that have this value with no spread, and with the largest that can occur."""
    raise NotImplementedError


@implements(combine, VariancePenalty)
def _less_variance(penalty: VariancePenalty, mean: float, spread: float) -> float:
    return 0.0 + penalty.mean_weight * mean - penalty.price * spread


@implements(spread_for, VariancePenalty)
def _variance_for(penalty: VariancePenalty, mean: float, value: float) -> float:
    return (penalty.mean_weight * mean - value) / penalty.price


@implements(means_for, VariancePenalty)
def _means_by_variance(penalty: VariancePenalty, value: float) -> tuple[float, float]:
    if penalty.mean_weight == 0.0:
        return -math.inf, math.inf
    return value, value + penalty.price * penalty.moments.largest_square[0]


@implements(combine, DeviationPenalty)
def _less_deviation(penalty: DeviationPenalty, mean: float, spread: float) -> float:
    return mean - penalty.price * math.sqrt(spread + (penalty.swing * mean) ** 2)


@implements(spread_for, DeviationPenalty)
def _deviation_for(penalty: DeviationPenalty, mean: float, value: float) -> float:
    deviation = max(mean - value, 0.0) / penalty.price
    return deviation * deviation - (penalty.swing * mean) ** 2


@implements(means_for, DeviationPenalty)
def _means_by_deviation(penalty: DeviationPenalty, value: float) -> tuple[float, float]:
    """With a swing the second is a bound, from √(a² + b²) ≤ |a| + |b|."""
    most = value + penalty.price * math.sqrt(penalty.moments.largest_square[0])
    cut = penalty.price * penalty.swing
    return value / (1.0 - math.copysign(cut, value)), most / (1.0 - math.copysign(cut, most))


@implements(score, VariancePenalty, DeviationPenalty, Ratio)
def _score(criterion: Any, profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
    mean = expectation(profits, weights, outcomes, count)
    if not criterion.moments.centred:
        spread = expectation(criterion.moments.squares, weights, outcomes, count)
        return combine(criterion, mean, spread)
    weighted = 0.0
    for position in range(count):
        distance = profits[outcomes[position]] - mean
        weighted += weights[outcomes[position]] * (distance * distance)
    return combine(criterion, mean, weighted / total_over(weights, outcomes, count))


@inlined
def _pose(criterion: Any, work: Workspace, value: float, near: float, far: float) -> float:
    """Write the terms for lying under the chord between two means, and return the sum needed."""
    squares, products = criterion.moments.squares, len(work.profits) - 1
    y, rise = spread_for(criterion, near, value), spread_for(criterion, far, value)
    slope = (rise - y) / (far - near)
    if criterion.moments.centred:
        y, slope = y + near * near, slope + (near + far)
    scale = 1.0 / max(abs(slope), 1.0)
    a, b = slope * scale, scale
    level = a * near - b * y + MARGIN * (abs(a * near) + abs(b * y))
    for rank in range(products):
        work.terms[rank] = work.preferences[rank] * (
            a * work.profits[rank] - b * squares[rank] - level
        )
    return level + b * squares[products]


@inlined
def _limit(criterion: Any, work: Workspace, value: float, side: int) -> float:
    """How far a side's chords must go. A shelf beyond the right limit is under the last one."""
    least, most = means_for(criterion, value)
    if side == 0:
        return min(most + 10.0 * MARGIN * abs(most), max(work.profits[0], 0.0))
    return max(least, min(work.profits[len(work.profits) - 2], 0.0))


@inlined
def clear_chords(criterion: Any, work: Workspace, size: int, value: float) -> int:
    """Improve the incumbent, which scores `value`, until it is the best. Return its size."""
    ends, v = criterion.moments.ends, work.preferences
    criterion.moments.solves[0] += 1
    recall = criterion.moments.solves[0] % _SOLVES_PER_RESET != 0
    anchor, slot = expectation(work.profits, v, work.shelf, size + 1), OWN_LEVEL
    for side in range(2):
        near, direction, stride = anchor, 1.0 - 2.0 * side, math.inf
        read = written = side * _REMEMBERED
        stop, limit = read + _REMEMBERED, _limit(criterion, work, value, side)
        while direction * (limit - near) > 0.0:
            while read < stop and direction * (ends[read] - near) <= 0.0:
                read += 1
            far = near + direction * stride
            if recall and read < stop and not math.isnan(ends[read]):
                far = ends[read]
            while direction * (limit - near) > 0.0:
                reaches = direction * (far - limit) >= 0.0
                end = limit if reaches else far
                needed = _pose(criterion, work, value, near, end)
                picked = best_try(work, len(v) - 1, size, needed, slot)
                if picked == 0:
                    break
                is_under = total_over(work.terms, work.candidate, picked) > needed
                if not is_under and (
                    slot != OWN_LEVEL or same_shelf(work.candidate, picked, work.shelf, size)
                ):
                    break
                rival = value_of(criterion, work, work.candidate, picked)
                if rival >= value:  # A tie is adopted too, which sheds products that add nothing.
                    adopt(work.candidate, work.shelf, picked)
                    size = picked
                if rival > value:  # Look further, or the value would creep along with the chords.
                    value, far = rival, near + 2.0 * (far - near)
                    limit = _limit(criterion, work, value, side)
                    continue
                split = expectation(work.profits, v, work.candidate, picked + 1)
                if not (is_under and min(near, end) < split < max(near, end)):
                    break
                far = split
            if written < stop:
                ends[written], written = far, written + 1
                read = max(read, written)
            near, stride, slot = far, 8.0 * abs(far - near), next_slot(slot)
        if written < stop:
            ends[written] = math.nan
    return size


@implements(maximise, VariancePenalty, DeviationPenalty)
def _maximise_penalised(criterion: Any, work: Workspace, size: int) -> int:
    return clear_chords(criterion, work, size, value_of(criterion, work, work.shelf, size))


# The Sharpe and Sortino ratios.
#
# Where no assortment reaches the target, the ratio is not quasiconvex, and the best shelf may be
# any of them. They are then enumerated where that is cheap, and otherwise searched locally.

_Sums = tuple[float, float, float]  # Of v, v·r and v·(r² or squared shortfall).
_MOST_ENUMERATED = {False: 20_000_000, True: 10_000}  # Once, and again and again.
_MOST_SWAPS = 20_000_000  # Tried in one search.
_MOST_TURNS = 1024  # Each tries every product in one place, so more would grow as the square of N.
_MOST_PASSES = 64


def new_ratio(moments: Moments, target: float, epsilon: float, setup: SolverSetup) -> Ratio:
    products, limit = len(setup.profits) - 1, setup.card_limit
    enumerable = count_assortments(products, limit, _MOST_ENUMERATED[setup.repeated]) > 0
    spare = np.empty(limit + 2, np.int64)
    return Ratio(moments, target, epsilon, enumerable, spare, np.empty(3 * limit * enumerable))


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
def _maximise_ratio(ratio: Ratio, work: Workspace, size: int) -> int:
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
def _ratio_of(ratio: Ratio, sums: _Sums) -> float:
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
        value = _ratio_of(ratio, extended)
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
        weight, earned, squared = _sums_of(ratio, work, size, NOBODY)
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
    sums = _sums_of(ratio, work, size, NOBODY)
    value = _ratio_of(ratio, sums)
    for rank in range(products):
        sign = 1.0 - 2.0 * shown[rank]
        changed = _with(ratio, work, sums, rank, sign)
        if 1 <= count + sign <= work.card_limit and _improves(_ratio_of(ratio, changed), value):
            sums, value, count = changed, _ratio_of(ratio, changed), count + int(sign)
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
    value = _ratio_of(ratio, _sums_of(ratio, work, size, NOBODY))
    _mark_shown(work, size)
    slot = quiet_slots = 0
    for turn in range(min(max(_MOST_SWAPS // products, 1), _MOST_TURNS)):
        if quiet_slots > size:
            break
        if turn % 256 == 255:
            heed_interrupt()
        slot = (slot + 1) % (size + 1)  # The last slot is a free place on the shelf.
        leaving = work.shelf[slot] if slot < size else NOBODY
        sums, count = _sums_of(ratio, work, size, leaving), 0
        for entering in range(NOBODY, products if slot < size or size < work.card_limit else 0):
            if entering != NOBODY and work.terms[entering] == 1.0:
                continue
            rival = _ratio_of(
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
