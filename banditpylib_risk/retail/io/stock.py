"""Columns that say whether a product can be bought."""

import re

import numpy as np

from banditpylib_risk._support.checks import Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.retail.io.tables.amounts import possible_numbers
from banditpylib_risk.retail.io.tables.cells import folded, is_missing
from banditpylib_risk.retail.io.tables.headers import places_of, title_words
from banditpylib_risk.retail.io.tables.table import Column, Table
from banditpylib_risk.retail.io.tables.values import read_answers, yes_or_no

_NEGATIVE = re.compile(
    r"\b(sold ?out|out ?of ?stock|oos|unavailable|discontinued|hidden|archived|inactive|disabled"
    r"|deleted)\b|^((is|was) )?not\b|\bnot (avail|in stock|on |for |shown|visible|offered|active)"
)
# Best first: a shop's own verdict counts backorders in, and a number of units does not.
_VERDICT_TITLES = (
    *("available", "availability", "in stock", "is in stock", "is available", "stock status"),
    *("g:availability", "meta: stock status", "availability status", "inventory status"),
    *("available for sale", "is salable", "avail", "sold out", "is sold out", "out of stock"),
    *("is out of stock", "unavailable"),
)
_UNIT_TITLES = (
    *("salable quantity", "available quantity", "available qty", "available stock"),
    *("quantity available", "qty available", "stock available", "stock", "stock quantity"),
    *("stock qty", "stock level", "current stock", "current stock level", "stock on hand"),
    *("units in stock", "quantity in stock", "qty in stock", "inventory", "inventory quantity"),
    *("inventory qty", "inventory level", "variant inventory qty", "on hand", "quantity on hand"),
    *("qty on hand", "qty", "lagerbestand", "bestand"),
)
STOCK_TITLES = (
    *_VERDICT_TITLES,
    *_UNIT_TITLES[:-2],
    *("vorrätig", "verfügbar", *_UNIT_TITLES[-2:], "auf lager", "en stock", "en inventario"),
    *("¿en inventario", "disponible", "disponibile", "op voorraad", "em estoque"),
)
_BACKORDER_TITLES = ("backorders allowed", "backorders", "allow backorders", "backorder")
_PRESTASHOP_TITLES = (
    "minimal quantity",
    "wholesale price",
    "price tax excluded",
    "price tax included",
)
_STOCK_WORDS = """stock instock stocked inventory inv available availability avail qty quantity
soldout oos onhand discontinued active enabled salable saleable sellable orderable purchasable
lager bestand voorraad estoque existencias"""
_STOCK_PAIRS = re.compile(r"\b(sold out|on hand|(for|on) sale$|units left)")
_NOT_STOCK = re.compile(r"\b(sold$|code|keeping|value|date|min|minimum|max|maximum|per|pack)\b")

# As WooCommerce, Magento, Google's and Meta's feeds and schema.org write them, less the spaces.
_ON_ORDER = """backorder backordered onbackorder availableonbackorder preorder presale
availablefororder buildtoorder madetoorder unlimited"""
_CAN_BE_BOUGHT = f"""{_ON_ORDER} instock available limitedavailability limited low lowstock
limitedstock onlineonly instoreonly active enabled shown visible displayed offered auflager vorrätig
verfügbar lieferbar enstock disponible disponibile opvoorraad"""
_CANNOT = """outofstock oos soldout unavailable notavailable notinstock nostock discontinued
temporarilyoutofstock temporarilyunavailable inactive disabled hidden notshown notoffered
ausverkauft nichtvorrätig nichtverfügbar nichtlieferbar épuisé rupturedestock agotado esaurito
uitverkocht draft archived deleted private unlisted unpublished"""
_MEANINGS = dict.fromkeys(_CAN_BE_BOUGHT.split(), True) | dict.fromkeys(_CANNOT.split(), False)
_UNITS = re.compile(r"(?:[<>]=?|only)? ?(.*?\d)\+? ?(?:in stock|left|pcs|pieces|units?|stk)?\.?")


def in_stock(cell: object, title: str = "") -> bool | None:
    """Return whether a word, or a number of units, under a title says that a product can be had."""
    if title and is_negative(title):
        return stock_word(cell) if (answer := yes_or_no(cell)) is None else not answer
    return _some(cell) if (answer := stock_word(cell)) is None else answer


