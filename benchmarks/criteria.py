"""The time of one synthetic trial under every criterion."""

import statistics

from banditpylib_risk.experiments import paper
from benchmarks.measuring import (
    FEATURELESS,
    Settings,
    cpu_seconds,
    every_criterion,
    plan,
    table,
)


def report(settings: Settings) -> str:
    """Return seconds for a trial: the mean over the instances, and the slowest."""
    names = [name for name, entry in FEATURELESS.items() if not entry.maximises_mean]
    rows = []
    for reward in every_criterion():
        row = [reward.label]
        for name in names:
            times = [
                cpu_seconds(plan(each, name, paper.SYNTHETIC, settings.horizon, reward=reward).play)
                for each in settings.synthetic
            ]
            row.append(f"{statistics.mean(times):.2f} ({max(times):.2f})")
        rows.append(row)
    caption = f"Seconds for {settings.horizon:,} customers: the mean over instances (the slowest)."
    return "\n\n".join([table(["Criterion", *names], rows), caption])
