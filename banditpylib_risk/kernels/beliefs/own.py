"""A user's own rule from counts to preferences."""

from typing import NamedTuple

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.kernels.beliefs.counts import Counts, observe_by_counting
from banditpylib_risk.kernels.beliefs.interface import LARGEST_PREFERENCE, SOLVE, draw, observe
from banditpylib_risk.kernels.machinery.closures import Closure, call
from banditpylib_risk.kernels.machinery.jit import implements
from banditpylib_risk.kernels.streams import Stream


class OwnRule(NamedTuple):
    """The user's arrays are indexed by product id, with buying nothing first."""

    counts: Counts
    products: Ints  # The id of each rank.
    their_counts: Counts
    their_preferences: Floats
    rule: Closure
    complain: Closure  # Raises, where a preference is NaN or negative.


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
