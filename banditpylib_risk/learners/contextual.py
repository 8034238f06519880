"""Learners that see each customer's features and profits."""

import functools
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _host
from banditpylib_risk._kernels.linear import new_gaussian
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking, feature_matrix, read_only
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.bandits.messages import read_context
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.episodic import EpisodicLearner
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.rules import LinearConstraints
from banditpylib_risk.solvers.solver import Repricer


class ContextualLearner(EpisodicLearner):
    """Forms preferences anew for each customer, from features that may be that customer's own.

    Where customers bring no features, it uses those that it was made with.
    """

    sees_customers = True
    _features: Floats | None = None

    @property
    def features(self) -> Floats | None:
        """The features that it was made with, read-only."""
        return None if self._features is None else read_only(self._features)

    def reset(self) -> None:
        """Forget everything, and start a new random stream."""
        super().reset()
        vars(self).pop("_latest_features", None)
        vars(self).pop("_latest_profits", None)

    def actions(self, context: _host.Context | None = None) -> _host.Actions:
        """The assortment for the customer in `context`. Do not change the message."""
        if self.sees_customers:
            self._take_in(*read_context(context, len(self._r)))
        return super().actions(context)

    def check_customers(self, features: Floats | None, bring_profits: bool) -> None:
        """Refuse customers that it cannot play, given any features that they bring."""
        super().check_customers(features, bring_profits)
        own = self._features
        if self.sees_customers and features is None and own is None:
            raise InputError(
                f"{self.name} needs features, and has none. Give it features=, or play it on "
                "Customers whose arrive takes features. PooledTS needs none."
            )
        if features is not None and own is not None and features.shape != own.shape:
            raise InputError(
                f"{self.name} was made for {own.shape[1]} features, and the customers have "
                f"{features.shape[1]}. Give it the bandit's features=."
            )

    @functools.cached_property
    def _latest_features(self) -> Floats:
        """The array that its belief reads."""
        self.check_customers(None, False)
        assert self._features is not None
        return self._features.copy()

    @functools.cached_property
    def _latest_profits(self) -> Floats:
        """Likewise, by rank."""
        return Ranking(self._r).profits

    def _watch(self, features: Floats | None, profits: Floats | None) -> None:
        super()._watch(features, profits)
        if features is not None:
            self._latest_features = features
        if profits is not None:
            self._latest_profits = profits
            memory = self._trial_memory
            solver, rules = memory.solver, self._constraints
            repricer = Repricer(solver, self._reward, profits, repeated=True, rules=rules)
            memory.follow(profits, repricer.chooser)

    def _take_in(self, features: Floats | None, revenues: Floats | None) -> None:
        if features is not None:
            features = feature_matrix(features, len(self._r))
            self.check_customers(features, False)
            vars(self).setdefault("_latest_features", features)[:] = features
        if revenues is not None:
            memory, revenues = self._trial_memory, checks.revenues(revenues, self._constraints.pins)
            self._latest_profits[:] = revenues[memory.solver.ranking.products]
            if memory.profits is None:
                self._watch(self._latest_features, self._latest_profits)


class _LinearLearner(ContextualLearner):
    _is_optimistic: ClassVar[bool]
    _revision = 2

    def __init__(
        self,
        revenues: ArrayLike,
        reward: Reward,
        card_limit: float | None = np.inf,
        *,
        features: ArrayLike,
        width: float = 1.0,
        name: str | None = None,
        rules: ShelfRules | LinearConstraints | None = None,
    ) -> None:
        self._width = checks.positive("width", width, or_zero=True)
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)
        self._features = feature_matrix(features, len(self._r))

    def _new_belief(self, ranking: Ranking) -> Any:
        features = self._latest_features
        return new_gaussian(ranking.products, features, self._width, self._is_optimistic)

    def _options(self) -> dict[str, Any]:
        return {"revision": self._revision, "width": self._width}


class LinearTS(_LinearLearner):
    """Thompson sampling for vᵢ = exp(xᵢ · θ), where xᵢ are product i's features for this customer.

    It believes that θ ~ N(m, H⁻¹), with m = 0 at first, and shows the best assortment at the draw
    m + `width` · H^−½ z. After each customer, it adds the Hessian of the logit's loss at m to H,
    and takes one Newton step. The prior keeps Hⱼⱼ at 1.5·d times feature j's mean square or more,
    so the features' units do not matter. This is after Oh and Iyengar (NeurIPS 2019), and has no
    regret proof in this form.

    Args:
      revenues: each product's profit, with 0 in entry 0.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      features: a row of numbers for each entry of `revenues`, in any units. Row 0 is ignored.
        Customers who bring features of their own replace them.
      width: how widely it explores. At 0 it is greedy.
      name: the learner's name in records. The default is its class's.
      rules: the `ShelfRules` that every assortment keeps to.

    >>> from banditpylib_risk.rewards import MeanReward
    >>> learner = LinearTS([0, 1, 2], MeanReward(), 1, features=[[0], [1], [-1]], width=0)
    >>> list(learner.actions().arm_pulls[0].arm.set.id)
    [2]
    """

    _is_optimistic = False


class LinearUCB(_LinearLearner):
    """Optimism for vᵢ = exp(xᵢ · θ), where xᵢ are product i's features for this customer.

    With `LinearTS`'s belief θ ~ N(m, H⁻¹), it shows the best assortment at

        ṽᵢ = exp(xᵢ · m + `width` · √(xᵢᵀH⁻¹xᵢ)).

    This is after Oh and Iyengar (AAAI 2021), and has no regret proof in this form.

    Args:
      revenues: each product's profit, with 0 in entry 0.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      features: a row of numbers for each entry of `revenues`, in any units. Row 0 is ignored.
        Customers who bring features of their own replace them.
      width: how widely it explores. At 0 it is greedy.
      name: the learner's name in records. The default is its class's.
      rules: the `ShelfRules` that every assortment keeps to.

    >>> from banditpylib_risk.rewards import MeanReward
    >>> learner = LinearUCB([0, 1.2, 1], MeanReward(), 1, features=[[0], [0], [1]])
    >>> list(learner.actions().arm_pulls[0].arm.set.id)  # Product 2 is the less certain.
    [2]
    """

    _is_optimistic = True
