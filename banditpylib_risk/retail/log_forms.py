"""The forms of a log, each turned into matrices of what was shown and what was bought."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from banditpylib_risk._checks import Codes, Floats, Mask
from banditpylib_risk._notices import warn
from banditpylib_risk._options import option
from banditpylib_risk._wording import counted, listed
from banditpylib_risk.estimation import NO_PURCHASE
from banditpylib_risk.retail.ids import as_known, without_float_tails
from banditpylib_risk.retail.log_columns import visit_keys
from banditpylib_risk.retail.log_events import read_events
from banditpylib_risk.retail.options import LogOptions
from banditpylib_risk.retail.stock import is_negative, marks_of
from banditpylib_risk.tables import (
    Column,
    Table,
    cell_text,
    first,
    folded,
    is_missing,
    items_of,
    quoted,
    read_amounts,
    read_answers,
    yes_or_no,
)

MAX_COUNT = 10**12

_EMPTY = -2
_NEEDS_CLEANING = re.compile(r"[^!-~]|['=]")


class Marks(NamedTuple):
    """Sparse matrices of booleans, with a row for each visit and a column for each product."""

    products: list[Any]
    shown: Any
    bought: Any
    counts: Floats
    # For messages: the table's rows that hold purchases, and the visit of each.
    purchase_rows: Any
    purchase_visits: Any
    items: Callable[[], Any]
    """For each entry of `shown`, its row in the table or its place among the lists' items."""
    visit_of_row: Codes | None = None


def from_long(table: Table, options: LogOptions, known: Collection[str]) -> Marks:
    """Read a log with a row for each product shown, or for each event."""
    column = table.columns["product"]
    visit, visit_count = _number_visits(table)
    if "event" in table.columns:
        products, numbers = _number_products(column, options, known, lambda label: False)
        product = numbers[column.codes]
        on_show, chosen = read_events(table, options, product >= 0)
    else:
        answers = _read_choices(table, visit, visit_count, options)
        chosen = answers == 1
        products, numbers = _number_products(
            column, options, known, lambda label: bool(chosen[column.codes == label].any())
        )
        product = numbers[column.codes]
        on_show = _rows_on_show(table, answers, visit, product)
    sold = np.flatnonzero(chosen & on_show)
    declined = np.flatnonzero(chosen & (product == NO_PURCHASE))
    both = declined[np.isin(visit[declined], visit[sold])]
    if len(both):
        other = sold[first(visit[sold] == visit[both[0]])]
        raise table.error(
            both[0],
            f"the visit is marked as buying nothing, but it has a purchase in {table.row(other)}. "
            "Correct one of the two.",
        )
    shape = visit_count, len(products)
    shown = _matrix(visit[on_show], product[on_show], shape)
    if "event" not in table.columns:
        _warn_of_repeats(table, int(on_show.sum()) - shown.nnz)
    bought = _matrix(visit[sold], product[sold], shape)
    counts = _counts_by_visit(table, visit, visit_count)

    def items() -> Any:
        return _first_items(np.flatnonzero(on_show), visit, product)

    return Marks(products, shown, bought, counts, sold, visit[sold], items, visit)


def from_wide(table: Table, options: LogOptions, known: Collection[str]) -> Marks:
    """Read a log with a row for each visit."""
    column, lengths = table.columns["shown"], table.columns["shown"].lengths
    assert lengths is not None
    starts = np.zeros(len(table) + 1, np.int32)
    np.cumsum(lengths, out=starts[1:])
    products, numbers = _number_products(
        column, options, known, lambda label: label in column.codes[starts[:-1]]
    )
    entries = numbers[column.codes]
    is_product = entries >= 0
    np.maximum(entries, 0, out=entries)
    shape = len(table), max(len(products), 1)
    shown = sparse.csr_array((is_product, entries, starts), shape=shape)
    shown.eliminate_zeros()
    listings = shown.nnz
    shown.sum_duplicates()
    _warn_of_repeats(table, listings - shown.nnz)
    bought = _bought_by_row(table, products, shown, options)
    rows = np.flatnonzero(np.diff(bought.indptr))

    def items() -> Any:
        product, visit = numbers[column.codes], np.repeat(np.arange(len(table)), lengths)
        return _first_items(np.flatnonzero(product >= 0), visit, product)

    return Marks(products, shown, bought, _counts(table), rows, rows, items)


def no_purchase_words(options: LogOptions) -> set[str]:
    """Return the labels for buying nothing, as `folded` gives them."""
    words = {folded(label) for label in options.no_purchase_labels}
    return words | {f"{word}.0" for word in words if word.lstrip("-").isdecimal()}


