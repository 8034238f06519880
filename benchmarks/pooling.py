"""PooledTS where one product is unlike the rest, and FeatureTS beside it."""

import itertools
import statistics
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._choice import Logit
from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.experiments import car_instance, paper
from banditpylib_risk.experiments.paper import LEVELS
from banditpylib_risk.learners import FeatureTS, PooledTS, PosteriorTS
from banditpylib_risk.protocols.trial import TrialPlan, load_kernels
from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.rewards import CvarReward, MeanReward
from benchmarks.measuring import Settings, cpu_seconds, table

_STARS = [(500, 2, 40), (500, 5, 40), (200, 10, 20)]  # Products, the star's v, a shelf's size.
_EFFECTS = np.array([0.7, -0.5, 0.4, 0, 0])
# How the preferences of a drawn catalogue follow its five normal features.
_LAWS: dict[str, Callable[[Floats], Floats]] = {
    "exponential": lambda x: 0.03 * np.exp(x @ _EFFECTS),
    "a step": lambda x: np.where(x @ _EFFECTS > 0.5, 0.4, 0.02),
    "an interaction and a peak": lambda x: (
        0.05 * np.exp(0.6 * x[:, 0] * x[:, 1] - 0.4 * x[:, 2] ** 2)
    ),
    "waves": lambda x: 0.05 * np.exp(np.sin(3 * x[:, 0]) + np.cos(3 * x[:, 1])),
    "no relation": lambda x: np.full(len(x), 0.05),
}


def report(settings: Settings) -> str:
    """Return the loss-leader shops' losses, the stars' intervals, and regret with features."""
    return "\n\n".join([loss_leaders(settings), stars(settings), with_features(settings)])


def loss_leader_shop(seed: int) -> tuple[Floats, Floats]:
    """Return v and r where one cheap product keeps customers from leaving."""
    random = np.random.default_rng([3, seed])
    v, r = random.uniform(0.005, 0.18, 19), random.uniform(5, 10, 19)
    return np.r_[1, 23.6, v], np.r_[0, 0.47, r]


def loss_leaders(settings: Settings) -> str:
    shops, horizon = (1, 1000) if settings.quick else (30, 100_000)
    rows, reward = [], CvarReward(0.1)
    for learner_class in (PooledTS, PosteriorTS):
        losses = []
        for seed in range(shops):
            v, r = loss_leader_shop(seed)
            bandit = RiskAwareMNLBandit(v, r, 4, reward)
            regret, _ = _play(bandit, learner_class(r, reward, 4), horizon, seed)
            losses.append(regret / (horizon * bandit.best_value))
        rows.append([learner_class.__name__, f"{np.mean(losses):.2%}", f"{max(losses):.2%}"])
    return table([f"Share lost in {shops} loss-leader shops", "Mean", "Worst"], rows)


def star_is_covered(products: int, star: float, size: int, visits: int, seed: int) -> bool:
    """Whether the policy's 95% interval holds the one large preference, after random shelves."""
    random = np.random.default_rng([4, seed])
    customers = Logit(np.r_[1, star, random.uniform(0, 0.005, products - 1)])
    policy = AssortmentPolicy(dict.fromkeys(range(1, products + 1), 1.0), MeanReward(), size)
    for _ in range(visits):
        shown = (1 + random.choice(products, size, replace=False)).tolist()
        policy.observe(shown, customers.draw(shown, 1, random)[0] or None)
    found = policy.estimates().iloc[0]
    return bool(found.lower <= star <= found.upper)


def stars(settings: Settings) -> str:
    runs, visits = (1, 100) if settings.quick else (50, 3000)
    rows = [
        [*map(str, shop), str(sum(star_is_covered(*shop, visits, seed) for seed in range(runs)))]
        for shop in _STARS
    ]
    return table(["Products", "The star's v", "Shelf", f"Runs of {runs} that hold it"], rows, 0)


def with_features(settings: Settings) -> str:
    trials, rows = 1 if settings.quick else 6, []
    pooled: dict[RiskAwareMNLBandit, list[float]] = {}
    for label, bandit, reward, features in _catalogues(settings):
        shop, horizon = (bandit.revenues, reward, bandit.card_limit), settings.horizon
        if bandit not in pooled:
            pooled[bandit] = _play(bandit, PooledTS(*shop), horizon, *range(trials))
        learner = FeatureTS(*shop, features=features)
        regret, seconds = _play(bandit, learner, horizon, *range(trials))
        plain, plain_seconds = pooled[bandit]
        rows.append([label, f"{plain:,.0f}", f"{regret:,.0f}", f"{seconds / plain_seconds:.1f}"])
    title = f"Mean regret after {settings.horizon:,} customers, {trials} trials"
    return table([title, "PooledTS", "FeatureTS", "FeatureTS's time over PooledTS's"], rows)


def car_attributes() -> pd.DataFrame:
    """Return the cars' six attributes as text, after an empty row 0."""
    return pd.DataFrame(
        [[None] * len(LEVELS), *itertools.product(*LEVELS.values())], columns=[*LEVELS]
    )


def _catalogues(settings: Settings) -> Iterator[tuple[str, RiskAwareMNLBandit, Any, Any]]:
    reward, attributes = CvarReward(paper.CARS.alpha), car_attributes()
    v, r = settings.cars.preference_params, settings.cars.revenues
    cars = RiskAwareMNLBandit(v, r, paper.CARS.card_limit, reward)
    shuffled = np.append(0, 1 + np.random.default_rng(0).permutation(len(attributes) - 1))
    yield "Cars, six attributes as 21 indicators", cars, reward, car_instance().features
    yield "Cars, six attributes as categories", cars, reward, attributes
    for names in (["buying", "persons", "safety"], ["buying", "maint", "doors"]):
        yield f"Cars, {', '.join(names)}", cars, reward, attributes[names]
    yield "Cars, attributes shuffled", cars, reward, attributes.iloc[shuffled]
    for seed, (name, law) in enumerate(_LAWS.items()):
        random, reward = np.random.default_rng([5, seed]), CvarReward(0.5)
        x = random.normal(size=(51 if settings.quick else 1001, len(_EFFECTS)))
        v = (law(x) * np.exp(random.normal(0, 0.3, len(x))))[1:]
        r = random.uniform(0.1, 1, len(v))
        yield f"Drawn, {name}", RiskAwareMNLBandit(np.r_[1, v], np.r_[0, r], 30, reward), reward, x


def _play(bandit: RiskAwareMNLBandit, learner: Any, horizon: int, *indices: int) -> list[float]:
    """Return the mean final regret of these trials, and their processor time."""
    load_kernels(bandit, [learner])
    plans = [TrialPlan(bandit, learner, horizon, (), 0, i, 1) for i in indices]
    records: list[bytes] = []
    seconds = cpu_seconds(lambda: records.extend(plan.play() for plan in plans))
    return [statistics.mean(Trial.FromString(x).results[-1].exact_regret for x in records), seconds]
