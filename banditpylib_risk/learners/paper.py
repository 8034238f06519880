"""The two learners of Xi, Tao and Zhou, "Near-Optimal MNL Bandits Under Risk Criteria" (2021).

Tᵢ counts the finished episodes that showed product i, and v̄ᵢ is its purchases per such episode.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _checks
from banditpylib_risk.learners import _rules
from banditpylib_risk.learners.base import EpisodicLearner


class PaperLearner(EpisodicLearner):
    """A learner whose regret is Õ(√(NT)), under conditions on the criterion and the instance.

    The guarantee needs preferences and profits of at most 1, a criterion with a γ₂, and a best
    assortment that scores no less than an empty shelf.
    """

    def __init__(
        self,
        revenues: ArrayLike,
        reward: Any,
        card_limit: float | None = np.inf,
        *,
        name: str | None = None,
        max_preference: float = 1.0,
    ) -> None:
        self._max_preference = _checks.positive("max_preference", max_preference)
        super().__init__(revenues, reward, card_limit, name)

    @property
    def max_preference(self) -> float:
        """The cap on ṽ. It must be no less than any true preference."""
        return self._max_preference

    def _options(self) -> dict[str, Any]:
        return {"max_preference": self._max_preference}


class RiskAwareUCB(PaperLearner):
    """Optimism: in episode ℓ, ṽᵢ = v̄ᵢ + √(v̄ᵢbᵢ) + bᵢ with bᵢ = 48 ln(√N·ℓ + 1) / Tᵢ.

    ṽᵢ is at most `max_preference`, and starts there. `PaperLearner` states the guarantee.
    """

    def _rule(self) -> dict[str, Any]:
        return {"rule": _rules.UCB, "cap": self._max_preference}


class RiskAwareTS(PaperLearner):
    """Correlated sampling: ṽᵢ = v̄ᵢ + θ (√(50 v̄ᵢ(v̄ᵢ + 1)/Tᵢ) + 75 √ln(TK) / Tᵢ).

    θ is the largest of K standard normals and T the `horizon`. ṽᵢ is clipped to
    [0, `max_preference`]. First each product is shown alone for one episode. `PaperLearner`
    states the guarantee.
    """

    def __init__(
        self,
        revenues: ArrayLike,
        horizon: int,
        reward: Any,
        card_limit: float | None = np.inf,
        *,
        name: str | None = None,
        max_preference: float = 1.0,
    ) -> None:
        self._horizon = _checks.horizon(horizon)
        super().__init__(revenues, reward, card_limit, name=name, max_preference=max_preference)

    def _rule(self) -> dict[str, Any]:
        return {
            "rule": _rules.THOMPSON,
            "cap": self._max_preference,
            "horizon": self._horizon,
            "warm_start": self._solver.ranking.ranks[1:].copy(),
        }

    def _options(self) -> dict[str, Any]:
        return {**super()._options(), "horizon": self._horizon}
