"""VaR, which is at least x exactly when Σ vᵢ (α − [rᵢ < x]) is positive, with buying nothing."""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints.interface import SLOTS, find_rival, is_plain, reach_for
from banditpylib_risk._kernels.criteria.interface import maximise, score, value_of
from banditpylib_risk._kernels.criteria.tails import QUANTILE_SLACK, lower_tail
from banditpylib_risk._kernels.criteria.thresholds import levels_of
from banditpylib_risk._kernels.machinery.jit import implements, inlined
from banditpylib_risk._kernels.workspace import Workspace, adopt, total_over
from banditpylib_risk._support.checks import Floats, Ints


class ValueAtRisk(NamedTuple):
    alpha: float
    levels: Floats  # The distinct profits, falling.
    last: Ints  # The level that the last solve reached.


def new_value_at_risk(alpha: float, profits: Floats) -> ValueAtRisk:
    return ValueAtRisk(alpha, levels_of(profits), np.zeros(1, np.int64))


@implements(score, ValueAtRisk)
def _score(var: ValueAtRisk, profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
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
def _maximise(var: ValueAtRisk, work: Workspace, size: int) -> int:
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
