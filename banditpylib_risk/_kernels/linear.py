"""Preferences of the form exp(x · θ), for all products at once, and a belief about θ.

Nothing here is fused or reordered, so the results are the same on every processor.
"""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._kernels.beliefs import SOLVE, Counts, count_visit, draw, no_counts, observe
from banditpylib_risk._kernels.machinery.closures import flattened, heed_interrupt
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel
from banditpylib_risk._kernels.streams import Stream, normal
from banditpylib_risk._support.checks import Floats, Ints

_LARGEST_UTILITY = 69.0  # Its preference is nearly 1e30.
_SERIES = tuple(1.0 / math.factorial(power) for power in range(9))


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


# A Gaussian belief about θ, where vᵢ = exp(xᵢ · θ), kept by one Newton step for each customer.

_MOST_UNHEEDED = 32  # In more dimensions, a customer takes long enough for a look at Ctrl-C.
_FIRMNESS = 1.5  # At first, a typical product's utility has a variance of 1 over this.
_LEAST_PIVOT = 1e-12  # Of its entry of H. Only rounding takes one lower.


class Gaussian(NamedTuple):
    """N(mean, H⁻¹). Square matrices are flattened, and only their lower triangle is kept."""

    counts: Counts
    products: Ints  # The id of each rank.
    features: Floats  # A row for each id.
    width: float
    is_optimistic: bool  # Whether it adds a bonus, in place of drawing θ.
    mean: Floats
    precision: Floats  # H.
    factor: Floats  # L, where H = LLᵀ, with the reciprocals on its diagonal.
    step: Floats  # From here on, room to work.
    centre: Floats
    utilities: Floats
    whitened: Floats


def new_gaussian(products: Ints, features: Floats, width: float, is_optimistic: bool) -> Gaussian:
    outcomes, dimension = features.shape
    return Gaussian(
        counts=no_counts(outcomes),
        products=products,
        features=features,
        width=width,
        is_optimistic=is_optimistic,
        mean=np.zeros(dimension),
        precision=np.zeros(dimension * dimension),
        factor=np.zeros(dimension * dimension),
        step=np.zeros(dimension),
        centre=np.zeros(dimension),
        utilities=np.zeros(outcomes),
        whitened=np.empty((dimension + 1) * outcomes * is_optimistic),
    )


@inlined
def _factorise(precision: Floats, factor: Floats, dimension: int) -> None:
    """Cholesky's method. A feature that has only been 0 gets a reciprocal of 0, and no weight."""
    for row in range(dimension):
        for column in range(row + 1):
            rest = precision[row * dimension + column]
            for earlier in range(column):
                rest -= factor[row * dimension + earlier] * factor[column * dimension + earlier]
            if column < row:
                factor[row * dimension + column] = rest * factor[column * dimension + column]
            else:
                rest = max(rest, _LEAST_PIVOT * precision[row * dimension + row])
                factor[row * dimension + row] = 1.0 / math.sqrt(rest) if rest > 0.0 else 0.0


@inlined
def _solve_lower(factor: Floats, vector: Floats) -> None:
    """Replace a vector by L⁻¹ times it."""
    dimension = len(vector)
    for row in range(dimension):
        rest = vector[row]
        for column in range(row):
            rest -= factor[row * dimension + column] * vector[column]
        vector[row] = rest * factor[row * dimension + row]


@inlined
def _solve_upper(factor: Floats, vector: Floats) -> None:
    """Replace a vector by L⁻ᵀ times it."""
    dimension = len(vector)
    for column in range(dimension - 1, -1, -1):
        rest = vector[column]
        for row in range(dimension - 1, column, -1):
            rest -= factor[row * dimension + column] * vector[row]
        vector[column] = rest * factor[column * dimension + column]


@kernel
def _meet_features(belief: Gaussian) -> None:
    """Give θ a prior in the features' own units, where H is too small for this customer's.

    Raising Hⱼⱼ is like observing θⱼ = 0, so it also draws the mean towards 0.
    """
    x, mean, step = flattened(belief.features), belief.mean, belief.step
    dimension, products, is_raised = len(mean), len(belief.utilities) - 1, False
    for column in range(dimension):
        squares, diagonal = 0.0, column * dimension + column
        for product in range(1, products + 1):
            squares += x[product * dimension + column] * x[product * dimension + column]
        least = _FIRMNESS * dimension * squares / products
        lack = max(least - belief.precision[diagonal], 0.0)
        belief.precision[diagonal] += lack
        step[column] = -lack * mean[column]
        is_raised |= lack > 0.0
    if is_raised:
        _take_step(belief)


