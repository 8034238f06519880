"""What customers want, and how they choose from a shelf."""

import math
from typing import Any, NamedTuple

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.kernels.machinery.jit import entry, implements, inlined, operation
from banditpylib_risk.kernels.streams import TICKETS, Stream, ticket
from banditpylib_risk.kernels.workspace import total_over

_LONGEST_SCAN = 128  # Up to here, comparing with all beats a bisection's unpredictable jumps.


class FixedDemand(NamedTuple):
    """Preferences that never change, by rank, and the best value at them."""

    preferences: Floats
    best_value: float


@operation
def advance(demand: Any, served: int) -> bool:
    """Bring `demand.preferences` up to this customer, and return whether they changed."""
    raise NotImplementedError


@implements(advance, FixedDemand)
def _stay(demand: FixedDemand, served: int) -> bool:
    return False


@inlined
def shortfall(best_value: float, value: float) -> float:
    """The gap to the best value. An assortment that ties but for rounding costs nothing."""
    gap = best_value - value
    return 0.0 if abs(gap) <= 1e-14 * abs(best_value) else gap


gap_to_best = shortfall.py_func  # type: ignore[attr-defined]


@inlined
def allot(preferences: Floats, shelf: Ints, count: int, bounds: Ints) -> None:
    """Share the tickets among `count` outcomes. Each gets those from the last bound up to its own.

    Whole numbers let the processor settle a choice while it is still busy with the solver's floats.
    """
    scale, total = TICKETS / total_over(preferences, shelf, count), 0.0
    for position in range(count):
        total += preferences[shelf[position]]
        bounds[position] = math.ceil(total * scale)


@inlined
def position_of(customer: int, bounds: Ints, count: int) -> int:
    """The position on the shelf of what the customer with this ticket chooses."""
    low = 0
    while count > _LONGEST_SCAN:
        half = count >> 1
        low += half * (bounds[low + half - 1] <= customer)
        count -= half
    rest, last = bounds[low:], low + count - 1
    for position in range(count - 1):
        last -= rest[position] > customer
    return last


@entry
def choose_many(
    preferences: Floats, shelf: Ints, bounds: Ints, stream: Stream, choices: Ints
) -> None:
    """Fill `choices` with one entry of `shelf` for each customer. `bounds` is room to work."""
    allot(preferences, shelf, len(shelf), bounds)
    for customer in range(len(choices)):
        choices[customer] = shelf[position_of(ticket(stream), bounds, len(shelf))]