def _matrix(rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def _first_items(items: Any, visit: Any, product: Codes) -> Any:
    """Return the first of `items` for each visit and product, in the order of a sparse matrix."""
    keys = visit[items].astype(np.int64) << 32 | product[items]
    return items[np.unique(keys, return_index=True)[1]]


def _number_products(
    column: Column, options: LogOptions, known: Collection[str], is_used: Callable[[int], bool]
) -> tuple[list[Any], Codes]:
    """Return the sorted ids, and each label's place among them, or NO_PURCHASE, or _EMPTY.

    A mark such as NA is padding, unless it is a known id or the log uses it as only an id is used.
    """
    words = no_purchase_words(options)
    texts = [cell_text(label) for label in column.labels]
    declined = [folded(text) in words for text in texts]
    for label, text in enumerate(texts):
        is_mark = text and is_missing(text) and text not in known
        if declined[label] or (is_mark and (known or not is_used(label))):
            texts[label] = ""
    texts = [as_known(text, known) for text in texts] if known else without_float_tails(texts)
    ids: dict[str, Any] = {}
    for text, label in zip(texts, column.labels, strict=True):
        if text:
            ids.setdefault(
                text, text if isinstance(label, str) or cell_text(label) != text else label
            )
    order = sorted(ids)
    places = {"": _EMPTY} | {text: place for place, text in enumerate(order)}
    numbers = np.where(declined, NO_PURCHASE, [places[text] for text in texts])
    return [ids[text] for text in order], numbers.astype(np.int32)


def _number_visits(table: Table) -> tuple[Codes, int]:
    """Return each row's visit, in the order of the file, and the number of visits."""
    keys = [_number_key(table, table.columns[name]) for name in visit_keys(table)]
    visit, size = keys[0]
    for part, _ in keys[1:]:
        codes, distinct = pd.factorize(visit.astype(np.int64) << 32 | part)
        visit, size = codes.astype(np.int32), len(distinct)
    return visit, size


def _number_key(table: Table, column: Column) -> tuple[Codes, int]:
    """There may be millions of labels, so the usual ones are not looked at one by one."""
    labels = column.labels
    kinds = set(map(type, labels))
    if kinds == {int}:
        return column.codes, len(labels)
    if kinds != {str} or any(map(_NEEDS_CLEANING.search, _joined(labels))):
        labels = [unicodedata.normalize("NFKC", cell_text(label)) for label in labels]
    for label, text in enumerate(labels):
        if len(text) < 10 and not text[-1:].isdigit() and is_missing(text):
            raise table.cell_error(column, label, "expected the visit's id on each of its rows.")
    if labels == column.labels:
        return column.codes, len(labels)
    merged: dict[str, int] = {}
    numbers = np.array([merged.setdefault(text, len(merged)) for text in labels], np.int32)
    return numbers[column.codes], len(merged)


def _joined(texts: list[str]) -> Iterable[str]:
    return ("".join(texts[start : start + 4096]) for start in range(0, len(texts), 4096))


def _read_choices(table: Table, visit: Codes, visit_count: int, options: LogOptions) -> Floats:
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
            id_ or is_missing(text) or folded(text) in nothing
            for id_, text in zip(is_id, texts, strict=True)
        ):
            own = np.array([places[cell_text(label)] for label in product.labels])[product.codes]
            wanted = np.where(is_id, [places.get(text, -1) for text in texts], -1)[column.codes]
            found = np.bincount(visit, own == wanted, visit_count) > 0
            if (absent := (wanted >= 0) & ~found[visit]).any():
                choice = quoted(column.cell(first(absent)))
                raise table.error(
                    first(absent), f"{choice} was chosen, but has no row in the visit."
                )
            return (own == wanted).astype(float)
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
    nameless = offered & (product == _EMPTY) & ~unanswered
    if nameless.any():
        nameless &= (answers == 1) | (column.texts() == "")
    if nameless.any():
        raise table.error(
            first(nameless),
            f"{column.title} is empty. Fill it in, write none for no purchase, or remove the row.",
        )
    on_show = offered & (product >= 0)
    # Where only purchases are ticked, empty means no.
    if (answers == 0).any():
        _warn_of_gaps(table, "chosen", on_show & unanswered, "not bought")
    return on_show


def _marked_as_shown(table: Table, unanswered: Mask) -> Mask:
    advice = f"If it does not mark what was on show, turn it off with {option('shown_column', '')}."
    title = table.columns["shown"].title
    marks = read_answers(table, "shown", advice, marks_of(title))
    if is_negative(title) or not (marks == 1).any():
        return marks != 0
    if not (marks == 0).any():
        return marks == 1
    unclear = np.isnan(marks) & ~unanswered
    _warn_of_gaps(table, "shown", unclear, "on show")
    return (marks == 1) | unclear


