"""Solving an assortment problem, the same way for Python and for the trial loop."""

import math
from typing import Any, NamedTuple

from banditpylib_risk._kernels.beliefs import SOLVE
from banditpylib_risk._kernels.constraints import (
    OWN_LEVEL,
    CardLimit,
    allows,
    best_try,
    is_plain,
    pick_largest,
)
from banditpylib_risk._kernels.criteria import Expectation, maximise, score
from banditpylib_risk._kernels.machinery.closures import (
    Bindable,
    Closure,
    call,
    heed_interrupt,
    unpack,
)
from banditpylib_risk._kernels.machinery.jit import implements, inlined, kernel, operation
from banditpylib_risk._kernels.shortlists import Shortlists, new_shortlists, recall, remember
from banditpylib_risk._kernels.workspace import (
    EXACT,
    SIZE,
    Workspace,
    adopt,
    exchange,
    place_alone,
)
from banditpylib_risk._support.checks import Floats, Ints

_MAX_SIZE_TO_TRIM = 1000  # Trimming is quadratic, and only rounding can leave it any work.


class Chooser(NamedTuple):
    """A solver with its criterion and constraint out of sight, so that one loop serves them all."""

    preferences: Floats
    shelf: Ints
    state: Ints
    improve: Closure
    improve_mean: Closure
    terms: Floats
    is_plain: bool
    take_best: Closure
    shortlists: Shortlists


def new_chooser(criterion: Any, work: Workspace) -> Chooser:
    mean = Expectation(work.profits, falling=bool(work.profits[-2] >= 0), constant=False)
    plain = isinstance(work.constraint, CardLimit)
    return Chooser(
        preferences=work.preferences,
        shelf=work.shelf,
        state=work.state,
        improve=maximiser(criterion, work),
        improve_mean=maximiser(mean, work),
        terms=work.terms,
        is_plain=plain,
        # Under a card limit alone nothing calls it, so it need not be compiled.
        take_best=Closure(None) if plain else take_best(work),
        shortlists=new_shortlists(None, work),
    )


@Bindable
def score_shelf(bound: Any) -> float:
    """Takes a criterion, profits, weights, a shelf, and an array that starts with its size."""
    criterion, profits, weights, shelf, size = unpack(bound)
    return score(criterion, profits, weights, shelf, size[0] + 1)


@Bindable
def score_counts(bound: Any) -> float:
    """Takes the parts of a `Scorer` whose weights count each outcome. Without any, it gives 0."""
    weights, shelf, size, scorer = unpack(bound)
    count = 0
    for rank in range(len(weights) - 1):
        shelf[count] = rank
        count += weights[rank] > 0.0
    shelf[count], size[0] = len(weights) - 1, count
    return call(scorer) if count or weights[shelf[count]] else 0.0


@Bindable
def maximiser(bound: Any) -> float:
    """Takes a criterion and a workspace, and returns what `maximise` does."""
    criterion, work = unpack(bound)
    size = maximise(criterion, work, work.state[SIZE])
    work.state[SIZE] = abs(size)
    return size


@Bindable
def take_best(bound: Any) -> float:
    """Adopt the allowed shelf with the largest sum of the terms. Return 0 if there is none."""
    (work,) = unpack(bound)
    picked = best_try(work, len(work.profits) - 1, work.state[SIZE], -math.inf, OWN_LEVEL)
    if picked > 0:
        adopt(work.candidate, work.shelf, picked)
        work.state[SIZE] = picked
    return picked


@kernel
def show_alone(chooser: Chooser, rank: int) -> None:
    """Show one product with as few others as the constraint allows, or without it if it must."""
    products = len(chooser.terms) - 1
    if chooser.is_plain:
        chooser.shelf[0], chooser.shelf[1], chooser.state[SIZE] = rank, products, 1
        return
    for other in range(products):
        chooser.terms[other] = -1.0
    chooser.terms[rank] = products
    call(chooser.take_best)


