"""Groups of trials as rows: final regret, curves, and comparisons with a baseline."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.files import replacing
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import option
from banditpylib_risk.analysis.estimates import (
    Conditions,
    TrialGroup,
    estimate,
    growth_exponent,
    log_contrast,
    mean_regrets,
    over_instances,
    split,
)
from banditpylib_risk.analysis.formats import TextTable, csv_rows, interval, number
from banditpylib_risk.errors import InputError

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
    processor_seconds: float
    customers_mean: float
    right_share: float
    bound_share: float = math.nan
    profit_mean: float = math.nan
    profit_worst_tenth: float = math.nan
    profit_worst: float = math.nan
    units_left_mean: float = math.nan


def final_row(group: TrialGroup) -> FinalRow:
    """Return where a group stands at the horizon."""
    mean, sd, low, high = (float(curve[-1]) for curve in group.regret)
    # In a season regret starts below 0, and an answer's shortfall does not add up.
    exponent = growth_exponent(group.customers, group.regret.mean)
    return FinalRow(
        instance=group.instance,
        learner=group.learner,
        trials=len(group.trials),
        regret_mean=mean,
        regret_sd=sd,
        regret_low=low,
        regret_high=high,
        regret_worst=float(max(trial.regret[-1] for trial in group.trials)),
        growth_exponent=math.nan if group.seasons or group.identifies else exponent,
        late_value=group.late_value,
        best_value=group.best_value,
        criterion=group.conditions.criterion,
        horizon=group.conditions.customers,
        batch_size=group.conditions.batch_size,
        products=group.shared("products"),
        card_limit=group.shared("card_limit"),
        switches_mean=group.switches_mean,
        best_share=group.best_share,
        processor_seconds=group.processor_seconds,
        customers_mean=group.served,
        right_share=group.right_share,
        **(_of_season(group) if group.seasons else {}),
    )


def _of_season(group: TrialGroup) -> dict[str, float]:
    profits = np.sort([season.profit[-1] for season in group.seasons])
    bound = group.best_value * group.served
    return {
        "bound_share": 1 - group.final_regrets.mean() / bound if bound > 0 else math.nan,
        "profit_mean": profits.mean(),
        "profit_worst_tenth": profits[: math.ceil(len(profits) / 10)].mean(),
        "profit_worst": profits[0],
        "units_left_mean": float(np.mean([season.units_left[-1] for season in group.seasons])),
    }


def curve_columns(group: TrialGroup) -> tuple[tuple[object, ...], list[np.ndarray]]:
    """Return a group's values for CURVE_LABELS, and its arrays for CURVE_NUMBERS."""
    numbers: list[np.ndarray] = [group.customers]
    for curve in (group.regret, group.seen):
        unknown = [np.full(len(group.customers), math.nan)] * 3
        numbers += unknown if curve is None else [curve.mean, curve.low, curve.high]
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


def season_tables(groups: Sequence[TrialGroup]) -> Iterator[TextTable]:
    """Yield each learner's profit and units left, if any group has stock."""
    stocked, rows = [group for group in groups if group.seasons], []
    for learner, own in split(stocked, "learner").items():
        share, *others = np.mean([list(_of_season(group).values()) for group in own], axis=0)
        rows.append([learner, number(share, ".1%"), *map(number, others)])
    if stocked:
        over = ", on average over the instances" if len(split(stocked, "instance")) > 1 else ""
        header = ["learner", "of the bound", "profit", "worst tenth", "worst trial", "units left"]
        yield TextTable(f"The season's profit{over}", header, rows, names=1)


def answers_table(groups: Sequence[TrialGroup]) -> TextTable:
    """Return when learners that name the best assortment stopped, and how well they answered."""
    lines = [(group.instance, [group]) for group in groups]
    if len(split(groups, "instance")) > 1:
        lines = [("all", own) for own in split(groups, "learner").values()] + lines
    rows, horizon = [], groups[0].conditions.customers
    for label, own in lines:
        counts = [len(group.trials) for group in own]
        ends = np.array([trial.total_actions[-1] for group in own for trial in group.trials])
        right = np.average([group.right_share for group in own], weights=counts)
        shortfall = np.average(mean_regrets(own), weights=counts)
        stops = number(ends.mean(), ",.0f"), number(float(np.mean(ends < horizon)), ".1%")
        figures = *stops, number(right, ".1%"), number(shortfall, ".2g")
        rows.append([label, own[0].learner, str(len(ends)), *figures])
    header = ["instance", "learner", "trials", "customers", "stopped", "within tolerance"]
    title = f"Finding the {groups[0].conditions.criterion}, in at most {horizon:,} customers"
    return TextTable(title, [*header, "mean shortfall"], rows, names=2)


def overall_tables(groups: Sequence[TrialGroup]) -> Iterator[TextTable]:
    """Yield what the groups of one table say over all their instances, if those are several."""
    if len(split(groups, "instance")) > 1:
        by_learner, rows = split(groups, "learner"), []
        for learner, own in by_learner.items():
            _, regret = over_instances(own)
            mean, _, low, high = (float(curve[-1]) for curve in regret)
            rows.append([learner, str(len(own)), number(mean), interval(low, high)])
        header = ["learner", "instances", "regret", "95% interval"]
        title = f"Each learner's mean over the instances: {describe(groups[0].conditions)}"
        yield TextTable(title, header, rows, names=1)
        worst = [own[mean_regrets(own).argmax()] for own in by_learner.values()]
        yield long_table("Each learner's worst instance", worst)


