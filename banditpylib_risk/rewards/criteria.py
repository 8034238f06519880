"""The built-in criteria.

Buying nothing counts, as a profit of 0. γ₁ and γ₂ are those of Xi, Tao and Zhou (AAAI 2021), and
hold for profits and targets in [0, 1].
"""

import math
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np

from banditpylib_risk._kernels.criteria import SolverSetup, new_entropy, new_expectation
from banditpylib_risk._kernels.cvar import new_cvar
from banditpylib_risk._kernels.tails import new_tail_mix, new_value_at_risk
from banditpylib_risk._kernels.two_moments import (
    DeviationPenalty,
    VariancePenalty,
    new_moments,
    new_ratio,
    squared_shortfalls,
)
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
    """The mean: U = E X, for one customer's profit X, as in the usual MNL bandit.

    Buying nothing counts, as a profit of 0.
    Source: Xi, Tao and Zhou (AAAI 2021), with γ₁ = γ₂ = 1.

    >>> MeanReward().score([0, 10, 20], [0.5, 0.25, 0.25])
    7.5
    """

    criterion = "mean"

    def __init__(self) -> None:
        super().__init__()
        self.gamma1 = self.gamma2 = 1.0

    def _kernel(self, setup: SolverSetup) -> Any:
        return new_expectation(setup.profits)


class ValueAtRiskReward(BuiltInReward):
    """Value at risk: U = the least x with P(X ≤ x) ≥ α, for one customer's profit X.

    It is 0 where P(no purchase) ≥ α. It jumps as the preferences move, so it has no γ₂ and no
    regret guarantee. Source: Xi, Tao and Zhou (AAAI 2021).

    Args:
      alpha: α in (0, 1], the share of worst outcomes, and not a confidence level.

    >>> ValueAtRiskReward(0.625).score([0, 10, 20], [0.5, 0.25, 0.25])
    10.0
    """

    criterion = "var"
    defaults: ClassVar = {"alpha": 0.5}
    alpha = _parameter("alpha")

    def __init__(self, alpha: float) -> None:
        alpha = _share(alpha)
        super().__init__(alpha=alpha)
        self.gamma1 = 1.0

    def _kernel(self, setup: SolverSetup) -> Any:
        return new_value_at_risk(self.alpha, setup.profits)