@inlined
def solve(chooser: Chooser) -> bool:
    """Replace the shelf by the best at the preferences. Return whether all score the same.

    Then it is the one with the best mean or, where nothing sells at all, the top earner.
    """
    first_wanted = 0
    while chooser.preferences[first_wanted] == 0.0:
        first_wanted += 1
    chooser.state[EXACT] = 1
    is_wanted = first_wanted < len(chooser.preferences) - 1
    if is_wanted and call(chooser.improve) > 0.0:
        return False
    exact = chooser.state[EXACT]
    show_alone(chooser, first_wanted if is_wanted else 0)
    if is_wanted:
        call(chooser.improve_mean)
    chooser.state[EXACT] = exact
    return True


@operation
def follow(chooser: Any, request: int) -> None:
    """Set the chooser's shelf as a belief's `draw` has asked."""
    raise NotImplementedError


@implements(follow, Chooser)
def _follow(chooser: Chooser, request: int) -> None:
    if request <= SOLVE:
        lists, kind = chooser.shortlists, SOLVE - request
        is_listed = recall(lists, kind, chooser.preferences, chooser.shelf, chooser.state)
        if not is_listed and not solve(chooser):
            remember(lists, kind)
    elif request >= 0:
        show_alone(chooser, request)


@Bindable
def solve_once(bound: Any) -> float:
    (chooser,) = unpack(bound)
    return 1.0 if solve(chooser) else 0.0


@inlined
def _score_candidate(work: Workspace, scorer: Closure, size: int) -> float:
    work.candidate_size[0] = size
    return call(scorer)


@kernel
def _singles_tie(work: Workspace, scorer: Closure, value: float) -> bool:
    """Whether there are several products, and each alone scores `value`."""
    products = len(work.profits) - 1
    for rank in range(products):
        if _score_candidate(work, scorer, place_alone(work, work.candidate, rank)) != value:
            return False
    return products > 1


@kernel
def _shed(work: Workspace, scorer: Closure, value: float) -> None:
    """Drop as many of the least popular products as leave the value as it is."""
    too_few, enough = 0, work.state[SIZE]
    reach = work.shelf[enough - 1] + 1
    for rank in range(reach):
        work.terms[rank] = work.preferences[rank]
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if _score_candidate(work, scorer, pick_largest(work, reach, middle, 0.0)) >= value:
            enough = middle
        else:
            too_few = middle
        heed_interrupt()
    work.state[SIZE] = pick_largest(work, reach, enough, 0.0)
    adopt(work.candidate, work.shelf, work.state[SIZE])


@kernel
def _trim(work: Workspace, scorer: Closure, value: float) -> None:
    """Drop each product without which the shelf still scores `value`."""
    for position in range(work.state[SIZE] - 1, -1, -1):
        rest = exchange(work.shelf, work.state[SIZE], work.shelf[position], -1, work.candidate)
        is_allowed = allows(work.constraint, work, work.candidate, rest)
        if is_allowed and _score_candidate(work, scorer, rest) >= value:
            adopt(work.candidate, work.shelf, rest)
            work.state[SIZE] = rest


@Bindable
def tidy(bound: Any) -> float:
    """What a learner has no time for: drop idle products, or return 1 if all shelves tie.

    Takes the workspace, a closure that scores its candidate, and whether the criterion is a
    quantile, which leaves many products idle.
    """
    work, scorer, is_quantile = unpack(bound)
    adopt(work.shelf, work.candidate, work.state[SIZE])
    value, plain = _score_candidate(work, scorer, work.state[SIZE]), is_plain(work.constraint)
    if plain and (work.card_limit == 1 or is_quantile) and _singles_tie(work, scorer, value):
        return 1.0
    if plain and is_quantile:
        _shed(work, scorer, value)
    elif work.state[SIZE] <= _MAX_SIZE_TO_TRIM:
        _trim(work, scorer, value)
    return 0.0
