"""Customers who each bring features, preferences or profits of their own."""

from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.linear import multiply, preference_for
from banditpylib_risk._kernels.machinery.closures import Bindable, Closure, call, flattened, unpack
from banditpylib_risk._kernels.machinery.jit import inlined
from banditpylib_risk._kernels.solving import Chooser, solve
from banditpylib_risk._kernels.streams import central_quantile, fill_with_bits
from banditpylib_risk._kernels.workspace import EXACT
from banditpylib_risk._support.arrays import MAX_FEATURE
from banditpylib_risk._support.checks import MAX_MAGNITUDE, Floats, Ints


class Customer(NamedTuple):
    """What `arrive` writes, by product id. An array that it leaves alone may be empty."""

    t: Ints  # One entry: the customer's index, and −1 before the first.
    features: Floats
    preferences: Floats
    revenues: Floats


class Oracle(NamedTuple):
    """Finds the best value for each customer."""

    is_asked: bool
    chooser: Chooser
    score: Closure  # Of the chooser's shelf.
    value: Floats  # One entry.
    caveat: Closure  # Called where a better shelf may exist.


@inlined
def _gather(source: Floats, products: Ints, target: Floats) -> bool:
    """Put an array in rank order, and return whether that changed the target."""
    changed = False
    for rank in range(len(source)):
        value = source[products[rank]]
        changed |= value != target[rank]
        target[rank] = value
    return changed


@inlined
def _is_valid(customer: Customer, floors: Floats) -> bool:
    features, v, r = flattened(customer.features), customer.preferences, customer.revenues
    faults = 0
    for entry in range(customer.features.shape[1], len(features)):
        faults += not abs(features[entry]) <= MAX_FEATURE
    for product in range(len(v)):
        faults += not ((v[product] >= 0.0) & (v[product] <= MAX_MAGNITUDE))
    for product in range(1, len(r)):
        faults += not ((r[product] > floors[product]) & (r[product] <= MAX_MAGNITUDE))
    return faults == 0 and v[0] == 1.0 and (len(r) == 0 or r[0] == 0.0)


@Bindable
def next_customer(bound: Any) -> float:
    """Let a customer arrive. Return 1 if their preferences or profits are not the last one's.

    `floors` are what each profit must exceed, and `complain` raises. `profits` are by rank.
    """
    customer, arrive, floors, complain, products, profits, oracle = unpack(bound)
    customer.t[0] += 1
    call(arrive)
    if not _is_valid(customer, floors):
        call(complain)
    changed = _gather(customer.preferences, products, oracle.chooser.preferences)
    changed |= _gather(customer.revenues, products, profits)
    if oracle.is_asked and (changed or customer.t[0] == 0):
        solve(oracle.chooser)
        oracle.value[0] = call(oracle.score)
        if oracle.chooser.state[EXACT] == 0:
            call(oracle.caveat)
    return 1.0 if changed else 0.0


@inlined
def _clipped(number: Any, edge: Any) -> Any:
    number = number if number < edge else edge
    return number if number > -edge else -edge


@Bindable
def draw_clipped_normals(bound: Any) -> float:
    """The `arrive` of Lee and Oh's experiment. `bits` and `normals` are room to work."""
    customer, theta, stream, bits, normals = unpack(bound)
    features, preferences, revenues = customer.features, customer.preferences, customer.revenues
    drawn, edge = flattened(features)[len(theta) :], 1.0 / np.sqrt(len(theta))
    fill_with_bits(stream, bits)
    for entry in range(len(drawn)):
        offset = (np.float32(bits[entry]) + np.float32(0.5)) * np.float32(2.0**-32)
        normals[entry] = central_quantile(_clipped(offset, np.float32(0.425)))
    for entry in range(len(drawn)):  # Apart, so that the loop above takes eight at a time.
        drawn[entry] = _clipped(np.float64(normals[entry]), edge)
    for_profits = bits[len(drawn) :]
    for product in range(1, len(revenues)):
        revenues[product] = (for_profits[product] + 0.5) * 2.0**-32 + 0.5
    multiply(flattened(features), theta, preferences)
    for product in range(1, len(preferences)):
        preferences[product] = preference_for(preferences[product])
    return 0.0
