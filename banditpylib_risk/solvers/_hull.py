"""The solver for criteria of two moments.

Such a criterion is a quasiconvex function of the point (x, y) = (E X, E X²), or (E X, TSV) for
Sortino, that rises with x and falls with y. Its maximum is therefore at a corner of the convex
hull of all assortments' points, on the chain from the largest x to the least y. A linear step
finds the corner in any direction. Between two corners the chain lies in the triangle that
their supporting lines close, so it is explored only if the apex could beat the best so far.
"""

import math
from typing import NamedTuple

from banditpylib_risk._jit import inlined, kernel
from banditpylib_risk.rewards import _formulas
from banditpylib_risk.rewards._formulas import Formula, expectation, of_two_moments
from banditpylib_risk.solvers._linear import maximise_expectation
from banditpylib_risk.solvers._workspace import MARGIN, Workspace, adopt, value_of

# Each level shrinks the triangles fourfold, so rounding ends the search long before this.
MAX_DEPTH = 256


class _Corner(NamedTuple):
    """The point (x, y) that maximises a·x − b·y."""

    x: float
    y: float
    a: float
    b: float


@inlined
def spread_at(formula: Formula, x: float, y: float) -> float:
    """The variance or semivariance at a point."""
    return y if formula.kind == _formulas.SORTINO else y - x * x


@inlined
def _find_corner(work: Workspace, a: float, b: float, size: int) -> tuple[_Corner, int]:
    for rank in range(len(work.gains)):
        work.gains[rank] = a * work.profits[rank] - b * work.notes[rank]
    size = maximise_expectation(work, work.gains, b == 0.0, size)
    x = expectation(work.profits, work.preferences, work.shelf, size + 1)
    y = expectation(work.notes, work.preferences, work.shelf, size + 1)
    return _Corner(x, y, a, b), size


@inlined
def _best_between(formula: Formula, high: _Corner, low: _Corner) -> float:
    """A bound on the criterion of any corner strictly between two others."""
    turn = high.a * low.b - high.b * low.a
    if high.x <= low.x or high.y <= low.y or turn <= 0.0:
        return -math.inf
    along = (low.a * (low.x - high.x) - low.b * (low.y - high.y)) / turn
    x = max(high.x - along * high.b, low.x)
    y = max(high.y - along * high.a, low.y)
    # The apex is no distribution. Where the formula breaks down there, nothing is ruled out.
    spread = spread_at(formula, x, y)
    if formula.kind >= _formulas.MEAN_DEVIATION and formula.epsilon + spread <= 0.0:
        return math.inf
    return of_two_moments(formula, x, spread)


@kernel
def maximise_on_hull(work: Workspace, size: int) -> tuple[int, bool]:
    """Return the best shelf's size, and whether that is proven."""
    best_value, best_size = value_of(work, work.shelf, size), size
    adopt(work.shelf, work.best, size)
    stack, depth = work.corners, 0
    a, b = 1.0, 0.0
    high = _Corner(0.0, 0.0, a, b)
    while depth < MAX_DEPTH:
        low, size = _find_corner(work, a, b, size)
        value = value_of(work, work.shelf, size)
        if value >= best_value:  # On a tie a corner wins, as it has no idle products.
            best_value, best_size = value, size
            adopt(work.shelf, work.best, size)
        if b == 0.0:
            if work.formula.kind >= _formulas.SHARPE and low.x < work.formula.parameter:
                adopt(work.best, work.shelf, best_size)
                return best_size, False  # Negative ratios are not quasiconvex.
            high, a, b = low, 0.0, 1.0
            continue
        beyond = a * (low.x - high.x) - b * (low.y - high.y)
        if depth == 0 or beyond > MARGIN * (a * high.x + b * high.y):
            stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3] = low
            depth += 1
            edge_is_done = False
        else:
            edge_is_done = True
        while depth > 0:
            top = depth - 1
            low = _Corner(stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3])
            if not edge_is_done and _best_between(work.formula, high, low) > best_value:
                break
            high, depth, edge_is_done = low, top, False
        if depth == 0:
            break
        a, b = high.y - low.y, high.x - low.x
        scale = 1.0 / max(a, b)
        a, b = a * scale, b * scale
    adopt(work.best, work.shelf, best_size)
    return best_size, depth == 0
