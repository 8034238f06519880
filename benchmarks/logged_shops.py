"""Simulated shops with known preferences, and the logs that they would keep.

In all of them ln r ~ N(3, 0.6²), and v = c · exp(slope · (ln r − 3) + N(0, 0.5²)).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from banditpylib_risk._choice import ChoiceModel, Kinds, Logit, shelf_scorer
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.rewards import MeanReward, RiskReward
from banditpylib_risk.solvers import best_assortment

SHELF = 6


class Simulated(NamedTuple):
    """Product i has the id `str(i)`, and is i + 1 to `customers`, who by default are logit.

    `current` is today's shelf, if the shop has one.
    """

    preferences: Floats
    profits: Floats
    log: pd.DataFrame
    current: list[str] | None = None
    customers: ChoiceModel | None = None
    card_limit: int = SHELF

    @property
    def catalog(self) -> pd.DataFrame:
        ids = list(map(str, range(len(self.profits))))
        return pd.DataFrame({"product": ids, "profit": self.profits})

    def true_value(self, reward: RiskReward, assortment: list[str]) -> float:
        """Return a shelf's criterion with the true customers."""
        products = np.array(assortment, int)
        chances = (self.customers or logit(self.preferences)).probabilities(products + 1)
        return shelf_scorer(reward, np.append(0.0, self.profits[products]))(chances)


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
    rows = visits_to(random, customers := logit(v), current, 75 * size)
    for _ in range(3 * size):
        rows += visits_to(random, customers, random.choice(len(v), SHELF, replace=False), 25)
    return Simulated(v, r, as_log(rows), list(map(str, current)))


def seasonal_shop(seed: int) -> Simulated:
    """18 products over 120 days. In the last 30 all demand doubles, and 12 to 17 first appear."""
    random = np.random.default_rng([2, seed])
    v, r = products(random, 18, 0.02)
    rows = []
    for number, day in enumerate(pd.date_range("2025-09-01", periods=120)):
        is_high = number >= 90
        shelf = random.choice(12, SHELF - 3 * is_high, replace=False)
        shelf = np.append(shelf, 12 + random.choice(6, 3 * is_high, replace=False))
        rows += [(*row, day) for row in visits_to(random, logit(v * (1 + is_high)), shelf, 5000)]
    return Simulated(2 * v, r, as_log(rows, "date"))


def mixed_shop(seed: int, kinds: int, shelves: int = 60, visits: int = 2000) -> Simulated:
    """12 products on shelves of four. Two kinds of customer each favour one half of them."""
    random = np.random.default_rng([3, seed])
    v, r = products(random, 12, 0.3)
    taste = np.repeat([6, 0.1], 6)
    tastes = np.array([v] if kinds == 1 else [v * taste, v * taste[::-1]])
    customers = Kinds([1 / kinds] * kinds, np.insert(tastes, 0, 1, axis=1))
    rows = []
    for _ in range(shelves):
        rows += visits_to(random, customers, random.choice(len(v), 4, replace=False), visits)
    return Simulated(v, r, as_log(rows), None, customers, 4)


def products(
    random: np.random.Generator, count: int, scale: float, slope: float = -0.8
) -> tuple[Floats, Floats]:
    """Return preferences and profits."""
    logs = random.normal(0, 0.6, count)
    return scale * np.exp(slope * logs + random.normal(0, 0.5, count)), np.exp(3 + logs)


def logit(preferences: Floats) -> Logit:
    return Logit(np.append(1.0, preferences))


def visits_to(
    random: np.random.Generator, customers: ChoiceModel, shelf: Iterable[int | str], visits: int
) -> list[tuple]:
    """Return the rows of a log for so many visits to a shelf."""
    ids = list(map(str, shelf))
    chances = customers.probabilities(int(id_) + 1 for id_ in ids)
    counts = random.multinomial(visits, np.roll(chances, -1))
    return [("|".join(ids), id_, n) for id_, n in zip([*ids, ""], counts, strict=True) if n]


def as_log(rows: list[tuple], *more: str) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["shown", "chosen", "count", *more])
