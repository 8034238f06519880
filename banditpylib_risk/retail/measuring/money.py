"""What each visit really earned: by the log's own figures, and by the catalogue's without them."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support.checks import Codes, Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.catalog import Catalog, says_cents
from banditpylib_risk.retail.io.columns import MONEY
from banditpylib_risk.retail.io.long_log import LongLog, filled_cells, refund_rows
from banditpylib_risk.retail.io.tables.amounts import check_one_currency, read_amounts
from banditpylib_risk.retail.io.tables.cells import cell_text, items_of, truth
from banditpylib_risk.retail.io.tables.table import Column

_ODD_RATIO = 10  # Between what was paid and the catalogue's price.


def valued_sales(
    log: LongLog, catalog: Catalog, counts: Floats, visitor: Codes, separator: str
) -> pd.DataFrame:
    """Return each sale's `visit`, `product` and `money`, and by how much that may be a guess.

    A returned product goes back into stock, so a refund takes back its profit and no more.
    `counts` and `visitor` are by visit. The guess is `doubt`.
    """
    sales = _lines(log, catalog, separator)
    sales = _by_line(sales, counts[sales.visit])
    price, profit = sales.list_price, sales.list_profit
    paid = sales.revenue.fillna(sales.price)
    if (sales.refund.abs() > paid.abs())[sales.refund.abs() > 0].mean() > 0.5:
        paid += sales.refund.abs().fillna(0)  # It was given net of refunds.
    usual = price.fillna(
        (paid / sales.quantity.fillna(1)).groupby(sales["product"]).transform("median")
    )
    units = sales.quantity.abs().fillna((paid / usual).abs().round().clip(1, 1e6)).fillna(1)
    units = units.mask((paid < 0) | (sales.quantity < 0) | sales.is_refund, -units)
    paid = np.sign(units) * paid.abs()
    if abs(np.log10(ratio := _median(paid / units / price))) > np.log10(_ODD_RATIO):
        raise InputError(
            f"What was paid is typically {ratio:.3g} times the price in {catalog.name}. Give both "
            "files one unit of money."
        )
    cost = (np.sign(units) * sales.cost.abs()).fillna(units * (usual - profit))
    paid = paid.fillna(units * usual)
    gross = (paid - cost).fillna(units * profit)

    returned = _returned(log, sales.assign(paid=paid, units=units), visitor)
    is_net = not (sales.profit[returned >= 1] > 0).mean() > 0.5
    gross = sales.profit.fillna(gross)
    kept = (1 - returned).mask(sales.profit.notna() & is_net, 1) * ~sales.is_refund

    # What has no figure, such as a delisted product, gets the usual margin or the usual profit.
    margins = pd.Series(catalog.profits / np.where(catalog.prices > 0, catalog.prices, np.nan))
    low, margin, high = margins.quantile([0.05, 0.5, 0.95])
    typical = np.nanmedian(catalog.profits)
    guess = (paid * margin).fillna(units * typical)
    doubt = (paid * max(margin - low, high - margin)).fillna(guess).where(gross.isna(), 0)
    if (unknown := gross.isna() & (kept != 0)).any():
        ids = [*log.products, "rows that name no product"]
        names = listed([ids[product] for product in sales["product"][unknown].unique()])
        warn(
            f"The measured gain guesses the profit of {counted(unknown.sum(), 'sale')} with no "
            f"figure in {catalog.name}: {names}. Its interval allows for that. Keep delisted "
            "products there, marked as not available."
        )
    return sales[["visit", "product"]].assign(money=gross.fillna(guess) * kept, doubt=doubt * kept)


def source_of(log: LongLog) -> str:
    """Say where the money comes from."""
    titles = [log.table.columns[name].title for name in MONEY if name in log.table.columns]
    words = ["the log's " + ", ".join(titles)] * bool(titles)
    if "profit" not in log.table.columns:
        if {"revenue", "price"}.isdisjoint(log.table.columns):
            words.append("the catalogue's profit")
        elif "cost" not in log.table.columns:
            words.append("the catalogue's cost")
    return " and ".join(words)


def _median(values: pd.Series) -> float:
    values = values[(values > 0) & np.isfinite(values)]
    return float(values.median()) if len(values) else 1.0


def _lines(log: LongLog, catalog: Catalog, separator: str) -> pd.DataFrame:
    """Return the sales, refunds and other takings, with both files' figures as they are written."""
    refunds = refund_rows(log.table)
    rows = np.append(log.sales.index, refunds)
    product = np.append(log.sales["product"], log.product[refunds].clip(-1))
    if log.lengths is not None:  # A visit that chose nothing may have bought elsewhere in the shop.
        idle = np.flatnonzero(np.bincount(rows, minlength=len(log.table)) == 0)
        has_money = np.zeros(len(idle), bool)
        for name in {"profit", "revenue", "refund"} & log.table.columns.keys():
            is_filled = np.nan_to_num(_figures(log, name, idle, None, separator)) != 0
            has_money |= is_filled & (2 * is_filled.sum() < len(idle))
        rows = np.append(rows, idle[has_money])
        product = np.append(product, np.full(has_money.sum(), -1))
    places = np.array([*(catalog.places.get(cell_text(id_), -1) for id_ in log.products), -1])
    lines = pd.DataFrame({"row": rows, "visit": log.visit[rows], "product": product})
    lines["is_refund"] = np.isin(rows, refunds)
    lines["list_price"] = np.append(catalog.prices, np.nan)[places[product]]
    lines["list_profit"] = np.append(catalog.profits, np.nan)[places[product]]
    for name in MONEY:
        is_there = name in log.table.columns and len(rows)
        lines[name] = _figures(log, name, rows, lines, separator) if is_there else np.nan
    return lines


