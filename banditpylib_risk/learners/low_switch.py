"""A learner for shelves that cost money to change."""

import numpy as np

from banditpylib_risk._kernels import AnchoredBounds
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.learners.paper import RiskAwareUCB


class LowSwitchUCB(RiskAwareUCB):
    """RiskAwareUCB's bound, but ṽᵢ is revised only when Tᵢ reaches a power of two, and never up.

    The assortment then changes at most N(log₂T + 1) times in T customers. This is after Dong, Li,
    Zhang and Zhou, "Multinomial Logit Bandit with Low Switching Cost" (ICML 2020), whose regret
    proof is for the mean alone.
    """

    def _new_belief(self, ranking: Ranking) -> AnchoredBounds:
        counts, cap, exploration, *_ = super()._new_belief(ranking)
        return AnchoredBounds(counts, cap, exploration, due=np.zeros(len(ranking.ranks)))
