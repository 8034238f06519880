"""Drawing a customer's choice from a shelf, by inverting its cumulative distribution."""

import math

import numpy as np

from banditpylib_risk._kernels.machinery.jit import entry, inlined
from banditpylib_risk._kernels.streams import UNIFORM_RANGE, Stream, uniform_integer
from banditpylib_risk._kernels.workspace import total_over
from banditpylib_risk._support.checks import Floats, Ints

_LONGEST_SCAN = 128  # Up to here, comparing with all beats a bisection's unpredictable jumps.


@inlined
def shortfall(best_value: float, value: float) -> float:
    """The gap to the best value. An assortment that ties but for rounding costs nothing."""
    gap = best_value - value
    return 0.0 if abs(gap) <= 1e-14 * abs(best_value) else gap


gap_to_best = shortfall.py_func  # type: ignore[attr-defined]


@inlined
def cumulate(weights: Floats, shelf: Ints, count: int, bounds: Ints) -> None:
    """Write the cumulative distribution of `count` outcomes, scaled to UNIFORM_RANGE.

    Whole numbers let the processor settle a choice while it is still busy with the solver's floats.
    """
    scale, total = UNIFORM_RANGE / total_over(weights, shelf, count), 0.0
    for position in range(count):
        total += weights[shelf[position]]
        bounds[position] = math.ceil(total * scale)


@inlined
def position_of(drawn: int, bounds: Ints, count: int) -> int:
    """The position on the shelf of the outcome that a uniform draw falls on."""
    low = 0
    while count > _LONGEST_SCAN:
        half = count >> 1
        low += half * (bounds[low + half - 1] <= drawn)
        count -= half
    rest, last = bounds[low:], low + count - 1
    for position in range(count - 1):
        last -= rest[position] > drawn
    return last


@entry
def _choose(weights: Floats, shelf: Ints, bounds: Ints, stream: Stream, choices: Ints) -> None:
    cumulate(weights, shelf, len(shelf), bounds)
    for customer in range(len(choices)):
        choices[customer] = shelf[position_of(uniform_integer(stream), bounds, len(shelf))]


def draw_choices(weights: Floats, shelf: Ints, customers: int, stream: Stream) -> Ints:
    """An entry of `shelf` for each customer, with a chance in proportion to its weight."""
    choices = np.empty(customers, np.int64)
    _choose(weights, shelf, np.empty_like(shelf), stream, choices)
    return choices
