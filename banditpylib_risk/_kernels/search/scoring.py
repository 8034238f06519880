"""How the general search scores a shelf, and what it keeps between solves.

It knows the criterion and the choice model only as closures that score `work.candidate`. A shelf's
*standing* is its value and a number that breaks ties, which is always 0 under the plain logit.
"""

from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.machinery.closures import Bindable, Closure, call, heed_interrupt
from banditpylib_risk._kernels.machinery.jit import inlined
from banditpylib_risk._kernels.machinery.packing import unpack
from banditpylib_risk._kernels.workspace import Workspace, adopt
from banditpylib_risk._support.checks import Floats, Ints

Standing = tuple[float, float]

ROUNDING = 1e-12  # Of a user's formula.
REFRESH = 64  # Solves between two that start afresh.
# The entries of `Search.memory`. The last two say what the caller wants.
SOLVES, STEEPNESS, OUTCOMES_SEEN, TIE_BREAK, LOWEST, HIGHEST, TIES_BY_MEAN, EVERY_ORDER = range(8)
_OUTCOMES_PER_INTERRUPT_CHECK = 8192


class Search(NamedTuple):
    value: Closure  # Under the model, whose weights it leaves in `work.preferences`.
    scorer: Closure  # At those weights, whatever they are.
    is_logit: bool  # Then the two are the same.
    preferences: Floats  # Of the nearest logit, by rank.
    enumerable: bool
    recalls: bool  # Whether an enumeration may pass over shelves that were far behind.
    most_moves: int  # Adds, drops and swaps in one round.
    memory: Floats
    old_values: Floats  # Of each assortment, at the last full enumeration.
    old_preferences: Floats
    gains: Floats
    leavers: Ints
    entrants: Ints


def new_search(
    work: Workspace, scorer: Closure, assortments: int, most_moves: int, *, recalls: bool
) -> Search:
    """A search under the logit, which enumerates so many `assortments` unless that is 0."""
    outcomes = len(work.profits)
    return Search(
        value=scorer,
        scorer=scorer,
        is_logit=True,
        preferences=work.preferences,
        enumerable=assortments > 0,
        recalls=recalls and assortments > REFRESH,
        most_moves=most_moves,
        memory=np.zeros(8),
        old_values=np.zeros(assortments),
        old_preferences=np.ones(outcomes),
        gains=np.empty(outcomes),
        leavers=np.empty(work.card_limit + 1, np.int64),
        entrants=np.empty(min(outcomes, most_moves), np.int64),
    )


@Bindable
def score_with_tie_break(bound: Any) -> float:
    """Score a shelf, and note its mean or else its chance of earning more than that score.

    VaR is level between its jumps, and so is CVaR at 0. That chance leads to the next step up.
    """
    scorer, memory, profits, weights, shelf, size = unpack(bound)
    value, weighted, total = call(scorer), 0.0, 0.0
    for position in range(size[0] + 1):
        weight, profit = weights[shelf[position]], profits[shelf[position]]
        weighted += weight * (profit if memory[TIES_BY_MEAN] else profit > value)
        total += weight
    memory[TIE_BREAK] = weighted / total
    memory[LOWEST], memory[HIGHEST] = min(memory[LOWEST], value), max(memory[HIGHEST], value)
    return value


@Bindable
def weigh_and_score(bound: Any) -> float:
    weigher, scorer = unpack(bound)
    call(weigher)
    return call(scorer)


@inlined
def ask(closure: Closure, memory: Floats, size: int) -> Standing:
    """Call a closure that scores a shelf of `size` products."""
    memory[OUTCOMES_SEEN] += size
    if memory[OUTCOMES_SEEN] > _OUTCOMES_PER_INTERRUPT_CHECK:
        memory[OUTCOMES_SEEN] = 0.0
        heed_interrupt()
    return call(closure), memory[TIE_BREAK]


@inlined
def of_candidate(search: Search, work: Workspace, size: int) -> Standing:
    work.candidate_size[0] = size
    return ask(search.value, search.memory, size)


@inlined
def of_incumbent(search: Search, work: Workspace, size: int) -> Standing:
    adopt(work.shelf, work.candidate, size)
    return of_candidate(search, work, size)


@inlined
def beats(rival: Standing, standing: Standing) -> bool:
    if rival[0] == standing[0]:
        return rival[1] > standing[1] + ROUNDING * abs(rival[1])
    return rival[0] > standing[0] + ROUNDING * abs(rival[0])


@inlined
def rise(before: Standing, after: Standing) -> float:
    """The change in value. That of the tie-break shows only where there is none."""
    return after[0] - before[0] + 1e-100 * (after[1] - before[1])
