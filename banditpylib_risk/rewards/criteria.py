"""The built-in criteria.

Buying nothing counts, as a profit of 0. γ₁ and γ₂ are those of Xi, Tao and Zhou (AAAI 2021), and
hold for profits and targets in [0, 1].
"""

import math
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np

from banditpylib_risk import _kernels as kernels
from banditpylib_risk._kernels import SolverSetup
from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards.base import BuiltInReward

_MAX_MOMENT_DIGITS = 200
_MOST_SWUNG_AWAY = 1 - 1e-9  # Of the mean. Nearer to all of it, only rounding is left.
_LEAST_PRICE = 1e-100  # Of risk. Less changes no digit, and the solver divides by it.


def _parameter(name: str) -> Any:
    """A read-only attribute, since a kernel would not notice a change."""
    return property(lambda self: self._parameters[name])


def _share(alpha: object, most: float = 1.0) -> float:
    share = checks.finite("alpha", alpha)
    if not 0 < share <= most:
        hint = (
            f" For a confidence of {share:g}%, use {1 - share / 100:g}."
            if 50 <= share < 100
            else ""
        )
        raise InputError(
            f"alpha is {share:g}; expected a number in (0, {most:g}]. It is the share of worst "
            f"outcomes, not a confidence level or a percentage.{hint}"
        )
    return share


def _power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except OverflowError:
        return math.inf


class MeanReward(BuiltInReward):
    """U = μ, the expected profit from one customer, as in the usual MNL bandit.

    >>> MeanReward().score([0, 10, 20], [0.5, 0.25, 0.25])
    7.5
    """

    criterion = "mean"

    def __init__(self) -> None:
        super().__init__()
        self.gamma1 = self.gamma2 = 1.0

    def _kernel(self, setup: SolverSetup) -> Any:
        return kernels.new_expectation(setup.profits)


class ValueAtRiskReward(BuiltInReward):
    """Value at risk: U = the least x with P(X ≤ x) ≥ α, for one customer's profit X.

    `alpha`, in (0, 1], is the share of worst outcomes. U is 0 where P(no purchase) ≥ α.
    It jumps as the preferences move, so it has no γ₂ and no regret guarantee.
    """

    criterion = "var"
    defaults: ClassVar = {"alpha": 0.5}
    alpha = _parameter("alpha")

    def __init__(self, alpha: float) -> None:
        alpha = _share(alpha)
        super().__init__(alpha=alpha)
        self.gamma1 = 1.0

    def _kernel(self, setup: SolverSetup) -> Any:
        return kernels.new_value_at_risk(self.alpha, setup.profits)


class CvarReward(BuiltInReward):
    """Conditional value at risk: the mean of the worst `alpha` share of a customer's profit X.

    U = max over η of η − E(η − X)₊ / α (Rockafellar and Uryasev, 2000), for α in (0, 1]. It is 0
    where P(no purchase) ≥ α, and the mean at α = 1.

    >>> CvarReward(0.625).score([0, 10, 20], [0.5, 0.25, 0.25])
    2.0
    """

    criterion = "cvar"
    defaults: ClassVar = {"alpha": 0.5}
    alpha = _parameter("alpha")

    def __init__(self, alpha: float) -> None:
        alpha = _share(alpha)
        super().__init__(alpha=alpha)
        self.gamma1, self.gamma2 = 1.0, 3 / alpha

    def _kernel(self, setup: SolverSetup) -> Any:
        if self.alpha == 1:
            return kernels.new_expectation(setup.profits)
        return kernels.new_cvar(self.alpha, setup)


class MeanCvarReward(BuiltInReward):
    """U = (1 − w)·μ + w·CVaR at α, for a `weight` w from 0 to 1. The paper does not list it."""

    criterion = "mean_cvar"
    defaults: ClassVar = {"alpha": 0.5, "weight": 0.5}
    alpha = _parameter("alpha")
    weight = _parameter("weight")

    def __init__(self, alpha: float, weight: float) -> None:
        alpha, weight = _share(alpha), checks.finite("weight", weight)
        if not 0 <= weight <= 1:
            raise InputError(f"weight is {weight:g}; expected CVaR's share, from 0 to 1.")
        super().__init__(alpha=alpha, weight=weight)
        self.gamma1, self.gamma2 = 1.0, 1 - weight + 3 * weight / alpha

    def _kernel(self, setup: SolverSetup) -> Any:
        return kernels.new_tail_mix(self.alpha, self.weight, setup.profits)


