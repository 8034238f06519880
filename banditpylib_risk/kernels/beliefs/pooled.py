"""Posteriors under a prior that all products share, and that is fitted to their counts.

A preference v is placed at u = √(v / (v + scale)) in [0, 1), which covers every size of
preference with a fixed number of cells. The prior is a histogram over u. Each product's posterior
is a histogram too, over the part of [0, 1) that its counts allow, so it sharpens without limit.

Product i was seen by sᵢ customers, bought by nᵢ, and mᵢ of them bought nothing. Its preference is
its purchase rate nᵢ/sᵢ over its no-purchase rate. The latter is much the same for all products,
since it depends on the whole shelf, so mᵢ/sᵢ is drawn towards the shop's own rate. A shelf of K
products averages K preferences, and the pull is worth 2(K − 1) no-purchases.

Buying nothing is only one yardstick. Where i and j were both on show, their purchases stand as
vᵢ to vⱼ, so a product j that is better known than i serves as another. That recovers much of what
the full likelihood knows, from counts that do not depend on the order of the visits.
"""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk.errors import InputError
from banditpylib_risk.kernels.beliefs.interface import SOLVE, draw, observe
from banditpylib_risk.kernels.beliefs.pooled_counts import PooledCounts, count_visit
from banditpylib_risk.kernels.machinery.jit import entry, implements, inlined, kernel
from banditpylib_risk.kernels.streams import Stream, uniform

MAX_PRODUCTS = 500_000  # Each takes 800 bytes.
PRIOR_BINS = 64
SCALE, NO_PURCHASE_RATE, PULL, NEXT_FIT = range(4)  # The entries of `Pool.summary`.
_CELLS = 32
# Before any data, P(v > x) = (1 + x/scale)⁻⁸, which is near exponential. A small share has the
# power −1 instead, or a cheap bestseller among slow products would go untried for too long.
_TAIL = 8.0
_BESTSELLER_SHARE = 0.01
_FIT_ROUNDS = 30
_FIT_SPACING = 1.3  # The prior is fitted again when the visits have grown by this factor.
_FEW_MISSES, _FEW_PURCHASES = 5.0, 3.0  # With counts below these, yardsticks fade out.
_HIGHEST_PLACE = 1.0 - 1e-15


class Pool(NamedTuple):
    """The shared prior, and each product's posterior under it."""

    summary: Floats
    density: Floats  # The prior's mass in each bin.
    patience: float  # A posterior is worked out again when sᵢ has grown by this factor.
    seen_then: Floats  # sᵢ at that time, or all visits where `_update` watches those.
    means: Floats
    spans: Floats  # The lowest u, and a cell's width.
    cumulative: Floats  # The posterior's running sum over its cells.
    likelihoods: Floats  # Scratch for the fit.
    tally: Floats  # Likewise.


def check_pool_size(products: int) -> None:
    if products > MAX_PRODUCTS:
        raise InputError(f"There are {products:,} products; a pool takes at most {MAX_PRODUCTS:,}.")


def new_pool(products: int, patience: float = 1.0) -> Pool:
    """A pool that is filled on first use."""
    return Pool(
        summary=np.zeros(4),
        density=np.zeros(PRIOR_BINS),
        patience=patience,
        seen_then=np.full(products, -1.0),
        means=np.zeros(products),
        spans=np.zeros((products, 2)),
        cumulative=np.zeros((products, _CELLS)),
        likelihoods=np.empty((products, PRIOR_BINS)),
        tally=np.empty((2, PRIOR_BINS)),
    )


@inlined
def _preference_at(place: float, scale: float) -> float:
    place = min(place, _HIGHEST_PLACE)
    return scale * place * place / ((1.0 - place) * (1.0 + place))


