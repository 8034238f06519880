"""Finding the best assortment: once, again and again, or for each customer's own profits."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._choice import ChoiceModel, Logit
from banditpylib_risk._kernels import repricing, solving, workspace
from banditpylib_risk._kernels.constraints import new_card_limit
from banditpylib_risk._kernels.criteria import Expectation, OwnScore, SolverSetup, new_expectation
from banditpylib_risk._kernels.cvar import Cvar
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.search import Search
from banditpylib_risk._kernels.stock import Priced
from banditpylib_risk._kernels.tails import Prices, TailMix, ValueAtRisk, new_tail_mix
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards.base import BuiltInReward, Reward
from banditpylib_risk.rewards.binding import (
    as_built_in,
    as_compiled,
    check_reward,
    kernel_of,
    label_of,
    scorer_of,
)
from banditpylib_risk.rewards.criteria import (
    CvarReward,
    MeanReward,
    PeriodReward,
    ValueAtRiskReward,
)
from banditpylib_risk.solvers.feasibility import conflict, workspace_under
from banditpylib_risk.solvers.program import TIME_LIMIT, Program
from banditpylib_risk.solvers.rules import LinearConstraints, ShelfRules, checked_revenues
from banditpylib_risk.solvers.search import BestShelf, ModelSearch, new_search

_MOST_SOLVERS_KEPT, _MOST_PRODUCTS_KEPT = 16, 10_000
_MOST_PRICED = 200  # Assortments that a learner with prices enumerates.
_kept_solvers: dict[tuple[object, ...], "Solver"] = {}


class Solution(NamedTuple):
    """What `best_assortment` finds.

    Attributes:
      value: the criterion's value for the assortment.
      assortment: its product ids. It is not empty, and holds no product that adds nothing.
      exact: False where a better one may exist, after a local search or at the time limit.
      flat: True where every assortment has the same value. This one then has the best mean.
    """

    value: float
    assortment: frozenset[int]
    exact: bool
    flat: bool


class Placement(Solution):
    """A `Solution` under position weights. Its `order` lists the ids by position."""

    order: tuple[int, ...]

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, order={self.order})"


def best_assortment(
    reward: Reward,
    preference_params: ArrayLike | None,
    revenues: ArrayLike,
    card_limit: float | None = np.inf,
    *,
    rules: ShelfRules | LinearConstraints | None = None,
    time_limit: float = TIME_LIMIT,
    customers: ChoiceModel | None = None,
    position_weights: ArrayLike | None = None,
) -> Solution:
    """Find the non-empty assortment S of at most `card_limit` products that scores highest.

    A customer buys i from S with the chance vᵢ / (1 + Σ vⱼ over j in S), and the criterion scores
    the distribution of the profit. Built-in criteria are solved exactly without enumerating, by
    Dinkelbach's method or by searches that are built on its step. The exception is a Sharpe or
    Sortino ratio that is negative for every assortment. That, and a user's own criterion, are
    enumerated where that is cheap, and otherwise searched locally with `exact=False`.

    Args:
      reward: the criterion, such as `CvarReward(0.5)`.
      preference_params: v, whose entry 0 is 1, for buying nothing. With `customers` it may be None.
      revenues: each product's profit, whose entry 0 is 0.
      card_limit: the most products on show. None or `np.inf` sets no limit.
      rules: `ShelfRules` that the assortment must keep. It stays exact under them.
      time_limit: seconds for the integer programs that overlapping groups and space need. After
        that, the best assortment found comes back with `exact=False`.
      customers: `bandits.Kinds` or `bandits.Rankings`, in place of the logit. Up to 100,000
        assortments are all tried. Among more, the best ones of several nearby logits are improved
        by adds, drops and swaps, with `exact=False`.
      position_weights: what each position multiplies a preference by, from the first on. There are
        then no more products on show than weights, and the result also has their `order`. It is
        exact for the mean, and where the orders are few enough to try them all.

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
    if position_weights is not None:
        if customers is not None:
            raise InputError("position_weights is for the logit, so it cannot go with customers.")
        weights = checks.weights("position_weights", position_weights)
        if not weights.all():
            raise InputError("position_weights has a 0. Leave out a position that nobody sees.")
        solver = Solver(reward, r, min(limit, len(weights)), repeated=False, rules=constraints)
        best = solver.best(Logit(v, weights), time_limit=seconds)
        placement = Placement(best.value, frozenset(best.shelf), best.exact, best.flat)
        placement.order = best.shelf
        return placement
    built_in = as_built_in(reward) if customers is None else None
    if built_in and not constraints:
        best = _best_by_kept_solver(built_in, v, r, limit)
    elif built_in and (left := constraints.not_excluded()) is not None:
        best = _best_by_kept_solver(built_in, v[left], r[left], min(limit, len(left) - 1))
        best = best._replace(shelf=tuple(left[list(best.shelf)].tolist()))
    else:
        if isinstance(customers, ChoiceModel):
            customers.check_products(len(r) - 1)
        elif customers is not None:
            raise InputError(
                f"customers is {customers!r}; expected Kinds(...) or Rankings(...). Where each "
                "customer has preferences of their own, give one customer's as preference_params."
            )
        solver = Solver(reward, r, limit, repeated=False, rules=constraints)
        best = solver.best(v if customers is None else customers, time_limit=seconds)
    # Equal sets can list their members in different orders, which seeded draws would follow.
    ids = sorted(best.shelf) if customers is None else best.shelf
    return Solution(best.value, frozenset(ids), best.exact, best.flat)


