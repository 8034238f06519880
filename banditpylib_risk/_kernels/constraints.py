"""What every constraint offers, and the plainest one, a card limit.

Every exact method asks one question: which allowed shelf has the largest sum of given terms? A
constraint answers it, and so every criterion obeys every constraint.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.machinery.closures import heed_interrupt
from banditpylib_risk._kernels.machinery.jit import (
    implements,
    inlined,
    kernel,
    operation,
    vectorised,
)
from banditpylib_risk._kernels.machinery.lanes import WIDTH, lanes_at
from banditpylib_risk._kernels.workspace import (
    TERMS_SEEN,
    Workspace,
    count_above,
    place_alone,
    total_over,
)
from banditpylib_risk._support.checks import Floats, Ints

# A solver asks much the same questions in each episode, and numbers them by slot, so that a
# constraint can keep what settled each last time.
SLOTS = 64
OWN_LEVEL = 0  # The slot of the question whose answer is probably the incumbent.
_SHORT_PASS = 16
_TERMS_PER_INTERRUPT_CHECK = 1 << 18


@operation
def pick(constraint: Any, work: Workspace, reach: int, size: int, needed: float, slot: int) -> int:
    """Put the allowed shelf with the largest sum of `work.terms[:reach]` on `work.candidate`.

    Return its size. Where no shelf's sum exceeds `needed`, it may return 0 instead. `size` is
    that of the incumbent.
    """
    raise NotImplementedError


@operation
def ceilings(constraint: Any, work: Workspace, terms: Floats, slot: int) -> Any:
    """Lanes that bound the largest sums of several questions, from what settled each last time.

    `terms` has lanes for each product in turn, and the questions' slots run on from `slot`.
    """
    raise NotImplementedError


@operation
def allows(constraint: Any, work: Workspace, shelf: Ints, size: int) -> bool:
    """Whether a shelf keeps the constraint."""
    raise NotImplementedError


@operation
def is_plain(constraint: Any) -> bool:
    """Whether it only counts products, so that terms that are not positive do not matter."""
    raise NotImplementedError


@inlined
def reach_for(work: Workspace, falling: Floats, level: float) -> int:
    """How many terms to give `pick`, where only those with `falling` above `level` are positive."""
    products = len(falling) - 1
    is_worth_a_search = is_plain(work.constraint) and products > _SHORT_PASS
    return count_above(falling, level) if is_worth_a_search else products


@inlined
def best_try(work: Workspace, reach: int, size: int, needed: float, slot: int) -> int:
    """`pick`, under the workspace's constraint."""
    if reach > _SHORT_PASS:
        work.state[TERMS_SEEN] += reach
        if work.state[TERMS_SEEN] > _TERMS_PER_INTERRUPT_CHECK:
            work.state[TERMS_SEEN] = 0
            heed_interrupt()
    return pick(work.constraint, work, reach, size, needed, slot)


@inlined
def find_rival(work: Workspace, reach: int, size: int, needed: float, slot: int) -> int:
    """Like `best_try`, but 0 wherever the sum does not exceed `needed`."""
    picked = best_try(work, reach, size, needed, slot)
    return picked if picked > 0 and total_over(work.terms, work.candidate, picked) > needed else 0


@inlined
def next_slot(slot: int) -> int:
    return slot + 1 if slot + 1 < SLOTS else OWN_LEVEL + 1


# Keeping the largest of some terms.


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


# At most K products: take the K largest positive terms.
#
# For any price s ≥ 0, their sum is at most Ks + Σ(term − s)₊. The price that was exact for a slot's
# last question mostly settles its next one too, in one pass with no selection.

_LEAST_POSITIVE = float(np.finfo(np.float64).tiny)
_SAMPLING = 64


class CardLimit(NamedTuple):
    """No rule beyond the workspace's card limit."""

    prices: Floats  # For each slot. That of OWN_LEVEL is the latest of any.


def new_card_limit() -> CardLimit:
    return CardLimit(np.zeros(SLOTS))


@inlined
def least_term(work: Workspace, shelf: Ints, size: int) -> float:
    least = math.inf
    for position in range(size):
        least = min(least, work.terms[shelf[position]])
    return least


