"""The counts that a pool keeps for each product."""

from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk.kernels.machinery.jit import entry, inlined

MAX_PAIRED = 100  # The time and memory that pairs take grow with its square.


class PooledCounts(NamedTuple):
    """Indexed by rank. purchases / misses tends to the preference, whatever else was shown."""

    purchases: Floats
    misses: Floats
    """Customers who saw the product and bought nothing, which is its finished episodes.

    Buying nothing is on every shelf, so the last entry counts all finished episodes.
    """
    seen: Floats
    """Customers who saw the product. It is empty, and costs no time, where it is not needed."""
    pairs: Floats
    """At [i, j], the customers who bought i and saw j. It covers the first products, or none."""


def no_counts(outcomes: int) -> PooledCounts:
    return PooledCounts(np.zeros(outcomes), np.zeros(outcomes), np.zeros(0), np.zeros((0, 0)))


def no_pooled_counts(products: int) -> PooledCounts:
    """Like `no_counts`, with those that only a pool reads."""
    return with_more_products(no_counts(1)._replace(seen=np.zeros(1)), products)


def with_more_products(counts: PooledCounts, added: int) -> PooledCounts:
    """Return pooled counts with room for new products. Past the limit, pairs stay as they are."""
    *singles, pairs = counts
    purchases, misses, seen = (np.insert(each, -1, np.zeros(added)) for each in singles)
    if len(purchases) - 1 <= MAX_PAIRED:
        pairs = np.pad(pairs, (0, len(purchases) - 1 - len(pairs)))
    return PooledCounts(purchases, misses, seen, pairs)


@inlined
def count_visit(counts: PooledCounts, shelf: Ints, size: int, chosen: int) -> None:
    """Count one customer, who saw `size` products and took the outcome of rank `chosen`."""
    if len(counts.seen) > 0:
        for position in range(size + 1):
            counts.seen[shelf[position]] += 1.0
    if chosen != shelf[size]:
        counts.purchases[chosen] += 1.0
        if chosen < len(counts.pairs):
            for position in range(size):
                if shelf[position] < len(counts.pairs):
                    counts.pairs[chosen, shelf[position]] += 1.0
        return
    for position in range(size + 1):
        counts.misses[shelf[position]] += 1.0


@entry
def record(counts: PooledCounts, shelf: Ints, size: int, chosen: int) -> None:
    """`count_visit`, for Python."""
    count_visit(counts, shelf, size, chosen)
