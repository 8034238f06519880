"""Thompson sampling that makes a limited stock last the season."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _host
from banditpylib_risk._kernels import stock as kernels
from banditpylib_risk._kernels.beliefs import Counts, Posteriors, no_counts
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.search import Search
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking, read_only
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.learners.episodic import EpisodicLearner
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import as_built_in
from banditpylib_risk.rewards.criteria import ValueAtRiskReward
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.rules import LinearConstraints
from banditpylib_risk.solvers.solver import Solver

_STEP = 0.6
# `Rationed.patience` over √T, and its `ramp`. The general search costs far more.
_PACE, _PACE_OF_SEARCH = (0.04, 0.05), (0.6, 0.2)
_VAR_MARGIN = 9.0  # In standard errors of a share of T customers.


class StockTS(EpisodicLearner):
    """Shows the S with the largest U(S) − Σ λᵢ pᵢ(S), at preferences drawn as by `PosteriorTS`.

    λᵢ is the shadow price of a unit of product i. It starts at 0, and after each customer

        λᵢ ← max(0, λᵢ + ηᵢ (soldᵢ − leftᵢ / customers left)),

    where ηᵢ is 0.6 / √stockᵢ times what a sale has so far added to the criterion. It shows nothing
    where no shelf is worth its prices. VaR falls off a cliff where a shelf sells a little too
    seldom, so it aims at a level that is lower by 9 √(α(1 − α) / T), and by α/4 at most. It has no
    regret proof.

    Args:
      revenues: each product's profit, with 0 in entry 0.
      horizon: the customers in the season.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      stock: each product's units, as the bandit has them. Entry 0 is not read, and inf is no limit.
      name: the learner's name in records. The default is its class's.
      rules: the `ShelfRules` that every assortment keeps to.

    >>> from banditpylib_risk import MeanReward, RiskAwareMNLBandit
    >>> stock = [0, 50, np.inf]
    >>> bandit = RiskAwareMNLBandit([1, 1, 1], [0, 4, 2], 1, stock=stock, horizon=1000)
    >>> learner = StockTS(bandit.revenues, 1000, MeanReward(), 1, stock=stock)
    >>> for customer in range(500):
    ...     learner.update(bandit.feed(learner.actions(bandit.context)))
    >>> bool(10 < bandit.stock_left[1] < 40)  # Half way through the season.
    True
    """

    supports_batches = True

    def __init__(
        self,
        revenues: ArrayLike,
        horizon: int,
        reward: Reward,
        card_limit: float | None = np.inf,
        *,
        stock: ArrayLike,
        name: str | None = None,
        rules: ShelfRules | LinearConstraints | None = None,
    ) -> None:
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)
        self._stock, self._horizon = checks.stock(stock, self._r), checks.horizon(horizon)

    @property
    def stock(self) -> Floats:
        """The units that it starts with, read-only."""
        return read_only(self._stock)

    @property
    def horizon(self) -> int:
        """The customers in the season."""
        return self._horizon

    def update(self, feedback: _host.Feedback) -> None:
        """Learn from each customer in `feedback`, and count their units off the stock."""
        for answer in feedback.arm_feedbacks[:]:  # Only a context would tell of them otherwise.
            for choice in answer.customer_feedbacks[:]:
                self._left[list({0, choice})] -= 1
        super().update(feedback)

    def _options(self) -> dict[str, Any]:
        return {"horizon": self._horizon}

    @functools.cached_property
    def _left(self) -> Floats:
        return np.r_[self._horizon, self._stock[1:]]

    def _new_solver(self) -> Solver:
        reward = self._reward
        if isinstance(var := as_built_in(reward), ValueAtRiskReward):
            margin = _VAR_MARGIN * math.sqrt(var.alpha * (1 - var.alpha) / self._horizon)
            reward = ValueAtRiskReward(var.alpha - min(margin, var.alpha / 4))
        problem, self._prices = (reward, self._r, self._card_limit), np.zeros(len(self._r))
        solver = Solver(*problem, repeated=True, rules=self._constraints, prices=self._prices)
        self._pace = _PACE_OF_SEARCH if isinstance(solver.criterion, Search) else _PACE
        return solver

    def _new_belief(self, ranking: Ranking) -> kernels.Rationed:
        counts, ones = no_counts(len(self._r)), np.ones(len(self._r))
        return kernels.Rationed(
            counts=counts,
            posteriors=Posteriors(counts, Counts(ones, ones)),
            stock=kernels.Stock(self._left, ranking.products),
            last_left=self._left.copy(),
            prices=self._prices,
            steps=_STEP / np.sqrt(np.maximum(self._stock[ranking.products], 1.0)),
            totals=np.zeros(2),
            horizon=float(self._horizon),
            patience=self._pace[0] * math.sqrt(self._horizon),
            ramp=self._pace[1],
        )

    def _surplus(self, solver: Solver, belief: kernels.Rationed) -> Closure:
        work = solver.work
        shown = work.preferences, work.shelf, work.state
        return kernels.surplus(
            solver.incumbent_scorer(), solver.empty_value, belief.prices, belief.totals, *shown
        )
