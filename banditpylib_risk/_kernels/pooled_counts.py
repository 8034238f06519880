"""The counts that pooled learners keep, and what they say of each product.

Product i was seen by sᵢ customers and bought by nᵢ, and mᵢ of them bought nothing. Its preference
is its odds nᵢ / (sᵢ − nᵢ) over the rate at which those who pass it over buy nothing. That rate
depends only on the rest of the shelf, so it is much the same for all products, and is shrunk
towards the shop's own. A shelf of K products averages K − 1 other preferences, so the shrinkage is
worth 2(K − 1) no-purchases. It gives way where a product's own counts contradict it.

Buying nothing is only one reference. Where i and j were both on show, their purchases stand as
vᵢ to vⱼ, so a product j that is better known than i serves as another. That recovers much of what
the full likelihood knows, from counts that do not depend on the order of the visits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.beliefs import (
    PAUSE,
    Counts,
    count_visit,
    draw,
    no_counts,
    observe,
)
from banditpylib_risk._kernels.machinery.jit import entry, implements, inlined, kernel
from banditpylib_risk._kernels.streams import Stream
from banditpylib_risk._support.checks import Floats, Ints

MAX_PAIRED = 100  # The time and memory that pairs take grow with its square.
NEGLIGIBLE = 1e-9  # A count that has faded below this is none.
MEAN, NO_PURCHASE_RATE, SHRINKAGE = range(3)  # The entries of the shop's summary.
_FEW_MISSES, _FEW_PURCHASES = 5.0, 3.0  # With counts below these, reference products fade out.
_SURPRISE = 4.0  # In squared standard errors. Past it, the shrinkage gives way.


class PooledCounts(NamedTuple):
    """purchases / misses tends to the preference, whatever else was shown.

    Buying nothing is on every shelf, so the last entries count all customers.
    """

    purchases: Floats
    misses: Floats
    """Customers who saw the product and bought nothing."""
    seen: Floats
    pairs: Floats
    """At [i, j], the customers who bought i and saw j. It covers the first products, or none."""


def no_pooled_counts(products: int, paired: int) -> PooledCounts:
    purchases, misses, seen = (np.zeros(products + 1) for _ in range(3))
    return PooledCounts(purchases, misses, seen, np.zeros((paired, paired)))


@inlined
def count_viewers(counts: PooledCounts, shelf: Ints, size: int, customers: float) -> None:
    for position in range(size + 1):
        counts.seen[shelf[position]] += customers


@inlined
def count_choice(counts: PooledCounts, shelf: Ints, size: int, chosen: int, weight: float) -> None:
    """Count that a viewer of `size` products took the outcome `chosen`."""
    if chosen != shelf[size]:
        counts.purchases[chosen] += weight
        if chosen < len(counts.pairs):
            for position in range(size):
                if shelf[position] < len(counts.pairs):
                    counts.pairs[chosen, shelf[position]] += weight
        return
    for position in range(size + 1):
        counts.misses[shelf[position]] += weight


@entry
def record_visit(counts: PooledCounts, shelf: Ints, chosen: int, weight: float) -> None:
    """Count one customer, for Python."""
    count_viewers(counts, shelf, len(shelf) - 1, weight)
    count_choice(counts, shelf, len(shelf) - 1, chosen, weight)


@entry
def summarise(counts: PooledCounts, mean_weights: Floats, summary: Floats) -> None:
    """Fill in what the shop's products have in common."""
    purchases = misses = exposure = seen = 0.0
    for product in range(len(mean_weights)):
        purchases += counts.purchases[product]
        misses += counts.misses[product]
        exposure += counts.misses[product] * mean_weights[product]
        seen += counts.seen[product]
    summary[MEAN] = (purchases + 1.0) / (exposure + 1.0)
    summary[NO_PURCHASE_RATE] = (misses + 1.0) / (seen - purchases + 2.0)
    summary[SHRINKAGE] = 2.0 * max(seen / max(counts.seen[len(mean_weights)], 1.0) - 1.0, 0.0)


