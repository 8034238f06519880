"""Unused columns of either file that would change the result, if they are what they look like."""

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from banditpylib_risk._support.checks import Codes
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.columns import PRICE_TITLES, titles_for, visit_keys
from banditpylib_risk.retail.io.long_log import LongLog, filled_cells, joined
from banditpylib_risk.retail.io.offers import ranges_of
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.stock import in_stock, looks_like_stock, stock_word
from banditpylib_risk.retail.io.tables.amounts import possible_numbers
from banditpylib_risk.retail.io.tables.cells import cell_text, folded, is_missing, quoted
from banditpylib_risk.retail.io.tables.headers import Kind, places_of, title_words
from banditpylib_risk.retail.io.tables.table import Column, Table
from banditpylib_risk.retail.io.tables.values import yes_or_no

if TYPE_CHECKING:
    from banditpylib_risk.retail.io.log import Log

_PRICE_MARGIN = 1.1
_MOST_STATES = 4
# Products differ in these by design.
_DESCRIPTIVE = re.compile(
    r"\b(name|title|description|brand|vendor|supplier|categor\w+|tags?|type|kind|colou?r|size|option"
    r"|image|weight|grams|tax\w*|shipping|featured|promo\w*|discount|position|reviews?|unit"
    r"|index|unnamed|row|id)\b"
)
_SHOW_WORDS = """shown show showed displayed display visible visibility offered seen viewed exposed
exposure impression impressions presented listed hidden av assortment considered"""
_POSITION_WORDS = "position pos rank ranking slot placement"
_VISITOR = re.compile(
    r"(user|visitor|client|customer|anonymous|respondent|cookie)( pseudo)?( id)?$"
)
_TIME = re.compile(r".*\d:\d\d.*|1\d{9}(\d{3}){0,3}(\.\d+)?")
_MEASURES = frozenset({*PRICE_TITLES, "time", "ms", "msec", "seconds", "score", "value", "revenue"})


def warn_of_odd_columns(catalog: Catalog, shelf: Iterable[int]) -> None:
    """Name the unused columns in which a product at one of these places differs from most.

    No list of titles is complete, and this finds `Archived`, `Active` or stock in any language.
    """
    places = list(shelf)
    found = [
        (column, odd)
        for title, column in sorted(
            catalog.unused.items(), key=lambda c: not looks_like_stock(c[0])
        )
        if (odd := _odd_places(title, column, places))
    ]
    if not found:
        return
    cases = [
        f"{column.title} is {quoted(column.cell(odd[0]))} for "
        + listed([catalog.ids[place] for place in odd], 3)
        for column, odd in found
    ]
    title, value = found[0][0].title, cell_text(found[0][0].cell(found[0][1][0]))
    rule = f", or bar that value with {option('at_most', f'{title}={value}:0')}" if value else ""
    warn(
        f"{catalog.name}: the recommended shelf differs from other products in "
        f"{counted(len(found), 'unused column')}: {'; '.join(cases[:8])}. If one says what can be "
        f"bought, name it, as in {option('available_column', title)}{rule}."
    )


def _odd_places(title: str, column: Column, places: list[int]) -> list[int]:
    sizes = np.bincount(column.codes, minlength=len(column.labels))
    others, usual = len(column.codes) - 1, column.labels[sizes.argmax()]
    is_stock = looks_like_stock(title)

    def is_odd(label: int) -> bool:
        cell, numbers = column.labels[label], possible_numbers(column.labels[label])
        verdict = in_stock(cell, title) if is_stock else stock_word(cell)
        if verdict is not None:
            return not verdict and others - (sizes[label] - 1) >= max(1, others / 4)
        if _DESCRIPTIVE.search(" ".join(title_words(title))) or len(cell_text(cell)) > 40:
            return False
        if numbers and max(numbers) <= 0:  # As units in stock are.
            is_none = [max(possible_numbers(each), default=1) <= 0 for each in column.labels]
            return bool(others + 1 - sizes[is_none].sum() > max(1, others / 2))
        if max(numbers, default=0) > 2 or (is_missing(cell) and not yes_or_no(usual)):
            return False
        is_state = np.count_nonzero(sizes) <= _MOST_STATES and sizes.max() > max(1, others / 2)
        return bool(is_state and folded(cell) != folded(usual))

    odd = set(filter(is_odd, set(column.codes[places].tolist())))
    return [place for place in places if column.codes[place] in odd]


def warn_of_unused(table: Table, options: ReadingOptions, has_positions: bool) -> None:
    """Name the columns whose titles speak of positions, or of what was on show."""
    names = options.log_titles
    positions = [title for title in table.others if _has_any(title_words(title), _POSITION_WORDS)]
    if positions and not has_positions and "position" not in names:
        warn(
            f"{table.name}: the column {positions[0]!r} is not used. If it holds where a product "
            f"stood, add {option('position_column', positions[0])}."
        )
    if "shown" in table.form and "shown" not in table.columns and "shown" not in names:
        for title in table.others:
            if title not in positions and _looks_like_on_show(title):
                warn(
                    f"{table.name}: the column {title!r} is not used, so every row counts as on "
                    f"show. If it marks the rows that were, add {option('shown_column', title)}."
                )


