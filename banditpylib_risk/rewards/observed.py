"""A criterion of the profits that were really earned."""

import math
from typing import Any

import numpy as np

from banditpylib_risk._checks import Floats
from banditpylib_risk._ranking import Ranking
from banditpylib_risk.rewards._formulas import score_outcomes
from banditpylib_risk.rewards.base import RiskReward
from banditpylib_risk.rewards.lookup import formula_of, priced_copy


class ObservedScore:
    """Scores how often each product was chosen, with buying nothing in entry 0."""

    def __init__(self, reward: Any, revenues: Floats) -> None:
        self._reward, self._revenues = priced_copy(reward, revenues), revenues
        self._formula = formula_of(reward, revenues)
        self._by_falling_profit = Ranking(revenues).products

    def __call__(self, choices: Floats) -> float:
        """Return 0 before any customer, and NaN where `calc` cannot express the choices."""
        if not choices.any():
            return 0.0
        if self._formula is not None:
            return score_outcomes(self._formula, self._revenues, choices, self._by_falling_profit)
        chosen = np.flatnonzero(choices)
        if choices[0] > 0 and len(chosen) > 1:
            self._reward.set_preference_params(choices / choices[0])
            return float(self._reward.calc(set(chosen[1:].tolist())))
        if isinstance(self._reward, RiskReward):
            shares = choices[chosen] / choices.sum()
            return float(self._reward.score(self._revenues[chosen], shares))
        return math.nan
