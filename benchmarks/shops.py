"""An AssortmentPolicy in simulated shops: how true its intervals are, and what it earns."""

import statistics
import time
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._choice import Logit
from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk.experiments import Instance, paper, synthetic_instances
from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.rewards import CvarReward, MeanReward
from banditpylib_risk.solvers import best_assortment
from benchmarks.measuring import Settings, plan, table


class Outcome(NamedTuple):
    """How a policy did."""

    expected_earnings: float
    coverage: float
    """The share of its 95% intervals that hold the true preference."""
    seconds_to_recommend: float


def run_policy(instance: Instance, reward: Any, limit: int, visits: int, seed: int) -> Outcome:
    """Serve visits one by one, through the policy's public methods."""
    v, r = instance.preference_params, instance.revenues
    policy = AssortmentPolicy(dict(enumerate(r[1:].tolist(), 1)), reward, limit, seed)
    earnings = seconds = 0.0
    customers, random = Logit(v), np.random.default_rng([1, seed])
    for _ in range(visits):
        start = time.process_time()
        shown: list[Any] = policy.recommend()
        seconds += time.process_time() - start
        earnings += float(customers.probabilities(shown)[1:] @ r[shown])
        policy.observe(shown, customers.draw(shown, 1, random)[0] or None)
    estimates = policy.estimates()
    covered = (estimates["lower"] <= v[1:]) & (v[1:] <= estimates["upper"])
    return Outcome(earnings, covered.mean(), seconds / visits)


def report(settings: Settings) -> str:
    """Return the coverage of the intervals, and the earnings in a shop that seldom sells."""
    return "\n\n".join([_coverage(settings), _slow_shop(settings)])


def _coverage(settings: Settings) -> str:
    runs, few, many = (2, 5, 10) if settings.quick else (200, 1000, 30_000)
    rows = []
    for kind, instances, visits in [
        ("synthetic", synthetic_instances(runs, seed=1), few),
        ("cars", [settings.cars] * 5, few),
        ("cars", [settings.cars] * 5, many),
    ]:
        experiment = paper.EXPERIMENTS[kind]
        reward = CvarReward(experiment.alpha)
        share = statistics.mean(
            run_policy(instance, reward, experiment.card_limit, visits, seed).coverage
            for seed, instance in enumerate(instances)
        )
        rows.append([kind, f"{len(instances):,}", f"{visits:,}", f"{share:.1%}"])
    return table(["Shop", "Runs", "Visits", "95% intervals that hold the truth"], rows)


def _slow_shop(settings: Settings) -> str:
    seeds, visits = (2, 100) if settings.quick else (20, 30_000)
    experiment = paper.SYNTHETIC._replace(products=200, card_limit=6)
    best = ours = plain = 0.0
    for seed, drawn in enumerate(synthetic_instances(seeds, experiment.products, seed=2)):
        v, r = np.append(1.0, drawn.preference_params[1:] / 100), drawn.revenues
        shop = Instance(drawn.name, v, r)
        most = visits * best_assortment(MeanReward(), v, r, experiment.card_limit).value
        record = plan(shop, "PosteriorTS", experiment, visits, reward=MeanReward()).play()
        best += most
        plain += most - Trial.FromString(record).results[-1].exact_regret
        ours += run_policy(
            shop, MeanReward(), experiment.card_limit, visits, seed
        ).expected_earnings
    return (
        f"With {experiment.products} products, v ~ U[0, 0.01], K = {experiment.card_limit} and the "
        f"mean as criterion, the policy's expected earnings in {visits:,} visits are "
        f"{ours / seeds:,.0f}, averaged over {seeds} shops. PosteriorTS with its default prior has "
        f"{plain / seeds:,.0f}, and the best assortment {best / seeds:,.0f}. The policy's gain is "
        f"{ours / plain - 1:.0%}."
    )
