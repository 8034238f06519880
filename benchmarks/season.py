"""A season with limited stock: how near learners come to the fluid bound, and at what cost."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.experiments import Instance, paper, season_instances
from banditpylib_risk.learners import PosteriorTS, StockTS
from banditpylib_risk.protocols.trial import TrialPlan, load_kernels
from banditpylib_risk.rewards import (
    CvarReward,
    EntropyRiskReward,
    MeanReward,
    SharpeReward,
    ValueAtRiskReward,
)
from banditpylib_risk.rewards.base import BuiltInReward
from benchmarks import measuring
from benchmarks.measuring import Settings

_SEASON = paper.EXPERIMENTS["season"]
_SEED = 30  # StockTS's constants were chosen on other seasons.
_CASES: list[tuple[BuiltInReward, int]] = [
    (MeanReward(), 10_000),
    (CvarReward(0.5), 10_000),
    (CvarReward(0.5), 100_000),
    (SharpeReward(0.0, 0.1), 10_000),
    (EntropyRiskReward(3.0), 10_000),
    (ValueAtRiskReward(0.5), 10_000),
]
# Public names only, so that an earlier release can run it too.
_WITHOUT_STOCK = """
import sys, tempfile, time
from banditpylib_risk import bandits, experiments, learners, protocols, records, rewards
(one,), horizon, times = experiments.synthetic_instances(1, 12), int(sys.argv[1]), []
reward = rewards.CvarReward(0.5)
bandit = bandits.RiskAwareMNLBandit(one.preference_params, one.revenues, 4, reward)
protocol = protocols.RiskAwareProtocol(bandit, [learners.PosteriorTS(one.revenues, reward, 4)])
for _ in range(10):
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        protocol.play(1, f"{folder}/trials.pb", 1, horizon=horizon, seed=0)
        times.append(time.process_time() - start)
        regret = next(records.read_trials(folder)).results[-1].exact_regret
print(f"{min(times) / horizon * 1e9:.0f}", regret)
"""


def report(settings: Settings) -> str:
    """Return the shares of the bound and the times, and then the time of a run without stock."""
    count, trials = (2, 1) if settings.quick else (20, 5)
    rows = []
    for reward, horizon in _CASES[: 2 if settings.quick else None]:
        seasons = season_instances(count, seed=_SEED, horizon=horizon)
        plans = [plan for one in seasons for plan in _plans(one, reward, horizon, trials)]
        *stocked, (free, _) = measuring.played_in_turns(list(zip(*plans, strict=True)), 1)
        shares = [
            np.mean([1 - t.results[-1].exact_regret / (horizon * t.best_value) for t in played])
            for _, played in stocked
        ]
        times = [f"{seconds * 1e9:,.0f}" for seconds in (stocked[0][0], stocked[1][0], free)]
        figures = [*(f"{share:.2%}" for share in shares), *times, f"{stocked[0][0] / free:.1f}"]
        rows.append([reward.label, f"{horizon:,}", *figures])
    header = ["Criterion", "T", "StockTS", "PosteriorTS", "StockTS, ns", "PosteriorTS, ns"]
    header += ["PosteriorTS without stock, ns", "Ratio"]
    return f"{measuring.table(header, rows)}\n\n{_without_stock(settings.horizon)}"


def _plans(
    season: Instance, reward: BuiltInReward, horizon: int, trials: int
) -> list[list[TrialPlan]]:
    """For each trial: StockTS and PosteriorTS with the stock, and PosteriorTS without it."""
    r, limit = season.revenues, _SEASON.card_limit
    with collecting():
        stocked, free = (
            RiskAwareMNLBandit(
                season.preference_params, r, limit, reward, stock=stock, horizon=horizon
            )
            for stock in (season.stock, None)
        )
    rationer = StockTS(r, horizon, reward, limit, stock=season.stock)
    sampler = PosteriorTS(r, reward, limit)
    pairs = [(stocked, rationer), (stocked, sampler), (free, sampler)]
    for bandit, learner in pairs:
        load_kernels(bandit, [learner])
    return [
        [TrialPlan(*pair, horizon, [], _SEED, index) for pair in pairs] for index in range(trials)
    ]


def _without_stock(horizon: int) -> str:
    """Time this copy, and any clone of another release that BANDITPYLIB_RISK_BASELINE names."""
    copies = {"This copy": str(Path(__file__).parents[1])}
    if baseline := os.environ.get("BANDITPYLIB_RISK_BASELINE"):
        copies["The baseline"] = baseline
    command = [sys.executable, "-c", _WITHOUT_STOCK, str(horizon)]
    rows = [
        [name, *subprocess.check_output(command, cwd=folder, text=True).split()]
        for name, folder in copies.items()
    ]
    return measuring.table(["PosteriorTS without stock", "ns", "Regret"], rows)
