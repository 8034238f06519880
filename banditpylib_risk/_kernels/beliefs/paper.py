"""The beliefs of Xi, Tao and Zhou (AAAI 2021)."""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._kernels.beliefs.counts import Counts, observe_by_counting
from banditpylib_risk._kernels.beliefs.interface import SOLVE, draw, observe
from banditpylib_risk._kernels.machinery.jit import implements, inlined
from banditpylib_risk._kernels.streams import Stream, normal
from banditpylib_risk._support.checks import Floats, Ints

_BLOCK = 32


class UpperBounds(NamedTuple):
    counts: Counts
    cap: float
    exploration: float
    confidences: Floats  # For a block of episodes, so that no episode waits for a logarithm.
    block: Ints  # One entry: which block that is.


class CorrelatedDraws(NamedTuple):
    counts: Counts
    cap: float
    spread: float
    floor: float  # Divided by a product's episodes, it is added to the width of its draw.
    normals: int
    warm_start: Ints  # The ranks to show alone, one episode each.


implements(observe, UpperBounds, CorrelatedDraws)(observe_by_counting)


def new_upper_bounds(counts: Counts, cap: float, exploration: float) -> UpperBounds:
    return UpperBounds(counts, cap, exploration, np.empty(_BLOCK), np.full(1, -1))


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
    products = len(preferences) - 1
    block, place = divmod(int(belief.counts.misses[products]), _BLOCK)
    if block != belief.block[0]:
        belief.block[0] = block
        for ahead in range(_BLOCK):
            episodes = block * _BLOCK + ahead
            belief.confidences[ahead] = confidence_after(episodes, products, belief.exploration)
    confidence = belief.confidences[place]
    for rank in range(products):
        preferences[rank] = upper_bound(belief.counts, rank, confidence, belief.cap)
    return SOLVE


@implements(draw, CorrelatedDraws)
def _draw(belief: CorrelatedDraws, stream: Stream, preferences: Floats) -> int:
    counts, cap, products = belief.counts, belief.cap, len(preferences) - 1
    if counts.misses[products] < products:
        return belief.warm_start[int(counts.misses[products])]
    theta = -math.inf
    for _ in range(belief.normals):
        theta = max(theta, normal(stream))
    for rank in range(products):
        share = 1.0 / counts.misses[rank]
        mean = counts.purchases[rank] * share
        width = math.sqrt(belief.spread * mean * (mean + 1.0) * share) + belief.floor * share
        drawn = mean + theta * width
        drawn = drawn if drawn < cap else cap
        preferences[rank] = drawn if drawn > 0.0 else 0.0
    return SOLVE
