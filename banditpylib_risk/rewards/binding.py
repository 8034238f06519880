"""Any criterion as kernels see it, also one that can only be asked in Python."""

import math
from typing import Any

import numpy as np

from banditpylib_risk import _kernels as kernels
from banditpylib_risk._kernels import Closure, OwnScore, Question, SolverSetup
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.ranking import Ranking
from banditpylib_risk.rewards.base import Reward, RiskReward
from banditpylib_risk.rewards.lookup import as_compiled, priced_copy
from banditpylib_risk.rewards.own import ScoreError
from banditpylib_risk.rewards.scorer import Scorer

_NEXT_TO_NONE = 1e-18  # Stands for a chance of no purchase of 0, which `calc` cannot be told.


def kernel_of(reward: Reward, ranking: Ranking, preferences: Floats, setup: SolverSetup) -> Any:
    """The criterion for one ranking, to be scored at `preferences`, which are in its order."""
    compiled = as_compiled(reward)
    if compiled is not None:
        return compiled._kernel(setup)
    question = kernels.new_question(len(setup.profits))
    asker = _Asker(reward, ranking, preferences, question)
    return OwnScore(Closure(asker.calc), Closure(asker.complain), question, in_python=True)


def scorer_of(reward: Reward, ranking: Ranking, preferences: Floats) -> Scorer:
    """Scores shelves at `preferences`, which are in the ranking's order."""
    criterion = kernel_of(reward, ranking, preferences, SolverSetup(ranking.profits))
    return Scorer(criterion, ranking.profits, preferences)


class _Asker:
    """Puts a kernel's question to a reward's `calc`."""

    def __init__(
        self, reward: Reward, ranking: Ranking, preferences: Floats, question: Question
    ) -> None:
        self._reward = priced_copy(reward, ranking.profits[ranking.ranks])
        self._ranking, self._preferences, self._question = ranking, preferences, question
        self._preferences_set = b""

    def calc(self) -> float:
        weights, question = self._preferences, self._question
        if weights[-1] == 0 and isinstance(self._reward, RiskReward):  # No logit is like that.
            occurs = np.flatnonzero(question.probabilities[: question.size[0]])
            return self._reward.score(question.profits[occurs], question.probabilities[occurs])
        if (current := weights.tobytes()) != self._preferences_set:
            preferences = weights[self._ranking.ranks] / (weights[-1] or _NEXT_TO_NONE)
            preferences[0] = 1.0
            self._reward.set_preference_params(preferences)
            self._preferences_set = current
        return self._reward.calc(self._assortment())

    def complain(self) -> None:
        raise ScoreError(
            f"{type(self._reward).__name__} scores the assortment {sorted(self._assortment())} as "
            f"{self._question.answer[0]}; expected a finite number."
        )

    def _assortment(self) -> set[int]:
        ranks = self._question.ranks[: self._question.size[0]]
        return set(self._ranking.products[ranks].tolist()) - {0}


class ObservedScore:
    """A criterion of the profits that were really earned."""

    def __init__(self, reward: Reward, ranking: Ranking) -> None:
        self._reward, self._profits = reward, ranking.profits
        self._is_compiled = as_compiled(reward) is not None
        self._scorer = scorer_of(reward, ranking, np.ones(len(ranking.profits)))

    def __call__(self, choices: Floats) -> float:
        """Score how often each outcome was chosen, in rank order.

        Return 0 before any customer, and NaN where the criterion has no value for the choices.
        """
        is_outcome = choices > 0
        is_outcome[-1] = True
        shelf = is_outcome.nonzero()[0]
        if len(shelf) == 1 and not choices[-1]:
            return 0.0
        if self._is_compiled:
            self._scorer.weights[:] = choices
        elif choices[-1] > 0 and len(shelf) > 1:
            self._scorer.weights[:] = choices / choices[-1]
        elif isinstance(self._reward, RiskReward):  # No preferences give such choices.
            chosen = choices.nonzero()[0][::-1]
            return float(self._reward.score(self._profits[chosen], choices[chosen] / choices.sum()))
        else:
            return math.nan
        try:
            return self._scorer(shelf)
        except ScoreError:
            return math.nan
