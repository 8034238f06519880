"""Groups of trials as rows: final regret, curves, and comparisons with a baseline."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from banditpylib_risk._support.files import replacing
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import option
from banditpylib_risk.analysis.estimates import (
    Conditions,
    TrialGroup,
    costs,
    estimate,
    growth_exponent,
    log_contrast,
    mean_of,
    mean_regrets,
    over_instances,
    split,
)
from banditpylib_risk.analysis.formats import Row, Rows, TextTable, csv_text, interval, number
from banditpylib_risk.errors import InputError

_ROWS_AT_ONCE = 50_000


def _growth(group: TrialGroup) -> float:
    # In a season regret starts below 0, and an answer's shortfall does not add up.
    has_none = group.recorded("season") or group.identifies
    return math.nan if has_none else growth_exponent(group.customers, group.regret.mean)


def _best_share(group: TrialGroup) -> float:
    endings = group.recorded("ending")
    return mean_of(one.late_best_customers / (one.late_customers or math.nan) for one in endings)


def _bound_share(group: TrialGroup) -> float:
    bound = group.best_value * group.served if group.recorded("season") else 0
    return 1 - group.final_regrets.mean() / bound if bound > 0 else math.nan


def _rising_profits(group: TrialGroup) -> list[float]:
    return sorted(season.profit[-1] for season in group.recorded("season"))


# The columns of summary.csv, each as a function of a group. `Summary.table` explains them.
_OF_SEASON: dict[str, Callable[[TrialGroup], Any]] = {
    "bound_share": _bound_share,
    "profit_mean": lambda g: mean_of(_rising_profits(g)),
    "profit_worst_tenth": lambda g: mean_of(_rising_profits(g)[: math.ceil(len(g.trials) / 10)]),
    "profit_worst": lambda g: min(_rising_profits(g), default=math.nan),
    "units_left_mean": lambda g: mean_of(one.units_left[-1] for one in g.recorded("season")),
}
FINAL_COLUMNS: dict[str, Callable[[TrialGroup], Any]] = {
    "instance": lambda g: g.instance,
    "learner": lambda g: g.learner,
    "trials": lambda g: len(g.trials),
    "regret_mean": lambda g: g.regret.mean[-1],
    "regret_sd": lambda g: g.regret.sd[-1],
    "regret_low": lambda g: g.regret.low[-1],
    "regret_high": lambda g: g.regret.high[-1],
    "regret_worst": lambda g: max(trial.regret[-1] for trial in g.trials),
    "growth_exponent": _growth,
    "late_value": lambda g: g.late_value,
    "best_value": lambda g: g.best_value,
    "criterion": lambda g: g.conditions.criterion,
    "horizon": lambda g: g.conditions.horizon,
    "batch_size": lambda g: g.conditions.batch_size,
    "products": lambda g: g.shared("products"),
    "card_limit": lambda g: g.shared("card_limit"),
    "switches_mean": lambda g: mean_of(one.switches for one in g.recorded("ending")),
    "best_share": _best_share,
    "processor_seconds": lambda g: mean_of(g.recorded("processor_seconds")),
    "customers_mean": lambda g: g.served,
    "right_share": lambda g: g.right_share,
    **_OF_SEASON,
}
# Those that comparison.csv adds. `ratio` is below 1 where the learner has less regret.
COMPARISON_COLUMNS = (
    *("baseline", "ratio", "ratio_low", "ratio_high"),
    *("instances_won", "instances_tied", "instances_compared"),
)


def final_row(group: TrialGroup) -> Row:
    """Return where a group stands at the horizon."""
    return {name: column(group) for name, column in FINAL_COLUMNS.items()}


def curve_columns(group: TrialGroup) -> tuple[Row, dict[str, np.ndarray]]:
    """Return a group's part of curves.csv: what its rows share, and the arrays."""
    labels = {"instance": group.instance, "learner": group.learner, **group.conditions._asdict()}
    numbers = {"customers": group.customers}
    unknown = np.full(len(group.customers), math.nan)
    for name, curve in ("regret", group.regret), ("seen", group.seen):
        numbers |= {f"{name}_{at}": getattr(curve, at, unknown) for at in ("mean", "low", "high")}
    return labels | {"trials": len(group.trials)}, numbers


def write_curves(path: Path, groups: Sequence[TrialGroup]) -> None:
    """Write a CSV row for each group and checkpoint."""
    with replacing(path) as file:
        file.write(csv_text(chain(*curve_columns(groups[0]))).encode())
        for labels, numbers in map(curve_columns, groups):
            # One format for all of a group's rows is several times quicker than the csv module.
            start, cells = csv_text(labels.values())[:-1], ",".join(["%.10g"] * len(numbers))
            table = np.column_stack(list(numbers.values()))
            for first in range(0, len(table), _ROWS_AT_ONCE):
                part = table[first : first + _ROWS_AT_ONCE]
                text = (f"|{cells}\n" * len(part)) % tuple(part.ravel().tolist())
                file.write(text.replace("nan", "").replace("|", f"{start},").encode())


