"""How regret changes over the points of a sweep: its tables, exponents and figure."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import listed
from banditpylib_risk.analysis import figures, style, tables
from banditpylib_risk.analysis.estimates import (
    Estimate,
    TrialGroup,
    costs,
    log_contrast,
    mean_regrets,
    over_instances,
    split,
    worst_rate,
)
from banditpylib_risk.analysis.formats import Rows, TextTable, interval, laid_out, number, shown_csv
from banditpylib_risk.analysis.summary import Summary, write_comparison

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# The columns of the summary that a run can set, so that a sweep may share their names.
_SETTABLE = {"trials", "horizon", "batch_size", "products", "card_limit"}
TAKEN_NAMES = frozenset((*tables.FINAL_COLUMNS, *tables.COMPARISON_COLUMNS)) - _SETTABLE


class Exponent(NamedTuple):
    """A row of exponents.csv: b of regret ≈ a·valueᵇ, and how many points it is fitted to."""

    learner: str
    exponent: float
    exponent_low: float
    exponent_high: float
    points: int


class Sweep:
    """What `experiments.sweep` returns. Printing it gives the command's table.

    `table` has final regret at each value, and `exponents` the power of the value that it follows.

    Attributes:
      parameter: the name of what was varied.
      points: each of its values, with the summary of that run.
      folder: where its files were written.
    """

    def __init__(self, parameter: str, points: Mapping[float, Summary], folder: Path) -> None:
        self.parameter, self.points, self.folder = parameter, dict(points), folder
        self._groups = [group for summary in points.values() for group in summary._groups]
        # Where learners stop by themselves, their cost is the customers that they took.
        stop = any(group.identifies for group in self._groups)
        self._cost = "Customers" if stop else "Regret"
        # For each learner, its groups at each value.
        self._series: dict[str, dict[float, list[TrialGroup]]] = {}
        for value, summary in points.items():
            for learner, groups in split(costs(summary._groups), "learner").items():
                self._series.setdefault(learner, {})[value] = groups
        # Regrets under different criteria are in different units, so no power law links them.
        self._has_exponents = len({group.conditions.criterion for group in self._groups}) == 1
        if self._has_exponents and (left := [x for x in points if not 0 < x < math.inf]):
            warn(f"The exponents leave out {parameter} {listed(left)}, which has no logarithm.")
        self._exponents = [self._fit(learner) for learner in self._series]

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each value, instance and learner, as in sweep.csv."""
        return self._stacked(lambda summary: summary._final).frame()

    @property
    def exponents(self) -> "pd.DataFrame":
        """A row for each learner, as in exponents.csv.

        `exponent` is b of regret ≈ a·valueᵇ, by least squares on logarithms over `points` values,
        and its bounds are a jackknife's 95% interval. It is NaN if regret both falls and rises, or
        if the criterion changes with the value.
        """
        return self._exponent_rows().frame()

    def compare(self, baseline: str) -> "pd.DataFrame":
        """Return `Summary.compare` at each value, as in comparison.csv."""
        return self._stacked(lambda summary: tables.compare(summary._groups, baseline)).frame()

    def figures(self) -> dict[str, "Figure"]:
        """Return a new matplotlib figure, by the stem of its files."""
        lines, log_x = style.learner_lines(self._series), min(self.points) > 0
        log_y = all(_mean(at) > 0 for series in self._series.values() for at in series.values())
        with style.canvas() as figure:
            axes = figure.subplots()
            for place, fit in enumerate(self._exponents):
                series = self._series[fit.learner]
                values = np.array(sorted(series))  # matplotlib leaves out an infinite one.
                mean, low, high = np.array([_level(series[value]) for value in values]).T
                regret = Estimate(mean, *np.full((3, len(mean)), math.nan))
                line = lines[fit.learner] | {"marker": "o", "markersize": 4}
                figures.regret_curve(axes, values, regret, _label(fit), line, log_y=log_y)
                lane = place - (len(self._exponents) - 1) / 2
                figures.interval_bars(axes, values, low, high, lines[fit.learner]["color"], lane)
            heading = "\n".join(map(style.literal, self._heading()))
            axes.set_title(f"{self._cost} {heading}, with 95% intervals")
            beyond = " (inf is not drawn)" if math.inf in self.points else ""
            axes.set(xlabel=style.literal(self.parameter) + beyond, ylabel=self._cost)
            figures.finish(axes, log_x=log_x, log_y=log_y)
            if not log_x:
                axes.autoscale(axis="x")  # The first point's bars need a margin.
            figures.legend_below(figure)
        return {"sweep": figure}

    def formatted(self, format: str = "text", *, wide: bool = False) -> str:
        """Return the tables as "text", "latex" or "markdown", or one table as "csv".

        `wide` starts with a row for each value and instance, and a column for each learner.
        """
        shown = list(self._tables(wide))
        if format != "csv":
            return laid_out(shown, format)
        if wide:
            return shown_csv(shown[0].header, shown[0].rows)
        return shown_csv((joined := self._stacked(Summary._joined)).columns, joined.cells())

    def __repr__(self) -> str:
        return self.formatted()

    def _fit(self, learner: str) -> Exponent:
        """Fit a line by least squares, to the points at which both logarithms exist."""
        if not self._has_exponents:
            return Exponent(learner, math.nan, math.nan, math.nan, 0)
        series = self._series[learner]
        used = sorted(x for x in series if 0 < x < math.inf and _mean(series[x]) > 0)
        slope = [math.nan] * 3
        if left := [value for value in series if 0 < value < math.inf and value not in used]:
            warn(
                f"{learner} has no regret at {self.parameter} {listed(left)}, which its exponent "
                "leaves out."
            )
        if len(used) > 2 and _turns([series[value] for value in used]):
            warn(
                f"The regret of {learner} both falls and rises with {self.parameter}, so it "
                "follows no power law, and gets no exponent."
            )
        elif len(used) > 1:
            x = np.log(np.array(used, float))
            x -= x.mean()
            slope = log_contrast((x / (x @ x)).tolist(), [series[value] for value in used]).tolist()
        return Exponent(learner, slope[0], slope[1], slope[2], len(used))

    def _exponent_rows(self) -> Rows:
        return Rows(Exponent._fields, [fit._asdict() for fit in self._exponents])

    def _stacked(self, rows_of: Callable[[Summary], Any]) -> Rows:
        """Join the points' rows, each after its value. That replaces a column of its name."""
        parts = dict(zip(self.points, map(rows_of, self.points.values()), strict=True))
        columns = dict.fromkeys([self.parameter, *next(iter(parts.values())).columns])
        rows = [row | {self.parameter: value} for value in parts for row in parts[value].rows]
        return Rows(list(columns), rows)

    def _heading(self) -> list[str]:
        groups = self._groups
        criteria, horizons, _ = map(set, zip(*split(groups, "conditions"), strict=True))
        counts = {len(split(summary._groups, "instance")) for summary in self.points.values()}
        if len(criteria) > 1:
            criteria = {one.partition("(")[0] for one in criteria}  # A parameter may be swept.
        under, after = ("under", "after") if self._cost == "Regret" else ("to find the", "in up to")
        shared = [f"{under} {one}" for one in criteria if len(criteria) == 1]
        shared += [f"{after} {one:,} customers" for one in horizons if len(horizons) == 1]
        where = "averaged over the instances" if max(counts) > 1 else f"on {groups[0].instance}"
        return [" ".join(shared), where] if shared else [where]

    def _tables(self, wide: bool) -> Iterator[TextTable]:
        title = f"{self._cost} by {self.parameter}"
        if wide:
            parts = {(str(value),): summary._groups for value, summary in self.points.items()}
            yield tables.wide_table(title, [self.parameter], parts)
        rows = []
        for fit, series in zip(self._exponents, self._series.values(), strict=True):
            means = [_mean(series[value]) if value in series else math.nan for value in self.points]
            bounds = interval(fit.exponent_low, fit.exponent_high, ".2f")
            rows.append([fit.learner, *map(number, means), number(fit.exponent, ".2f"), bounds])
        header = ["learner", *(f"{value:,}" for value in self.points), "exponent", "95% interval"]
        if not self._has_exponents:
            header, rows = header[:-2], [row[:-2] for row in rows]
        yield TextTable(f"{title}, {', '.join(self._heading())}", header, rows, names=1)
        for value, summary in self.points.items():
            if summary._compared and (compared := summary._compared.rows):
                yield tables.comparison_table(compared, f", at {self.parameter} {value:,}")


