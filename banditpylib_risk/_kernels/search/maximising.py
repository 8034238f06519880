"""Finding the best shelf by trying every one while they are few, and otherwise by climbing."""

import math

from banditpylib_risk._kernels.constraints.interface import allows
from banditpylib_risk._kernels.criteria.enumeration import next_shelf
from banditpylib_risk._kernels.criteria.interface import maximise
from banditpylib_risk._kernels.machinery.jit import implements, kernel
from banditpylib_risk._kernels.search.climbing import follow_influence, move_singly, start_well
from banditpylib_risk._kernels.search.scoring import (
    REFRESH,
    ROUNDING,
    SOLVES,
    STEEPNESS,
    Search,
    beats,
    of_candidate,
    of_incumbent,
)
from banditpylib_risk._kernels.workspace import EXACT, Workspace, adopt, total_over

_FAR = 0.002
_CAUTION = 3.0


@implements(maximise, Search)
def _maximise(search: Search, work: Workspace, size: int) -> int:
    """Under another model than the logit, the caller brings good starts as the incumbent."""
    solves = int(search.memory[SOLVES])
    search.memory[SOLVES] += 1.0
    afresh = solves % REFRESH == 0 or solves & (solves - 1) == 0
    if search.enumerable:
        return _enumerate(search, work, size, afresh or not search.recalls or solves < REFRESH)
    work.state[EXACT] = 0
    standing = of_incumbent(search, work, size)
    if not (afresh and search.is_logit):
        size, raised, has_slope = follow_influence(search, work, size, standing)
        # A large gain shows that the preferences have moved far, perhaps to another peak.
        afresh, standing = not has_slope or raised[0] - standing[0] > _FAR * abs(raised[0]), raised
    if afresh and search.is_logit:
        size, standing = start_well(search, work, size, standing)
    return move_singly(search, work, size, standing)


@kernel
def _enumerate(search: Search, work: Workspace, size: int, fully: bool) -> int:
    """Take the first of the best shelves, and return its size, negated if all score the same.

    Between full enumerations, a shelf is passed over where it could not have caught up even if
    its score moved several times as steeply with the preferences as any has so far.
    """
    v, shelf, moved = search.preferences, work.candidate, search.gains
    products = len(v) - 1
    for rank in range(products + 1):
        moved[rank] = abs(v[rank] - search.old_preferences[rank])
    bar = -math.inf if fully else of_incumbent(search, work, size)[0]
    bar -= 2.0 * ROUNDING * abs(bar)
    best, lowest, best_size, allowed = (-math.inf, 0.0), math.inf, size, 0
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
        rival = of_candidate(search, work, size)
        if distance > 0.0 and search.memory[SOLVES] > 1.0:
            steepness = abs(rival[0] - search.old_values[index]) / distance
            search.memory[STEEPNESS] = max(search.memory[STEEPNESS], steepness)
        if fully:
            search.old_values[index] = rival[0]
        allowed, lowest = allowed + 1, min(lowest, rival[0])
        if beats(rival, best):
            adopt(shelf, work.shelf, size)
            best, best_size = rival, size
    if fully:
        for rank in range(products + 1):
            search.old_preferences[rank] = v[rank]
    return -best_size if allowed > 1 and lowest == best[0] else best_size
