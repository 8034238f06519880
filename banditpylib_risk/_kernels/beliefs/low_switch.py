"""Upper bounds that are seldom revised, after Dong, Li, Zhang and Zhou (ICML 2020)."""

from typing import NamedTuple

from banditpylib_risk._kernels.beliefs.counts import Counts, observe_by_counting
from banditpylib_risk._kernels.beliefs.interface import KEEP, SOLVE, draw, observe
from banditpylib_risk._kernels.beliefs.paper import confidence_after, upper_bound
from banditpylib_risk._kernels.machinery.jit import implements
from banditpylib_risk._kernels.streams import Stream
from banditpylib_risk._support.checks import Floats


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
