"""One assortment problem as kernels see it, and the steps that all solvers share."""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk._jit import inlined, kernel
from banditpylib_risk.rewards import _formulas
from banditpylib_risk.rewards._formulas import Formula

# A relative gain below this is rounding, and does not count as an improvement.
MARGIN = 1e-14
_LEAST_POSITIVE = float(np.finfo(np.float64).tiny)


class Workspace(NamedTuple):
    """Arrays are indexed by rank. Only `preferences` changes the answer between solves."""

    formula: Formula
    card_limit: int
    may_enumerate: bool
    profits: Floats
    preferences: Floats
    shelf: Ints  # The incumbent, then the answer.
    size: Ints  # One entry: the number of products on `shelf`.
    candidate: Ints  # A shelf under consideration.
    terms: Floats  # What each product would add.
    pool: Floats  # Scratch for selection.
    gains: Floats  # The function of profit whose expectation a linear step maximises.
    notes: Floats  # Kept between solves: CVaR's multipliers, or the second of two moments.
    best: Ints  # The best shelf so far, while `shelf` explores.
    corners: Floats  # The hull search's stack.


@inlined
def adopt(source: Ints, target: Ints, size: int) -> None:
    """Copy a shelf of `size` products."""
    for position in range(size + 1):
        target[position] = source[position]


@inlined
def same_shelf(first: Ints, first_size: int, second: Ints, second_size: int) -> bool:
    if first_size != second_size:
        return False
    differences = 0
    for position in range(first_size):
        differences |= first[position] ^ second[position]
    return differences == 0


@inlined
def place_alone(work: Workspace, shelf: Ints, rank: int) -> int:
    shelf[0], shelf[1] = rank, len(work.profits) - 1
    return 1


@inlined
def value_of(work: Workspace, shelf: Ints, size: int) -> float:
    return _formulas.score(work.formula, work.profits, work.preferences, shelf, size + 1)


@inlined
def count_above(falling: Floats, level: float) -> int:
    """The number of products whose entry exceeds `level`."""
    low, span = 0, len(falling)
    while span > 1:
        half = span >> 1
        low += half * (falling[low + half - 1] > level)
        span -= half
    return low


@inlined
def incumbent_floor(work: Workspace, reach: int, size: int) -> float:
    """A lower bound on the K-th largest term. A full incumbent gives a tight one."""
    if size < work.card_limit or work.shelf[size - 1] >= reach:
        return 0.0
    floor = math.inf
    for position in range(size):
        floor = min(floor, work.terms[work.shelf[position]])
    return floor


@inlined
def pick_largest(work: Workspace, terms: Floats, reach: int, limit: int, floor: float) -> int:
    """Put the ranks of the `limit` largest positive `terms[:reach]` on the candidate shelf.

    Ties go to the lower rank. Terms below `floor` are known to lose.
    """
    candidate = work.candidate
    floor = max(floor, _LEAST_POSITIVE)
    count = 0
    for rank in range(reach):
        candidate[count] = rank
        count += terms[rank] >= floor
    if count > limit:
        _keep_largest(terms, candidate, count, limit, work.pool)
        count = limit
    candidate[count] = len(work.profits) - 1
    return count


@kernel
def _keep_largest(terms: Floats, ranks: Ints, count: int, limit: int, pool: Floats) -> None:
    if count - limit > 3:
        for position in range(count):
            pool[position] = terms[ranks[position]]
        threshold, ties = _select(pool, count, limit)
        kept = 0
        for position in range(count):
            rank = ranks[position]
            tied = terms[rank] == threshold
            ranks[kept] = rank
            kept += (terms[rank] > threshold) | (tied & (ties > 0))
            ties -= tied
        return
    while count > limit:
        count -= 1
        least, weakest = math.inf, 0
        for position in range(count + 1):
            term = terms[ranks[position]]
            weakest = position if term <= least else weakest
            least = min(least, term)
        for position in range(count):
            ranks[position] = ranks[position + (position >= weakest)]


@inlined
def _select(pool: Floats, count: int, place: int) -> tuple[float, int]:
    """Return the `place`-th largest value, and how many copies of it are among those.

    Quickselect without branches on the data, which the processor could not predict.
    """
    while True:
        a, b, c = pool[count >> 3], pool[count >> 1], pool[(7 * count) >> 3]
        pivot = max(min(a, b), min(max(a, b), c))
        above = equal = 0
        for position in range(count):
            above += pool[position] > pivot
            equal += pool[position] == pivot
        if above < place <= above + equal:
            return pivot, place - above
        sign = 1.0 if place <= above else -1.0
        if place > above:
            place -= above + equal
        kept = 0
        for position in range(count):
            value = pool[position]
            pool[kept] = value
            kept += sign * value > sign * pivot
        count = kept
