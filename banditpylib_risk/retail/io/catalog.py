"""A seller's product list."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from banditpylib_risk._support.checks import Floats, Ints, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.catalog_groups import groups_in, page_key, read_pages
from banditpylib_risk.retail.io.catalog_repeats import merge_repeats, variants_by_sku
from banditpylib_risk.retail.io.features import further, read_further, titles_for
from banditpylib_risk.retail.io.options import (
    CATALOG_COLUMNS,
    ReadingOptions,
)
from banditpylib_risk.retail.io.profits import read_profits, written_prices
from banditpylib_risk.retail.io.stock import STOCK_TITLES, read_stock
from banditpylib_risk.retail.io.storefronts import (
    NAME_TITLES,
    STOREFRONTS,
    WOOCOMMERCE,
    storefront_of,
    with_woocommerce_columns,
)
from banditpylib_risk.retail.io.tables import (
    Categories,
    Column,
    Field,
    Form,
    Kind,
    Request,
    Table,
    cell_text,
    first,
    is_missing,
    named,
    places_of,
    read_amounts,
    read_table,
)
from banditpylib_risk.retail.shop.ids import without_float_tails
from banditpylib_risk.retail.shop.products import Products

MAX_CATALOG_ROWS = 2_000_000

_LIST_TITLES = ("tags", "categories", "collections", "brands")
_PRICE_TITLES = (
    *("price", "variant price", "regular price", "g:price", "selling price"),
    *("price cents", "price in cents"),
)
_SALE_TITLES = ("sale price", "special price", "g:sale price")
_COST_TITLES = (
    *("cost", "cost per item", "variant cost", "unit cost", "cost price", "cost of goods"),
    *("cost of goods sold", "g:cost of goods sold", "cogs", "meta: wc cog cost"),
    *("cost cents", "cost in cents"),
)
_COLUMNS = {
    "product": Field(("product", "product id", "sku", "item id", "id", "g:id"), Kind.ID, True),
    "profit": Field(("profit",), Kind.AMOUNT),
    "price": Field(_PRICE_TITLES, Kind.AMOUNT),
    "cost": Field(_COST_TITLES, Kind.AMOUNT),
    "preference": Field(("preference",), Kind.AMOUNT),
    "available": Field(STOCK_TITLES),
    "currency": Field(("currency", "currency code"), Kind.TEXT),
    "sale price": Field(_SALE_TITLES, Kind.TEXT),
}


@dataclass(eq=False, kw_only=True)
class Catalog(Products):
    """Distinct products, in the order of their ids. NaN marks a figure that is not given."""

    name: str
    preferences: Floats | None = None
    attributes: Mapping[str, NDArray[Any]]
    """The further columns that it has: floats for numbers or yes and no, and else text or None."""
    texts: Mapping[str, NDArray[Any]]
    """The same columns as they are written, with None for an empty cell."""
    columns: Mapping[str, str]
    """The title of the column that served for each role."""
    titles: Sequence[str] = ()
    prices: Floats
    units: Floats
    """The units in stock. NaN where they are unknown, or set no limit."""
    names: list[str] | None = None
    unused: Mapping[str, Column]
    """The columns that nothing was read from, by their titles."""
    lists: Collection[str] = ()
    """Those of `attributes` whose cells are lists with commas."""
    pages: Mapping[str, set[str]] | None = None
    """The ids that each page may show, by the page's key."""
    variants: Mapping[str, list[str]]
    """The ids of the variants that share a SKU. Until `as_logged`, it is a product beside them."""

    def only(self, places: Ints) -> "Catalog":
        """Return the catalogue of the products at some places, which rise."""
        return replace(
            self,
            ids=[self.ids[place] for place in places],
            profits=self.profits[places],
            available=self.available[places],
            preferences=None if self.preferences is None else self.preferences[places],
            attributes={name: values[places] for name, values in self.attributes.items()},
            texts={name: values[places] for name, values in self.texts.items()},
            prices=self.prices[places],
            units=self.units[places],
            names=self.names and [self.names[place] for place in places],
            unused={t: each._replace(codes=each.codes[places]) for t, each in self.unused.items()},
        )

    def on_page(self, page: object) -> Ints | None:
        """Return the places of what a page may show, or None if the catalogue does not say."""
        if self.pages is None:
            return None
        places = map(self.places.get, self.pages.get(page_key(page), ()))
        return np.array(sorted(place for place in places if place is not None), np.int64)

    def values_of(self, column: str) -> list[list[str]]:
        """Return the groups that each product is in, by one of `attributes`."""
        has_commas = column in self.lists
        groups = {text: groups_in(text, has_commas) for text in set(self.texts[column])}
        return [groups[text] for text in self.texts[column]]

    def as_logged(self, products: Iterable[object]) -> "Catalog":
        """Keep a SKU that variants share if a log's products have it, and else the variants."""
        if not self.variants:
            return self
        logged, dropped, unequal = set(map(cell_text, products)), set[str](), []
        for sku, ids in self.variants.items():
            dropped |= set(ids) - logged if sku in logged else {sku}
            profits = self.profits[[self.places[id_] for id_ in ids]]
            if sku in logged and (profits > self.profits[self.places[sku]]).any():
                unequal.append(sku)
        if unequal:
            warn(
                f"{self.name}: variants that share a SKU differ in profit, and the lowest of those "
                f"on sale is taken: {listed(unequal)}."
            )
        kept = np.flatnonzero([id_ not in dropped for id_ in self.ids])
        return replace(self.only(kept), variants={})