def _looks_like_on_show(title: str) -> bool:
    words = title_words(title)
    if _has_any(words, "qty quantity price name at time date id"):
        return False
    return (
        _has_any(words, _SHOW_WORDS) or looks_like_stock(title) or words[-2:] == ["choice", "set"]
    )


def _has_any(words: Sequence[str], wanted: str) -> bool:
    return not set(words).isdisjoint(wanted.split())


def warn_of_shared_ids(log: LongLog) -> None:
    """Name an unused column that seems to tell apart the visitors who share a visit's id."""
    table = log.table
    if not table.others or "visit" not in table.columns:
        return
    visit, products = log.visit[table.sampled], log.product[table.sampled]
    for title, column in table.others.items():
        filled = filled_cells(column)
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


def with_count_column(log: LongLog, bought: Any, options: ReadingOptions) -> Table:
    """Find the counts of a log whose equal visits were merged, under a title other than count.

    In such a log a shelf comes several times, but never twice with one outcome. A column with a
    title such as Freq is then read. Any other column of whole numbers gets a warning.
    """
    table, titled = log.table, log.table.columns.get("frequency")
    if {"count", "event"} & {*table.columns, *options.log_titles} or not (titled or table.others):
        return table
    rows = np.flatnonzero(table.sampled)
    visits, firsts, back = np.unique(log.visit[rows], return_index=True, return_inverse=True)
    columns = [*([titled.only(table.sampled)] if titled else []), *table.others.values()]
    columns = [each for each in columns if (each.codes[firsts][back] == each.codes).all()]
    weights = np.random.default_rng(0).random(bought.shape[1])
    shelf, choice = (
        np.unique(matrix[visits] @ weights, return_inverse=True)[1].astype(np.int32)
        for matrix in (log.shelves, bought)
    )
    shelf = joined(shelf, *(each.codes[rows[firsts]] for each in log.groups.values()))
    days = [table.columns["date"].codes[rows]] if "date" in table.columns else []
    details = [_by_visit(log, table.columns[name])[visits] for name in table.of_kind(Kind.VALUE)]
    for column in columns:
        is_titled = titled is not None and column.title == titled.title
        if not (any(map(possible_numbers, column.labels)) if is_titled else _may_count(column)):
            continue
        rest = [*days, *(each.codes for each in columns if each is not column)]
        is_merged = _is_merged(
            shelf, choice, [*(codes[firsts] for codes in rest), *details], column.codes[firsts]
        )
        if titled and is_titled and is_merged:
            return table.with_column("count", titled)
        if is_merged or (is_titled and _may_count(column)):
            warn(
                f"{table.name}: the column {column.title!r} is not used, so each visit counts "
                f"once. If it holds the number of such visits, add "
                f"{option('count_column', column.title)}."
            )
    return table


def _by_visit(log: LongLog, column: Column) -> Codes:
    """Number the visits so that those with the same prices, or the like, share a number."""
    cells = column.codes + (0 if column.numbers is None else np.nan_to_num(column.numbers))
    owners = log.visit if column.lengths is None else np.repeat(log.visit, column.lengths)
    sums = np.bincount(owners, np.sin(cells)).round(9)
    return np.unique(sums, return_inverse=True)[1].astype(np.int32)


def _may_count(column: Column) -> bool:
    found = [max(possible_numbers(label), default=-1.0) for label in column.labels[:1000]]
    numbers = [number for number in found if number >= 0 and number.is_integer()]
    is_row_number = len(column.labels) == len(column.codes) and (np.diff(numbers) == 1).all()
    return 2 * len(numbers) > len(found) and max(numbers) > 1 and not is_row_number


def _is_merged(shelf: Codes, choice: Codes, contexts: list[Codes], counts: Codes) -> bool:
    def repeats(codes: Codes) -> bool:
        return bool(codes.max() + 1 <= 0.8 * len(codes))

    for context in contexts:  # Such as the day or the store, but not the visitor or the revenue.
        if repeats(finer := joined(shelf, context)):
            shelf = finer
    varies = joined(shelf, counts).max() > shelf.max()
    return repeats(shelf) and varies and joined(shelf, choice).max() + 1 == len(shelf)


def warn_of_new_prices(catalog: Catalog, log: "Log") -> None:
    """Name the products whose price is over a tenth outside what the log saw for them."""
    strays = {}
    for name in filter(log.features.__contains__, log.feature_keys):
        if not places_of(titles_for(name)[-1:], PRICE_TITLES):
            continue
        ranges = ranges_of(log, log.features[name])
        lows, highs = np.exp(ranges) if titles_for(name)[1:] else ranges
        for id_, low, high in zip(map(cell_text, log.products), lows, highs, strict=True):
            if (place := catalog.places.get(id_)) is None or not catalog.available[place]:
                continue
            price, seen = catalog.prices[place], f"{low:g}" + f" to {high:g}" * bool(high > low)
            if price > 0 and low > 0 and (ratio := max(price / high, low / price)) > _PRICE_MARGIN:
                strays[f"{id_} at {price:g} against {seen}"] = ratio
    if strays:
        worst = listed(sorted(strays, key=strays.__getitem__, reverse=True), 3)
        warn(
            f"{catalog.name} has {counted(len(strays), 'product')} at a price outside what the log "
            f"saw, where a forecast is less sure: {worst}."
        )
