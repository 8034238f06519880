"""The counts that learners keep for each product."""

from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk._jit import entry, inlined

MAX_PAIRED = 100  # The time and memory that pairs take grow with its square.


class Counts(NamedTuple):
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


def no_counts(outcomes: int) -> Counts:
    return Counts(np.zeros(outcomes), np.zeros(outcomes), np.zeros(0), np.zeros((0, 0)))


def no_pooled_counts(products: int) -> Counts:
    """Like `no_counts`, with those that only a pool reads."""
    return with_more_products(no_counts(1)._replace(seen=np.zeros(1)), products)


def with_more_products(counts: Counts, added: int) -> Counts:
    """Return pooled counts with room for new products. Past the limit, pairs stay as they are."""
    *singles, pairs = counts
    purchases, misses, seen = (np.insert(each, -1, np.zeros(added)) for each in singles)
    if len(purchases) - 1 <= MAX_PAIRED:
        pairs = np.pad(pairs, (0, len(purchases) - 1 - len(pairs)))
    return Counts(purchases, misses, seen, pairs)


@entry
def record(counts: Counts, shelf: Ints, size: int, chosen: int) -> None:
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


@inlined
def transfer(source: Counts, target: Counts) -> None:
    """Add `source` to `target`, and empty it."""
    for rank in range(len(source.misses)):
        target.purchases[rank] += source.purchases[rank]
        target.misses[rank] += source.misses[rank]
        source.purchases[rank] = source.misses[rank] = 0.0
    for rank in range(len(source.seen)):
        target.seen[rank] += source.seen[rank]
        source.seen[rank] = 0.0
    for bought in range(len(source.pairs)):
        for shown in range(len(source.pairs)):
            target.pairs[bought, shown] += source.pairs[bought, shown]
            source.pairs[bought, shown] = 0.0
