"""The counts that every learner keeps for each product."""

from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.machinery.jit import inlined
from banditpylib_risk._support.checks import Floats, Ints


class Counts(NamedTuple):
    """purchases / misses tends to a product's preference, whatever else was shown."""

    purchases: Floats
    misses: Floats
    """Customers who saw the product and bought nothing, which is its finished episodes.

    Buying nothing is on every shelf, so its entry counts all finished episodes.
    """


def no_counts(outcomes: int) -> Counts:
    return Counts(np.zeros(outcomes), np.zeros(outcomes))


@inlined
def count_visit(counts: Counts, shelf: Ints, size: int, chosen: int) -> None:
    if chosen != shelf[size]:
        counts.purchases[chosen] += 1.0
        return
    for position in range(size + 1):
        counts.misses[shelf[position]] += 1.0


def observe_by_counting(belief: Any, shelf: Ints, size: int, chosen: int) -> None:
    """`observe`, for a belief that keeps nothing but counts."""
    count_visit(belief.counts, shelf, size, chosen)
