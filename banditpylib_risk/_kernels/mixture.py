"""A mixture of logits: the sales on each shelf, and Gibbs sweeps over its posterior.

Browsers never buy. The other visitors, a uniform share, are of several kinds with Dirichlet(1)
shares. Kind m likes product i by v = exp(appealᵢ + keennessₘ) · Gamma(k, rate k), where k is the
likeness. Appeals are normal around a line in the log of the profit.

A table by product and kind, or by shelf and kind, is flat, with all kinds in a row.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.beliefs import (
    KEEP,
    LARGEST_PREFERENCE,
    PAUSE,
    Counts,
    count_visit,
    draw,
    observe,
)
from banditpylib_risk._kernels.machinery.closures import Bindable, Closure, call, unpack
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel
from banditpylib_risk._kernels.streams import Stream, gamma, multinomial, normal, uniform
from banditpylib_risk._kernels.workspace import adopt, same_shelf
from banditpylib_risk._support.checks import Floats, Ints

# What the trial loop sees: a belief that counts sales, and keeps its shelf until a draw is due.

SHELVES, LATEST, SERVED, HEARD, DUE = range(5)  # The entries of `Sales.tally`.


class Sales(NamedTuple):
    """Each distinct shelf has a cell for each of its outcomes, with buying nothing last."""

    counts: Counts
    tally: Ints
    starts: Ints  # By shelf: its first cell.
    ranks: Ints  # By cell.
    customers: Ints  # By cell.
    complain: Closure  # Raises, where there is no room for another shelf.


@implements(draw, Sales)
def _keep_until_due(sales: Sales, stream: Stream, preferences: Floats) -> int:
    if max(sales.tally[SERVED], sales.tally[HEARD]) >= sales.tally[DUE]:
        return PAUSE
    sales.tally[SERVED] += 1
    return KEEP


@implements(observe, Sales)
def _count_on_shelf(sales: Sales, shelf: Ints, size: int, chosen: int) -> None:
    if not _is_at(sales, sales.tally[LATEST], shelf, size):
        sales.tally[LATEST] = _find(sales, shelf, size)
    for position in range(size + 1):
        sales.customers[sales.starts[sales.tally[LATEST]] + position] += shelf[position] == chosen
    sales.tally[HEARD] += 1
    count_visit(sales.counts, shelf, size, chosen)


@inlined
def _is_at(sales: Sales, index: int, shelf: Ints, size: int) -> bool:
    start = sales.starts[index]
    return same_shelf(sales.ranks[start:], sales.starts[index + 1] - start - 1, shelf, size)


@kernel
def _find(sales: Sales, shelf: Ints, size: int) -> int:
    """Return a shelf's index, and add the shelf if it is new."""
    known = sales.tally[SHELVES]
    for index in range(known):
        if _is_at(sales, index, shelf, size):
            return index
    start = sales.starts[known]
    if known + 1 == len(sales.starts) or start + size >= len(sales.ranks):
        call(sales.complain)
    adopt(shelf, sales.ranks[start:], size)
    sales.starts[known + 1], sales.tally[SHELVES] = start + size + 1, known + 1
    return known


# The chain.

LEVEL, SLOPE, SPREAD, LOG_LIKENESS = range(4)  # The entries of `Chain.shared`.
# Normal priors, each as its mean and its standard deviation.
_LEVEL, _SLOPE, _KEENNESS, _LOG_LIKENESS = (-1.0, 2.0), (0.0, 1.0), (0.0, 0.5), (-1.0, 1.0)
_SPREAD_SHAPE, _SPREAD_SCALE = 2.0, 1.0  # Of the inverse gamma prior of the appeals' variance.


class Chain(NamedTuple):
    """The latest draw, and from `totals` on what a sweep works with."""

    log_profits: Floats  # By product, less their mean.
    shares: Floats  # Of all visitors, by kind, with the browsers last.
    preferences: Floats  # By product and kind.
    appeals: Floats
    keenness: Floats
    shared: Floats
    totals: Floats  # By shelf and kind: the sum V of the preferences on show.
    buyers: Floats  # By shelf and kind.
    leaving: Floats  # By shelf: the chance of no purchase.
    changes: Floats  # By shelf: what a proposal adds to that.
    purchases: Floats  # By product and kind, as are the next two.
    exposures: Floats
    odds: Floats  # The exposure times the prior mean of the preference, over the likeness.
    factors: Floats  # This and the next two are scratch, by kind.
    cumulative: Floats
    drawn: Floats


