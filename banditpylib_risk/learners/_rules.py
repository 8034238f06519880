"""How each learner turns its counts into the preferences ṽ at which it solves."""

import math
from typing import NamedTuple

from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk._jit import entry, inlined, kernel
from banditpylib_risk._random import Stream, gamma, normal
from banditpylib_risk.learners._counts import Counts
from banditpylib_risk.learners._pooling import Pool, pooled_draw

UCB, THOMPSON, POSTERIOR, POOLED = range(4)
SOLVE = -1  # What `form_preferences` returns unless a product must be shown alone.
_LARGEST_DRAW = 1e30  # A weak prior's Gamma draw can underflow to 0 in the denominator.


class Beliefs(NamedTuple):
    """All that a learner knows. Each rule reads only the fields that it needs."""

    rule: int
    counts: Counts
    card_limit: int
    cap: float
    horizon: int
    warm_start: Ints  # The ranks to show alone, one episode each.
    prior: Counts
    pool: Pool


@inlined
def _upper_bounds(counts: Counts, cap: float, preferences: Floats) -> None:
    products = len(preferences) - 1
    episode = counts.misses[products] + 1.0
    confidence = 48.0 * math.log(math.sqrt(products) * episode + 1.0)
    for rank in range(products):
        share = 1.0 / counts.misses[rank]
        mean, bonus = counts.purchases[rank] * share, confidence * share
        bound = mean + math.sqrt(mean * bonus) + bonus
        preferences[rank] = bound if bound < cap else cap  # NaN, where untried, gives the cap.


@inlined
def _correlated_draw(beliefs: Beliefs, stream: Stream, preferences: Floats) -> None:
    theta = normal(stream)
    for _ in range(beliefs.card_limit - 1):
        theta = max(theta, normal(stream))
    floor = 75.0 * math.sqrt(math.log(float(beliefs.horizon) * beliefs.card_limit))
    counts, cap = beliefs.counts, beliefs.cap
    for rank in range(len(preferences) - 1):
        share = 1.0 / counts.misses[rank]
        mean = counts.purchases[rank] * share
        draw = mean + theta * (math.sqrt(50.0 * mean * (mean + 1.0) * share) + floor * share)
        draw = draw if draw < cap else cap
        preferences[rank] = draw if draw > 0.0 else 0.0


@kernel
def _posterior_draw(counts: Counts, prior: Counts, stream: Stream, preferences: Floats) -> None:
    for rank in range(len(preferences) - 1):
        bought = gamma(stream, counts.purchases[rank] + prior.purchases[rank])
        ratio = bought / gamma(stream, counts.misses[rank] + prior.misses[rank])
        preferences[rank] = ratio if ratio < _LARGEST_DRAW else _LARGEST_DRAW


@entry
def form_preferences(beliefs: Beliefs, stream: Stream, preferences: Floats) -> int:
    """Fill `preferences` with ṽ and return SOLVE, or return a rank to show alone."""
    finished = int(beliefs.counts.misses[len(preferences) - 1])
    if finished < len(beliefs.warm_start):
        return beliefs.warm_start[finished]
    if beliefs.rule == UCB:
        _upper_bounds(beliefs.counts, beliefs.cap, preferences)
    elif beliefs.rule == THOMPSON:
        _correlated_draw(beliefs, stream, preferences)
    elif beliefs.rule == POSTERIOR:
        _posterior_draw(beliefs.counts, beliefs.prior, stream, preferences)
    else:
        pooled_draw(beliefs.counts, beliefs.pool, stream, preferences)
    return SOLVE
