"""A shop's shelves: the best at its estimates, under other plausible models, and without rules."""

import heapq
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._choice import shelf_scorer
from banditpylib_risk._support.checks import Floats, Ints, Mask
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.estimates import Models, Shop
from banditpylib_risk.retail.rules import Problem, ShopRules
from banditpylib_risk.rewards import MeanReward, NegativeVarianceReward
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.solvers.feasibility import check_possible
from banditpylib_risk.solvers.rules import LinearConstraints, Rule
from banditpylib_risk.solvers.search import BestShelf

_FEWEST_DRAWS, _MOST_RIVALS = 20, 20
_ROUNDING, _COST_ROUNDING = 1e-9, 1e-10
_SECONDS = 10.0  # For the draws. Only a criterion that runs in Python comes near it.


class Shelf(NamedTuple):
    """`products` are places in the catalogue, in display order if positions are fitted.

    The outcomes are no purchase, then each of them.
    """

    products: tuple[int, ...]
    profits: Floats
    probabilities: Floats

    def score(self, reward: Reward) -> float:
        """Return a criterion of one customer's profit."""
        return shelf_scorer(reward, self.profits)(self.probabilities)

    @property
    def mean(self) -> float:
        """The expected profit from one customer."""
        return self.score(MeanReward())

    @property
    def spread(self) -> float:
        """The standard deviation of one customer's profit."""
        return math.sqrt(-self.score(NegativeVarianceReward()))

    @property
    def no_purchase(self) -> float:
        """The chance that a customer buys nothing."""
        return float(self.probabilities[0])


def shelf_of(shop: Shop, products: Iterable[int]) -> Shelf:
    """Return the shelf of any products with a profit figure. Today's may include a loss leader."""
    if not (places := list(map(int, products))):
        return Shelf((), np.zeros(1), np.ones(1))
    if shop.position_weights is None:
        places.sort()
    chances = shop.chances(np.array(places))[0]
    return Shelf(tuple(places), np.append(0.0, shop.catalog.profits[places]), chances)


def plausible_values(
    shop: Shop, reward: Reward, shelf: Shelf, products: Ints, models: Models, seed: Any
) -> Floats:
    """Return a shelf's value under each model of the sorted `products`, with its noise drawn."""
    if not len(places := np.array(shelf.products)):
        return np.full(len(models.preferences), shelf.score(reward))
    drawn = models.chances(products.searchsorted(places))
    chances = shop.chances(places, drawn, np.random.default_rng(seed))
    return np.array(list(map(shelf_scorer(reward, shelf.profits), chances)))


def choose(shop: Shop, problem: Problem, reward: Reward, *, quick: bool = False) -> BestShelf:
    """Return the solver's best shelf at the estimates, or a logged one that its own sales lift.

    The shelf is in the catalogue's places. `quick` does without the slow kinds of search.
    """
    found = problem.solver(reward, repeated=quick).best(shop.model(problem.places))
    shelf = shelf_of(shop, problem.places_of(found.shelf))
    if not (rivals := _rivals(shop, problem, reward)):
        return found._replace(shelf=shelf.products, value=shelf.score(reward))
    # If its own sales lower the model's best shelf, the runner-up may be one that was never tried.
    rounding = _ROUNDING * abs(found.value)
    exact = found.exact and shelf.score(reward) >= found.value - rounding
    best = max(shelf, rivals[0], key=lambda each: _merit(each, reward))
    value = best.score(reward)
    flat = found.flat and abs(value - found.value) <= rounding
    return BestShelf(best.products, value, exact, flat)


def _merit(shelf: Shelf, reward: Reward) -> tuple[float, float]:
    """Of shelves that tie, the one with the better mean comes first."""
    return shelf.score(reward), float(shelf.probabilities @ shelf.profits)


def _rivals(shop: Shop, problem: Problem, reward: Reward) -> list[Shelf]:
    """Return the shelves whose own sales may lift them above the model's best, the best first."""
    return heapq.nlargest(_MOST_RIVALS, _tried(shop, problem), key=lambda s: _merit(s, reward))


def _tried(shop: Shop, problem: Problem) -> Iterator[Shelf]:
    """Yield the allowed shelves whose own sales weigh on their forecast."""
    for places in shop.tried:
        numbers = problem.places.searchsorted(places) + 1
        is_offered = (problem.places.take(numbers - 1, mode="clip") == places).all()
        if len(places) > problem.card_limit or not is_offered:
            continue
        if not problem.constraints.broken_by(numbers.tolist()):
            earnings = shop.estimates[places] * problem.revenues[numbers]
            yield shelf_of(shop, places[np.argsort(-earnings, kind="stable")])


