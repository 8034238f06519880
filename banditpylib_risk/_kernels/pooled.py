"""The belief of PooledTS, FeatureTS and the live policy: posteriors under a shared prior."""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.beliefs import PAUSE, SOLVE, draw, observe, observe_viewers
from banditpylib_risk._kernels.machinery.closures import Bindable, flattened, unpack
from banditpylib_risk._kernels.machinery.jit import entry, implements, inlined, kernel
from banditpylib_risk._kernels.machinery.lanes import WIDTH, count_bits, lanes_at
from banditpylib_risk._kernels.pooled_counts import (
    MEAN,
    NO_PURCHASE_RATE,
    PooledCounts,
    count_choice,
    count_viewers,
    evidence,
)
from banditpylib_risk._kernels.streams import Stream, uniform
from banditpylib_risk._support.checks import Floats, Ints

# A prior that all products share, fitted to their counts, and each product's posterior under it.
#
# A preference v is placed at u = √(v / (v + 8μ)) in [0, 1), where μ is what is expected of the
# product before its own counts. That covers every size of preference with a fixed number of cells.
# The prior is a histogram over u. Each posterior is a histogram too, over the part of [0, 1) that
# the product's counts allow, so it sharpens without limit.

PRIOR_BINS = 64
_CELLS = 32
# Before any data, P(v > x) = (1 + x/8μ)⁻⁸, which is near exponential. A small share has the
# power −1 instead, or a cheap bestseller among slow products would go untried for too long.
_TAIL = 8.0
_BESTSELLER_SHARE = 0.01
_FIT_ROUNDS = 30
_HIGHEST_PLACE = 1.0 - 1e-15


class Prior(NamedTuple):
    """What is believed of a product before its own counts."""

    summary: Floats  # Of the shop's counts, when the prior was fitted.
    density: Floats  # The mass in each bin.
    centres: Floats  # Each product's μ.


class Histograms(NamedTuple):
    """Each product's posterior, as it was last updated."""

    seen_then: Floats  # The count of customers at that time, or −1.
    means: Floats
    spans: Floats  # The lowest u, and a cell's width.
    cumulative: Floats  # The running sum over its cells.


def new_prior(products: int) -> Prior:
    return Prior(np.zeros(3), np.zeros(PRIOR_BINS), np.ones(products))


def new_posteriors(products: int) -> Histograms:
    spans, cumulative = np.zeros((products, 2)), np.zeros((products, _CELLS))
    return Histograms(np.full(products, -1.0), np.zeros(products), spans, cumulative)


def bin_edges() -> Floats:
    """Return v/μ at each edge of the prior's bins."""
    return np.array([_preference_at.py_func(u / PRIOR_BINS, 1.0) for u in range(PRIOR_BINS + 1)])  # type: ignore[attr-defined]


@inlined
def _preference_at(place: float, centre: float) -> float:
    place = min(place, _HIGHEST_PLACE)
    return _TAIL * centre * place * place / ((1.0 - place) * (1.0 + place))


@inlined
def _place_of(preference: float, centre: float) -> float:
    return math.sqrt(preference / (preference + _TAIL * centre))


@inlined
def log_likelihood(n: float, m: float, x: float) -> float:
    return -(n * math.log1p(1.0 / x) if n else 0.0) - (m * math.log1p(x) if m else 0.0)


@kernel
def _likelihood(n: float, m: float, centre: float, low: float, width: float, cells: Floats) -> None:
    """Fill `cells` with the likelihood at their middles, relative to the largest."""
    if n == 0.0 and m == 0.0:  # Most of a large catalogue is never shown.
        for cell in range(len(cells)):
            cells[cell] = 1.0
        return
    peak = -math.inf
    for cell in range(len(cells)):
        cells[cell] = log_likelihood(n, m, _preference_at(low + (cell + 0.5) * width, centre))
        peak = max(peak, cells[cell])
    for cell in range(len(cells)):
        cells[cell] = math.exp(max(cells[cell] - peak, -200.0))


@inlined
def _broad_prior_above(edge: int) -> float:
    heavy = 1.0 - (edge / PRIOR_BINS) ** 2
    return _BESTSELLER_SHARE * heavy + (1.0 - _BESTSELLER_SHARE) * heavy**_TAIL


@inlined
def _smooth(cells: Floats) -> None:
    before = cells[0]
    for cell in range(len(cells)):
        here, after = cells[cell], cells[min(cell + 1, len(cells) - 1)]
        cells[cell], before = 0.5 * here + 0.25 * (before + after), here


