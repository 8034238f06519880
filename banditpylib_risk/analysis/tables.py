"""Groups of trials as rows: of a CSV file, and of the table that the commands print."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from banditpylib_risk._terminal import printable
from banditpylib_risk.analysis.csv_files import csv_rows
from banditpylib_risk.analysis.estimates import Group, Setting, growth_exponent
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


def final_row(group: Group) -> FinalRow:
    """Return where a group stands at the horizon."""
    mean, sd, low, high = (float(curve[-1]) for curve in group.regret)
    return FinalRow(
        *(group.instance, group.learner, len(group.trials)),
        *(mean, sd, low, high, group.worst_regret),
        *(growth_exponent(group.customers, group.regret.mean), group.late_value, group.best_value),
        *group.setting,
    )


def curve_columns(group: Group) -> tuple[tuple[object, ...], list[np.ndarray]]:
    """Return a group's values for CURVE_LABELS, and its arrays for CURVE_NUMBERS."""
    numbers: list[np.ndarray] = [group.customers]
    for estimate in (group.regret, group.seen):
        unknown = [np.full(len(group.customers), math.nan)] * 3
        numbers += unknown if estimate is None else [estimate.mean, estimate.low, estimate.high]
    return (group.instance, group.learner, *group.setting, len(group.trials)), numbers


def write_curves(path: Path, groups: Sequence[Group]) -> None:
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


def describe(setting: Setting) -> str:
    """Return a setting in words."""
    words = f"{setting.criterion or 'criterion not recorded'}, {setting.customers:,} customers"
    return words + (f", batches of {setting.batch_size:,}" if setting.batch_size > 1 else "")


def printed(groups: Sequence[Group]) -> str:
    """Return a table of final regrets for each setting."""
    return "\n\n".join(_blocks(groups))


def _blocks(groups: Sequence[Group]) -> Iterator[str]:
    for setting, members in groupby(groups, lambda group: group.setting):
        rows = [final_row(group) for group in members]
        yield f"Regret: {describe(setting)}\n{_aligned(rows)}"
        if len({row.instance for row in rows}) > 1:
            worst: dict[str, FinalRow] = {}
            for row in rows:
                if row.learner not in worst or row.regret_mean > worst[row.learner].regret_mean:
                    worst[row.learner] = row
            yield f"Each learner's worst instance\n{_aligned(list(worst.values()))}"


def _aligned(rows: list[FinalRow]) -> str:
    header = ["instance", "learner", "trials", "regret", "95% interval", "worst trial", "exponent"]
    with_values = not all(math.isnan(row.best_value) for row in rows)
    lines = [header + ["last tenth", "best"] * with_values]
    for row in rows:
        interval = f"{_number(row.regret_low)} to {_number(row.regret_high)}"
        lines.append(
            [
                *(printable(row.instance), printable(row.learner), str(row.trials)),
                *(_number(row.regret_mean), interval if row.trials > 1 else "-"),
                _number(row.regret_worst),
                "-" if math.isnan(row.growth_exponent) else f"{row.growth_exponent:.2f}",
                *[_number(row.late_value), _number(row.best_value)] * with_values,
            ]
        )
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    pads = [str.ljust, str.ljust, *[str.rjust] * (len(widths) - 2)]
    return "\n".join(
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True))
        for line in lines
    )


def _number(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:,.1f}" if 100 <= abs(value) < 1e15 else f"{value + 0.0:.4g}"
