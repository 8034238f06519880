"""Telling one visit from another, and noticing where ids fail to."""

import re
import unicodedata
from itertools import filterfalse
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support.checks import Codes, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted
from banditpylib_risk.retail.io.log_columns import PRICE_TITLES, visit_keys
from banditpylib_risk.retail.io.log_groups import joined
from banditpylib_risk.retail.io.tables import (
    Column,
    Table,
    cell_text,
    first,
    is_missing,
    quoted,
    title_words,
)

_NEEDS_CLEANING = re.compile(r"[^!-&(-<>-~]")  # All but visible ASCII, and also ' and =.
_PLACEHOLDERS = frozenset(
    spell(word)
    for word in ("(not set)", "(none)", "(other)", "(null)", "undefined", "unknown", "not set")
    for spell in (str.lower, str.upper, str.title)
)
_HAS_DIGIT = re.compile("[1-9]")
_ROUNDED = re.compile(r"\d([.,]\d{1,9})?e\+(1[1-9]|[23]\d)", re.IGNORECASE)
_VISITOR = re.compile(
    r"(user|visitor|client|customer|anonymous|respondent|cookie)( pseudo)?( id)?$"
)
_TIME = re.compile(r".*\d:\d\d.*|1\d{9}(\d{3}){0,3}(\.\d+)?")
_MEASURES = frozenset({*PRICE_TITLES, "time", "ms", "msec", "seconds", "score", "value", "revenue"})
_MOST_REPEATS = 10  # An order's id that more visits have is a placeholder.


def number_visits(table: Table) -> Codes:
    """Return each row's visit, numbered in the order of the file."""
    columns = [table.columns[name] for name in visit_keys(table)]
    visit = joined(*(_number_key(table, column, len(columns) == 1) for column in columns))
    _warn_of_giant(table, columns[-1], visit)
    return visit


def _number_key(table: Table, column: Column, is_whole: bool) -> Codes:
    """There may be millions of labels, so the usual ones are not looked at one by one."""
    labels = column.labels
    _check_not_rounded(table, column)
    kinds = set(map(type, labels))
    if kinds == {int}:
        return column.codes
    runs = ("".join(labels[start : start + 4096]) for start in range(0, len(labels), 4096))
    if kinds != {str} or any(map(_NEEDS_CLEANING.search, runs)):
        labels = [unicodedata.normalize("NFKC", cell_text(label)) for label in labels]
    words = (text for text in filterfalse(_HAS_DIGIT.search, labels) if len(text) < 10)
    gaps = (text for text in words if is_missing(text) or (is_whole and text in _PLACEHOLDERS))
    if (gap := next(gaps, None)) is not None:
        raise table.cell_error(
            column,
            labels.index(gap),
            "expected the visit's id on each of its rows. Rows without one are no single visit: "
            f"remove them, or name another column with {option('visit_column')}.",
        )
    if labels == column.labels:
        return column.codes
    return pd.factorize(np.array(labels, object))[0].astype(np.int32)[column.codes]


def _check_not_rounded(table: Table, column: Column) -> None:
    texts = list(map(cell_text, column.labels[:1000]))
    fix = "so visits run together. Export the log again, and keep its ids as text."
    rounded = [label for label, text in enumerate(texts) if _ROUNDED.fullmatch(text)]
    if len(rounded) >= min(2, len(texts)):
        raise table.cell_error(column, rounded[0], f"a spreadsheet has rounded these ids, {fix}")
    # A spreadsheet keeps 15 digits, or the 6 that it shows, and a float keeps about 16.
    is_cut = len(texts) > 2 and all(re.fullmatch(r"\d{7,}0{5}|\d{15}0+", text) for text in texts)
    if is_cut or any(isinstance(cell, float) and cell > 2**53 for cell in column.labels[:1000]):
        warn(str(table.cell_error(column, 0, f"these ids seem to be rounded, {fix}")))


