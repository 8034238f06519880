"""MixtureTS beside PooledTS: on real people, on their logit twins, and on two hidden kinds."""

import itertools
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from banditpylib_risk._choice import Rankings
from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import collecting
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import paper
from banditpylib_risk.learners import MixtureTS, PooledTS
from banditpylib_risk.protocols.trial import TrialPlan, load_kernels
from banditpylib_risk.rewards import CvarReward
from benchmarks.measuring import Settings, table
from benchmarks.people_shops import BROWSERS, NOBODY, PeopleShop

_HEADER = "All customers", "Last tenth", "Worst last tenth", "Regret", "Seconds"


def report(settings: Settings) -> str:
    """Return shares of the best value, by customers and then by set of people, with times."""
    horizon, seeds = (300, range(1)) if settings.quick else (100_000, range(3))
    kinds = paper.EXPERIMENTS["kinds"]
    with collecting():  # A best value that comes from a search is warned of.
        hidden = [
            RiskAwareMNLBandit(
                None,
                one.revenues,
                kinds.card_limit,
                CvarReward(kinds.alpha),
                customers=one.customers,
            )
            for one in kinds.draw(1 if settings.quick else kinds.instances, kinds.products, 0)
        ]
        cases = list(itertools.product(settings.people, BROWSERS, seeds))
        real, twins = ([_shop(*case, twin) for case in cases] for twin in (False, True))
    games = [
        ("Real people", real, horizon, (PooledTS, MixtureTS)),
        ("Real people", real, 10 * horizon, (MixtureTS,)),
        ("Their logit twins", twins, horizon, (PooledTS, MixtureTS)),
        ("Two kinds, CVaR 0.5", hidden * len(seeds), horizon, (PooledTS, MixtureTS)),
    ]
    found = {
        (label, f"{customers:,}", learner.__name__): _played(bandits, learner, customers)
        for label, bandits, customers, learners in games
        for learner in learners
        if bandits
    }
    rows = [[*key, *_cells(figures)] for key, figures in found.items()]
    overall = table(["Customers", "How many", "Learner", *_HEADER], rows, labels=3)
    if not settings.people:
        return f"{overall}\n\n{NOBODY}"
    rows = [
        [
            f"{people.product_num} products",
            *key[1:],
            *_cells(np.split(each, len(settings.people))[at]),
        ]
        for at, people in enumerate(settings.people)
        for key, each in found.items()
        if key[0] == "Real people"
    ]
    return f"{overall}\n\n{table(['People', 'How many', 'Learner', *_HEADER], rows, labels=3)}"


def _shop(people: Rankings, browsers: float, seed: int, twin: bool) -> RiskAwareMNLBandit:
    shop = PeopleShop(people, browsers, seed, twin=twin)
    v, r = shop.customers.nearest_logit(people.product_num), np.append(0.0, shop.profits)
    return RiskAwareMNLBandit(v, r, shop.card_limit, customers=None if twin else shop.customers)


def _played(bandits: Sequence[RiskAwareMNLBandit], learner_class: Any, horizon: int) -> Floats:
    """For a trial of each bandit: the two shares of its best value, the regret, and the seconds."""
    figures = []
    for index, bandit in enumerate(bandits):
        learner = learner_class(bandit.revenues, bandit.reward, bandit.card_limit)
        load_kernels(bandit, [learner])
        _ = bandit.seed_digest  # A run hashes the people once, and not in each trial.
        start = time.process_time()
        try:
            trial = Trial.FromString(TrialPlan(bandit, learner, horizon, (), 0, index).play())
        except InputError:  # PooledTS is refused where everyone buys.
            return np.full((len(bandits), 4), np.nan)
        seconds, regret = time.process_time() - start, trial.results[-1].exact_regret
        lost = np.array([regret, 10 * trial.ending.late_regret]) / horizon / bandit.best_value
        figures.append([*(1 - lost), regret, seconds])
    return np.array(figures)


def _cells(figures: Floats) -> list[str]:
    overall, late, regret, seconds = figures.mean(axis=0)
    if np.isnan(overall):
        return ["refused", *[""] * 4]
    shares = (f"{share:.1%}" for share in (overall, late, figures[:, 1].min()))
    return [*shares, f"{regret:,.0f}", f"{seconds:.3f}"]
