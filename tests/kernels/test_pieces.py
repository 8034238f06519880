"""The small kernels under the solvers and the loop, against NumPy."""

import numpy as np
import pytest

from banditpylib_risk._kernels.constraints import keep_largest
from banditpylib_risk._kernels.loop import cumulate, position_of
from banditpylib_risk._kernels.machinery.closures import Bindable, unpack
from banditpylib_risk._kernels.machinery.lanes import WIDTH, all_of, lanes_at, sum_of


def bound_to(function):
    """Compiled as kernels are, but not cached: the cache knows nothing of this file."""
    bindable = Bindable(function)
    bindable._dispatcher._cache.disable()
    return bindable


@bound_to
def mix(bound):
    x, y, out = unpack(bound)
    a, b = lanes_at(x, 1), lanes_at(y, 0)
    out[0], out[1] = a > b, a != 2.0
    return sum_of(max(a * b - 1.0, 0.5) + min(3.0, b) * all_of(2.0))


@bound_to
def magnitudes(bound):
    (x,) = unpack(bound)
    return sum_of(abs(lanes_at(x, 0)))


@bound_to
def select(bound):
    terms, ranks, limit, scratch = unpack(bound)
    keep_largest(terms, ranks, len(ranks), limit, scratch)
    return 0.0


@bound_to
def place(bound):
    preferences, shelf, bounds, customers = unpack(bound)
    cumulate(preferences, shelf, len(shelf), bounds)
    for index in range(len(customers)):
        customers[index] = position_of(customers[index], bounds, len(shelf))
    return 0.0


def test_lanes_work_one_by_one():
    rng = np.random.default_rng(0)
    for _ in range(50):
        x, y = (rng.integers(-4, 5, size) * 1.0 for size in (WIDTH + 1, WIDTH))
        out, bits = np.zeros(2, int), 2 ** np.arange(WIDTH)
        assert mix(x, y, out)() == (np.maximum(x[1:] * y - 1, 0.5) + 2 * np.minimum(3, y)).sum()
        assert out.tolist() == [(x[1:] > y) @ bits, (x[1:] != 2) @ bits]


def test_lanes_have_magnitudes():
    assert magnitudes(np.array([-1.0, 2, 0, -8, 16, -32, 0, 64]))() == 123


@pytest.mark.parametrize("distinct", [2, 10, 10**9])
def test_the_largest_are_kept_in_order_and_ties_go_to_the_earlier(distinct):
    rng = np.random.default_rng(distinct)
    for count in rng.integers(2, 200, 300):
        terms, limit = rng.integers(0, distinct, count) * 1.0, int(rng.integers(1, count))
        ranks = np.arange(count)
        select(terms, ranks, limit, np.empty(count))()
        assert ranks[:limit].tolist() == sorted(np.argsort(-terms, kind="stable")[:limit])


@pytest.mark.parametrize("count", [2, 5, 100, 1000])
def test_draws_are_shared_by_preference_and_none_go_to_an_unwanted_product(count):
    rng = np.random.default_rng(count)
    preferences = np.r_[0, rng.random(count - 2) * (rng.random(count - 2) < 0.7), 1]
    draws = np.r_[0, 2**53 - 1, rng.integers(0, 2**53, 5000)]
    chosen = draws.copy()
    place(preferences, np.arange(count), np.empty(count, np.int64), chosen)()
    points = draws / 2**53 * preferences.sum()
    assert np.array_equal(chosen[2:], preferences.cumsum().searchsorted(points[2:], side="right"))
    assert chosen[1] == count - 1
    assert preferences[chosen].all()
