"""From result files to a table, tidy CSV files and figures."""

import os
from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from banditpylib_risk._notices import warn
from banditpylib_risk.analysis import figures, style, tables
from banditpylib_risk.analysis.csv_files import write_csv
from banditpylib_risk.analysis.estimates import Group
from banditpylib_risk.analysis.grouping import read_groups
from banditpylib_risk.errors import InputError
from banditpylib_risk.records import (
    check_writable,
    default_folder,
    run_folder,
    slug,
    writable_folder,
)

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

CURVES_FILE = "curves.csv"
MAX_SETTINGS_DRAWN = 30
_FEW_PANELS = 2  # Many take seconds to draw.
# The paper's figures, by what they show: a file's stem and the function that draws it.
PAPER_FIGURES = {
    "regret": ("figure1", figures.draw_worst_regret),
    "criterion": ("figure2", figures.draw_seen_criterion),
}


class Summary:
    """What `summarize` and `experiments.run` return. Printing it gives the commands' table.

    Attributes:
      folder: where its files were written.
    """

    def __init__(self, groups: Sequence[Group], folder: Path) -> None:
        self._groups = groups
        self.folder = folder

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each instance and learner, as in summary.csv."""
        import pandas as pd  # Slow to import, and the commands do not need it.

        return pd.DataFrame(map(tables.final_row, self._groups))

    @property
    def curves(self) -> "pd.DataFrame":
        """A row for each instance, learner and checkpoint, as in curves.csv."""
        import pandas as pd

        names = tables.CURVE_LABELS + tables.CURVE_NUMBERS
        parts = [
            pd.DataFrame(dict(zip(names, (*labels, *numbers), strict=True)))
            for labels, numbers in map(tables.curve_columns, self._groups)
        ]
        return pd.concat(parts, ignore_index=True)

    def __repr__(self) -> str:
        return tables.printed(self._groups)


def summarize(
    paths: PathLike | Iterable[PathLike],
    *,
    output_dir: PathLike | None = None,
    pool_instances: bool = False,
    by_instance: bool = False,
) -> Summary:
    """Write summary.csv, curves.csv and figures for any mix of result files and run folders.

    Trials are averaged only if they share the instance, the learner, the criterion, the horizon
    and the batch size. A file that names no instance counts as one instance of its own.

    Args:
      paths: what `records.read_trials` takes, or several of them.
      output_dir: the folder to write in. By default, one under results/ named from `paths`.
      pool_instances: average over instances too.
      by_instance: also draw the figures that have a panel for each of many instances.
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    sources = [Path(path) for path in given]
    if not sources:
        raise InputError("There is nothing to summarize; expected result files or run folders.")
    if output_dir is None:
        settings = [sorted(map(os.path.abspath, sources)), pool_instances]
        output_dir = default_folder("summary", settings)
    check_writable(output_dir)
    groups = read_groups(sources, pool_instances=pool_instances)
    folder = writable_folder(output_dir)
    _write_table(groups, folder)
    tables.write_curves(folder / CURVES_FILE, groups)
    _draw_all(groups, folder, by_instance)
    return Summary(groups, folder)


def summarize_run(folder: Path, figure: str) -> Summary:
    """Write a run folder's summary.csv, and one of PAPER_FIGURES."""
    groups = read_groups([folder])
    _write_table(groups, folder)
    stem, draw = PAPER_FIGURES[figure]
    draw(groups, folder / stem, style.learner_lines(group.learner for group in groups))
    return Summary(groups, folder)


def _write_table(groups: Sequence[Group], folder: Path) -> None:
    write_csv(
        folder / run_folder.SUMMARY_FILE, tables.FinalRow._fields, map(tables.final_row, groups)
    )


def _draw_all(groups: Sequence[Group], folder: Path, by_instance: bool) -> None:
    lines = style.learner_lines(group.learner for group in groups)
    settings = [list(members) for _, members in groupby(groups, lambda group: group.setting)]
    if len(settings) > MAX_SETTINGS_DRAWN:
        warn(
            f"The trials have {len(settings)} settings of criterion, horizon and batch size. "
            f"The tables hold all, and the figures the first {MAX_SETTINGS_DRAWN}."
        )
    for number, members in enumerate(settings[:MAX_SETTINGS_DRAWN], start=1):
        ending = ""
        if len(settings) > 1:
            ending = f"-{number}-{slug(tables.describe(members[0].setting).replace(',', ''))}"
        figures.draw_worst_regret(members, folder / f"regret{ending}", lines)
        if by_instance:
            figures.draw_regret_panels(members, folder / f"regret_by_instance{ending}", lines)
        seen = [group for group in members if group.seen is not None]
        if seen and (by_instance or len({group.instance for group in seen}) <= _FEW_PANELS):
            figures.draw_seen_criterion(seen, folder / f"criterion{ending}", lines)
