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

from banditpylib_risk._kernels.constraints.interface import OWN_LEVEL, SLOTS, best_try, next_slot
from banditpylib_risk._kernels.criteria.interface import expectation, maximise, score, value_of
from banditpylib_risk._kernels.machinery.jit import implements, inlined, operation
from banditpylib_risk._kernels.workspace import MARGIN, Workspace, adopt, same_shelf, total_over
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


@implements(score, VariancePenalty, DeviationPenalty)
def score_two_moments(
    criterion: Any, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> float:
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
def _maximise(criterion: Any, work: Workspace, size: int) -> int:
    return clear_chords(criterion, work, size, value_of(criterion, work, work.shelf, size))