def _figures(log: LongLog, name: str, rows: Any, lines: Any, separator: str) -> Floats:
    """Return a column's figure for each line. A cell has one for each product, or one for all."""
    column = log.table.columns[name]
    codes, labels = pd.factorize(column.codes[rows])
    lists = [items_of(column.labels[label], separator) for label in labels]
    lengths = np.fromiter(map(len, lists), int, len(lists))
    starts = (lengths.cumsum() - lengths)[codes]
    items = list(chain(*lists))
    if name == "refund":
        items = [cell if (word := truth(cell)) is None else int(word) for cell in items]
    table = replace(
        log.table.with_column(
            name, Column(column.title, items, np.arange(len(items), dtype=np.int32))
        ),
        rows=np.repeat(log.table.rows[rows[np.unique(codes, return_index=True)[1]]], lengths),
    )
    check_one_currency(table, [name])
    values = read_amounts(table, name, whole=name == "quantity")
    values, lengths = values / (100 if says_cents(column.title) else 1), lengths[codes]
    if lines is None:
        return np.where(lengths == 1, values[starts], np.nan)
    if log.lengths is not None and lengths.max() > 1 and (lengths == log.lengths[rows]).all():
        entries = (log.lengths.cumsum() - log.lengths)[rows]
        found = np.full(len(rows), np.nan)
        for place in range(lengths.max()):  # The list goes with the shelf, and not the basket.
            is_it = (place < lengths) & (
                log.product.take(entries + place, mode="clip") == lines["product"]
            )
            found[is_it] = values[starts[is_it] + place]
        return found
    basket = lines.groupby("row").row
    sizes, places = basket.transform("size").to_numpy(), basket.cumcount().to_numpy()
    if (wrong := (lengths > 1) & (lengths != sizes)).any():
        expected = "expected a figure for each product bought, or one for all."
        raise log.table.cell_error(column, column.codes[rows[wrong][0]], expected)
    found = values[starts + places * (lengths > 1)]
    if name == "quantity":
        return np.where((lengths < sizes) & (found >= sizes), found / sizes, found)
    if name == "refund" and np.isin(values[values == values], (0, 1)).all():
        return found
    whole = lines.row.where(lengths == 1, -1 - lines.index.to_numpy())
    if _repeats_the_order(lines, found):
        whole = lines.visit
    weights = lines.list_price.where(lines.list_price > 0, _median(lines.list_price))
    return np.asarray(found * weights / weights.groupby(whole).transform("sum"))


