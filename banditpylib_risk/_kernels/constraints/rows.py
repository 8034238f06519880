"""Shelf rules as the rows of a 0-1 program, and improving a shelf by moves that keep them."""

from typing import NamedTuple

from banditpylib_risk._kernels.machinery.closures import heed_interrupt
from banditpylib_risk._kernels.machinery.jit import inlined, kernel
from banditpylib_risk._kernels.workspace import Workspace, adopt, exchange
from banditpylib_risk._support.checks import Floats, Ints

_MOST_MOVES = 50_000_000  # Looked at in one search.
_NOBODY = -1


class Rows(NamedTuple):
    """least ≤ Σ weight ≤ most in each row, as a sparse matrix with a column for each rank."""

    starts: Ints
    rows: Ints
    weights: Floats
    least: Floats
    most: Floats
    used: Floats  # By the shelf that was last measured.


@inlined
def _add(rules: Rows, rank: int, sign: float) -> None:
    for entry in range(rules.starts[rank], rules.starts[rank + 1]):
        rules.used[rules.rows[entry]] += sign * rules.weights[entry]


@inlined
def _holds_for(rules: Rows, rank: int) -> bool:
    """Whether the rows that this product is in hold."""
    holds = True
    for entry in range(rules.starts[rank], rules.starts[rank + 1]):
        row = rules.rows[entry]
        holds &= rules.least[row] <= rules.used[row] <= rules.most[row]
    return holds


@kernel
def keeps(rules: Rows, shelf: Ints, size: int) -> bool:
    """Measure a shelf, and return whether it keeps every row."""
    for row in range(len(rules.used)):
        rules.used[row] = 0.0
    for position in range(size):
        _add(rules, shelf[position], 1.0)
    holds = True
    for row in range(len(rules.used)):
        holds &= rules.least[row] <= rules.used[row] <= rules.most[row]
    return holds


@kernel
def improve_by_swaps(rules: Rows, work: Workspace, shelf: Ints, size: int, marks: Ints) -> int:
    """Add, drop or swap one product while that raises the sum of the terms. Return the size."""
    terms, products = work.terms, len(work.profits) - 1
    for rank in range(products):
        marks[rank] = 0
    for position in range(size):
        marks[shelf[position]] = 1
    keeps(rules, shelf, size)
    slot = quiet_slots = 0
    for turn in range(_MOST_MOVES // products + 1):
        if quiet_slots > size:
            break
        if turn % 256 == 255:
            heed_interrupt()
        slot, quiet_slots = (slot + 1) % (size + 1), quiet_slots + 1
        leaving, entering = shelf[slot] if slot < size else _NOBODY, _NOBODY
        lost = best = terms[leaving] if slot < size else 0.0
        if leaving != _NOBODY:
            _add(rules, leaving, -1.0)
            best = 0.0 if lost < 0.0 and _holds_for(rules, leaving) else lost
        for rank in range(products):
            if terms[rank] > best and marks[rank] == 0:
                _add(rules, rank, 1.0)
                if _holds_for(rules, rank) and (leaving == _NOBODY or _holds_for(rules, leaving)):
                    best, entering = terms[rank], rank
                _add(rules, rank, -1.0)
        if best == lost:
            if leaving != _NOBODY:
                _add(rules, leaving, 1.0)
            continue
        picked = exchange(shelf, size, leaving, entering, work.candidate)
        if not keeps(rules, work.candidate, picked):  # The running sums have drifted.
            break
        adopt(work.candidate, shelf, picked)
        size, quiet_slots = picked, 0
        if leaving != _NOBODY:
            marks[leaving] = 0
        if entering != _NOBODY:
            marks[entering] = 1
    return size
