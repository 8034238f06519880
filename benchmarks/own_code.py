"""A researcher's own rule and criteria, beside the built-in ones that they stand for."""

import functools
import math
import statistics
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.experiments import paper
from banditpylib_risk.learners import CustomLearner
from banditpylib_risk.protocols.trial import TrialPlan
from banditpylib_risk.rewards import (
    CustomReward,
    CvarReward,
    ExpectedUtilityReward,
    MeanCvarReward,
    RiskReward,
)
from banditpylib_risk.solvers import best_assortment
from benchmarks.measuring import Settings, cpu_seconds, plan, played_in_turns, table

_LEARNER = "RiskAwareUCB"


def _ucb(counts: Any, random: np.random.Generator, preferences: Floats) -> None:
    products = len(preferences) - 1
    confidence = 48 * np.log(np.sqrt(products) * (counts.misses[0] + 1) + 1)
    for i in range(1, products + 1):
        preferences[i] = 1.0
        if counts.misses[i] > 0:
            mean, bonus = counts.purchases[i] / counts.misses[i], confidence / counts.misses[i]
            preferences[i] = min(1.0, mean + np.sqrt(mean * bonus) + bonus)


def _cvar(profits: Floats, probabilities: Floats, alpha: float) -> float:
    worse = np.cumsum(probabilities) - probabilities
    return (np.minimum(np.maximum(alpha - worse, 0), probabilities) * profits).sum() / alpha


class _SubclassedCvar(RiskReward):
    def __init__(self, alpha: float) -> None:
        self.alpha = alpha

    def score(self, profits: Floats, probabilities: Floats) -> float:
        order = np.argsort(profits)
        return _cvar(profits[order], probabilities[order], self.alpha)


def report(settings: Settings) -> str:
    """Return the time and regret of RiskAwareUCB's trials, and the search on the cars."""
    alpha, horizon = paper.SYNTHETIC.alpha, settings.horizon
    ways: dict[str, dict[str, Any]] = {
        "Built in": {},
        "The learner as a rule": {"factory": functools.partial(CustomLearner, rule=_ucb)},
        "CVaR as a CustomReward": {"reward": CustomReward(_cvar, {"alpha": alpha})},
        "Mean-CVaR": {"reward": MeanCvarReward(alpha, 0.5)},
        "Expected log utility": {"reward": ExpectedUtilityReward(math.log1p)},
    }
    kinds = [_plans(settings, horizon, **options) for options in ways.values()]
    kinds.append(_plans(settings, horizon // 1000, reward=_SubclassedCvar(alpha)))
    found, rows = played_in_turns(kinds[:-1], 3) + played_in_turns(kinds[-1:], 1), []
    for label, (each, trials) in zip(
        [*ways, "CVaR as a subclass of RiskReward"], found, strict=True
    ):
        regret = statistics.mean(trial.results[-1].exact_regret for trial in trials)
        figures = f"{each * 1e9:,.0f}", f"{each / found[0][0]:,.1f}"
        rows.append([label, *figures, f"{regret:,.1f}" if label in ways else ""])
    header = [_LEARNER, "For each customer, ns", "Times the built-in's", "Mean regret"]
    return "\n\n".join([table(header, rows), _searches(settings)])


def _plans(settings: Settings, horizon: int, **options: Any) -> list[TrialPlan]:
    return [
        plan(each, _LEARNER, paper.SYNTHETIC, horizon, **options) for each in settings.synthetic
    ]


def _searches(settings: Settings) -> str:
    instance = settings.synthetic[0] if settings.quick else settings.cars
    v, r, alpha = instance.preference_params, instance.revenues, paper.CARS.alpha
    alpha, rows = paper.SYNTHETIC.alpha if settings.quick else alpha, []
    for label, reward in [
        ("Built in", CvarReward(alpha)),
        ("A CustomReward", CustomReward(_cvar, {"alpha": alpha})),
        ("A subclass of RiskReward", _SubclassedCvar(alpha)),
    ]:
        solve = functools.partial(best_assortment, reward, v, r, paper.CARS.card_limit)
        rows.append([label, f"{solve().value:.10f}", f"{cpu_seconds(solve) * 1e3:,.1f}"])
    return table(["CVaR on the cars", "Value found", "ms"], rows)
