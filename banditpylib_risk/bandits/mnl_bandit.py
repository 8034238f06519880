"""The shop: it answers a learner's actions and keeps the regret."""

import hashlib
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _checks, _host
from banditpylib_risk._checks import Floats
from banditpylib_risk._random import Seeded
from banditpylib_risk._ranking import Ranking
from banditpylib_risk.arms.assortment_arm import Display
from banditpylib_risk.bandits._offer import Offer
from banditpylib_risk.bandits._regret import shortfall
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.rewards import MeanReward, label_of
from banditpylib_risk.rewards.lookup import as_built_in, formula_of, priced_copy
from banditpylib_risk.solvers import Solution, best_assortment
from banditpylib_risk.solvers._search import valuation
from banditpylib_risk.solvers.flatness import explain_flat

_MAX_REMEMBERED_OFFERS = 256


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
    """

    def __init__(
        self,
        preference_params: ArrayLike,
        revenues: ArrayLike,
        card_limit: float | None = np.inf,
        reward: Any = None,
        zero_best_reward: bool = False,
        *,
        name: str | None = None,
    ) -> None:
        # The host's constructor is skipped: it enumerates every assortment.
        self._v, self._r = _checks.instance(preference_params, revenues)
        self._card_limit = _checks.card_limit(card_limit, len(self._r) - 1)
        self._instance_name = _checks.name(name, "risk_aware_mnl_bandit")
        reward = MeanReward() if reward is None else reward
        self._formula = formula_of(reward, self._r)
        self._reward = priced_copy(as_built_in(reward) or reward, self._r)
        self._reward.set_preference_params(self._v.copy())
        self._ranking = Ranking(self._r)
        self._ranked_preferences = self._v[self._ranking.products]
        self._best = None if zero_best_reward else self._solve()
        self._best_value = 0.0 if self._best is None else self._best.value
        self._offers: dict[tuple[int, ...], Offer] = {}
        self._regret = 0.0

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
        """A copy of the true preferences."""
        return self._v.copy()

    @property
    def revenues(self) -> Floats:
        """A copy of the profits."""
        return self._r.copy()

    @property
    def product_num(self) -> int:
        """The number of products."""
        return len(self._r) - 1

    @property
    def card_limit(self) -> int:
        """The most products on show."""
        return self._card_limit

    @property
    def reward(self) -> Any:
        """The criterion, set to the true preferences."""
        return self._reward

    @property
    def best_value(self) -> float:
        """The value that regret is counted from."""
        return self._best_value

    @property
    def instance_digest(self) -> str:
        """A hash of the preferences, the profits and the card limit."""
        content = np.r_[self._v, self._r, self._card_limit] + 0.0  # Makes −0 hash as 0.
        return hashlib.sha256(content.astype("<f8").tobytes()).hexdigest()[:32]

    def reset(self) -> None:
        """Start a trial with no regret and new customers."""
        self._regret = 0.0
        self._start_stream()

    def feed(self, actions: _host.Actions) -> _host.Feedback:
        """Show each pull's assortment to its `times` customers, and report their choices."""
        pulls = [(self._offer(pull), pull.times) for pull in actions.arm_pulls[:]]  # Check first.
        for offer, times in pulls:
            self._regret += offer.regret_per_customer * times
        if len(pulls) == 1 and times == 1:
            return offer.serve_one(self._stream)
        feedback = _host.Feedback()
        for offer, times in pulls:
            if times > 0:
                offer.serve(times, self._stream, feedback)
        return feedback

    def regret(self, goal: _host.Goal) -> float:
        """The regret since the last reset."""
        if not isinstance(goal, _host.MaximizeTotalRewards):
            raise InputError(f"The goal is {goal.name}; this bandit knows only total reward.")
        return self._regret

    def _solve(self) -> Solution:
        best = best_assortment(self._reward, self._v, self._r, self._card_limit)
        if best.flat:
            cause = explain_flat(self._reward, self._v[1:], self._card_limit)
            warnings.warn(f"{self.name}: {cause} Every regret is 0.", RiskWarning, stacklevel=3)
        if not best.exact:
            warnings.warn(
                f"{self.name}: the best value of {label_of(self._reward)} comes from a local "
                "search, so regret may be understated, or negative.",
                RiskWarning,
                stacklevel=3,
            )
        return best

    def _offer(self, pull: Any) -> Offer:
        if pull.times < 0:
            raise InputError(f"times is {pull.times}; expected a number of customers ≥ 0.")
        products = tuple(pull.arm.set.id[:])
        if products not in self._offers:
            assortment = _checks.assortment(products, self.product_num)
            if len(assortment) > self._card_limit:
                raise InputError(
                    f"The assortment {assortment} has {len(assortment)} products; expected at "
                    f"most the card limit, {self._card_limit}."
                )
            if len(self._offers) == _MAX_REMEMBERED_OFFERS:
                self._offers.clear()
            self._offers[products] = Offer(
                list(products),
                Display(self._ranking, self._ranked_preferences, self._ranking.shelf(assortment)),
                self._r,
                shortfall(self._best_value, valuation(self._reward)(frozenset(assortment))),
            )
        return self._offers[products]

    def __getstate__(self) -> dict[str, Any]:
        """Leave out messages, which do not pickle on protobuf 3.20."""
        return {**vars(self), "_offers": {}}
