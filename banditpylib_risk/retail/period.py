"""The average profit over a period's customers, simulated to check its normal approximation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from banditpylib_risk._checks import Floats
from banditpylib_risk._notices import warn
from banditpylib_risk._wording import amount
from banditpylib_risk.retail.shelves import Shelf
from banditpylib_risk.rewards import BuiltInReward, make_reward

_PERIODS = 100_000
_FEWEST_PERIODS = 2_000
_MOST_DRAWS = 10_000_000  # Of periods times outcomes, which sets the time.
_FEWEST_SALES = 10
_TOLERANCE = 0.05
_NOISE = 0.01  # Simulated values this close count as equal.


class PeriodCheck(NamedTuple):
    """A period's criterion without the approximation, for each shelf by its name."""

    customers: int
    expected_sales: float
    simulated_values: dict[str, float]
    is_poor: bool


def period_of(reward: BuiltInReward) -> int | None:
    """Return the customers in a period, or None for a criterion of one customer."""
    customers = reward.parameters.get("customers")
    return None if customers is None else int(customers)


def simulate_averages(shelf: Shelf, customers: int) -> Floats:
    """Return the average profit per customer in many periods. The seed is fixed."""
    random = np.random.RandomState(0)  # A Generator's multinomials vary with NumPy's version.
    periods = max(_FEWEST_PERIODS, min(_PERIODS, _MOST_DRAWS // len(shelf.profits)))
    totals = [
        random.multinomial(customers, shelf.probabilities, 100) @ shelf.profits
        for _ in range(periods // 100)
    ]
    return np.concatenate(totals) / customers


def check_period(
    reward: BuiltInReward, shelves: Mapping[str, Shelf], customers: int
) -> PeriodCheck:
    """Simulate the criterion, and warn if the approximation misleads about the recommendation."""
    plain = make_reward(reward.criterion.removeprefix("period_"), alpha=reward.parameters["alpha"])
    values = {}
    for name, shelf in shelves.items():
        averages = simulate_averages(shelf, customers)
        values[name] = plain.score(averages, np.full(len(averages), 1 / len(averages)))
    best, simulated = shelves["recommended"], values["recommended"]
    approximate = best.score(reward)
    sales = customers * (1 - best.no_purchase)
    # Today's shelf may be better in earnest, with products that cannot be recommended.
    is_overtaken = values["best_mean"] > (1 + _NOISE) * simulated
    is_far = abs(approximate - simulated) > _TOLERANCE * simulated
    is_poor = sales < _FEWEST_SALES or is_far or is_overtaken
    if is_poor:
        overtaken = f", against {amount(values['best_mean'])} for the best mean" * is_overtaken
        warn(
            f"A period of {customers:,} customers has too few sales, or too few of the large "
            f"ones, to rely on the normal approximation: about {sales:,.1f} in all. It gives "
            f"{amount(approximate)}, and simulation gives {amount(simulated)}{overtaken}. Use a "
            "longer --period, such as a week's customers."
        )
    return PeriodCheck(customers, sales, values, is_poor)
