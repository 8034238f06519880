"""What every belief offers, and the beliefs that need only the counts of each product.

Each belief has a field `counts`, with `purchases` and `misses`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.machinery.closures import Closure, call, flattened
from banditpylib_risk._kernels.machinery.jit import implements, inlined, operation
from banditpylib_risk._kernels.streams import Stream, gamma, normal
from banditpylib_risk._kernels.workspace import sort_rising
from banditpylib_risk._support.checks import Floats, Ints

KEEP, PAUSE, SOLVE = -1, -2, -3
KINDS_OF_DRAW = 32
LARGEST_PREFERENCE = 1e30  # Stands for an infinite one.


@operation
def observe(belief: Any, shelf: Ints, size: int, chosen: int) -> None:
    """Learn from one customer, who saw `size` products and took the outcome of rank `chosen`."""
    raise NotImplementedError


@operation
def observe_viewers(belief: Any, shelf: Ints, size: int, customers: int) -> None:
    """Learn that the customers just observed saw this shelf, for a belief that counts that."""
    raise NotImplementedError


implements(observe_viewers, object)(lambda belief, shelf, size, customers: None)


@operation
def draw(belief: Any, stream: Stream, preferences: Floats) -> int:
    """Start an episode: fill `preferences`, all but the last, and return SOLVE.

    Or return KEEP where they are as they were, or a product's rank to have it shown alone. Or
    return PAUSE, to have the learner's `_pause` called in Python before `draw` is called again.
    If its draws fall into kinds, each of which moves little, return SOLVE less the kind's number.
    """
    raise NotImplementedError


class Counts(NamedTuple):
    """purchases / misses tends to a product's preference, whatever else was shown."""

    purchases: Floats
    misses: Floats
    """Customers who saw the product and bought nothing, which is its finished episodes.

    Buying nothing is on every shelf, so its entry counts all finished episodes.
    """


def no_counts(outcomes: int) -> Counts:
    return Counts(np.zeros(outcomes), np.zeros(outcomes))


@inlined
def count_visit(counts: Counts, shelf: Ints, size: int, chosen: int) -> None:
    if chosen != shelf[size]:
        counts.purchases[chosen] += 1.0
        return
    for position in range(size + 1):
        counts.misses[shelf[position]] += 1.0


def observe_by_counting(belief: Any, shelf: Ints, size: int, chosen: int) -> None:
    """`observe`, for a belief that keeps nothing but counts."""
    count_visit(belief.counts, shelf, size, chosen)


# The beliefs of Xi, Tao and Zhou (AAAI 2021).
#
# Of a large catalogue they seldom show more than the top ranks, so they note how far they have
# reached, and spare the rest its divisions and roots.


class UpperBounds(NamedTuple):
    counts: Counts
    cap: float
    exploration: float
    confidences: Floats  # A number of episodes, the confidence after them, and after one more.
    last_shown: Ints  # One entry: the last rank that was ever shown.


class CorrelatedDraws(NamedTuple):
    counts: Counts
    cap: float
    spread: float
    floor: float  # Divided by a product's episodes, it is added to the width of its draw.
    normals: int
    warm_start: Ints  # The ranks to show alone, one episode each.
    means: Floats
    widths: Floats
    last_shown: Ints  # One entry: the last rank that was shown since those two were written.


@implements(observe, UpperBounds, CorrelatedDraws)
def _observe(belief: UpperBounds | CorrelatedDraws, shelf: Ints, size: int, chosen: int) -> None:
    count_visit(belief.counts, shelf, size, chosen)
    belief.last_shown[0] = max(belief.last_shown[0], shelf[max(size - 1, 0)])


def new_upper_bounds(counts: Counts, cap: float, exploration: float) -> UpperBounds:
    return UpperBounds(counts, cap, exploration, np.full(3, np.nan), np.zeros(1, np.int64))


@inlined
def _reach(last_shown: Ints, products: int) -> int:
    """How many ranks to work out: the processor does four for the price of one."""
    return min((last_shown[0] | 3) + 1, products)


@inlined
def confidence_after(episodes: float, products: int, exploration: float) -> float:
    return exploration * math.log(math.sqrt(products) * (episodes + 1.0) + 1.0)


@inlined
def upper_bound(counts: Counts, rank: int, confidence: float, cap: float) -> float:
    share = 1.0 / counts.misses[rank]
    mean, bonus = counts.purchases[rank] * share, confidence * share
    bound = mean + math.sqrt(mean * bonus) + bonus
    return bound if bound < cap else cap  # NaN, where untried, gives the cap.


@implements(draw, UpperBounds)
def _bound(belief: UpperBounds, stream: Stream, preferences: Floats) -> int:
    products, known = len(preferences) - 1, belief.confidences
    episodes, reach = belief.counts.misses[products], _reach(belief.last_shown, products)
    if episodes == known[0] + 1.0:
        known[1] = known[2]
    elif episodes != known[0]:
        known[1] = confidence_after(episodes, products, belief.exploration)
    confidence = known[1]
    for rank in range(reach):
        preferences[rank] = upper_bound(belief.counts, rank, confidence, belief.cap)
    for rank in range(reach, products):
        preferences[rank] = belief.cap
    if episodes != known[0]:  # The logarithm is free while the processor waits for the roots.
        known[0], known[2] = episodes, confidence_after(episodes + 1, products, belief.exploration)
    return SOLVE


@inlined
def _clipped(drawn: float, cap: float) -> float:
    drawn = drawn if drawn < cap else cap  # NaN, where untried, gives the cap.
    return drawn if drawn > 0.0 else 0.0


