"""How many customers TopTwoTS takes to stop, and how often it is wrong."""

from collections.abc import Callable

import numpy as np

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.learners import TopTwoTS
from banditpylib_risk.protocols.trial import TrialPlan
from banditpylib_risk.rewards import CvarReward, EntropyRiskReward, MeanReward, SharpeReward
from banditpylib_risk.rewards.base import Reward
from benchmarks.measuring import Settings, table

Family = Callable[[np.random.Generator], tuple[Floats, Floats]]
_SEED, _HORIZON, _CARD_LIMIT = 41, 10**7, 4


def _paper(random: np.random.Generator, products: int = 10) -> tuple[Floats, Floats]:
    return random.random(products), random.uniform(0.1, 1, products)


def _near_ties(random: np.random.Generator) -> tuple[Floats, Floats]:
    return random.uniform(0.4, 0.5, 10), random.uniform(0.9, 1, 10)


def _rare_sales(random: np.random.Generator) -> tuple[Floats, Floats]:
    return 0.02 * random.lognormal(0, 0.7, 10), random.uniform(0.3, 1, 10)


_CASES: list[tuple[str, Family, Reward, float, tuple[float, ...]]] = [
    ("The paper's, CVaR 0.5", _paper, CvarReward(0.5), 0.005, (0.95, 0.99)),
    ("Near ties, CVaR 0.5", _near_ties, CvarReward(0.5), 0.005, (0.95, 0.99)),
    ("Rare sales, the mean", _rare_sales, MeanReward(), 0.001, (0.95, 0.99)),
    ("The paper's, entropy risk", _paper, EntropyRiskReward(1.0), 0.005, (0.95,)),
    ("The paper's, Sharpe ratio", _paper, SharpeReward(0.2, 0.01), 0.02, (0.95,)),
    ("N = 100, CVaR 0.5", lambda random: _paper(random, 100), CvarReward(0.5), 0.005, (0.95,)),
]


def report(settings: Settings) -> str:
    """Return a row for each family and confidence. Every trial has an instance of its own."""
    rows = []
    for label, family, reward, tolerance, confidences in _CASES:
        for confidence in confidences:
            trials = range(1 if settings.quick else 200)
            ends = (_outcome(family, reward, tolerance, confidence, trial) for trial in trials)
            customers, wrong = np.mean(list(ends), axis=0)
            rows.append(
                [label, *map(str, (tolerance, confidence)), f"{customers:,.0f}", f"{wrong:.1%}"]
            )
    return table(["Instances", "Tolerance", "Confidence", "Customers", "Wrong"], rows)


def _outcome(
    family: Family, reward: Reward, tolerance: float, confidence: float, trial: int
) -> tuple[int, bool]:
    preferences, profits = family(np.random.default_rng([_SEED, trial]))
    v, r = np.r_[1, preferences], np.r_[0, profits]
    bandit = RiskAwareMNLBandit(v, r, _CARD_LIMIT, reward)
    learner = TopTwoTS(r, reward, _CARD_LIMIT, tolerance=tolerance, confidence=confidence)
    end = Trial.FromString(TrialPlan(bandit, learner, _HORIZON, (), _SEED, trial).play()).results[
        -1
    ]
    return end.total_actions, end.exact_regret > tolerance
