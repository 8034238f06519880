"""How a trial's time and memory depend on its horizon."""

import numpy as np

from banditpylib_risk.experiments import Instance, paper
from benchmarks import measuring
from benchmarks.measuring import Settings, megabytes


def report(settings: Settings) -> str:
    """Return the time and peak memory of a fresh process, at one horizon and at ten times it."""
    rows = []
    for kind, instance in [("synthetic", settings.synthetic[0]), ("cars", settings.cars)]:
        arrays = instance.preference_params, instance.revenues
        for name in (
            ["RiskAwareUCB"] if settings.quick else ["RiskAwareUCB", "RiskAwareTS", "PooledTS"]
        ):
            (short, low), (long, high) = (
                measuring.in_fresh_process(measure, kind, name, *arrays, settings.horizon * times)
                for times in (1, 10)
            )
            seconds = [f"{short:.2f}", f"{long:.2f}", f"{long / short:.1f}"]
            rows.append([kind, name, *seconds, megabytes(low), megabytes(high)])
    sizes = [f"{settings.horizon * times:,}" for times in (1, 10)]
    header = [*(f"{size}, s" for size in sizes), "Ratio", *(f"{size}, MB" for size in sizes)]
    return measuring.table(["Experiment", "Learner", *header], rows, labels=2)


def measure(
    kind: str, name: str, v: list[float], r: list[float], horizon: int
) -> tuple[float, int | None]:
    """Play a trial, and return its seconds and this process's peak memory."""
    instance = Instance(kind, np.array(v), np.array(r))
    trial = measuring.plan(instance, name, paper.EXPERIMENTS[kind], horizon)
    return measuring.cpu_seconds(trial.play, 3), measuring.peak_bytes()
