"""One assortment problem as kernels see it.

Arrays are indexed by rank: products by falling profit, and buying nothing last. A *shelf* is an
assortment as rising ranks, followed by the rank of buying nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.machinery.jit import inlined
from banditpylib_risk._support.checks import Floats, Ints

# A relative gain below this is rounding, and does not count as an improvement.
MARGIN = 1e-14
NOBODY = -1  # In place of a rank.
# The entries of `Workspace.state`. The last counts terms since the latest look at Ctrl-C.
SIZE, EXACT, TERMS_SEEN = range(3)


class Workspace(NamedTuple):
    """Only `preferences` changes the answer between solves."""

    constraint: Any
    card_limit: int
    profits: Floats
    preferences: Floats
    shelf: Ints  # The incumbent, then the answer.
    candidate: Ints  # A shelf under consideration.
    candidate_size: Ints  # One entry, set only for a closure that scores the candidate.
    state: Ints
    terms: Floats  # What each product would add.
    scratch: Floats  # For selection.


def new_workspace(constraint: Any, card_limit: int, profits: Floats) -> Workspace:
    """Allocate a problem over `profits` in rank order. The incumbent is the top earner."""
    outcomes = len(profits)
    shelf = np.zeros(card_limit + 1, np.int64)
    shelf[1] = outcomes - 1
    return Workspace(
        constraint=constraint,
        card_limit=card_limit,
        profits=profits,
        preferences=np.ones(outcomes),
        shelf=shelf,
        candidate=np.empty(outcomes, np.int64),
        candidate_size=np.zeros(1, np.int64),
        state=np.ones(3, np.int64),
        terms=np.empty(outcomes),
        scratch=np.empty(outcomes),
    )


@inlined
def adopt(source: Ints, target: Ints, size: int) -> None:
    """Copy a shelf of `size` products."""
    for position in range(size + 1):
        target[position] = source[position]


@inlined
def same_shelf(first: Ints, first_size: int, second: Ints, second_size: int) -> bool:
    if first_size != second_size:
        return False
    differences = 0
    for position in range(first_size):
        differences |= first[position] ^ second[position]
    return differences == 0


@inlined
def place_alone(work: Workspace, shelf: Ints, rank: int) -> int:
    shelf[0], shelf[1] = rank, len(work.profits) - 1
    return 1


@inlined
def exchange(shelf: Ints, size: int, leaving: int, entering: int, target: Ints) -> int:
    """Copy a shelf with one rank taken off and one put on, each or NOBODY. Return the new size."""
    count = 0
    for position in range(size + 1):
        rank = shelf[position]
        if 0 <= entering <= rank:
            target[count] = entering
            count += entering < rank
            entering = -1
        target[count] = rank
        count += rank != leaving
    return count - 1


@inlined
def total_over(values: Floats, outcomes: Ints, count: int) -> float:
    total = 0.0
    for position in range(count):
        total += values[outcomes[position]]
    return total


@inlined
def count_above(falling: Floats, level: float) -> int:
    """How many entries exceed `level`, leaving out the last."""
    low, span = 0, len(falling)
    while span > 1:
        half = span >> 1
        low += half * (falling[low + half - 1] > level)
        span -= half
    return low


@inlined
def insert_each(items: Ints, count: int, keys: Floats, gap: int) -> None:
    """One pass of Shell's sort, by falling key."""
    for start in range(gap, count):
        item, at = items[start], start
        key = keys[item]
        while at >= gap and keys[items[at - gap]] < key:
            items[at] = items[at - gap]
            at -= gap
        items[at] = item


@inlined
def sort_rising(shelf: Ints, size: int) -> None:
    """Sort a few ranks or ids by insertion."""
    for start in range(1, size):
        rank, at = shelf[start], start
        while at > 0 and shelf[at - 1] > rank:
            shelf[at] = shelf[at - 1]
            at -= 1
        shelf[at] = rank
