"""The best shelf for a shop's estimates, and for the others that its log allows."""

import time
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.advice.shelves import Shelf, shelf_of
from banditpylib_risk.retail.shop.problem import Problem
from banditpylib_risk.retail.shop.rules import ShopRules
from banditpylib_risk.rewards import MeanReward, Reward

_DRAWS, _FEWEST_DRAWS = 500, 20
_MOST_WORK = 1_500_000  # Draws times products.
_SECONDS_FOR_DRAWS = 10.0  # Only a criterion that runs in Python comes near it.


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
    return Choice(shelf, shelf.score(reward), found.exact, found.flat)


def least_no_purchase(shop: Shop, problem: Problem) -> float:
    """Return the chance of no purchase from the most popular shelf that is allowed."""
    alike = problem._replace(revenues=np.append(0.0, np.ones(len(problem.places))))
    return best_shelf(shop, alike, MeanReward()).shelf.no_purchase


def stays_in(shop: Shop, problem: Problem, reward: Reward) -> StaysIn:
    """Find the best shelf under each of many plausible models."""
    count = 2 * int(np.clip(_MOST_WORK / len(problem.places), 64, _DRAWS) / 2)
    models, solver = shop.plausible(problem.places, count), problem.solver(reward, repeated=True)
    times, deadline = np.zeros(len(shop.estimates)), time.process_time() + _SECONDS_FOR_DRAWS
    for done, model in enumerate(models, 1):
        times[problem.places_of(solver.best(model).shelf)] += 1
        if done >= _FEWEST_DRAWS and time.process_time() > deadline:
            break
    return StaysIn(times / done, done)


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
    shop, solver = shop.exploring(problem.places), problem.solver(reward, repeated=True)
    models = shop.plausible(problem.places, 200)
    picked = [models[i] for i in random.integers(200, size=count)]
    return [shelf_of(shop, problem.places_of(solver.best(m).shelf)).products for m in picked]
