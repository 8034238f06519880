"""A half-life, after which a visit counts half: discounting, as in Garivier and Moulines (2011).

Fading every count at every visit would be slow. So counts fade in steps, and in between a new
visit weighs a little more than 1.
"""

from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.beliefs.counts import Counts, no_counts, observe_by_counting
from banditpylib_risk._kernels.beliefs.interface import PAUSE, draw, observe
from banditpylib_risk._kernels.beliefs.pooled_counts import NEGLIGIBLE, count_visit
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel
from banditpylib_risk._kernels.streams import Stream
from banditpylib_risk._support.checks import Floats, Ints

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


_left_after, _count_plainly = inlined(left_after), inlined(observe_by_counting)


@kernel
def _fade(counts: Floats, factor: float) -> None:
    for index in range(len(counts)):
        faded = factor * counts[index]
        counts[index] = faded if faded >= NEGLIGIBLE else 0.0


@implements(observe, Forgetful)
def _observe(belief: Forgetful, shelf: Ints, size: int, chosen: int) -> None:
    _count_plainly(belief, shelf, size, chosen)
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
    count_visit(counts, shelf, size, chosen, 1.0 / left)


@implements(draw, Forgetful)
def _draw(belief: Forgetful, stream: Stream, preferences: Floats) -> int:
    if belief.clock[VISITS] >= belief.clock[NEXT_PAUSE]:
        return PAUSE
    return draw(belief.belief, stream, preferences)
