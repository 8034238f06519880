"""A seller's product list."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.readers.options import (
    CATALOG_COLUMNS,
    ReadingOptions,
    further,
)
from banditpylib_risk.retail.readers.stock import STOCK_TITLES, looks_like_stock, read_stock
from banditpylib_risk.retail.readers.storefronts import STOREFRONTS, storefront_of
from banditpylib_risk.retail.shop.ids import without_float_tails
from banditpylib_risk.retail.shop.products import Products
from banditpylib_risk.tables import (
    Categories,
    Field,
    Form,
    Kind,
    Request,
    Table,
    cell_text,
    check_one_currency,
    first,
    folded,
    is_missing,
    named,
    places_of,
    possible_numbers,
    quoted,
    read_amounts,
    read_table,
    read_values,
)

MAX_CATALOG_ROWS = 2_000_000

_PRICE_TITLES = ("price", "variant price", "regular price", "g:price", "selling price")
_SALE_TITLES = ("sale price", "special price", "g:sale price")
_COST_TITLES = (
    *("cost", "cost per item", "variant cost", "unit cost", "cost price", "cost of goods"),
    *("cost of goods sold", "g:cost of goods sold", "cogs", "meta: wc cog cost"),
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
    attributes: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """The further columns that it has: floats for numbers or yes and no, and else text or None."""
    texts: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """The same columns as they are written, with None for an empty cell."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The title of the column that served for each role."""
    titles: Sequence[str] = ()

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
        )


def read_catalog(source: Any, options: ReadingOptions, attributes: Sequence[str] = ()) -> Catalog:
    """Read a catalogue from a path or a data frame, with the features and `attributes` it has."""
    attributes = list(dict.fromkeys([*options.features, *attributes]))
    table = _read_products(source, options, attributes)
    ids = _ids(table)
    figures = {"profit": _profits(table), "availability": _stock(table, options)}
    if "preference" in table.columns:
        figures["preference"] = _preferences(table)
    rows = _distinct_rows(table, ids, figures)
    found = [name for name in attributes if further(name) in table.columns]
    texts = {name: table.columns[further(name)].texts()[rows] for name in found}
    return Catalog(
        [ids[row] for row in rows],
        figures["profit"][rows],
        figures["availability"][rows] == 1,
        name=table.name,
        preferences=figures["preference"][rows] if "preference" in figures else None,
        attributes={name: _attribute(table, name)[rows] for name in found},
        texts={name: np.where(text == "", None, text) for name, text in texts.items()},  # type: ignore
        columns=_columns_used(table),
        titles=[title for title in table.titles if title],
    )


def _read_products(source: Any, options: ReadingOptions, attributes: Sequence[str]) -> Table:
    request = Request(
        "catalog",
        _forms(options.catalog_titles, attributes),
        needs="product, profit; or product, price, cost",
        if_too_long="Keep the products that could stand on this shelf.",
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
    if storefront := storefront_of(table):
        table = storefront.products(table)
        if not len(table):
            raise InputError(f"{table.name} has no row with a product's price or SKU.")
    return table


def _forms(names: dict[str, str], attributes: Sequence[str]) -> list[Form]:
    """Return each storefront's form and the plain one, with a profit or a price and a cost."""
    by_price = (names.get("price") or names.get("cost")) and not names.get("profit")
    further_columns = {further(name): Field((name,), Kind.TEXT) for name in attributes}
    forms: list[Form] = []
    for own in (*(storefront.columns for storefront in STOREFRONTS), {}):
        # A storefront's own columns keep their titles, whatever role the user also gives them.
        form = {**_COLUMNS, **own}
        form |= named({role: form[role] for role in CATALOG_COLUMNS}, names) | further_columns
        if names.get("product"):
            # One flag names the product column of both files, though one may use our name.
            form["product"] = form["product"]._replace(titles=(names["product"], "product"))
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


def _attribute(table: Table, name: str) -> NDArray[Any]:
    values = read_values(table, further(name))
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


def _profits(table: Table) -> Floats:
    """Return the profit column, with price less cost where it has no figure."""
    _check_currency_column(table)
    check_one_currency(table, ["profit"])
    profits = np.full(len(table), np.nan)
    if "profit" in table.columns:
        profits = read_amounts(table, "profit")
    gaps = np.flatnonzero(np.isnan(profits))
    if len(gaps) and {"price", "cost"} <= set(table.columns):
        check_one_currency(table, ["profit", "price", "cost", "full price"])
        prices, costs = _prices(table), read_amounts(table, "cost")
        if (costs[gaps] < 0).any():
            raise table.error(
                gaps[first(costs[gaps] < 0)],
                "the cost is negative, which would add to the price. Write costs without a sign.",
            )
        # In decimal, so that 0.3 − 0.1 and 0.2 are the same profit.
        profits[gaps] = [float(Decimal(str(prices[i])) - Decimal(str(costs[i]))) for i in gaps]
    return profits


def _check_currency_column(table: Table) -> None:
    if column := table.columns.get("currency"):
        given = {folded(c): label for label, c in enumerate(column.labels) if not is_missing(c)}
        if len(given) > 1:
            usual, other, *_ = given
            raise table.cell_error(
                column, given[other], f"other rows are in {usual.upper()}. Use one currency."
            )


def _prices(table: Table) -> Floats:
    """A sale price counts only if it is named as the price, since a sale may be over or to come."""
    prices = read_amounts(table, "price")
    if "full price" in table.columns:
        return np.where(np.isnan(prices), read_amounts(table, "full price"), prices)
    sale, title = table.columns.get("sale price"), table.columns["price"].title
    if sale and sale.title != title and any(map(possible_numbers, sale.labels)):
        warn(
            f"{table.name}: profits are at {title!r}. To take {sale.title!r} where it has a "
            f"figure, add {option('price_column', sale.title)}."
        )
    return prices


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


def _stock(table: Table, options: ReadingOptions) -> Floats:
    storefront, named_title = storefront_of(table), options.catalog_titles.get("available")
    stock = storefront.stock(table) if storefront and named_title != "" else read_stock(table)
    if named_title is None and "available" not in table.columns and "tracker" not in table.columns:
        for title in filter(looks_like_stock, table.unused_titles()):
            warn(
                f"{table.name}: the column {title!r} is not used, so every product counts as in "
                f"stock. If it marks stock, add {option('available_column', title)}."
            )
    return stock


def _distinct_rows(table: Table, ids: list[str], figures: dict[str, Floats]) -> list[int]:
    """Return each id's first row, in the order of the ids. A repeat must say the same."""
    first_rows: dict[str, int] = {}
    earlier = np.array([first_rows.setdefault(id_, row) for row, id_ in enumerate(ids)])
    for name, values in figures.items():
        differs = (values != values[earlier]) & ~(np.isnan(values) & np.isnan(values[earlier]))
        if differs.any():
            row = first(differs)
            here, there = (
                "no figure" if np.isnan(value) else f"{value:.15g}"
                for value in values[[row, earlier[row]]]
            )
            raise table.error(
                row,
                f"the product {quoted(ids[row])} is repeated with another {name}: {here} "
                f"here, and {there} in {table.row(earlier[row])}. "
                "Keep one row, or give each its own id.",
            )
    if repeats := len(ids) - len(first_rows):
        warn(
            f"{table.name}: counted each product once, passing over "
            f"{counted(repeats, 'repeated row')} with the same figures, "
            f"first in {table.row(first(earlier != np.arange(len(ids))))}."
        )
    return [first_rows[id_] for id_ in sorted(first_rows)]