@entry
def fit_density(counts: PooledCounts, mean_weights: Floats, prior: Prior, scratch: Floats) -> None:
    """Smoothed expectation–maximisation, mixed with a broad prior that rules nothing out.

    `scratch` has a row of PRIOR_BINS for each product, and two more.
    """
    density, products, tried = prior.density, len(mean_weights), 0
    for product in range(products):
        if counts.seen[product] > 0.0:
            n, m, unit = evidence(counts, prior.summary, product)
            centre = prior.centres[product] * mean_weights[product] / unit
            _likelihood(n, m, centre, 0.0, 1.0 / PRIOR_BINS, scratch[tried])
            tried += 1
    broad, shares = scratch[products], scratch[products + 1]
    for cell in range(PRIOR_BINS):
        density[cell] = broad[cell] = _broad_prior_above(cell) - _broad_prior_above(cell + 1)
    # Few products get a smoother, broader prior, or each would mostly confirm its own bad luck.
    caution = 200.0 / (tried + 10.0)
    broad_weight, smoothings = 5.0 + caution, 1 + int(caution)
    for _ in range(_FIT_ROUNDS):
        for cell in range(PRIOR_BINS):
            shares[cell] = 0.0
        for row in range(tried):
            total = 0.0
            for cell in range(PRIOR_BINS):
                total += scratch[row, cell] * density[cell]
            for cell in range(PRIOR_BINS):
                shares[cell] += scratch[row, cell] * density[cell] / total
        for _ in range(smoothings):
            _smooth(shares)
        for cell in range(PRIOR_BINS):
            density[cell] = (shares[cell] + broad_weight * broad[cell]) / (tried + broad_weight)


@kernel
def update_posterior(
    n: float, m: float, unit: float, prior: Prior, posteriors: Histograms, product: int
) -> None:
    """Combine a product's evidence with the prior."""
    centre, density = prior.centres[product], prior.density
    low, high = 0.0, 1.0
    if m >= 1.0:
        # asinh √x has the standard error 1/(2√m) at every x. Six of them either way are kept.
        middle, reach = math.asinh(math.sqrt(n / m)), 3.0 / math.sqrt(m)
        low = _place_of(unit * math.sinh(max(middle - reach, 0.0)) ** 2, centre)
        high = _place_of(unit * math.sinh(middle + reach) ** 2, centre)
    width, cells = (high - low) / _CELLS, posteriors.cumulative[product]
    _likelihood(n, m, centre / unit, low, width, cells)
    total = weighted = 0.0
    for cell in range(_CELLS):
        place = low + (cell + 0.5) * width
        position = min(place * PRIOR_BINS - 0.5, PRIOR_BINS - 1.0)
        below = min(max(int(position), 0), PRIOR_BINS - 2)
        height = density[below] * (below + 1 - position) + density[below + 1] * (position - below)
        if position < 0.0:  # A prior that is flat in v falls to 0 in u.
            height = density[0] * (2.0 * position + 1.0)
        mass = cells[cell] * height
        total += mass
        weighted += mass * _preference_at(place, centre)
        cells[cell] = total
    posteriors.means[product] = weighted / total
    posteriors.spans[product, 0], posteriors.spans[product, 1] = low, width


@inlined
def _quantiles(prior: Prior, posteriors: Histograms, products: Ints, levels: Floats) -> None:
    """Replace each product's level by that quantile of its posterior.

    In two short loops, the processor works on several products at once.
    """
    cumulative, spans = flattened(posteriors.cumulative), flattened(posteriors.spans)
    for index in range(len(products)):
        first, above = products[index] * _CELLS, 0
        point = levels[index] * cumulative[first + _CELLS - 1]
        for offset in range(0, _CELLS, WIDTH):
            above += count_bits(lanes_at(cumulative, first + offset) > point)
        cell = _CELLS - max(above, 1)
        start = cumulative[first + max(cell - 1, 0)] * (cell > 0)
        inside = (point - start) / (cumulative[first + cell] - start)
        levels[index] = cell + (inside if inside < 1.0 else 1.0)
    for index in range(len(products)):
        product = products[index]
        place = spans[2 * product] + levels[index] * spans[2 * product + 1]
        levels[index] = _preference_at(place, prior.centres[product])


# Drawing from the posteriors.

_LEAST_LONG_SHOT, _LONG_SHOT_RANGE = 2.0, 50.0
_REFUTED = 7.0  # By how much a long shot's log-likelihood may fall short of the best.
_FEW_PRODUCTS = 50.0


