"""A shop's catalogue: each product's profit, stock, pages and further columns."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from banditpylib_risk._support.checks import Floats, Ints, Mask
from banditpylib_risk._support.notices import collecting, warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.columns import further, read_further, titles_for
from banditpylib_risk.retail.io.options import CATALOG_COLUMNS, ReadingOptions
from banditpylib_risk.retail.io.stock import STOCK_TITLES, read_stock
from banditpylib_risk.retail.io.storefronts import (
    NAME_TITLES,
    STOREFRONTS,
    WOOCOMMERCE,
    storefront_of,
    with_woocommerce_columns,
)
from banditpylib_risk.retail.io.tables.amounts import (
    check_one_currency,
    possible_numbers,
    read_amounts,
)
from banditpylib_risk.retail.io.tables.cells import cell_text, folded, is_missing, items_of, quoted
from banditpylib_risk.retail.io.tables.headers import (
    Field,
    Form,
    Kind,
    Request,
    named,
    places_of,
    title_words,
)
from banditpylib_risk.retail.io.tables.sources import read_table
from banditpylib_risk.retail.io.tables.table import Column, Table, first
from banditpylib_risk.retail.io.tables.values import Categories
from banditpylib_risk.retail.products import Products, without_float_tails

MAX_CATALOG_ROWS = 2_000_000

_CENTS = re.compile(r"\b(cents?|ct|pence|pennies|centimes|centavos|céntimos|minor)\b")
_ODD_RATIO = 30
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
    "profit": Field(("profit", "profit cents", "profit in cents"), Kind.AMOUNT),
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
        places = map(self.places.get, self.pages.get(_page_key(page), ()))
        return np.array(sorted(place for place in places if place is not None), np.int64)

    def values_of(self, column: str) -> list[list[str]]:
        """Return the groups that each product is in, by one of `attributes`."""
        has_commas = column in self.lists
        groups = {text: _groups_in(text, has_commas) for text in set(self.texts[column])}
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
    figures = {"profit": _read_profits(table)}
    if "preference" in table.columns:
        figures["preference"] = _preferences(table)
    available, units, stock_titles = _stock(table, options)
    pages = _read_pages(table, ids)
    rows = _merge_repeats(table, ids, figures, available, units)
    variants = {} if "preference" in figures else _variants_by_sku(table, rows)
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
        prices=_written_prices(table)[kept],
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
    if {"price", "cost"} <= set(titles) and (
        "profit" not in titles or any(map(is_missing, table.columns["profit"].labels))
    ):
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


def _read_profits(table: Table) -> Floats:
    """Return the profit column, with price less cost where it has no figure."""
    _check_currency_column(table)
    check_one_currency(table, ["profit"])
    profits = np.full(len(table), np.nan)
    if "profit" in table.columns:
        profits = _money(table, "profit")
    gaps = np.flatnonzero(np.isnan(profits))
    if len(gaps) and {"price", "cost"} <= set(table.columns):
        check_one_currency(table, ["profit", "price", "cost", "full price"])
        prices, costs = _prices(table), _costs(table, gaps)
        _warn_of_odd_margins(table, prices, costs)
        # In decimal, so that 0.3 − 0.1 and 0.2 are the same profit.
        profits[gaps] = [float(Decimal(str(prices[i])) - Decimal(str(costs[i]))) for i in gaps]
    return profits


def _written_prices(table: Table) -> Floats:
    """Return the prices, or NaN where they cannot be read."""
    try:
        with collecting():
            return _prices(table) if "price" in table.columns else np.full(len(table), np.nan)
    except InputError:
        return np.full(len(table), np.nan)


def _prices(table: Table) -> Floats:
    """A sale price counts only if it is named as the price, since a sale may be over or to come."""
    prices = _money(table, "price")
    if "full price" in table.columns:
        return np.where(np.isnan(prices), _money(table, "full price"), prices)
    sale, title = table.columns.get("sale price"), table.columns["price"].title
    if sale and sale.title != title and any(map(possible_numbers, sale.labels)):
        warn(
            f"{table.name}: profits are at {title!r}. To take {sale.title!r} where it has a "
            f"figure, add {option('price_column', sale.title)}."
        )
    return prices


def _costs(table: Table, needed: np.ndarray) -> Floats:
    title, costs = table.columns["cost"].title, _money(table, "cost")
    if (costs[needed] < 0).any():
        raise table.error(
            needed[first(costs[needed] < 0)],
            "the cost is negative, which would add to the price. Write costs without a sign.",
        )
    if len(zeros := needed[costs[needed] == 0]):
        outcome = "Their whole price counts as profit. Enter their costs"
        if (costs > 0).any():
            costs[zeros] = np.nan
            outcome = "It is taken for a cost that nobody entered. Enter it"
        warn(
            f"{table.name}: {title} is 0 in {counted(len(zeros), 'row')}, first in "
            f"{table.row(zeros[0])}. {outcome} or, for what costs nothing, add a profit column."
        )
    return costs


def _money(table: Table, role: str) -> Floats:
    """Return a column's amounts, in whole units if its title says that they are in cents."""
    amounts, title = read_amounts(table, role), table.columns[role].title
    if not says_cents(title):
        return amounts
    warn(f"{table.name}: took {title!r} to be in cents. The answer is in whole units.")
    return amounts / 100