@inlined
def _take_step(belief: Gaussian) -> None:
    """Factorise H, and move the mean by H⁻¹ times `step`."""
    _factorise(belief.precision, belief.factor, len(belief.mean))
    _solve_lower(belief.factor, belief.step)
    _solve_upper(belief.factor, belief.step)
    for column in range(len(belief.mean)):
        belief.mean[column] += belief.step[column]


@implements(observe, Gaussian)
def _observe(belief: Gaussian, shelf: Ints, size: int, chosen: int) -> None:
    """The Hessian is the covariance of the chosen row, and the gradient that row less its mean."""
    count_visit(belief.counts, shelf, size, chosen)
    if belief.precision[0] == 0.0:  # Feedback may come before any draw.
        _meet_features(belief)
    x, mean, step, centre = flattened(belief.features), belief.mean, belief.step, belief.centre
    dimension, weights, total = len(mean), belief.utilities, 1.0
    for position in range(size):
        row, utility = x[belief.products[shelf[position]] * dimension :], 0.0
        for column in range(dimension):
            utility += row[column] * mean[column]
        weights[position] = preference_for(utility)
        total += weights[position]
    weights[size], scale = 1.0, 1.0 / total
    for column in range(dimension):
        weighted = 0.0
        for position in range(size):
            weighted += weights[position] * x[belief.products[shelf[position]] * dimension + column]
        centre[column] = weighted * scale
    for position in range(size + 1):
        _deviate(belief, shelf[position], step)
        for line in range(dimension):
            weighted = weights[position] * scale * step[line]
            for column in range(line + 1):
                belief.precision[line * dimension + column] += weighted * step[column]
    if dimension > _MOST_UNHEEDED:
        heed_interrupt()
    _deviate(belief, chosen, step)
    _take_step(belief)


@inlined
def _deviate(belief: Gaussian, rank: int, deviation: Floats) -> None:
    """Write an outcome's features less the centre. Those of buying nothing count as 0."""
    product = belief.products[rank]
    row = flattened(belief.features)[product * len(deviation) :]
    for column in range(len(deviation)):
        deviation[column] = (row[column] if product > 0 else 0.0) - belief.centre[column]


@inlined
def _add_bonuses(belief: Gaussian) -> None:
    """Add width · ‖L⁻¹xᵢ‖ to each utility, solving for all products side by side."""
    x, dimension, outcomes = flattened(belief.features), len(belief.mean), len(belief.utilities)
    squares = belief.whitened[dimension * outcomes :]
    for product in range(outcomes):
        squares[product] = 0.0
    for row in range(dimension):
        entries, pivot = belief.whitened[row * outcomes :], belief.factor[row * dimension + row]
        for product in range(outcomes):
            entries[product] = x[product * dimension + row]
        for column in range(row):
            earlier = belief.whitened[column * outcomes :]
            weight = belief.factor[row * dimension + column]
            for product in range(outcomes):
                entries[product] -= weight * earlier[product]
        for product in range(outcomes):
            entry = entries[product] = entries[product] * pivot
            squares[product] += entry * entry
    for product in range(outcomes):
        belief.utilities[product] += belief.width * math.sqrt(squares[product])


@implements(draw, Gaussian)
def _draw(belief: Gaussian, stream: Stream, preferences: Floats) -> int:
    _meet_features(belief)
    theta, utilities = belief.step, belief.utilities
    for column in range(len(theta)):
        theta[column] = 0.0 if belief.is_optimistic else belief.width * normal(stream)
    _solve_upper(belief.factor, theta)
    for column in range(len(theta)):
        theta[column] += belief.mean[column]
    multiply(flattened(belief.features), theta, utilities)
    if belief.is_optimistic:
        _add_bonuses(belief)
    for product in range(1, len(utilities)):
        utilities[product] = preference_for(utilities[product])
    for rank in range(len(preferences) - 1):
        preferences[rank] = utilities[belief.products[rank]]
    return SOLVE
