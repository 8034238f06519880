"""A season with limited stock: selling units, showing only what is left, and shadow prices."""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.beliefs import (
    KEEP,
    SOLVE,
    Counts,
    Posteriors,
    draw,
    observe,
    observe_by_counting,
)
from banditpylib_risk._kernels.criteria import expectation, linear_step, maximise, score
from banditpylib_risk._kernels.machinery.closures import Bindable, Closure, call, unpack
from banditpylib_risk._kernels.machinery.jit import implements, operation
from banditpylib_risk._kernels.solving import Chooser, follow
from banditpylib_risk._kernels.streams import Stream
from banditpylib_risk._kernels.workspace import SIZE, Workspace, total_over
from banditpylib_risk._support.checks import Floats, Ints


class Stock(NamedTuple):
    left: Floats  # By id, with the customers who are still to come in entry 0.
    products: Ints  # The id of each rank.


class NoStock(NamedTuple):
    """A type of its own, so that a run without stock pays nothing for it."""

    unused: int = 0


@operation
def sell(stock: Any, chosen: int) -> bool:
    """Count a customer who took the outcome of this rank. Return whether any of it is left."""
    raise NotImplementedError


@operation
def has_products(stock: Any, size: int) -> bool:
    """Whether anything is on a shelf of this size, which is sure without stock."""
    raise NotImplementedError


implements(has_products, NoStock)(lambda stock, size: True)
implements(has_products, Stock)(lambda stock, size: size > 0)


@implements(sell, NoStock)
def _sell_freely(stock: NoStock, chosen: int) -> bool:
    return True


@implements(sell, Stock)
def _sell_from_stock(stock: Stock, chosen: int) -> bool:
    product = stock.products[chosen]
    stock.left[0] -= 1.0
    stock.left[product] -= product != 0
    return stock.left[product] > 0.0


@Bindable
def copy_and_call(bound: Any) -> float:
    """Give a user's function a copy of what is left, since it may write to it."""
    source, target, function = unpack(bound)
    for entry in range(len(source)):
        target[entry] = source[entry]
    return call(function)


# Any learner's choice among what is left.

_SOLD_OUT, _IS_OPEN = 1, 2  # The entries of `Seller.state` after SIZE.


class Seller(NamedTuple):
    """Stands in for a chooser. Unlike that one's, its shelf may be empty."""

    preferences: Floats
    shelf: Ints
    state: Ints
    chooser: Chooser
    stock: Stock
    withdraw: Closure  # Bars what has sold out, and returns 0 if no shelf keeps the rules then.
    rations: bool
    surplus: Closure  # If it rations: by how much the chooser's shelf beats an empty one.


def new_seller(chooser: Chooser, work: Workspace, stock: Stock, surplus: Closure | None) -> Seller:
    return Seller(
        preferences=chooser.preferences,
        shelf=np.full_like(chooser.shelf, len(stock.left) - 1),
        state=np.array([0, 0, 1]),
        chooser=chooser,
        stock=stock,
        withdraw=Closure(None) if chooser.is_plain else withdraw(work, stock, chooser.take_best),
        rations=surplus is not None,
        surplus=surplus or Closure(None),
    )


@Bindable
def withdraw(bound: Any) -> float:
    """A preference of 0 is not enough under rules, as the product could still fill a minimum."""
    work, stock, take_best = unpack(bound)
    forest, rows = work.constraint.forest, work.constraint.rows
    for rank in range(len(forest.nodes)):
        work.terms[rank] = -1.0
        if stock.left[stock.products[rank]] <= 0.0:
            forest.nodes[rank] = len(forest.parents)
            rows.weights[rows.starts[rank + 1] - 1] = work.card_limit + 1.0  # In the card limit.
    work.state[SIZE] = 0
    return call(take_best)


