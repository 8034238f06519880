"""A test, read from the log as it was saved into one table of its visits."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk._support.checks import Codes, Mask
from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.options import HOLDOUT, AdviceOptions
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.columns import CONTROLS, TEST
from banditpylib_risk.retail.io.log import first_days, read_counts
from banditpylib_risk.retail.io.long_log import LongLog, number_visitors, read_long_log, refund_rows
from banditpylib_risk.retail.io.tables.cells import folded, quoted
from banditpylib_risk.retail.io.tables.dates import Days, without_unreadable
from banditpylib_risk.retail.io.tables.table import first
from banditpylib_risk.retail.measuring.difference import by_arm
from banditpylib_risk.retail.measuring.money import source_of, valued_sales

_MOST_UNDATED = 0.005  # Of an arm's visits, and of its money.


@dataclass(frozen=True)
class LoggedTest:
    """The visits of a test, in the order of their visitors and then of their days.

    Attributes:
      visits: each one's `visitor`, `day`, `page`, `segment`, `is_other` arm and `money`. A row
        stands for `count` visits, which are one person's only if it `is_known` who that is.
        `doubt` is the part of the money that is guessed, for the product `guessed`.
      dates, pages, segments: the labels of those codes, with None for a column that is not there.
      arms: the control's name, and the other's.
      money: where the money comes from.
      visitor_column: the title of the visitors' ids, if the log has them.
      problems: what reading it has already shown to be wrong.
    """

    visits: pd.DataFrame
    dates: list[str | None]
    pages: list[str | None]
    segments: list[str | None]
    arms: tuple[str, str]
    money: str
    visitor_column: str | None
    problems: list[str]


class Reading(NamedTuple):
    """A log as it was saved, and its test if it has one yet.

    `catalog` is under the ids that the log uses, and `options` has the log's own control.
    """

    saved: LongLog
    catalog: Catalog
    options: AdviceOptions
    test: LoggedTest | None


def read_with_test(source: Any, catalog: Catalog, options: AdviceOptions) -> Reading:
    """Read a log in any form, before it is cleaned for the fit."""
    log = read_long_log(source, options, catalog.ids, TEST)
    catalog = catalog.as_logged(log.products)
    arms = _arms(log, options, control := _control(log, options))
    test = _test(log, catalog, arms, options.shown_separator) if arms else None
    return Reading(log, catalog, replace(options, control=control), test)


def _control(log: LongLog, options: AdviceOptions) -> str:
    """Return the baseline's name as the log spells it: the user's, or else a usual one."""
    arms = {folded(arm): arm for arm in log.groups["arm"].levels} if "arm" in log.groups else {}
    names = CONTROLS if options.control == HOLDOUT else [folded(options.control)]
    return next((arms[name] for name in names if name in arms), options.control)


def _test(
    log: LongLog, catalog: Catalog, arms: tuple[str, str], separator: str
) -> LoggedTest | None:
    ids, problems = log.by_visit(log.visit_id), []
    visitor, is_known = _visitors(log, ids)
    columns = {"visitor": visitor, "is_known": is_known, "count": read_counts(log)}
    labels: dict[str, list[str | None]] = {}
    for role in "page", "segment", "arm":
        levels, codes = log.groups.get(role, ([], None))
        labels[role] = [None, *levels]
        columns[role] = np.zeros_like(ids) if codes is None else log.by_visit(codes) + 1
    arm, (host, is_visit) = columns.pop("arm"), _hosts(log, ids, columns["page"])
    columns["is_other"] = arm == labels["arm"].index(arms[1])
    columns["has_bought"] = np.bincount(host[log.sales["visit"]], minlength=len(ids)) > 0
    columns |= {"money": np.zeros(len(ids)), "doubt": np.zeros(len(ids))}
    columns |= {"guessed": np.zeros_like(ids), "day": np.zeros_like(ids)}
    try:
        sales = valued_sales(log, catalog, columns["count"], visitor, separator)
        buyers, is_guess = host[sales.visit], sales.doubt != 0
        columns |= {name: sums_by(buyers, sales[name], len(ids)) for name in ("money", "doubt")}
        columns["guessed"][buyers[is_guess]] = sales["product"][is_guess] + 1
    except InputError as error:
        problems.append(f"The sales cannot be valued. {error}")
    kept = np.flatnonzero(is_visit & (arm > 0) & (columns["count"] > 0))
    dates: list[str | None] = [None]
    try:
        if "date" in log.table.columns:
            days, kept = _days(log, columns, kept)
            columns["day"][kept], numbers = pd.factorize(days[kept].astype(int), sort=True)
            dates = numbers.astype(days.dtype).astype(str).tolist()
    except InputError as error:
        problems.append(f"Some dates cannot be read, so days cannot be compared. {error}")
    day, is_other = columns["day"][kept], columns["is_other"][kept]
    if not is_other.any():
        return None
    order = np.argsort(visitor[kept].astype(np.int64) * len(dates) + day)
    # Where all saw the control until some day, the test starts then.
    kept = kept[order[day[order] >= day[is_other].min()]]
    visits = pd.DataFrame({name: each[kept] for name, each in columns.items()}, copy=False)
    title = column.title if (column := log.table.columns.get("visitor")) else None
    pages, segments = labels["page"], labels["segment"]
    return LoggedTest(visits, dates, pages, segments, arms, source_of(log), title, problems)


def _hosts(log: LongLog, ids: Codes, pages: Codes) -> tuple[Any, Mask]:
    """Return the visit that each one's money goes to, and whether it is a visit of its own.

    A refund is none, and nor is a stop at the till: that belongs to the last shelf that was seen.
    """
    has_shelf, own = np.diff(log.shelves.indptr) > 0, np.arange(len(ids))
    last_shelf, refunds = np.full(ids.max() + 1, -1), log.visit[refund_rows(log.table)]
    last_shelf[ids[has_shelf]] = own[has_shelf]
    is_till = (np.bincount(pages, has_shelf) == 0)[pages]
    is_till[log.sales["visit"]] = is_till[refunds] = True
    host = np.where(is_till & ~has_shelf & (last_shelf[ids] >= 0), last_shelf[ids], own)
    is_refund = np.bincount(refunds, minlength=len(ids)) == np.bincount(log.visit)
    return host, (host == own) & ~is_refund


def _days(log: LongLog, columns: dict[str, Any], kept: Any) -> tuple[Days, Any]:
    """Return each visit's day, and the test's visits that have one. Only a few may lack it."""
    column = log.table.columns["date"]
    with collecting():  # The fit says the same.
        table = log.table.with_column("date", without_unreadable(column))
        days = first_days(replace(log, table=table))
    if (is_undated := np.isnat(days[kept])).any():
        visit, counts = kept[first(is_undated)], columns["count"][kept]
        cell = quoted(column.cell(first(log.visit == visit)))
        words = f"{column.title} is {cell}; expected a date, such as 2024-03-31."
        for figures in counts, counts * abs(columns["money"][kept]):
            sums = by_arm(columns["is_other"][kept], 1 * is_undated, figures)
            if is_undated.all() or (sums[:, 1] > _MOST_UNDATED * sums[:, 0]).any():
                raise log.visit_error(visit, words)
        number = counted(counts[is_undated].sum(), "visit")
        warn(f"The measured gain leaves out {number} with no date. {log.visit_error(visit, words)}")
    return days, kept[~is_undated]


def _arms(log: LongLog, options: AdviceOptions, control: str) -> tuple[str, str] | None:
    """Refuse arms that cannot be compared, if the user asked for that. Otherwise only say so."""
    name = log.table.name
    if "arm" not in log.groups:
        if control != HOLDOUT or options.visitor_column:
            asked = option("control" if control != HOLDOUT else "visitor_column")
            raise InputError(f"{asked} needs a log with arms: {option('arm_column', 'NAME')}.")
        return None
    arms = log.groups["arm"].levels
    others = [arm for arm in arms if arm != control]
    if len(others) == 1 and (len(arms) == 2 or options.arm_column):
        return control, others[0]
    if len(arms) < 2:
        if arms or options.arm_column:
            only = arms[0] if arms else control
            warn(f"Nothing is measured yet: {name} has no visits in an arm other than {only!r}.")
        return None
    if len(arms) > 2:
        cause = (
            f"{name} has {counted(len(arms), 'arm')}, {listed(arms, 10)}; expected two. Leave the "
            "arm empty for visits that were not in the test."
        )
    else:
        cause = (
            f"{name} has no visits in the arm {control!r}, only in {listed(arms)}. Name the "
            f"baseline with {option('control', arms[0])}."
        )
    if options.arm_column or options.control != HOLDOUT:
        raise InputError(cause)
    warn(f"Nothing is measured. {cause} If it is no test, add {option('arm_column', '')}.")
    return None


def _visitors(log: LongLog, ids: Codes) -> tuple[np.ndarray, np.ndarray]:
    """Return each visit's visitor, and whether the log names one. Else each id is another's."""
    by_id = np.full(ids.max() + 1, -1)
    known = by_id[ids]
    if column := log.table.columns.get("visitor"):
        by_row = number_visitors(column)
        by_id[log.visit_id[by_row >= 0]] = by_row[by_row >= 0]
        known = np.where((own := log.by_visit(by_row)) < 0, by_id[ids], own)
    return np.where(known < 0, known.max() + 1 + ids, known), known >= 0
