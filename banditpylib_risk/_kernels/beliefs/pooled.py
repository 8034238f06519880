"""The belief of PooledTS, FeatureTS and the live policy: posteriors under a shared prior."""

from typing import Any, NamedTuple

from banditpylib_risk._kernels.beliefs.interface import PAUSE, SOLVE, draw, observe
from banditpylib_risk._kernels.beliefs.pooled_counts import (
    MEAN,
    NO_PURCHASE_RATE,
    PooledCounts,
    count_visit,
    evidence,
)
from banditpylib_risk._kernels.beliefs.shared_prior import (
    Histograms,
    Prior,
    log_likelihood,
    quantile,
    update_posterior,
)
from banditpylib_risk._kernels.machinery.closures import Bindable
from banditpylib_risk._kernels.machinery.jit import entry, implements, inlined, kernel
from banditpylib_risk._kernels.machinery.packing import unpack
from banditpylib_risk._kernels.streams import Stream, uniform
from banditpylib_risk._support.checks import Floats, Ints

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
        product, level = products[index], floor + (1.0 - floor) * uniform(stream)
        drawn = quantile(belief.prior, belief.posteriors, product, level)
        preferences[index] = belief.spread * drawn + (1.0 - belief.spread) * means[product]


@implements(observe, Pooled)
def _observe(belief: Pooled, shelf: Ints, size: int, chosen: int) -> None:
    count_visit(belief.counts, shelf, size, chosen, 1.0)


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
        preferences[index] = quantile(belief.prior, belief.posteriors, products[index], level)