@implements(follow, Seller)
def _follow_in_stock(seller: Seller, request: int) -> None:
    (left, products), chooser, state = seller.stock, seller.chooser, seller.state
    sold_out, no_purchase = 0, len(left) - 1
    for rank in range(no_purchase):
        if left[products[rank]] <= 0.0:
            seller.preferences[rank], sold_out = 0.0, sold_out + 1
    if sold_out != state[_SOLD_OUT]:
        state[_SOLD_OUT], request = sold_out, SOLVE if request == KEEP else request
        seller.preferences[no_purchase] = 1.0  # Another model than the logit may have been here.
        if not chooser.is_plain and state[_IS_OPEN]:
            state[_IS_OPEN] = call(seller.withdraw) > 0.0
    size = 0
    if state[_IS_OPEN] and sold_out < no_purchase:
        follow(chooser, request)
        if seller.rations and request == KEEP:
            return
        if not (seller.rations and call(seller.surplus) < 0.0):
            for position in range(chooser.state[SIZE]):
                rank = seller.shelf[size] = chooser.shelf[position]
                size += left[products[rank]] > 0.0
    seller.shelf[size], state[SIZE] = no_purchase, size


# U(S) − Σ λᵢ pᵢ(S), where a sale of product i costs its shadow price λᵢ.


class Priced(NamedTuple):
    """It scores under any criterion, but can be maximised only under an `Expectation`."""

    criterion: Any
    prices: Floats  # By rank.
    gains: Floats  # Scratch.


@implements(score, Priced)
def _score_priced(
    priced: Priced, profits: Floats, weights: Floats, outcomes: Ints, count: int
) -> float:
    cost = expectation(priced.prices, weights, outcomes, count)
    return score(priced.criterion, profits, weights, outcomes, count) - cost


@implements(maximise, Priced)
def _maximise_priced(priced: Priced, work: Workspace, size: int) -> int:
    for rank in range(len(priced.gains)):
        priced.gains[rank] = priced.criterion.gains[rank] - priced.prices[rank]
    return linear_step(work, priced.gains, False, size)


# Thompson sampling in which a price rises while its product sells faster than its stock allows.


class Rationed(NamedTuple):
    counts: Counts
    posteriors: Posteriors
    stock: Stock
    last_left: Floats  # `stock.left` at the last draw.
    prices: Floats
    steps: Floats  # By rank: how far a unit too many moves the price, in values of a sale.
    totals: Floats  # Over the shelves so far: what they add to the criterion, and their sales.
    horizon: float
    patience: float  # The customers between two draws,
    ramp: float  # or this share of those to the nearer end of the season, if that is fewer.


implements(observe, Rationed)(observe_by_counting)


@implements(draw, Rationed)
def _draw_and_reprice(belief: Rationed, stream: Stream, preferences: Floats) -> int:
    (left, products), last_left = belief.stock, belief.last_left
    served, to_come = last_left[0] - left[0], max(left[0], 1.0)
    if served < min(belief.patience, belief.ramp * min(to_come, belief.horizon - to_come)):
        return KEEP
    value_of_sale, share = belief.totals[0] / max(belief.totals[1], 1e-300), served / to_come
    for rank in range(len(preferences) - 1):
        product = products[rank]
        if left[product] < math.inf:
            excess = last_left[product] - left[product] - share * left[product]
            moved = belief.prices[rank] + value_of_sale * belief.steps[rank] * excess
            belief.prices[rank], last_left[product] = max(moved, 0.0), left[product]
    last_left[0] = left[0]
    return draw(belief.posteriors, stream, preferences)


@Bindable
def surplus(bound: Any) -> float:
    """A `Seller.surplus` that also keeps `Rationed.totals`. `net_value` scores after prices."""
    net_value, empty_value, prices, totals, preferences, shelf, state = unpack(bound)
    gain, outcomes = call(net_value) - empty_value, state[SIZE] + 1
    totals[0] += max(gain + expectation(prices, preferences, shelf, outcomes), 0.0)
    totals[1] += 1.0 - 1.0 / total_over(preferences, shelf, outcomes)
    return gain
