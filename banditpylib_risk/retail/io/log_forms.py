"""What the forms of a log share: each becomes matrices of what was shown and what was bought."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from banditpylib_risk._support.checks import Codes, Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.estimation import NO_PURCHASE
from banditpylib_risk.retail.io.log_groups import Groups
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.tables import (
    Column,
    Table,
    cell_text,
    first,
    folded,
    is_gap,
    read_amounts,
)
from banditpylib_risk.retail.shop.ids import as_known, without_float_tails

MAX_COUNT = 10**12
EMPTY = -2


class Choices(NamedTuple):
    """Sparse matrices of booleans, with a row for each visit and a column for each product."""

    products: list[Any]
    shown: Any
    bought: Any
    groups: Groups
    # For messages: the table's rows that hold purchases, and the visit of each.
    purchase_rows: Any
    purchase_visits: Any
    items: Callable[[], Any]
    """For each entry of `shown`, its row in the table or its place among the lists' items."""
    sampled_products: Callable[[], Codes]
    """For each item of the table's sampled rows, its product, or a negative number."""
    visit_of_row: Codes | None = None

    def first_rows(self) -> Any:
        """Return each visit's first row in the table."""
        rows = np.arange(self.shown.shape[0])
        if self.visit_of_row is not None:
            rows[self.visit_of_row[::-1]] = np.arange(len(self.visit_of_row))[::-1]
        return rows


def no_purchase_words(options: ReadingOptions) -> set[str]:
    """Return the labels for buying nothing, as `folded` gives them."""
    words = {folded(label) for label in options.no_purchase_labels}
    return words | {f"{word}.0" for word in words if word.lstrip("-").isdecimal()}


def matrix_of(rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """Return a sparse matrix that is true at some places, however often each is given."""
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def first_items(items: Any, visit: Any, product: Codes) -> Any:
    """Return the first of `items` for each visit and product, in the order of a sparse matrix."""
    keys = visit[items].astype(np.int64) << 32 | product[items]
    return items[np.unique(keys, return_index=True)[1]]


def number_products(
    column: Column, options: ReadingOptions, known: Collection[str], is_used: Callable[[int], bool]
) -> tuple[list[Any], Codes]:
    """Return the sorted ids, and each label's place among them, or NO_PURCHASE, or EMPTY.

    A mark such as NA is padding, unless it is a known id or the log uses it as only an id is used.
    """
    words = no_purchase_words(options)
    texts = [cell_text(label) for label in column.labels]
    declined = [folded(text) in words for text in texts]
    for label, text in enumerate(texts):
        is_mark = text and is_gap(text) and text not in known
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
    places = {"": EMPTY} | {text: place for place, text in enumerate(order)}
    numbers = np.where(declined, NO_PURCHASE, [places[text] for text in texts])
    return [ids[text] for text in order], numbers.astype(np.int32)


def warn_of_repeats(table: Table, repeats: int) -> None:
    """Warn of products that stand twice in one visit."""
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


def read_counts(table: Table, choices: Choices) -> Floats:
    """Return the number of visits that each visit of `choices` stands for."""
    if "count" not in table.columns:
        return np.ones(choices.shown.shape[0])
    column, counts = table.columns["count"], read_amounts(table, "count", whole=True)
    fix = f"If it counts something else, turn it off with {option('count_column', '')}."
    valid = (counts >= 0) & (counts <= MAX_COUNT) & (counts == np.round(counts))
    if not valid.all():
        expected = f"expected a whole number of visits, from 0 to {MAX_COUNT:,}."
        raise table.cell_error(column, column.codes[first(~valid)], f"{expected} {fix}")
    if choices.visit_of_row is None:
        return counts
    by_visit: Floats = counts[choices.first_rows()]
    if (differs := by_visit[choices.visit_of_row] != counts).any():
        raise table.error(
            first(differs),
            f"{column.title} differs between the rows of one visit; expected the number of such "
            f"visits on each. {fix}",
        )
    return by_visit


def orders_alone_error(table: Table) -> InputError:
    """Return the error for a log in which nothing was seen without being bought."""
    return InputError(
        f"{table.name} lists purchases alone, as an export of orders does. It never says what was "
        "shown and passed over, so every product would seem equally liked. Give each order a "
        "column shown, such as mug|pot|tin, beside its chosen product, and add the visits that "
        f"bought nothing or their share, as in {option('no_purchase_share', 0.97)}. If all "
        "products were always shown, their shares of the visits will do as the catalogue's "
        "preference column, with a row named none."
    )
