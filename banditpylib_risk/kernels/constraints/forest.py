"""Pins, exclusions, and groups that are disjoint or nested: the greedy answer is exact.

The groups form a tree under the card limit. From the leaves up, each keeps its `most` best terms,
and the `least` best of those become certain. At the root, the positive ones join them.

Give each node a price θ. Then no shelf's sum exceeds Σ(term − θ)₊ over the free products, plus the
pins' terms, plus each node's θ less its parent's, times its `most` or, if negative, its `least`.
The prices that were exact for a slot's last question mostly settle its next one too.
"""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk.kernels.constraints.interface import SLOTS
from banditpylib_risk.kernels.constraints.selection import cut_off
from banditpylib_risk.kernels.machinery.jit import inlined, kernel, vectorised
from banditpylib_risk.kernels.workspace import Workspace, total_over

LATEST = SLOTS  # Holds the prices that any slot was last given.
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
    prices: Floats  # For each slot: the nodes' prices, infinity, and what they add to the bound.
    marks: Ints  # By rank.


def new_forest(
    pins: Ints, nodes: Ints, parents: Ints, least: Ints, most: Ints, sizes: Ints
) -> Forest:
    """`sizes` are how many free products each node has, with its descendants'."""
    count = len(parents)
    prices = np.zeros((SLOTS + 1, count + 2))
    prices[:, count] = math.inf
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
        total += max(terms[rank] - prices[nodes[rank]], 0.0)
    return total


@inlined
def ceiling(forest: Forest, terms: Floats, slot: int) -> float:
    """A bound on any allowed shelf's sum, from the slot's prices."""
    nodes = len(forest.parents)
    prices = forest.prices[slot * (nodes + 2) :]
    pinned = total_over(terms, forest.pins, len(forest.pins))
    return pinned + prices[nodes + 1] + _excess(terms, forest.nodes, prices)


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
    width = len(forest.parents) + 2
    for entry in range(width):
        forest.prices[target * width + entry] = forest.prices[source * width + entry]


@kernel
def keep_prices(forest: Forest, slot: int) -> None:
    """Give the slot the prices of the last `pick_greedily`."""
    nodes = len(forest.parents)
    prices, added = forest.prices[slot * (nodes + 2) :], 0.0
    for node in range(nodes):
        outer = prices[forest.parents[node]] if node > 0 else 0.0
        prices[node] = min(max(outer, forest.bars[node]), forest.bars[nodes + node])
        rent = (prices[node] - outer) * (forest.most if prices[node] > outer else forest.least)[
            node
        ]
        added += rent + _ROUNDING * abs(rent)
    prices[nodes + 1] = added
    copy_prices(forest, slot, LATEST)
