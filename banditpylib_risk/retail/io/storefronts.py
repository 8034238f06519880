"""The product exports of Shopify, WooCommerce and Magento, reshaped into a plain catalogue."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.retail.io.stock import read_stock
from banditpylib_risk.retail.io.tables.amounts import read_amounts
from banditpylib_risk.retail.io.tables.cells import cell_text, folded
from banditpylib_risk.retail.io.tables.headers import Field, Form, Kind, places_of
from banditpylib_risk.retail.io.tables.table import Column, Table
from banditpylib_risk.retail.io.tables.values import yes_or_no
from banditpylib_risk.retail.products import without_float_tails

NAME_TITLES = (
    *("name", "product name", "item name", "title", "product title", "g:title", "artikelname"),
    *("produktname", "bezeichnung", "nom", "nombre", "nome", "naam"),
)
_OPTIONS = ("option 1", "option 2", "option 3")
_QUANTITY_TITLES = ("variant inventory qty", "inventory quantity")
_WOOCOMMERCE_TYPE = re.compile(r"(simple|variable|variation|grouped|external)(, [a-z]+)*")

_Stock = tuple[Mask, Floats, list[str]]


class Storefront(NamedTuple):
    """An export: the columns that give it away, and how its rows and its stock are read."""

    columns: Form
    products: Callable[[Table], Table]
    stock: Callable[[Table, bool], _Stock]
    """As `read_stock`, given whether the user named the column."""


def storefront_of(table: Table) -> Storefront | None:
    """Return the export whose columns a table was read with."""
    return next((s for s in STOREFRONTS if set(s.columns) <= set(table.form)), None)


def _column(table: Table, name: str) -> Column:
    """Return a column. One that the export lacks is empty."""
    return table.columns.get(name) or Column(name, [""], np.zeros(len(table), np.int32))


def _is(table: Table, name: str, *wanted: str | bool) -> Any:
    """Return the rows that have one of some words, or any word for True or for False."""
    return _column(table, name).each(
        lambda cell: (
            folded(cell).removesuffix(".0").lstrip("'") in wanted
            or yes_or_no(cell_text(cell)) in wanted
        )
    )


def _texts(table: Table, name: str) -> Any:
    return _column(table, name).texts()


def _with_texts(table: Table, name: str, texts: Sequence[str]) -> Table:
    column = Column(_column(table, name).title, list(texts), np.arange(len(texts), dtype=np.int32))
    return replace(table.with_column(name, column), form={name: Field(()), **table.form})


def _inherited(table: Table, parents: Any, takes: Callable[[str, Column], Any]) -> Table:
    """Give the cells that `takes` marks, in each column, the value in their parent's row."""

    def filled(columns: Mapping[str, Column]) -> dict[str, Column]:
        return {
            name: each._replace(codes=np.where(takes(name, each), each.codes[parents], each.codes))
            for name, each in columns.items()
        }

    return replace(table, columns=filled(table.columns), others=filled(table.others))


def _on_sale(table: Table, stock: _Stock, withdrawn: Mask) -> _Stock:
    if (hidden := withdrawn & stock[0]).any():
        warn(
            f"{table.name}: took {counted(hidden.sum(), 'product')} as out of stock, for not "
            f"being published: {listed(list(_texts(table, 'product')[hidden]))}."
        )
    return stock[0] & ~withdrawn, *stock[1:]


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
        ids = [id_.removeprefix("'") for id_ in _texts(table, "product")]
        return _with_texts(table, "product", ids)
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
    return _with_texts(_with_texts(table, "product", ids), "shared sku", skus)


def _filled_down(table: Table) -> Table:
    """Copy to each variant what Shopify writes only in a product's first row, as its vendor."""
    first_rows: dict[str, int] = {}
    handles = _texts(table, "handle")
    heads = np.array([first_rows.setdefault(handle, row) for row, handle in enumerate(handles)])
    is_later = heads != np.arange(len(table))

    def takes(name: str, column: Column) -> bool:
        is_detail = name not in table.form or table.form[name].kind is Kind.TEXT
        is_of_product = is_detail and not folded(column.title).startswith("variant")
        return is_of_product and not any(column.texts()[is_later])

    return _inherited(table, heads, takes)


def _shopify_stock(table: Table, is_named: bool) -> _Stock:
    withdrawn = _is(table, "status", "draft", "archived", "unlisted") | _is(
        table, "published", False
    )
    tracked = _texts(table, "tracker") != "" if "tracker" in table.columns else True
    limited = tracked & ~_is(table, "policy", "continue", True)
    column = table.columns.get("available")
    if column and not places_of([column.title], _QUANTITY_TITLES):
        return _on_sale(table, read_stock(table, is_named=is_named, unlimited=~limited), withdrawn)
    units = read_amounts(table, "available", whole=True) if column else np.full(len(table), np.nan)
    if "tracker" in table.columns and (unknown := limited & np.isnan(units)).any():
        warn(
            f"{table.name} has no quantity for {counted(unknown.sum(), 'tracked product')}, as "
            "when a shop has several locations. Taken as in stock."
        )
    units = np.where(limited, np.maximum(units, 0), np.nan)
    return _on_sale(table, (units != 0, units, []), withdrawn)


