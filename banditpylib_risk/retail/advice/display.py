"""The best shelf in display order, where a position multiplies its product's preference."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.rewards import MeanReward, Reward, as_built_in, scorer_of
from banditpylib_risk.solvers import LinearConstraints, Solver, Usher

Order = tuple[int, ...]

_NEWCOMERS = 15  # By each of three measures.
_ROUNDING = 1e-12


def best_order(
    solver: Solver,
    reward: Reward,
    preferences: Floats,
    weights: Floats,
    constraints: LinearConstraints,
    tries: int,
) -> tuple[list[int], bool, bool]:
    """Return product numbers for the first positions, whether none beat them, and if all tie.

    The mean is solved exactly. Otherwise every order is tried where `tries` allow, and else the
    usher's shelf is improved by one change after another.
    """
    ranking = solver.ranking
    profits, products = ranking.profits[ranking.ranks], range(1, len(preferences))
    richest = _best_mean(preferences, profits, weights)
    if isinstance(as_built_in(reward), MeanReward) and not constraints.broken_by(richest):
        return list(richest), True, False

    def scorer(criterion: Reward) -> Callable[[Order], float]:
        score = scorer_of(criterion, ranking, np.ones(len(preferences)))

        def value(order: Order) -> float:
            numbers = list(order)
            score.weights[ranking.ranks[numbers]] = preferences[numbers] * weights[: len(order)]
            return score(ranking.shelf(numbers))

        return value

    value_of, mean_of = scorer(reward), scorer(MeanReward())
    ranks, flat = Usher(solver, reward).seated(preferences, weights, quick=False)
    best = tuple(ranking.products[ranks].tolist())
    value, mean = value_of(best), mean_of(best)

    rules = list(constraints.rules)

    @functools.cache
    def is_allowed(shelf: frozenset[int]) -> bool:
        broken = next((i for i, rule in enumerate(rules) if not rule.holds_for(shelf)), None)
        if broken is not None:  # The next shelf is likely to break the same rule.
            rules.insert(0, rules.pop(broken))
        return broken is None

    def improves(order: Order) -> bool:
        nonlocal best, value, mean, flat
        found, margin = value_of(order), _ROUNDING * abs(value)
        if found < value - margin or (found <= value + margin and mean_of(order) <= mean):
            return False
        if not is_allowed(frozenset(order)):
            return False
        flat = flat and found <= value + margin
        best, value, mean = order, found, mean_of(order)
        return True

    sizes = range(1, len(weights) + 1)
    if len(weights) < 10 and sum(math.perm(len(products), size) for size in sizes) <= tries:
        for size in sizes:
            for order in itertools.permutations(products, size):
                improves(order)
        return list(best), True, flat
    measures = preferences, preferences * profits, preferences * (profits - mean)
    newcomers = sorted({int(i) + 1 for by in measures for i in np.argsort(-by[1:])[:_NEWCOMERS]})
    improves(richest)
    # VaR and CVaR are 0 but for popular shelves, and no single change may lead to one.
    improves(_seated(np.argsort(-preferences[1:], kind="stable")[: len(weights)] + 1, weights))
    budget = iter(range(tries))
    while True:
        changes = zip(budget, _changes(best, newcomers, len(weights)), strict=False)
        if not any(improves(order) for _, order in changes):
            return list(best), False, flat


def _best_mean(preferences: Floats, profits: Floats, weights: Floats) -> Order:
    """Dinkelbach's method: the largest v_i (r_i − λ) takes the position of the largest weight."""
    best: Order = ()
    value = -math.inf
    while True:
        terms = (preferences * (profits - (value if best else 0)))[1:]
        leaders = np.argsort(-terms, kind="stable")[: len(weights)]
        sums = [terms[leaders[:k]] @ -np.sort(-weights[:k]) for k in range(1, len(weights) + 1)]
        order = _seated(leaders[: np.argmax(sums) + 1] + 1, weights)
        placed = preferences[list(order)] * weights[: len(order)]
        if (found := placed @ profits[list(order)] / (1 + placed.sum())) <= value:
            return best
        best, value = order, found


def _seated(products: Ints, weights: Floats) -> Order:
    """Put the first product in the best of the first positions, and so on."""
    return tuple(
        products[np.argsort(np.argsort(-weights[: len(products)], kind="stable"))].tolist()
    )


def _changes(order: Order, newcomers: list[int], limit: int) -> Iterator[Order]:
    """Yield the orders one swap, drop, addition or replacement away."""
    for first, second in itertools.combinations(range(len(order)), 2):
        swapped = list(order)
        swapped[first], swapped[second] = order[second], order[first]
        yield tuple(swapped)
    shorter = [order[:place] + order[place + 1 :] for place in range(len(order))]
    yield from filter(None, shorter)
    outside = [product for product in newcomers if product not in order]
    for place, product in itertools.product(range(len(order)), outside):
        yield (*order[:place], product, *order[place + 1 :])
    for rest in [order] * (len(order) < limit) + shorter:
        for product, place in itertools.product(outside, range(len(rest) + 1)):
            yield (*rest[:place], product, *rest[place:])
