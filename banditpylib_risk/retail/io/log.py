"""A shop's log, checked and cleaned for the fit: each visit has a shelf and at most one sale."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from banditpylib_risk._support.checks import Codes, Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE, Visits, compact, ranked, runs
from banditpylib_risk.retail.io import checks
from banditpylib_risk.retail.io.columns import PRICE, PROMOTION, further, read_further, visit_keys
from banditpylib_risk.retail.io.long_log import (
    Groups,
    LongLog,
    matrix_of,
    orders_alone_error,
    read_long_log,
    taken,
)
from banditpylib_risk.retail.io.offers import read_offers
from banditpylib_risk.retail.io.options import LOG_COLUMNS, ReadingOptions
from banditpylib_risk.retail.io.positions import places_in_order, read_positions
from banditpylib_risk.retail.io.tables.amounts import read_amounts
from banditpylib_risk.retail.io.tables.cells import cell_text, folded, quoted
from banditpylib_risk.retail.io.tables.dates import Days, UnclearDatesError, read_days
from banditpylib_risk.retail.io.tables.table import Table, first
from banditpylib_risk.retail.io.tables.values import Categories

MAX_LOGGED_PRODUCTS = 1_000_000
MAX_COUNT = 10**12
MAX_CATEGORIES = 50


@dataclass(frozen=True, kw_only=True)
class Log(Visits):
    """Visits, in the order of the file, with their groups and the columns that they came from.

    Attributes:
      columns: the title of the column that served for each role.
      titles: those of all the file's columns.
      feature_keys: for each feature that the log has, its keys in `features`.
      groups: each visit's page, segment and arm, where named. An arm of -1 is outside the test.
      paid: by id, the `mean` and the `highest` ln price that buyers paid, where the log has it.
      listing: if it was asked for, the place of each entry of `shown` in the visit's own list.
    """

    columns: dict[str, str]
    titles: list[str]
    feature_keys: dict[str, list[str]]
    groups: Groups
    paid: pd.DataFrame
    listing: Codes | None

    def only(self, which: Any) -> "Log":
        """Return the log of some visits, by a mask or indices, with the products that they show."""
        which = np.flatnonzero(which) if which.dtype == bool else which
        sizes = self.starts[which + 1] - self.starts[which]
        entries = self.entries_of(which)
        products, shown = ranked(self.shown[entries])
        chosen = self.chosen[which]
        features = {
            name: _still_present(name, {key: self.features[key][entries] for key in keys})
            for name, keys in self.feature_keys.items()
        }
        return replace(
            self,
            products=[self.products[product] for product in products],
            starts=np.append(0, sizes.cumsum()).astype(np.int32),
            shown=shown,
            chosen=np.where(
                chosen < 0, NO_PURCHASE, products.searchsorted(chosen).astype(np.int32)
            ),
            counts=self.counts[which],
            features={key: values for own in features.values() for key, values in own.items()},
            feature_keys={name: list(own) for name, own in features.items()},
            positions=None if self.positions is None else ranked(self.positions[entries])[1],
            days=None if self.days is None else self.days[which],
            groups=taken(self.groups, which),
            listing=None if self.listing is None else self.listing[entries],
        )

    def split(self, *roles: str) -> dict[tuple[str | None, ...], "Log"]:
        """Return the log of each combination of groups that occurs, as in `split("page", "arm")`.

        A label is None where its column is not named, or its cell is empty.
        """
        nowhere = Categories([], np.full(len(self.chosen), -1, np.int32))
        groups = [self.groups.get(role, nowhere) for role in roles]
        order = np.lexsort([each.codes for each in reversed(groups)])
        changes = np.any([np.diff(each.codes[order]) for each in groups], axis=0)
        return {
            tuple(
                None if codes[part[0]] < 0 else levels[codes[part[0]]] for levels, codes in groups
            ): self.only(part)
            for part in np.split(order, np.flatnonzero(changes) + 1)
        }


def read_log(
    source: Any,
    options: ReadingOptions,
    known: Collection[str] = (),
    *,
    positions: bool = False,
    listing: bool = False,
) -> Log:
    """Read a log in any form with `read_long_log`, and return it as `cleaned` for the fit."""
    saved = read_long_log(source, options, known)
    return cleaned(saved, options, positions=positions, listing=listing)


def cleaned(
    saved: LongLog, options: ReadingOptions, *, positions: bool = False, listing: bool = False
) -> Log:
    """Check a log, and return its visits that showed something, each with at most one purchase.

    Args:
      saved: the log as it was read.
      options: those that it was read with.
      positions: take those that nobody named even if they show no effect on sales.
      listing: keep the order of each shelf.
    """
    if len(saved.products) > MAX_LOGGED_PRODUCTS:
        raise InputError(
            f"{saved.table.name} has {len(saved.products):,} distinct products; the fit takes "
            f"{MAX_LOGGED_PRODUCTS:,}. Check that the right column holds the products."
        )
    checks.warn_of_shared_ids(saved)
    log = _with_sales_on_show(saved)
    bought = matrix_of(log.sales["visit"].values, log.sales["product"].values, log.shelves.shape)
    is_all_bought = len(log.products) > 1 and log.shelves.nnz == bought.nnz
    if is_all_bought and "shown" not in log.table.columns:
        raise orders_alone_error(log.table)
    log = replace(log, table=(table := checks.with_count_column(log, bought, options)))
    counts = read_counts(log)
    origins, chosen = _single_choices(log, bought, counts, options.baskets)
    shelves = log.shelves if isinstance(origins, slice) else log.shelves[origins]
    counts = counts[origins]
    _check_outcomes(table, chosen, counts, options.no_purchase_share)

    days = _read_days(log, origins) if "date" in table.columns else None
    starts, shown = (
        part.astype(np.int32, copy=False) for part in (shelves.indptr, shelves.indices)
    )
    visits = Visits(table.name, log.products, starts, shown, chosen, counts)
    columns = _columns_used(table, days is not None)
    names = [name for name in options.features if further(name) in table.columns]
    is_named, places = options.position_column, None
    has_details = is_named != "" or names or listing or {PRICE, PROMOTION} & {*table.columns}
    entries = _shown_entries(log, origins) if has_details else np.empty(0, np.int32)
    features = {name: _read_feature(log, name, entries) for name in names}
    if is_named != "":
        baskets, if_evident = np.diff(bought.indptr)[origins], not (is_named or positions)
        places, columns["position"] = read_positions(
            log, entries, visits, baskets, is_named=bool(is_named), if_evident=if_evident
        )
    offers, paid = read_offers(log, entries, visits)
    for name, (values, _) in offers.items():
        features[name] = {name: values}
        columns["price" if name == PRICE else name] = table.columns[name].title
    checks.warn_of_unused(table, options, places is not None)
    return Log(
        table.name,
        log.products,
        starts,
        shown,
        chosen,
        counts,
        features={key: values for own in features.values() for key, values in own.items()},
        positions=places,
        days=days,
        doubts={name: doubt for name, (_, doubt) in offers.items()},
        columns={role: title for role, title in columns.items() if title},
        paid=paid,
        titles=[title for title in table.titles if title],
        feature_keys={name: list(own) for name, own in features.items()},
        groups=_visits_groups(log, origins),
        listing=places_in_order(log, visits, entries) if listing else None,
    )


def _columns_used(table: Table, has_days: bool) -> dict[str, str]:
    unsure = PROMOTION, "" if has_days else "date"
    roles = [role for role in LOG_COLUMNS if role in table.columns and role not in unsure]
    titles = {role: table.columns[role].title for role in roles}
    if keys := visit_keys(table):
        titles["visit"] = ", ".join(table.columns[key].title for key in keys)
    return titles


def _with_sales_on_show(log: LongLog) -> LongLog:
    """Leave a sale off the shelf out of the fit, where a test asks for all that visitors buy.

    In other logs it is refused. Only among events, where views get lost, is it put on show.
    """
    table, unseen = log.table, log.sales[~log.sales["on_shelf"]]
    if "arm" in log.groups and 0 < len(unseen) < len(log.sales):
        ids = [quoted(log.products[product]) for product in unseen["product"].unique()]
        warn(
            f"{table.name} has purchases of what was not on the shelf, first in "
            f"{table.row(unseen.index[0])}: {listed(ids)}. They count in the measured gain, and "
            "not in the forecast."
        )
        log, unseen = replace(log, sales=log.sales[log.sales["on_shelf"]]), unseen[:0]
    if "event" not in table.columns:
        if len(unseen):
            raise _unshown_error(log, unseen.index[0], *unseen[["visit", "product"]].iloc[0])
        if repeats := np.count_nonzero(log.shown) - log.shelves.nnz:
            warn(
                f"{table.name}: a product is listed again within one visit, "
                f"{counted(repeats, 'time')} in all. It counts once in each visit."
                f"{_if_ids_are_reused(table)}"
            )
    if not len(unseen):
        return log
    added = matrix_of(unseen["visit"].values, unseen["product"].values, log.shelves.shape)
    warn(
        f"{table.name} has {counted(added.nnz, 'purchase')} of a product that the visit has no "
        "other event for. The product counts as shown, which flatters it if views are missing."
    )
    shown = log.shown.copy()
    shown[unseen.index] = True
    return replace(log, shown=shown, shelves=log.shelves + added)


def _unshown_error(log: LongLog, row: int, visit: int, product: int) -> InputError:
    choice, title = cell_text(log.products[product]), log.table.columns["shown"].title
    on_show = [cell_text(log.products[place]) for place in log.shelves[[visit]].indices]
    whole = on_show[0] if len(on_show) == 1 else ""
    separator = next((each for each in ",;/ " if choice in map(str.strip, whole.split(each))), "")
    if log.lengths is None:
        fix = f"{title} says that it was not shown. Correct one of the two."
    elif folded(choice) in map(folded, on_show):
        fix = "Ids must match exactly, in case too. Spell it the same way in both columns."
    elif separator:
        fix = f"To split the list at {separator!r}, add {option('shown_separator', separator)}."
    else:
        fix = f"Add it to {title}, or correct the choice."
        if product not in log.product:
            fix += f" If it means no purchase, add {option('no_purchase_labels', choice)}."
    return log.table.error(
        row,
        f"{quoted(choice)} was chosen but not shown: the visit showed "
        f"{listed(list(map(quoted, on_show))) or 'nothing'}. {fix}",
    )


def _if_ids_are_reused(table: Table) -> str:
    """Return a sentence for a fault that comes of several visits under one id."""
    if "visit" not in table.columns:
        return ""
    key = option("visit_column", [table.columns["visit"].title, "OTHER"])
    return f" If visit ids are reused, name the columns that together tell them apart: {key}."


def read_counts(log: LongLog) -> Floats:
    """Return the number of visits that each visit stands for."""
    table = log.table
    if "count" not in table.columns:
        return np.ones(log.shelves.shape[0])
    column, counts = table.columns["count"], read_amounts(table, "count", whole=True)
    fix = f"If it counts something else, turn it off with {option('count_column', '')}."
    valid = (counts >= 0) & (counts <= MAX_COUNT) & (counts == np.round(counts))
    if not valid.all():
        expected = f"expected a whole number of visits, from 0 to {MAX_COUNT:,}."
        raise table.cell_error(column, column.codes[first(~valid)], f"{expected} {fix}")
    by_visit: Floats = log.by_visit(counts)
    if (differs := by_visit[log.visit] != counts).any():
        raise table.error(
            first(differs),
            f"{column.title} differs between the rows of one visit; expected the number of such "
            f"visits on each. {fix}",
        )
    return by_visit


def _single_choices(
    log: LongLog, bought: Any, counts: Floats, baskets: str | None
) -> tuple[Any, Codes]:
    """Return the visit that each single choice comes from, as an index, and what it chose."""
    name, sizes, kept = log.table.name, np.diff(bought.indptr), counts > 0
    if (bare := kept & (np.diff(log.shelves.indptr) == 0)).any():
        warn(f"{name}: left out {counted(counts[bare].sum(), 'visit')} that showed nothing.")
        kept &= ~bare
    if (several := kept & (sizes > 1)).any():
        number = counted(counts[several].sum(), "visit")
        # Visits that share an id look like a basket too, but show some product twice.
        by_rows = "visit" in log.table.columns and "event" not in log.table.columns
        may_be_merged = by_rows and np.count_nonzero(log.shown) > log.shelves.nnz
        is_test = "arm" in log.groups  # It may list a product again for a unit or a return.
        if baskets == "refuse" or (baskets is None and may_be_merged and not is_test):
            raise _basket_error(log, several, number)
        if baskets == "drop":
            kept &= ~several
            warn(f"{name}: dropped {number} with more than one purchase.")
        else:
            warn(
                f"{name}: split {number} with more than one purchase into "
                f"{counts[several] @ sizes[several]:,.0f}, one for each purchase."
                f"{_if_ids_are_reused(log.table)}"
            )
    origins: Any = slice(None)  # Which copies nothing, where each visit stays as it is.
    sold = bought.indices
    if several.any() or not kept.all():
        origins = np.repeat(np.arange(len(sizes), dtype=np.int32), np.maximum(sizes, 1) * kept)
        sold = sold[np.repeat(kept, sizes)]
    has_sale = (sizes > 0)[origins]
    chosen = np.full(len(has_sale), NO_PURCHASE, np.int32)
    chosen[has_sale] = sold
    return origins, chosen


def _basket_error(log: LongLog, several: Mask, number: str) -> InputError:
    table, visits = log.table, log.sales["visit"].to_numpy()
    basket = log.sales["product"][visits == visits[first(several[visits])]]
    ids, rows = [quoted(log.products[place]) for place in np.unique(basket)], basket.index.unique()
    earlier = f" (see also {table.row(rows[0])})" if len(rows) > 1 else ""
    return table.error(
        rows[-1],
        f"one visit has {len(ids)} purchases, {listed(ids)}{earlier}, and the model allows one. "
        f"The log has {number} of this kind. Add {option('baskets', 'split')} to count a visit "
        f"for each purchase, or {option('baskets', 'drop')} to leave them out."
        f"{_if_ids_are_reused(table)}",
    )


def _check_outcomes(table: Table, chosen: Codes, counts: Floats, share: float | None) -> None:
    if not len(chosen):
        raise InputError(f"{table.name} has no visit left that showed a product.")
    refused = counts[chosen == NO_PURCHASE].sum()
    if refused and share is not None:
        raise InputError(
            f"{table.name} has {counted(refused, 'visit')} without a purchase, so it gives the "
            f"share itself. Leave out {option('no_purchase_share', share)}, or remove "
            "those visits if they are only some of them."
        )
    if not refused and share is None:
        raise InputError(
            f"{table.name}, {table.row(0)} to {table.row(len(table) - 1)}: every visit ended in "
            "a purchase, so preferences cannot be scaled against buying nothing. Add the visits "
            "with no purchase, or give their share of all visits, as in "
            f"{option('no_purchase_share', 0.97)}. If one of the products stands for no "
            f"purchase, name it with {option('no_purchase_labels', 'NAME')}."
        )


def _visits_groups(log: LongLog, origins: Any) -> Groups:
    """Refuse a visit with no page or segment. One with no arm is outside the test."""
    groups = {}
    for role, (levels, by_row) in log.groups.items():
        groups[role] = Categories(levels, log.by_visit(by_row)[origins])
        if role != "arm" and (gaps := groups[role].codes < 0).any():
            raise log.visit_error(
                log.by_visit(log.visit)[origins][first(gaps)],
                f"{log.table.columns[role].title} is empty. Give each visit its {role}, such as "
                "'other' where it is not known, or remove those rows.",
            )
    return groups


def _shown_entries(log: LongLog, origins: Any) -> Any:
    """Return the first entry that shows each product of each visit, in the order of `shelves`."""
    entries, shelves = np.flatnonzero(log.shown).astype(np.int32)[::-1], log.shelves
    firsts, starts = np.arange(shelves.nnz, dtype=np.int32), shelves.indptr
    places = sparse.csr_array((firsts, shelves.indices, starts), shelves.shape)
    firsts[places[log.by_entry(log.visit)[entries], log.product[entries]]] = entries
    return firsts[runs(starts[:-1][origins], np.diff(starts)[origins])]


def _read_feature(log: LongLog, name: str, entries: Any) -> dict[str, Floats]:
    """Return a column's numbers, or a column of 0 and 1 for each category but one."""
    values = read_further(log.table, name, log.cells_of(further(name), entries))
    if not isinstance(values, Categories):
        return {name: compact(values)}
    codes = values.codes
    present = np.flatnonzero(np.bincount(codes + 1)[1:])
    if len(present) > MAX_CATEGORIES:
        raise InputError(
            f"{log.table.name}: the feature {name} has {len(present):,} categories, such as "
            f"{quoted(values.levels[present[0]])}, and may have {MAX_CATEGORIES}. If it is an id, "
            f"leave it out of {option('features')}. Otherwise merge its rare categories."
        )
    unknown = np.where(codes < 0, np.nan, 0)
    if len(present) < 2:
        return {name: unknown + 1}
    return {
        f"{name}={values.levels[code]}": compact((codes == code) + unknown) for code in present[1:]
    }


