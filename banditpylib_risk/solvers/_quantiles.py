"""The solvers for VaR and CVaR. Each returns the size of the best shelf, or 0 if all score 0.

CVaR is the maximum over thresholds η of η − E(η − X)₊ / α. With the incumbent's value c, put
τ = α(η − c). Some assortment beats c at η exactly when

    supply(η) = the sum of the K largest vᵢ · clip(1 − (η − rᵢ)/τ, 0, 1)  >  (η − τ)/τ.

Both sides fall as η grows, so a bound on the supply at one threshold rules out the next ones
up to where the right side has fallen to it. For any multiplier s ≥ 0, the sum of the K largest
terms is at most Ks + Σ(term − s)₊. With the s that was exact in an earlier solve, or at the
last threshold, most thresholds are ruled out by one pass with no selection.
"""

import math

from banditpylib_risk._checks import Floats
from banditpylib_risk._jit import inlined, kernel, vectorised
from banditpylib_risk.rewards._formulas import lower_tail
from banditpylib_risk.solvers._workspace import (
    MARGIN,
    Workspace,
    adopt,
    count_above,
    incumbent_floor,
    pick_largest,
    same_shelf,
    value_of,
)

_STEPS_BEFORE_LEAP = 4


@kernel
def _sells_enough(work: Workspace, reach: int, limit: int) -> bool:
    """Whether the `limit` most popular of the first `reach` products give a positive VaR."""
    size = pick_largest(work, work.preferences, reach, limit, 0.0)
    return value_of(work, work.candidate, size) > 0.0


@kernel
def maximise_var(work: Workspace) -> int:
    """Find the fewest top earners that sell often enough, and show the most popular of them."""
    products, limit = len(work.profits) - 1, work.card_limit
    too_few, enough = 0, 1
    while not _sells_enough(work, enough, limit):
        if enough == products:
            return 0
        too_few, enough = enough, min(2 * enough, products)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if _sells_enough(work, middle, limit):
            enough = middle
        else:
            too_few = middle
    reach = enough
    while work.profits[reach] == work.profits[enough - 1]:  # These may serve as well.
        reach += 1
    size = pick_largest(work, work.preferences, reach, limit, 0.0)
    adopt(work.candidate, work.shelf, size)
    return size


@kernel
def shed_for_var(work: Workspace) -> None:
    """Drop the least popular products while the VaR holds.

    Learners keep them: they cost nothing, and make up for preferences that were overestimated.
    """
    too_few, enough = 0, work.size[0]
    reach = work.shelf[enough - 1] + 1
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if _sells_enough(work, reach, middle):
            enough = middle
        else:
            too_few = middle
    work.size[0] = pick_largest(work, work.preferences, reach, enough, 0.0)
    adopt(work.candidate, work.shelf, work.size[0])


@vectorised
def _excess(
    v: Floats, profits: Floats, reach: int, eta: float, cutoff: float, floor: float
) -> float:
    total = 0.0
    for rank in range(reach):
        total += max(v[rank] * (min(profits[rank], eta) - cutoff) - floor, 0.0)
    return total


@inlined
def _pick_at(work: Workspace, eta: float, cutoff: float, size: int) -> int:
    """Put the best try for the threshold `eta` on the candidate shelf."""
    cutoff += MARGIN * cutoff
    reach = count_above(work.profits, cutoff)
    for rank in range(reach):
        work.terms[rank] = work.preferences[rank] * (min(work.profits[rank], eta) - cutoff)
    return pick_largest(
        work, work.terms, reach, work.card_limit, incumbent_floor(work, reach, size)
    )


@kernel
def _leap(work: Workspace, size: int, stride: float) -> int:
    """Move the threshold in doubling strides while that pays, and return the shelf's size.

    Where preferences fall as profits rise, plain steps would pass only K products at a time.
    """
    alpha, profits, v = work.formula.parameter, work.profits, work.preferences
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
def _climb(work: Workspace, size: int) -> tuple[int, float, float]:
    """Make the shelf the best at its own VaR. Return its size, VaR and CVaR."""
    alpha, profits, v = work.formula.parameter, work.profits, work.preferences
    eta, value = lower_tail(alpha, profits, v, work.shelf, size + 1)
    steps, start = 0, eta
    while eta > value:
        picked = _pick_at(work, eta, eta - alpha * (eta - value), size)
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
            size = _leap(work, size, eta - start)
            start, value = lower_tail(alpha, profits, v, work.shelf, size + 1)
            eta = start
    return size, eta, value


@kernel
def maximise_cvar(work: Workspace, size: int) -> int:
    """Climb from the incumbent, then rule out every other threshold from the lowest up."""
    alpha, limit = work.formula.parameter, work.card_limit
    profits, v, multipliers = work.profits, work.preferences, work.notes
    ruled_out, latest = 0.0, -1.0
    improved, rounds, start = True, 0, 0.0
    while improved:
        improved, rounds = False, rounds + 1
        if rounds % _STEPS_BEFORE_LEAP == 0:
            size, start = _leap(work, size, ruled_out - start), ruled_out
        size, settled, value = _climb(work, size)
        reach = count_above(profits, value)
        rank = reach - 1
        while rank >= 0:
            eta = profits[rank]
            if eta <= ruled_out or eta == settled or v[rank] == 0.0:
                rank -= 1
                continue
            tau = alpha * (eta - value)
            cutoff = eta - tau
            while reach > 0 and profits[reach - 1] <= cutoff:
                reach -= 1
            floor = multipliers[rank] * tau
            supply = limit * floor + _excess(v, profits, reach, eta, cutoff, floor)
            if supply > cutoff and latest >= 0.0:  # The preferences have moved far since then.
                multipliers[rank], floor = latest, latest * tau
                supply = limit * floor + _excess(v, profits, reach, eta, cutoff, floor)
            if supply > cutoff:
                picked = _pick_at(work, eta, cutoff, size)
                supply, floor = 0.0, math.inf
                for position in range(picked):
                    supply += work.terms[work.candidate[position]]
                    floor = min(floor, work.terms[work.candidate[position]])
                multipliers[rank] = latest = floor / tau if picked == limit else 0.0
                if supply > cutoff:
                    rival = lower_tail(alpha, profits, v, work.candidate, picked + 1)[1]
                    if rival > value + MARGIN * value:
                        adopt(work.candidate, work.shelf, picked)
                        size, improved = picked, True
                        break
            slope = alpha * (supply + tau) - tau
            if slope <= 0.0:
                break
            ruled_out = max(eta, alpha * value * (supply + tau) / slope)
            rank = min(rank, count_above(profits, ruled_out)) - 1
    return size if value > 0.0 else 0
