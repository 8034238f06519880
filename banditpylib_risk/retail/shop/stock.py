"""What is in stock for a visitor, in any of the forms that a shop keeps it."""

import numbers
import re
from collections.abc import Container, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.shop.ids import ProductId, id_list

_STOCK_TITLE = re.compile("stock|quantity|qty|inventory|avail|on.?hand", re.IGNORECASE)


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