class CvarReward(BuiltInReward):
    """Conditional value at risk: the mean of the worst α share of one customer's profit X.

    U = max over η of η − E(η − X)₊ / α (Rockafellar and Uryasev, 2000). It is the mean at α = 1,
    and 0 where P(no purchase) ≥ α. Where most customers leave, use `PeriodCvarReward`.
    Source: Xi, Tao and Zhou (AAAI 2021), with γ₁ = 1 and γ₂ = 3/α.

    Args:
      alpha: α in (0, 1], the share of worst outcomes, and not a confidence level.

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
            return new_expectation(setup.profits)
        return new_cvar(self.alpha, setup)


class MeanCvarReward(BuiltInReward):
    """U = (1 − w)·E X + w·CVaR at α, for one customer's profit X.

    It mixes two criteria of Xi, Tao and Zhou (AAAI 2021), who do not list it, and its γ₁ and γ₂
    mix theirs.

    Args:
      alpha: α in (0, 1], the share of worst outcomes, and not a confidence level.
      weight: w, CVaR's share, from 0 to 1.

    >>> MeanCvarReward(0.625, weight=0.5).score([0, 10, 20], [0.5, 0.25, 0.25])
    4.75
    """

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
        return new_tail_mix(self.alpha, self.weight, setup.profits)


class MomentReward(BuiltInReward):
    """The nth moment: U = E Xⁿ, for one customer's profit X. A higher n favours large sales.

    Source: Xi, Tao and Zhou (AAAI 2021), with γ₁ = γ₂ = 1.

    Args:
      order: n, a whole number ≥ 1.

    >>> MomentReward(2).score([0, 10, 20], [0.5, 0.25, 0.25])
    125.0
    """

    criterion = "moment"
    defaults: ClassVar = {"order": 2}
    order = _parameter("order")

    def __init__(self, order: int) -> None:
        order = checks.whole("order", order)
        super().__init__(order=order)
        self.gamma1 = self.gamma2 = 1.0

    def _kernel(self, setup: SolverSetup) -> Any:
        return new_expectation(setup.profits ** float(self.order))

    def _check_scale(self, profits: Floats) -> None:
        largest = float(np.abs(profits).max())
        if largest > 0 and abs(self.order * math.log10(largest)) > _MAX_MOMENT_DIGITS:
            raise InputError(
                f"The largest profit, {largest:g}, to the power {self.order} is out of the range "
                f"1e±{_MAX_MOMENT_DIGITS}; use a lower order, or a unit of money nearer to it."
            )


class EntropyRiskReward(BuiltInReward):
    """Entropy risk: U = −ln(E e^(−θX)) / θ, for one customer's profit X.

    It tends to the mean as θ falls, and to the worst outcome as θ grows.
    Source: Xi, Tao and Zhou (AAAI 2021), with γ₁ = 1 and γ₂ = 2e^θ/θ.

    Args:
      theta: θ > 0, the aversion to risk per unit of money.

    >>> round(EntropyRiskReward(0.1).score([0, 10, 20], [0.5, 0.25, 0.25]), 3)
    4.687
    """

    criterion = "entropy"
    defaults: ClassVar = {"theta": 1.0}
    theta = _parameter("theta")

    def __init__(self, theta: float) -> None:
        theta = checks.positive("theta", theta)
        super().__init__(theta=theta)
        self.gamma1, self.gamma2 = 1.0, 2 * _power(math.e, theta) / theta

    def _kernel(self, setup: SolverSetup) -> Any:
        return new_entropy(self.theta, setup.profits)


class SemiVarianceReward(BuiltInReward):
    """U = −E[((τ − X)₊)²], which punishes one customer's profit X only below a target.

    Source: Xi, Tao and Zhou (AAAI 2021), with γ₁ = τ² and γ₂ = 2τ².

    Args:
      target: τ ≥ 0, the profit that is wanted from one customer.

    >>> SemiVarianceReward(target=4).score([0, 10, 20], [0.5, 0.25, 0.25])
    -8.0
    """

    criterion = "semivariance"
    defaults: ClassVar = {"target": 0.2}
    target = _parameter("target")

    def __init__(self, target: float) -> None:
        target = checks.positive("target", target, or_zero=True)
        super().__init__(target=target)
        self.gamma1, self.gamma2 = target**2, 2 * target**2

    def _kernel(self, setup: SolverSetup) -> Any:
        return new_expectation(-squared_shortfalls(self.target, setup.profits))


class NegativeVarianceReward(BuiltInReward):
    """U = −σ², minus the variance of one customer's profit. Buying nothing is a profit of 0.

    Source: Xi, Tao and Zhou (AAAI 2021), with γ₁ = 1/4 and γ₂ = 6. An empty shelf scores best,
    so their guarantee does not apply.

    >>> NegativeVarianceReward().score([0, 10, 20], [0.5, 0.25, 0.25])
    -68.75
    """

    criterion = "negative_variance"

    def __init__(self) -> None:
        super().__init__()
        self.gamma1, self.gamma2 = 0.25, 6.0

    def _kernel(self, setup: SolverSetup) -> Any:
        return VariancePenalty(new_moments(setup.profits), 0.0, 1.0)


class MeanVarianceReward(BuiltInReward):
    """U = μ − ρσ², for the mean μ and the variance σ² of one customer's profit.

    Source: Xi, Tao and Zhou (AAAI 2021), with γ₁ = 1 + ρ/4 and γ₂ = 2 + 6ρ. Their guarantee
    stops where ρ makes the best value negative.

    Args:
      rho: ρ ≥ 0, the price of variance, per unit of money.

    >>> MeanVarianceReward(rho=0.04).score([0, 10, 20], [0.5, 0.25, 0.25])
    4.75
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
            return new_expectation(setup.profits)
        return VariancePenalty(new_moments(setup.profits), 1.0, self.rho)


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
        moments = new_moments(setup.profits, self.target if self._downside_only else None)
        return new_ratio(moments, self.target, self.epsilon, setup)


class SharpeReward(_RatioReward):
    """The Sharpe ratio: U = (μ − τ) / √(ε + σ²), for one customer's mean profit and its variance.

    Source: Xi, Tao and Zhou (AAAI 2021). It is quasiconvex only at values ≥ 0, so where no
    assortment reaches the target, their guarantee stops, and a large problem is solved inexactly.

    Args:
      target: τ ≥ 0, the profit that is wanted from one customer.
      epsilon: ε > 0, which keeps U finite.

    >>> SharpeReward(target=3, epsilon=12.25).score([0, 10, 20], [0.5, 0.25, 0.25])
    0.5
    """

    criterion = "sharpe"
    _downside_only = False
    _spread_constant = 3