def _warn_of_giant(table: Table, column: Column, visit: Codes) -> None:
    """A placeholder, in any language, gathers more rows than real visits have."""
    sizes = np.bincount(visit)
    size, usual = sizes.max(), np.quantile(sizes[:10_000], 0.95, method="lower")
    row = first(visit == sizes.argmax())
    own, *others = (
        bool(_HAS_DIGIT.search(cell_text(cell))) and cell_text(cell) != "-1"
        for cell in (column.cell(row), *column.labels[:100])
    )
    is_odd = size > usual and not own and np.mean(others) > 0.8
    if is_odd or size > max(5 * usual, len(visit) / 100):
        warn(
            f"{table.name}, {table.row(row)}: the visit {quoted(column.cell(row))} has {size:,} "
            f"rows, where few have over {usual:,}. If that id stands for an unknown visit, or for "
            "a robot, remove its rows."
        )


def warn_of_shared_ids(table: Table, visit: Codes) -> None:
    """Name an unused column that seems to tell apart the visitors who share a visit's id."""
    if not table.others:
        return
    visit, products = visit[table.sampled], table.columns["product"].codes[table.sampled]
    for title, column in table.others.items():
        filled = _filled(column)
        if not filled.any():
            continue
        pairs = joined(visit[filled], column.codes[filled]).max() + 1
        if (hidden := pairs - len(np.unique(visit[filled]))) and (
            _VISITOR.search(" ".join(title_words(title)))
            or (  # It has many values, which each hold for several rows of a visit.
                filled.mean() > 0.9
                and pairs < 0.98 * filled.sum()
                and len(column.labels) > max(pairs / 2, 2 * len(np.unique(products)))
                and not _TIME.fullmatch(cell_text(column.labels[-1]))
                and _MEASURES.isdisjoint(title_words(title))
            )
        ):
            key = [title, *(table.columns[name].title for name in visit_keys(table))]
            warn(
                f"{table.name}: {title!r} differs within a visit at least {counted(hidden, 'time')}"
                ". If it tells visitors apart, their visits have run together: add "
                f"{option('visit_column', key)}."
            )
            return


def repeated_purchases(
    table: Table, visit: Codes, product: Codes, sold: Any, unviewed: Mask
) -> Any:
    """Return those of the rows `sold` that only repeat an order, as when its receipt is reopened.

    They have the order's id and no view of the product. Other repeats get a warning, and stay.
    """
    if named := table.columns.get("order"):
        candidates = [(named, sold, np.ones(len(sold), bool))]
    else:
        known = table.sampled[sold]
        cells = (
            np.searchsorted(np.flatnonzero(table.sampled), sold[known]) if unviewed.any() else ()
        )
        candidates = [
            (column, cells, known)
            for column in table.others.values()
            if len(column.labels) > len(cells) / 3 > 0 and _filled(column).sum() <= 1.1 * len(cells)
        ]
    for column, cells, known in candidates:
        rows = sold[known]
        orders = pd.DataFrame(
            {"order": column.codes[cells], "product": product[rows], "visit": visit[rows]}, rows
        ).assign(unviewed=unviewed[known])[_filled(column)[cells]]
        visits = orders.sort_values("unviewed", kind="stable").groupby(["order", "product"]).visit
        is_repeat = visits.transform("first").ne(visits.obj)
        orders = orders[(is_repeat & visits.transform("nunique").le(_MOST_REPEATS)).sort_index()]
        if len(orders) and (named or orders.unviewed.any()):
            dropped = orders.index[orders.unviewed & bool(named)].to_numpy()
            outcome = f"Left out the {len(dropped):,} with no view of the product."
            warn(
                f"{table.name}: the {column.title} of {counted(len(orders), 'purchase')} is also "
                f"in another visit, first in {table.row(orders.index[0])}. "
                + (outcome if len(dropped) else "If it is an order's id, remove such repeats.")
            )
            return dropped
    return sold[:0]


def _filled(column: Column) -> Mask:
    gaps = {None, "", "-", "NA", "null", "NULL", "NaN", "nan", *_PLACEHOLDERS}
    return np.asarray(~column.each(gaps.__contains__))
