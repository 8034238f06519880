"""How a customer chooses from a shelf."""

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk._jit import entry, inlined
from banditpylib_risk._random import Stream, uniform

_LONGEST_SCAN = 128  # Up to here, comparing with all beats a bisection's unpredictable jumps.


@entry
def accumulate(preferences: Floats, shelf: Ints, count: int, cumulative: Floats) -> None:
    """Fill `cumulative` with the running sum of the first `count` outcomes' preferences."""
    total = 0.0
    for position in range(count):
        total += preferences[shelf[position]]
        cumulative[position] = total


@inlined
def choose(cumulative: Floats, count: int, stream: Stream) -> int:
    """Draw the position on the shelf of one customer's choice."""
    point = uniform(stream) * cumulative[count - 1]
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
        choices[customer] = outcomes[choose(cumulative, len(cumulative), stream)]
