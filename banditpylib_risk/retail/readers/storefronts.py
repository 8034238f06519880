"""The product exports of Shopify, WooCommerce and Magento, reshaped into a plain catalogue."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.retail.readers.stock import read_stock
from banditpylib_risk.retail.shop.ids import without_float_tails
from banditpylib_risk.tables import (
    Column,
    Field,
    Form,
    Kind,
    Table,
    folded,
    places_of,
    read_amounts,
    yes_or_no,
)

_OPTIONS = ("option 1", "option 2", "option 3")
_QUANTITY_TITLES = ("variant inventory qty", "inventory quantity")


class Storefront(NamedTuple):
    """An export: the columns that give it away, and how its rows and its stock are read."""

    columns: Form
    products: Callable[[Table], Table]
    stock: Callable[[Table], Floats]


def storefront_of(table: Table) -> Storefront | None:
    """Return the export whose columns a table was read with."""
    return next((s for s in STOREFRONTS if set(s.columns) <= set(table.form)), None)


def _texts(table: Table, name: str) -> Any:
    """Return a column's text. One that the export lacks is empty."""
    return table.columns[name].texts() if name in table.columns else np.full(len(table), "", object)


def _is(table: Table, name: str, *words: str) -> Mask:
    return np.array(
        [folded(text).removesuffix(".0") in words for text in _texts(table, name)], bool
    )


def _says(table: Table, name: str, answer: bool) -> Mask:
    return np.array([yes_or_no(text) is answer for text in _texts(table, name)], bool)


def _with_ids(table: Table, ids: list[str]) -> Table:
    title = table.columns["product"].title
    return table.with_column("product", Column(title, ids, np.arange(len(ids), dtype=np.int32)))


def _on_sale(table: Table, stock: Floats, withdrawn: Mask) -> Floats:
    if (hidden := withdrawn & (stock == 1)).any():
        warn(
            f"{table.name}: took {counted(hidden.sum(), 'product')} as out of stock, for not "
            f"being published: {listed(list(_texts(table, 'product')[hidden]))}."
        )
    return stock * ~withdrawn


def _shopify_products(table: Table) -> Table:
    if "handle" in table.columns:
        table = _filled_down(table)
    # A row that adds an image has a handle, and nothing of a variant.
    of_variant = [
        _texts(table, name) != "" for name in ("sku", "price", "cost", "profit", *_OPTIONS)
    ]
    table = table.only(np.any(of_variant, axis=0))
    handles = _texts(table, "handle")
    skus = [sku.removeprefix("'") for sku in _texts(table, "sku")]
    own = table.columns.get("sku") or table.columns.get("handle")
    if own is None or own.title != table.columns["product"].title:  # The user has named another.
        return _with_ids(table, [id_.removeprefix("'") for id_ in _texts(table, "product")])
    uses, variants = Counter(skus), Counter(handles)
    ids = []
    for handle, sku, *values in zip(
        handles, skus, *(_texts(table, name) for name in _OPTIONS), strict=True
    ):
        if (sku and uses[sku] == 1) or not handle:
            ids.append(sku)
        else:
            ids.append(
                "/".join([handle, *filter(None, values)]) if variants[handle] > 1 else handle
            )
    return _with_ids(table, ids)


def _filled_down(table: Table) -> Table:
    """Copy to each variant what Shopify writes only in a product's first row, as its vendor."""
    first_rows: dict[str, int] = {}
    handles = _texts(table, "handle")
    heads = np.array([first_rows.setdefault(handle, row) for row, handle in enumerate(handles)])
    is_later = heads != np.arange(len(table))
    for name in table.of_kind(Kind.TEXT):
        column = table.columns[name]
        if not folded(column.title).startswith("variant") and not any(column.texts()[is_later]):
            table = table.with_column(name, column._replace(codes=column.codes[heads]))
    return table


def _shopify_stock(table: Table) -> Floats:
    withdrawn = _is(table, "status", "draft", "archived") | _says(table, "published", False)
    column = table.columns.get("available")
    if column and not places_of([column.title], _QUANTITY_TITLES):
        return _on_sale(table, read_stock(table), withdrawn)
    tracked = _texts(table, "tracker") != "" if "tracker" in table.columns else True
    oversold = _is(table, "policy", "continue") | _says(table, "policy", True)
    limited = tracked & ~oversold
    units = read_amounts(table, "available", whole=True) if column else np.full(len(table), np.nan)
    if "tracker" in table.columns and (unknown := limited & np.isnan(units)).any():
        warn(
            f"{table.name} has no quantity for {counted(unknown.sum(), 'tracked product')}, as "
            "when a shop has several locations. Taken as in stock."
        )
    return _on_sale(table, np.where(limited & (units <= 0), 0.0, 1.0), withdrawn)


def _woocommerce_products(table: Table) -> Table:
    """A product needs no SKU there, and its number then serves."""
    if folded(table.columns["product"].title) != "sku":
        return table
    pairs = zip(_texts(table, "product"), without_float_tails(_texts(table, "number")), strict=True)
    return _with_ids(table, [sku or number for sku, number in pairs])


def _woocommerce_stock(table: Table) -> Floats:
    withdrawn = _is(table, "published", "-1", "'-1") | _says(table, "published", False)
    return _on_sale(table, read_stock(table), withdrawn)


def _magento_products(table: Table) -> Table:
    """Leave out the rows that only translate a product for one store view."""
    skus, is_default = _texts(table, "product"), _texts(table, "view") == ""
    known = set(skus[is_default])
    return table.only(is_default | np.array([sku not in known for sku in skus], bool))


def _magento_stock(table: Table) -> Floats:
    unmanaged = _says(table, "managed", False) & ~_says(table, "as configured", True)
    return _on_sale(table, np.maximum(read_stock(table), unmanaged), _is(table, "online", "0", "2"))


def _detail(*titles: str, required: bool = False) -> Field:
    return Field(titles, Kind.TEXT, required)


_SHOPIFY = {
    "variant": Field(("variant sku", "variant price", "option1 value"), required=True),
    "handle": Field(("handle", "url handle"), Kind.ID),
    "sku": Field(("variant sku", "sku")),
    **{name: Field((f"{name} value",)) for name in _OPTIONS},
    "product": Field(("product", "variant sku", "sku", "handle", "url handle"), Kind.ID, True),
    "tracker": Field(("variant inventory tracker", "inventory tracker")),
    "policy": Field(("variant inventory policy", "continue selling when out of stock")),
    "status": _detail("status"),
    "published": _detail("published", "published on online store"),
}
STOREFRONTS = (
    Storefront(_SHOPIFY, _shopify_products, _shopify_stock),
    Storefront(
        {
            "number": Field(("id",), Kind.ID),
            "type": _detail("type", required=True),
            "regular price": _detail("regular price", required=True),
            "published": _detail("published"),
        },
        _woocommerce_products,
        _woocommerce_stock,
    ),
    Storefront(
        {
            "view": _detail("store view code", required=True),
            "online": _detail("product online"),
            "managed": _detail("manage stock"),
            "as configured": _detail("use config manage stock"),
        },
        _magento_products,
        _magento_stock,
    ),
)