def new_chain(log_profits: Floats, kinds: int, shelves: int) -> Chain:
    """A chain at the middle of the prior."""
    products, level = len(log_profits), _LEVEL[0]
    return Chain(
        log_profits - log_profits.mean(),
        np.append(np.full(kinds, 0.5 / kinds), 0.5),
        np.full(products * kinds, math.exp(level)),
        np.full(products, level),
        np.zeros(kinds),
        np.array([level, 0.0, 1.0, _LOG_LIKENESS[0]]),
        *np.zeros((2, shelves * kinds)),
        *np.zeros((2, shelves)),
        *np.zeros((3, products * kinds)),
        *np.zeros((3, kinds + 1)),
    )


@Bindable
def sweep(bound: Any) -> float:
    """Move a chain one step. The time grows with the shelves, and not with the customers."""
    sales, chain, stream = unpack(bound)
    _divide_purchases(sales, chain, stream)
    _follow_ridges(sales, chain, stream)
    _draw_shares_and_exposures(sales, chain, stream)
    _move_prior_means(chain, stream)
    _move_likeness(chain, stream)
    _draw_preferences(chain, stream)
    _draw_line(chain, stream)
    return 0.0


@inlined
def _accepts(stream: Stream, log_ratio: float) -> bool:
    return math.log(1.0 - uniform(stream)) < log_ratio


@inlined
def _prior_rise(prior: tuple[float, float], value: float, step: float) -> float:
    """What a step adds to the log of a normal density."""
    return -step * (value - prior[0] + 0.5 * step) / prior[1] ** 2


@inlined
def _misses(sales: Sales, shelf: int) -> int:
    return sales.customers[sales.starts[shelf + 1] - 1]


@kernel
def _divide_purchases(sales: Sales, chain: Chain, stream: Stream) -> None:
    """Draw which kinds made the purchases of each product on each shelf."""
    kinds = len(chain.keenness)
    for at in range(len(chain.purchases)):
        chain.purchases[at] = chain.exposures[at] = 0.0
    for shelf in range(sales.tally[SHELVES]):
        cells = range(sales.starts[shelf], sales.starts[shelf + 1] - 1)
        chain.leaving[shelf], row = chain.shares[kinds], shelf * kinds
        for kind in range(kinds):
            total = 0.0
            for cell in cells:
                total += chain.preferences[sales.ranks[cell] * kinds + kind]
            chain.totals[row + kind], chain.buyers[row + kind] = total, 0.0
            chain.factors[kind] = chain.shares[kind] / (1.0 + total)
            chain.leaving[shelf] += chain.factors[kind]
        for cell in cells:
            if sales.customers[cell] > 0:
                at, total = sales.ranks[cell] * kinds, 0.0
                for kind in range(kinds):
                    total += chain.factors[kind] * chain.preferences[at + kind]
                    chain.cumulative[kind] = total
                multinomial(stream, sales.customers[cell], chain.cumulative[:kinds], chain.drawn)
                for kind in range(kinds):
                    chain.buyers[row + kind] += chain.drawn[kind]
                    chain.purchases[at + kind] += chain.drawn[kind]


@kernel
def _follow_ridges(sales: Sales, chain: Chain, stream: Stream) -> None:
    """Few keen customers sell like many lukewarm ones, which Gibbs steps alone would creep along.

    The steps come in many sizes, as a ridge shortens with the data.
    """
    kinds = len(chain.keenness)
    step = 0.5 * 0.05 ** uniform(stream) * normal(stream)
    rise = _prior_rise(_LEVEL, chain.shared[LEVEL], step)
    if _slide(sales, chain, stream, range(kinds), step, rise):
        chain.shared[LEVEL] += step
        for product in range(len(chain.appeals)):
            chain.appeals[product] += step
    for kind in range(kinds):
        step = 0.6 * 0.1 ** uniform(stream) * normal(stream)
        rise = _prior_rise(_KEENNESS, chain.keenness[kind], step)
        if _slide(sales, chain, stream, range(kind, kind + 1), step, rise):
            chain.keenness[kind] += step


