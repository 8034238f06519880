"""The two learners of Xi, Tao and Zhou (AAAI 2021), and a variant that seldom switches."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._kernels.beliefs import (
    AnchoredBounds,
    CorrelatedDraws,
    new_upper_bounds,
    no_counts,
)
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk.learners.episodic import EpisodicLearner
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.rules import LinearConstraints

_PAPERS = {"exploration": 48.0, "variance_factor": 50.0, "bonus_factor": 75.0}


class PaperLearner(EpisodicLearner):
    """A learner whose regret is Õ(√(NT)), under conditions on the criterion and the instance.

    The guarantee needs the paper's constants, preferences and profits of at most 1, a criterion
    with a γ₂, and a best assortment that scores no less than an empty shelf.
    """

    def _set_constants(self, max_preference: float, **constants: float) -> None:
        self._max_preference = checks.positive("max_preference", max_preference)
        self._constants = {k: checks.positive(k, v, or_zero=True) for k, v in constants.items()}

    @property
    def max_preference(self) -> float:
        """The cap on ṽ. It must be no less than any true preference."""
        return self._max_preference

    def _options(self) -> dict[str, Any]:
        changed = {name: value for name, value in self._constants.items() if value != _PAPERS[name]}
        return {"max_preference": self._max_preference, **changed}


class RiskAwareUCB(PaperLearner):
    """The paper's optimist: it shows the best assortment at upper bounds ṽ on the preferences.

    An episode lasts until a customer buys nothing. Let Tᵢ count the finished episodes that showed
    product i, and v̄ᵢ its mean purchases in them. In episode ℓ,

        ṽᵢ = v̄ᵢ + √(v̄ᵢbᵢ) + bᵢ,  with  bᵢ = `exploration` · ln(√N·ℓ + 1) / Tᵢ.

    ṽᵢ is at most `max_preference`, and starts there. Xi, Tao and Zhou, "Near-Optimal MNL Bandits
    Under Risk Criteria" (AAAI 2021), prove regret Õ(√(NT)).

    Args:
      revenues: each product's profit, with 0 in entry 0.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      use_local_search, random_neighbors: BanditPyLib's arguments, which it ignores.
      name: the learner's name in records. The default is its class's.
      max_preference: the cap on ṽ. It must be no less than any true preference.
      exploration: the constant of the bonus. The paper's 48 comes from its proof.
      rules: the `ShelfRules` that every assortment keeps to.

    >>> from banditpylib_risk import CvarReward, RiskAwareMNLBandit
    >>> np.random.seed(0)
    >>> bandit = RiskAwareMNLBandit([1, 0.1, 0.9], [0, 1.0, 0.8], 1, CvarReward(0.8))
    >>> learner = RiskAwareUCB(bandit.revenues, bandit.reward, 1, exploration=1)
    >>> for customer in range(1000):
    ...     learner.update(bandit.feed(learner.actions()))
    >>> learner.actions().arm_pulls[0].arm.set.id[:]
    [2]
    """

    def __init__(
        self,
        revenues: ArrayLike,
        reward: Reward,
        card_limit: float | None = np.inf,
        use_local_search: bool = False,
        random_neighbors: int = 10,
        name: str | None = None,
        *,
        max_preference: float = 1.0,
        exploration: float = _PAPERS["exploration"],
        rules: ShelfRules | LinearConstraints | None = None,
    ) -> None:
        self._set_constants(max_preference, exploration=exploration)
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)

    def _new_belief(self, ranking: Ranking) -> Any:
        counts = no_counts(len(ranking.ranks))
        return new_upper_bounds(counts, self._max_preference, self._constants["exploration"])


class RiskAwareTS(PaperLearner):
    """The paper's Thompson sampler, in which all products share one draw θ in an episode.

    An episode lasts until a customer buys nothing. First each product is shown alone for one. Let
    Tᵢ count the finished episodes that showed product i, and v̄ᵢ its mean purchases in them. With θ
    the largest of K standard normals, it then shows the best assortment at

        ṽᵢ = v̄ᵢ + θ (√(a v̄ᵢ(v̄ᵢ + 1) / Tᵢ) + b √ln(TK) / Tᵢ).

    Xi, Tao and Zhou, "Near-Optimal MNL Bandits Under Risk Criteria" (AAAI 2021), prove regret
    Õ(√(NT)). Clipping ṽᵢ to [0, `max_preference`] is our choice: the paper caps only UCB's.

    Args:
      revenues: each product's profit, with 0 in entry 0.
      horizon: T, the number of customers.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      use_local_search, random_neighbors: BanditPyLib's arguments, which it ignores.
      name: the learner's name in records. The default is its class's.
      max_preference: the cap on ṽ. It must be no less than any true preference.
      variance_factor, bonus_factor: a and b. The paper's 50 and 75 come from its proof.
      rules: the `ShelfRules` that every assortment keeps to.

    >>> from banditpylib_risk import CvarReward, RiskAwareMNLBandit
    >>> np.random.seed(0)
    >>> bandit = RiskAwareMNLBandit([1, 0.1, 0.9], [0, 1.0, 0.8], 1, CvarReward(0.8))
    >>> narrow = {"variance_factor": 1, "bonus_factor": 1}
    >>> learner = RiskAwareTS(bandit.revenues, 1000, bandit.reward, 1, **narrow)
    >>> for customer in range(1000):
    ...     learner.update(bandit.feed(learner.actions()))
    >>> learner.actions().arm_pulls[0].arm.set.id[:]
    [2]
    """

    def __init__(
        self,
        revenues: ArrayLike,
        horizon: int,
        reward: Reward,
        card_limit: float | None = np.inf,
        use_local_search: bool = False,
        random_neighbors: int = 10,
        name: str | None = None,
        *,
        max_preference: float = 1.0,
        variance_factor: float = _PAPERS["variance_factor"],
        bonus_factor: float = _PAPERS["bonus_factor"],
        rules: ShelfRules | LinearConstraints | None = None,
    ) -> None:
        self._horizon = checks.horizon(horizon)
        self._set_constants(
            max_preference, variance_factor=variance_factor, bonus_factor=bonus_factor
        )
        super().__init__(revenues, reward, card_limit, name=name, rules=rules)

    def _new_belief(self, ranking: Ranking) -> CorrelatedDraws:
        root = math.sqrt(math.log(float(self._horizon) * self._card_limit))
        return CorrelatedDraws(
            counts=no_counts(len(ranking.ranks)),
            cap=self._max_preference,
            spread=self._constants["variance_factor"],
            floor=self._constants["bonus_factor"] * root,
            normals=self._card_limit,
            warm_start=ranking.ranks[1:].copy(),
            means=np.empty(self.product_num),
            widths=np.empty(self.product_num),
            last_shown=np.full(1, self.product_num),
        )

    def _options(self) -> dict[str, Any]:
        return {**super()._options(), "horizon": self._horizon}


class LowSwitchUCB(RiskAwareUCB):
    """`RiskAwareUCB` for shelves that cost money to change.

    Its bound ṽᵢ is revised only when the episodes that showed product i reach a power of two, and
    never upwards. The assortment then changes at most N(log₂T + 1) times in T customers. This is
    after Dong, Li, Zhang and Zhou, "Multinomial Logit Bandit with Low Switching Cost" (ICML 2020),
    whose regret proof is for the mean alone.

    Args:
      revenues: each product's profit, with 0 in entry 0.
      reward: the criterion to maximise.
      card_limit: the most products on show. None and infinity mean no limit.
      use_local_search, random_neighbors: BanditPyLib's arguments, which it ignores.
      name: the learner's name in records. The default is its class's.
      max_preference: the cap on ṽ. It must be no less than any true preference.
      exploration: the constant of the bonus. The paper's 48 comes from its proof.
      rules: the `ShelfRules` that every assortment keeps to.

    >>> from banditpylib_risk import CvarReward, RiskAwareMNLBandit
    >>> np.random.seed(0)
    >>> bandit = RiskAwareMNLBandit([1, 0.1, 0.9], [0, 1.0, 0.8], 1, CvarReward(0.8))
    >>> learner = LowSwitchUCB(bandit.revenues, bandit.reward, 1, exploration=1)
    >>> for customer in range(1000):
    ...     learner.update(bandit.feed(learner.actions()))
    >>> learner.actions().arm_pulls[0].arm.set.id[:]
    [2]
    """

    def _new_belief(self, ranking: Ranking) -> AnchoredBounds:
        counts, cap, exploration, *_ = super()._new_belief(ranking)
        return AnchoredBounds(counts, cap, exploration, due=np.zeros(len(ranking.ranks)))
