"""Putting a shelf's products in display order, where a position multiplies their preferences."""

from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.kernels.machinery.closures import Bindable, Closure, call
from banditpylib_risk.kernels.machinery.jit import kernel
from banditpylib_risk.kernels.machinery.packing import unpack

_NUDGE = 1e-5
_MOST_ROUNDS = 6
_MOST_TO_SWAP = 12  # On a longer shelf, one position matters too little for what swaps cost.


class Seating(NamedTuple):
    """Seats are positions by falling weight."""

    weights: Floats
    ranks: Ints  # Who sits in each seat.
    plain: Floats  # Preferences by rank, without any weight.
    weighted: Floats  # Those that the scorer reads.
    slopes: Floats  # By rank: the gain in score for each unit of weight.
    trial: Ints


def new_seating(products: int, seats: int) -> Seating:
    plain, weighted, slopes = (np.ones(products + 1) for _ in range(3))
    ranks, trial = (np.zeros(seats, np.int64) for _ in range(2))
    return Seating(np.ones(seats), ranks, plain, weighted, slopes, trial)


@kernel
def _value(seating: Seating, ranks: Ints, size: int, scorer: Closure) -> float:
    for seat in range(size):
        seating.weighted[ranks[seat]] = seating.plain[ranks[seat]] * seating.weights[seat]
    return call(scorer)


@kernel
def _sort_by_slope(seating: Seating, size: int, scorer: Closure, value: float) -> None:
    """Fill `trial` with the products by falling slope, at the order that was scored last."""
    slopes, trial = seating.slopes, seating.trial
    for seat in range(size):
        rank = seating.ranks[seat]
        before = seating.weighted[rank]
        seating.weighted[rank] = before * (1.0 + _NUDGE)
        slopes[rank] = (call(scorer) - value) / (_NUDGE * seating.weights[seat])
        seating.weighted[rank] = before
        while seat > 0 and slopes[trial[seat - 1]] < slopes[rank]:
            trial[seat] = trial[seat - 1]
            seat -= 1
        trial[seat] = rank


@Bindable
def seat_products(bound: Any) -> float:
    """Improve the order in `ranks`, and return its score.

    Takes a seating, an array that starts with the shelf's size, and the shelf's scorer.
    Sorting by slope is Dinkelbach's step for an expectation, and so exact for one. Swaps follow.
    """
    seating, sizes, scorer = unpack(bound)
    size, ranks = sizes[0], seating.ranks
    value = _value(seating, ranks, size, scorer)
    for _ in range(_MOST_ROUNDS):
        _sort_by_slope(seating, size, scorer, value)
        sorted_value = _value(seating, seating.trial, size, scorer)
        if not sorted_value > value:
            break
        value = sorted_value
        for seat in range(size):
            ranks[seat] = seating.trial[seat]
    for _ in range(_MOST_ROUNDS if size <= _MOST_TO_SWAP else 0):
        before = value
        for first in range(size):
            for second in range(first + 1, size):
                ranks[first], ranks[second] = ranks[second], ranks[first]
                swapped_value = _value(seating, ranks, size, scorer)
                if swapped_value > value:
                    value = swapped_value
                else:
                    ranks[first], ranks[second] = ranks[second], ranks[first]
        if value == before:
            break
    return value
