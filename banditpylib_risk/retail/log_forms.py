"""The two forms of a log, each turned into matrices of what was shown and what was bought."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from banditpylib_risk._checks import Codes, Floats
from banditpylib_risk._notices import warn
from banditpylib_risk._wording import counted, listed
from banditpylib_risk.estimation.visits import NO_PURCHASE
from banditpylib_risk.retail.options import LogOptions
from banditpylib_risk.tables import cells
from banditpylib_risk.tables.amounts import read_amounts
from banditpylib_risk.tables.answers import read_answers
from banditpylib_risk.tables.table import Table, first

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


def from_long(table: Table, options: LogOptions) -> Marks:
    """Read a log with a row for each product shown."""
    column = table.columns["product"]
    products, numbers = _number_products(column.labels, options)
    product = numbers[column.codes]
    if (product == _EMPTY).any():
        raise table.error(
            first(product == _EMPTY),
            f"{column.title} is empty. Fill it in, write none for no purchase, or remove the row.",
        )
    visit, visit_count = _number_visits(table)
    chosen = _chosen_rows(table)
    on_show = product != NO_PURCHASE
    if "shown" in table.columns:
        offered = read_answers(table, "shown", "") != 0
        if (chosen & ~offered).any():
            raise table.error(
                first(chosen & ~offered),
                f"this product was chosen, but {table.columns['shown'].title} says that it was "
                "not shown. Correct one of the two.",
            )
        on_show &= offered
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
    _warn_of_repeats(table, int(on_show.sum()) - shown.nnz)
    bought = _matrix(visit[sold], product[sold], shape)
    counts = _counts_by_visit(table, visit, visit_count, options)
    return Marks(products, shown, bought, counts, sold, visit[sold])


def from_wide(table: Table, options: LogOptions) -> Marks:
    """Read a log with a row for each visit."""
    column = table.columns["shown"]
    assert column.lengths is not None
    products, numbers = _number_products(column.labels, options)
    items = numbers[column.codes]
    starts = np.zeros(len(table) + 1, np.int32)
    np.cumsum(column.lengths, out=starts[1:])
    is_product = items >= 0
    np.maximum(items, 0, out=items)
    shown = sparse.csr_array((is_product, items, starts), shape=(len(table), max(len(products), 1)))
    shown.eliminate_zeros()
    entries = shown.nnz
    shown.sum_duplicates()
    _warn_of_repeats(table, entries - shown.nnz)
    bought = _bought_by_row(table, products, shown, options)
    rows = np.flatnonzero(np.diff(bought.indptr))
    return Marks(products, shown, bought, _counts(table, options), rows, rows)


def no_purchase_words(options: LogOptions) -> set[str]:
    """Return the labels for buying nothing, as `cells.folded` gives them."""
    return {cells.folded(label) for label in options.no_purchase_labels}


def _matrix(rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def _number_products(labels: list[Any], options: LogOptions) -> tuple[list[Any], Codes]:
    """Return the sorted ids, and each label's place among them, or NO_PURCHASE, or _EMPTY."""
    words = no_purchase_words(options)
    texts = [cells.text(label) for label in labels]
    ids: dict[str, Any] = {}
    places = {"": _EMPTY}
    for text, label in zip(texts, labels, strict=True):
        if cells.folded(text) in words:
            places[text] = NO_PURCHASE
        elif text:
            ids.setdefault(text, text if isinstance(label, str) else label)
    order = sorted(ids)
    places.update((text, place) for place, text in enumerate(order))
    return [ids[text] for text in order], np.array([places[text] for text in texts], np.int32)


def _number_visits(table: Table) -> tuple[Codes, int]:
    """Return each row's visit, and the number of visits. There may be millions of labels."""
    column = table.columns["visit"]
    labels = column.labels
    kinds = set(map(type, labels))
    if kinds == {int}:
        return column.codes, len(labels)
    if kinds != {str} or any(map(_NEEDS_CLEANING.search, _joined(labels))):
        labels = [unicodedata.normalize("NFKC", cells.text(label)) for label in labels]
    for label, text in enumerate(labels):
        if len(text) < 10 and not text[-1:].isdigit() and cells.is_missing(text):
            raise table.cell_error(column, label, "expected the visit's id on each of its rows.")
    if labels == column.labels:
        return column.codes, len(labels)
    merged: dict[str, int] = {}
    numbers = np.array([merged.setdefault(text, len(merged)) for text in labels], np.int32)
    return numbers[column.codes], len(merged)


