"""A period's profit: its traffic, how that and demand swing, and a check by simulation."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import amount, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.advice.options import AdviceOptions, over_period
from banditpylib_risk.retail.advice.shelves import Shelf
from banditpylib_risk.retail.advice.today import recent_traffic
from banditpylib_risk.retail.estimation.fit import Fit
from banditpylib_risk.retail.estimation.model import RECENT_DAYS, logged_days
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.results import PeriodCheck, WithSwings
from banditpylib_risk.rewards import CvarReward, MeanReward, make_reward
from banditpylib_risk.rewards.base import BuiltInReward, Reward
from banditpylib_risk.rewards.binding import as_built_in
from banditpylib_risk.rewards.criteria import PeriodReward

BAD_DAYS = 0.05  # The share of days that count as bad, unless the criterion says.

_FEWEST_LOGGED = 5  # Periods that do not overlap.
_PERIODS, _FEWEST_PERIODS = 100_000, 2_000  # To simulate.
_MOST_DRAWS = 10_000_000  # Of periods times outcomes, which sets the time.
_ENOUGH_SALES = 1_000_000  # In all simulated periods, which sets the precision.
_FEWEST_SALES, _MOST_CUSTOMERS = 10, 10**9  # In a period. Past the latter, luck plays no part.
_TOLERANCE = 0.1
_OF_THE_LIMIT = 0.8  # Near the largest swing, the criterion favours shelves that earn little.
_NOISE = 0.02  # Simulated values this close count as equal.


class Swings(NamedTuple):
    """For each run of `days` logged days, its traffic and its demand against the usual ones."""

    days: int
    traffic: Floats
    demand: Floats
    no_purchase_share: float

    @property
    def of_sales(self) -> float:
        """The share by which both together move sales. Only those who left could buy more."""
        return float(np.std(self.traffic * (1 + (self.demand - 1) * self.no_purchase_share)))


def daily_visitors(options: AdviceOptions, log: Log | None) -> float | None:
    """Return a day's visitors: as given, or else those of the log's last four weeks."""
    if options.visitors_per_day is not None:
        return options.visitors_per_day
    if log is not None and log.days is not None:
        return recent_traffic(log) / (1 - (options.no_purchase_share or 0))
    if options.days is not None or options.period == "day":
        asked = option("days", options.days) if options.days else option("period", "day")
        raise InputError(
            f"{asked} needs a log with dates, or else {option('visitors_per_day', 'N')}."
        )
    return None


def swings_of(fit: Fit | None, customers: int) -> Swings | None:
    """Return the swings of periods with about this many customers, if the log has enough of them.

    A period is measured against its own four weeks, so that a season does not count as a swing.
    """
    model = None if fit is None or fit.visits.days is None else fit.model
    if fit is None or model is None or model.no_purchase_share is not None:
        return None
    logged = np.array(logged_days(model.likelihood, model.point))
    if logged.shape[1] > 2:  # An export often starts or ends in the middle of a day.
        is_whole = logged[0] >= logged[0, 1:-1].min()
        logged = logged[:, is_whole]
    visits, demand, noise = logged
    days = max(1, round(customers / visits[-RECENT_DAYS:].mean()))
    if len(visits) < _FEWEST_LOGGED * days:
        return None
    length = max(RECENT_DAYS, _FEWEST_LOGGED * days)
    seasons = np.minimum(np.arange(len(visits))[::-1] // length, max(len(visits) // length - 1, 0))

    def usual(figures: Floats) -> Floats:
        return (np.bincount(seasons, figures) / np.bincount(seasons))[seasons]

    def by_period(figures: Floats) -> Floats:
        return np.convolve(figures, np.ones(days), "valid")

    daily, level = visits / usual(visits), (usual(visits * demand) / usual(visits)).clip(1e-9)
    traffic = by_period(daily)
    surplus = by_period(daily * (demand / level - 1)) / traffic
    # A period's sales also vary by chance, which the simulation will add again.
    by_chance = by_period(daily**2 * noise / level**2) / traffic**2
    seen = np.average(surplus**2, weights=traffic**2)
    real = max(seen - np.average(by_chance, weights=traffic**2), 0)
    demand, sold = 1 + surplus * (real / seen if real else 0) ** 0.5, fit.purchases.sum()
    return Swings(days, traffic / days, demand, 1 - sold / fit.visits.counts.sum())


def simulate_averages(
    shelf: Shelf, customers: int, swings: Swings | None = None, most: int = _PERIODS
) -> Floats:
    """Return the profit of many periods, each over the usual `customers`. The seed is fixed."""
    random = np.random.RandomState(0)  # A Generator's multinomials vary with NumPy's version.
    enough = int(_ENOUGH_SALES / max(1, customers * (1 - shelf.no_purchase)))
    periods = max(_FEWEST_PERIODS, min(most, enough, _MOST_DRAWS // len(shelf.profits)))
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


def bad_days(shelves: Mapping[str, Shelf], shop: Shop, customers: int) -> dict[str, float]:
    """Return each shelf's profit in the worst days, if the log shows how days swing."""
    if not customers or (swings := swings_of(shop.fit, customers)) is None:
        return {}
    days = {name: simulate_averages(x, customers, swings, 10_000) for name, x in shelves.items()}
    return {name: customers * score_of(each, CvarReward(BAD_DAYS)) for name, each in days.items()}


