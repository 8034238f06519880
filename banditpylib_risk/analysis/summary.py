"""From result files to a table, tidy CSV files and figures."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from banditpylib_risk._support.files import check_writable, default_folder, slug, writable_folder
from banditpylib_risk._support.notices import warn
from banditpylib_risk.analysis import figures, style, tables
from banditpylib_risk.analysis.estimates import Conditions, TrialGroup, split
from banditpylib_risk.analysis.formats import Row, Rows, TextTable, laid_out, shown_csv
from banditpylib_risk.analysis.grouping import read_groups
from banditpylib_risk.errors import InputError
from banditpylib_risk.records import run_folder
from banditpylib_risk.records.reading import TRIALS_FILE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]

MAX_CONDITIONS_DRAWN = 30
_MOST_PRINTED_ROWS = 24  # More would push the conclusion off the screen.
_FEW_PANELS = 2  # Many take seconds to draw.
# A run's figures, by what they show: a file's stem and the function that draws it.
FIGURES: dict[str, tuple[str, Callable[..., "Figure"]]] = {
    "regret": ("figure1", figures.draw_regret),
    "mean_regret": ("figure1", functools.partial(figures.draw_regret, worst=False)),
    "criterion": ("figure2", figures.draw_seen_criterion),
    "season": ("season", figures.draw_season),
}


class Summary:
    """What `summarize` and `experiments.run` return. Printing it gives the commands' table.

    `table` has final regret and `curves` regret over time, as data frames. `compare` sets the
    learners beside a baseline, `formatted` gives LaTeX or Markdown, and `figures` draws anew.

    Attributes:
      folder: where its files were written.
    """

    def __init__(
        self, groups: Sequence[TrialGroup], folder: Path, baseline: str | None = None, **view: bool
    ) -> None:
        self._groups, self.folder, self._view = groups, folder, view
        self._final = Rows(list(tables.FINAL_COLUMNS), list(map(tables.final_row, groups)))
        self._compared = None if baseline is None else tables.compare(groups, baseline)

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each instance and learner, as in summary.csv.

        `regret_mean`, `regret_sd` and `regret_worst` are over the trials, at the horizon, and
        `regret_low` and `regret_high` are Student's 95% interval for the mean. `growth_exponent`
        is b of regret ≈ a·tᵇ. Over the last tenth of the customers, `late_value` is the true
        criterion of what was shown, and `best_share` the share who saw a best assortment. With
        stock, `bound_share` is the share of the fluid bound that was reached, and the columns after
        it are the season's profit and the units left, over the trials. For a learner that
        names the best assortment, regret is its answer's shortfall, `customers_mean` is when it
        stopped, and `right_share` the share of its answers within its tolerance.
        """
        return self._final.frame()

    @property
    def curves(self) -> "pd.DataFrame":
        """A row for each instance, learner and checkpoint, as in curves.csv."""
        import pandas as pd

        parts = map(tables.curve_columns, self._groups)
        frames = [pd.DataFrame(labels | numbers) for labels, numbers in parts]
        return pd.concat(frames, ignore_index=True)

    def compare(self, baseline: str) -> "pd.DataFrame":
        """Return each other learner's regret as a multiple of `baseline`'s, as in comparison.csv.

        `ratio` is of mean regrets summed over the instances that both played, so below 1 is
        better. `ratio_low` and `ratio_high` are a jackknife's 95% interval.
        """
        return tables.compare(self._groups, baseline).frame()

    def figures(
        self, *, log_axes: bool | None = None, by_instance: bool | None = None
    ) -> dict[str, "Figure"]:
        """Return new matplotlib figures, by the stems of the files that `summarize` writes.

        An option left out is as it was when this summary was made.
        """
        given = {"log_axes": log_axes, "by_instance": by_instance}
        view = self._view | {name: value for name, value in given.items() if value is not None}
        return dict(_drawn(self._groups, **view))

    def formatted(self, format: str = "text", *, wide: bool = False) -> str:
        """Return the tables as "text", "latex" or "markdown", or one table as "csv".

        `wide` gives a row for each instance and a column for each learner, as papers do.
        """
        if format != "csv":
            return laid_out(self._tables(wide, format), format)
        if not wide:
            return shown_csv((joined := self._joined()).columns, joined.cells())
        parts = split(self._groups, "conditions")
        labels = Conditions._fields if len(parts) > 1 else ()
        table = tables.wide_table("", labels, {key[: len(labels)]: parts[key] for key in parts})
        return shown_csv(table.header, table.rows)

    def __repr__(self) -> str:
        return self.formatted()

    def _tables(self, wide: bool, format: str) -> Iterator[TextTable]:
        for conditions, members in split(self._groups, "conditions").items():
            title = f"Regret: {tables.describe(conditions)}"
            identifies = members[0].identifies
            overall = [] if wide or identifies else list(tables.overall_tables(members))
            if identifies and wide:
                details = tables.wide_table(f"Customers: {conditions.criterion}", [], {(): members})
            elif identifies:
                details = tables.answers_table(members)
            elif wide or (overall and format == "text" and len(members) > _MOST_PRINTED_ROWS):
                details = tables.wide_table(title, [], {(): members})
            else:
                details = tables.long_table(title, members)
            rows = self._compared_under(conditions)
            compared = [tables.comparison_table(rows)] if rows else []
            more = [*compared, *tables.season_tables(members)]
            yield from [*overall, *more, details] if overall else [details, *more]

    def _compared_under(self, conditions: Conditions) -> list[Row]:
        rows = self._compared.rows if self._compared else []
        return [row for row in rows if conditions._asdict().items() <= row.items()]

    def _joined(self) -> Rows:
        """Return summary.csv, with a learner's comparison beside each of its rows."""
        rows = []
        for group, row in zip(self._groups, self._final.rows, strict=True):
            compared = {one["learner"]: one for one in self._compared_under(group.conditions)}
            rows.append(row | compared.get(group.learner, {}))
        more = tables.COMPARISON_COLUMNS if self._compared else ()
        return Rows([*self._final.columns, *more], rows)

    def _write_tables(self) -> None:
        self._final.write(self.folder / run_folder.SUMMARY_FILE)
        write_comparison(self.folder, self._compared)