def _joined(texts: list[str]) -> Iterable[str]:
    return ("".join(texts[start : start + 4096]) for start in range(0, len(texts), 4096))


def _chosen_rows(table: Table) -> Any:
    answers = read_answers(table, "chosen", "It marks the product bought, whatever the quantity.")
    empty = np.isnan(answers)
    if empty.any() and (answers == 0).any():  # Where only purchases are ticked, empty means no.
        warn(
            f"{table.name}: {table.columns['chosen'].title} is empty in "
            f"{counted(empty.sum(), 'row')}, first in {table.row(first(empty))}. "
            "Taken as not bought."
        )
    return answers == 1


def _warn_of_repeats(table: Table, repeats: int) -> None:
    if repeats:
        advice = " If visit ids are reused, give each visit its own." * ("visit" in table.columns)
        warn(
            f"{table.name}: a product is listed again within one visit, "
            f"{counted(repeats, 'time')} in all. It counts once in each visit.{advice}"
        )


def _counts(table: Table, options: LogOptions) -> Floats:
    if "count" not in table.columns:
        return np.ones(len(table))
    counts = read_amounts(table, "count", options.decimal)
    valid = (counts >= 0) & (counts <= MAX_COUNT) & (counts == np.round(counts))
    if not valid.all():
        column = table.columns["count"]
        raise table.cell_error(
            column,
            column.codes[first(~valid)],
            f"expected a whole number of visits, from 0 to {MAX_COUNT:,}. {_if_not_visits(table)}",
        )
    return counts


def _counts_by_visit(table: Table, visit: Codes, visit_count: int, options: LogOptions) -> Floats:
    by_visit = np.ones(visit_count)
    if "count" in table.columns:
        counts = _counts(table, options)
        by_visit[visit[::-1]] = counts[::-1]
        if (differs := by_visit[visit] != counts).any():
            raise table.error(
                first(differs),
                f"{table.columns['count'].title} differs between the rows of one visit; expected "
                f"the number of such visits on each. {_if_not_visits(table)}",
            )
    return by_visit


def _if_not_visits(table: Table) -> str:
    return f"If it counts something else, turn it off with {table.option('count_column', '')}."


def _bought_by_row(table: Table, products: list[Any], shown: Any, options: LogOptions) -> Any:
    column = table.columns["chosen"]
    nothing = no_purchase_words(options) | {""}
    places = {cells.text(product): place for place, product in enumerate(products)}

    def parts(cell: object) -> list[str]:
        texts = map(cells.text, cells.text(cell).split(options.shown_separator))
        return [text for text in texts if cells.folded(text) not in nothing]

    def refuse(row: int) -> Exception:
        on_show = [products[i] for i in shown.indices[shown.indptr[row] : shown.indptr[row + 1]]]
        texts = [cells.text(product) for product in on_show]
        choice = next(text for text in parts(column.cell(row)) if text not in texts)
        return table.error(
            row,
            f"{cells.quoted(choice)} was chosen but not shown: the visit showed "
            f"{listed([cells.quoted(text) for text in texts]) or 'nothing'}. "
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
    if cells.folded(choice) in map(cells.folded, on_show):
        return "Ids must match exactly, in case too. Spell it the same way in both columns."
    for separator in ",;/ ":
        if len(on_show) == 1 and choice in map(str.strip, on_show[0].split(separator)):
            fix = table.option("shown_separator", separator)
            return f"To split the list at {separator!r}, add {fix}."
    fix = f"Add it to {table.columns['shown'].title}, or correct the choice."
    if is_product:
        return fix
    return f"{fix} If it means no purchase, add {table.option('no_purchase_labels', choice)}."
