"""The best shelf for a shop's estimates, and for the others that its log allows."""

import heapq
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from banditpylib_risk._choice import Curve
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.advice.shelves import Shelf, plausible_values, shelf_of
from banditpylib_risk.retail.shop.problem import Problem
from banditpylib_risk.retail.shop.rules import ShopRules
from banditpylib_risk.rewards import MeanReward, Reward

_DRAWS, _FEWEST_DRAWS = 500, 20
_MOST_WORK = 1_500_000  # Draws times products.
_PLAN_DRAWS, _MOST_RIVALS = 200, 20
_ROUNDING = 1e-9
_SECONDS = 10.0  # For the draws. Only a criterion that runs in Python comes near it.


class Choice(NamedTuple):
    """A best shelf. `exact` and `flat` are as in `solvers.Solution`."""

    shelf: Shelf
    value: float
    exact: bool
    flat: bool


class StaysIn(NamedTuple):
    """For each product of the catalogue, the share of `draws` whose best shelf has it."""

    shares: Floats
    draws: int


def best_shelf(shop: Shop, problem: Problem, reward: Reward, *, quick: bool = False) -> Choice:
    """Find the best shelf at the estimates. `quick` does without the slow kinds of search."""
    found = problem.solver(reward, repeated=quick).best(shop.model(problem.places))
    shelf = shelf_of(shop, problem.places_of(found.shelf))
    if not (rivals := _rivals(shop, problem, reward)):
        return Choice(shelf, shelf.score(reward), found.exact, found.flat)
    # If its own sales lower the model's best shelf, the runner-up may be one that was never tried.
    rounding = _ROUNDING * abs(found.value)
    exact = found.exact and shelf.score(reward) >= found.value - rounding
    best = max(shelf, rivals[0], key=lambda each: _merit(each, reward))
    value = best.score(reward)
    return Choice(best, value, exact, found.flat and abs(value - found.value) <= rounding)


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


def stays_in(shop: Shop, problem: Problem, reward: Reward) -> StaysIn:
    """Find the best shelf under each of many plausible models."""
    count = 2 * int(np.clip(_MOST_WORK / len(problem.places), 64, _DRAWS) / 2)
    shelves = _winners(shop, problem, reward, shop.plausible(problem.places, count), 0)
    times = np.bincount(np.concatenate(shelves), minlength=len(shop.estimates))
    return StaysIn(times / len(shelves), len(shelves))


def plausible_shelves(
    shop: Shop,
    rules: ShopRules,
    card_limit: int | None,
    reward: Reward,
    count: int,
    random: np.random.Generator,
) -> list[tuple[int, ...]]:
    """Return the best shelf under each of `count` plausible models: Thompson sampling."""
    problem = rules.problem(rules.places, card_limit)
    shop = shop.exploring(problem.places)
    models = shop.plausible(problem.places, _PLAN_DRAWS)
    picked = [models[i] for i in random.integers(_PLAN_DRAWS, size=count)]
    return _winners(shop, problem, reward, picked, random)


def _winners(
    shop: Shop,
    problem: Problem,
    reward: Reward,
    models: list[Curve],
    seed: int | np.random.Generator,
) -> list[tuple[int, ...]]:
    """Return each model's best shelf, unless a logged one beats it once their noise is drawn."""
    solver, deadline = problem.solver(reward, repeated=True), time.process_time() + _SECONDS
    bests = []
    for model in models:
        bests.append(tuple(problem.places_of(solver.best(model).shelf).tolist()))
        if len(bests) >= _FEWEST_DRAWS and time.process_time() > deadline:
            break
    if not (rivals := _rivals(shop, problem, reward)):
        return bests
    random, models = np.random.default_rng(seed), models[: len(bests)]
    values = np.array(
        [plausible_values(shop, reward, each, problem.places, models, random) for each in rivals]
    )
    logged = {frozenset(each.products): row for each, row in zip(rivals, values, strict=True)}
    for draw, (model, best) in enumerate(zip(models, bests, strict=True)):
        if (row := logged.get(frozenset(best))) is not None:
            own = row[draw]
        else:
            shelf = shelf_of(shop, best)
            (own,) = plausible_values(shop, reward, shelf, problem.places, [model], random)
        if own < values[:, draw].max():
            bests[draw] = rivals[values[:, draw].argmax()].products
    return bests
