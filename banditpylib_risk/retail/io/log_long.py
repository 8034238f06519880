"""A log with a row for each product shown, or for each event."""

from collections.abc import Collection
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Codes, Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted
from banditpylib_risk.retail.estimation import NO_PURCHASE
from banditpylib_risk.retail.io.log_events import read_events
from banditpylib_risk.retail.io.log_forms import (
    EMPTY,
    Choices,
    first_items,
    matrix_of,
    no_purchase_words,
    number_products,
    orders_alone_error,
    warn_of_repeats,
)
from banditpylib_risk.retail.io.log_groups import as_viewed, joined, read_groups, taken
from banditpylib_risk.retail.io.log_visit_ids import (
    number_visits,
    repeated_purchases,
    warn_of_shared_ids,
)
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.stock import in_stock, is_negative
from banditpylib_risk.retail.io.tables import (
    Table,
    cell_text,
    first,
    folded,
    is_gap,
    is_missing,
    possible_numbers,
    quoted,
    read_answers,
    yes_or_no,
)
from banditpylib_risk.retail.shop.ids import as_known


def from_long(table: Table, options: ReadingOptions, known: Collection[str]) -> Choices:
    """Read a log with a row for each product shown, or for each event."""
    column, has_events = table.columns["product"], "event" in table.columns
    visit, groups = number_visits(table), read_groups(table)
    if has_events:
        products, numbers = number_products(column, options, known, lambda label: False)
        product = numbers[column.codes]
        on_show, chosen, is_step = read_events(table, options, product >= 0)
        if groups:
            groups = as_viewed(groups, visit, product, on_show & ~chosen & ~is_step)
    whole_visit, visit = visit, joined(visit, *(each.codes + 1 for each in groups.values()))
    warn_of_shared_ids(table, visit)
    visit_count = int(visit.max()) + 1
    if not has_events:
        answers = _read_choices(table, visit, visit_count, options)
        chosen = answers == 1
        products, numbers = number_products(
            column, options, known, lambda label: bool(chosen[column.codes == label].any())
        )
        product = numbers[column.codes]
        on_show = _rows_on_show(table, answers, visit, product)
    shape = visit_count, len(products)
    sold = np.flatnonzero(chosen & on_show)
    viewed, unviewed = on_show, np.zeros(len(sold), bool)
    if has_events:
        viewed = on_show & ~chosen
        unviewed = ~matrix_of(visit[viewed], product[viewed], shape)[visit[sold], product[sold]]
    on_show[repeated_purchases(table, whole_visit, product, sold, unviewed)] = False
    unviewed, sold = sold[unviewed & on_show[sold]], sold[on_show[sold]]
    declined = np.flatnonzero(chosen & (product == NO_PURCHASE))
    both = declined[np.isin(visit[declined], visit[sold])]
    if len(both):
        other = sold[first(visit[sold] == visit[both[0]])]
        raise table.error(
            both[0],
            f"the visit is marked as buying nothing, but it has a purchase in {table.row(other)}. "
            "Correct one of the two.",
        )
    shown = matrix_of(visit[on_show], product[on_show], shape)
    if number := matrix_of(visit[unviewed], product[unviewed], shape).nnz:
        warn(
            f"{table.name} has {counted(number, 'purchase')} of a product that the visit has no "
            "other event for. The product counts as shown, which flatters it if views are missing."
        )
    if not has_events:
        warn_of_repeats(table, int(on_show.sum()) - shown.nnz)
    bought = matrix_of(visit[sold], product[sold], shape)

    def items() -> Any:
        # An event's features and position are those of the view, where there is one.
        return first_items(np.append(np.flatnonzero(viewed), unviewed), visit, product)

    def sampled_products() -> Any:
        return np.where(viewed[table.sampled], product[table.sampled], -1)

    choices = Choices(
        products, shown, bought, {}, sold, visit[sold], items, sampled_products, visit
    )
    return choices._replace(groups=taken(groups, choices.first_rows())) if groups else choices