@implements(draw, CorrelatedDraws)
def _draw_correlated(belief: CorrelatedDraws, stream: Stream, preferences: Floats) -> int:
    counts, cap, products = belief.counts, belief.cap, len(preferences) - 1
    if counts.misses[products] < products:
        return belief.warm_start[int(counts.misses[products])]
    theta = -math.inf
    for _ in range(belief.normals):
        theta = max(theta, normal(stream))
    reach, belief.last_shown[0] = _reach(belief.last_shown, products), 0
    for rank in range(reach):
        share = 1.0 / counts.misses[rank]
        mean = counts.purchases[rank] * share
        width = math.sqrt(belief.spread * mean * (mean + 1.0) * share) + belief.floor * share
        belief.means[rank], belief.widths[rank] = mean, width
        preferences[rank] = _clipped(mean + theta * width, cap)
    for rank in range(reach, products):
        preferences[rank] = _clipped(belief.means[rank] + theta * belief.widths[rank], cap)
    return SOLVE - min(max(int(KINDS_OF_DRAW * (theta + 1.0) / 4.0), 0), KINDS_OF_DRAW - 1)


# Upper bounds that are seldom revised, after Dong, Li, Zhang and Zhou (ICML 2020).


class AnchoredBounds(NamedTuple):
    counts: Counts
    cap: float
    exploration: float
    due: Floats  # By rank: the episodes after which a bound is next revised. 0 at the start.


implements(observe, AnchoredBounds)(observe_by_counting)


@implements(draw, AnchoredBounds)
def _revise(belief: AnchoredBounds, stream: Stream, preferences: Floats) -> int:
    counts, due, any_due = belief.counts, belief.due, False
    products = len(preferences) - 1
    for rank in range(products):
        any_due |= counts.misses[rank] >= due[rank]
    if not any_due:
        return KEEP
    confidence = confidence_after(counts.misses[products], products, belief.exploration)
    for rank in range(products):
        if counts.misses[rank] >= due[rank]:
            cap = preferences[rank] if due[rank] > 0.0 else belief.cap
            preferences[rank] = upper_bound(counts, rank, confidence, cap)
            while due[rank] <= counts.misses[rank]:
                due[rank] = max(2.0 * due[rank], 1.0)
    return SOLVE


# Independent posteriors under a fixed prior.


class Posteriors(NamedTuple):
    counts: Any  # `Counts`, or `PooledCounts` where they fade.
    prior: Counts


implements(observe, Posteriors)(observe_by_counting)


@implements(draw, Posteriors)
def _draw_independently(belief: Posteriors, stream: Stream, preferences: Floats) -> int:
    counts, prior = belief
    for rank in range(len(preferences) - 1):
        bought = gamma(stream, counts.purchases[rank] + prior.purchases[rank])
        # A weak prior's draw can underflow to 0 in the denominator.
        ratio = bought / gamma(stream, counts.misses[rank] + prior.misses[rank])
        preferences[rank] = ratio if ratio < LARGEST_PREFERENCE else LARGEST_PREFERENCE
    return SOLVE


# A user's own rule from counts, and perhaps features, to preferences.


class OwnRule(NamedTuple):
    """The user's arrays are indexed by product id, with buying nothing first."""

    counts: Counts
    products: Ints  # The id of each rank.
    profits: Floats  # By rank: the latest customer's.
    t: Ints  # One entry: the index of the customer that the rule was last called for, or −1.
    their_counts: Counts
    their_revenues: Floats
    their_preferences: Floats
    rule: Closure
    complain: Closure  # Raises, where a preference is NaN or negative.


class Visit(NamedTuple):
    """What a user's functions are told of one customer, by product id."""

    features: Floats
    shown: Ints
    size: Ints  # One entry, as has `chosen`.
    chosen: Ints


class ContextualRule(NamedTuple):
    counts: Counts  # Those of `own`.
    own: OwnRule
    features: Floats  # The customer's, which the user's code must not reach.
    visit: Visit
    updates: bool
    update: Closure


implements(observe, OwnRule)(observe_by_counting)


@implements(draw, OwnRule)
def _follow_rule(belief: OwnRule, stream: Stream, preferences: Floats) -> int:
    heard_of = belief.counts.misses[len(preferences) - 1]
    for rank in range(len(preferences)):
        product = belief.products[rank]
        heard_of += belief.counts.purchases[rank]
        belief.their_revenues[product] = belief.profits[rank]
        belief.their_counts.purchases[product] = belief.counts.purchases[rank]
        belief.their_counts.misses[product] = belief.counts.misses[rank]
    # While feedback waits, the rule is called for each customer.
    belief.t[0] = max(belief.t[0] + 1, int(heard_of))
    call(belief.rule)
    is_valid = True
    for rank in range(len(preferences) - 1):
        given = belief.their_preferences[belief.products[rank]]
        is_valid &= given >= 0.0
        preferences[rank] = min(given, LARGEST_PREFERENCE)
    if not is_valid:
        call(belief.complain)
    return SOLVE


@inlined
def _copy_features(belief: ContextualRule) -> None:
    source, target = flattened(belief.features), flattened(belief.visit.features)
    for entry in range(len(source)):
        target[entry] = source[entry]


@implements(draw, ContextualRule)
def _draw_in_context(belief: ContextualRule, stream: Stream, preferences: Floats) -> int:
    _copy_features(belief)
    return draw(belief.own, stream, preferences)


@implements(observe, ContextualRule)
def _observe_in_context(belief: ContextualRule, shelf: Ints, size: int, chosen: int) -> None:
    count_visit(belief.counts, shelf, size, chosen)
    if belief.updates:
        visit, products = belief.visit, belief.own.products
        for position in range(size):
            visit.shown[position] = products[shelf[position]]
        sort_rising(visit.shown, size)
        visit.size[0], visit.chosen[0] = size, products[chosen]
        _copy_features(belief)
        call(belief.update)