@kernel
def _yardsticks(counts: PooledCounts, product: int) -> tuple[float, float]:
    """Return how often a yardstick was chosen over the product, and their summed preference."""
    purchases, misses, pairs = counts.purchases, counts.misses, counts.pairs
    chosen, preference = misses[product], 1.0
    for other in range(len(pairs) if product < len(pairs) else 0):
        n, m = purchases[other], misses[other]
        if other != product and n > 0.0 and m > 0.0:
            precision = n * m / (n + m)  # Of the logarithm of its preference.
            trust = precision / (precision + misses[product] + _FEW_MISSES)
            # The product's own purchases tell how often the two shared a shelf.
            weight = trust / (purchases[product] + _FEW_PURCHASES)
            chosen += weight * purchases[product] * pairs[other, product]
            preference += weight * pairs[product, other] * n / m
    return chosen, preference


@inlined
def _evidence(counts: PooledCounts, summary: Floats, product: int) -> tuple[float, float, float]:
    """Return (n, m, unit), with which the likelihood of x = v/unit is xⁿ / (1 + x)ⁿ⁺ᵐ."""
    seen = counts.seen[product]
    if seen == 0.0:
        return 0.0, 0.0, 1.0
    chosen, preference = _yardsticks(counts, product)
    unit = preference + summary[PULL] / (summary[NO_PURCHASE_RATE] * seen)
    return counts.purchases[product], chosen + summary[PULL], unit


@kernel
def _likelihood(n: float, m: float, scale: float, low: float, width: float, cells: Floats) -> None:
    """Fill `cells` with the likelihood at their centres, relative to the largest."""
    peak = -math.inf
    for cell in range(len(cells)):
        x = _preference_at(low + (cell + 0.5) * width, scale)
        cells[cell] = -n * math.log1p(1.0 / x) - m * math.log1p(x)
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


@kernel
def _fit_prior(counts: PooledCounts, pool: Pool) -> None:
    """Smoothed expectation–maximisation, mixed with a broad prior that rules nothing out."""
    products, summary, density = len(pool.means), pool.summary, pool.density
    purchases = misses = seen = 0.0
    for product in range(products):
        purchases += counts.purchases[product]
        misses += counts.misses[product]
        seen += counts.seen[product]
    visits = counts.seen[products]
    summary[SCALE] = _TAIL * (purchases + 1.0) / (misses + 1.0)
    summary[NO_PURCHASE_RATE] = (misses + 1.0) / (seen + 2.0)
    summary[PULL] = 2.0 * max(seen / max(visits, 1.0) - 1.0, 0.0)
    summary[NEXT_FIT] = _FIT_SPACING * visits + 1.0

    tried = 0
    for product in range(products):
        if counts.seen[product] > 0.0:
            n, m, unit = _evidence(counts, summary, product)
            _likelihood(n, m, summary[SCALE] / unit, 0.0, 1.0 / PRIOR_BINS, pool.likelihoods[tried])
            tried += 1
    broad, shares = pool.tally[0], pool.tally[1]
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
                total += pool.likelihoods[row, cell] * density[cell]
            for cell in range(PRIOR_BINS):
                shares[cell] += pool.likelihoods[row, cell] * density[cell] / total
        for _ in range(smoothings):
            _smooth(shares)
        for cell in range(PRIOR_BINS):
            density[cell] = (shares[cell] + broad_weight * broad[cell]) / (tried + broad_weight)


