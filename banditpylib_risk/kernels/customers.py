"""What customers want, and how they choose from a shelf."""

from typing import Any, NamedTuple

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk.kernels.machinery.jit import entry, implements, inlined, operation
from banditpylib_risk.kernels.streams import Stream, uniform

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
def accumulate(preferences: Floats, shelf: Ints, count: int, cumulative: Floats) -> None:
    """Fill `cumulative` with the running sum of the first `count` outcomes' preferences."""
    total = 0.0
    for position in range(count):
        total += preferences[shelf[position]]
        cumulative[position] = total


@inlined
def draw_point(cumulative: Floats, count: int, stream: Stream) -> float:
    """Draw one customer, as a point among the summed preferences of `count` outcomes."""
    return uniform(stream) * cumulative[count - 1]


@inlined
def position_of(point: float, cumulative: Floats, count: int) -> int:
    """The position on the shelf of what the customer at this point chooses."""
    low = 0
    while count > _LONGEST_SCAN:
        half = count >> 1
        low += half * (cumulative[low + half - 1] <= point)
        count -= half
    rest = cumulative[low:]
    for position in range(count - 1):
        low += rest[position] <= point
    return low


@entry
def choose_many(cumulative: Floats, outcomes: Ints, stream: Stream, choices: Ints) -> None:
    """Fill `choices` with one entry of `outcomes` for each customer."""
    for customer in range(len(choices)):
        point = draw_point(cumulative, len(cumulative), stream)
        choices[customer] = outcomes[position_of(point, cumulative, len(cumulative))]