def summarize_sweep(
    parameter: str, points: Mapping[float, Summary], folder: Path, *, draw: bool
) -> Sweep:
    """Write a sweep's tables, and its figure if it is wanted."""
    sweep = Sweep(parameter, points, folder)
    sweep._stacked(lambda summary: summary._final).write(folder / "sweep.csv")
    sweep._exponent_rows().write(folder / "exponents.csv")
    has_baseline = all(summary._compared for summary in points.values())
    write_comparison(folder, sweep._stacked(lambda one: one._compared) if has_baseline else None)
    for stem, figure in sweep.figures().items() if draw else ():
        style.save(figure, folder / stem)
    return sweep


def _mean(groups: Sequence[TrialGroup]) -> float:
    return float(mean_regrets(groups).mean())


def _level(groups: Sequence[TrialGroup]) -> tuple[float, float, float]:
    """Return regret averaged over the instances, and an interval within what is possible."""
    _, low, high = np.exp(log_contrast([1], [groups]))
    most = groups[0].conditions.horizon * worst_rate(groups)
    if math.isinf(most):  # From a few instances, an interval of the logarithm has no sane end.
        most = over_instances(groups)[1].high[-1]
    return _mean(groups), low, np.minimum(high, most)


def _turns(points: Sequence[Sequence[TrialGroup]]) -> bool:
    """Whether regret both rises and falls along the points.

    The largest move each way counts if its interval excludes no change, or else if it is over a
    tenth of the regret and a fifth of the whole range, in logarithms.
    """
    logs = np.log([_mean(groups) for groups in points])
    moves = np.triu(logs - logs[:, None])  # From the row's point to the column's.
    for sign in (1, -1):
        start, end = np.unravel_index((sign * moves).argmax(), moves.shape)
        size, low, _ = log_contrast([-sign, sign], [points[start], points[end]])
        if not (low > 1e-9 or size > max(math.log(1.1), np.ptp(logs) / 5)):
            return False
    return True


def _label(fit: Exponent) -> str:
    label = style.literal(fit.learner)
    if not math.isnan(fit.exponent):
        label += f": exponent {fit.exponent:.2f}"
    if not math.isnan(fit.exponent_low):
        label += f" ({interval(fit.exponent_low, fit.exponent_high, '.2f')})"
    return label
