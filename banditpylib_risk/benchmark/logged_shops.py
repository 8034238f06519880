"""Simulated shops with known preferences, and the logs that they would keep.

In all of them ln r ~ N(3, 0.6²), and v = c · exp(slope · (ln r − 3) + N(0, 0.5²)).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.rewards import MeanReward, RiskReward
from banditpylib_risk.solvers import best_assortment

SHELF = 6


class Simulated(NamedTuple):
    """Product i has the id `str(i)`. `current` is today's shelf, if the shop has one."""

    preferences: Floats
    profits: Floats
    log: pd.DataFrame
    current: list[str] | None = None

    @property
    def catalog(self) -> pd.DataFrame:
        ids = list(map(str, range(len(self.profits))))
        return pd.DataFrame({"product": ids, "profit": self.profits})

    def true_value(self, reward: RiskReward, assortment: list[str]) -> float:
        """Return a shelf's criterion at the true preferences."""
        products = list(map(int, assortment))
        weights = np.append(1.0, self.preferences[products])
        return reward.score(np.append(0.0, self.profits[products]), weights / weights.sum())


def thin_shop(seed: int, today: str, slope: float = -0.8, size: int = 200) -> Simulated:
    """For each product, today's shelf has 75 visits, and three random shelves have 25 each.

    `today` is "good", the best shelf at preferences known to within 20%, or "bestsellers".
    """
    random = np.random.default_rng([1, seed])
    v, r = products(random, size, 0.006, slope)
    current = np.argsort(-v)[:SHELF]
    if today == "good":
        believed = np.append(1.0, v * np.exp(random.normal(0, 0.2, len(v))))
        best = best_assortment(MeanReward(), believed, np.append(0.0, r), SHELF)
        current = np.array(sorted(best.assortment)) - 1
    rows = _rows(random, current, v, 75 * size)
    for _ in range(3 * size):
        rows += _rows(random, random.choice(len(v), SHELF, replace=False), v, 25)
    return Simulated(v, r, _frame(rows), list(map(str, current)))


def seasonal_shop(seed: int) -> Simulated:
    """18 products over 120 days. In the last 30 all demand doubles, and 12 to 17 first appear."""
    random = np.random.default_rng([2, seed])
    v, r = products(random, 18, 0.02)
    rows = []
    for number, day in enumerate(pd.date_range("2025-09-01", periods=120)):
        is_high = number >= 90
        shelf = random.choice(12, SHELF - 3 * is_high, replace=False)
        shelf = np.append(shelf, 12 + random.choice(6, 3 * is_high, replace=False))
        rows += [(*row, day) for row in _rows(random, shelf, v * (1 + is_high), 5000)]
    return Simulated(2 * v, r, _frame(rows, "date"))


def mixed_shop(seed: int, kinds: int, shelves: int = 60, visits: int = 2000) -> Simulated:
    """12 products on shelves of four. Two kinds of customer each favour one half of them."""
    random = np.random.default_rng([3, seed])
    v, r = products(random, 12, 0.3)
    taste = np.repeat([6, 0.1], 6)
    tastes = [v] if kinds == 1 else [v * taste, v * taste[::-1]]
    rows = []
    for _ in range(shelves):
        shelf = random.choice(len(v), 4, replace=False)
        for kind, count in enumerate(random.multinomial(visits, [1 / kinds] * kinds)):
            rows += _rows(random, shelf, tastes[kind], count)
    return Simulated(v, r, _frame(rows))


def products(
    random: np.random.Generator, count: int, scale: float, slope: float = -0.8
) -> tuple[Floats, Floats]:
    """Return preferences and profits."""
    logs = random.normal(0, 0.6, count)
    return scale * np.exp(slope * logs + random.normal(0, 0.5, count)), np.exp(3 + logs)


def _rows(random: np.random.Generator, shelf: Ints, v: Floats, visits: int) -> list[tuple]:
    weights, ids = np.append(v[shelf], 1), list(map(str, shelf))
    counts = random.multinomial(visits, weights / weights.sum())
    return [("|".join(ids), id_, n) for id_, n in zip([*ids, ""], counts, strict=True) if n]


def _frame(rows: list[tuple], *more: str) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["shown", "chosen", "count", *more])
