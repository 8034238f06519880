"""Pins, exclusions, and groups that are disjoint or nested: the greedy answer is exact.

The groups form a tree under the card limit. From the leaves up, each keeps its `most` best terms,
and the `least` best of those become certain. At the root, the positive ones join them.

Give each node a price θ. Then no shelf's sum exceeds Σ(term − θ)₊ over the free products, plus the
pins' terms, plus each node's θ less its parent's, times its `most` or, if negative, its `least`.
The prices that were exact for a slot's last question mostly settle its next one too.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints.interface import SLOTS
from banditpylib_risk._kernels.constraints.selection import cut_off
from banditpylib_risk._kernels.machinery.jit import inlined, kernel, vectorised
from banditpylib_risk._kernels.machinery.lanes import WIDTH, lanes_at
from banditpylib_risk._kernels.workspace import Workspace, total_over
from banditpylib_risk._support.checks import Floats, Ints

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
    pins: Ints, nodes: Ints, parents: Ints, least: Ints, most: Ints, sizes: Ints
) -> Forest:
    """`sizes` are how many free products each node has, with its descendants'."""
    count = len(parents)
    prices = np.zeros((count + 2, _ROW))
    prices[count] = math.inf
    return Forest(
        pins,
        nodes,
        parents,
        least,
        most,
        starts=sizes.cumsum() - sizes,
        contenders=np.empty(sizes.sum(), np.int64),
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