def read_stock(
    table: Table, *, is_named: bool, unlimited: Mask | None = None
) -> tuple[Mask, Floats, list[str]]:
    """Return what can be bought, its units, and the titles of the columns that said so.

    No units outweigh a stale "in stock", unless the user named that column, or the product is
    `unlimited` or on backorder. Its units are then NaN, as unknown ones are.
    """
    verdict, count = table.columns.get("available"), table.find(_UNIT_TITLES)
    backorders = table.find(_BACKORDER_TITLES)
    unlimited = np.zeros(len(table), bool) if unlimited is None else unlimited.copy()
    if backorders:
        unlimited |= backorders.each(lambda cell: not is_missing(cell) and _some(cell) is not False)
    if verdict is None:
        return np.ones(len(table), bool), np.full(len(table), np.nan), []
    on_order = np.zeros(len(table), bool)
    if is_negative(verdict.title) and (quantity := count or table.find(["quantity"])):
        # PrestaShop's "Out of stock" says what happens then: 0 refuse, 1 backorder, 2 default.
        is_policy = places_of([verdict.title], ["out of stock"]) and table.find(_PRESTASHOP_TITLES)
        if not is_named and (is_policy or _is_count(verdict)):
            on_order = verdict.each(lambda cell: bool(is_policy) and yes_or_no(cell) is True)
            table = table.with_column("available", verdict := (count := quantity))
    available = (_verdicts(table) == 1) | on_order
    unlimited |= on_order | verdict.each(lambda cell: _squeezed(cell) in _ON_ORDER.split())
    if _is_count(verdict) and not is_negative(verdict.title):
        count = verdict
    if count is None:
        return available, np.full(len(table), np.nan), []
    units = np.where(unlimited, np.nan, units_in(count))
    stale = available & (units <= 0)
    if stale.any() and not is_named and not (units_in(count) <= 0).all():
        available &= ~stale
        warn(
            f"{table.name}: took {counted(stale.sum(), 'product')} as out of stock, for having no "
            f"units under {count.title!r}: {listed(table.columns['product'].texts()[stale])}. To "
            f"go by {verdict.title!r} alone, add {option('available_column', verdict.title)}."
        )
    if not _is_count(count) and not {"qty", "quantity", "units"} & {*title_words(count.title)}:
        units[units > 0] = np.nan  # A column of 1 and 0 may mean yes and no.
    units[available & (units <= 0)] = np.nan
    used = [each.title for each in (verdict, backorders, None if is_named else count) if each]
    return available, np.maximum(units, 0), used


def units_in(column: Column) -> Floats:
    """Return each cell's units, and NaN for a word or a bound such as 10+."""

    def units(cell: object) -> float:
        found = None if re.search("[<>+]", folded(cell)) else _UNITS.fullmatch(folded(cell))
        return max(possible_numbers(found[1]), default=np.nan) if found else np.nan

    return np.asarray(column.each(units, float))


def _is_count(column: Column) -> bool:
    return bool((units_in(column) > 1).any())


def _verdicts(table: Table) -> Floats:
    """Return the column `available` as 1 or 0."""
    title = table.columns["available"].title
    advice = (
        "A number of units will also do. If the column does not mark stock, turn it off with "
        f"{option('available_column', '')}."
    )
    stock = read_answers(table, "available", advice, lambda cell: in_stock(cell, title))
    # Where only the products in stock are ticked, no tick means no.
    ticked = (stock == 1).any() and not (stock == 0).any() and not is_negative(title)
    table.warn_of_gaps("available", np.isnan(stock), "out of stock" if ticked else "in stock")
    return np.where(np.isnan(stock), not ticked, stock)


def is_negative(title: str) -> bool:
    """Say whether yes under a title means that a product cannot be had."""
    words = title_words(re.sub(r"(?<=.)\(.*\)", "", title))  # As in "Available (not editable)".
    return _NEGATIVE.search(" ".join(words)) is not None


def looks_like_stock(title: str) -> bool:
    """Say whether a column that is not one of `STOCK_TITLES` may yet tell of stock."""
    words = title_words(title)
    phrase = " ".join(words)
    alike = not set(words).isdisjoint(_STOCK_WORDS.split()) or _STOCK_PAIRS.search(phrase)
    return bool(alike or phrase == "status" or is_negative(title)) and not _NOT_STOCK.search(phrase)


def stock_word(cell: object) -> bool | None:
    """Return whether a word such as "sold out" says that a product can be bought."""
    return _MEANINGS.get(_squeezed(cell))


def _squeezed(cell: object) -> str:
    return re.sub(r"^https?://schema\.org/|\(.*\)$|[\s_-]", "", folded(cell))


def _some(cell: object) -> bool | None:
    answer = yes_or_no(cell)
    if answer is None and (found := _UNITS.fullmatch(folded(cell))):
        units = possible_numbers(found[1])
        return min(units) > 0 if units else None
    return answer
