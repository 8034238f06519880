"""CVaR under a card limit alone, which the paper's experiments solve in every episode.

CVaR is the maximum over thresholds η of η − E(η − X)₊ / α. With the incumbent's value c, put
τ = α(η − c). Some assortment beats c at η exactly when

    supply(η) = the sum of the K largest vᵢ · clip(1 − (η − rᵢ)/τ, 0, 1)  >  (η − τ)/τ.

Both sides fall as η grows, so a bound on the supply at one threshold rules out the next ones
up to where the right side has fallen to it. For any multiplier s ≥ 0, the sum of the K largest
terms is at most Ks + Σ(term − s)₊. With the s that was exact in an earlier solve, or at the
last threshold, one pass with no selection mostly rules out eight thresholds and those they reach.

A threshold's *slack* is τ times the right side's lead. It falls by at most τ for a unit of rise in
any preference, and by at most α(1 + K max v) for a unit of fall in c. The sum of those bounds over
all solves is the *drift*, and a threshold stays ruled out until the drift has used up its slack.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.constraints import (
    incumbent_stands,
    least_term,
    pick_beside_incumbent,
    reach_for,
)
from banditpylib_risk._kernels.criteria import SolverSetup, maximise, score
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel
from banditpylib_risk._kernels.machinery.lanes import (
    NOUGHT,
    WIDTH,
    all_of,
    bit_length,
    lanes_at,
    largest,
    put_lanes,
    sum_of,
)
from banditpylib_risk._kernels.tails import NEARLY_ALL, TailMix, lower_tail, new_tail_mix
from banditpylib_risk._kernels.workspace import (
    MARGIN,
    Workspace,
    adopt,
    count_above,
    same_shelf,
    total_over,
)
from banditpylib_risk._support.checks import Floats, Ints

_STEPS_BEFORE_LEAP = 4
_STEP = 2 * WIDTH
_DRIFT, _VALUE = range(2)  # The entries of `Cvar.tally`. The value is the last that it saw.
_FEW = 16  # Up to so many thresholds, it is quicker to bound them all side by side.
_RECENT, _MANY = 8, 64  # So many answers are kept, from so many products up.
_MOST_PRODUCTS = 4096  # Where the optimum is broad, the passes here grow as the root of N.


class Cvar(NamedTuple):
    alpha: float
    thresholds: Floats  # The profits, padded to whole lanes.
    multipliers: Floats  # For each threshold, kept between solves.
    recent: Ints  # The latest answers, one after another: the size, and room for the shelf.
    solves: Ints  # One entry.
    expiries: Floats  # For each threshold: the drift up to which it is ruled out.
    preferences: Floats  # As the drift last saw them.
    tally: Floats


def new_cvar(alpha: float, setup: SolverSetup) -> Cvar | TailMix:
    """CVaR by this method where it applies, and otherwise by the general one."""
    profits = setup.profits
    if setup.plain and alpha <= NEARLY_ALL and len(profits) <= _MOST_PRODUCTS:
        thresholds = np.concatenate([profits, np.zeros(WIDTH)])
        rows = _RECENT if setup.repeated and len(profits) > _MANY else 0
        recent = np.zeros(rows * (setup.card_limit + 2), np.int64)
        multipliers, expiries, preferences = np.zeros((3, len(thresholds)))
        solves, tally = np.zeros(1, np.int64), np.zeros(2)
        return Cvar(alpha, thresholds, multipliers, recent, solves, expiries, preferences, tally)
    return new_tail_mix(alpha, 1.0, profits)


@inlined
def take_profits(cvar: Cvar, profits: Floats) -> None:
    """Forget what held for other profits, whose products were in another order."""
    for rank in range(len(profits)):
        cvar.thresholds[rank], cvar.expiries[rank] = profits[rank], 0.0
    cvar.solves[0] = 0


@implements(score, Cvar)
def _score(cvar: Cvar, profits: Floats, weights: Floats, outcomes: Ints, count: int) -> float:
    return lower_tail(cvar.alpha, profits, weights, outcomes, count)[1]


@inlined
def _supplies(
    cvar: Cvar, work: Workspace, start: int, head: int, reach: int, value: float, multiplier: Any
) -> tuple[Any, Any]:
    """Both sides, times τ, for WIDTH thresholds from the rank `start` on.

    `multiplier` may be lanes if no `head` is given: whole steps of products above all of them.
    """
    v, eta = work.preferences, lanes_at(cvar.thresholds, start)
    tau = cvar.alpha * (eta - value)
    cutoff, floor = eta - tau, multiplier * tau
    supply = work.card_limit * floor
    if head:
        first = second = all_of(0.0)  # With one sum, each addition would wait for the last.
        for rank in range(0, head, _STEP):
            first = first + max(lanes_at(v, rank) - multiplier, NOUGHT)
            second = second + max(lanes_at(v, rank + WIDTH) - multiplier, NOUGHT)
        supply = supply + sum_of(first + second) * tau
    for rank in range(head, reach):
        supply = supply + max(v[rank] * (min(work.profits[rank], eta) - cutoff) - floor, NOUGHT)
    return supply, cutoff


@inlined
def _in_doubt(cvar: Cvar, work: Workspace, reach: int, value: float, settled: float) -> int:
    """A bit for each of the top `reach` thresholds that its own multiplier does not rule out."""
    doubts = 0
    for start in range(0, reach, WIDTH):
        multipliers = lanes_at(cvar.multipliers, start)
        supply, cutoff = _supplies(cvar, work, start, 0, reach, value, multipliers)
        doubts |= ((supply > cutoff) & (lanes_at(cvar.thresholds, start) != settled)) << start
    return doubts & ((1 << reach) - 1)


@inlined
def _add_drift(cvar: Cvar, work: Workspace, reach: int, value: float) -> float:
    """Count the changes since the last call. Return the highest of `reach` ≥ WIDTH preferences."""
    highest = rises = all_of(0.0)
    for step in range(0, reach, WIDTH):
        start = min(step, reach - WIDTH)
        v = lanes_at(work.preferences, start)
        highest, rises = max(highest, v), rises + max(v - lanes_at(cvar.preferences, start), NOUGHT)
        put_lanes(cvar.preferences, start, v)
    peak, drift, before = sum_of(largest(highest)) / WIDTH, cvar.tally[_DRIFT], cvar.tally[_VALUE]
    drift += cvar.alpha * sum_of(rises) * max(work.profits[0] - before, 0.0)
    drift += cvar.alpha * max(before - value, 0.0) * (1.0 + work.card_limit * peak)
    cvar.tally[_DRIFT], cvar.tally[_VALUE] = drift + MARGIN * drift, value
    return peak


@inlined
def _extend(cvar: Cvar, start: int, slacks: Any) -> int:
    """Note the slacks of WIDTH thresholds. Return a bit for each that is not ruled out."""
    drift = cvar.tally[_DRIFT]
    expiries = max(drift + slacks, lanes_at(cvar.expiries, start))
    put_lanes(cvar.expiries, start, expiries)
    return (expiries > drift) ^ ((1 << WIDTH) - 1)


@inlined
def _pass_over(cvar: Cvar, rank: int, value: float, supply: float) -> int:
    """The first rank from this one up that may be in doubt, if none has more than `supply`."""
    while rank >= WIDTH - 1:
        start = rank + 1 - WIDTH
        eta = lanes_at(cvar.thresholds, start)
        doubts = _extend(cvar, start, eta - cvar.alpha * (eta - value) * (1.0 + supply))
        if doubts:
            return start + bit_length(doubts) - 1
        rank -= WIDTH
    return rank


@inlined
def _clear(
    cvar: Cvar, work: Workspace, rank: int, value: float, multiplier: float, highest: float
) -> tuple[int, float]:
    """Rule out thresholds from `rank` up, and return the last one's rank and supply.

    If it rules out none, that is `rank` itself. No preference that matters exceeds `highest`.
    """
    start, reach, profits = max(rank + 1 - WIDTH, 0), rank + 1, work.profits
    # Below this profit, no term exceeds the multiplier.
    least = profits[rank] - cvar.alpha * (profits[rank] - value) * (1.0 - multiplier / highest)
    while reach < len(profits) - 1 and profits[reach] > least:
        reach = min(reach + 4, len(profits) - 1)
    supply, cutoff = _supplies(cvar, work, start, start & -_STEP, reach, value, multiplier)
    put_lanes(work.scratch, 0, supply)
    if rank >= WIDTH - 1:
        _extend(cvar, start, cutoff - supply)
    doubts = (supply > cutoff) & ((2 << (rank - start)) - 1)
    last = min(bit_length(doubts), rank - start)
    return start + last, work.scratch[last]


@inlined
def _pose(work: Workspace, eta: float, cutoff: float) -> int:
    """Write the terms for the threshold `eta`, and return their number."""
    cutoff += MARGIN * cutoff
    reach = reach_for(work, work.profits, cutoff)
    for rank in range(reach):
        work.terms[rank] = work.preferences[rank] * (min(work.profits[rank], eta) - cutoff)
    return reach


@kernel
def _pick_at(work: Workspace, eta: float, cutoff: float, size: int) -> int:
    """Put the best try for the threshold `eta` on the candidate shelf."""
    return pick_beside_incumbent(work, _pose(work, eta, cutoff), size)


@kernel
def _leap(alpha: float, work: Workspace, size: int, stride: float) -> int:
    """Move the threshold in doubling strides while that pays, and return the shelf's size.

    Where preferences fall as profits rise, plain steps would pass only K products at a time.
    """
    profits, v = work.profits, work.preferences
    eta, value = lower_tail(alpha, profits, v, work.shelf, size + 1)
    while eta + stride > value:
        eta += stride
        picked = _pick_at(work, eta, eta - alpha * (eta - value), size)
        rival = lower_tail(alpha, profits, v, work.candidate, picked + 1)[1]
        if rival <= value + MARGIN * value:
            break
        adopt(work.candidate, work.shelf, picked)
        size, value, stride = picked, rival, 2.0 * stride
    return size


@inlined
def _climb(alpha: float, work: Workspace, size: int) -> tuple[int, float, float]:
    """Make the shelf the best at its own VaR. Return its size, VaR and CVaR."""
    profits, v = work.profits, work.preferences
    eta, value = lower_tail(alpha, profits, v, work.shelf, size + 1)
    steps, start = 0, eta
    while eta > value:
        reach = _pose(work, eta, eta - alpha * (eta - value))
        if incumbent_stands(work, reach, size, math.inf):
            break
        picked = pick_beside_incumbent(work, reach, size)
        if same_shelf(work.candidate, picked, work.shelf, size):
            break
        new_eta, new_value = lower_tail(alpha, profits, v, work.candidate, picked + 1)
        if new_value < value - MARGIN * value:
            break
        adopt(work.candidate, work.shelf, picked)
        if new_value <= value:
            return picked, eta, value
        size, eta, value = picked, new_eta, new_value
        steps += 1
        if steps % _STEPS_BEFORE_LEAP == 0:
            size = _leap(alpha, work, size, eta - start)
            start, value = lower_tail(alpha, profits, v, work.shelf, size + 1)
            eta = start
    return size, eta, value


@kernel
def _best_of_recent(cvar: Cvar, work: Workspace, size: int) -> int:
    """Make the best recent answer the incumbent. Sampled preferences keep returning to them."""
    alpha, profits, v, length = cvar.alpha, work.profits, work.preferences, work.card_limit + 2
    newest = cvar.recent[cvar.solves[0] % _RECENT * length :]
    adopt(work.shelf, newest[1:], size)
    newest[0] = size
    cvar.solves[0] += 1
    best = lower_tail(alpha, profits, v, work.shelf, size + 1)[1]
    for row in range(min(cvar.solves[0], _RECENT)):
        answer = cvar.recent[row * length :]
        value = lower_tail(alpha, profits, v, answer[1:], answer[0] + 1)[1]
        if value > best + MARGIN * best:
            best, size = value, answer[0]
            adopt(answer[1:], work.shelf, size)
    return size


@implements(maximise, Cvar)
def _maximise(cvar: Cvar, work: Workspace, size: int) -> int:
    """Climb from the incumbent, then rule out every other threshold from the lowest up."""
    alpha, limit = cvar.alpha, work.card_limit
    profits, v, multipliers = work.profits, work.preferences, cvar.multipliers
    if len(cvar.recent):
        size = _best_of_recent(cvar, work, size)
    ruled_out, latest = 0.0, -1.0
    improved, rounds, start = True, 0, 0.0
    while improved:
        improved, rounds = False, rounds + 1
        if rounds % _STEPS_BEFORE_LEAP == 0:
            size, start = _leap(alpha, work, size, ruled_out - start), ruled_out
        size, settled, value = _climb(alpha, work, size)
        reach = count_above(profits, value)
        rank = (count_above(profits, ruled_out) if ruled_out > value else reach) - 1
        are_few = reach <= _FEW
        highest = 1.0 if are_few else _add_drift(cvar, work, reach, value)
        most = math.inf  # No supply from here up exceeds it.
        doubts = _in_doubt(cvar, work, reach, value, settled) if are_few else 0
        while rank >= 0:
            if are_few:
                rank = bit_length(doubts & ((2 << rank) - 1)) - 1
            else:
                rank = _pass_over(cvar, rank, value, most)
            if rank < 0:
                break
            eta = profits[rank]
            if eta <= ruled_out or eta == settled or v[rank] == 0.0:
                rank -= 1
                continue
            supply, tau = math.inf, alpha * (eta - value)
            if not are_few:
                last, supply = _clear(cvar, work, rank, value, multipliers[rank], highest)
                if last == rank and supply > eta - tau and latest >= 0.0:
                    multipliers[rank] = latest  # The preferences have moved far since then.
                    last, supply = _clear(cvar, work, rank, value, latest, highest)
                if last < rank:
                    rank, eta, tau = last, profits[last], alpha * (profits[last] - value)
            cutoff = eta - tau
            if supply > cutoff:
                picked = _pick_at(work, eta, cutoff, size)
                supply = total_over(work.terms, work.candidate, picked)
                if not are_few:
                    cvar.expiries[rank] = cvar.tally[_DRIFT] + (cutoff - supply)
                floor = least_term(work, work.candidate, picked)
                multipliers[rank] = latest = floor / tau if picked == limit else 0.0
                if supply > cutoff:
                    rival = lower_tail(alpha, profits, v, work.candidate, picked + 1)[1]
                    if rival > value + MARGIN * value:
                        adopt(work.candidate, work.shelf, picked)
                        size, improved = picked, True
                        break
            ruled_out, rank, most = eta, rank - 1, supply / tau
    return size if value > 0.0 else -size