def criteria_to_try(options: AdviceOptions, shop: Shop, visitors: float | None) -> list[Reward]:
    """Return the criterion that was asked for, over its period, or else the defaults, best first.

    One customer's worst case is to buy nothing, whatever is shown. So the default is a bad day. A
    shop with too few sales for that gets a bad week, if the log has enough weeks, or the mean.
    """
    day, week = (max(1, round(days * (visitors or 0))) for days in (1, 7))
    reward = CvarReward(BAD_DAYS) if options.reward is None else options.reward
    if options.period is not None:
        return [over_period(reward, day if isinstance(options.period, str) else options.period)]
    if options.reward is not None:
        return [reward]
    if visitors is None or week > _MOST_CUSTOMERS:
        return [MeanReward()]
    periods = [day, week] if swings_of(shop.fit, week) else [day]
    return [*(over_period(reward, customers) for customers in periods), MeanReward()]


def with_swing(reward: Reward, shop: Shop) -> Reward:
    """Give a period's criterion the swings of the shop's log, unless it has a swing of its own."""
    built_in = as_built_in(reward)
    if not isinstance(built_in, PeriodReward) or built_in.swing:
        return reward
    if (swings := swings_of(shop.fit, built_in.customers)) is None:
        return reward
    limit = built_in.swing_limit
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


def check_period(reward: object, shelves: Mapping[str, Shelf], shop: Shop) -> PeriodCheck | None:
    """Simulate a period's criterion, and warn if the approximation misleads about the advice."""
    if not isinstance(reward, PeriodReward):
        return None
    swings = swings_of(shop.fit, customers := reward.customers)
    plain = make_reward(reward.criterion.removeprefix("period_"), alpha=reward.alpha)
    score = functools.partial(score_of, reward=plain)
    values = {name: score(simulate_averages(shelf, customers)) for name, shelf in shelves.items()}
    real = None
    if swings is not None:
        runs = {name: simulate_averages(each, customers, swings) for name, each in shelves.items()}
        real = WithSwings(
            days=swings.days,
            traffic_sd=float(swings.traffic.std()),
            demand_sd=float(swings.demand.std()),
            values={name: score(averages) for name, averages in runs.items()},
            spreads={name: float(averages.std()) for name, averages in runs.items()},
        )
    in_force = real.values if real and reward.swing else values
    # The log has too few bad periods to check the swings by, so the check is of the sales' luck.
    best, simulated = shelves["recommended"], values["recommended"]
    approximate = best.score(over_period(plain, customers))
    sales = customers * (1 - best.no_purchase)
    # Today's shelf may be better in earnest, with products that cannot be recommended.
    is_overtaken = in_force["best_mean"] - in_force["recommended"] > _NOISE * abs(simulated)
    is_far = abs(approximate - simulated) > _TOLERANCE * abs(simulated)
    is_poor = sales < _FEWEST_SALES or is_far or is_overtaken
    if is_poor:
        overtaken = ". Simulation also has a better value for the best mean" * is_overtaken
        warn(
            f"A period of {customers:,} customers has too few sales, or too few of the large "
            f"ones, to rely on the normal approximation: about {sales:,.1f} in all. It gives "
            f"{amount(approximate)}, and simulation gives {amount(simulated)}{overtaken}. Use a "
            f"longer {option('period')}, such as a week's customers."
        )
    return PeriodCheck(
        customers=customers,
        expected_sales=sales,
        simulated_values=values,
        is_poor=is_poor,
        with_swings=real,
    )