@kernel
def _slide(
    sales: Sales, chain: Chain, stream: Stream, moved: range, step: float, rise: float
) -> bool:
    """Try some kinds' preferences times exp(step), at shares that keep their usual sales.

    The kinds of those who left are summed out. In logs the move is a shear, so its Jacobian is 1.
    Of the preferences it updates only `totals`, since the rest of a sweep reads no more.
    """
    kinds, shelves, scale = len(chain.keenness), sales.tally[SHELVES], math.exp(step)
    shares, proposed, browsers = chain.shares, chain.factors, chain.shares[kinds]
    for kind in moved:
        usual, weight, buyers = 0.0, 1.0, 0.0
        for shelf in range(shelves):
            usual += (_misses(sales, shelf) + 1) * chain.totals[shelf * kinds + kind]
            weight += _misses(sales, shelf) + 1
            buyers += chain.buyers[shelf * kinds + kind]
        factor = (weight + usual * scale) / (scale * (weight + usual))
        proposed[kind] = shares[kind] * factor
        browsers += shares[kind] - proposed[kind]
        rise += (buyers + 1.0) * math.log(factor) + buyers * step
    if browsers <= 0.0:
        return False
    rise -= (kinds - 1) * math.log((1.0 - browsers) / (1.0 - shares[kinds]))
    for shelf in range(shelves):
        change, row = browsers - shares[kinds], shelf * kinds
        for kind in moved:
            old, new = 1.0 + chain.totals[row + kind], 1.0 + scale * chain.totals[row + kind]
            change += proposed[kind] / new - shares[kind] / old
            if chain.buyers[row + kind] > 0.0:
                rise += chain.buyers[row + kind] * math.log(old / new)
        chain.changes[shelf] = change
        rise += _misses(sales, shelf) * math.log(1.0 + change / chain.leaving[shelf])
    if not _accepts(stream, rise):
        return False
    shares[kinds] = browsers
    for kind in moved:
        shares[kind] = proposed[kind]
    for shelf in range(shelves):
        chain.leaving[shelf] += chain.changes[shelf]
        for kind in moved:
            chain.totals[shelf * kinds + kind] *= scale
    return True


@kernel
def _draw_shares_and_exposures(sales: Sales, chain: Chain, stream: Stream) -> None:
    """Divide those who left, and give n visits an exposure of Gamma(n, rate 1 + V).

    A kind's purchases of a product are then Poisson, at the preference times the exposure.
    """
    kinds, visitors = len(chain.keenness), chain.factors
    for kind in range(kinds + 1):
        visitors[kind] = 0.0
    for shelf in range(sales.tally[SHELVES]):
        row, total = shelf * kinds, 0.0
        for kind in range(kinds):
            total += chain.shares[kind] / (1.0 + chain.totals[row + kind])
            chain.cumulative[kind] = total
        chain.cumulative[kinds] = total + chain.shares[kinds]
        multinomial(stream, _misses(sales, shelf), chain.cumulative, chain.drawn)
        visitors[kinds] += chain.drawn[kinds]
        for kind in range(kinds):
            visits = chain.drawn[kind] + chain.buyers[row + kind]
            if visits > 0.0:
                visitors[kind] += visits
                exposure = gamma(stream, visits) / (1.0 + chain.totals[row + kind])
                for cell in range(sales.starts[shelf], sales.starts[shelf + 1] - 1):
                    chain.exposures[sales.ranks[cell] * kinds + kind] += exposure
    in_market = total = 0.0
    for kind in range(kinds):
        chain.shares[kind] = gamma(stream, visitors[kind] + 1.0)
        in_market, total = in_market + visitors[kind], total + chain.shares[kind]
    inside, outside = gamma(stream, in_market + 1.0), gamma(stream, visitors[kinds] + 1.0)
    for kind in range(kinds):
        chain.shares[kind] *= inside / (inside + outside) / total
    chain.shares[kinds] = outside / (inside + outside)


