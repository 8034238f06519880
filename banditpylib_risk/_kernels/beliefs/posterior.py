"""Independent posteriors under a fixed prior."""

from typing import Any, NamedTuple

from banditpylib_risk._kernels.beliefs.counts import Counts, observe_by_counting
from banditpylib_risk._kernels.beliefs.interface import LARGEST_PREFERENCE, SOLVE, draw, observe
from banditpylib_risk._kernels.machinery.jit import implements
from banditpylib_risk._kernels.streams import Stream, gamma
from banditpylib_risk._support.checks import Floats


class Posteriors(NamedTuple):
    counts: Any  # `Counts`, or `PooledCounts` where they fade.
    prior: Counts


implements(observe, Posteriors)(observe_by_counting)


@implements(draw, Posteriors)
def _draw(belief: Posteriors, stream: Stream, preferences: Floats) -> int:
    counts, prior = belief
    for rank in range(len(preferences) - 1):
        bought = gamma(stream, counts.purchases[rank] + prior.purchases[rank])
        # A weak prior's draw can underflow to 0 in the denominator.
        ratio = bought / gamma(stream, counts.misses[rank] + prior.misses[rank])
        preferences[rank] = ratio if ratio < LARGEST_PREFERENCE else LARGEST_PREFERENCE
    return SOLVE
