"""A seller's log of what was shown and what was bought."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Codes, Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.estimation import NO_PURCHASE, Visits
from banditpylib_risk.retail.io import log_columns, log_details, log_grid, log_unused
from banditpylib_risk.retail.io.features import further
from banditpylib_risk.retail.io.log_forms import (
    Choices,
    if_ids_are_reused,
    orders_alone_error,
    read_counts,
)
from banditpylib_risk.retail.io.log_groups import Groups, check_filled, taken
from banditpylib_risk.retail.io.log_long import from_long
from banditpylib_risk.retail.io.log_wide import from_wide
from banditpylib_risk.retail.io.options import LOG_COLUMNS, ReadingOptions
from banditpylib_risk.retail.io.tables import Categories, Request, Table, first, quoted, read_table

MAX_LOGGED_PRODUCTS = 1_000_000


class Log(NamedTuple):
    """The visits, in the order of the file, and the columns that they were read from."""

    visits: Visits
    columns: dict[str, str]
    """The title of the column that served for each role."""
    features: dict[str, list[str]]
    """For each feature that the log has, its keys in `visits.features`."""
    titles: list[str]
    groups: Groups = {}  # noqa: RUF012, as it is never changed.
    """Each visit's page, segment and arm, where named. An arm of -1 is outside the test."""
    unused_prices: dict[str, tuple[float, float]] = {}  # noqa: RUF012
    """Each product's lowest and highest price, where the price is no feature."""
    listing: Codes | None = None
    """If it was asked for, the place of each entry of `visits.shown` in the visit's own list."""

    @property
    def feature_keys(self) -> dict[str, list[str]]:
        """For each feature that the log has, its keys in `visits.features`."""
        return self.features

    def __getattr__(self, name: str) -> Any:  # SHIM
        return getattr(self.visits, name)

    def only(self, which: Any) -> "Log":
        """Return the log of some visits, by a mask or indices, with the products that they show."""
        old, which = self.visits, np.flatnonzero(which) if which.dtype == bool else which
        sizes = old.starts[which + 1] - old.starts[which]
        starts = np.append(0, sizes.cumsum()).astype(np.int32)
        entries = _entries(old.starts[which], starts)
        products, places = _ranked(shown := old.shown[entries], len(old.products))
        features: dict[str, Floats] = {}
        keys = {}
        for name, own in self.features.items():
            values = log_details.of_subset(name, {key: old.features[key][entries] for key in own})
            features, keys[name] = features | values, list(values)
        positions = None if old.positions is None else old.positions[entries]
        visits = replace(
            old,
            products=[old.products[product] for product in products],
            starts=starts,
            shown=places[shown],
            chosen=np.where(old.chosen[which] < 0, NO_PURCHASE, places[old.chosen[which]]),
            counts=old.counts[which],
            features=features,
            positions=None if positions is None else _ranked(positions, 0)[1][positions],
            days=None if old.days is None else old.days[which],
        )
        return self._replace(
            visits=visits,
            features=keys,
            groups=taken(self.groups, which),
            listing=None if self.listing is None else self.listing[entries],
        )

    def split(self, *roles: str) -> dict[tuple[str | None, ...], "Log"]:
        """Return the log of each combination of groups that occurs, as in `split("page", "arm")`.

        A label is None where its column is not named, or its cell is empty.
        """
        nowhere = Categories([], np.full(len(self.visits.chosen), -1, np.int32))
        groups = [self.groups.get(role, nowhere) for role in roles]
        order = np.lexsort([each.codes for each in reversed(groups)])
        changes = np.any([np.diff(each.codes[order]) for each in groups], axis=0)
        return {
            tuple(
                None if codes[part[0]] < 0 else levels[codes[part[0]]] for levels, codes in groups
            ): self.only(part)
            for part in np.split(order, np.flatnonzero(changes) + 1)
        }


def _entries(sources: Any, starts: Codes) -> Any:
    """Return the indices of runs that begin at `sources`, and are as long as those of `starts`."""
    return np.repeat(sources - starts[:-1], np.diff(starts)) + np.arange(starts[-1])


def _ranked(codes: Codes, size: int) -> tuple[Any, Codes]:
    """Return the codes that occur, and each one's rank among them."""
    occurs = np.bincount(codes, minlength=size) > 0
    return np.flatnonzero(occurs), (occurs.cumsum() - 1).astype(np.int32)


