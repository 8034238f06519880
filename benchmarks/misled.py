"""What a daily plan loses where the older log misleads the fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from banditpylib_risk import retail
from banditpylib_risk._support.notices import collecting
from banditpylib_risk.rewards import MeanReward
from benchmarks.measuring import Settings, table

_BEFORE = 60  # Days.


class Misled(NamedTuple):
    """The dear half of the products earn less, but were only shown to keener visitors."""

    products: int
    keenness: float
    """The factor on those visitors' preferences."""
    earnings: float
    """A dear product's, over a cheap one's."""
    visitors: int


SHOPS = Misled(4, 5, 0.45, 10_000), Misled(4, 1.7, 0.8, 10_000), Misled(16, 3, 0.6, 4_000)


def report(settings: Settings) -> str:
    """Return each shop's loss on the first day, and over four weeks."""
    shops, days, seeds = (SHOPS[:1], 2, 1) if settings.quick else (SHOPS, 28, 3)
    rows = []
    for shop in shops:
        with collecting():
            lost = np.mean([losses(shop, days, seed) for seed in range(seeds)], axis=0)
        rows.append([f"{shop.products}, {shop.keenness:g}", f"{lost[0]:.1%}", f"{lost.mean():.1%}"])
    return table(["Products, keenness", "Lost on the first day", f"Over {days} days"], rows)


def losses(shop: Misled, days: int, seed: int) -> list[float]:
    """Return the share of today's profit, which is the best, that the plan's arm loses each day."""
    random, half = np.random.default_rng(seed), shop.products // 2
    size, ids = max(2, half // 2), [f"p{index}" for index in range(shop.products)]
    profits = dict(zip(ids, np.repeat([10.0, 35.0], half), strict=True))
    earnings = np.repeat([0.35, 0.35 * shop.earnings], half)
    tastes = {id_: earned / profits[id_] for id_, earned in zip(ids, earnings, strict=True)}
    today, rows = ids[:size], list[tuple]()

    def sell(date: object, arm: str, shelf: list[str], visits: int, keenness: float = 1) -> None:
        odds = np.array([*(keenness * tastes[id_] for id_ in shelf), 1])
        sales = zip([*shelf, "none"], random.multinomial(visits, odds / odds.sum()), strict=True)
        rows.extend((date, arm, "|".join(shelf), *sale) for sale in sales)

    def value(shelf: list[str]) -> float:
        return sum(profits[x] * tastes[x] for x in shelf) / (1 + sum(tastes[x] for x in shelf))

    dates = pd.date_range("2026-01-01", periods=_BEFORE + days)
    for date in dates[:_BEFORE]:
        dear = sorted(random.permutation(ids[half:])[:size].tolist())
        sell(date, "", today, round(0.3 * shop.visitors))
        sell(date, "", dear, round(0.2 * shop.visitors), shop.keenness)
    catalog = pd.DataFrame({"product": ids, "profit": profits.values()})
    plan, lost = None, []
    for night, date in enumerate(dates[_BEFORE:]):
        log = pd.DataFrame(rows, columns=["date", "arm", "shown", "chosen", "count"])
        advice = retail.recommend(catalog, log, MeanReward(), size, current=today)
        plan = advice.plan(seed=night, previous=plan)
        for each in (shelves := plan.shelves).itertuples():
            sell(date, each.arm, each.shown, round(shop.visitors * each.share))
        own = shelves[shelves["arm"] == "plan"]
        lost.append(1 - np.average(own["shown"].map(value), weights=own["share"]) / value(today))
    return lost