def with_woocommerce_columns(table: Table) -> Table:
    """Know WooCommerce's columns by their cells and their order, as it translates their titles."""
    by_title = {each.title: each for each in (*table.columns.values(), *table.others.values())}
    columns = [by_title[title] for title in table.titles if title in by_title]
    if storefront_of(table) not in (None, WOOCOMMERCE) or len(columns) < 5:
        return table

    def holds(column: Column, pattern: Any) -> bool:
        return all(re.fullmatch(pattern, cell_text(cell)) for cell in column.labels)

    if not (holds(columns[0], r"\d+(\.0)?") and holds(columns[1], _WOOCOMMERCE_TYPE)):
        return table
    found = {"number": columns[0], "type": columns[1]}
    state = next((each for each in columns[4:6] if holds(each, r"'?-1|[012]")), None)
    if state and storefront_of(table) is None and (state.texts() == "1").mean() >= 0.5:
        found["published"] = state
    if (is_child := columns[1].each(lambda cell: cell.startswith("variation"))).any():
        names = {f"id:{id_}" for id_ in without_float_tails(columns[0].texts())}
        names |= set(columns[2].texts()[~is_child]) - {""}
        for column in columns[3:]:
            if set(column.texts()[is_child]) <= names:
                found["parent"] = column
    taken = {column.title for column in found.values()}
    return replace(
        table,
        columns={**found, **table.columns},
        form={**WOOCOMMERCE.columns, **table.form},
        others={title: each for title, each in table.others.items() if title not in taken},
    )


def _woocommerce_products(table: Table) -> Table:
    """A variation takes what it lacks from its parent. A product with no SKU goes by its number."""
    numbers, column = without_float_tails(_texts(table, "number")), table.columns["product"]
    sku = table.find(["sku", *table.titles[2:3]])
    rows = {f"id:{number}": row for row, number in enumerate(numbers)}
    rows |= {
        text: row
        for row, text in enumerate(without_float_tails(sku.texts()) if sku else ())
        if text
    }
    parents = np.array(
        [
            rows.get(parent, row)
            for row, parent in enumerate(without_float_tails(_texts(table, "parent")))
        ]
    )
    is_hidden = _is_withdrawn(table)

    def takes(name: str, each: Column) -> Any:
        if name in ("published", "visibility"):
            return is_hidden[parents]
        is_own = each.title in (column.title, sku and sku.title) or name == "sale price"
        is_empty = each.each(lambda cell: not is_own and folded(cell) in ("", "parent"))
        return is_empty | each.each(lambda cell: folded(cell) == "hidden")[parents]

    table = _inherited(table, parents, takes)
    if sku is None or sku.title != column.title:
        return table
    pairs = zip(column.texts(), numbers, strict=True)
    return _with_texts(table, "product", [text or number for text, number in pairs])


def _is_withdrawn(table: Table) -> Any:
    """`Published` is -1 for a draft, 0 for a private product, and 2 for one that is pending."""
    withdrawn = _is(table, "published", "-1", "2", "draft", "pending", "private", False)
    return withdrawn | _is(table, "visibility", "hidden")


def _woocommerce_stock(table: Table, is_named: bool) -> _Stock:
    return _on_sale(table, read_stock(table, is_named=is_named), _is_withdrawn(table))


def _magento_products(table: Table) -> Table:
    """Leave out the rows that only translate a product for one store view."""
    skus, is_default = _texts(table, "product"), _texts(table, "view") == ""
    known = set(skus[is_default])
    return table.only(is_default | np.array([sku not in known for sku in skus], bool))


def _magento_stock(table: Table, is_named: bool) -> _Stock:
    unmanaged = _is(table, "managed", False) & ~_is(table, "as configured", True)
    has_parts = _is(table, "type", "configurable", "bundle", "grouped")  # Its own units are 0.
    available, *rest = read_stock(table, is_named=is_named, unlimited=unmanaged | has_parts)
    return _on_sale(table, (available | unmanaged, *rest), _is(table, "online", "0", "2"))  # type: ignore[arg-type]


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
WOOCOMMERCE = Storefront(
    {
        "number": Field(("id",), Kind.ID),
        "type": _detail("type", required=True),
        "regular price": _detail("regular price", required=True),
        "published": _detail("published"),
        "visibility": _detail("visibility in catalog", "visibility in catalogue"),
        "parent": _detail("parent"),
    },
    _woocommerce_products,
    _woocommerce_stock,
)
STOREFRONTS = (
    Storefront(_SHOPIFY, _shopify_products, _shopify_stock),
    WOOCOMMERCE,
    Storefront(
        {
            "view": _detail("store view code", required=True),
            "type": _detail("product type"),
            "online": _detail("product online"),
            "managed": _detail("manage stock"),
            "as configured": _detail("use config manage stock"),
        },
        _magento_products,
        _magento_stock,
    ),
)
