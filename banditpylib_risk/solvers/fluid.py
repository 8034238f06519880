"""The fluid bound of a season with limited stock, by column generation.

    max Σ y(S) U(S)  over shares y of the allowed shelves and the empty one,
    with  T Σ y(S) pᵢ(S) ≤ stockᵢ.

At any prices λ ≥ 0, it is at most  Σ λᵢ stockᵢ / T + max over S of U(S) − Σ λᵢ pᵢ(S).  The program
over the shelves found so far proposes prices, and the solver finds the best shelf at those.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._choice import ChoiceModel, Logit
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.solvers.highs import OPTIMAL
from banditpylib_risk.solvers.rules import LinearConstraints
from banditpylib_risk.solvers.solver import Solver

_GAP = 1e-9  # Between the program and the bound, as a share of the best shelf's value.
MAX_LIMITED = 2000
_EFFORT = 1e10  # Simplex steps times the square of the rows. Unlike a time limit, it repeats.
# The program's prices swing widely, so shelves are also sought on the way from the best to them.
_STRIDES = (1.0, 0.5, 0.2, 0.05, 0.01)
_STEPS_PER_PRODUCT = 5
_PRIMAL_SIMPLEX = 4  # New columns leave the last answer feasible.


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
    prices = np.zeros(len(revenues))
    solver = Solver(reward, revenues, card_limit, repeated=False, rules=rules, prices=prices)
    shelves = _Shelves(solver, prices, customers, season)
    shelves.descend()
    while (answer := shelves.best_shares()) is not None:
        (value, proposed), known, centre = answer, len(shelves.found), shelves.best_prices
        for stride in _STRIDES:
            if shelves.bound - value > _GAP * shelves.scale:
                shelves.ask(centre + stride * (proposed - centre))
        if len(shelves.found) == known:
            if value <= 0:
                text = "With this stock no shelf scores more than an empty one, so the fluid bound"
                warn(f"{text} is that of showing nothing.", "idle season")
            return FluidBound(solver.empty_value + value, shelves.exact)
    warn(
        "So many products have limited stock that the fluid bound was cut short. A bound above it "
        "takes its place, so regret is overstated.",
        "loose bound",
    )
    return FluidBound(solver.empty_value + shelves.bound, shelves.exact)


class _Shelves:
    """The shelves found so far, and the least bound. Values are counted from the empty shelf's."""

    def __init__(
        self, solver: Solver, prices: Floats, customers: ChoiceModel | Floats, season: Floats
    ) -> None:
        self._solver, self._prices, self._customers = solver, prices, customers
        self._model = Logit(customers) if isinstance(customers, np.ndarray) else customers
        self._horizon, self._is_limited = season[0], season < season[0]  # One unit a customer.
        if (limited := int(self._is_limited.sum())) > MAX_LIMITED:
            raise InputError(
                f"stock limits {limited:,} products; expected at most {MAX_LIMITED:,}. Give the "
                "others inf, or do without the fluid bound by zero_best_reward=True."
            )
        self._steps_left = min(_EFFORT / max(limited, 1) ** 2, 1e6)
        units = np.where(self._is_limited, season, 0.0)
        self._rates = units / self._horizon
        # Row 0 sums the shares. The others count units, in which HiGHS's tolerance is negligible.
        self._program = _new_program(np.r_[1.0, units[self._is_limited]])
        self._rows = np.cumsum(self._is_limited, dtype=np.int32)
        self.found: dict[tuple[int, ...], tuple[float, Ints, Floats]] = {}
        """For each shelf: its value, its limited products, and the chance of each being bought."""
        self.bound, self.best_prices, self.exact = math.inf, np.zeros(len(season)), True
        self.ask(self.best_prices)
        self.scale = self.bound or 1.0

    def ask(self, prices: Floats) -> Floats:
        """Find the best shelf at prices by id. Return by how much its sales exceed the rates."""
        solver = self._solver
        self._prices[:] = prices[solver.ranking.products]
        best = solver.best(self._customers, quick=isinstance(self._customers, np.ndarray))
        gain, ids = best.value - solver.empty_value, np.array(best.shelf)
        chances = self._model.probabilities(best.shelf)[1:]
        ids, chances = ids[self._is_limited[ids]], chances[self._is_limited[ids]]
        self.found.setdefault(best.shelf, (gain + prices[ids] @ chances, ids, chances))
        self.exact &= best.exact
        if (bound := max(gain, 0.0) + prices @ self._rates) < self.bound:
            self.bound, self.best_prices = bound, prices
        excess = -self._rates
        excess[ids] += chances * (gain > 0)
        return excess

    def descend(self) -> None:
        """Take subgradient steps, which find most of a large catalogue's shelves at little cost."""
        prices = mean = self.best_prices
        steps = _STEPS_PER_PRODUCT * int(self._is_limited.sum())
        for step in range(steps):
            excess, stride = self.ask(prices), 0.5 * self.scale * (1 - step / steps) ** 2
            pace = stride / max(excess.max(), self._rates.max(), 1e-9)
            prices = np.maximum(prices + pace * excess, 0.0)
            mean = mean + (prices - mean) * 4 / (step + 4)  # Weighted towards the latest.
        self.ask(mean)

    def best_shares(self) -> tuple[float, Floats] | None:
        """The program's value and its prices by id, over the shelves found, if the effort lasts."""
        program, unit = self._program, self.scale / self._horizon
        for value, ids, chances in itertools.islice(self.found.values(), program.getNumCol(), None):
            rows, entries = self._rows[np.r_[0, ids]], np.r_[1.0, self._horizon * chances]
            program.addCol(-value / unit, 0.0, math.inf, len(rows), rows, entries)
        program.setOptionValue("simplex_iteration_limit", max(int(self._steps_left), 0))
        program.run()
        program.resetGlobalScheduler(True)  # Ends its threads, which would be unsafe to fork.
        self._steps_left -= program.getInfo().simplex_iteration_count + 1
        if self._steps_left < 0:
            return None
        if (status := program.getModelStatus().name) != OPTIMAL:
            raise RunError(f"HiGHS failed on the fluid bound's program, with {status}.")
        prices = np.maximum(-np.take(program.getSolution().row_dual, self._rows), 0.0)
        return -program.getObjectiveValue() * unit, prices * self._is_limited * self.scale


def _new_program(most: Floats) -> Any:
    """A program with these rows. It stays in this process, to start each solve from the last."""
    import highspy  # Slow to import.

    program, nothing = highspy.Highs(), np.zeros(0, np.int32)
    options = {"output_flag": False, "presolve": "off", "simplex_strategy": _PRIMAL_SIMPLEX}
    for name, value in options.items():
        program.setOptionValue(name, value)
    for limit in most:
        program.addRow(-math.inf, limit, 0, nothing, nothing)
    return program
