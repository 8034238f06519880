"""The fluid bound of a season with limited stock, by column generation.

    max Σ y(S) U(S)  over shares y of the allowed shelves and the empty one,
    with  T Σ y(S) pᵢ(S) ≤ stockᵢ.

At any prices λ ≥ 0, it is at most  Σ λᵢ stockᵢ / T + max over S of U(S) − Σ λᵢ pᵢ(S).  The program
over the shelves found so far proposes prices, and the solver finds the best shelf at those.
"""

import math
from typing import NamedTuple

import numpy as np

from banditpylib_risk._choice import ChoiceModel, Logit
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.errors import RunError
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.solvers import highs
from banditpylib_risk.solvers.rules import LinearConstraints
from banditpylib_risk.solvers.solver import Solver

_GAP = 1e-9  # Between the program and the bound, as a share of the best shelf's value.
_MOST_ROUNDS = 300
# The program's prices swing widely, so shelves are also sought on the way from the best to them.
_STRIDES = (1.0, 0.5, 0.2, 0.05, 0.01)
_STEPS_PER_PRODUCT, _MOST_STEPS = 3, 3000


class FluidBound(NamedTuple):
    """The most that a customer adds to the criterion, on average over a season."""

    value: float
    exact: bool


def fluid_bound(
    reward: Reward,
    customers: ChoiceModel | Floats,
    revenues: Floats,
    card_limit: int,
    rules: LinearConstraints,
    season: Floats,
) -> FluidBound:
    """Solve for a choice model, or for the logit with these preferences. Input is trusted.

    `season` is the horizon, and then each product's units.
    """
    prices, horizon = np.zeros(len(revenues)), season[0]
    solver = Solver(reward, revenues, card_limit, repeated=False, rules=rules, prices=prices)
    shelves = _Shelves(solver, prices, customers, season / horizon)
    shelves.descend()
    for _ in range(_MOST_ROUNDS):
        value, proposed = shelves.best_shares(horizon)
        known, centre = len(shelves.found), shelves.best_prices
        for stride in _STRIDES:
            if shelves.bound - value > _GAP * shelves.scale:
                shelves.ask(centre + stride * (proposed - centre))
        if len(shelves.found) == known:
            return FluidBound(solver.empty_value + value, shelves.exact)
    return FluidBound(solver.empty_value + max(shelves.bound, value), False)


class _Shelves:
    """The shelves found so far, and the least bound. Values are counted from the empty shelf's."""

    def __init__(
        self, solver: Solver, prices: Floats, customers: ChoiceModel | Floats, rates: Floats
    ) -> None:
        self._solver, self._prices, self._customers = solver, prices, customers
        self._model = Logit(customers) if isinstance(customers, np.ndarray) else customers
        self._is_limited = rates < 1  # A customer buys one unit at most.
        self._rates = np.where(self._is_limited, rates, 0.0)
        self.found: dict[tuple[int, ...], tuple[float, Ints, Floats]] = {}
        """For each shelf: its value, its ids, and the chance of each being bought."""
        self.bound, self.best_prices, self.exact = math.inf, np.zeros(len(rates)), True
        self.ask(self.best_prices)
        self.scale = self.bound or 1.0

    def ask(self, prices: Floats) -> Floats:
        """Find the best shelf at prices by id. Return by how much its sales exceed the rates."""
        solver = self._solver
        self._prices[:] = prices[solver.ranking.products]
        best = solver.best(self._customers, quick=isinstance(self._customers, np.ndarray))
        gain, ids = best.value - solver.empty_value, np.array(best.shelf)
        chances = self._model.probabilities(best.shelf)[1:] * self._is_limited[ids]
        self.found.setdefault(best.shelf, (gain + prices[ids] @ chances, ids, chances))
        self.exact &= best.exact
        if (bound := max(gain, 0.0) + prices @ self._rates) < self.bound:
            self.bound, self.best_prices = bound, prices
        excess = -self._rates
        excess[ids] += chances * (gain > 0)
        return excess

    def descend(self) -> None:
        """Take subgradient steps, which find most of a large catalogue's shelves at little cost."""
        prices = self.best_prices
        steps = min(_STEPS_PER_PRODUCT * int(self._is_limited.sum()), _MOST_STEPS)
        for step in range(steps):
            excess = self.ask(prices)
            pace = self.scale * (1 - step / steps) / 10 / max(excess.max(), self._rates.max(), 1e-9)
            prices = np.maximum(prices + pace * excess, 0.0)

    def best_shares(self, horizon: float) -> tuple[float, Floats]:
        """Solve the program over the shelves found. Return its value, and its prices by id."""
        from scipy import sparse  # SciPy takes longer to load than most solves take.

        values, ids, chances = zip(*self.found.values(), strict=True)
        # Row 0 sums the shares. The others count units, in which HiGHS's tolerance is negligible.
        rows = np.concatenate([np.r_[0, each] for each in ids])
        entries = np.concatenate([np.r_[1.0, horizon * each] for each in chances])
        starts = np.cumsum([0, *(len(each) + 1 for each in ids)])
        matrix = sparse.csc_array((entries, rows, starts), (len(self._rates), len(values)))
        most, unit = np.r_[1.0, horizon * self._rates[1:]], self.scale / horizon
        least = np.full(len(most), -math.inf)
        costs = -np.array(values) / unit
        answer = highs.minimise(costs, matrix, least, most, whole=False, time_limit=600.0)
        if answer.status != highs.OPTIMAL or answer.values is None or answer.prices is None:
            raise RunError(f"HiGHS failed on the fluid bound's program, with {answer.status}.")
        prices = np.maximum(-answer.prices, 0.0) * self.scale * self._is_limited
        return float(answer.values @ values), prices
