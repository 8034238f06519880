"""Choosing a visitor's shelf from the stock, and its display order."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from banditpylib_risk._choice import Logit
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.estimation import slots_of
from banditpylib_risk.retail.policy.state import State
from banditpylib_risk.retail.shop.problem import Problem
from banditpylib_risk.retail.shop.rules import ShopRules
from banditpylib_risk.rewards import Reward

Choose = Callable[[Floats, Floats], tuple[Ints, bool]]
"""From preferences and slots' weights to the best shelf in display order, and whether all tie."""


class Shelves:
    """Chooses each visitor's shelf. It keeps its solvers while the stock and the terms last."""

    def __init__(self, state: State, reward: Reward, limit: int | None, told: set[str]) -> None:
        self._state, self._reward, self._limit, self._told = state, reward, limit, told
        self._rules: tuple[object, ShopRules] | None = None
        self._choosers: dict[bool, tuple[object, Ints, Choose]] = {}

    def among(self, available: object, *, quick: bool) -> tuple[Ints, Choose]:
        """Return the places that may be shown, and the choice. `quick` takes shortcuts."""
        products = self._state.products
        terms, stock = (products.edition, self._state.rules), products.in_stock(available)
        if self._rules is None or self._rules[0] != terms:
            self._rules = terms, ShopRules(self._state.rules, products)
        key = terms, stock.tobytes()
        if quick not in self._choosers or self._choosers[quick][0] != key:
            problem = self._problem(self._rules[1], stock)
            self._choosers[quick] = key, problem.places, _chooser(problem, self._reward, quick)
        return self._choosers[quick][1:]

    def _problem(self, rules: ShopRules, stock: Ints) -> Problem:
        self._tell_once(
            [repr(product) for product in rules.unsized],
            "The rules limit the space and have no size for {}, which is not shown until set_rules "
            "gives it one.",
        )
        problem = rules.problem(stock, self._limit)
        if not len(problem.places):
            worth = " that makes a profit and may be shown" if len(stock) else ""
            raise InputError(f"No product is available{worth}, so there is nothing to show.")
        problem, dropped = problem.without_impossible_demands()
        self._tell_once(
            dropped,
            "The stock does not allow for: {}. That is dropped for each visitor for whom it cannot "
            "be met, and the other rules hold.",
        )
        return problem

    def _tell_once(self, subjects: list[str], text: str) -> None:
        if new := [subject for subject in subjects if subject not in self._told]:
            self._told.update(new)
            warn(text.format(listed(new)))


def _chooser(problem: Problem, reward: Reward, quick: bool) -> Choose:
    solver, slots = problem.solver(reward, repeated=quick), slots_of(np.arange(problem.card_limit))
    at_first = [(array, array.copy()) for array in _arrays_in((solver.work, solver.criterion))]
    model = Logit(np.ones(len(problem.revenues)))  # One, so that the solver binds it once.

    def choose(preferences: Floats, slot_weights: Floats) -> tuple[Ints, bool]:
        # A solver remembers its last answer, and nothing outside the saved state may break a tie.
        for array, content in at_first:
            array[...] = content
        model.preference_params[1:] = preferences
        model.position_weights = slot_weights[slots] if len(slot_weights) else None
        best = solver.best(model, quick=quick)
        return problem.places_of(best.shelf), best.flat

    return choose


def _arrays_in(parts: tuple[Any, ...]) -> Iterator[Any]:
    for part in parts:
        if isinstance(part, tuple):
            yield from _arrays_in(part)
        elif isinstance(part, np.ndarray) and part.flags.writeable:
            yield part
