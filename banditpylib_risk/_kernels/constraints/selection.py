"""Keeping the largest of some terms."""

import math

from banditpylib_risk._kernels.machinery.jit import inlined, kernel
from banditpylib_risk._support.checks import Floats, Ints


@kernel
def keep_largest(terms: Floats, ranks: Ints, count: int, limit: int, scratch: Floats) -> None:
    """Move the `limit` of `ranks[:count]` with the largest terms to its start, in their order.

    Ties go to the earlier. What follows them is left undefined.
    """
    if count - limit > 3:
        threshold, ties, copies = cut_off(terms, ranks, count, limit, scratch)
        kept = 0
        if ties == copies:
            for position in range(count):
                rank = ranks[kept] = ranks[position]
                kept += terms[rank] >= threshold
            return
        for position in range(count):
            rank = ranks[position]
            tied = terms[rank] == threshold
            ranks[kept] = rank
            kept += (terms[rank] > threshold) | (tied & (ties > 0))
            ties -= tied
        return
    while count > limit:
        count -= 1
        least, weakest = math.inf, 0
        for position in range(count + 1):
            term = terms[ranks[position]]
            weakest = position if term <= least else weakest
            least = min(least, term)
        for position in range(count):
            ranks[position] = ranks[position + (position >= weakest)]


@inlined
def cut_off(
    terms: Floats, ranks: Ints, count: int, place: int, scratch: Floats
) -> tuple[float, int, int]:
    """Return the `place`-th largest term, its copies among the largest, and its copies in all.

    Quickselect without branches on the data, which the processor could not predict.
    """
    for position in range(count):
        scratch[position] = terms[ranks[position]]
    while True:
        a, b, c = scratch[count >> 3], scratch[count >> 1], scratch[(7 * count) >> 3]
        low, high = min(a, b), max(a, b)
        pivot = max(low, min(high, c))
        if 4 * place > 3 * count:  # Near an end, a pivot near that end leaves less.
            pivot = min(low, c)
        elif 4 * place < count:
            pivot = max(high, c)
        above = equal = 0
        for position in range(count):
            above += scratch[position] > pivot
            equal += scratch[position] == pivot
        if above < place <= above + equal:
            return pivot, place - above, equal
        sign = 1.0 if place <= above else -1.0
        if place > above:
            place -= above + equal
        kept = 0
        for position in range(count):
            value = scratch[position]
            scratch[kept] = value
            kept += sign * value > sign * pivot
        count = kept