@inlined
def pick_largest(work: Workspace, reach: int, limit: int, floor: float) -> int:
    """Put the ranks of the `limit` largest positive `terms[:reach]` on the candidate shelf.

    Ties go to the lower rank. Terms below `floor` are known to lose.
    """
    candidate, terms = work.candidate, work.terms
    floor = max(floor, _LEAST_POSITIVE)
    count = 0
    for rank in range(reach):
        candidate[count] = rank
        count += terms[rank] >= floor
    if count > limit:
        keep_largest(terms, candidate, count, limit, work.scratch)
        count = limit
    candidate[count] = len(work.profits) - 1
    return count


@inlined
def pick_beside_incumbent(work: Workspace, reach: int, size: int) -> int:
    """`pick_largest` for the card limit. A full incumbent bounds the K-th largest term."""
    bounds = size == work.card_limit and work.shelf[size - 1] < reach
    floor = least_term(work, work.shelf, size) if bounds else 0.0
    if reach > _SAMPLING * max(work.card_limit, _SAMPLING):
        floor = max(floor, _floor_of_sample(work, reach))
    return pick_largest(work, reach, work.card_limit, floor)


@kernel
def _floor_of_sample(work: Workspace, reach: int) -> float:
    """The K-th largest of some of the terms, which leaves few to select from."""
    count = reach // _SAMPLING
    for position in range(count):
        work.candidate[position] = position * _SAMPLING
    return cut_off(work.terms, work.candidate, count, work.card_limit, work.scratch)[0]


@inlined
def incumbent_stands(work: Workspace, reach: int, size: int, needed: float) -> bool:
    """Whether the incumbent alone has the largest sum, and that is no more than `needed`."""
    if work.shelf[size - 1] >= reach:
        return False
    least, total = math.inf, 0.0
    for position in range(size):
        term = work.terms[work.shelf[position]]
        least, total = term if term < least else least, total + term
    floor, contenders = least if size == work.card_limit else _LEAST_POSITIVE, 0
    for rank in range(reach):
        contenders += work.terms[rank] >= floor
    return (
        (contenders == size) & (least >= _LEAST_POSITIVE) & (needed == math.inf or total <= needed)
    )


@vectorised
def _excess(terms: Floats, reach: int, price: float) -> float:
    total = 0.0
    for rank in range(reach):
        total += max(terms[rank] - price, 0.0)
    return total


@inlined
def _ceiling(work: Workspace, reach: int, price: float) -> float:
    return work.card_limit * price + _excess(work.terms, reach, price)


@implements(ceilings, CardLimit)
def _ceilings(limit: CardLimit, work: Workspace, terms: Floats, slot: int) -> Any:
    price = lanes_at(limit.prices, slot)
    total = work.card_limit * price
    for rank in range(len(work.profits) - 1):
        total = total + max(lanes_at(terms, WIDTH * rank) - price, 0.0)
    return total


@implements(pick, CardLimit)
def _pick(
    limit: CardLimit, work: Workspace, reach: int, size: int, needed: float, slot: int
) -> int:
    if slot == OWN_LEVEL:
        if incumbent_stands(work, reach, size, needed):
            return 0
    else:
        if _ceiling(work, reach, limit.prices[slot]) <= needed:
            return 0
    return _pick_afresh(limit, work, reach, size, needed, slot)


@kernel
def _pick_afresh(
    limit: CardLimit, work: Workspace, reach: int, size: int, needed: float, slot: int
) -> int:
    prices = limit.prices
    if slot != OWN_LEVEL and _ceiling(work, reach, prices[OWN_LEVEL]) <= needed:
        prices[slot] = prices[OWN_LEVEL]  # The preferences have moved far since the slot's own.
        return 0
    picked = pick_beside_incumbent(work, reach, size)
    if slot != OWN_LEVEL:
        price = least_term(work, work.candidate, picked) if picked == work.card_limit else 0.0
        prices[slot] = prices[OWN_LEVEL] = price
    if picked > 0 or needed > 0.0 or reach < len(work.profits) - 1:
        return picked
    least_harmful = 0
    for rank in range(reach):
        if work.terms[rank] > work.terms[least_harmful]:
            least_harmful = rank
    return place_alone(work, work.candidate, least_harmful)


@implements(allows, CardLimit)
def _allows(limit: CardLimit, work: Workspace, shelf: Ints, size: int) -> bool:
    return 1 <= size <= work.card_limit


@implements(is_plain, CardLimit)
def _is_plain(limit: CardLimit) -> bool:
    return True
