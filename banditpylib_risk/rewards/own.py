"""Criteria that users write as plain functions."""

import copy
import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from banditpylib_risk._kernels.criteria import (
    OwnScore,
    Question,
    SolverSetup,
    new_expectation,
    new_question,
)
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._kernels.machinery.user_code import UserClosure
from banditpylib_risk._support import checks, user_functions
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.signatures import BoundFunction, Role, check_taken
from banditpylib_risk._support.user_functions import behaves_as
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards.base import CompiledReward, RiskReward, format_label

_SCORE = Role("score", ("profits", "probabilities"))
_UTILITY = Role("utility", ("profit",))
_LONGEST_LISTED = 8


class ScoreError(InputError):
    """A user's criterion gave a score that cannot be compared."""


class _NamedReward(CompiledReward):
    _name: str

    @property
    def name(self) -> str:
        """The criterion's name."""
        return self._name

    @property
    def label(self) -> str:
        """The criterion's name in records."""
        return self._name

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.label}>"


class CustomReward(_NamedReward):
    """U = score(profits, probabilities, **parameters), compiled with numba.

    Args:
      score: a plain function of `profits` and `probabilities`, which list the outcomes by rising
        profit, buying nothing first. Some probabilities may be 0. It returns a finite number, and
        higher is better. One that numba cannot compile to the same meaning runs in Python, with a
        warning.
      parameters: numbers or arrays, by the keyword under which `score` takes them.
      name: the criterion's name in records.

    >>> def chance(profits, probabilities, goal):
    ...     return probabilities[profits >= goal].sum()
    >>> CustomReward(chance, {"goal": 4}).score([0, 4, 9], [0.5, 0.25, 0.25])
    0.5
    """

    def __init__(
        self,
        score: Callable[..., float],
        parameters: Mapping[str, Any] | None = None,
        *,
        name: str | None = None,
    ) -> None:
        self._parameters = user_functions.checked_parameters(parameters)
        self._bound = BoundFunction(_SCORE, score, self._parameters)
        check_taken(self._parameters, [self._bound])
        self._name = checks.name(name, f"custom_{user_functions.name_of(score).strip('<>')}")
        user_functions.warn_if_slow(score, self._closure(new_question(1)).obstacle())

    @property
    def function(self) -> Callable[..., float]:
        """The function that was given as `score`."""
        return self._bound.given

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of its parameters."""
        return copy.deepcopy(self._parameters)

    @property
    def label(self) -> str:
        """The criterion with its parameters, as in records."""
        return format_label(self._name, {k: _brief(v) for k, v in self._parameters.items()})

    def calc(self, assortment: Collection[int]) -> float:
        """Score an assortment at the preferences and profits that were set."""
        if self._is_stale():
            CompiledReward.set_revenues(self, self.revenues)  # Drops the scorer that was kept.
            self._is_stale = self._closure(new_question(1)).watch_globals()
        return super().calc(assortment)

    @functools.cached_property
    def _is_stale(self) -> Callable[[], bool]:
        return self._closure(new_question(1)).watch_globals()

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in super().__getstate__().items() if name != "_is_stale"}

    def _closure(self, question: Question) -> UserClosure:
        return UserClosure(self._bound, question._asdict(), size=question.size)

    def _kernel(self, setup: SolverSetup) -> OwnScore:
        question = new_question(len(setup.profits))
        complaint = Closure(_complain, (self.label, question))
        return OwnScore(self._closure(question), complaint, question)


class ExpectedUtilityReward(_NamedReward):
    """U = Σ pᵢ · utility(rᵢ), the expected utility of one customer's profit. Solved exactly.

    Args:
      utility: any function from one profit to a finite number. It need not rise. It is called
        in Python before a solve or a trial, on each profit and on 0, so it may use any library.
      name: the criterion's name in records.

    >>> ExpectedUtilityReward(np.sqrt).score([0, 4, 9], [0.5, 0.25, 0.25])
    1.25
    """

    def __init__(self, utility: Callable[[float], float], *, name: str | None = None) -> None:
        self._bound = BoundFunction(_UTILITY, utility, {})
        self._name = checks.name(name, f"expected_{user_functions.name_of(utility).strip('<>')}")

    @property
    def utility(self) -> Callable[[float], float]:
        """The function that it was made with."""
        return self._bound.given

    def calc(self, assortment: Collection[int]) -> float:
        """Score an assortment at the preferences and profits that were set."""
        if not behaves_as(self, ExpectedUtilityReward):
            return RiskReward.calc(self, assortment)
        outcomes = [0, *sorted(self._valid_products(assortment))]
        weights = self.preference_params[outcomes]
        # A table of utilities that was kept could be out of date.
        return float(weights @ self._utilities(self.revenues[outcomes]) / weights.sum())

    def _kernel(self, setup: SolverSetup) -> Any:
        return new_expectation(self._utilities(setup.profits))

    def _check_scale(self, profits: Floats) -> None:
        self._utilities(profits)

    def _utilities(self, profits: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.array([self._utility_of(profit) for profit in profits.tolist()])

    def _utility_of(self, profit: float) -> float:
        function = self._bound.given
        hint = " Buying nothing is a profit of 0." if profit == 0 else ""
        try:
            is_first = self._bound.by_place[:1] == ["profit"]
            utility = float(function(profit) if is_first else function(profit=profit))
        except (ArithmeticError, ValueError, TypeError) as error:
            raise InputError(
                f"The utility of {profit:g} in {self._name} failed: {error}.{hint}"
            ) from error
        if not abs(utility) <= checks.MAX_MAGNITUDE**4:
            raise InputError(
                f"The utility of {profit:g} in {self._name} is {utility:g}; expected a finite "
                f"number, of at most {checks.MAX_MAGNITUDE**4:g} either way.{hint}"
            )
        return utility


def _brief(parameter: Any) -> Any:
    if not isinstance(parameter, np.ndarray):
        return parameter
    return parameter.tolist() if parameter.size <= _LONGEST_LISTED else f"{parameter.size} numbers"


def _complain(label: str, question: Question) -> None:
    profits, probabilities = (
        np.array2string(each[: question.size[0]], threshold=_LONGEST_LISTED, precision=4)
        for each in (question.profits, question.probabilities)
    )
    raise ScoreError(
        f"{label} scores the profits {profits} with the probabilities {probabilities} as "
        f"{question.answer[0]}; expected a finite number."
    )
