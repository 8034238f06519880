"""The base classes of risk criteria."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _host
from banditpylib_risk._kernels.criteria import SolverSetup
from banditpylib_risk._kernels.solving import score_shelf
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.errors import InputError


class Reward(Protocol):
    """What serves as a criterion: one of ours, one of BanditPyLib's, or any object like them."""

    def set_preference_params(self, preference_params: Any, /) -> None:
        """Take the preferences that `calc` will use."""

    def set_revenues(self, revenues: Any, /) -> None:
        """Take the profits that `calc` will use."""

    def calc(self, assortment: Any, /) -> float:
        """Score a set of product ids."""


class RiskReward(_host.Reward, ABC):
    """A score U for the distribution of one customer's profit. Higher is better.

    A subclass writes `score`, which then runs in Python. `CustomReward` is far faster.

    Attributes:
      gamma1: γ₁ of Xi, Tao and Zhou (AAAI 2021), a bound on |U| for profits in [0, 1].
      gamma2: their γ₂, the one-sided Lipschitz constant. Either is None where none is known.

    >>> class ChanceOfSale(RiskReward):
    ...     def score(self, profits, probabilities):
    ...         return probabilities[profits > 0].sum()
    >>> reward = ChanceOfSale()
    >>> reward.set_preference_params([1, 1, 2])
    >>> reward.set_revenues([0, 10, 20])
    >>> reward.calc({1, 2})
    0.75
    """

    gamma1: float | None = None
    gamma2: float | None = None
    _preference_params: Floats | None = None
    _revenues: Floats | None = None

    def __init__(self) -> None:
        """A subclass need not call this."""

    @abstractmethod
    def score(self, profits: Floats, probabilities: Floats) -> float:
        """Score a distribution, given in any order. Buying nothing is a profit of 0."""

    @property
    def name(self) -> str:
        """The criterion's name, for BanditPyLib."""
        return type(self).__name__

    @property
    def preference_params(self) -> Floats:
        """The preferences that `calc` uses."""
        if self._preference_params is None:
            raise InputError("The reward has no preferences yet; call set_preference_params.")
        return self._preference_params

    @property
    def revenues(self) -> Floats:
        """The profits that `calc` uses."""
        if self._revenues is None:
            raise InputError("The reward has no profits yet; call set_revenues.")
        return self._revenues

    def set_preference_params(self, preference_params: ArrayLike) -> None:
        """Keep a copy. Negative entries count as 0: BanditPyLib's Thompson sampling draws them."""
        given = checks.vector("preference_params", preference_params)
        self._preference_params = checks.preferences(np.maximum(given, 0.0))

    def set_revenues(self, revenues: ArrayLike) -> None:
        """Keep a copy. A profit may have any sign here, as a pinned product's may."""
        self._revenues = checks.revenues(revenues, checks.EVERY_PRODUCT)

    def calc(self, assortment: Collection[int]) -> float:
        """Score an assortment at the preferences and profits that were set."""
        outcomes = [0, *sorted(self._valid_products(assortment))]
        weights = self.preference_params[outcomes]
        return float(self.score(self.revenues[outcomes], weights / weights.sum()))

    def _valid_products(self, assortment: Collection[int]) -> Collection[int]:
        revenues = self.revenues
        checks.same_length("preference_params", self.preference_params, "revenues", revenues)
        products = set(assortment)
        if products and not 0 < min(products) <= max(products) < len(revenues):
            checks.assortment(products, len(revenues) - 1)  # Names the culprit.
        return products


class Scorer:
    """Scores shelves at `weights`, which its owner may change. All arrays are in rank order."""

    def __init__(self, criterion: Any, profits: Floats, weights: Floats) -> None:
        self.weights = weights
        self.shelf, self.size = np.zeros(len(profits), np.int64), np.zeros(1, np.int64)
        self.closure = score_shelf(criterion, profits, weights, self.shelf, self.size)

    def __call__(self, shelf: Ints) -> float:
        self.shelf[: len(shelf)], self.size[0] = shelf, len(shelf) - 1
        return self.closure()


class CompiledReward(RiskReward):
    """A criterion that has a kernel."""

    @abstractmethod
    def _kernel(self, setup: SolverSetup) -> Any:
        """The criterion as kernels see it."""

    @property
    @abstractmethod
    def label(self) -> str:
        """The criterion with its parameters, as in records: "cvar(alpha=0.5)"."""

    def _check_scale(self, profits: Floats) -> None:
        """Refuse profits at which this criterion would overflow."""

    def score(self, profits: ArrayLike, probabilities: ArrayLike) -> float:
        """Score a distribution, given in any order. Buying nothing is a profit of 0."""
        values = checks.vector("profits", profits)
        weights = checks.probabilities(probabilities)
        checks.same_length("profits", values, "probabilities", weights)
        self._check_scale(values)
        order = np.argsort(-values, kind="stable")
        values, weights = values[order], weights[order]
        return Scorer(self._kernel(SolverSetup(values)), values, weights)(np.arange(len(values)))

    def set_revenues(self, revenues: ArrayLike) -> None:
        """Keep a copy."""
        super().set_revenues(revenues)
        self._check_scale(self.revenues)
        vars(self).pop("_ranked", None)

    def calc(self, assortment: Collection[int]) -> float:
        """Score an assortment at the preferences and profits that were set."""
        if type(self).score is not CompiledReward.score or "score" in vars(self):
            return super().calc(assortment)
        products = self._valid_products(assortment)
        ranking, scorer = self._ranked
        shelf = ranking.shelf(products)
        scorer.weights[shelf] = self.preference_params[ranking.products[shelf]]
        return scorer(shelf)

    @functools.cached_property
    def _ranked(self) -> tuple[Ranking, Scorer]:
        ranking = Ranking(self.revenues)
        profits = ranking.profits
        return ranking, Scorer(self._kernel(SolverSetup(profits)), profits, np.ones(len(profits)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_ranked"}


class BuiltInReward(CompiledReward):
    """A criterion that has a name, and an exact solver."""

    criterion: ClassVar[str]
    """Its key in `CRITERIA`."""
    defaults: ClassVar[dict[str, Any]] = {}
    """The parameters, with the defaults of their flags."""
    options: ClassVar[tuple[str, ...]] = ()
    """Further keywords, which count among the parameters only where they are in use."""

    def __init__(self, **parameters: float) -> None:
        self._parameters = parameters

    @property
    def name(self) -> str:
        """The criterion's name, for BanditPyLib."""
        return f"{self.criterion}_reward"

    @property
    def parameters(self) -> dict[str, float]:
        """The arguments that this criterion was made with."""
        return dict(self._parameters)

    @property
    def label(self) -> str:
        """The criterion with its parameters, as in records: "cvar(alpha=0.5)"."""
        return format_label(self.criterion, self._parameters)

    def __repr__(self) -> str:
        return format_label(type(self).__name__, self._parameters, bare="()")


def format_label(name: str, parameters: dict[str, Any], bare: str = "") -> str:
    """Join a name and its parameters. `bare` follows a name that has none."""
    listed = ", ".join(f"{key}={value!r}" for key, value in parameters.items())
    return f"{name}({listed})" if listed else name + bare
