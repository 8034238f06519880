"""Finding the best assortment, once or again and again."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _kernels as kernels
from banditpylib_risk._choice import ChoiceModel, Logit
from banditpylib_risk._kernels import Closure, SolverSetup, solving, workspace
from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards import (
    BuiltInReward,
    MeanReward,
    Reward,
    as_built_in,
    check_reward,
    kernel_of,
)
from banditpylib_risk.solvers.conflicts import conflict
from banditpylib_risk.solvers.constraint import Constraint
from banditpylib_risk.solvers.linear_constraints import LinearConstraints, checked_revenues
from banditpylib_risk.solvers.program import TIME_LIMIT
from banditpylib_risk.solvers.search import BestShelf, ModelSearch, new_search
from banditpylib_risk.solvers.shelf_rules import ShelfRules

_MOST_SOLVERS_KEPT, _MOST_PRODUCTS_KEPT = 16, 10_000
_kept_solvers: dict[tuple[object, ...], "Solver"] = {}


class Solution(NamedTuple):
    """The best `assortment`, as product ids, and the criterion's `value` for it.

    `exact` is False where a better one may exist, after a local search or at the time limit.
    `flat` is True where every assortment has the same value. This one then has the best mean.
    """

    value: float
    assortment: frozenset[int]
    exact: bool
    flat: bool


def best_assortment(
    reward: Reward,
    preference_params: ArrayLike | None,
    revenues: ArrayLike,
    card_limit: float | None = np.inf,
    *,
    rules: ShelfRules | LinearConstraints | None = None,
    time_limit: float = TIME_LIMIT,
    customers: ChoiceModel | None = None,
) -> Solution:
    """Find the non-empty assortment of at most `card_limit` products that scores highest.

    Both arrays have an entry 0 for buying nothing: a preference of 1 and a profit of 0.

    Built-in criteria are solved exactly without enumerating, except for Sharpe and Sortino
    ratios that are negative for every assortment. Those, and a user's own criterion, are
    enumerated where that is cheap, and otherwise searched locally with `exact=False`.

    All of that holds under `rules` too. Overlapping groups and space need integer programs, and
    after `time_limit` seconds of those, the best assortment found comes back with `exact=False`.

    `customers` may be `bandits.Kinds` or `bandits.Rankings`, and `preference_params` then None.
    Up to 100,000 assortments are all tried. Among more, the best ones of several nearby logits are
    improved by adds, drops and swaps, with `exact=False`.

    >>> from banditpylib_risk.rewards import CvarReward
    >>> best_assortment(CvarReward(0.5), [1, 1, 3, 0.2], [0, 4, 2, 5], card_limit=2)
    Solution(value=1.2, assortment=frozenset({1, 2}), exact=True, flat=False)
    """
    r, constraints = checked_revenues(revenues, rules)
    if preference_params is not None or customers is None:
        v = checks.preferences(preference_params)
        checks.same_length("preference_params", v, "revenues", r)
    limit = checks.card_limit(card_limit, len(r) - 1)
    seconds = checks.positive("time_limit", time_limit)
    if customers is None and not constraints and (built_in := as_built_in(reward)):
        return _solve_with_kept_solver(built_in, v, r, limit)
    solver = Solver(reward, r, limit, repeated=False, rules=constraints)
    if customers is None:
        return solver.solve_at(v, time_limit=seconds)
    if not isinstance(customers, ChoiceModel):
        raise InputError(
            f"customers is {customers!r}; expected Kinds(...) or Rankings(...). Where each "
            "customer has preferences of their own, give one customer's as preference_params."
        )
    customers.check_products(len(r) - 1)
    shelf, value, exact, flat = solver.best(customers, time_limit=seconds)
    return Solution(value, frozenset(shelf), exact, flat)


def _solve_with_kept_solver(reward: BuiltInReward, v: Floats, r: Floats, limit: int) -> Solution:
    """Making a solver takes many times as long as a small solve, and learners call in a loop."""
    key = reward.criterion, *reward.parameters.values(), len(r), limit
    solver = _kept_solvers.pop(key, None)  # So no other thread has it meanwhile.
    if solver is None or not solver.restart(reward, r):
        solver = Solver(reward, r, limit, repeated=False)
    solution = solver.solve_at(v)
    if len(r) <= _MOST_PRODUCTS_KEPT:
        if len(_kept_solvers) >= _MOST_SOLVERS_KEPT:
            _kept_solvers.clear()
        _kept_solvers[key] = solver
    return solution


class Solver:
    """Solves at `work.preferences`, starting from its last answer. Its input is trusted.

    One that is `repeated` enumerates less, and uses swaps in place of integer programs.
    """

    def __init__(
        self,
        reward: Reward,
        revenues: Floats,
        card_limit: int,
        *,
        repeated: bool,
        rules: LinearConstraints | None = None,
    ) -> None:
        check_reward(reward, revenues)
        self.ranking = Ranking(revenues)
        self._setup = SolverSetup(self.ranking.profits, card_limit, not rules, repeated)
        self._constraint = None
        if rules:
            self._constraint = Constraint(
                rules.rules, self.ranking, card_limit, insists=not repeated
            )
            if not self._constraint.find_shelf():
                raise conflict(rules, card_limit)
            self.work = self._constraint.work
        else:
            self.work = workspace.new_workspace(
                kernels.new_card_limit(), card_limit, self.ranking.profits
            )
        work, self._is_mean = self.work, isinstance(as_built_in(reward), MeanReward)
        self.criterion = kernel_of(reward, self.ranking, work.preferences, self._setup)
        self._score_candidate = solving.score_shelf(
            self.criterion, work.profits, work.preferences, work.candidate, work.candidate_size
        )
        is_own = isinstance(self.criterion, kernels.OwnScore)
        self._in_python = is_own and self.criterion.in_python
        if is_own:
            self.criterion = new_search(work, self._score_candidate, repeated, self._in_python)
        self.chooser = solving.new_chooser(self.criterion, work)
        self._searches: dict[bool, ModelSearch] = {}

    @property
    def shelf(self) -> Ints:
        """The last answer."""
        return self.work.shelf[: self.work.state[workspace.SIZE] + 1]

    @property
    def preference_params(self) -> Floats:
        """A copy of the preferences, by product id."""
        return self.work.preferences[self.ranking.ranks]

    @property
    def searches_locally(self) -> bool:
        """Whether the criterion is a user's own, with too many assortments to try them all."""
        return isinstance(self.criterion, kernels.Search) and not self.criterion.enumerable

    @property
    def approximates_rules(self) -> bool:
        """Whether the rules need integer programs, and it does without them."""
        return self._setup.repeated and not (self._constraint is None or self._constraint.is_forest)

    def restart(self, reward: BuiltInReward, revenues: Floats) -> bool:
        """Become as new, for other profits and no rules. If that fails, it is of no more use."""
        reward._check_scale(revenues)
        work, self.ranking = self.work, Ranking(revenues)
        work.profits[:], work.state[:], work.constraint.prices[:] = self.ranking.profits, 1, 0.0
        work.shelf[0], work.shelf[1] = 0, len(revenues) - 1
        return _overwrite(self.criterion, reward._kernel(self._setup))

    def best(
        self, model: ChoiceModel, *, quick: bool = False, time_limit: float = TIME_LIMIT
    ) -> BestShelf:
        """Find the best shelf under any choice model. `quick` makes no adds, drops or swaps."""
        ordered, products = model.position_weights is not None, self.ranking.products
        if isinstance(model, Logit) and not ordered:
            found = self.solve_at(model.preference_params, tidy=not quick, time_limit=time_limit)
            shelf = tuple(products[self.shelf[:-1]].tolist())
            return BestShelf(shelf, found.value, found.exact, found.flat)
        if self._constraint is not None:
            self._constraint.program.allow(time_limit)
        if ordered not in self._searches:
            scorer = self._score_candidate
            search = new_search(self.work, scorer, self._setup.repeated, self._in_python, ordered)
            self._searches[ordered] = ModelSearch(
                self.work, products, search, self._solve, self._setup.repeated, ordered
            )
        return self._searches[ordered].best(model, self._is_mean, quick)

    def solve_at(
        self, preference_params: Floats, *, tidy: bool = True, time_limit: float = TIME_LIMIT
    ) -> Solution:
        """Find the best assortment at these preferences. `tidy` drops all that adds nothing."""
        self.work.preferences[:] = preference_params[self.ranking.products]
        if self._constraint is not None:
            self._constraint.program.allow(time_limit)
        flat = bool(self._solve())
        exact = bool(self.work.state[workspace.EXACT])
        if tidy and not flat and self._tidy():
            flat = True
            self.chooser.improve_mean()
        shelf = self.shelf
        self.work.candidate[: len(shelf)], self.work.candidate_size[0] = shelf, len(shelf) - 1
        assortment = frozenset(self.ranking.assortment(shelf))
        return Solution(self._score_candidate(), assortment, exact, flat)

    @functools.cached_property
    def _solve(self) -> Closure:
        return solving.solve_once(self.chooser)

    @functools.cached_property
    def _tidy(self) -> Closure:
        is_quantile = isinstance(self.criterion, kernels.ValueAtRisk)
        return solving.tidy(self.work, self._score_candidate, is_quantile)


def _overwrite(old: Any, new: Any) -> bool:
    """Copy a kernel's arrays into those of another, and return whether the two are then equal."""
    for ours, theirs in zip(old, new, strict=True):
        if type(ours) is np.ndarray and len(ours) == len(theirs):
            ours[:] = theirs
        elif isinstance(ours, tuple):
            if not _overwrite(ours, theirs):
                return False
        elif type(ours) is np.ndarray or ours != theirs:
            return False
    return True
