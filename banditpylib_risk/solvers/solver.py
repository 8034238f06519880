"""Finding the best assortment, once or again and again."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _checks
from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk._ranking import Ranking
from banditpylib_risk.rewards import _formulas
from banditpylib_risk.rewards._formulas import Formula
from banditpylib_risk.rewards.lookup import formula_of, priced_copy
from banditpylib_risk.solvers import _search
from banditpylib_risk.solvers._dispatch import new_workspace, solve_and_score

# How many assortments are tried one by one, by (compiled, solved again and again).
_ENUMERATION_BUDGET = {
    (True, False): 20_000_000,
    (True, True): 10_000,
    (False, False): 100_000,
    (False, True): 5_000,
}


class Solution(NamedTuple):
    """The best assortment and what is known about it."""

    value: float
    assortment: frozenset[int]
    exact: bool
    """False where it comes from a local search, so that a better one may exist."""
    flat: bool
    """True where every assortment has the same value. This one then has the best mean."""


def best_assortment(
    reward: Any,
    preference_params: ArrayLike,
    revenues: ArrayLike,
    card_limit: float | None = np.inf,
) -> Solution:
    """Find the non-empty assortment of at most `card_limit` products that scores highest.

    Both arrays have an entry 0 for buying nothing: a preference of 1 and a profit of 0.

    Built-in criteria are solved exactly without enumerating, except for Sharpe and Sortino
    ratios that are negative for every assortment. Those, and a user's own criterion, are
    enumerated where that is cheap, and otherwise searched locally with `exact=False`.
    """
    v, r = _checks.instance(preference_params, revenues)
    solver = Solver(reward, r, _checks.card_limit(card_limit, len(r) - 1), repeated=False)
    return solver.solve_at(v)


class Solver:
    """Solves at `work.preferences`, starting from its last answer. Its input is trusted."""

    def __init__(self, reward: Any, revenues: Floats, card_limit: int, *, repeated: bool) -> None:
        formula = formula_of(reward, revenues)
        self.compiled = formula is not None
        self.ranking = Ranking(revenues)
        budget = _ENUMERATION_BUDGET[self.compiled, repeated]
        self.work = new_workspace(
            formula or Formula(_formulas.MEAN),  # The mean breaks a user's criterion's ties.
            self.ranking.profits,
            card_limit,
            _search.count_at_most(len(revenues) - 1, card_limit, budget),
        )
        self._own_reward = None if self.compiled else priced_copy(reward, revenues)
        self._solved_at = np.empty(0)

    @property
    def shelf(self) -> Ints:
        """The last answer."""
        return self.work.shelf[: self.work.size[0] + 1]

    @property
    def preference_params(self) -> Floats:
        """A copy of the preferences, by product id."""
        return self.work.preferences[self.ranking.ranks]

    def show(self, products: Collection[int]) -> None:
        """Put these products on `shelf`."""
        self.work.size[0] = len(products)
        self.shelf[:] = self.ranking.shelf(products)

    def update_shelf(self) -> None:
        """Find the best assortment as a compiled trial does, and leave it on `shelf`."""
        if self.compiled:
            solve_and_score(self.work, False)
        elif not np.array_equal(self._solved_at, self.work.preferences):
            self._solve(tidy=False)
            self._solved_at = self.work.preferences.copy()

    def solve_at(self, preference_params: Floats, *, tidy: bool = True) -> Solution:
        """Find the best assortment at these preferences. `tidy` drops all that adds nothing."""
        self.work.preferences[:] = preference_params[self.ranking.products]
        return self._solve(tidy)

    def _solve(self, tidy: bool) -> Solution:
        if self._own_reward is None:
            value, exact, flat = solve_and_score(self.work, tidy)
            return Solution(value, frozenset(self.ranking.assortment(self.shelf)), exact, flat)
        self._own_reward.set_preference_params(self.preference_params)
        value_of = _search.valuation(self._own_reward)
        products, limit = self.ranking.products[:-1].tolist(), self.work.card_limit
        flat = False
        if self.work.may_enumerate:
            best, flat = _search.enumerate_all(value_of, products, limit)
        else:
            incumbent = frozenset(self.ranking.assortment(self.shelf))
            best = _search.search_locally(value_of, products, limit, incumbent)
        if flat:
            solve_and_score(self.work, True)
            best = frozenset(self.ranking.assortment(self.shelf))
        self.show(best)
        return Solution(value_of(best), best, self.work.may_enumerate, flat)