class MomentReward(BuiltInReward):
    """U = E Xⁿ, for one customer's profit X and a whole `order` n ≥ 1."""

    criterion = "moment"
    defaults: ClassVar = {"order": 2}
    order = _parameter("order")

    def __init__(self, order: int) -> None:
        order = checks.whole("order", order)
        super().__init__(order=order)
        self.gamma1 = self.gamma2 = 1.0

    def _kernel(self, setup: SolverSetup) -> Any:
        return kernels.new_expectation(setup.profits ** float(self.order))

    def _check_scale(self, profits: Floats) -> None:
        largest = float(np.abs(profits).max())
        if largest > 0 and abs(self.order * math.log10(largest)) > _MAX_MOMENT_DIGITS:
            raise InputError(
                f"The largest profit, {largest:g}, to the power {self.order} is out of the range "
                f"1e±{_MAX_MOMENT_DIGITS}; use a lower order, or a unit of money nearer to it."
            )


class EntropyRiskReward(BuiltInReward):
    """U = −ln(E e^(−θX)) / θ, for one customer's profit X and `theta` > 0 per unit of money.

    It tends to the mean as θ falls, and to the worst outcome as θ grows.
    """

    criterion = "entropy"
    defaults: ClassVar = {"theta": 1.0}
    theta = _parameter("theta")

    def __init__(self, theta: float) -> None:
        theta = checks.positive("theta", theta)
        super().__init__(theta=theta)
        self.gamma1, self.gamma2 = 1.0, 2 * _power(math.e, theta) / theta

    def _kernel(self, setup: SolverSetup) -> Any:
        return kernels.new_entropy(self.theta, setup.profits)


class SemiVarianceReward(BuiltInReward):
    """U = −E[((τ − X)₊)²], which punishes a customer's profit X only below the `target` τ."""

    criterion = "semivariance"
    defaults: ClassVar = {"target": 0.2}
    target = _parameter("target")

    def __init__(self, target: float) -> None:
        target = checks.positive("target", target, or_zero=True)
        super().__init__(target=target)
        self.gamma1, self.gamma2 = target**2, 2 * target**2

    def _kernel(self, setup: SolverSetup) -> Any:
        return kernels.new_expectation(-kernels.squared_shortfalls(self.target, setup.profits))


class NegativeVarianceReward(BuiltInReward):
    """U = −σ², minus the variance of one customer's profit.

    An empty shelf scores best, so the guarantee of Xi, Tao and Zhou (2021) does not apply.
    """

    criterion = "negative_variance"

    def __init__(self) -> None:
        super().__init__()
        self.gamma1, self.gamma2 = 0.25, 6.0

    def _kernel(self, setup: SolverSetup) -> Any:
        return kernels.VariancePenalty(kernels.new_moments(setup.profits), 0.0, 1.0)


class MeanVarianceReward(BuiltInReward):
    """U = μ − ρσ², the mean of one customer's profit less `rho` ≥ 0 times its variance.

    The guarantee of Xi, Tao and Zhou (2021) stops where ρ makes the best value negative.
    """

    criterion = "mean_variance"
    defaults: ClassVar = {"rho": 1.0}
    rho = _parameter("rho")

    def __init__(self, rho: float) -> None:
        rho = checks.positive("rho", rho, or_zero=True)
        super().__init__(rho=rho)
        self.gamma1, self.gamma2 = 1 + rho / 4, 2 + 6 * rho

    def _kernel(self, setup: SolverSetup) -> Any:
        if self.rho < _LEAST_PRICE:
            return kernels.new_expectation(setup.profits)
        return kernels.VariancePenalty(kernels.new_moments(setup.profits), 1.0, self.rho)


class _RatioReward(BuiltInReward):
    defaults: ClassVar = {"target": 0.2, "epsilon": 0.01}
    target = _parameter("target")
    epsilon = _parameter("epsilon")

    _downside_only: ClassVar[bool]
    _spread_constant: ClassVar[int]

    def __init__(self, target: float, epsilon: float) -> None:
        target = checks.positive("target", target, or_zero=True)
        epsilon = checks.positive("epsilon", epsilon)
        super().__init__(target=target, epsilon=epsilon)
        self.gamma1 = epsilon**-0.5
        self.gamma2 = 2 * epsilon**-0.5 + self._spread_constant * _power(epsilon, -1.5)

    def _kernel(self, setup: SolverSetup) -> Any:
        moments = kernels.new_moments(setup.profits, self.target if self._downside_only else None)
        return kernels.new_ratio(moments, self.target, self.epsilon, setup)


