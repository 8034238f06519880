"""The base classes that take the place of BanditPyLib's where it is not installed."""

from abc import ABC, abstractmethod
from typing import Any


class Goal:
    """What a learner aims at."""

    name: str


class MaximizeTotalRewards(Goal):
    """The aim of least regret."""

    name = "reward_maximization"


class StochasticArm(ABC):
    """A source of random rewards."""

    def __init__(self, name: str | None) -> None:
        self.name = self._name() if name is None else name

    @abstractmethod
    def _name(self) -> str:
        """The name to use where none is given."""


class Reward:
    """A score for assortments."""


class MNLBandit:
    """Customers who choose by the multinomial logit model."""


class MNLBanditLearner:
    """A seller who learns from an `MNLBandit`."""


class Protocol:
    """A way to play learners against a bandit."""

    def __init__(self, bandit: Any, learners: list[Any]) -> None:
        """BanditPyLib stores these. Our protocol keeps its own."""
