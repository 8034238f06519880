"""The bandit: it answers a learner's actions and keeps the regret."""

import functools
import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _host
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import read_only
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk._support.wording import listed
from banditpylib_risk.bandits.shown import Shown
from banditpylib_risk.errors import InputError
from banditpylib_risk.kernels import Seeded, gap_to_best, loop
from banditpylib_risk.rewards import (
    MeanReward,
    Reward,
    Scorer,
    as_built_in,
    check_reward,
    label_of,
    priced_copy,
    scorer_of,
)
from banditpylib_risk.solvers import (
    LinearConstraints,
    ShelfRules,
    Solution,
    best_assortment,
    check_possible,
    checked_revenues,
    explain_flat,
)

_MAX_REMEMBERED_SHELVES = 256


class RiskAwareMNLBandit(Seeded, _host.MNLBandit):
    """Customers who choose by the multinomial logit model, with regret under any criterion.

    After T customers, regret = T · max U(S) − Σ U(Sₜ), all at the true preferences.

    Args:
      preference_params: v, with v[0] = 1 for buying nothing. Entries may exceed 1.
      revenues: each product's profit, with 0 in entry 0.
      card_limit: the most products on show. None and infinity mean no limit.
      reward: the criterion U. The default is the mean.
      zero_best_reward: skip the search for the best assortment, and count regret from 0.
      name: the instance's name in records.
      rules: it refuses an assortment that breaks one, and counts regret from the best allowed.

    >>> bandit = RiskAwareMNLBandit([1, 1, 3], [0, 4, 2], card_limit=1)
    >>> bandit.best_value, bandit.regret_of({2})
    (2.0, 0.5)
    """

    def __init__(
        self,
        preference_params: ArrayLike,
        revenues: ArrayLike,
        card_limit: float | None = np.inf,
        reward: Reward | None = None,
        zero_best_reward: bool = False,
        *,
        name: str | None = None,
        rules: ShelfRules | LinearConstraints | None = None,
    ) -> None:
        # The host's constructor is skipped: it enumerates every assortment.
        self._v = checks.preferences(preference_params)
        self._r, self._constraints = checked_revenues(revenues, rules)
        checks.same_length("preference_params", self._v, "revenues", self._r)
        self._card_limit = checks.card_limit(card_limit, len(self._r) - 1)
        self._instance_name = checks.name(name, "risk_aware_mnl_bandit")
        reward = MeanReward() if reward is None else reward
        check_reward(reward, self._r)
        self._reward = priced_copy(as_built_in(reward) or reward, self._r)
        self._reward.set_preference_params(self._v.copy())
        self._ranking = Ranking(self._r)
        self._ranked_preferences = self._v[self._ranking.products]
        if zero_best_reward:
            check_possible(self._constraints, self._card_limit)
        self._best = None if zero_best_reward else self._solve()
        self._best_value = 0.0 if self._best is None else self._best.value
        self._shown: dict[tuple[int, ...], Shown] = {}
        self._served, self._regret = 0, 0.0

    @property
    def name(self) -> str:
        """The instance's name in records."""
        return self._instance_name

    @property
    def context(self) -> _host.Context:
        """Always empty: customers look alike."""
        return _host.Context()

    @property
    def preference_params(self) -> Floats:
        """The true preferences, read-only."""
        return read_only(self._v)

    @property
    def revenues(self) -> Floats:
        """The profits, read-only."""
        return read_only(self._r)

    @property
    def product_num(self) -> int:
        """The number of products."""
        return len(self._r) - 1

    @property
    def card_limit(self) -> int:
        """The most products on show."""
        return self._card_limit

    @property
    def reward(self) -> Reward:
        """The criterion, set to the true preferences."""
        return self._reward

    @property
    def rulebook(self) -> LinearConstraints:
        """The shelf rules, as they were checked."""
        return self._constraints

    @property
    def best_value(self) -> float:
        """The value that regret is counted from."""
        return self._best_value

    @property
    def best_solution(self) -> Solution | None:
        """The best assortment, unless the search for it was skipped."""
        return self._best

    @property
    def instance_digest(self) -> str:
        """A hash of the preferences, the profits, the card limit and any rules."""
        content = np.r_[self._v, self._r, self._card_limit] + 0.0  # Makes −0 hash as 0.
        rules = self._constraints.digest if self._constraints else ""
        return hashlib.sha256(content.astype("<f8").tobytes() + rules.encode()).hexdigest()[:32]

    def reset(self) -> None:
        """Start a trial with no regret and new customers."""
        self._served, self._regret = 0, 0.0
        self._start_stream()

    def feed(self, actions: _host.Actions) -> _host.Feedback:
        """Show each pull's assortment to its `times` customers, and report their choices."""
        pulls = [self._read(pull) for pull in actions.arm_pulls[:]]  # Check first.
        for shown, times in pulls:
            self._served += times
            self._regret += shown.regret_per_customer * times
        if len(pulls) == 1 and times == 1:
            return shown.serve_one(self._stream)
        feedback = _host.Feedback()
        for shown, times in pulls:
            if times > 0:
                shown.serve(times, self._stream, feedback)
        return feedback

    def regret(self, goal: _host.Goal) -> float:
        """The regret since the last reset."""
        if not isinstance(goal, _host.MaximizeTotalRewards):
            raise InputError(f"The goal is {goal.name}; this bandit knows only total reward.")
        return self._regret

    def accounts_for(self, customers: int, regret: float) -> bool:
        """Whether its own books show these figures, which a subclass may have reached otherwise."""
        return (customers, regret) == (self._served, self._regret)

    def as_kernel(self) -> loop.BanditState:
        """Its side of a compiled trial, for the protocols."""
        scorer = self._new_scorer()
        shown = scorer.shelf, scorer.size, scorer.closure
        spaces = np.empty(self._card_limit + 1, np.int64), np.zeros(len(self._r))
        return loop.BanditState(scorer.weights, self._best_value, self._stream, *shown, *spaces)

    def regret_of(self, products: Iterable[int]) -> float:
        """What showing these products to one customer adds to the regret."""
        return self._show(tuple(products)).regret_per_customer

    def _new_scorer(self) -> Scorer:
        return scorer_of(self._reward, self._ranking, self._ranked_preferences)

    @functools.cached_property
    def _scorer(self) -> Scorer:
        return self._new_scorer()

    def _solve(self) -> Solution:
        best = best_assortment(
            self._reward, self._v, self._r, self._card_limit, rules=self._constraints
        )
        if best.flat:
            cause = explain_flat(self._reward, self._v[1:], self._card_limit)
            warn(f"{self.name}: {cause} Every regret is 0.", "flat", self.name)
        if not best.exact:
            warn(
                f"{self.name}: the best value of {label_of(self._reward)} comes from a local "
                "search or one cut short, so regret may be understated, or negative.",
                "inexact",
                self.name,
            )
        return best

    def _read(self, pull: Any) -> tuple[Shown, int]:
        if pull.times < 0:
            raise InputError(f"times is {pull.times}; expected a number of customers ≥ 0.")
        return self._show(tuple(pull.arm.set.id[:])), pull.times

    def _show(self, products: tuple[int, ...]) -> Shown:
        if products not in self._shown:
            assortment = checks.assortment(products, self.product_num)
            if len(assortment) > self._card_limit:
                raise InputError(
                    f"The assortment {assortment} has {len(assortment)} products; expected at "
                    f"most the card limit, {self._card_limit}."
                )
            if broken := self._constraints.broken_by(assortment):
                labels = listed([rule.label for rule in broken])
                raise InputError(f"The assortment {assortment} breaks the shelf rules: {labels}.")
            if len(self._shown) == _MAX_REMEMBERED_SHELVES:
                self._shown.clear()
            shelf = self._ranking.shelf(assortment)
            gap = gap_to_best(self._best_value, self._scorer(shelf))
            outcomes = self._ranking.products[shelf]
            self._shown[products] = Shown(list(products), outcomes, self._v, self._r, gap)
        return self._shown[products]

    def __getstate__(self) -> dict[str, Any]:
        """Leave out messages, which do not pickle on protobuf 3.20."""
        return {**vars(self), "_shown": {}}
