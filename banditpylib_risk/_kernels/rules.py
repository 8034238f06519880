"""Shelf rules in compiled code, by three solvers: greedy, prices with swaps, and a program."""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints import SLOTS, allows, ceilings, cut_off, is_plain, pick
from banditpylib_risk._kernels.machinery.closures import Closure, call, heed_interrupt
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel, vectorised
from banditpylib_risk._kernels.machinery.lanes import WIDTH, lanes_at
from banditpylib_risk._kernels.workspace import (
    EXACT,
    MARGIN,
    NOBODY,
    Workspace,
    adopt,
    exchange,
    total_over,
)
from banditpylib_risk._support.checks import Floats, Ints

# Pins, exclusions, and groups that are disjoint or nested: the greedy answer is exact.
#
# The groups form a tree under the card limit. From the leaves up, each keeps its `most` best terms,
# and the `least` best of those become certain. At the root, the positive ones join them.
#
# Give each node a price θ. Then no shelf's sum exceeds Σ(term − θ)₊ over the free products, plus
# the pins' terms, plus each node's θ less its parent's, times its `most` or, if negative, its
# `least`. The prices that were exact for a slot's last question mostly settle its next one too.

LATEST = SLOTS  # Holds the prices that any slot was last given.
_ROW = SLOTS + 1
_ROUNDING = 1e-15


class Forest(NamedTuple):
    """Node 0 is the whole shelf, and a parent comes before its children. Pins are not counted."""

    pins: Ints
    nodes: Ints  # By rank: the product's innermost node, or the number of nodes if it is not free.
    parents: Ints
    least: Ints
    most: Ints
    starts: Ints  # Where each node's contenders lie in `contenders`.
    contenders: Ints
    counts: Ints  # For each node: its contenders, and then its products that are certain.
    bars: Floats  # For each node: the price that its `most` asks for, and then its `least`.
    prices: Floats  # By slot, in rows: each node's, infinity, and what they add to the bound.
    marks: Ints  # By rank.


def new_forest(
    pins: Ints, nodes: Ints, parents: list[int], least: list[int], most: list[int], sizes: list[int]
) -> Forest:
    """`sizes` are how many free products each node has, with its descendants'."""
    count = len(parents)
    prices = np.zeros((count + 2, _ROW))
    prices[count] = math.inf
    return Forest(
        pins=pins,
        nodes=nodes,
        parents=np.array(parents, np.int64),
        least=np.array(least, np.int64),
        most=np.array(most, np.int64),
        starts=np.cumsum([0, *sizes[:-1]], dtype=np.int64),
        contenders=np.empty(sum(sizes), np.int64),
        counts=np.zeros(2 * count, np.int64),
        bars=np.zeros(2 * count),
        prices=prices.ravel(),
        marks=np.zeros(len(nodes), np.int64),
    )


@vectorised
def _excess(terms: Floats, nodes: Ints, prices: Floats) -> float:
    total = 0.0
    for rank in range(len(nodes)):
        total += max(terms[rank] - prices[_ROW * nodes[rank]], 0.0)
    return total


@inlined
def ceiling(forest: Forest, terms: Floats, slot: int) -> float:
    """A bound on any allowed shelf's sum, from the slot's prices."""
    prices, pinned = forest.prices[slot:], total_over(terms, forest.pins, len(forest.pins))
    return pinned + prices[_ROW * (len(forest.parents) + 1)] + _excess(terms, forest.nodes, prices)


@inlined
def ceilings_from(forest: Forest, terms: Floats, slot: int) -> Any:
    """`ceiling`, in lanes."""
    total = lanes_at(forest.prices, slot + _ROW * (len(forest.parents) + 1))
    for pin in range(len(forest.pins)):
        total = total + lanes_at(terms, WIDTH * forest.pins[pin])
    for rank in range(len(forest.nodes)):
        price = lanes_at(forest.prices, slot + _ROW * forest.nodes[rank])
        total = total + max(lanes_at(terms, WIDTH * rank) - price, 0.0)
    return total


@kernel
def _split(terms: Floats, ranks: Ints, count: int, best: int, scratch: Floats) -> float:
    """Move the `best` largest terms to the front, and return a price between them and the rest."""
    threshold, ties, _ = cut_off(terms, ranks, count, max(best, 1), scratch)
    if best == 0 or best == count:
        return threshold
    kept, runner_up = 0, -math.inf
    for position in range(count):
        rank = ranks[position]
        if terms[rank] > threshold or (terms[rank] == threshold and ties > 0):
            ranks[position], ranks[kept] = ranks[kept], rank
            kept, ties = kept + 1, ties - (terms[rank] == threshold)
        else:
            runner_up = max(runner_up, terms[rank])
    return 0.5 * (threshold + runner_up)