class SharpeReward(_RatioReward):
    """U = (μ − τ) / √(ε + σ²), for the mean and variance of one customer's profit.

    τ is the `target`, and `epsilon` > 0 keeps U finite. It is quasiconvex only at values ≥ 0.
    """

    criterion = "sharpe"
    _downside_only = False
    _spread_constant = 3


class SortinoReward(_RatioReward):
    """U = (μ − τ) / √(ε + E[((τ − X)₊)²]), for one customer's profit X and its mean μ.

    τ is the `target`, and `epsilon` > 0 keeps U finite. It is quasiconvex only at values ≥ 0.
    """

    criterion = "sortino"
    _downside_only = True
    _spread_constant = 1


class _PeriodReward(BuiltInReward):
    defaults: ClassVar = {"alpha": 0.5, "customers": None}
    options = ("swing",)
    alpha = _parameter("alpha")
    customers = _parameter("customers")

    def __init__(self, alpha: float, customers: int, deviations: float, swing: float) -> None:
        customers = checks.whole("customers", customers)
        swing = checks.positive("swing", swing, or_zero=True)
        self._price = deviations / math.sqrt(customers)
        super().__init__(alpha=alpha, customers=customers, **({"swing": swing} if swing else {}))
        self.gamma1 = max(1.0, self._price / 2)

    @property
    def swing(self) -> float:
        """The standard deviation of a period's expected profit, as a share of its mean."""
        return self._parameters.get("swing", 0.0)

    @property
    def swing_limit(self) -> float:
        """1/k. From this swing on, a bad period earns nothing, and every assortment scores 0."""
        return _MOST_SWUNG_AWAY / (self._price * math.sqrt(self.customers) or 1e-300)

    def _kernel(self, setup: SolverSetup) -> Any:
        if self.swing >= self.swing_limit:
            return kernels.new_expectation(np.zeros(len(setup.profits)))
        if self._price < _LEAST_PRICE:
            return kernels.new_expectation(setup.profits)
        swing = self.swing * math.sqrt(self.customers)
        return kernels.DeviationPenalty(kernels.new_moments(setup.profits), self._price, swing)


class PeriodCvarReward(_PeriodReward):
    """CVaR of the average profit over n `customers`, by the normal approximation.

    U = μ − k·√(σ²/n + s²μ²) with k = φ(Φ⁻¹(α)) / α. The `swing` s is the share by which
    traffic and demand together vary from one period to the next, as a standard deviation. From
    s = 1/k on, U is 0. It needs some tens of sales in a period, and has no γ₂.

    >>> round(PeriodCvarReward(0.5, 100, swing=0.075).score([0, 2], [0.5, 0.5]), 4)
    0.9003
    """

    criterion = "period_cvar"

    def __init__(self, alpha: float, customers: int, *, swing: float = 0.0) -> None:
        alpha, bell = _share(alpha), NormalDist()
        deviations = bell.pdf(bell.inv_cdf(alpha)) / alpha if alpha < 1 else 0.0
        super().__init__(alpha, customers, deviations, swing)


class PeriodValueAtRiskReward(_PeriodReward):
    """VaR of the average profit over n `customers`, by the normal approximation.

    U = μ − k·√(σ²/n + s²μ²) with k = −Φ⁻¹(α), for α ≤ 0.5. The `swing` s is as in
    `PeriodCvarReward`. It needs some tens of sales in a period, and has no γ₂.
    """

    criterion = "period_var"

    def __init__(self, alpha: float, customers: int, *, swing: float = 0.0) -> None:
        alpha = _share(alpha, most=0.5)
        super().__init__(alpha, customers, abs(NormalDist().inv_cdf(alpha)), swing)


CRITERIA: dict[str, type[BuiltInReward]] = {
    cls.criterion: cls
    for cls in (
        MeanReward,
        ValueAtRiskReward,
        CvarReward,
        MomentReward,
        EntropyRiskReward,
        SemiVarianceReward,
        NegativeVarianceReward,
        MeanVarianceReward,
        SharpeReward,
        SortinoReward,
        MeanCvarReward,
        PeriodCvarReward,
        PeriodValueAtRiskReward,
    )
}
