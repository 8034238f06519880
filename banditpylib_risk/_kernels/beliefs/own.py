"""A user's own rule from counts, and perhaps features, to preferences."""

from typing import NamedTuple

from banditpylib_risk._kernels.beliefs.counts import Counts, count_visit, observe_by_counting
from banditpylib_risk._kernels.beliefs.interface import LARGEST_PREFERENCE, SOLVE, draw, observe
from banditpylib_risk._kernels.linear import flattened
from banditpylib_risk._kernels.machinery.closures import Closure, call
from banditpylib_risk._kernels.machinery.jit import implements, inlined
from banditpylib_risk._kernels.repricing import sort_rising
from banditpylib_risk._kernels.streams import Stream
from banditpylib_risk._support.checks import Floats, Ints


class OwnRule(NamedTuple):
    """The user's arrays are indexed by product id, with buying nothing first."""

    counts: Counts
    products: Ints  # The id of each rank.
    their_counts: Counts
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
def _draw(belief: OwnRule, stream: Stream, preferences: Floats) -> int:
    for rank in range(len(preferences)):
        product = belief.products[rank]
        belief.their_counts.purchases[product] = belief.counts.purchases[rank]
        belief.their_counts.misses[product] = belief.counts.misses[rank]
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
def _observe(belief: ContextualRule, shelf: Ints, size: int, chosen: int) -> None:
    count_visit(belief.counts, shelf, size, chosen)
    if belief.updates:
        visit, products = belief.visit, belief.own.products
        for position in range(size):
            visit.shown[position] = products[shelf[position]]
        sort_rising(visit.shown, size)
        visit.size[0], visit.chosen[0] = size, products[chosen]
        _copy_features(belief)
        call(belief.update)
