"""The best shelf among a shop's products, under its card limit and its rules."""

import math
import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.retail.advice import display
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.advice.shelves import Shelf, in_position, shelf_of
from banditpylib_risk.rewards import MeanReward, Reward
from banditpylib_risk.solvers import LinearConstraints, Solver, least_no_purchase_share

_DRAWS, _FEWEST_DRAWS = 500, 20
_MOST_WORK = 1_500_000  # Draws times products.
_TRIES, _QUICK_TRIES, _TRIES_IN_A_DRAW = 100_000, 3000, 200  # Of display orders.
_PATIENCE = 10.0  # Seconds. Only a criterion that runs in Python comes near it.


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


@dataclass(frozen=True)
class Problem:
    """`products[i]`, a place in the catalogue, is product i + 1 of the constraints."""

    shop: Shop
    products: Ints
    card_limit: int
    constraints: LinearConstraints

    @property
    def revenues(self) -> Floats:
        return np.append(0.0, self.shop.catalog.profits[self.products])

    def best(self, reward: Reward, *, quick: bool = False) -> Choice:
        """Find the best shelf at the estimates. `quick` does without the slow kinds of search."""
        estimates, weights = self.shop.estimates[self.products], self.shop.position_weights
        tries = _QUICK_TRIES if quick else _TRIES
        found, exact, flat = self._solve(
            self._solver(reward, quick), reward, estimates, weights, tries
        )
        shelf = shelf_of(self.shop, found)
        return Choice(shelf, shelf.score(reward), bool(exact), bool(flat))

    def least_no_purchase(self) -> float:
        """Return the chance of no purchase from the most popular shelf that is allowed."""
        shop = self.shop
        if not self.constraints and shop.position_weights is None:
            return least_no_purchase_share(shop.estimates[self.products], self.card_limit)
        alike = replace(shop, catalog=shop.catalog._replace(profits=np.ones(len(shop.estimates))))
        return replace(self, shop=alike).best(MeanReward()).shelf.no_purchase

    def stays_in(self, reward: Reward) -> StaysIn:
        """Find the best shelf under each of many plausible sets of preferences."""
        count = 2 * int(np.clip(_MOST_WORK / len(self.products), 64, _DRAWS) / 2)
        draws, solver = self.shop.plausible(self.products, count), self._solver(reward, True)
        times, deadline, done = (
            np.zeros(len(self.shop.estimates)),
            time.process_time() + _PATIENCE,
            0,
        )
        while done < count and (done < _FEWEST_DRAWS or time.process_time() < deadline):
            preferences, weights = draws.preferences[:, done], draws.position_weights
            weights = None if weights is None else weights[:, done]
            times[self._solve(solver, reward, preferences, weights, _TRIES_IN_A_DRAW)[0]] += 1
            done += 1
        return StaysIn(times / done, done)

    def _solver(self, reward: Reward, quick: bool) -> Solver:
        return Solver(
            reward, self.revenues, self.card_limit, repeated=quick, rules=self.constraints
        )

    def _solve(
        self, solver: Solver, reward: Reward, estimates: Floats, weights: Floats | None, tries: int
    ) -> tuple[Ints, bool, bool]:
        preferences = np.append(1.0, estimates)
        if weights is None:
            _, assortment, exact, flat = solver.solve_at(preferences)
            numbers = list(assortment)
        else:
            weights = in_position(np.ones(self.card_limit), weights)
            numbers, exact, flat = display.best_order(
                solver, reward, preferences, weights, self.constraints, tries
            )
        return self.products[np.array(numbers) - 1], exact, flat


def given_limit(card_limit: float | None) -> int | None:
    """Return a card limit as a whole number, or None for no limit."""
    checks.card_limit(card_limit, 1)
    return None if card_limit is None or card_limit == math.inf else int(card_limit)
