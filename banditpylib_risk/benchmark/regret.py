"""Every learner's regret on fresh instances, by criterion and by batch size."""

import statistics
from collections.abc import Iterable, Sequence
from typing import Any

from banditpylib_risk.benchmark.measuring import FEATURELESS, Settings, every_criterion, plan, table
from banditpylib_risk.execution import run_tasks
from banditpylib_risk.experiments import Instance, paper, synthetic_instances
from banditpylib_risk.protocols import TrialPlan
from banditpylib_risk.records import Trial

_BATCH_SIZES = (100, 10_000)


def report(settings: Settings) -> str:
    """Return the mean final regret, with the worst trial in brackets."""
    fresh = synthetic_instances(1 if settings.quick else 100, seed=2021)
    some = fresh[:30]
    batched = [name for name, entry in FEATURELESS.items() if entry.learner_class.supports_batches]

    def cell(name: str, instances: Sequence[Instance], **options: Any) -> str:
        experiment = paper.CARS if instances[0] is settings.cars else paper.SYNTHETIC
        return _regrets(
            plan(instance, name, experiment, settings.horizon, index=index, **options)
            for index, instance in enumerate(instances)
        )

    trials = 1 if settings.quick else 20
    by_instances = [
        [label, *(cell(name, instances) for name in FEATURELESS)]
        for label, instances in [
            (f"{len(fresh)} fresh instances", fresh),
            *((f"{each.name}, {trials} trials", [each] * trials) for each in settings.synthetic),
            (f"{settings.cars.name}, {trials} trials", [settings.cars] * trials),
        ]
    ]
    by_criterion = [
        [reward.label, *(cell(name, some, reward=reward) for name in FEATURELESS)]
        for reward in every_criterion()
    ]
    columns = [(name, size) for size in _BATCH_SIZES for name in batched]
    by_batch = [
        [reward.label, *(cell(name, some, reward=reward, batch_size=n) for name, n in columns)]
        for reward in every_criterion()
    ]
    switches = [
        [
            each.name,
            *(
                _switches(
                    plan(each, name, paper.SYNTHETIC, settings.horizon, index=index)
                    for index in range(trials)
                )
                for name in FEATURELESS
            ),
        ]
        for each in settings.synthetic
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


def _regrets(plans: Iterable[TrialPlan]) -> str:
    return _mean_and_worst([trial.results[-1].exact_regret for trial in _played(plans)])


def _switches(plans: Iterable[TrialPlan]) -> str:
    return _mean_and_worst([trial.ending.switches for trial in _played(plans)])


def _played(plans: Iterable[TrialPlan]) -> Iterable[Trial]:
    return map(Trial.FromString, run_tasks(plans, None))


def _mean_and_worst(figures: Sequence[float]) -> str:
    digits = 1 if statistics.mean(figures) < 10 else 0
    return f"{statistics.mean(figures):,.{digits}f} ({max(figures):,.{digits}f})"
