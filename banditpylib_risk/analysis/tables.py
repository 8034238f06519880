"""Groups of trials as rows: of a CSV file, and of the table that the commands print."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from banditpylib_risk.analysis.csv_files import csv_rows
from banditpylib_risk.analysis.estimates import (
    Conditions,
    TrialGroup,
    growth_exponent,
    mean_regrets,
    over_instances,
    split,
)
from banditpylib_risk.analysis.layouts import TextTable, interval, number
from banditpylib_risk.records import replacing

CURVE_LABELS = ("instance", "learner", "criterion", "horizon", "batch_size", "trials")
CURVE_NUMBERS = (
    "customers",
    *("regret_mean", "regret_low", "regret_high"),
    *("seen_mean", "seen_low", "seen_high"),
)
_ROWS_AT_ONCE = 50_000


class FinalRow(NamedTuple):
    """A row of summary.csv."""

    instance: str
    learner: str
    trials: int
    regret_mean: float
    regret_sd: float
    regret_low: float
    regret_high: float
    regret_worst: float
    growth_exponent: float
    late_value: float
    best_value: float
    criterion: str
    horizon: int
    batch_size: int
    products: float
    card_limit: float
    switches_mean: float
    best_share: float


def final_row(group: TrialGroup) -> FinalRow:
    """Return where a group stands at the horizon."""
    mean, sd, low, high = (float(curve[-1]) for curve in group.regret)
    return FinalRow(
        *(group.instance, group.learner, len(group.trials)),
        *(mean, sd, low, high, float(group.final_regrets.max())),
        *(growth_exponent(group.customers, group.regret.mean), group.late_value, group.best_value),
        *group.conditions,
        *(group.shared("products"), group.shared("card_limit")),
        *(group.switches_mean, group.best_share),
    )


def curve_columns(group: TrialGroup) -> tuple[tuple[object, ...], list[np.ndarray]]:
    """Return a group's values for CURVE_LABELS, and its arrays for CURVE_NUMBERS."""
    numbers: list[np.ndarray] = [group.customers]
    for estimate in (group.regret, group.seen):
        unknown = [np.full(len(group.customers), math.nan)] * 3
        numbers += unknown if estimate is None else [estimate.mean, estimate.low, estimate.high]
    return (group.instance, group.learner, *group.conditions, len(group.trials)), numbers


def write_curves(path: Path, groups: Sequence[TrialGroup]) -> None:
    """Write a CSV row for each group and checkpoint."""
    with replacing(path) as file:
        file.write(csv_rows([CURVE_LABELS + CURVE_NUMBERS]).encode())
        for labels, numbers in map(curve_columns, groups):
            # One format for all of a group's rows is several times quicker than the csv module.
            known = [not np.isnan(column).all() for column in numbers]
            cells = ",".join("%.10g" if is_known else "" for is_known in known)
            start = csv_rows([labels]).removesuffix("\n")
            table = np.column_stack([c for c, use in zip(numbers, known, strict=True) if use])
            for first in range(0, len(table), _ROWS_AT_ONCE):
                part = table[first : first + _ROWS_AT_ONCE]
                text = (f"|{cells}\n" * len(part)) % tuple(part.ravel().tolist())
                file.write(text.replace("nan", "").replace("|", f"{start},").encode())


def describe(conditions: Conditions) -> str:
    """Return conditions in words."""
    words = (
        f"{conditions.criterion or 'criterion not recorded'}, {conditions.customers:,} customers"
    )
    return words + (f", batches of {conditions.batch_size:,}" if conditions.batch_size > 1 else "")


def final_tables(groups: Sequence[TrialGroup]) -> Iterator[TextTable]:
    """Yield the printed tables of the groups of one table."""
    yield _table(f"Regret: {describe(groups[0].conditions)}", groups)
    if len(split(groups, "instance")) > 1:
        by_learner = split(groups, "learner")
        worst = [own[mean_regrets(own).argmax()] for own in by_learner.values()]
        yield _table("Each learner's worst instance", worst)
        rows = []
        for learner, own in by_learner.items():
            _, regret = over_instances(own)
            mean, _, low, high = (float(curve[-1]) for curve in regret)
            rows.append([learner, str(len(own)), number(mean), interval(low, high)])
        header = ["learner", "instances", "regret", "95% interval"]
        yield TextTable("Each learner's mean over the instances", header, rows, names=1)


def _table(title: str, groups: Sequence[TrialGroup]) -> TextTable:
    rows = [final_row(group) for group in groups]
    # Older records with few checkpoints can tell only of a longer stretch than the last tenth.
    horizon = groups[0].conditions.customers
    longer = [g.late_regret[0] for g in groups if g.late_regret[0] > math.ceil(0.11 * horizon)]
    late = f"last {max(longer) / horizon:.0%}" if longer else "last tenth"
    columns = {
        "instance": [row.instance for row in rows],
        "learner": [row.learner for row in rows],
        "trials": [str(row.trials) for row in rows],
        "regret": [number(row.regret_mean) for row in rows],
        "95% interval": [interval(row.regret_low, row.regret_high) for row in rows],
        "worst trial": [number(row.regret_worst) for row in rows],
        "exponent": [number(row.growth_exponent, ".2f") for row in rows],
    }
    where_recorded = {
        "stops after": [number(g.served, ",.0f") if g.stops_early else "-" for g in groups],
        late: [number(row.late_value) for row in rows],
        "best": [number(row.best_value) for row in rows],
        "on best": [number(row.best_share, ".1%") for row in rows],
        "switches": [number(row.switches_mean, ",.0f") for row in rows],
    }
    columns |= {name: cells for name, cells in where_recorded.items() if set(cells) != {"-"}}
    return TextTable(title, list(columns), list(zip(*columns.values(), strict=True)), names=2)
