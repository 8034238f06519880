"""The average profit over a period's customers, simulated to check its normal approximation."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import amount
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.advice.shelves import Shelf
from banditpylib_risk.retail.advice.swings import Swings, swings_of
from banditpylib_risk.rewards import (
    CRITERIA,
    BuiltInReward,
    Reward,
    as_built_in,
    label_of,
    make_reward,
)

_PERIODS = 100_000
_FEWEST_PERIODS = 2_000
_MOST_DRAWS = 10_000_000  # Of periods times outcomes, which sets the time.
_FEWEST_SALES = 10
_TOLERANCE = 0.05
_OF_THE_LIMIT = 0.8  # Near the largest swing, the criterion favours shelves that earn little.
_NOISE = 0.01  # Simulated values this close count as equal.


class WithSwings(NamedTuple):
    """For each shelf, the criterion and the spread of a period's profit over its usual customers.

    Periods have the traffic and the demand of runs of `days` days in the log.
    """

    days: int
    traffic_sd: float
    demand_sd: float
    values: dict[str, float]
    spreads: dict[str, float]


class PeriodCheck(NamedTuple):
    """A period's criterion without the approximation, for each shelf by its name."""

    customers: int
    expected_sales: float
    simulated_values: dict[str, float]
    is_poor: bool
    with_swings: WithSwings | None


def period_of(reward: BuiltInReward | None) -> int | None:
    """Return the customers in a period, or None for a criterion of one customer."""
    customers = None if reward is None else reward.parameters.get("customers")
    return None if customers is None else int(customers)


def over_period(reward: Reward, customers: int) -> BuiltInReward:
    """Return the same criterion of the average profit over this many customers."""
    built_in = as_built_in(reward)
    if built_in is None or (name := f"period_{built_in.criterion}") not in CRITERIA:
        raise InputError(f"{option('period')} is for cvar and var, not for {label_of(reward)}.")
    customers = checks.whole(option("period"), customers)
    return make_reward(name, **built_in.parameters, customers=customers)


def simulate_averages(
    shelf: Shelf, customers: int, swings: Swings | None = None, most: int = _PERIODS
) -> Floats:
    """Return the profit of many periods, each over the usual `customers`. The seed is fixed."""
    random = np.random.RandomState(0)  # A Generator's multinomials vary with NumPy's version.
    periods = max(_FEWEST_PERIODS, min(most, _MOST_DRAWS // len(shelf.profits)))
    kinds, each = [(customers, shelf.probabilities)] * (periods // 100), 100
    if swings is not None:
        kinds, each = [], max(1, periods // len(swings.traffic))
        for traffic, demand in zip(swings.traffic, swings.demand, strict=True):
            weights = np.append(shelf.no_purchase, demand * shelf.probabilities[1:])
            kinds.append((round(customers * traffic), weights / weights.sum()))
    totals = [random.multinomial(*kind, each) @ shelf.profits for kind in kinds]
    return np.concatenate(totals) / customers


def score_of(averages: Floats, reward: BuiltInReward) -> float:
    """Return a criterion of simulated periods."""
    return reward.score(averages, np.full(len(averages), 1 / len(averages)))


def with_swings(reward: Reward, shop: Shop) -> Reward:
    """Give a period's criterion the swings of the shop's log, unless it has some of its own."""
    built_in = as_built_in(reward)
    if built_in is None or not (customers := period_of(built_in)) or "swing" in built_in.parameters:
        return reward
    if (swings := swings_of(shop.fit, customers)) is None:
        return reward
    limit = built_in.swing_limit  # type: ignore[attr-defined]
    # Sales cannot fall as far as they can rise. So this is the swing at which the criterion's
    # normal bad period is as bad as a lognormal one.
    variance, most = math.log1p(swings.of_sales**2), _OF_THE_LIMIT * limit
    swing = min(-limit * math.expm1(-(variance**0.5) / limit - variance / 2), swings.of_sales)
    if swing > most:
        warn(
            f"Sales swing by {swings.of_sales:.0%} from one period to another, too much for the "
            f"normal approximation. The criterion counts {most:.0%}, so real bad periods may be "
            "worse."
        )
    return make_reward(built_in.criterion, **built_in.parameters, swing=round(min(swing, most), 3))


def check_period(reward: BuiltInReward, shelves: Mapping[str, Shelf], shop: Shop) -> PeriodCheck:
    """Simulate the criterion, and warn if the approximation misleads about the recommendation."""
    customers = int(reward.parameters["customers"])
    swings = swings_of(shop.fit, customers)
    plain = make_reward(reward.criterion.removeprefix("period_"), alpha=reward.parameters["alpha"])
    score = functools.partial(score_of, reward=plain)
    values = {name: score(simulate_averages(shelf, customers)) for name, shelf in shelves.items()}
    real = None
    if swings is not None:
        real = WithSwings(
            swings.days, float(swings.traffic.std()), float(swings.demand.std()), {}, {}
        )
        for name, shelf in shelves.items():
            averages = simulate_averages(shelf, customers, swings)
            real.values[name], real.spreads[name] = score(averages), float(averages.std())
    in_force = real.values if real and "swing" in reward.parameters else values
    best, simulated = shelves["recommended"], in_force["recommended"]
    approximate = best.score(reward)
    sales = customers * (1 - best.no_purchase)
    # Today's shelf may be better in earnest, with products that cannot be recommended.
    is_overtaken = in_force["best_mean"] > simulated + _NOISE * abs(simulated)
    is_far = abs(approximate - simulated) > _TOLERANCE * abs(simulated)
    is_poor = sales < _FEWEST_SALES or is_far or is_overtaken
    if is_poor:
        overtaken = f", against {amount(in_force['best_mean'])} for the best mean" * is_overtaken
        warn(
            f"A period of {customers:,} customers has too few sales, or too few of the large "
            f"ones, to rely on the normal approximation: about {sales:,.1f} in all. It gives "
            f"{amount(approximate)}, and simulation gives {amount(simulated)}{overtaken}. Use a "
            f"longer {option('period')}, such as a week's customers."
        )
    return PeriodCheck(customers, sales, values, is_poor, real)