def long_table(title: str, groups: Sequence[TrialGroup]) -> TextTable:
    """Return a row for each group."""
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


def wide_table(
    title: str, labels: Sequence[str], parts: Mapping[Any, Sequence[TrialGroup]]
) -> TextTable:
    """Return regret as papers print it: a column for each learner, and a row for each instance.

    A part's key is its cells under `labels`.
    A cell is the mean ± half the width of Student's 95% interval. A row's least mean is bold,
    among the learners that served every customer. Several instances are followed by their mean,
    for the learners that played them all, with an interval among the instances.
    """
    learners = list(dict.fromkeys(group.learner for part in parts.values() for group in part))
    rows, bold = list[list[str]](), set[tuple[int, int]]()
    for key, part in parts.items():
        by_instance = split(part, "instance")
        lines = [(name, [[group] for group in groups]) for name, groups in by_instance.items()]
        if len(lines) > 1:
            by_learner = split(part, "learner").values()
            lines.append(("mean", [own for own in by_learner if len(own) == len(by_instance)]))
        for label, cells in lines:
            row = [*key, label, *("" for _ in learners)]
            means = {}
            for own in cells:
                column = len(key) + 1 + learners.index(own[0].learner)
                samples = own[0].final_regrets if len(own) == 1 else mean_regrets(own)
                row[column] = _wide_cell(samples)
                if len(cells) > 1 and not any(group.stops_early for group in own):
                    means[column] = samples.mean()
            least = min(means.values(), default=math.nan)
            bold |= {(len(rows), at) for at, mean in means.items() if math.isclose(mean, least)}
            rows.append(row)
    return TextTable(title, [*labels, "instance", *learners], rows, len(labels) + 1, bold)


def _wide_cell(samples: np.ndarray) -> str:
    mean, _, _, high = map(float, estimate(samples))
    margin = high - mean
    if math.isnan(margin):
        return number(mean)
    # Both to one decimal place: that of the mean's third digit, or the first after the point.
    size = max(abs(mean), margin)
    places = max(1, 2 - math.floor(math.log10(size))) if 0 < size < math.inf else 0
    pattern = f",.{places}f" if places < 8 and size < 1e15 else ".3g"
    return f"{number(mean, pattern)} ± {number(margin, pattern)}"


class Comparison(NamedTuple):
    """A row of comparison.csv. `ratio` is below 1 where the learner has less regret."""

    learner: str
    baseline: str
    ratio: float
    ratio_low: float
    ratio_high: float
    instances_won: int
    instances_tied: int
    instances_compared: int
    criterion: str
    horizon: int
    batch_size: int

    @property
    def conditions(self) -> Conditions:
        """What both learners played under."""
        return Conditions(self.criterion, self.horizon, self.batch_size)


COMPARISON_COLUMNS = tuple(name for name in Comparison._fields if name not in FinalRow._fields)


def find_baseline(name: object, learners: Iterable[str]) -> str:
    """Return the learner that `name` means, in any letter case."""
    known = list(dict.fromkeys(learners))
    found = [one for one in known if one == name] or [
        one for one in known if one.casefold() == str(name).strip().casefold()
    ]
    if len(found) != 1:
        raise InputError(
            f"{option('baseline')} is {name!r}; expected one of the learners: {', '.join(known)}."
        )
    return found[0]


def compare(groups: Sequence[TrialGroup], name: str) -> list[Comparison]:
    """Return a row for each table and each learner that shares an instance with the baseline."""
    baseline, rows = find_baseline(name, split(groups, "learner")), []
    left: list[TrialGroup] = []
    for members in split(groups, "conditions").values():
        theirs = {group.instance: group for group in members if group.learner == baseline}
        for learner, own in split(members, "learner").items():
            if not (paired := [group for group in own if group.instance in theirs]):
                left += own
            elif learner != baseline:
                rows.append(_comparison(paired, [theirs[group.instance] for group in paired]))
    if left:
        warn(
            f"{baseline} played no instance of {', '.join(split(left, 'learner'))} under "
            f"{describe(left[0].conditions)}, so they are not compared there."
        )
    return rows


def comparison_table(rows: Sequence[Comparison], where: str = "") -> TextTable:
    """Return comparisons as they are printed."""
    return TextTable(
        f"Regret as a multiple of {rows[0].baseline}'s, paired by instance{where}",
        ["learner", "ratio", "95% interval", "instances won"],
        [
            [row.learner, number(row.ratio), interval(row.ratio_low, row.ratio_high), _score(row)]
            for row in rows
        ],
        names=1,
    )


def _score(row: Comparison) -> str:
    ties = f", {row.instances_tied} tied" if row.instances_tied else ""
    return f"{row.instances_won} of {row.instances_compared}{ties}"


def _comparison(own: list[TrialGroup], theirs: list[TrialGroup]) -> Comparison:
    # A ratio of sums, as a mean of ratios fails where a learner has no regret on one instance.
    ratio, low, high = np.exp(log_contrast([1, -1], [own, theirs])).tolist()
    mine, base = mean_regrets(own), mean_regrets(theirs)
    tied = np.isclose(mine, base, rtol=1e-9, atol=0)
    score = int(((mine < base) & ~tied).sum()), int(tied.sum()), len(own)
    return Comparison(
        own[0].learner, theirs[0].learner, ratio, low, high, *score, *own[0].conditions
    )
