"""What the two ways to play a learner against a bandit have in common."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from banditpylib_risk._kernels import Counts
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.overrides import behaves_as
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.learners import EpisodicLearner


class Checkpoint(NamedTuple):
    """A trial's standing."""

    rounds: int
    customers: int
    regret: float
    choices: Floats
    """How often each outcome was chosen since the last checkpoint, in rank order."""


class Ending(NamedTuple):
    """Where a trial has led."""

    switches: int
    late_best_customers: int
    """Of the customers after `late_start`, those who saw a best assortment."""
    early_regret: float
    """The regret at `late_start`."""
    assortment: list[int]
    counts: Counts
    """By product id."""


class Game(Protocol):
    """A bandit and a learner that were just reset, and the customers that they have served."""

    def play_until(self, *, customers: float = math.inf, rounds: float = math.inf) -> bool:
        """Stop after so many customers or rounds, or else at the end and return False."""

    def checkpoint(self) -> Checkpoint:
        """Report, and start counting choices anew."""

    def ending(self) -> Ending:
        """Report on the whole trial."""


def late_start(horizon: float) -> float:
    """How many customers come before the last tenth."""
    return horizon if horizon == math.inf else horizon - math.ceil(horizon / 10)


def why_stepwise(bandit: RiskAwareMNLBandit | None, learner: Any) -> str | None:
    """Why kernels cannot play this pair, or None if they can."""
    base = next((cls for cls in type(learner).__mro__ if _is_ours(cls)), object)
    if not (issubclass(base, EpisodicLearner) and behaves_as(learner, base)):
        return f"{type(learner).__name__} has behaviour of its own"
    if bandit is None or not behaves_as(bandit, RiskAwareMNLBandit):
        return "the bandit has behaviour of its own"
    if not np.array_equal(bandit.revenues, learner.revenues):
        return "its profits are not the bandit's"
    if not learner.rulebook.covers(bandit.rulebook):
        return "its shelf rules are not the bandit's, so each assortment must be checked"
    return None


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("banditpylib_risk.learners.")
