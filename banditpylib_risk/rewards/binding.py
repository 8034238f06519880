"""Recognising the criterion that a user hands in, and binding it to a kernel, even in Python."""

import copy
import math
import numbers
from typing import Any, cast

import numpy as np

from banditpylib_risk import _host
from banditpylib_risk._kernels.criteria import OwnScore, Question, SolverSetup, new_question
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.solving import score_counts
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.user_functions import behaves_as
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards.base import (
    BuiltInReward,
    CompiledReward,
    Reward,
    RiskReward,
    Scorer,
    format_label,
)
from banditpylib_risk.rewards.criteria import CRITERIA, make_reward
from banditpylib_risk.rewards.own import CustomReward, ExpectedUtilityReward, ScoreError

_BUILT_IN = frozenset(CRITERIA.values())
_NEXT_TO_NONE = 1e-18  # Stands for a chance of no purchase of 0, which `calc` cannot be told.


def as_built_in(reward: object) -> BuiltInReward | None:
    """The built-in criterion that is sure to score as `reward` does, if there is one."""
    for base in type(reward).__mro__:
        if base in _BUILT_IN:
            return cast(BuiltInReward, reward) if behaves_as(reward, base) else None
    for host_class, criterion in _host.CRITERIA.items():
        if behaves_as(reward, host_class):
            names = CRITERIA[criterion].defaults
            return make_reward(criterion, **{name: getattr(reward, name) for name in names})
    return None


def as_compiled(reward: object) -> CompiledReward | None:
    """The criterion with a kernel that is sure to score as `reward` does, if there is one."""
    for base in (CustomReward, ExpectedUtilityReward):
        if isinstance(reward, base) and behaves_as(reward, base):
            return reward
    return as_built_in(reward)


def check_reward(reward: object, revenues: Floats) -> None:
    """Refuse what is no criterion, or cannot score these profits."""
    methods = ("calc", "set_preference_params", "set_revenues")
    if isinstance(reward, type) or not all(callable(getattr(reward, m, None)) for m in methods):
        raise InputError(
            f"reward is {reward!r}; expected a criterion such as CvarReward(0.5) or "
            "CustomReward(score), or an object with calc, set_preference_params and set_revenues."
        )
    compiled = as_compiled(reward)
    if compiled is not None:
        compiled._check_scale(revenues)


def priced_copy(reward: Reward, revenues: Floats) -> Reward:
    """A copy of `reward` with its profits set, so that the caller's object stays as it was."""
    own = copy.deepcopy(reward)
    own.set_revenues(revenues.copy())
    return own


def label_of(reward: Reward) -> str:
    """How records name a criterion. A user's own goes by its class and plain attributes.

    >>> label_of(make_reward("cvar", alpha=0.1))
    'cvar(alpha=0.1)'
    """
    compiled = as_compiled(reward)
    if compiled is not None:
        return compiled.label
    attributes = {**vars(reward), **getattr(reward, "_parameters", {})}
    plain = {
        name.rpartition("__")[2].lstrip("_"): value.item() if hasattr(value, "item") else value
        for name, value in attributes.items()
        if isinstance(value, numbers.Real | str) and name not in ("gamma1", "gamma2", "_price")
    }
    return format_label(type(reward).__name__, plain)


def kernel_of(reward: Reward, ranking: Ranking, preferences: Floats, setup: SolverSetup) -> Any:
    """The criterion for one ranking, to be scored at `preferences`, which are in its order."""
    compiled = as_compiled(reward)
    if compiled is not None:
        return compiled._kernel(setup)
    question = new_question(len(setup.profits))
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
        scorer = scorer_of(reward, ranking, np.ones(len(ranking.profits)))
        self._weights = scorer.weights
        self._score = score_counts(scorer.weights, scorer.shelf, scorer.size, scorer.closure)

    def __call__(self, choices: Floats) -> float:
        """Score how often each outcome was chosen, in rank order.

        Return 0 before any customer, and NaN where the criterion has no value for the choices.
        """
        if self._is_compiled or not choices.any():
            self._weights[:] = choices
        elif choices[-1] > 0 and choices[:-1].any():
            self._weights[:] = choices / choices[-1]
        elif isinstance(self._reward, RiskReward):  # No preferences give such choices.
            chosen = choices.nonzero()[0][::-1]
            return float(self._reward.score(self._profits[chosen], choices[chosen] / choices.sum()))
        else:
            return math.nan
        try:
            return self._score()
        except ScoreError:
            return math.nan