@kernel
def pick_greedily(forest: Forest, work: Workspace, terms: Floats) -> int:
    """Put the best shelf on `work.candidate` and return its size, if the groups allow any."""
    nodes, products = len(forest.parents), len(forest.nodes)
    counts, certain, marks = forest.counts, forest.counts[nodes:], forest.marks
    for node in range(2 * nodes):
        counts[node] = 0
    fallback = -1
    for rank in range(products):
        node, marks[rank] = forest.nodes[rank], 0
        if node < nodes:
            forest.contenders[forest.starts[node] + counts[node]] = rank
            counts[node] += 1
            if fallback < 0 or terms[rank] > terms[fallback]:
                fallback = rank
    for node in range(nodes - 1, -1, -1):
        ranks, count = forest.contenders[forest.starts[node] :], counts[node]
        if node == 0:  # Nothing obliges the root to take a term that is not positive.
            count = _keep_positive(terms, ranks, count)
        room = max(forest.most[node] - certain[node], 0)
        forest.bars[node], forest.bars[nodes + node] = -math.inf, math.inf
        if count > room:
            forest.bars[node], count = _split(terms, ranks, count, room, work.scratch), room
        owed = min(max(forest.least[node] - certain[node], 0), count)
        if owed > 0:
            bar = _split(terms, ranks, count, owed, work.scratch)
            if owed == count:  # Any lower price would serve, and one further off lasts longer.
                bar = forest.bars[node] if forest.bars[node] > -math.inf else bar - abs(bar)
            forest.bars[nodes + node] = bar
        parent = forest.parents[node]
        for position in range(count):
            if position < owed or node == 0:
                marks[ranks[position]] = 1
            else:
                forest.contenders[forest.starts[parent] + counts[parent]] = ranks[position]
                counts[parent] += 1
        if node > 0:
            certain[parent] += certain[node] + owed
    for rank in range(len(forest.pins)):
        marks[forest.pins[rank]] = 1
    size = 0
    for rank in range(products):
        work.candidate[size] = rank
        size += marks[rank]
    if size == 0 and fallback >= 0:
        work.candidate[0], size = fallback, 1
    work.candidate[size] = products
    return size


@inlined
def _keep_positive(terms: Floats, ranks: Ints, count: int) -> int:
    kept = 0
    for position in range(count):
        rank = ranks[kept] = ranks[position]
        kept += terms[rank] > 0.0
    return kept


@inlined
def copy_prices(forest: Forest, source: int, target: int) -> None:
    for row in range(len(forest.parents) + 2):
        forest.prices[_ROW * row + target] = forest.prices[_ROW * row + source]


@kernel
def keep_prices(forest: Forest, slot: int) -> None:
    """Give the slot the prices of the last `pick_greedily`."""
    nodes, prices, added = len(forest.parents), forest.prices[slot:], 0.0
    for node in range(nodes):
        outer = prices[_ROW * forest.parents[node]] if node > 0 else 0.0
        price = prices[_ROW * node] = min(max(outer, forest.bars[node]), forest.bars[nodes + node])
        rent = (price - outer) * (forest.most[node] if price > outer else forest.least[node])
        added += rent + _ROUNDING * abs(rent)
    prices[_ROW * (nodes + 1)] = added
    copy_prices(forest, slot, LATEST)


# Shelf rules as the rows of a 0-1 program, and improving a shelf by moves that keep them.

_MOST_MOVES = 50_000_000  # Looked at in one search.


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
        leaving, entering = shelf[slot] if slot < size else NOBODY, NOBODY
        lost = best = terms[leaving] if slot < size else 0.0
        if leaving != NOBODY:
            _add(rules, leaving, -1.0)
            best = 0.0 if lost < 0.0 and _holds_for(rules, leaving) else lost
        for rank in range(products):
            if terms[rank] > best and marks[rank] == 0:
                _add(rules, rank, 1.0)
                if _holds_for(rules, rank) and (leaving == NOBODY or _holds_for(rules, leaving)):
                    best, entering = terms[rank], rank
                _add(rules, rank, -1.0)
        if best == lost:
            if leaving != NOBODY:
                _add(rules, leaving, 1.0)
            continue
        picked = exchange(shelf, size, leaving, entering, work.candidate)
        if not keeps(rules, work.candidate, picked):  # The running sums have drifted.
            break
        adopt(work.candidate, shelf, picked)
        size, quiet_slots = picked, 0
        if leaving != NOBODY:
            marks[leaving] = 0
        if entering != NOBODY:
            marks[entering] = 1
    return size


# Any shelf rules: a forest, and further rows for overlapping groups and for space.
#
# The forest's best shelf is the answer if it keeps the further rows too. If not, those rows get
# prices, which are moved until the shelf keeps them, and each try bounds the best sum. What that
# leaves open goes to an integer program, or is improved by swaps and called inexact.

_PRICING_ROUNDS = 16


class Rules(NamedTuple):
    forest: Forest
    rows: Rows  # Every rule, the forest's too. Those that it lacks come first.
    multipliers: Floats  # Lagrange's prices of those first rows.
    priced_terms: Floats
    best: Ints  # The best allowed shelf so far, which the program may replace.
    best_size: Ints  # One entry, which is 0 while no such shelf is known.
    target: Floats  # One entry: the sum that a shelf must exceed to be of interest.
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
    best, known, target = rules.best, rules.best_size, rules.target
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
    best, known, target = rules.best, rules.best_size, rules.target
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
    rows, multipliers, target = rules.rows, rules.multipliers, rules.target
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
