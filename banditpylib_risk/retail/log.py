"""A seller's log of what was shown and what was bought."""

from typing import Any

import numpy as np

from banditpylib_risk._checks import Mask
from banditpylib_risk._notices import warn
from banditpylib_risk._wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.estimation.visits import NO_PURCHASE, Visits
from banditpylib_risk.retail.log_forms import Marks, from_long, from_wide
from banditpylib_risk.retail.options import LogOptions
from banditpylib_risk.tables import cells
from banditpylib_risk.tables.headers import Form, Request
from banditpylib_risk.tables.sources import read_table
from banditpylib_risk.tables.table import Table, first

MAX_LOGGED_PRODUCTS = 1_000_000

_LONG = Form(("product", "visit", "chosen"), ("count", "shown"))
_WIDE = Form(("shown", "chosen"), ("count",), listed="shown")


def read_visits(source: Any, options: LogOptions) -> Visits:
    """Read a log in either form, from a path or a data frame."""
    request = Request("log", (_LONG, _WIDE), dict(options.columns), options.shown_separator)
    table = read_table(source, request, options)
    marks = (from_long if "visit" in table.columns else from_wide)(table, options)
    if len(marks.products) > MAX_LOGGED_PRODUCTS:
        raise InputError(
            f"{table.name} has {len(marks.products):,} distinct products; the fit takes "
            f"{MAX_LOGGED_PRODUCTS:,}. Check that the right column holds the products."
        )
    visits = _single_choices(table, marks, options.baskets)
    _check_outcomes(table, visits, options.no_purchase_share)
    return visits


def _single_choices(table: Table, marks: Marks, baskets: str) -> Visits:
    """Return the visits that showed something, each with at most one purchase."""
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
    if (copies != 1).any():
        origins = np.repeat(np.arange(len(copies)), copies)
        shown, counts = shown[origins], counts[origins]
    starts, entries = (part.astype(np.int32, copy=False) for part in (shown.indptr, shown.indices))
    return Visits(table.name, marks.products, starts, entries, chosen, counts)


def _basket_error(table: Table, marks: Marks, several: Mask, number: str) -> InputError:
    visit = marks.purchase_visits[first(several[marks.purchase_visits])]
    rows = marks.purchase_rows[marks.purchase_visits == visit]
    products = marks.bought.indices[marks.bought.indptr[visit] : marks.bought.indptr[visit + 1]]
    earlier = f" (see also {table.row(rows[0])})" if len(rows) > 1 else ""
    return table.error(
        rows[-1],
        f"one visit has {len(products)} purchases, "
        f"{listed([cells.quoted(marks.products[i]) for i in products])}{earlier}, and the model "
        f"allows one. The log has {number} of this kind. Add {table.option('baskets', 'split')} "
        f"to count a visit for each purchase, or {table.option('baskets', 'drop')} to leave "
        "them out.",
    )


def _check_outcomes(table: Table, visits: Visits, share: float | None) -> None:
    if not len(visits.chosen):
        raise InputError(f"{table.name} has no visit left that showed a product.")
    refused = visits.counts[visits.chosen == NO_PURCHASE].sum()
    if refused and share is not None:
        raise InputError(
            f"{table.name} has {counted(refused, 'visit')} without a purchase, so it gives the "
            f"share itself. Leave out {table.option('no_purchase_share', share)}, or remove "
            "those visits if they are only some of them."
        )
    if not refused and share is None:
        raise InputError(
            f"{table.name}, {table.row(0)} to {table.row(len(table) - 1)}: every visit ended in "
            "a purchase, so preferences cannot be scaled against buying nothing. Add the visits "
            "with no purchase, or give their share of all visits, as in "
            f"{table.option('no_purchase_share', 0.97)}. If one of the products stands for no "
            f"purchase, name it with {table.option('no_purchase_labels', 'NAME')}."
        )