def _read_choices(table: Table, visit: Codes, visit_count: int, options: ReadingOptions) -> Floats:
    """Return `chosen` as 1, 0 or NaN. It may also repeat the chosen id on each row of a visit."""
    column, product = table.columns["chosen"], table.columns["product"]
    if not all(is_missing(cell) or yes_or_no(cell) is not None for cell in column.labels):
        nothing = no_purchase_words(options)
        places = {cell_text(label): place for place, label in enumerate(product.labels)}
        texts = [as_known(cell_text(cell), places) for cell in column.labels]
        is_id = [t in places and t != "" and folded(t) not in nothing for t in texts]
        by_visit = np.zeros(visit_count, np.int32)
        by_visit[visit] = column.codes
        if (by_visit[visit] == column.codes).all() and all(
            id_ or is_gap(text) or folded(text) in nothing
            for id_, text in zip(is_id, texts, strict=True)
        ):
            own = product.each(lambda label: places[cell_text(label)], int)
            wanted = np.where(is_id, [places.get(text, -1) for text in texts], -1)[column.codes]
            found = np.bincount(visit, own == wanted, visit_count) > 0
            if (absent := (wanted >= 0) & ~found[visit]).any():
                choice = quoted(column.cell(first(absent)))
                raise table.error(
                    first(absent), f"{choice} was chosen, but has no row in the visit."
                )
            return (own == wanted).astype(float)
        if all(min(possible_numbers(cell), default=0) >= 1 for cell in column.labels):
            raise orders_alone_error(table)
    return read_answers(table, "chosen", "It marks the product bought, whatever the quantity.")


def _rows_on_show(table: Table, answers: Floats, visit: Codes, product: Codes) -> Mask:
    """Return the rows of products that the visitor saw, as against rows that only fill a grid."""
    unanswered = np.isnan(answers)
    if "shown" in table.columns:
        offered = _marked_as_shown(table, unanswered)
        if (unseen := (answers == 1) & ~offered).any():
            raise table.error(
                first(unseen),
                f"this product was chosen, but {table.columns['shown'].title} says that it was "
                "not shown. Correct one of the two.",
            )
    else:
        offered = ~_padding(table, answers, visit, product)
    column = table.columns["product"]
    nameless = offered & (product == EMPTY) & ~unanswered
    if nameless.any():
        if (wrong := nameless & ((answers == 1) | (column.texts() == ""))).any():
            raise table.error(
                first(wrong),
                f"{column.title} is empty. Fill it in, write none for no purchase, or remove the "
                "row.",
            )
        table.warn_of_gaps("product", nameless, "padding")
    on_show = offered & (product >= 0)
    # Where only purchases are ticked, empty means no.
    if (answers == 0).any():
        table.warn_of_gaps("chosen", on_show & unanswered, "not bought")
    return on_show


def _marked_as_shown(table: Table, unanswered: Mask) -> Mask:
    advice = f"If it does not mark what was on show, turn it off with {option('shown_column', '')}."
    title = table.columns["shown"].title
    marks = read_answers(table, "shown", advice, lambda cell: in_stock(cell, title))
    if is_negative(title) or not (marks == 1).any():
        return marks != 0
    if not (marks == 0).any():
        return marks == 1
    unclear = np.isnan(marks) & ~unanswered
    table.warn_of_gaps("shown", unclear, "on show")
    return (marks == 1) | unclear


def _padding(table: Table, answers: Floats, visit: Codes, product: Codes) -> Mask:
    """Return the rows whose `chosen` is NA beside 0 and 1, for a product that was not on show."""
    gaps = np.isnan(answers)
    if not gaps.any() or not (answers == 0).any():
        return np.zeros(len(table), bool)
    sizes = np.bincount(visit)
    in_answered = gaps & (np.bincount(visit, gaps) < sizes)[visit]
    if not in_answered.any():  # The gaps then fill whole visits, which more likely bought nothing.
        return in_answered
    column = table.columns["chosen"]
    is_blank = column.each(lambda cell: cell_text(cell) in ("", "-"))
    is_grid = (sizes == sizes[0]).all()
    if not is_grid:
        gaps &= ~is_blank
    table.warn_of_gaps("chosen", gaps & (product >= 0) & (is_blank | ~is_grid), "not on show")
    return gaps
