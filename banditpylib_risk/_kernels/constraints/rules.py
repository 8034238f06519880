"""Any shelf rules: a forest, and further rows for overlapping groups and for space.

The forest's best shelf is the answer if it keeps the further rows too. If not, those rows get
prices, which are moved until the shelf keeps them, and each try bounds the best sum. What that
leaves open goes to an integer program, or is improved by swaps and called inexact.
"""

import math
from typing import Any, NamedTuple

from banditpylib_risk._kernels.constraints.forest import (
    LATEST,
    Forest,
    ceiling,
    ceilings_from,
    copy_prices,
    keep_prices,
    pick_greedily,
)
from banditpylib_risk._kernels.constraints.interface import allows, ceilings, is_plain, pick
from banditpylib_risk._kernels.constraints.rows import Rows, improve_by_swaps, keeps
from banditpylib_risk._kernels.machinery.closures import Closure, call, heed_interrupt
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel
from banditpylib_risk._kernels.workspace import EXACT, MARGIN, Workspace, adopt, total_over
from banditpylib_risk._support.checks import Floats, Ints

_PRICING_ROUNDS = 16


class Exchange(NamedTuple):
    """What passes between the kernel and the integer program."""

    best: Ints  # The best allowed shelf so far, which the program may replace.
    size: Ints  # One entry: its size, or 0 while none is known.
    target: Floats  # One entry: the sum that a shelf must exceed to be of interest.


class Rules(NamedTuple):
    forest: Forest
    rows: Rows  # Every rule, the forest's too. Those that it lacks come first.
    multipliers: Floats  # Lagrange's prices of those first rows.
    priced_terms: Floats
    exchange: Exchange
    program: Closure  # Returns 1 if it has proved that no better shelf is left.
    insists: bool  # Whether to call the program even where an allowed shelf is known.


@implements(allows, Rules)
def _allows(rules: Rules, work: Workspace, shelf: Ints, size: int) -> bool:
    return keeps(rules.rows, shelf, size)


@implements(is_plain, Rules)
def _is_plain(rules: Rules) -> bool:
    return False


@implements(ceilings, Rules)
def _ceilings(rules: Rules, work: Workspace, terms: Floats, slot: int) -> Any:
    return ceilings_from(rules.forest, terms, slot)


@implements(pick, Rules)
def _pick(rules: Rules, work: Workspace, reach: int, size: int, needed: float, slot: int) -> int:
    if ceiling(rules.forest, work.terms, slot) <= needed:
        return 0
    return _pick_afresh(rules, work, size, needed, slot)


@kernel
def _pick_afresh(rules: Rules, work: Workspace, size: int, needed: float, slot: int) -> int:
    """Here an incumbent's `size` of 0 says that no allowed shelf is known yet."""
    if ceiling(rules.forest, work.terms, LATEST) <= needed:
        copy_prices(rules.forest, LATEST, slot)  # The preferences have moved far since its own.
        return 0
    picked = pick_greedily(rules.forest, work, work.terms)
    keep_prices(rules.forest, slot)
    if (size > 0 and len(rules.multipliers) == 0) or keeps(rules.rows, work.candidate, picked):
        return picked
    bound = total_over(work.terms, work.candidate, picked)
    if bound <= needed or len(rules.multipliers) == 0:
        return 0
    best, known, target = rules.exchange
    known[0], target[0] = 0, needed
    if size > 0:
        _offer(rules, work, work.shelf, size)
    if not (size > 0 and _move_multipliers(rules, work, bound)):
        if size > 0:
            size = improve_by_swaps(rules.rows, work, best, known[0], rules.forest.marks)
            known[0], target[0] = size, max(needed, total_over(work.terms, best, size))
        if not ((rules.insists or size == 0) and call(rules.program) > 0.0):
            work.state[EXACT] = 0
    adopt(best, work.candidate, known[0])
    return known[0]


@inlined
def _offer(rules: Rules, work: Workspace, shelf: Ints, size: int) -> None:
    """Keep an allowed shelf if it is the best so far."""
    best, known, target = rules.exchange
    total = total_over(work.terms, shelf, size)
    if known[0] == 0 or total > total_over(work.terms, best, known[0]):
        adopt(shelf, best, size)
        known[0], target[0] = size, max(target[0], total)


@inlined
def _subgradient(rules: Rules, row: int) -> float:
    """How far the shelf last measured is over or under the side of a row that matters."""
    rows, price = rules.rows, rules.multipliers[row]
    if price > 0.0 or (price == 0.0 and rows.used[row] > rows.most[row]):
        return rows.used[row] - rows.most[row]
    return (
        rows.used[row] - rows.least[row]
        if price < 0.0
        else min(rows.used[row] - rows.least[row], 0.0)
    )


@kernel
def _move_multipliers(rules: Rules, work: Workspace, bound: float) -> bool:
    """Lower the bound by subgradient steps. Return whether it has come down to the target.

    The shelf last measured is the one that gave `bound`.
    """
    rows, multipliers, target = rules.rows, rules.multipliers, rules.exchange.target
    for row in range(len(multipliers)):
        multipliers[row] = 0.0
    lowest, pace = bound, 1.5
    for _ in range(_PRICING_ROUNDS):
        if len(work.terms) > 1 << 14:
            heed_interrupt()
        norm = 0.0
        for row in range(len(multipliers)):
            norm += _subgradient(rules, row) * _subgradient(rules, row)
        step = pace * (bound - target[0]) / norm
        if not 0.0 < step < math.inf:
            break
        rent = scale = 0.0
        for row in range(len(multipliers)):
            price = multipliers[row] + step * _subgradient(rules, row)
            multipliers[row] = price = 0.0 if price * multipliers[row] < 0.0 else price
            if price != 0.0:
                paid = price * (rows.most[row] if price > 0.0 else rows.least[row])
                rent, scale = rent + paid, scale + abs(paid)
        for rank in range(len(work.profits) - 1):
            term = work.terms[rank]
            for entry in range(rows.starts[rank], rows.starts[rank + 1]):
                if rows.rows[entry] < len(multipliers):
                    term -= multipliers[rows.rows[entry]] * rows.weights[entry]
            rules.priced_terms[rank] = term
        picked = pick_greedily(rules.forest, work, rules.priced_terms)
        bound = rent + total_over(rules.priced_terms, work.candidate, picked)
        if keeps(rows, work.candidate, picked):
            _offer(rules, work, work.candidate, picked)
        if bound + MARGIN * scale <= target[0]:
            return True
        pace, lowest = pace if bound < lowest else 0.6 * pace, min(lowest, bound)
    return False