def _best_by_kept_solver(reward: BuiltInReward, v: Floats, r: Floats, limit: int) -> BestShelf:
    """Making a solver takes many times as long as a small solve, and learners call in a loop."""
    key = reward.criterion, *reward.parameters.values(), len(r), limit
    solver = _kept_solvers.pop(key, None)  # So no other thread has it meanwhile.
    if solver is None or not solver.restart(reward, r):
        solver = Solver(reward, r, limit, repeated=False)
    best = solver.best(v)
    if len(r) <= _MOST_PRODUCTS_KEPT:
        if len(_kept_solvers) >= _MOST_SOLVERS_KEPT:
            _kept_solvers.clear()
        _kept_solvers[key] = solver
    return best


class Solver:
    """Finds the best shelf for any customers, starting from its last answer. Input is trusted.

    One that is `repeated` enumerates less, and uses swaps in place of integer programs. With
    `prices`, which are by rank and may change between solves, it maximises U(S) − Σ λᵢ pᵢ(S).
    """

    def __init__(
        self,
        reward: Reward,
        revenues: Floats,
        card_limit: int,
        *,
        repeated: bool,
        rules: LinearConstraints | None = None,
        prices: Floats | None = None,
    ) -> None:
        check_reward(reward, revenues)
        self.ranking = Ranking(revenues)
        self._setup = SolverSetup(self.ranking.profits, card_limit, not rules, repeated)
        self._program: Program | None = None
        if not rules:
            self.work = workspace.new_workspace(new_card_limit(), card_limit, self.ranking.profits)
        elif found := workspace_under(rules.rules, self.ranking, card_limit, insists=not repeated):
            self.work, self._program = found
        else:
            raise conflict(rules, card_limit)
        work, self._is_mean = self.work, isinstance(as_built_in(reward), MeanReward)
        self.criterion = kernel_of(reward, self.ranking, work.preferences, self._setup)
        needs_search = isinstance(self.criterion, OwnScore)
        self._in_python = needs_search and self.criterion.in_python
        if prices is not None:
            needs_search = not isinstance(self.criterion, Expectation | Cvar | TailMix)
            self.criterion, self._is_mean = _priced(self.criterion, work.profits, prices), False
        self._scoring = scoring = self.criterion, work.profits, work.preferences
        self._score_candidate = solving.score_shelf(*scoring, work.candidate, work.candidate_size)
        if needs_search:
            search = new_search(work, self._score_candidate, repeated, self._in_python)
            if prices is not None and repeated:  # Old values go stale, so each would be scored.
                is_level = isinstance(self.criterion.criterion, ValueAtRisk)  # No slope to climb.
                is_worth_it = is_level or len(search.old_values) <= _MOST_PRICED
                search = search._replace(enumerable=search.enumerable & is_worth_it, recalls=False)
            self.criterion = search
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

    @functools.cached_property
    def empty_value(self) -> float:
        """The criterion where nothing is on show."""
        self.work.candidate[0], self.work.candidate_size[0] = len(self.work.profits) - 1, 0
        self.work.preferences[-1] = 1.0
        return self._score_candidate()

    @property
    def searches_locally(self) -> bool:
        """Whether the criterion has no exact method, and too many assortments to try them all."""
        return isinstance(self.criterion, Search) and not self.criterion.enumerable

    @property
    def needs_programs(self) -> bool:
        """Whether the rules go beyond pins, exclusions, and groups that are disjoint or nested."""
        return self._program is not None and len(self.work.constraint.multipliers) > 0

    @property
    def approximates_rules(self) -> bool:
        """Whether the rules need integer programs, and it does without them."""
        return self._setup.repeated and self.needs_programs

    def incumbent_scorer(self) -> Closure:
        """Scores the last answer, at the preferences that it was found for."""
        return solving.score_shelf(*self._scoring, self.work.shelf, self.work.state)

    def restart(self, reward: BuiltInReward, revenues: Floats) -> bool:
        """Become as new, for other profits and no rules. If that fails, it is of no more use."""
        reward._check_scale(revenues)
        work, self.ranking = self.work, Ranking(revenues)
        work.profits[:], work.state[:], work.constraint.prices[:] = self.ranking.profits, 1, 0.0
        work.shelf[0], work.shelf[1] = 0, len(revenues) - 1
        return _overwrite(self.criterion, reward._kernel(self._setup))

    def best(
        self, model: ChoiceModel | Floats, *, quick: bool = False, time_limit: float = TIME_LIMIT
    ) -> BestShelf:
        """Find the best shelf under a choice model, or under the logit with these preferences.

        `quick` makes no adds, drops or swaps, and may keep products that add nothing.
        """
        if self._program is not None:
            self._program.allow(time_limit)
        if isinstance(model, np.ndarray):
            return self._best_under_logit(model, quick)
        ordered, repeated = model.position_weights is not None, self._setup.repeated
        if isinstance(model, Logit) and not ordered:
            return self._best_under_logit(model.preference_params, quick)
        if ordered not in self._searches:
            search = new_search(
                self.work, self._score_candidate, repeated, self._in_python, ordered
            )
            self._searches[ordered] = ModelSearch(
                self.work, self.ranking.products, search, self._solve, repeated, ordered
            )
        return self._searches[ordered].best(model, self._is_mean, quick)

    def _best_under_logit(self, preference_params: Floats, quick: bool) -> BestShelf:
        self.work.preferences[:] = preference_params[self.ranking.products]
        flat = bool(self._solve())
        exact = bool(self.work.state[workspace.EXACT])
        if not quick and not flat and self._tidy():
            flat = True
            self.chooser.improve_mean()
        shelf = self.shelf
        self.work.candidate[: len(shelf)], self.work.candidate_size[0] = shelf, len(shelf) - 1
        ids = tuple(self.ranking.products[shelf[:-1]].tolist())
        return BestShelf(ids, self._score_candidate(), exact, flat)

    @functools.cached_property
    def _solve(self) -> Closure:
        return solving.solve_once(self.chooser)

    @functools.cached_property
    def _tidy(self) -> Closure:
        is_quantile = isinstance(self.criterion, ValueAtRisk)
        return solving.tidy(self.work, self._score_candidate, is_quantile)