def _still_present(name: str, columns: dict[str, Floats]) -> dict[str, Floats]:
    """Return what `_read_feature` would give for some entries, from their part of its result."""
    if name in columns:
        return columns
    total: Any = sum(columns.values())
    present = [key for key, column in columns.items() if (column == 1).any()]
    kept = present if (total == 0).any() else present[1:]
    return {key: columns[key] for key in kept} or {name: total * 0 + 1}


def _read_days(log: LongLog, origins: Any) -> Days | None:
    """Return the visits' days, or None if a column that nobody named will not do."""
    title = log.table.columns["date"].title
    try:
        days = first_days(log)[origins]
        if np.isnat(days).any():
            visit = log.by_visit(log.visit)[origins][first(np.isnat(days))]
            raise log.visit_error(visit, f"{title} is empty. Give each visit its date.")
    except InputError as error:
        is_question = isinstance(error, UnclearDatesError) and folded(title) == "date"
        if log.table.form["date"].required or is_question:
            raise InputError(
                f"{error} To do without dates, use {option('date_column', '')}."
            ) from None
        warn(f"{error} Until then, the dates are not used.")
        return None
    return days


def first_days(log: LongLog) -> Days:
    """Return each visit's earliest date, or NaT if it has none."""
    table, by_row = log.table, read_days(log.table, "date")
    days: Days = log.by_visit(by_row)
    if not (differs := by_row != days[log.visit]).any():
        return days
    np.fmin.at(days, log.visit[differs], by_row[differs])
    # A visit may pass midnight, but one that lasts longer is several under one id.
    if (late := by_row - days[log.visit] > np.timedelta64(1, "D")).any():
        titles = [table.columns[name].title for name in ("date", *visit_keys(table))]
        warn(
            f"{table.name}: the rows of {counted(len(np.unique(log.visit[late])), 'visit')} lie "
            f"days apart, first in {table.row(first(late))}. Each counts on its first day. If "
            f"visit ids are reused, add {option('visit_column', titles)}."
        )
    return days
