"""Checks of a catalogue that wait for the log, or for the recommended shelf."""

import re
from collections.abc import Iterable

import numpy as np

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.features import titles_for
from banditpylib_risk.retail.io.log import Log
from banditpylib_risk.retail.io.log_columns import PRICE_TITLES
from banditpylib_risk.retail.io.stock import in_stock, looks_like_stock, stock_word
from banditpylib_risk.retail.io.tables import (
    Column,
    cell_text,
    folded,
    is_missing,
    places_of,
    possible_numbers,
    quoted,
    title_words,
    yes_or_no,
)

_PRICE_MARGIN = 1.1
_MOST_STATES = 4
# Products differ in these by design.
_DESCRIPTIVE = re.compile(
    r"\b(name|title|description|brand|vendor|supplier|categor\w+|tags?|type|kind|colou?r|size|option"
    r"|image|weight|grams|tax\w*|shipping|featured|promo\w*|discount|position|reviews?|unit"
    r"|index|unnamed|row|id)\b"
)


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


def warn_of_new_prices(catalog: Catalog, log: Log) -> None:
    """Name the products whose price is over a tenth outside what the log saw for them."""
    ranges, visits = log.unused_prices, log.visits
    fix = f" Demand follows the price only with {option('features', ['log(price)'])}."
    for name in filter(visits.features.__contains__, log.features):
        if places_of(titles_for(name)[-1:], PRICE_TITLES):
            prices = (
                np.exp(visits.features[name]) if titles_for(name)[1:] else visits.features[name]
            )
            lows, highs = np.full((2, len(visits.products)), np.nan)
            np.fmin.at(lows, visits.shown, prices)
            np.fmax.at(highs, visits.shown, prices)
            ids = map(cell_text, visits.products)
            ranges, fix = dict(zip(ids, zip(lows, highs, strict=True), strict=True)), ""
    strays = {}
    for id_, (low, high) in ranges.items():
        if (place := catalog.places.get(id_)) is not None and catalog.available[place]:
            price, seen = catalog.prices[place], f"{low:g}" + f" to {high:g}" * bool(high > low)
            if price > 0 and low > 0 and (ratio := max(price / high, low / price)) > _PRICE_MARGIN:
                strays[f"{id_} at {price:g} against {seen}"] = ratio
    if strays:
        worst = listed(sorted(strays, key=strays.__getitem__, reverse=True), 3)
        warn(
            f"{catalog.name} has {counted(len(strays), 'product')} at a price outside what the log "
            f"saw, where a forecast is less sure: {worst}.{fix}"
        )