def _priced(criterion: Any, profits: Floats, prices: Floats) -> Priced | TailMix:
    if isinstance(criterion, Cvar):  # Its own search needs terms that fall with the profit.
        criterion = new_tail_mix(criterion.alpha, 1.0, profits)
    if isinstance(criterion, TailMix):
        return criterion._replace(prices=Prices(prices))
    return Priced(criterion, prices, np.empty(len(prices)))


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


class Repricer:
    """Lets kernels solve and score in `solver`'s order of products, at `profits` in that order.

    Whoever owns `profits` may change them between calls, and None keeps the solver's own. The
    other arguments are those that the solver was made with. It works in Python only for a
    criterion that has no kernel, or for rules that need integer programs.
    """

    def __init__(
        self,
        solver: Solver,
        reward: Reward,
        profits: Floats | None,
        *,
        repeated: bool,
        rules: LinearConstraints,
    ) -> None:
        self._ranking, self._home, self._reward = solver.ranking, solver.work, reward
        self._is_fixed, self._compiled = profits is None, as_compiled(reward)
        self._profits = solver.work.profits if profits is None else profits
        self._new_solver = functools.partial(
            Solver, reward, card_limit=solver.work.card_limit, repeated=repeated, rules=rules
        )
        self._inner, self.chooser = solver, solver.chooser
        if profits is not None:
            self._inner = self._new_solver(solver.work.profits[solver.ranking.ranks])
        if (solver.needs_programs and not repeated) or not (self._is_fixed or self._compiled):
            self.chooser = self.chooser._replace(improve=Closure(self._improve_in_python))
        elif profits is not None:
            mean = new_expectation(self._inner.work.profits)
            improve, improve_mean = map(self._improver, (self._inner.criterion, mean))
            self.chooser = self.chooser._replace(improve=improve, improve_mean=improve_mean)

    def scorer(self, shelf: Ints, size: Ints) -> Closure:
        """Scores a shelf, whose size is the first entry of `size`, at the solver's preferences."""
        work = self._inner.work
        if self._is_fixed:
            criterion = kernel_of(
                self._reward, self._ranking, work.preferences, SolverSetup(work.profits)
            )
            return solving.score_shelf(criterion, work.profits, work.preferences, shelf, size)
        if not self._compiled:
            return Closure(self._score_in_python, (shelf, size))
        criterion = self._criterion_for(work.profits)
        sorting = self._sorting(criterion)
        return repricing.score_repriced(
            criterion, work.profits, work.preferences, sorting, shelf, size
        )

    def _criterion_for(self, profits: Floats) -> Any:
        assert self._compiled is not None
        return self._compiled._kernel(SolverSetup(profits))

    def _sorting(self, criterion: Any) -> repricing.Sorting:
        work = self._inner.work
        return repricing.new_sorting(criterion, work, self._home, self._profits, self._tabulate)

    def _improver(self, criterion: Any) -> Closure:
        sorting = self._sorting(criterion)
        return repricing.improve_repriced(criterion, self._inner.work, self._home, sorting)

    def _tabulate(self, criterion: Any, outcomes: Ints) -> float:
        """What a moment, a semivariance or a utility makes of each profit."""
        profits = self._inner.work.profits[: outcomes[0]]
        with np.errstate(over="ignore"):
            gains = criterion.gains[: len(profits)] = self._criterion_for(profits).gains
        if not np.isfinite(gains).all():
            check_reward(self._reward, profits)  # Names the cause.
        return 0.0

    def _by_id(self) -> tuple[Floats, Floats]:
        return self._home.preferences[self._ranking.ranks], self._profits[self._ranking.ranks]

    def _improve_in_python(self) -> float:
        v, r = self._by_id()
        best = (self._inner if self._is_fixed else self._new_solver(r)).best(v, quick=True)
        size, state = len(best.shelf), self._home.state
        self._home.shelf[: size + 1] = self._ranking.shelf(best.shelf)
        state[workspace.SIZE], state[workspace.EXACT] = size, best.exact
        return size

    def _score_in_python(self, shelf: Ints, size: Ints) -> float:
        v, r = self._by_id()
        ranking, products = Ranking(r), self._ranking.products[shelf[: size[0]]]
        return scorer_of(self._reward, ranking, v[ranking.products])(ranking.shelf(products))


def explain_flat(reward: Reward, product_preferences: Floats, card_limit: int) -> str:
    """A warning's text, for a solution that is flat."""
    text = f"{label_of(reward)} is the same for every assortment, so it cannot tell them apart."
    built_in = as_built_in(reward)
    share = 1 / (1 + np.sort(product_preferences)[-card_limit:].sum())  # The least that leave.
    if isinstance(built_in, CvarReward | ValueAtRiskReward) and built_in.alpha <= share < 1:
        text += (
            f" At least {share:.1%} of customers buy nothing whatever is shown, and alpha must "
            "be above that share."
        )
    if isinstance(built_in, PeriodReward) and built_in.swing:
        text += f" From a swing of {built_in.swing_limit:.0%} on, so bad a period earns nothing."
    return text
