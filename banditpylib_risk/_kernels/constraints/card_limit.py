"""At most K products: take the K largest positive terms.

For any price s ≥ 0, their sum is at most Ks + Σ(term − s)₊. The price that was exact for a slot's
last question mostly settles its next one too, in one pass with no selection.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints.interface import (
    OWN_LEVEL,
    SLOTS,
    allows,
    ceilings,
    is_plain,
    pick,
)
from banditpylib_risk._kernels.constraints.selection import cut_off, keep_largest
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel, vectorised
from banditpylib_risk._kernels.machinery.lanes import WIDTH, lanes_at
from banditpylib_risk._kernels.workspace import Workspace, place_alone
from banditpylib_risk._support.checks import Floats, Ints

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
