"""A log with a row for each visit, which lists the products shown."""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse

from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import listed
from banditpylib_risk.retail.io.log_forms import (
    Choices,
    first_items,
    matrix_of,
    no_purchase_words,
    number_products,
    warn_of_repeats,
)
from banditpylib_risk.retail.io.log_groups import read_groups
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.tables import (
    Table,
    cell_text,
    first,
    folded,
    is_gap,
    items_of,
    quoted,
)
from banditpylib_risk.retail.shop.ids import as_known


def from_wide(table: Table, options: ReadingOptions, known: Collection[str]) -> Choices:
    """Read a log with a row for each visit."""
    column, lengths = table.columns["shown"], table.columns["shown"].lengths
    assert lengths is not None
    starts = np.zeros(len(table) + 1, np.int32)
    np.cumsum(lengths, out=starts[1:])
    products, numbers = number_products(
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
    warn_of_repeats(table, listings - shown.nnz)
    bought = _bought_by_row(table, products, shown, options)
    rows = np.flatnonzero(np.diff(bought.indptr))

    def items() -> Any:
        product, visit = numbers[column.codes], np.repeat(np.arange(len(table)), lengths)
        return first_items(np.flatnonzero(product >= 0), visit, product)

    def sampled_products() -> Any:
        return numbers[column.codes[np.repeat(table.sampled, lengths)]]

    return Choices(products, shown, bought, read_groups(table), rows, rows, items, sampled_products)


def _bought_by_row(table: Table, products: list[Any], shown: Any, options: ReadingOptions) -> Any:
    column = table.columns["chosen"]
    nothing = no_purchase_words(options)
    places = {cell_text(product): place for place, product in enumerate(products)}

    def parts(cell: object) -> list[str]:
        if cell_text(cell) in places:
            return [cell_text(cell)]
        texts = (as_known(cell_text(i), places) for i in items_of(cell, options.shown_separator))
        return [t for t in texts if t in places or not (folded(t) in nothing or is_gap(t))]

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
    by_label = matrix_of(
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
