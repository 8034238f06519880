"""Choosing a visitor's shelf from the stock, and its display order."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.estimation import slots_of
from banditpylib_risk.retail.policy.rules import ShopRules
from banditpylib_risk.retail.policy.state import Ledger
from banditpylib_risk.rewards import Reward
from banditpylib_risk.solvers import (
    LinearConstraints,
    Rule,
    Solver,
    Usher,
    without_impossible_demands,
)


class Offer:
    """The assortment problem of one stock. A `quick` one takes a learner's shortcuts."""

    def __init__(
        self,
        reward: Reward,
        places: Ints,
        profits: Floats,
        limit: int,
        rules: LinearConstraints,
        quick: bool,
    ) -> None:
        self.places, self._quick, self._slots = places, quick, slots_of(np.arange(limit))
        self._solver = Solver(reward, np.append(0.0, profits), limit, repeated=quick, rules=rules)
        self._usher = Usher(self._solver, reward)
        arrays = _arrays_in((self._solver.work, self._solver.criterion))
        self._at_first = [(array, array.copy()) for array in arrays]

    def solve(self, preferences: Floats, slot_weights: Floats) -> tuple[Ints, bool]:
        """Return the best shelf's places in the order to show them, and whether all shelves tie."""
        # A solver remembers its last answer, and nothing outside the saved state may break a tie.
        for array, content in self._at_first:
            array[...] = content
        solver, numbered = self._solver, np.append(1.0, preferences)
        if len(slot_weights):
            ranks, is_flat = self._usher.seated(numbered, slot_weights[self._slots], self._quick)
        else:
            is_flat, ranks = solver.solve_at(numbered, tidy=not self._quick).flat, solver.shelf[:-1]
        return self.places[solver.ranking.products[ranks] - 1], is_flat


class Shelves:
    """Makes each visitor's problem from a ledger's products and rules."""

    def __init__(self, ledger: Ledger, reward: Reward, limit: int | None, told: set[str]) -> None:
        self._ledger, self._reward, self._limit, self._told = ledger, reward, limit, told
        self._rules: tuple[object, ShopRules] | None = None
        self._offers: dict[bool, tuple[object, Offer]] = {}

    def offer(self, available: object, *, quick: bool) -> Offer:
        products = self._ledger.products
        terms, stock = (products.edition, self._ledger.rules), products.in_stock(available)
        if self._rules is None or self._rules[0] != terms:
            self._rules = terms, ShopRules(self._ledger.rules, products)
        key = terms, stock.tobytes()
        if quick not in self._offers or self._offers[quick][0] != key:
            self._offers[quick] = key, self._new_offer(self._rules[1], stock, quick)
        return self._offers[quick][1]

    def _new_offer(self, rules: ShopRules, stock: Ints, quick: bool) -> Offer:
        self._tell_once(
            [repr(product) for product in rules.unsized],
            "The rules limit the space and have no size for {}, which is not shown until set_rules "
            "gives it one.",
        )
        places, constraints = rules.cut_to(stock)
        if not len(places):
            worth = " that makes a profit and may be shown" if len(stock) else ""
            raise InputError(f"No product is available{worth}, so there is nothing to show.")
        limit = checks.card_limit(self._limit, len(places))
        dropped: list[Rule] = []
        if constraints.has_demands:
            constraints, dropped = without_impossible_demands(constraints, limit)
        profits = self._ledger.products.profits[places]
        offer = Offer(self._reward, places, profits, limit, constraints, quick)
        self._tell_once(
            [rule.label for rule in dropped],
            "The stock does not allow for: {}. That is dropped for each visitor for whom it cannot "
            "be met, and the other rules hold.",
        )
        return offer

    def _tell_once(self, subjects: list[str], text: str) -> None:
        if new := [subject for subject in subjects if subject not in self._told]:
            self._told.update(new)
            warn(text.format(listed(new)))


def _arrays_in(parts: tuple[Any, ...]) -> Iterator[Any]:
    for part in parts:
        if isinstance(part, tuple):
            yield from _arrays_in(part)
        elif isinstance(part, np.ndarray) and part.flags.writeable:
            yield part
