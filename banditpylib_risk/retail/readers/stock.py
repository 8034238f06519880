"""Columns that say whether a product can be bought."""

import re
from collections.abc import Callable

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted
from banditpylib_risk.tables import (
    Table,
    first,
    folded,
    possible_numbers,
    read_answers,
    title_words,
    yes_or_no,
)

_NEGATIVE = re.compile(r"\b(sold ?out|out ?of ?stock|oos|unavailable|discontinued|hidden|not)\b")
# Best first: a shop's own verdict counts backorders in, and a number of units does not.
STOCK_TITLES = (
    *("available", "availability", "in stock", "is in stock", "is available", "stock status"),
    *("g:availability", "meta: stock status", "availability status", "inventory status"),
    *("available for sale", "is salable", "avail", "sold out", "is sold out", "out of stock"),
    *("is out of stock", "unavailable"),
    *("salable quantity", "available quantity", "available qty", "available stock"),
    *("quantity available", "qty available", "stock available", "stock", "stock quantity"),
    *("stock qty", "stock level", "current stock", "current stock level", "stock on hand"),
    *("units in stock", "quantity in stock", "qty in stock", "inventory", "inventory quantity"),
    *("inventory qty", "inventory level", "variant inventory qty", "on hand", "quantity on hand"),
    *(
        "qty on hand",
        "qty",
        "vorrätig",
        "verfügbar",
        "lagerbestand",
        "bestand",
        "auf lager",
        "en stock",
    ),
    *("en inventario", "¿en inventario", "disponible", "disponibile", "op voorraad", "em estoque"),
)
_STOCK_WORDS = """stock instock stocked inventory inv available availability avail qty quantity
soldout oos onhand discontinued active enabled salable saleable sellable orderable purchasable
lager bestand voorraad estoque existencias"""
_STOCK_PAIRS = re.compile(r"\b(sold out|on hand|(for|on) sale$|units left)")
_NOT_STOCK = re.compile(r"\b(sold$|code|keeping|value|date|min|minimum|max|maximum|per|pack)\b")

# As WooCommerce, Magento, Google's and Meta's feeds and schema.org write them, less the spaces.
_CAN_BE_BOUGHT = """instock available backorder backordered onbackorder availableonbackorder
preorder presale availablefororder buildtoorder madetoorder limitedavailability limited low lowstock
limitedstock onlineonly instoreonly unlimited active enabled shown visible displayed offered
auflager vorrätig verfügbar lieferbar enstock disponible disponibile opvoorraad"""
_CANNOT = """outofstock oos soldout unavailable notavailable notinstock nostock discontinued
temporarilyoutofstock temporarilyunavailable inactive disabled hidden notshown notoffered
ausverkauft nichtvorrätig nichtverfügbar nichtlieferbar épuisé rupturedestock agotado esaurito
uitverkocht"""
_MEANINGS = dict.fromkeys(_CAN_BE_BOUGHT.split(), True) | dict.fromkeys(_CANNOT.split(), False)
_UNITS = re.compile(r"(?:[<>]=?|only)? ?(.*?\d)\+? ?(?:in stock|left|pcs|pieces|units?|stk)?\.?")


def in_stock(cell: object) -> bool | None:
    """Return what a word or a number of units says, and None for any other cell."""
    answer = _stock_word(cell)
    return _some(cell) if answer is None else answer


def read_stock(table: Table) -> Floats:
    """Return the column `available` as 1 or 0. Without one, everything is in stock."""
    if "available" not in table.columns:
        return np.ones(len(table))
    title = table.columns["available"].title
    marks_sold_out = is_negative(title)
    advice = (
        "A number of units will also do. If the column does not mark stock, turn it off with "
        f"{option('available_column', '')}."
    )
    stock = read_answers(table, "available", advice, marks_of(title))
    empty = np.isnan(stock)
    if empty.any():
        # Where only the products in stock are ticked, no tick means no.
        ticked = (stock == 1).any() and not (stock == 0).any() and not marks_sold_out
        stock[empty] = not ticked
        warn(
            f"{table.name}: {title} is empty in {counted(empty.sum(), 'row')}, first in "
            f"{table.row(first(empty))}. Taken as {'out of' if ticked else 'in'} stock."
        )
    return stock


def is_negative(title: str) -> bool:
    """Say whether yes under a title means that a product cannot be had."""
    return _NEGATIVE.search(" ".join(title_words(title))) is not None


def marks_of(title: str) -> Callable[[object], bool | None]:
    """Return what reads a cell under a title as whether the product can be had."""
    return _not_sold_out if is_negative(title) else in_stock


def looks_like_stock(title: str) -> bool:
    """Say whether a column that is not one of `STOCK_TITLES` may yet tell of stock."""
    words = title_words(title)
    phrase = " ".join(words)
    alike = not set(words).isdisjoint(_STOCK_WORDS.split()) or _STOCK_PAIRS.search(phrase)
    return bool(alike or phrase == "status") and not _NOT_STOCK.search(phrase)


def _stock_word(cell: object) -> bool | None:
    word = re.sub(r"^https?://schema\.org/|\(.*\)$|[\s_-]", "", folded(cell))
    return _MEANINGS.get(word)


def _some(cell: object) -> bool | None:
    answer = yes_or_no(cell)
    if answer is None and (found := _UNITS.fullmatch(folded(cell))):
        units = possible_numbers(found[1])
        return min(units) > 0 if units else None
    return answer


def _not_sold_out(cell: object) -> bool | None:
    answer = yes_or_no(cell)
    return _stock_word(cell) if answer is None else not answer