def _padding(table: Table, answers: Floats, visit: Codes, product: Codes) -> Mask:
    """Return the rows whose `chosen` is NA beside 0 and 1, for a product that was not on show."""
    gaps = np.isnan(answers)
    if not gaps.any() or not (answers == 0).any():
        return np.zeros(len(table), bool)
    sizes = np.bincount(visit)
    # With no answer in any of its rows, a visit more likely bought nothing than saw nothing.
    gaps &= (np.bincount(visit, gaps) < sizes)[visit]
    column = table.columns["chosen"]
    is_blank = np.array([cell_text(cell) in ("", "-") for cell in column.labels])[column.codes]
    is_grid = (sizes == sizes[0]).all()
    if not is_grid:
        gaps &= ~is_blank
    _warn_of_gaps(table, "chosen", gaps & (product >= 0) & (is_blank | ~is_grid), "not on show")
    return gaps


def _warn_of_gaps(table: Table, name: str, gaps: Mask, meaning: str) -> None:
    if gaps.any():
        warn(
            f"{table.name}: {table.columns[name].title} is empty in "
            f"{counted(gaps.sum(), 'row')}, first in {table.row(first(gaps))}. Taken as {meaning}."
        )


def _warn_of_repeats(table: Table, repeats: int) -> None:
    if repeats:
        advice = if_ids_are_reused(table)
        warn(
            f"{table.name}: a product is listed again within one visit, "
            f"{counted(repeats, 'time')} in all. It counts once in each visit.{advice}"
        )


def if_ids_are_reused(table: Table) -> str:
    """Return a sentence for a fault that comes of several visits under one id."""
    if "visit" not in table.columns:
        return ""
    key = option("visit_column", [table.columns["visit"].title, "OTHER"])
    return f" If visit ids are reused, name the columns that together tell them apart: {key}."


def _counts(table: Table) -> Floats:
    if "count" not in table.columns:
        return np.ones(len(table))
    counts = read_amounts(table, "count", whole=True)
    valid = (counts >= 0) & (counts <= MAX_COUNT) & (counts == np.round(counts))
    if not valid.all():
        column = table.columns["count"]
        raise table.cell_error(
            column,
            column.codes[first(~valid)],
            f"expected a whole number of visits, from 0 to {MAX_COUNT:,}. {_if_not_visits()}",
        )
    return counts


def _counts_by_visit(table: Table, visit: Codes, visit_count: int) -> Floats:
    by_visit = np.ones(visit_count)
    if "count" in table.columns:
        counts = _counts(table)
        by_visit[visit[::-1]] = counts[::-1]
        if (differs := by_visit[visit] != counts).any():
            raise table.error(
                first(differs),
                f"{table.columns['count'].title} differs between the rows of one visit; expected "
                f"the number of such visits on each. {_if_not_visits()}",
            )
    return by_visit


def _if_not_visits() -> str:
    return f"If it counts something else, turn it off with {option('count_column', '')}."


def _bought_by_row(table: Table, products: list[Any], shown: Any, options: LogOptions) -> Any:
    column = table.columns["chosen"]
    nothing = no_purchase_words(options)
    places = {cell_text(product): place for place, product in enumerate(products)}

    def parts(cell: object) -> list[str]:
        if cell_text(cell) in places:
            return [cell_text(cell)]
        texts = (as_known(cell_text(i), places) for i in items_of(cell, options.shown_separator))
        return [t for t in texts if t in places or not (folded(t) in nothing or is_missing(t))]

    def refuse(row: int) -> Exception:
        on_show = [products[i] for i in shown.indices[shown.indptr[row] : shown.indptr[row + 1]]]
        texts = [cell_text(product) for product in on_show]
        choice = next(text for text in parts(column.cell(row)) if text not in texts)
        return table.error(
            row,
            f"{quoted(choice)} was chosen but not shown: the visit showed "
            f"{listed([quoted(text) for text in texts]) or 'nothing'}. "
            f"{_fix_for_unshown(table, choice, texts, choice in places)}",
        )

    labels, bought = [], []
    for label, cell in enumerate(column.labels):
        for text in parts(cell):
            if text not in places:
                raise refuse(first(column.codes == label))
            labels.append(label)
            bought.append(places[text])
    by_label = _matrix(
        np.array(labels, np.int32), np.array(bought, np.int32), (len(column.labels), shown.shape[1])
    )
    by_row = by_label[column.codes]
    unshown = np.diff((by_row > shown).indptr) > 0
    if unshown.any():
        raise refuse(first(unshown))
    return by_row


def _fix_for_unshown(table: Table, choice: str, on_show: list[str], is_product: bool) -> str:
    if folded(choice) in map(folded, on_show):
        return "Ids must match exactly, in case too. Spell it the same way in both columns."
    for separator in ",;/ ":
        if len(on_show) == 1 and choice in map(str.strip, on_show[0].split(separator)):
            fix = option("shown_separator", separator)
            return f"To split the list at {separator!r}, add {fix}."
    fix = f"Add it to {table.columns['shown'].title}, or correct the choice."
    if is_product:
        return fix
    return f"{fix} If it means no purchase, add {option('no_purchase_labels', choice)}."
