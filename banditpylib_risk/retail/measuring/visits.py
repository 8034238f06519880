"""A test, read from the log as it was saved into one table of its visits."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk._support.checks import Codes
from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.options import HOLDOUT, AdviceOptions
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.columns import CONTROLS, TEST
from banditpylib_risk.retail.io.log import first_days, read_counts
from banditpylib_risk.retail.io.long_log import LongLog, number_visitors, read_long_log, refund_rows
from banditpylib_risk.retail.io.tables.cells import folded
from banditpylib_risk.retail.io.tables.table import first
from banditpylib_risk.retail.measuring.money import source_of, valued_sales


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
    problems, counts = [], read_counts(log)
    ids = log.by_visit(log.visit_id)
    visitor, is_known = _visitors(log, ids)
    visits = pd.DataFrame({"visitor": visitor, "is_known": is_known, "count": counts})
    labels: dict[str, list[str | None]] = {}
    for role in "page", "segment", "arm":
        levels, codes = log.groups.get(role, ([], None))
        labels[role] = [None, *levels]
        visits[role] = 0 if codes is None else log.by_visit(codes) + 1

    # The till's or a refund's page is no visit of its own: its money goes to the last shelf seen.
    has_shelf, own = np.diff(log.shelves.indptr) > 0, np.arange(len(ids))
    last_shelf = np.full(ids.max() + 1, -1)
    last_shelf[ids[has_shelf]] = own[has_shelf]
    is_till = np.zeros(len(ids), bool)
    is_till[log.sales["visit"]] = is_till[refunds := log.visit[refund_rows(log.table)]] = True
    is_till = (is_till | ((visits.page == 0) & ("page" in log.groups))).to_numpy()
    host = np.where(is_till & ~has_shelf & (last_shelf[ids] >= 0), last_shelf[ids], own)
    is_refund = np.bincount(refunds, minlength=len(ids)) == np.bincount(log.visit)
    is_in_test = (visits.arm > 0).to_numpy() & (counts > 0) & (host == own) & ~is_refund

    money, doubt, guessed = np.zeros((3, len(ids)))
    try:
        sales = valued_sales(log, catalog, counts, visitor, separator)
        buyers = host[sales.visit]
        money, doubt = (sums_by(buyers, sales[name], len(ids)) for name in ("money", "doubt"))
        guessed[buyers[sales.doubt != 0]] = sales["product"][sales.doubt != 0] + 1
    except InputError as error:
        problems.append(f"The sales cannot be valued. In the log, {error}")
    has_bought = np.bincount(host[log.sales["visit"]], minlength=len(ids)) > 0

    day, dates = np.zeros(len(ids), int), [None]
    try:
        if "date" in log.table.columns:
            with collecting():  # The fit has said the same.
                days = first_days(log)
            if (undated := np.isnat(days) & is_in_test).any():
                raise log.visit_error(
                    first(undated), "the date is empty. Give each visit its date."
                )
            day[is_in_test], numbers = pd.factorize(days[is_in_test].astype(int), sort=True)
            dates = numbers.astype(days.dtype).astype(str).tolist()
    except InputError as error:
        problems.append(f"Some dates cannot be read, so days cannot be compared. {error}")

    is_other = visits.pop("arm") != [*labels["arm"], arms[0]].index(arms[0])
    visits = visits.assign(day=day, is_other=is_other, money=money, has_bought=has_bought)
    visits = visits.assign(doubt=doubt, guessed=guessed.astype(int))
    # Where all saw the control until some day, the test starts then.
    kept = np.flatnonzero(is_in_test & (day >= day[is_in_test & is_other].min(initial=len(dates))))
    if not len(kept):
        return None
    visits = visits.take(kept[np.argsort(visitor[kept] * len(dates) + day[kept], kind="stable")])
    title = column.title if (column := log.table.columns.get("visitor")) else None
    pages, segments = labels["page"], labels["segment"]
    return LoggedTest(visits, dates, pages, segments, arms, source_of(log), title, problems)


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