def _repeats_the_order(lines: pd.DataFrame, figures: Floats) -> bool:
    """Whether each row of a basket has the figure of the whole order."""
    orders = (
        pd.Series(figures).groupby(lines.visit.mask(lines.is_refund)).agg(["min", "max", "size"])
    )
    several, single = orders[orders["size"] > 1].dropna(), orders[orders["size"] == 1]
    is_alike = (several["min"] == several["max"]).mean() > 0.95
    return bool(is_alike and several["max"].mean() > 1.3 * single["max"].mean())


def _by_line(sales: pd.DataFrame, counts: Floats) -> pd.DataFrame:
    """Make each figure that of one visit's whole line, if it is a unit's or several visits'.

    Titles seldom say which, but a total grows with the number, among the sales of one product.
    """

    def grows_with(numbers: Any, name: str, otherwise: bool) -> bool:
        pairs = pd.DataFrame({"x": numbers, "y": sales[name]})
        logs = np.log(pairs[(pairs > 0).all(axis=1)])
        logs -= logs.groupby(sales["product"]).transform("mean")
        spread = logs.x @ logs.x
        return bool(logs.x @ logs.y > spread / 2) if spread > 1e-9 else otherwise

    for name in (name for name in MONEY if sales[name].notna().any()):
        if (counts > 1).any() and grows_with(counts, name, name == "revenue"):
            sales[name] /= counts.clip(1)
    for name in "profit", "price", "cost":
        if sales[name].notna().any() and not grows_with(sales.quantity, name, name == "profit"):
            sales[name] *= sales.quantity.abs().fillna(1)
    return sales


def _returned(log: LongLog, sales: pd.DataFrame, visitor: Codes) -> pd.Series:
    """Return the share of each sale that was refunded: on its own row, or by a later event."""
    given = sales.refund.abs().fillna(0)
    if given.isin((0, 1)).all():
        shares = given
    elif ((given % 1 == 0) & (given <= sales.units.abs())).all():
        shares = given / sales.units.abs()
    else:
        shares = given / sales.paid
        if shares[given > 0].isna().any():
            raise InputError(
                "A refund needs the price that was paid. Add a column revenue to the log, or "
                "price to the catalogue."
            )
    shares = shares.where(np.isfinite(shares), 0) * ~sales.is_refund
    keys = [log.visit_id[sales.row], visitor[sales.visit]]
    if order := log.table.columns.get("order"):
        keys.insert(0, np.where(filled_cells(order), order.codes, np.nan)[sales.row])
    stated = sales.refund.fillna(sales.revenue).fillna(sales.price).abs()
    is_open, bought = sales.is_refund, sales[["paid", "units"]].where(~sales.is_refund, 0)
    for key in keys if is_open.any() else ():
        for is_named in True, False:  # A refund that names no product is for the whole order.
            groups = [key, sales["product"]] if is_named else [key]
            totals = bought.groupby(groups).transform("sum")
            is_met = is_open & ((sales["product"] >= 0) == is_named) & (totals.units > 0)
            part = (
                (stated / totals.paid)
                .where(totals.paid > 0)
                .fillna(sales.quantity.abs() / totals.units)
            )
            shares += (
                part.fillna(1)
                .where(is_met, 0)
                .groupby(groups)
                .transform("sum")
                .fillna(0)
                .clip(0, 1)
            )
            is_open = is_open & ~is_met
    return shares
