"""A seller's log of what was shown and what was bought."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.estimation import NO_PURCHASE, Visits
from banditpylib_risk.retail.readers import log_columns, log_details, log_grid
from banditpylib_risk.retail.readers.log_forms import Marks, if_ids_are_reused
from banditpylib_risk.retail.readers.log_long import from_long
from banditpylib_risk.retail.readers.log_wide import from_wide
from banditpylib_risk.retail.readers.options import LOG_COLUMNS, ReadingOptions, further
from banditpylib_risk.tables import Request, Table, first, quoted, read_table

MAX_LOGGED_PRODUCTS = 1_000_000


class Log(NamedTuple):
    """The visits, in the order of the file, and the columns that they were read from."""

    visits: Visits
    columns: dict[str, str]
    """The title of the column that served for each role."""
    features: dict[str, list[str]]
    """For each feature that the log has, its keys in `visits.features`."""
    titles: list[str]


def read_visits(source: Any, options: ReadingOptions, known: Collection[str] = ()) -> Visits:
    """Return the visits of `read_log`."""
    return read_log(source, options, known).visits


def read_log(source: Any, options: ReadingOptions, known: Collection[str] = ()) -> Log:
    """Read a log in any form, from a path or a data frame.

    `known` are the shop's ids. They settle whether 2.0 is the product 2, and NA a product at all.
    """
    known = frozenset(known)
    request = Request(
        "log",
        [*log_columns.forms(options), partial(log_grid.grid_form, options)],
        needs="product, visit, chosen; or shown, chosen; or product, visit, event; or chosen and "
        "a column such as av_mug for each product",
        if_too_long="Merge equal visits with a count column, or use a shorter period.",
        separator=options.shown_separator,
        sheet=options.log_sheet,
        encoding=options.encoding,
        decimal=options.decimal,
        date_order=options.date_order,
    )
    table = read_table(source, request)
    if log_grid.is_grid(table):
        table = log_grid.as_lists(table, options, known)
    marks = (from_long if "visit" in table.columns else from_wide)(table, options, known)
    if len(marks.products) > MAX_LOGGED_PRODUCTS:
        raise InputError(
            f"{table.name} has {len(marks.products):,} distinct products; the fit takes "
            f"{MAX_LOGGED_PRODUCTS:,}. Check that the right column holds the products."
        )
    visits, origins = _single_choices(table, marks, options.baskets)
    _check_outcomes(table, visits, options.no_purchase_share)
    log = _with_details(table, marks, visits, origins, options)
    log_columns.warn_of_unused(table, options, log.visits.positions is not None)
    return log


def _with_details(
    table: Table, marks: Marks, visits: Visits, origins: Any, options: ReadingOptions
) -> Log:
    """Add features, positions and dates. Visit s was made from visit `origins[s]` of the marks."""
    columns = {role: table.columns[role].title for role in LOG_COLUMNS if role in table.columns}
    if keys := log_columns.visit_keys(table):
        columns["visit"] = ", ".join(table.columns[key].title for key in keys)
    names = [name for name in options.features if further(name) in table.columns]
    has_positions = options.in_order or bool(options.log_titles.get("position"))
    features = {}
    if names or has_positions:
        shifts = marks.shown.indptr[origins] - visits.starts[:-1]
        entries = np.repeat(shifts, np.diff(visits.starts)) + np.arange(len(visits.shown))
        items = marks.items()[entries]
        for name in names:
            values = log_details.read_feature(table, name, items)
            visits = replace(visits, features=visits.features | values)
            features[name] = list(values)
        if "position" in table.columns:
            visits = replace(visits, positions=log_details.read_positions(table, items))
        elif has_positions:
            positions = log_details.positions_by_order(table, visits.starts, items)
            visits = replace(visits, positions=positions)
            columns["position"] = columns.get("product") or columns["shown"]
    if "date" in table.columns:
        visits = replace(visits, days=log_details.read_visit_days(table, marks, origins))
        if visits.days is None:
            del columns["date"]
    return Log(visits, columns, features, [title for title in table.titles if title])


def _single_choices(table: Table, marks: Marks, baskets: str) -> tuple[Visits, Any]:
    """Return the visits that showed something, each with at most one purchase, and its origin."""
    shown, bought, counts = marks.shown, marks.bought, marks.counts
    sizes = np.diff(bought.indptr)
    kept = counts > 0
    bare = kept & (np.diff(shown.indptr) == 0)
    if bare.any():
        warn(f"{table.name}: left out {counted(counts[bare].sum(), 'visit')} that showed nothing.")
        kept &= ~bare
    if (several := kept & (sizes > 1)).any():
        number = counted(counts[several].sum(), "visit")
        if baskets == "refuse":
            raise _basket_error(table, marks, several, number)
        if baskets == "drop":
            kept &= ~several
            warn(f"{table.name}: dropped {number} with more than one purchase.")
        else:
            warn(
                f"{table.name}: split {number} with more than one purchase into "
                f"{counts[several] @ sizes[several]:,.0f}, one for each purchase."
            )
    copies = np.maximum(sizes, 1) * kept
    chosen = np.full(copies.sum(), NO_PURCHASE, np.int32)
    chosen[np.repeat(sizes > 0, copies)] = bought.indices[np.repeat(kept, sizes)]
    origins = np.arange(len(copies), dtype=np.int32)
    if (copies != 1).any():
        origins = np.repeat(origins, copies)
        shown, counts = shown[origins], counts[origins]
    starts, entries = (part.astype(np.int32, copy=False) for part in (shown.indptr, shown.indices))
    return Visits(table.name, marks.products, starts, entries, chosen, counts), origins


def _basket_error(table: Table, marks: Marks, several: Mask, number: str) -> InputError:
    visit = marks.purchase_visits[first(several[marks.purchase_visits])]
    rows = marks.purchase_rows[marks.purchase_visits == visit]
    products = marks.bought.indices[marks.bought.indptr[visit] : marks.bought.indptr[visit + 1]]
    earlier = f" (see also {table.row(rows[0])})" if len(rows) > 1 else ""
    return table.error(
        rows[-1],
        f"one visit has {len(products)} purchases, "
        f"{listed([quoted(marks.products[i]) for i in products])}{earlier}, and the model "
        f"allows one. The log has {number} of this kind. Add {option('baskets', 'split')} "
        f"to count a visit for each purchase, or {option('baskets', 'drop')} to leave "
        f"them out.{if_ids_are_reused(table)}",
    )


def _check_outcomes(table: Table, visits: Visits, share: float | None) -> None:
    if not len(visits.chosen):
        raise InputError(f"{table.name} has no visit left that showed a product.")
    refused = visits.counts[visits.chosen == NO_PURCHASE].sum()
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