def least_no_purchase(shop: Shop, problem: Problem) -> float:
    """Return the chance of no purchase from the most popular shelf that is allowed."""
    alike = problem._replace(revenues=np.append(0.0, np.ones(len(problem.places))))
    model = shop.model(problem.places)
    popular = alike.solver(MeanReward(), repeated=False).best(model).shelf
    tried = (shelf.no_purchase for shelf in _tried(shop, alike))
    return min([float(model.probabilities(popular)[0]), *tried])


def plausible_bests(
    shop: Shop, problem: Problem, reward: Reward, models: Models, random: np.random.Generator
) -> list[tuple[int, ...]]:
    """Return each model's best shelf, unless a logged one beats it once their noise is drawn."""
    solver, deadline = problem.solver(reward, repeated=True), time.process_time() + _SECONDS
    bests = []
    for draw in range(len(models.preferences)):
        bests.append(tuple(problem.places_of(solver.best(models.one(draw)).shelf).tolist()))
        if len(bests) >= _FEWEST_DRAWS and time.process_time() > deadline:
            break
    if not (rivals := _rivals(shop, problem, reward)):
        return bests

    def values(shelf: Shelf, draws: slice) -> Floats:
        return plausible_values(shop, reward, shelf, problem.places, models.only(draws), random)

    table = np.array([values(each, slice(len(bests))) for each in rivals])
    rows = {frozenset(each.products): row for row, each in enumerate(rivals)}
    for draw, (best, theirs) in enumerate(zip(bests, table.T, strict=True)):
        row = rows.get(frozenset(best))
        own = values(shelf_of(shop, best), slice(draw, draw + 1))[0] if row is None else theirs[row]
        if own < theirs.max():
            bests[draw] = rivals[theirs.argmax()].products
    return bests


def problem_of(rules: ShopRules, limit: int | None, wanted: Mask) -> Problem:
    """Choose among the pins and the `wanted` products, and among others only if a rule needs it."""
    stock = np.union1d(np.flatnonzero(wanted), np.array(rules.pins, int))
    problem = rules.problem(stock, limit)
    if not problem.is_possible():
        places, groups = rules.products.places, rules.written.groups
        needed = [places[id_] for group in groups if group.least for id_ in group.members]
        problem = rules.problem(np.union1d(stock, np.array(needed, int)), limit)
        check_possible(problem.constraints, problem.card_limit)
    return problem


class RuleCosts(NamedTuple):
    """What the criterion would gain without each rule, by its label, and without them all.

    A rule's cost is None if time ran out before it was worked out.
    """

    each: dict[str, float | None]
    total: float


def rule_costs(
    shop: Shop, problem: Problem, reward: Reward, best: BestShelf, seconds: float = 60.0
) -> RuleCosts:
    """Solve without each rule. Those with room to spare go together, as most cost nothing.

    Only integer programs and users' own criteria come near the limit of `seconds`.
    """
    rules, deadline = problem.constraints.rules, time.monotonic() + seconds
    numbers = np.searchsorted(problem.places, best.shelf) + 1
    is_unwanted = ~(problem.revenues > 0) | ~(np.r_[0, shop.estimates[problem.places]] > 0)

    def cost(dropped: Sequence[Rule]) -> float:
        rest = problem.constraints.without(*dropped)
        forced = [rule.members for rule in rest.rules if rule.is_demand and rule.kind != "pin"]
        kept = np.concatenate([np.array([0, *rest.pins]), *forced])
        kept = kept[(problem.revenues[kept] > 0) | np.isin(kept, [0, *rest.pins])]
        # Such a product was on offer only for the sake of a rule.
        barred = Rule("exclusion", "", np.setdiff1d(np.flatnonzero(is_unwanted), kept), most=0)
        rest = LinearConstraints(
            [*rest.rules, *[barred] * bool(len(barred.members))], rest.product_num
        )
        try:
            gain = choose(shop, problem._replace(constraints=rest), reward).value - best.value
        except InputError:  # Another rule needs the product that this one pins.
            return 0.0
        return gain if gain > _COST_ROUNDING * abs(best.value) else 0.0

    total = cost(rules)
    costs: dict[str, float | None] = {rule.label: None if total else 0.0 for rule in rules}
    waiting = [[rule] for rule in rules if _is_tight(rule, numbers)]
    waiting.append([rule for rule in rules if not _is_tight(rule, numbers)])
    while total and waiting and time.monotonic() < deadline:
        dropped = waiting.pop(0)
        found = total if len(dropped) == len(rules) else cost(dropped) if dropped else 0.0
        if found and len(dropped) > 1:
            waiting += [dropped[::2], dropped[1::2]]
        else:
            costs |= {rule.label: found for rule in dropped}
    return RuleCosts(costs, total)


def _is_tight(rule: Rule, numbers: Ints) -> bool:
    shown = np.isin(rule.members, numbers).sum()
    return rule.weights is not None or shown == (rule.least if rule.is_demand else rule.most)