class Pooled(NamedTuple):
    """Indexed by product, in any fixed order."""

    counts: PooledCounts
    mean_weights: Floats  # The mean weight of the positions in which each was shown.
    prior: Prior
    posteriors: Histograms
    staleness: float  # A posterior is updated when its customers have grown by this factor.
    spread: float  # The share of a draw's distance from the mean that is kept.
    next_fit: Floats  # One entry: the count of customers at which a learner pauses to refit.
    everyone: Ints  # The products that a learner draws for.


@inlined
def _update(belief: Pooled, products: Ints) -> None:
    counts, seen_then = belief.counts, belief.posteriors.seen_then
    # Any visit may move a reference product, which a belief that is never stale must follow.
    paired = len(counts.pairs) if belief.staleness == 1.0 else 0
    for index in range(len(products)):
        product = products[index]
        seen = counts.seen[len(seen_then) if product < paired else product]
        if seen > seen_then[product] * belief.staleness:
            n, m, unit = evidence(counts, belief.prior.summary, product)
            unit /= belief.mean_weights[product]
            update_posterior(n, m, unit, belief.prior, belief.posteriors, product)
            seen_then[product] = seen


@inlined
def _chance_of_long_shot(summary: Floats, products: int) -> float:
    """A bestseller matters where most customers leave, and is worth seeking where it is not
    thousands of times the usual product, nor one of thousands."""
    leaving = 0.9 * (summary[NO_PURCHASE_RATE] - 0.5)
    return leaving * min(1.0, 16.0 * summary[MEAN]) * min(1.0, _FEW_PRODUCTS / products)


@kernel
def _long_shot(counts: PooledCounts, stream: Stream, products: Ints, preferences: Floats) -> None:
    """Take one product for a bestseller, whatever the prior says, unless its counts refute it."""
    index = int(uniform(stream) * len(products))
    hope = _LEAST_LONG_SHOT * _LONG_SHOT_RANGE ** uniform(stream)
    n, m = counts.purchases[products[index]], counts.misses[products[index]]
    best = log_likelihood(n, m, n / m) if n > 0.0 and m > 0.0 else 0.0
    if log_likelihood(n, m, hope) > best - _REFUTED:
        preferences[index] = max(preferences[index], hope)


@inlined
def _draw_among(belief: Pooled, stream: Stream, products: Ints, preferences: Floats) -> None:
    """Fill `preferences` with the posterior means, with draws, or with draws above the median.

    The means, half of the time, save the cost of exploring. High draws bring back a good product
    that began badly. Plain draws serve criteria under which a low preference is the good news.
    """
    _update(belief, products)
    means, coin = belief.posteriors.means, uniform(stream)
    if coin < 0.5:
        for index in range(len(products)):
            preferences[index] = means[products[index]]
        if coin < _chance_of_long_shot(belief.prior.summary, len(products)):
            _long_shot(belief.counts, stream, products, preferences)
        return
    floor = 0.5 if coin < 0.75 else 0.0
    for index in range(len(products)):
        preferences[index] = floor + (1.0 - floor) * uniform(stream)
    _quantiles(belief.prior, belief.posteriors, products, preferences)
    for index in range(len(products) if belief.spread < 1.0 else 0):
        mean = means[products[index]]
        preferences[index] = belief.spread * preferences[index] + (1.0 - belief.spread) * mean


@implements(observe, Pooled)
def _observe(belief: Pooled, shelf: Ints, size: int, chosen: int) -> None:
    count_choice(belief.counts, shelf, size, chosen, 1.0)


@implements(observe_viewers, Pooled)
def _observe_viewers(belief: Pooled, shelf: Ints, size: int, customers: int) -> None:
    count_viewers(belief.counts, shelf, size, customers)


@implements(draw, Pooled)
def _draw(belief: Pooled, stream: Stream, preferences: Floats) -> int:
    if belief.counts.seen[len(belief.mean_weights)] >= belief.next_fit[0]:
        return PAUSE
    _draw_among(belief, stream, belief.everyone, preferences)
    return SOLVE


@Bindable
def draw_among(bound: Any) -> float:
    """Takes a belief, a stream, some products, and an array to fill with a draw for each."""
    belief, stream, products, preferences = unpack(bound)
    _draw_among(belief, stream, products, preferences)
    return 0.0


@entry
def quantiles_among(belief: Pooled, level: float, products: Ints, preferences: Floats) -> None:
    """Fill `preferences` with one quantile of each of these products' posteriors."""
    _update(belief, products)
    for index in range(len(products)):
        preferences[index] = level
    _quantiles(belief.prior, belief.posteriors, products, preferences)
