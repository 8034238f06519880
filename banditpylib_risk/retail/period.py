"""The average profit over a period's customers, simulated to check its normal approximation."""

from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats
from banditpylib_risk.retail.shelves import Shelf
from banditpylib_risk.retail.wording import amount, warn
from banditpylib_risk.rewards import make_reward
from banditpylib_risk.rewards.base import BuiltInReward

_PERIODS = 100_000
_FEWEST_PERIODS = 2_000
_MOST_DRAWS = 10_000_000  # Of periods times outcomes, which sets the time.
_FEWEST_SALES = 10
_TOLERANCE = 0.05


class PeriodCheck(NamedTuple):
    """A period's criterion without the approximation."""

    customers: int
    expected_sales: float
    simulated_value: float
    is_poor: bool


def period_of(reward: BuiltInReward) -> int | None:
    """Return the customers in a period, or None for a criterion of one customer."""
    customers = reward.parameters.get("customers")
    return None if customers is None else int(customers)


def simulate_averages(shelf: Shelf, customers: int) -> Floats:
    """Return the average profit per customer in many periods. The seed is fixed."""
    random = np.random.default_rng(0)
    periods = max(_FEWEST_PERIODS, min(_PERIODS, _MOST_DRAWS // len(shelf.profits)))
    totals = [
        random.multinomial(customers, shelf.probabilities, 100) @ shelf.profits
        for _ in range(periods // 100)
    ]
    return np.concatenate(totals) / customers


def check_period(reward: BuiltInReward, shelf: Shelf, customers: int) -> PeriodCheck:
    """Simulate the criterion, and warn if the approximation is far from it or rests on little."""
    averages = simulate_averages(shelf, customers)
    plain = make_reward(reward.criterion.removeprefix("period_"), alpha=reward.parameters["alpha"])
    simulated = plain.score(averages, np.full(len(averages), 1 / len(averages)))
    approximate = shelf.score(reward)
    sales = customers * (1 - shelf.no_purchase)
    is_poor = sales < _FEWEST_SALES or abs(approximate - simulated) > _TOLERANCE * simulated
    if is_poor:
        warn(
            f"A period of {customers:,} customers has about {sales:,.1f} sales from this "
            "assortment: too few to rely on the normal approximation. It gives "
            f"{amount(approximate)}, and simulation gives {amount(simulated)}. Use a longer "
            "--period, such as a week's customers."
        )
    return PeriodCheck(customers, sales, simulated, is_poor)
