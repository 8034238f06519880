"""What shelf rules cost in time, in trials and in single solves."""

import functools
import time

import numpy as np

from banditpylib_risk.experiments import Instance, paper
from banditpylib_risk.experiments.paper import LEVELS
from banditpylib_risk.rewards import CvarReward
from banditpylib_risk.solvers import Group, ShelfRules, best_assortment
from benchmarks.measuring import Settings, plan, played_in_turns, table
from benchmarks.pooling import car_attributes

_LEARNERS = ("RiskAwareUCB", "RiskAwareTS", "PosteriorTS", "PooledTS")


def report(settings: Settings) -> str:
    """Return the times of trials with and without rules, and of solves on the cars."""
    rows = []
    for name in _LEARNERS[2:3] if settings.quick else _LEARNERS:
        plain, ruled = (
            [
                plan(each, name, paper.SYNTHETIC, settings.horizon, rules=rules_of(each))
                for each in settings.synthetic
            ]
            for rules_of in (lambda each: None, _pin_and_groups)
        )
        (without, _), (within, trials) = played_in_turns([plain, ruled], 3)
        half = sum(each.results[len(each.results) // 2].exact_regret for each in trials)
        whole = sum(each.results[-1].exact_regret for each in trials)
        figures = [f"{each * 1e9:,.0f}" for each in (without, within)]
        later = (whole - half) / half if half else 0.0
        rows.append([name, *figures, f"{within / without:.1f}", f"{later:.2f}"])
    header = [
        "Without, ns",
        "With a pin and two groups, ns",
        "Ratio",
        "Second half's regret over the first's",
    ]
    return "\n\n".join([table(["Learner", *header], rows), _solves(settings)])


def _pin_and_groups(instance: Instance) -> ShelfRules:
    others = range(2, len(instance.revenues))
    first, second = others[: len(others) // 2], others[len(others) // 2 :]
    return ShelfRules(include=[1], groups=[Group(first, 1, 2), Group(second, most=1)])


def _solves(settings: Settings) -> str:
    cars = car_attributes()

    def each_level(attribute: str, least: int) -> list[Group]:
        return [Group(np.flatnonzero(cars[attribute] == x), least, 25) for x in LEVELS[attribute]]

    cases = {
        "Three pins, and 20 to 25 of each price": ShelfRules(
            [1, 2, 3], groups=each_level("buying", 20)
        ),
        "At most 25 of each price and of each upkeep": ShelfRules(
            groups=each_level("buying", 0) + each_level("maint", 0)
        ),
        "A space of 120, where boots take 1, 2 or 3": ShelfRules(
            sizes=cars["lug_boot"].factorize()[0] + 1, space=120
        ),
    }
    v, r = settings.cars.preference_params, settings.cars.revenues
    reward, rows = CvarReward(paper.CARS.alpha), []
    for label, rules in list(cases.items())[: 1 if settings.quick else None]:
        solve = functools.partial(best_assortment, reward, v, r, paper.CARS.card_limit, rules=rules)
        value, start = solve().value, time.perf_counter()  # HiGHS has a process of its own.
        solve()
        rows.append([label, f"{value:.10f}", f"{(time.perf_counter() - start) * 1e3:,.1f}"])
    return table(["Rules on the cars", "Best CVaR", "Wall time, ms"], rows)