def read_visits(source: Any, options: ReadingOptions, known: Collection[str] = ()) -> Visits:
    """Return the visits of `read_log`, for a caller that takes no features."""
    return read_log(source, options, known, checks_prices=False).visits


def read_log(
    source: Any,
    options: ReadingOptions,
    known: Collection[str] = (),
    *,
    listing: bool = False,
    checks_prices: bool = True,
    positions: bool = False,
) -> Log:
    """Read a log in any form, from a path or a data frame.

    `known` are the shop's ids. They settle whether 2.0 is the product 2, and NA a product at all.
    """
    known, options = frozenset(known), replace(options, in_order=options.in_order or positions)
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
    table = log_grid.as_lists(read_table(source, request), options, known)
    choices = (from_long if "visit" in table.columns else from_wide)(table, options, known)
    if len(choices.products) > MAX_LOGGED_PRODUCTS:
        raise InputError(
            f"{table.name} has {len(choices.products):,} distinct products; the fit takes "
            f"{MAX_LOGGED_PRODUCTS:,}. Check that the right column holds the products."
        )
    is_all_bought = len(choices.products) > 1 and choices.shown.nnz == choices.bought.nnz
    if is_all_bought and "shown" not in table.columns:
        raise orders_alone_error(table)
    table = log_unused.with_count_column(table, choices, options)
    visits, origins = _single_choices(table, choices, options.baskets)
    _check_outcomes(table, visits, options.no_purchase_share)
    log = _with_details(table, choices, visits, origins, options, listing)
    if choices.groups:
        log = log._replace(groups=taken(choices.groups, origins))
        check_filled(table, log.groups, choices.first_rows()[origins])
    log_unused.warn_of_unused(table, options, log.visits.positions is not None)
    if checks_prices:
        log = log._replace(unused_prices=log_unused.unused_prices(table, choices, options))
    return log


def _with_details(
    table: Table,
    choices: Choices,
    visits: Visits,
    origins: Any,
    options: ReadingOptions,
    listing: bool,
) -> Log:
    """Add features, positions and dates. Visit s was made from visit `origins[s]` of `choices`."""
    columns = {role: table.columns[role].title for role in LOG_COLUMNS if role in table.columns}
    if keys := log_columns.visit_keys(table):
        columns["visit"] = ", ".join(table.columns[key].title for key in keys)
    names = [name for name in options.features if further(name) in table.columns]
    has_positions = options.in_order or bool(options.log_titles.get("position"))
    features, order = {}, None
    if names or has_positions or listing:
        items = choices.items()[_entries(choices.shown.indptr[origins], visits.starts)]
        if listing:
            order = log_details.positions_by_order(table, visits.starts, items)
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
        visits = replace(visits, days=log_details.read_visit_days(table, choices, origins))
        if visits.days is None:
            del columns["date"]
    return Log(visits, columns, features, [title for title in table.titles if title], listing=order)


def _single_choices(table: Table, choices: Choices, baskets: str) -> tuple[Visits, Any]:
    """Return the visits that showed something, each with at most one purchase, and its origin."""
    shown, bought, counts = choices.shown, choices.bought, read_counts(table, choices)
    sizes = np.diff(bought.indptr)
    kept = counts > 0
    bare = kept & (np.diff(shown.indptr) == 0)
    if bare.any():
        warn(f"{table.name}: left out {counted(counts[bare].sum(), 'visit')} that showed nothing.")
        kept &= ~bare
    if (several := kept & (sizes > 1)).any():
        number = counted(counts[several].sum(), "visit")
        if baskets == "refuse":
            raise _basket_error(table, choices, several, number)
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
    return Visits(table.name, choices.products, starts, entries, chosen, counts), origins


def _basket_error(table: Table, choices: Choices, several: Mask, number: str) -> InputError:
    visit = choices.purchase_visits[first(several[choices.purchase_visits])]
    rows = choices.purchase_rows[choices.purchase_visits == visit]
    products = choices.bought.indices[
        choices.bought.indptr[visit] : choices.bought.indptr[visit + 1]
    ]
    earlier = f" (see also {table.row(rows[0])})" if len(rows) > 1 else ""
    return table.error(
        rows[-1],
        f"one visit has {len(products)} purchases, "
        f"{listed([quoted(choices.products[i]) for i in products])}{earlier}, and the model "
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