@kernel
def _work_out_posterior(counts: PooledCounts, pool: Pool, product: int) -> None:
    n, m, unit = _evidence(counts, pool.summary, product)
    scale = pool.summary[SCALE]
    low, high = 0.0, 1.0
    if m >= 1.0:
        # asinh √x has the standard error 1/(2√m) at every x. Six of them either way are kept.
        centre, reach = math.asinh(math.sqrt(n / m)), 3.0 / math.sqrt(m)
        least = unit * math.sinh(max(centre - reach, 0.0)) ** 2
        most = unit * math.sinh(centre + reach) ** 2
        low, high = math.sqrt(least / (least + scale)), math.sqrt(most / (most + scale))
    width, cells = (high - low) / _CELLS, pool.cumulative[product]
    _likelihood(n, m, scale / unit, low, width, cells)
    total = weighted = 0.0
    for cell in range(_CELLS):
        place = low + (cell + 0.5) * width
        position = min(place * PRIOR_BINS - 0.5, PRIOR_BINS - 1.0)
        below = min(max(int(position), 0), PRIOR_BINS - 2)
        prior = pool.density[below] * (below + 1 - position)
        prior += pool.density[below + 1] * (position - below)
        if position < 0.0:  # A prior that is flat in v falls to 0 in u.
            prior = pool.density[0] * (2.0 * position + 1.0)
        mass = cells[cell] * prior
        total += mass
        weighted += mass * _preference_at(place, scale)
        cells[cell] = total
    pool.means[product] = weighted / total
    pool.spans[product, 0], pool.spans[product, 1] = low, width


@inlined
def _quantile(pool: Pool, product: int, level: float) -> float:
    cumulative = pool.cumulative
    point = level * cumulative[product, _CELLS - 1]
    cell, step = 0, _CELLS >> 1
    while step > 0:
        cell += step * (cumulative[product, cell + step - 1] <= point)
        step >>= 1
    start = cumulative[product, cell - 1] if cell > 0 else 0.0
    inside = (point - start) / (cumulative[product, cell] - start)
    cells = cell + (inside if inside < 1.0 else 1.0)
    return _preference_at(
        pool.spans[product, 0] + cells * pool.spans[product, 1], pool.summary[SCALE]
    )


@kernel
def _update(counts: PooledCounts, pool: Pool) -> None:
    products = len(pool.means)
    refit = counts.seen[products] >= pool.summary[NEXT_FIT]
    if refit:
        _fit_prior(counts, pool)
    # Any visit may move a yardstick, and a pool with no patience must be up to date with it.
    watchful = len(counts.pairs) if pool.patience == 1.0 else 0
    for product in range(products):
        seen = counts.seen[products if product < watchful else product]
        if refit or seen > pool.seen_then[product] * pool.patience:
            _work_out_posterior(counts, pool, product)
            pool.seen_then[product] = seen


@inlined
def _pooled_draw(counts: PooledCounts, pool: Pool, stream: Stream, preferences: Floats) -> None:
    """Fill `preferences` with the posterior means, with draws, or with draws above the median.

    The means, half of the time, save the cost of exploring. High draws bring back a good product
    that began badly. Plain draws serve criteria under which a low preference is the good news.
    """
    _update(counts, pool)
    mood = uniform(stream)
    if mood < 0.5:
        for product in range(len(pool.means)):
            preferences[product] = pool.means[product]
        return
    floor = 0.5 if mood < 0.75 else 0.0
    for product in range(len(pool.means)):
        preferences[product] = _quantile(pool, product, floor + (1.0 - floor) * uniform(stream))


@entry
def pooled_quantiles(counts: PooledCounts, pool: Pool, level: float, preferences: Floats) -> None:
    """Bring the pool up to date, and fill `preferences` with one quantile of each posterior."""
    _update(counts, pool)
    for product in range(len(pool.means)):
        preferences[product] = _quantile(pool, product, level)


@entry
def pooled_draw(counts: PooledCounts, pool: Pool, stream: Stream, preferences: Floats) -> None:
    """`_pooled_draw`, for Python."""
    _pooled_draw(counts, pool, stream, preferences)


class Pooled(NamedTuple):
    counts: PooledCounts
    pool: Pool


@implements(observe, Pooled)
def _observe(belief: Pooled, shelf: Ints, size: int, chosen: int) -> None:
    count_visit(belief.counts, shelf, size, chosen)


@implements(draw, Pooled)
def _draw(belief: Pooled, stream: Stream, preferences: Floats) -> int:
    _pooled_draw(belief.counts, belief.pool, stream, preferences)
    return SOLVE
