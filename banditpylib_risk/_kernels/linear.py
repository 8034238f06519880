"""Preferences of the form exp(x · θ), for all products at once.

Nothing here is fused or reordered, so the results are the same on every processor.
"""

import math
from typing import Any

from numba.core import cgutils
from numba.extending import intrinsic

from banditpylib_risk._kernels.machinery.jit import inlined
from banditpylib_risk._kernels.machinery.spans import Span, make_span
from banditpylib_risk._support.checks import Floats

_LARGEST_UTILITY = 69.0  # Its preference is nearly 1e30.
_SERIES = tuple(1.0 / math.factorial(power) for power in range(9))


@intrinsic
def flattened(typing: Any, matrix: Any) -> Any:
    """A matrix's rows, one after another, as a span."""
    span = Span(matrix.dtype)

    def emit(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        array = context.make_array(matrix)(context, builder, arguments[0])
        rows, columns = cgutils.unpack_tuple(builder, array.shape)
        return make_span(context, builder, span, array.data, builder.mul(rows, columns))

    return span(matrix), emit


@inlined
def preference_for(utility: float) -> float:
    """exp(utility), within e^±69. Unlike `math.exp`, a loop over it is vectorised.

    It is a Taylor series at utility / 512, squared nine times, and good to eleven digits.
    """
    x = utility if utility < _LARGEST_UTILITY else _LARGEST_UTILITY
    x = (x if x > -_LARGEST_UTILITY else -_LARGEST_UTILITY) * (1.0 / 512.0)
    c, square = _SERIES, x * x
    low = (c[0] + c[1] * x) + square * (c[2] + c[3] * x)
    high = (c[4] + c[5] * x) + square * ((c[6] + c[7] * x) + square * c[8])
    return _eighth_power(_eighth_power(_eighth_power(low + (square * square) * high)))


@inlined
def _eighth_power(x: float) -> float:
    square = x * x
    return (square * square) * (square * square)


@inlined
def multiply(features: Floats, theta: Floats, utilities: Floats) -> None:
    """Write xᵢ · θ for each row of flattened features but row 0."""
    dimension, last = len(theta), len(utilities) - 1
    for first in range(1, last + 1, 4):  # With one sum, each addition would wait for the last.
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a = b = c = d = 0.0
        for column in range(dimension):
            weight = theta[column]
            a += features[first * dimension + column] * weight
            b += features[second * dimension + column] * weight
            c += features[third * dimension + column] * weight
            d += features[fourth * dimension + column] * weight
        utilities[first], utilities[second], utilities[third], utilities[fourth] = a, b, c, d
