"""A log's unused columns that would change the result, if they are what they look like."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Codes
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk.retail.io.features import titles_for
from banditpylib_risk.retail.io.log_columns import PRICE_TITLES, PROMOTION_TITLES
from banditpylib_risk.retail.io.log_forms import Choices
from banditpylib_risk.retail.io.log_groups import joined
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.stock import looks_like_stock
from banditpylib_risk.retail.io.tables import (
    Column,
    Table,
    cell_text,
    folded,
    is_missing,
    items_of,
    places_of,
    possible_numbers,
    title_words,
    yes_or_no,
)

_SHOW_WORDS = """shown show showed displayed display visible visibility offered seen viewed exposed
exposure impression impressions presented listed hidden av assortment considered"""
_POSITION_WORDS = "position pos rank ranking slot placement"
_POSITION_PHRASES = ("order", "display order", "sort order", "list index", "item list index")


def warn_of_unused(table: Table, options: ReadingOptions, has_positions: bool) -> None:
    """Name the columns whose titles speak of positions, or of what was on show."""
    names = options.log_titles
    positions = [title for title in table.others if _looks_like_position(title)]
    if positions and not has_positions and "position" not in names:
        warn(
            f"{table.name}: the column {positions[0]!r} is not used. If it holds where a product "
            f"stood, add {option('position_column', positions[0])}, or products that stood first "
            "will look better than they are."
        )
    if "shown" in table.form and "shown" not in table.columns and "shown" not in names:
        for title in table.others:
            if title not in positions and _looks_like_on_show(title):
                warn(
                    f"{table.name}: the column {title!r} is not used, so every row counts as on "
                    f"show. If it marks the rows that were, add {option('shown_column', title)}."
                )


def _looks_like_position(title: str) -> bool:
    words = title_words(title)
    return _has_any(words, _POSITION_WORDS) or " ".join(words) in _POSITION_PHRASES


def _looks_like_on_show(title: str) -> bool:
    words = title_words(title)
    if _has_any(words, "qty quantity price name at time date id"):
        return False
    return (
        _has_any(words, _SHOW_WORDS) or looks_like_stock(title) or words[-2:] == ["choice", "set"]
    )


def _has_any(words: Sequence[str], wanted: str) -> bool:
    return not set(words).isdisjoint(wanted.split())


def with_count_column(table: Table, choices: Choices, options: ReadingOptions) -> Table:
    """Find the counts of a log whose equal visits were merged, under a title other than count.

    In such a log a shelf comes several times, but never twice with one outcome. A column with a
    title such as Freq is then read. Any other column of whole numbers gets a warning.
    """
    titled = table.columns.get("frequency")
    if {"count", "event"} & {*table.columns, *options.log_titles} or not (titled or table.others):
        return table
    rows = np.flatnonzero(table.sampled)
    visit = rows if choices.visit_of_row is None else choices.visit_of_row[rows]
    visits: Any
    visits, firsts, back = np.unique(visit, return_index=True, return_inverse=True)
    columns = [*([titled.only(table.sampled)] if titled else []), *table.others.values()]
    columns = [each for each in columns if (each.codes[firsts][back] == each.codes).all()]
    weights = np.random.default_rng(0).random(choices.shown.shape[1])
    shelf, choice = (
        np.unique(matrix[visits] @ weights, return_inverse=True)[1].astype(np.int32)
        for matrix in (choices.shown, choices.bought)
    )
    shelf = joined(shelf, *(each.codes[visits] for each in choices.groups.values()))
    days = [table.columns["date"].codes[rows]] if "date" in table.columns else []
    for column in columns:
        is_titled = titled is not None and column.title == titled.title
        if not (any(map(possible_numbers, column.labels)) if is_titled else _may_count(column)):
            continue
        rest = [*days, *(each.codes for each in columns if each is not column)]
        is_merged = _is_merged(
            shelf, choice, [codes[firsts] for codes in rest], column.codes[firsts]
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


def unused_prices(table: Table, choices: Choices, options: ReadingOptions) -> dict[str, Any]:
    """Warn of a price or a promotion that varies within a product, and is no feature.

    Returns:
      The lowest and the highest of those prices, by product.
    """
    wanted = [title for name in options.features for title in titles_for(name)]
    titles = [title for title in table.others if not places_of([title], wanted)]
    varying, ranges = {}, {}
    for place in places_of(titles, PRICE_TITLES)[:1]:
        seen = _by_product(table, choices, titles[place], options, _price)
        if any(len(prices - {None}) > 1 for prices in seen.values()):
            varying[titles[place]] = f"log({titles[place]})"
        for product, prices in seen.items():
            if numbers := [number for price in prices - {None} for number in price]:
                ranges[cell_text(choices.products[product])] = min(numbers), max(numbers)
    for place in places_of(titles, PROMOTION_TITLES)[:1]:
        seen = _by_product(table, choices, titles[place], options, _promotion)
        if any(len(values) > 1 for values in seen.values()):
            varying[titles[place]] = titles[place]
    if varying:
        fix = option("features", [*options.features, *varying.values()])
        warn(
            f"{table.name}: a product was shown with more than one "
            f"{' and '.join(map(repr, varying))}, which the fit does not use, so what sold on "
            f"offer looks better than it is. Add {fix}."
        )
    return ranges


def _price(cell: object) -> frozenset[float] | None:
    return frozenset(number for number in possible_numbers(cell) if number > 0) or None


def _promotion(cell: object) -> object:
    answer = False if is_missing(cell) else yes_or_no(cell)
    return (frozenset(possible_numbers(cell)) or folded(cell)) if answer is None else answer


def _by_product(
    table: Table, choices: Choices, title: str, options: ReadingOptions, meaning: Any
) -> dict[int, set[Any]]:
    """Return the meanings that a column's cells have beside each product on show."""
    column, products = table.others[title], choices.sampled_products()
    if choices.visit_of_row is not None:
        cells = map(column.labels.__getitem__, column.codes.tolist())
    else:
        lists = [items_of(label, options.shown_separator) for label in column.labels]
        sizes = table.columns["shown"].lengths[table.sampled].tolist()  # type: ignore[index]
        for_all = meaning is _promotion  # One price beside a whole shelf is the one that was paid.
        cells = chain.from_iterable(  # type: ignore[assignment]
            row if len(row) == size else [row[0] if for_all and len(row) == 1 else None] * size
            for row, size in zip(map(lists.__getitem__, column.codes), sizes, strict=True)
        )
    pairs = set(zip(products.tolist(), cells, strict=True))
    meanings = {cell: meaning(cell) for cell in {cell for _, cell in pairs}}
    seen = defaultdict(set)
    for product, cell in pairs:
        if product >= 0:
            seen[product].add(meanings[cell])
    return seen