@kernel
def _move_prior_means(chain: Chain, stream: Stream) -> None:
    """Move appeals and keenness by Metropolis. With v summed out, purchases are negative binomial.

    A step is about twice the posterior's standard deviation.
    """
    kinds, products, shared = len(chain.keenness), len(chain.appeals), chain.shared
    likeness = math.exp(shared[LOG_LIKENESS])
    for kind in range(kinds):
        chain.factors[kind] = math.exp(chain.keenness[kind]) / likeness
    for product in range(products):
        appeal, sold, row = math.exp(chain.appeals[product]), 0.0, product * kinds
        for kind in range(kinds):
            chain.odds[row + kind] = appeal * chain.factors[kind] * chain.exposures[row + kind]
            sold += chain.purchases[row + kind]
        precision = shared[SPREAD] ** -2 + sold / (1.0 + sold / (likeness * kinds))
        step = 2.0 * normal(stream) / math.sqrt(precision)
        prior = shared[LEVEL] + shared[SLOPE] * chain.log_profits[product], shared[SPREAD]
        rise = _prior_rise(prior, chain.appeals[product], step)
        if _scale_means(chain, stream, range(row, row + kinds), likeness, step, rise):
            chain.appeals[product] += step
    for kind in range(kinds):
        step = 2.0 * normal(stream) / math.sqrt(_KEENNESS[1] ** -2 + 0.3 * likeness * products)
        rise = _prior_rise(_KEENNESS, chain.keenness[kind], step)
        if _scale_means(chain, stream, range(kind, products * kinds, kinds), likeness, step, rise):
            chain.keenness[kind] += step


@inlined
def _scale_means(
    chain: Chain, stream: Stream, entries: range, likeness: float, step: float, rise: float
) -> bool:
    scale = math.exp(step)
    for at in entries:
        odds = chain.odds[at]
        if odds > 0.0:
            growth = math.log((1.0 + scale * odds) / (1.0 + odds))
            rise += chain.purchases[at] * step - (likeness + chain.purchases[at]) * growth
    if not _accepts(stream, rise):
        return False
    for at in entries:
        chain.odds[at] *= scale
    return True


@kernel
def _move_likeness(chain: Chain, stream: Stream) -> None:
    step, log_old = 4.0 * normal(stream) / math.sqrt(len(chain.odds)), chain.shared[LOG_LIKENESS]
    old, new = math.exp(log_old), math.exp(log_old + step)
    rise, constant = _prior_rise(_LOG_LIKENESS, log_old, step), math.lgamma(old) - math.lgamma(new)
    for at in range(len(chain.odds)):
        odds, sold = chain.odds[at], chain.purchases[at]
        if odds > 0.0:
            rise += (old + sold) * math.log(1.0 + odds)
            rise -= (new + sold) * math.log(1.0 + odds * old / new)
        if sold > 0.0:
            rise += math.lgamma(new + sold) - math.lgamma(old + sold) + constant - sold * step
    if _accepts(stream, rise):
        chain.shared[LOG_LIKENESS] += step


@kernel
def _draw_preferences(chain: Chain, stream: Stream) -> None:
    kinds, likeness = len(chain.keenness), math.exp(chain.shared[LOG_LIKENESS])
    for kind in range(kinds):
        chain.factors[kind] = likeness * math.exp(-chain.keenness[kind])
    for product in range(len(chain.appeals)):
        rate = math.exp(-chain.appeals[product])
        for kind in range(kinds):
            at = product * kinds + kind
            drawn = gamma(stream, likeness + chain.purchases[at])
            drawn /= rate * chain.factors[kind] + chain.exposures[at]
            chain.preferences[at] = min(max(drawn, 1 / LARGEST_PREFERENCE), LARGEST_PREFERENCE)


@kernel
def _draw_line(chain: Chain, stream: Stream) -> None:
    """Regress the appeals on the log profits. As those sum to 0, level and slope are separate."""
    shared, x, y = chain.shared, chain.log_profits, chain.appeals
    weight, total, moment, squares, residuals = shared[SPREAD] ** -2, 0.0, 0.0, 0.0, 0.0
    for product in range(len(y)):
        total += y[product]
        moment += x[product] * y[product]
        squares += x[product] ** 2
    shared[LEVEL] = _draw_coefficient(stream, _LEVEL, weight * total, weight * len(y))
    shared[SLOPE] = _draw_coefficient(stream, _SLOPE, weight * moment, weight * squares)
    for product in range(len(y)):
        residuals += (y[product] - shared[LEVEL] - shared[SLOPE] * x[product]) ** 2
    variance = (_SPREAD_SCALE + residuals / 2) / gamma(stream, _SPREAD_SHAPE + len(y) / 2)
    shared[SPREAD] = math.sqrt(variance)


@inlined
def _draw_coefficient(
    stream: Stream, prior: tuple[float, float], moment: float, precision: float
) -> float:
    moment, precision = moment + prior[0] / prior[1] ** 2, precision + prior[1] ** -2
    return moment / precision + normal(stream) / math.sqrt(precision)