def _warn_of_odd_margins(table: Table, prices: Floats, costs: Floats) -> None:
    if not (both := (prices > 0) & (costs > 0)).any():
        return
    ratio = float(np.median(prices[both] / costs[both]))
    titles = [table.columns[role].title for role in ("price", "cost")]
    large, small = titles if ratio > 1 else titles[::-1]
    if max(ratio, 1 / ratio) > _ODD_RATIO and not says_cents(large):
        warn(
            f"{table.name}: {large!r} is typically {max(ratio, 1 / ratio):,.0f} times {small!r}. "
            f"If it is in cents, call it '{large} (cents)'."
        )


def says_cents(title: str) -> bool:
    """Whether a column's title gives cents as its unit."""
    return bool(_CENTS.search(" ".join(title_words(title))))


def _check_currency_column(table: Table) -> None:
    if column := table.columns.get("currency"):
        given = {folded(c): label for label, c in enumerate(column.labels) if not is_missing(c)}
        if len(given) > 1:
            usual, other, *_ = given
            raise table.cell_error(
                column, given[other], f"other rows are in {usual.upper()}. Use one currency."
            )


def _merge_repeats(
    table: Table, ids: list[str], figures: dict[str, Floats], available: Mask, units: Floats
) -> dict[str, int]:
    """Return each id's first row, and give it the stock of its repeats, which must say the same.

    Only rows that something else tells apart, such as a size or a depot, may differ in stock.
    """
    first_rows: dict[str, int] = {}
    earlier = np.array([first_rows.setdefault(id_, row) for row, id_ in enumerate(ids)])
    if len(first_rows) == len(ids):
        return first_rows

    def differs(values: Any) -> Mask:
        return np.asarray(
            (values != values[earlier]) & ~(pd.isna(values) & pd.isna(values[earlier]))
        )

    details = (*table.others.values(), *(table.columns[name] for name in table.of_kind(Kind.TEXT)))
    is_apart = np.any([np.zeros(len(ids)), *(differs(each.codes) for each in details)], axis=0)
    stock = np.where(is_apart, available[earlier], available).astype(float)
    for name, values in (figures | {"availability": stock}).items():
        if differs(values).any():
            row = first(differs(values))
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
    repeats = earlier != np.arange(len(ids))
    if "page" in table.columns:
        repeats &= ~differs(table.columns["page"].codes)
    if repeats.any():
        warn(
            f"{table.name}: counted each product once, passing over "
            f"{counted(repeats.sum(), 'repeated row')} with the same figures, "
            f"first in {table.row(first(repeats))}."
        )
    # Equal units may be one stock that is listed twice, so only unequal ones add up.
    added = repeats & np.isin(earlier, earlier[repeats & differs(units)])
    np.add.at(units, earlier[added], units[added])
    available[earlier[available]] = True
    return first_rows


def _variants_by_sku(table: Table, rows: dict[str, int]) -> dict[str, list[str]]:
    """Return the ids of an export's variants by the SKU that they share, which is no id yet."""
    variants = defaultdict(list)
    if (column := table.columns.get("shared sku")) is not None:
        for id_, row in rows.items():
            if (sku := column.cell(row)) and sku not in rows:
                variants[sku].append(id_)
    return dict(variants)


def _read_pages(table: Table, ids: list[str]) -> dict[str, set[str]] | None:
    """Return the ids that each page may show, by its `_page_key`, if the table says."""
    if (column := table.columns.get("page")) is None:
        return None
    pages, keys = defaultdict(set), []
    for cell in column.labels:
        items = map(cell_text, [*items_of(cell, "|"), *[cell] * isinstance(cell, str)])
        groups = [group for item in items for group in (item, *_groups_in(item, True))]
        parts = [part for group in groups for part in (group, *re.split(" > |;", group))]
        keys.append({_page_key(part) for part in parts if not is_missing(part)})
    for id_, code in zip(ids, column.codes.tolist(), strict=True):
        for key in keys[code]:
            pages[key].add(id_)
    if nowhere := sorted(set(ids).difference(*pages.values())):
        warn(
            f"{table.name}: {column.title} is empty for {counted(len(nowhere), 'product')}, which "
            f"no page may show: {listed(nowhere)}."
        )
    return dict(pages)


def _page_key(page: object) -> str:
    """Return a page's name, less what may differ between two files."""
    return without_float_tails([folded(page).rstrip(".")])[0]


def _groups_in(text: str | None, has_commas: bool) -> list[str]:
    r"""Return the groups that a cell names. A nested one is also in those above it.

    >>> _groups_in(r"Clothing > Hats, Pots\, pans", has_commas=True)
    ['Clothing', 'Clothing > Hats', 'Pots, pans']
    """
    items = items_of(text, "|" if has_commas else "\n")
    if has_commas and items == (text or "").split("|"):
        items = [part for item in items for part in re.split(r"(?<!\\),", item)]
    paths = [cell_text(item).replace("\\,", ",").split(" > ") for item in items]
    groups = (" > ".join(path[: end + 1]) for path in paths for end in range(len(path)))
    return list(dict.fromkeys(filter(None, groups)))