@inlined
def _references(counts: PooledCounts, product: int) -> tuple[float, float]:
    """Return how often a reference was chosen over the product, and their summed preference."""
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


@kernel
def evidence(counts: PooledCounts, summary: Floats, product: int) -> tuple[float, float, float]:
    """Return (n, m, unit), with which the likelihood of x = v/unit is xⁿ / (1 + x)ⁿ⁺ᵐ."""
    n, shrinkage, usual = counts.purchases[product], summary[SHRINKAGE], summary[NO_PURCHASE_RATE]
    passed = counts.seen[product] - n
    chosen, preference = _references(counts, product)
    if passed < NEGLIGIBLE or shrinkage < NEGLIGIBLE:
        return n, chosen, preference
    expected = usual * passed * preference
    # The root of a count has the variance 1/4, to which the shrinkage's own doubt is added.
    gap = math.sqrt(chosen + 0.375) - math.sqrt(expected + 0.375)
    surprise = 4.0 * gap * gap / (1.0 + expected / shrinkage)
    if surprise > _SURPRISE:
        shrinkage *= (_SURPRISE / surprise) ** 2
    trials = passed + shrinkage / (usual * preference)
    # However well the rate is known, the odds rest on those who really passed the product over.
    m = 1.0 / (1.0 / (chosen + shrinkage) + 1.0 / passed - 1.0 / trials)
    return n, m, m * preference * trials / (passed * (chosen + shrinkage))


@entry
def evidence_among(counts: PooledCounts, summary: Floats, products: Ints, rows: Floats) -> None:
    """Fill three rows with the `evidence` of these products."""
    for index in range(len(products)):
        rows[0, index], rows[1, index], rows[2, index] = evidence(counts, summary, products[index])


# A half-life, after which a visit counts half: discounting, as in Garivier and Moulines (2011).
#
# Fading every count at every visit would be slow. So counts fade in steps, and in between a new
# visit weighs a little more than 1.

STEPS_IN_A_HALF_LIFE = 32
VISITS, FADED_AT, NEXT_PAUSE = range(3)  # The entries of a clock.


class Forgetful(NamedTuple):
    """Makes another belief forget. That one's `counts` must be `PooledCounts`."""

    counts: Counts  # These never fade, as the trial's record holds them.
    belief: Any
    half_life: float
    clock: Floats


def new_forgetful(belief: Any, half_life: float, first_pause: float = np.inf) -> Forgetful:
    counts = no_counts(len(belief.counts.seen))
    return Forgetful(counts, belief, half_life, np.array([0.0, 0.0, first_pause]))


def left_after(visits: Any, half_life: float) -> Any:
    """Return the weight of a visit after this many more. It takes arrays too."""
    return 0.5 ** (visits / half_life)


_left_after = inlined(left_after)


@kernel
def _fade(counts: Floats, factor: float) -> None:
    for index in range(len(counts)):
        faded = factor * counts[index]
        counts[index] = faded if faded >= NEGLIGIBLE else 0.0


@implements(observe, Forgetful)
def _observe(belief: Forgetful, shelf: Ints, size: int, chosen: int) -> None:
    count_visit(belief.counts, shelf, size, chosen)
    clock, counts = belief.clock, belief.belief.counts
    clock[VISITS] += 1.0
    elapsed = clock[VISITS] - clock[FADED_AT]
    left = _left_after(elapsed, belief.half_life)
    if elapsed >= belief.half_life / STEPS_IN_A_HALF_LIFE:
        for each in counts.purchases, counts.misses, counts.seen:
            _fade(each, left)
        for product in range(len(counts.pairs)):
            _fade(counts.pairs[product], left)
        clock[FADED_AT], left = clock[VISITS], 1.0
    count_viewers(counts, shelf, size, 1.0 / left)
    count_choice(counts, shelf, size, chosen, 1.0 / left)


@implements(draw, Forgetful)
def _draw(belief: Forgetful, stream: Stream, preferences: Floats) -> int:
    if belief.clock[VISITS] >= belief.clock[NEXT_PAUSE]:
        return PAUSE
    return draw(belief.belief, stream, preferences)