def read_catalog(source: Any, options: ReadingOptions, attributes: Sequence[str] = ()) -> Catalog:
    """Read a catalogue from a path or a data frame, with the features and `attributes` it has."""
    attributes = list(dict.fromkeys([*options.features, *attributes]))
    table = _read_products(source, options, attributes)
    ids = _ids(table)
    figures = {"profit": read_profits(table)}
    if "preference" in table.columns:
        figures["preference"] = _preferences(table)
    available, units, stock_titles = _stock(table, options)
    pages = read_pages(table, ids)
    rows = merge_repeats(table, ids, figures, available, units)
    variants = {} if "preference" in figures else variants_by_sku(table, rows)
    stock = {id_: (available[row], units[row]) for id_, row in rows.items()}
    for sku, own in variants.items():
        sizes = [rows[id_] for id_ in own]
        rows[sku] = sizes[np.lexsort((figures["profit"][sizes], ~available[sizes]))[0]]
        stock[sku] = available[sizes].any(), units[sizes] @ available[sizes]
    ids = sorted(rows)
    kept = np.array([rows[id_] for id_ in ids])
    found = [name for name in attributes if further(name) in table.columns]
    texts = {name: table.columns[further(name)].texts()[kept] for name in found}
    name_column = table.find(NAME_TITLES)
    is_woocommerce = storefront_of(table) is WOOCOMMERCE
    used = {*stock_titles, name_column and name_column.title}
    for shown in (pages or {}).values():
        shown.update([sku for sku, own in variants.items() if shown.intersection(own)])
    return Catalog(
        ids,
        figures["profit"][kept],
        np.array([stock[id_][0] for id_ in ids]),
        name=table.name,
        preferences=figures["preference"][kept] if "preference" in figures else None,
        attributes={name: _attribute(table, name, kept) for name in found},
        texts={name: np.where(text == "", None, text) for name, text in texts.items()},  # type: ignore
        columns=_columns_used(table),
        titles=[title for title in table.titles if title],
        prices=written_prices(table)[kept],
        units=np.array([stock[id_][1] for id_ in ids]),
        names=name_column and name_column.texts()[kept].tolist(),
        unused={
            title: column._replace(codes=column.codes[kept])
            for title, column in table.others.items()
            if title not in used and options.catalog_titles.get("available") != ""
        },
        lists=[name for name in found if is_woocommerce or places_of([name], _LIST_TITLES)],
        pages=pages,
        variants=variants,
    )