class SortinoReward(_RatioReward):
    """The Sortino ratio: U = (μ − τ) / √(ε + E[((τ − X)₊)²]), for a customer's profit X of mean μ.

    Source: Xi, Tao and Zhou (AAAI 2021). It is quasiconvex only at values ≥ 0, so where no
    assortment reaches the target, their guarantee stops, and a large problem is solved inexactly.

    Args:
      target: τ ≥ 0, the profit that is wanted from one customer.
      epsilon: ε > 0, which keeps U finite.

    >>> SortinoReward(target=4, epsilon=8).score([0, 10, 20], [0.5, 0.25, 0.25])
    0.875
    """

    criterion = "sortino"
    _downside_only = True
    _spread_constant = 1


class PeriodReward(BuiltInReward):
    """What CVaR and VaR over a period share: U = μ − k·√(σ²/n + s²μ²)."""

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
            return new_expectation(np.zeros(len(setup.profits)))
        if self._price < _LEAST_PRICE:
            return new_expectation(setup.profits)
        swing = self.swing * math.sqrt(self.customers)
        return DeviationPenalty(new_moments(setup.profits), self._price, swing)


class PeriodCvarReward(PeriodReward):
    """CVaR of the average profit over a period's customers, by the normal approximation.

    U = μ − k·√(σ²/n + s²μ²) with k = φ(Φ⁻¹(α)) / α, where
    μ and σ² are the mean and variance of one customer's profit.
    It needs some tens of sales in a period. It is not in the paper, and has no γ₂.

    Args:
      alpha: α in (0, 1], the share of worst periods, and not a confidence level.
      customers: n, how many come in a period.
      swing: s, the share by which traffic and demand together vary from one period to the next,
        as a standard deviation. From s = 1/k on, U is 0.

    >>> round(PeriodCvarReward(0.5, customers=100).score([0, 10, 20], [0.5, 0.25, 0.25]), 3)
    6.838
    """

    criterion = "period_cvar"

    def __init__(self, alpha: float, customers: int, *, swing: float = 0.0) -> None:
        alpha, bell = _share(alpha), NormalDist()
        deviations = bell.pdf(bell.inv_cdf(alpha)) / alpha if alpha < 1 else 0.0
        super().__init__(alpha, customers, deviations, swing)


class PeriodValueAtRiskReward(PeriodReward):
    """VaR of the average profit over a period's customers, by the normal approximation.

    U = μ − k·√(σ²/n + s²μ²) with k = −Φ⁻¹(α), where
    μ and σ² are the mean and variance of one customer's profit.
    It needs some tens of sales in a period. It is not in the paper, and has no γ₂.

    Args:
      alpha: α in (0, 0.5], the share of worst periods, and not a confidence level.
      customers: n, how many come in a period.
      swing: s, the share by which traffic and demand together vary from one period to the next,
        as a standard deviation. From s = 1/k on, U is 0.

    >>> round(PeriodValueAtRiskReward(0.05, customers=100).score([0, 10, 20], [0.5, 0.25, 0.25]), 3)
    6.136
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


def make_reward(criterion: str, **parameters: Any) -> BuiltInReward:
    """Make a built-in criterion by name. Parameters left out take their flags' defaults.

    Args:
      criterion: a key of `CRITERIA`, such as "mean", "cvar" or "period_cvar".
      parameters: the arguments of that criterion's class, by keyword.

    >>> make_reward("mean_cvar", alpha=0.1)
    MeanCvarReward(alpha=0.1, weight=0.5)
    """
    if criterion not in CRITERIA:
        raise InputError(f"The criterion is {criterion!r}; expected one of {', '.join(CRITERIA)}.")
    cls: Any = CRITERIA[criterion]
    for name, value in parameters.items():
        if name not in (*cls.defaults, *cls.options):
            raise InputError(
                f"{name} is {value!r}, but the criterion {criterion} does not take it; it takes "
                f"{' and '.join(cls.defaults) or 'no parameter'}."
            )
    return cls(**{**cls.defaults, **parameters})