def describe(conditions: Conditions) -> str:
    """Return conditions in words."""
    words = f"{conditions.criterion or 'criterion not recorded'}, {conditions.horizon:,} customers"
    return words + (f", batches of {conditions.batch_size:,}" if conditions.batch_size > 1 else "")


def season_tables(groups: Sequence[TrialGroup]) -> Iterator[TextTable]:
    """Yield each learner's profit and units left, if any group has stock."""
    stocked, rows = [group for group in groups if group.recorded("season")], []
    for learner, own in split(stocked, "learner").items():
        share, *others = (mean_of(map(column, own)) for column in _OF_SEASON.values())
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
    rows, horizon = [], groups[0].conditions.horizon
    for label, own in lines:
        counts = [len(group.trials) for group in own]
        ends = np.concatenate([group.ends for group in own])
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
    # Older records with few checkpoints can tell only of a longer stretch than the last tenth.
    horizon = groups[0].conditions.horizon
    longer = [g.late_regret[0] for g in groups if g.late_regret[0] > math.ceil(0.11 * horizon)]
    late = f"last {max(longer) / horizon:.0%}" if longer else "last tenth"

    def cells(name: str, pattern: str | None = None) -> list[str]:
        return [number(FINAL_COLUMNS[name](group), pattern) for group in groups]

    columns = {
        "instance": [group.instance for group in groups],
        "learner": [group.learner for group in groups],
        "trials": cells("trials", "d"),
        "regret": cells("regret_mean"),
        "95% interval": [interval(group.regret.low[-1], group.regret.high[-1]) for group in groups],
        "worst trial": cells("regret_worst"),
        "exponent": cells("growth_exponent", ".2f"),
    }
    where_recorded = {
        "stops after": [number(g.served, ",.0f") if g.stops_early else "-" for g in groups],
        late: cells("late_value"),
        "best": cells("best_value"),
        "on best": cells("best_share", ".1%"),
        "switches": cells("switches_mean", ",.0f"),
    }
    columns |= {name: cells for name, cells in where_recorded.items() if set(cells) != {"-"}}
    return TextTable(title, list(columns), list(zip(*columns.values(), strict=True)), names=2)


def wide_table(
    title: str, labels: Sequence[str], parts: Mapping[Any, Sequence[TrialGroup]]
) -> TextTable:
    """Return regret as papers print it: a column for each learner, and a row for each instance.

    A part's key is its cells under `labels`. Learners that stop have their customers for regret.
    A cell is the mean ± half the width of Student's 95% interval. A row's least mean is bold,
    among the learners that served every customer. Several instances are followed by their mean,
    for the learners that played them all, with an interval among the instances.
    """
    learners = list(dict.fromkeys(group.learner for part in parts.values() for group in part))
    rows, bold = list[list[str]](), set[tuple[int, int]]()
    for key, part in parts.items():
        by_instance = split(part := costs(part), "instance")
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


def compare(groups: Sequence[TrialGroup], name: str) -> Rows:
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
    return Rows(["learner", *COMPARISON_COLUMNS, *Conditions._fields], rows)


def comparison_table(rows: Sequence[Row], where: str = "") -> TextTable:
    """Return comparisons as they are printed."""
    cells = []
    for row in rows:
        ratio = number(row["ratio"]), interval(row["ratio_low"], row["ratio_high"])
        won = f"{row['instances_won']} of {row['instances_compared']}"
        ties = f", {row['instances_tied']} tied" if row["instances_tied"] else ""
        cells.append([row["learner"], *ratio, won + ties])
    title = f"Regret as a multiple of {rows[0]['baseline']}'s, paired by instance{where}"
    return TextTable(title, ["learner", "ratio", "95% interval", "instances won"], cells, names=1)


def _comparison(own: list[TrialGroup], theirs: list[TrialGroup]) -> Row:
    # A ratio of sums, as a mean of ratios fails where a learner has no regret on one instance.
    ratio = np.exp(log_contrast([1, -1], [own, theirs])).tolist()
    mine, base = mean_regrets(own), mean_regrets(theirs)
    tied = np.isclose(mine, base, rtol=1e-9, atol=0)
    score = int(((mine < base) & ~tied).sum()), int(tied.sum()), len(own)
    row = dict(zip(COMPARISON_COLUMNS, [theirs[0].learner, *ratio, *score], strict=True))
    return {"learner": own[0].learner, **row, **own[0].conditions._asdict()}