def _read_products(source: Any, options: ReadingOptions, attributes: Sequence[str]) -> Table:
    asked = {
        further(name): Field(titles_for(name), Kind.TEXT, may_list=True) for name in attributes
    }
    if page := options.log_titles.get("page"):
        asked["page"] = Field((page,), Kind.TEXT, may_list=True)
    request = Request(
        "catalog",
        _forms(options.catalog_titles, asked),
        needs="product, profit; or product, price, cost",
        if_too_long="Keep the products that could stand on this shelf.",
        in_full=True,
        sheet=options.catalog_sheet,
        encoding=options.encoding,
        decimal=options.decimal,
    )
    table = read_table(source, request)
    if len(table) > MAX_CATALOG_ROWS:
        raise table.error(
            MAX_CATALOG_ROWS,
            f"a catalogue may have {MAX_CATALOG_ROWS:,} rows. {request.if_too_long}",
        )
    table = with_woocommerce_columns(table)
    if storefront := storefront_of(table):
        table = storefront.products(table)
        if not len(table):
            raise InputError(f"{table.name} has no row with a product's price or SKU.")
    return table


def _forms(names: dict[str, str], asked: Form) -> list[Form]:
    """Return each storefront's form and the plain one, with a profit or a price and a cost."""
    by_price = (names.get("price") or names.get("cost")) and not names.get("profit")
    forms: list[Form] = []
    for own in (*(storefront.columns for storefront in STOREFRONTS), {}):
        # A storefront's own columns keep their titles, whatever role the user also gives them.
        form = {**_COLUMNS, **own}
        form |= named({role: form[role] for role in CATALOG_COLUMNS}, names) | dict(asked)
        if places_of([names.get("price", "")], _SALE_TITLES):
            form["full price"] = Field(_PRICE_TITLES, Kind.AMOUNT)
        if not by_price:
            forms.append(form | {"profit": form["profit"]._replace(required=True)})
        if not names.get("profit"):
            priced = {role: form[role]._replace(required=True) for role in ("price", "cost")}
            forms.append({role: each for role, each in (form | priced).items() if role != "profit"})
    return forms


def _columns_used(table: Table) -> dict[str, str]:
    titles = {role: table.columns[role].title for role in CATALOG_COLUMNS if role in table.columns}
    has_gaps = "profit" not in titles or any(map(is_missing, table.columns["profit"].labels))
    if has_gaps and {"price", "cost"} <= set(titles):
        return titles
    return {role: title for role, title in titles.items() if role not in ("price", "cost")}


def _attribute(table: Table, name: str, rows: Ints) -> NDArray[Any]:
    values = read_further(table, name, rows)
    return values.objects() if isinstance(values, Categories) else values


def _ids(table: Table) -> list[str]:
    column = table.columns["product"]
    labels = [cell_text(label) for label in column.labels]
    if len(set(plain := without_float_tails(labels))) == len(set(labels)):
        labels = plain
    ids = [labels[code] for code in column.codes]
    if "" in labels:
        raise table.error(
            ids.index(""), f"{column.title} is empty. Give the product an id, or remove the row."
        )
    return ids


def _preferences(table: Table) -> Floats:
    preferences = read_amounts(table, "preference", shares=True)
    if (preferences < 0).any():
        column = table.columns["preference"]
        raise table.cell_error(
            column,
            column.codes[first(preferences < 0)],
            "expected a number ≥ 0. If these are utilities, give exp(utility).",
        )
    return preferences


def _stock(table: Table, options: ReadingOptions) -> tuple[Mask, Floats, list[str]]:
    storefront, title = storefront_of(table), options.catalog_titles.get("available")
    if title == "":
        return np.ones(len(table), bool), np.full(len(table), np.nan), []
    if storefront is None:
        return read_stock(table, is_named=bool(title))
    return storefront.stock(table, bool(title))
