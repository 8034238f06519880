"""A shop's products: their ids, as users and programs write them, and which are in stock."""

import functools
import numbers
import re
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support.checks import Floats, Mask
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.cells import cell_text, folded

ProductId = str | int

_WHOLE = re.compile(r"(0|[1-9]\d*)(\.0)?")
_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,19}")
_AS_A_FLOAT = re.compile(r"(0|[1-9]\d*)([.,]0+)?|[1-9]e\+\d\d")  # The last is R's 100000.
_STOCK_TITLE = re.compile("stock|quantity|qty|inventory|avail|on.?hand", re.IGNORECASE)


@dataclass(eq=False)
class Products:
    """Each product's id and profit, and whether it can be bought. Its *place* is its index."""

    ids: list[Any]
    profits: Floats
    available: Mask

    @functools.cached_property
    def places(self) -> dict[Any, int]:
        """Each product's place, by its id."""
        return {product: place for place, product in enumerate(self.ids)}


def without_float_tails(texts: Sequence[str]) -> list[str]:
    """Write 2.0 as 2 where every id is a whole number, as in a data frame's column with gaps."""
    if all(_WHOLE.fullmatch(text) for text in texts if text):
        return [text.removesuffix(".0") for text in texts]
    return list(texts)


def as_known(text: str, known: Collection[str]) -> str:
    """Return the known id that a text spells, or else the text itself."""
    if text in known:
        return text
    bare = text.removeprefix("'")  # Keeps a spreadsheet from dropping the zeros of '007.
    spellings: tuple[str, ...] = (bare,)
    if found := _AS_A_FLOAT.fullmatch(bare):
        whole = found[1] or f"{float(bare):.0f}"
        spellings = (whole, f"{whole}.0")
    spellings += (f"[{text}]", f"{{{text}}}")  # Alone in a cell, such an id reads as a list.
    return next((spelling for spelling in spellings if spelling in known), text)


def known_ids(
    owner: str, products: Iterable[object], known: Mapping[str, int], source: str
) -> list[str]:
    """Return the distinct ids that `owner` names, as the file `source` spells them."""
    ids = list(dict.fromkeys(as_known(text, known) for text in map(cell_text, products) if text))
    if strangers := [id_ for id_ in ids if id_ not in known]:
        raise InputError(
            f"{owner} names {listed(list(map(repr, strangers)))}, which {source} does "
            f"not have.{near_matches(strangers, list(known))}"
        )
    return ids


def near_matches(strangers: Sequence[str], known: Sequence[str]) -> str:
    """Return a sentence on an id that differs from a known one only as spreadsheets change ids."""

    def loose(id_: str) -> str:
        return folded(id_).replace(" ", "").removesuffix(".0").lstrip("0")

    spellings = {loose(id_): id_ for id_ in known}
    for id_ in strangers:
        if loose(id_) in spellings:
            return f" Ids must match exactly: is {id_!r} the catalogue's {spellings[loose(id_)]!r}?"
    return ""


def is_unicode(text: str) -> bool:
    """Whether a file can hold it. A lone surrogate, from a bad decoding, it cannot."""
    return text.encode(errors="ignore").decode() == text


def storable(product: object) -> ProductId:
    """Refuse now an id that could not be saved later."""
    if isinstance(product, str) and is_unicode(product):
        return str(product)
    is_number = isinstance(product, numbers.Integral) and not isinstance(product, bool)
    if is_number and -(2**63) <= (number := int(product)) < 2**63:  # type: ignore[call-overload]
        return number
    raise InputError(f"A product's id is {product!r}; expected text or a 64-bit whole number.")


def id_list(name: str, products: Any) -> list[Any]:
    """Return a collection of ids as a list. True and False would pass for the ids 1 and 0."""
    if isinstance(products, str | bytes | pd.DataFrame) or not isinstance(products, Iterable):
        raise InputError(f"{name} is {products!r}; expected a list of product ids.")
    ids = products.tolist() if isinstance(products, np.ndarray | pd.Series) else list(products)
    if not {bool, np.bool_}.isdisjoint(map(type, ids)):
        raise InputError(f"{name} holds True or False; expected product ids.")
    return ids


def matched(logged: Sequence[Any], known: Iterable[ProductId]) -> list[ProductId]:
    """Return the shop's id for each of a log's. In a text file, 7 and "7" look the same."""
    own = set(known)
    all_numbers = not any(isinstance(product, str) for product in own)
    found: dict[ProductId, Any] = {}
    for product in map(storable, logged):
        twin = _twin(product)
        if twin in own and product in own and str(twin) == product:
            raise InputError(
                f"The log's product {product} could be {twin!r} or {product!r} of profits. "
                "Give one of them another id."
            )
        is_twin = product not in own and (twin in own or (all_numbers and str(twin) == product))
        match = twin if is_twin and twin is not None else product
        if match in found:
            raise InputError(
                f"The log's products {found[match]!r} and {product!r} could both be {match!r} of "
                "profits. Give profits the ids as the log writes them."
            )
        found[match] = product
    return list(found)


def _twin(product: ProductId) -> ProductId | None:
    """The same id in the other type."""
    if isinstance(product, int):
        return str(product)
    is_number = _WHOLE_NUMBER.fullmatch(product) and abs(int(product)) < 2**63
    return int(product) if is_number else None


def ids_in_stock(available: Any, known: Container[ProductId]) -> list[Any]:
    """Read a list of ids, or a dict or pandas Series from id to its stock or to True or False."""
    if isinstance(available, Mapping) or (
        isinstance(available, pd.Series) and _is_indexed_by_id(available, known)
    ):
        marked = [product for product, stock in available.items() if _is_some(product, stock)]
        return id_list("available", marked)
    return id_list("available", available)


def _is_some(product: object, stock: Any) -> bool:
    if isinstance(stock, int | float | numbers.Real | Decimal | np.bool_):
        return float(stock) > 0
    if stock is None or stock is pd.NA:
        return False
    raise InputError(
        f"available gives {product!r} the stock {stock!r}; expected a number, True or False."
    )


def _is_indexed_by_id(series: pd.Series, known: Container[ProductId]) -> bool:
    """Tell stock by id from a column of ids, though both may be whole numbers."""
    kind = pd.api.types.infer_dtype(series)
    if series.empty or any(isinstance(value, str) for value in series):
        return False
    labels, values = series.index.tolist(), series.tolist()
    labels_fit = all(label in known for label in labels)
    if kind == "boolean":
        if not labels_fit and isinstance(series.index, pd.RangeIndex) and not series.index.name:
            raise InputError("available is a mask by row number; expected one indexed by id.")
        return True
    if not all(value in known for value in values):
        return labels_fit or series.index.name is not None or series.index.dtype.kind not in "iu"
    if series.name is not None and _STOCK_TITLE.search(str(series.name)) and labels_fit:
        return True
    is_column = series.name is not None and series.index.name in (None, series.name)
    if is_column or labels == values or not (labels_fit or series.index.name):
        return False
    raise InputError(
        "available is a Series whose index and values could both be ids. Pass "
        "available.to_dict() if it holds each product's stock, or available.tolist() for ids."
    )
