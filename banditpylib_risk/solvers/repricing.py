"""A solver for each of many customers, whose profits may differ too."""

import functools
from typing import Any

import numpy as np

from banditpylib_risk import _kernels as kernels
from banditpylib_risk._kernels import Closure, SolverSetup, repricing, solving, workspace
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.rewards import Reward, as_compiled, check_reward, kernel_of, scorer_of
from banditpylib_risk.solvers.linear_constraints import LinearConstraints
from banditpylib_risk.solvers.solver import Solver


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
        constraint = solver.work.constraint
        needs_programs = not repeated and bool(rules) and len(constraint.multipliers) > 0
        if needs_programs or not (self._is_fixed or self._compiled):
            self.chooser = self.chooser._replace(improve=Closure(self._improve_in_python))
        elif profits is not None:
            mean = kernels.new_expectation(self._inner.work.profits)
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
        problem = criterion, work.profits, work.preferences, self._sorting(criterion)
        return repricing.score_repriced(*problem, shelf, size)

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
        best = (self._inner if self._is_fixed else self._new_solver(r)).solve_at(v, tidy=False)
        size, state = len(best.assortment), self._home.state
        self._home.shelf[: size + 1] = self._ranking.shelf(best.assortment)
        state[workspace.SIZE], state[workspace.EXACT] = size, best.exact
        return size

    def _score_in_python(self, shelf: Ints, size: Ints) -> float:
        v, r = self._by_id()
        ranking, products = Ranking(r), self._ranking.products[shelf[: size[0]]]
        return scorer_of(self._reward, ranking, v[ranking.products])(ranking.shelf(products))
