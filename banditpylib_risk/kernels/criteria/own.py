"""Maximising a user's own criterion: by trying every shelf while they are few, or by a search."""

import math

from banditpylib_risk.kernels.constraints.interface import allows
from banditpylib_risk.kernels.criteria.enumeration import next_shelf
from banditpylib_risk.kernels.criteria.interface import (
    maximise,
)
from banditpylib_risk.kernels.criteria.own_score import (
    REFRESH,
    ROUNDING,
    SOLVES,
    STEEPNESS,
    OwnScore,
    improves,
    own_value,
)
from banditpylib_risk.kernels.criteria.own_search import follow_influence, move_singly, start_well
from banditpylib_risk.kernels.machinery.jit import implements, kernel
from banditpylib_risk.kernels.workspace import (
    EXACT,
    Workspace,
    adopt,
    total_over,
)

_FAR = 0.002
_CAUTION = 3.0


@implements(maximise, OwnScore)
def _maximise(own: OwnScore, work: Workspace, size: int) -> int:
    search = own.search
    solves = int(search.memory[SOLVES])
    search.memory[SOLVES] += 1.0
    afresh = solves % REFRESH == 0 or solves & (solves - 1) == 0
    if search.enumerable:
        return _enumerate(own, work, size, afresh or not search.recalls or solves < REFRESH)
    work.state[EXACT] = 0
    value = own_value(own, work, work.shelf, size)
    if not afresh:
        size, raised, has_slope = follow_influence(own, work, size, value)
        # A large gain shows that the preferences have moved far, perhaps to another peak.
        afresh, value = not has_slope or raised - value > _FAR * abs(raised), raised
    if afresh:
        size, value = start_well(own, work, size, value)
    return move_singly(own, work, size, value)


@kernel
def _enumerate(own: OwnScore, work: Workspace, size: int, fully: bool) -> int:
    """Take the first of the best shelves, and return its size, negated if all score the same.

    Between full enumerations, a shelf is passed over where it could not have caught up even if
    its score moved several times as steeply with the preferences as any has so far.
    """
    search, v, shelf, moved = own.search, work.preferences, work.candidate, own.search.gains
    products = len(v) - 1
    for rank in range(products + 1):
        moved[rank] = abs(v[rank] - search.old_preferences[rank])
    bar = -math.inf if fully else own_value(own, work, work.shelf, size)
    bar -= 2.0 * ROUNDING * abs(bar)
    highest, lowest, best_size, allowed = -math.inf, math.inf, size, 0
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
        value = own_value(own, work, shelf, size)
        if distance > 0.0 and search.memory[SOLVES] > 1.0:
            steepness = abs(value - search.old_values[index]) / distance
            search.memory[STEEPNESS] = max(search.memory[STEEPNESS], steepness)
        if fully:
            search.old_values[index] = value
        allowed, lowest = allowed + 1, min(lowest, value)
        if improves(value, highest):
            adopt(shelf, work.shelf, size)
            highest, best_size = value, size
    if fully:
        for rank in range(products + 1):
            search.old_preferences[rank] = v[rank]
    return -best_size if allowed > 1 and lowest == highest else best_size