def write_comparison(folder: Path, compared: Rows | None) -> None:
    """Write comparison.csv. With None, remove an earlier one, which would pass for today's."""
    path = folder / "comparison.csv"
    if compared is not None:
        compared.write(path)
        return
    with contextlib.suppress(OSError):
        with path.open("rb") as file:
            first_line = file.readline(1000)
        if ",".join(tables.COMPARISON_COLUMNS).encode() in first_line:
            path.unlink()


def summarize(
    paths: PathLike | Iterable[PathLike],
    *,
    output_dir: PathLike | None = None,
    pool_instances: bool = False,
    by_instance: bool = False,
    baseline: str | None = None,
    log_axes: bool = False,
) -> Summary:
    """Write summary.csv, curves.csv and figures for any mix of result files and run folders.

    Trials are averaged only if they share the instance, the learner, the criterion, the horizon
    and the batch size. A file that names no instance counts as one instance of its own.

    Args:
      paths: what `records.read_trials` takes or a sweep's folder, or several of them.
      output_dir: the folder to write in. By default, one under results/ named from `paths`.
      pool_instances: average over instances too. Intervals are then among the instances' means.
      by_instance: also draw the figures that have a panel for each of many instances.
      baseline: a learner to compare the others with, in the table and in comparison.csv.
      log_axes: draw on logarithmic axes.

    Returns:
      The summary of all their trials. For example, `summarize(["first", "second"]).table`.
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    sources = [Path(path) for path in given]
    if not sources:
        raise InputError("There is nothing to summarize; expected result files or run folders.")
    if output_dir is None:
        settings = [sorted(map(os.path.abspath, sources)), pool_instances]
        output_dir = default_folder("summary", settings)
    check_writable(output_dir)
    runs = [run for source in sources for run in _runs_in(source)]
    groups = read_groups(runs, pool_instances=pool_instances)
    summary = Summary(
        groups, Path(output_dir), baseline, log_axes=log_axes, by_instance=by_instance
    )
    folder = writable_folder(output_dir)
    summary._write_tables()
    tables.write_curves(folder / "curves.csv", groups)
    for stem, figure in _drawn(groups, log_axes, by_instance):
        style.save(figure, folder / stem)
    return summary


def summarize_run(
    folder: Path, figure: str | None, baseline: str | None, log_axes: bool
) -> Summary:
    """Write a run folder's tables, and one of FIGURES or none."""
    groups = read_groups([folder])
    summary = Summary(groups, folder, baseline, log_axes=log_axes)
    summary._write_tables()
    if figure is not None:
        lines = style.learner_lines(split(groups, "learner"))
        for identifies, members in split(groups, "identifies").items():
            stem, draw = ("identify", figures.draw_stops) if identifies else FIGURES[figure]
            style.save(draw(members, lines, log_axes), folder / stem)
    return summary


def _runs_in(path: Path) -> list[Path]:
    """Return the run folders inside a folder that is not one itself, as a sweep's is not."""
    if os.path.exists(path / TRIALS_FILE) or not os.path.isdir(path):
        return [path]
    return sorted(file.parent for file in path.glob(f"*/{TRIALS_FILE}")) or [path]


def _drawn(
    groups: Sequence[TrialGroup], log_axes: bool = False, by_instance: bool = False
) -> Iterator[tuple[str, "Figure"]]:
    look = style.learner_lines(split(groups, "learner")), log_axes
    parts = list(split(groups, "conditions").values())
    if len(parts) > MAX_CONDITIONS_DRAWN:
        warn(
            f"The trials have {len(parts)} combinations of criterion, horizon and batch size. "
            f"The tables hold all, and the figures the first {MAX_CONDITIONS_DRAWN}."
        )
    for number, members in enumerate(parts[:MAX_CONDITIONS_DRAWN], start=1):
        ending = ""
        if len(parts) > 1:
            ending = f"-{number}-{slug(tables.describe(members[0].conditions).replace(',', ''))}"
        if members[0].identifies:
            yield f"identify{ending}", figures.draw_stops(members, *look)
            continue
        yield f"regret{ending}", figures.draw_regret(members, *look)
        if stocked := [group for group in members if group.recorded("season")]:
            yield f"season{ending}", figures.draw_season(stocked, *look)
        if by_instance:
            yield f"regret_by_instance{ending}", figures.draw_regret_panels(members, *look)
        seen = [group for group in members if group.seen is not None]
        if seen and (by_instance or len(split(seen, "instance")) <= _FEW_PANELS):
            yield f"criterion{ending}", figures.draw_seen_criterion(seen, *look)
