"""The counts that learners keep for each product."""

from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk._jit import entry, inlined


class Counts(NamedTuple):
    """Indexed by rank. purchases / misses tends to the preference, whatever else was shown."""

    purchases: Floats
    misses: Floats
    """Customers who saw the product and bought nothing, which is its finished episodes.

    Buying nothing is on every shelf, so the last entry counts all finished episodes.
    """
    seen: Floats
    """Customers who saw the product. It is empty, and costs no time, where it is not needed."""


def no_counts(outcomes: int, *, with_seen: bool = False) -> Counts:
    return Counts(np.zeros(outcomes), np.zeros(outcomes), np.zeros(outcomes * with_seen))


@entry
def record(counts: Counts, shelf: Ints, size: int, chosen: int) -> None:
    """Count one customer, who saw `size` products and took the outcome of rank `chosen`."""
    if len(counts.seen) > 0:
        for position in range(size + 1):
            counts.seen[shelf[position]] += 1.0
    if chosen != shelf[size]:
        counts.purchases[chosen] += 1.0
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
