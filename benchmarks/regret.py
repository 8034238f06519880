"""Every learner's regret on fresh instances, by criterion and by batch size."""

import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk.experiments import Instance, paper, synthetic_instances
from banditpylib_risk.protocols.pool import run_tasks
from benchmarks.measuring import FEATURELESS, Settings, every_criterion, plan, table

_BATCH_SIZES = (100, 10_000)


def report(settings: Settings) -> str:
    """Return the mean final regret, with the worst trial in brackets."""
    fresh = synthetic_instances(1 if settings.quick else 100, seed=2021)
    some = fresh[:30]
    batched = [name for name, entry in FEATURELESS.items() if entry.learner_class.supports_batches]

    def played(name: str, instances: Sequence[Instance], **options: Any) -> list[Trial]:
        experiment = paper.CARS if instances[0] is settings.cars else paper.SYNTHETIC
        plans = (
            plan(instance, name, experiment, settings.horizon, index=index, **options)
            for index, instance in enumerate(instances)
        )
        return list(map(Trial.FromString, run_tasks(plans, None)))

    def cell(name: str, instances: Sequence[Instance], **options: Any) -> str:
        return _regrets(played(name, instances, **options))

    trials, switches = 1 if settings.quick else 20, []
    by_instances = [[f"{len(fresh)} fresh instances", *(cell(name, fresh) for name in FEATURELESS)]]
    for each in [*settings.synthetic, settings.cars]:
        row = [played(name, [each] * trials) for name in FEATURELESS]
        by_instances.append([f"{each.name}, {trials} trials", *map(_regrets, row)])
        if each is not settings.cars:
            switches.append([each.name, *map(_switches, row)])
    by_criterion = [
        [reward.label, *(cell(name, some, reward=reward) for name in FEATURELESS)]
        for reward in every_criterion()
    ]
    columns = [(name, size) for size in _BATCH_SIZES for name in batched]
    by_batch = [
        [reward.label, *(cell(name, some, reward=reward, batch_size=n) for name, n in columns)]
        for reward in every_criterion()
    ]
    return "\n\n".join(
        [
            f"Regret after {settings.horizon:,} customers: the mean (the worst trial).",
            table(["Under the paper's CVaR", *FEATURELESS], by_instances),
            table([f"{len(some)} fresh instances, batches of 1", *FEATURELESS], by_criterion),
            table(["The same, in batches", *(f"{name}, {n:,}" for name, n in columns)], by_batch),
            table(["Changes of assortment", *FEATURELESS], switches),
        ]
    )


def _regrets(trials: Iterable[Trial]) -> str:
    return _mean_and_worst([trial.results[-1].exact_regret for trial in trials])


def _switches(trials: Iterable[Trial]) -> str:
    return _mean_and_worst([trial.ending.switches for trial in trials])


def _mean_and_worst(figures: Sequence[float]) -> str:
    digits = 1 if statistics.mean(figures) < 10 else 0
    return f"{statistics.mean(figures):,.{digits}f} ({max(figures):,.{digits}f})"
