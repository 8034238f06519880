"""Shops whose visitors are real people, each of whom buys the first of their list that is on show.

The lists are the people's. The profits, the card limit and the share of browsers are assumed.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from banditpylib_risk._choice import ChoiceModel, Logit, Rankings
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.experiments.people import draw_profits, shares_listing
from banditpylib_risk.rewards import MeanReward
from banditpylib_risk.solvers import best_assortment
from benchmarks.logged_shops import SHELF, Simulated, as_log, visits_to

NOBODY = "No people were given. Name files of rankings with --rankings_files."
BROWSERS = {0.0: 20_000, 0.9: 100_000}  # The share who never buy, and the visits in a log.
DESIGNS = ("varied", "one_size", "near")


class PeopleShop:
    """With `twin`, customers are logit, and each product sells as well to them when shown alone."""

    def __init__(self, people: Rankings, browsers: float, seed: int, *, twin: bool = False) -> None:
        self.random, self.visits = np.random.default_rng(seed), BROWSERS[browsers]
        size, counts = people.product_num, people.counts
        listed = shares_listing(people, size)
        self.profits = draw_profits(listed, self.random)
        shares = np.append((1 - browsers) * counts / counts.sum(), browsers)
        self.customers: ChoiceModel = Rankings([*people.rankings, []], shares)
        self._alone = self.customers.nearest_logit(size)
        self.customers = Logit(self._alone) if twin else self.customers
        self.card_limit = min(SHELF, round(size**0.5))
        self.bestsellers = list(map(str, np.argsort(-listed, kind="stable")[: self.card_limit]))
        self._most = self._value(self._best_at(self.profits))

    def good_shelf(self) -> list[str]:
        """Return the best shelf at profits that are off by about 30%."""
        return self._best_at(self.profits * self.random.lognormal(0, 0.3, len(self.profits)))

    def share_of_best(self, shelf: Sequence[str]) -> float:
        return min(self._value(shelf) / self._most, 1.0)  # That best comes from a search.

    def sell(self, shelf: Sequence[int | str], visits: int) -> list[tuple]:
        return visits_to(self.random, self.customers, shelf, visits)

    def with_log(self, log: pd.DataFrame, today: list[str] | None = None) -> Simulated:
        return Simulated(self._alone[1:], self.profits, log, today, self.customers, self.card_limit)

    def logged(self, today: list[str], design: str) -> Simulated:
        """Give half of the visits to today's shelf, and the rest to others of one of `DESIGNS`."""
        rows, count = self.sell(today, self.visits // 2), max(30, round(1.5 * len(self.profits)))
        deck = self._deck()
        for _ in range(count):
            size = self.card_limit
            size = self.random.integers(min(2, size), size + 1) if design == "varied" else size
            kept = max(size - self.random.integers(1, 3), 0) * (design == "near")
            shelf = dict.fromkeys(self.random.permutation(today)[:kept])
            while len(shelf) < size:
                shelf[next(deck)] = None
            rows += self.sell(list(shelf), self.visits // 2 // count)
        return self.with_log(as_log(rows), today)

    def on_few_shelves(self, today: list[str], count: int) -> Simulated:
        """Share the visits equally between today's shelf and random full ones."""
        size, limit = len(self.profits), self.card_limit
        shelves = [
            today,
            *(self.random.choice(size, limit, False).tolist() for _ in range(count - 1)),
        ]
        rows = [row for shelf in shelves for row in self.sell(shelf, self.visits // count)]
        return self.with_log(as_log(rows), today)

    def with_decoys(self, logged: Simulated) -> Simulated:
        """Give each shelf prices and promotions, which these people do not heed."""
        lists = {}
        for shelf in logged.log["shown"].unique():
            promoted = self.random.random(shelf.count("|") + 1) < 0.15
            prices = np.where(promoted, self.random.choice([7.0, 8, 9], len(promoted)), 10)
            lists[shelf] = prices.tolist(), promoted.tolist()
        prices, promotions = zip(*map(lists.get, logged.log["shown"]), strict=True)
        return logged._replace(log=logged.log.assign(price=prices, promotion=promotions))

    def _deck(self) -> Iterator[str]:
        """Deal every product once before any comes again."""
        for _ in itertools.count():
            yield from map(str, self.random.permutation(len(self.profits)))

    def _value(self, shelf: Sequence[str]) -> float:
        return self.with_log(None).true_value(MeanReward(), list(shelf))

    def _best_at(self, profits: Floats) -> list[str]:
        problem = MeanReward(), None, np.append(0.0, profits), self.card_limit
        found = best_assortment(*problem, customers=self.customers)
        return [str(product - 1) for product in sorted(found.assortment)]
