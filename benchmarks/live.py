"""An AssortmentPolicy in shops where stock, positions and tastes change, and its speed."""

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._choice import Logit
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.experiments import paper
from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.rewards import CvarReward, MeanReward
from banditpylib_risk.solvers.solver import Solver
from benchmarks.measuring import Settings, cpu_seconds, table
from benchmarks.pooling import car_attributes

_PRODUCTS, _LIMIT = 60, 6
_SHELVES_A_DAY, _VISITS_A_SHELF = 100, 10
_WEIGHTS = np.array([1, 0.7, 0.5, 0.4, 0.33, 0.28])


class Kind(NamedTuple):
    """What sets a live shop apart from the paper's."""

    churn: bool = False
    positions: bool = False
    shift: bool = False


KINDS = {
    "Stable": Kind(),
    "Churn": Kind(churn=True),
    "Positions": Kind(positions=True),
    "Shift": Kind(shift=True),
    "All three": Kind(True, True, True),
}


class SimpleRule:
    """Ranks by profit per view over 28 days, and shows one visitor in ten a random shelf."""

    def __init__(self, profits: Floats, seed: int) -> None:
        self._profits, self._random = profits, np.random.default_rng([2, seed])
        self._days = [np.zeros((2, len(profits)))]
        self._scores = self._random.random(len(profits))

    def add(self, product: int) -> None:
        """It needs no notice of a new product."""

    def recommend(self, stock: Ints) -> Any:
        is_random = self._random.random() < 0.1
        scores = self._random.random(len(stock)) if is_random else self._scores[stock]
        return stock[np.argsort(-scores)[:_LIMIT]].tolist()

    def learn(self, visits: list[tuple[Any, Any]]) -> None:
        views, earned = today = np.zeros((2, len(self._profits)))
        for shown, chosen in visits:
            views[shown] += 1
            if chosen is not None:
                earned[chosen] += self._profits[chosen]
        self._days.append(today)
        views, earned = np.sum(self._days[-28:], axis=0)
        self._scores = earned / np.maximum(views, 1)


class Policy:
    def __init__(self, profits: Floats, seed: int, **options: Any) -> None:
        self._profits = profits.tolist()
        first = dict(enumerate(self._profits[:_PRODUCTS]))
        policy = AssortmentPolicy(first, MeanReward(), _LIMIT, seed, **options)
        self._policy, self.recommend, self.learn = policy, policy.recommend, policy.observe_many

    def add(self, product: int) -> None:
        self._policy.add_product(product, self._profits[product])


SELLERS: dict[str, Callable[[Floats, int], Any]] = {
    "The simple rule": SimpleRule,
    "The policy, with no option": Policy,
}


def share_earned(
    kind: Kind, make_seller: Callable[[Floats, int], Any], days: int, seed: int
) -> float:
    """Return a seller's expected earnings over the best possible. It learns each night."""
    world, visitors = np.random.default_rng([0, seed]), np.random.default_rng([1, seed])
    profits = np.exp(world.normal(3, 0.6, _PRODUCTS + days // 7))
    tastes = 0.02 * np.exp(-0.8 * (np.log(profits) - 3) + world.normal(0, 0.5, (2, len(profits))))
    weights = _WEIGHTS if kind.positions else None
    seller, listed, earned, possible = make_seller(profits, seed), _PRODUCTS, 0.0, 0.0
    for day in range(days):
        if kind.churn and day % 7 == 6:
            seller.add(listed)
            listed += 1
        stock = np.flatnonzero(world.random(listed) >= 0.05 * kind.churn)
        v, visits = tastes[int(kind.shift and day >= days // 2)], []
        solver = Solver(MeanReward(), np.append(0, profits[stock]), _LIMIT, repeated=False)
        possible += _SHELVES_A_DAY * solver.best(Logit(np.append(1, v[stock]), weights)).value
        customers = Logit(np.append(1, v), weights)
        for _ in range(_SHELVES_A_DAY):
            shown = seller.recommend(stock)
            shelf = [product + 1 for product in shown]
            earned += customers.probabilities(shelf)[1:] @ profits[shown]
            picks = customers.draw(shelf, _VISITS_A_SHELF, visitors).tolist()
            visits += [(shown, pick - 1 if pick else None) for pick in picks]
        seller.learn(visits)
    return earned / possible


def report(settings: Settings) -> str:
    """Return each seller's share of the best possible earnings, and the policy's speed."""
    shops, days = (1, 1) if settings.quick else (12, 119)
    rows = [
        [name]
        + [
            f"{statistics.mean(share_earned(kind, seller, days, i) for i in range(shops)):.1%}"
            for kind in KINDS.values()
        ]
        for name, seller in SELLERS.items()
    ]
    earnings = table([f"Share of the best possible, {shops} shops", *KINDS], rows)
    return f"{earnings}\n\n{_speed(settings)}"


def _speed(settings: Settings) -> str:
    """Two policies with every option share a file. One serves, and syncs every 500 visits."""
    v, r = settings.cars.preference_params, settings.cars.revenues
    visits = 10 if settings.quick else 10_000
    profits, features = dict(enumerate(r[1:].tolist(), 1)), car_attributes().iloc[1:]
    options: dict[str, Any] = {"features": features, "half_life": 14_000, "positions": True}
    reward, limit = CvarReward(paper.CARS.alpha), paper.CARS.card_limit
    policy, other = (AssortmentPolicy(profits, reward, limit, i, **options) for i in range(2))
    policy.recommend()
    times: dict[str, list[float]] = {"recommend": [], "observe": [], "sync": []}

    def timed(name: str, *arguments: Any) -> Any:
        start = time.process_time()
        result = getattr(policy, name)(*arguments)
        times[name].append(time.process_time() - start)
        return result

    with tempfile.TemporaryDirectory() as folder:
        customers, random = (
            Logit(v, np.arange(1, limit + 1, dtype=float) ** -0.3),
            np.random.default_rng(0),
        )
        for visit in range(visits):
            shown = timed("recommend")
            timed("observe", shown, customers.draw(shown, 1, random)[0] or None)
            if visit % 500 == 0:
                other.observe(shown, None)
                other.sync(Path(folder) / "policy.pb")
                timed("sync", Path(folder) / "policy.pb")
    rows = [
        [f"`{name}`", *(f"{1000 * x:.2f}" for x in (np.mean(each), np.median(each), max(each)))]
        for name, each in times.items()
    ]
    rounds = 10 if settings.quick else 800
    return (
        table(["On the cars with every option, ms", "Mean", "Median", "Longest"], rows)
        + f"\n\nAdding, recommending, observing and removing a new product, {rounds:,} times, "
        f"takes {cpu_seconds(lambda: _turn_over(rounds)):.1f} s, and ten times as often "
        f"{cpu_seconds(lambda: _turn_over(10 * rounds)):.1f} s."
    )


def _turn_over(rounds: int) -> None:
    policy = AssortmentPolicy(dict.fromkeys(range(-10, 0), 1.0), MeanReward(), 4, 0)
    for product in range(rounds):
        policy.add_product(product, 2.0)
        policy.observe(policy.recommend(), None)
        policy.remove_product(product)
