"""The contextual experiment: its regrets, and the time of a customer beside NumPy's 500 normals."""

import functools
import statistics
from collections.abc import Callable
from typing import Any

import numpy as np

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.experiments import contextual_instances, paper
from banditpylib_risk.learners import CustomLearner, LinearTS, LinearUCB
from banditpylib_risk.protocols.trial import TrialPlan, load_kernels, play_together
from banditpylib_risk.rewards import CvarReward, MeanReward
from banditpylib_risk.rewards.base import Reward
from benchmarks.measuring import Settings, cpu_seconds, table

_EXPERIMENT = paper.CONTEXTUAL


def _sample(random: Any, preferences: Floats, features: Floats, m: Floats, h: Floats) -> None:
    theta = m + np.linalg.solve(np.linalg.cholesky(h).T, random.standard_normal(len(m)))
    preferences[1:] = np.exp(features[1:] @ theta)


def _newton_step(features: Floats, shown: Ints, chosen: int, m: Floats, h: Floats) -> None:
    x = features[shown]
    weights = np.exp(x @ m)
    chances = weights / (1 + weights.sum())
    centre = chances @ x
    h += (x.T * chances) @ x - np.outer(centre, centre)
    m += np.linalg.solve(h, features[chosen] - centre)


def _for_the_mean(revenues: Floats, reward: Reward, card_limit: int, features: Floats) -> LinearTS:
    return LinearTS(revenues, MeanReward(), card_limit, features=features, name="MeanLinearTS")


def report(settings: Settings) -> str:
    """Return each learner's mean regret and time, in the four settings of the experiment."""
    learners: dict[str, Callable[..., Any]] = {
        "LinearTS": LinearTS,
        "LinearUCB": LinearUCB,
        "MeanLinearTS": _for_the_mean,
    }
    if not settings.quick:  # numba takes long to compile np.linalg.
        belief = {"m": np.zeros(_EXPERIMENT.dimension), "h": np.eye(_EXPERIMENT.dimension)}
        learners["LinearTS as two functions"] = functools.partial(
            CustomLearner, rule=_sample, update=_newton_step, parameters=belief
        )
    columns = {
        "Equal profits, mean": _measure(settings, learners, MeanReward(), equal_profits=True),
        "Mean": _measure(settings, learners, MeanReward()),
        "CVaR 0.5": _measure(settings, learners, CvarReward(0.5)),
        "CVaR 0.2": _measure(settings, learners, CvarReward(0.2)),
    }
    regrets, times = zip(*columns.values(), strict=True)
    return "\n\n".join(
        table(
            [title, *columns], [[row, *(f"{each[row]:.1f}" for each in found)] for row in found[0]]
        )
        for title, found in [("Mean regret", regrets), ("For each customer, µs", times)]
    )


def _measure(
    settings: Settings,
    learners: dict[str, Callable[..., Any]],
    reward: Reward,
    equal_profits: bool = False,
) -> tuple[dict[str, float], dict[str, float]]:
    """Mean regrets, and median times of whole trials. All that is timed takes turns."""
    sizes = _EXPERIMENT.instances, _EXPERIMENT.trials, _EXPERIMENT.horizon
    count, trials, horizon = (1, 1, 300) if settings.quick else sizes
    limit = paper.EQUAL_PROFITS_CARD_LIMIT if equal_profits else _EXPERIMENT.card_limit
    random = np.random.default_rng(0)
    regrets: dict[str, list[float]] = {name: [] for name in learners}
    seconds: dict[str, list[float]] = {}

    def draw_normals() -> None:
        for _ in range(horizon):
            random.standard_normal(500)

    for instance in contextual_instances(count, equal_profits=equal_profits):
        v, r, x = instance.preference_params, instance.revenues, instance.features
        bandit = RiskAwareMNLBandit(v, r, limit, reward, customers=instance.customers, features=x)
        players = [make(r, reward, limit, features=x) for make in learners.values()]
        load_kernels(bandit, players)
        for index in range(trials):
            checkpoints = range(0, horizon, horizon // 100)
            plans = [TrialPlan(bandit, each, horizon, checkpoints, 0, index) for each in players]
            for name, record in zip(learners, play_together(plans), strict=True):
                regrets[name].append(Trial.FromString(record).results[-1].exact_regret)
            timed: dict[str, Callable[[], object]] = {
                **{name: plan.play for name, plan in zip(learners, plans, strict=True)},
                "The first three, sharing customers": functools.partial(play_together, plans[:3]),
                "NumPy draws 500 normals": draw_normals,
            }
            for name, work in timed.items():
                seconds.setdefault(name, []).append(cpu_seconds(work))
    return (
        {name: statistics.mean(each) for name, each in regrets.items()},
        {name: statistics.median(each) / horizon * 1e6 for name, each in seconds.items()},
    )
