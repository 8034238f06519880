"""Learners for preferences that are log-linear in each customer's features."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._kernels import new_gaussian
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import feature_matrix
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.learners.contextual import ContextualLearner
from banditpylib_risk.rewards import Reward
from banditpylib_risk.solvers import LinearConstraints, ShelfRules


class _LinearLearner(ContextualLearner):
    _is_optimistic: ClassVar[bool]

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
        return {"width": self._width}


class LinearTS(_LinearLearner):
    """Thompson sampling for vᵢ = exp(xᵢ · θ), where xᵢ are product i's features for this customer.

    It believes that θ ~ N(m, H⁻¹), with m = 0 and H = I at first, and shows the best assortment at
    the draw m + `width` · H^−½ z. After each customer, it adds the Hessian of the logit's loss at m
    to H, and takes one Newton step. This is after Oh and Iyengar (NeurIPS 2019), and has no regret
    proof in this form.

    Args:
      features: a row of numbers for each entry of `revenues`, best of a length near 1. Row 0 is
        ignored. Customers who bring features of their own replace them.
      width: how widely it explores. At 0 it is greedy.

    >>> from banditpylib_risk.rewards import MeanReward
    >>> learner = LinearTS([0, 1, 2], MeanReward(), 1, features=[[0], [1], [-1]], width=0)
    >>> list(learner.actions().arm_pulls[0].arm.set.id)
    [2]
    """

    _is_optimistic = False


class LinearUCB(_LinearLearner):
    """Optimism for vᵢ = exp(xᵢ · θ): ṽᵢ = exp(xᵢ · m + `width` · √(xᵢᵀH⁻¹xᵢ)).

    Its arguments, and the belief N(m, H⁻¹) about θ, are those of `LinearTS`. This is after Oh and
    Iyengar (AAAI 2021), and has no regret proof in this form.
    """

    _is_optimistic = True
