"""A log as it was saved, reshaped from any of its forms into one long one.

Nothing is cleaned for the fit here: baskets, empty shelves and sales off the shelf all stay.
"""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from itertools import chain, filterfalse
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from banditpylib_risk._support.checks import Codes, Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.estimation.visits import NO_PURCHASE, runs
from banditpylib_risk.retail.io.columns import CONTROLS, TEST, as_lists, log_forms, visit_keys
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.stock import in_stock, is_negative
from banditpylib_risk.retail.io.tables.amounts import possible_numbers
from banditpylib_risk.retail.io.tables.cells import (
    cell_text,
    folded,
    is_gap,
    is_missing,
    is_placeholder,
    items_of,
    quoted,
)
from banditpylib_risk.retail.io.tables.headers import Form, Request, title_words
from banditpylib_risk.retail.io.tables.sources import read_table
from banditpylib_risk.retail.io.tables.table import Column, Table, first
from banditpylib_risk.retail.io.tables.values import (
    Categories,
    categories_of,
    read_answers,
    yes_or_no,
)
from banditpylib_risk.retail.products import as_known, without_float_tails

MAX_GROUPS = {"page": 1_000, "segment": 50, "arm": 10}

Groups = dict[str, Categories]
"""The page, segment and arm, where the log has them. An empty cell has the code -1."""

_EMPTY = -2  # In place of a product, beside NO_PURCHASE.
_MOST_REPEATS = 10  # An order's id that more visits have is a placeholder.
_NEEDS_CLEANING = re.compile(r"[^!-&(-<>-~]")  # All but visible ASCII, and also ' and =.
_PLACEHOLDERS = frozenset(
    spell(word)
    for word in ("(not set)", "(none)", "(other)", "(null)", "undefined", "unknown", "not set")
    for spell in (str.lower, str.upper, str.title)
)
_HAS_DIGIT = re.compile("[1-9]")
_ROUNDED = re.compile(r"\d([.,]\d{1,9})?e\+(1[1-9]|[23]\d)", re.IGNORECASE)

# Each as its words run together. They include those of Google Analytics, Shopify and Segment.
_PURCHASES = """purchase purchases purchased buy bought order orders ordered sale sold transaction
paid conversion ordercompleted completedorder orderplaced placedorder placeorder orderedproduct
checkoutcompleted checkoutcomplete productpurchased itempurchased purchaseitem ecommercepurchase"""
_SIGHTINGS = """view views viewed pv pageview pageviewed impression impressions show shown seen
display displayed detail detailview click clicked clicks viewitem viewitemlist selectitem
viewcontent productview productviewed viewedproduct viewproduct productclick productclicked
productimpression productlistviewed itemview itemviewed"""
_STEPS = """cart carts carted basket add addcart addtocart addedtocart addtobasket addtobag cartadd
productadded productaddedtocart remove removefromcart productremoved productremovedfromcart viewcart
cartviewed wishlist addtowishlist fav favorite favourite like checkout begincheckout
initiatecheckout checkoutstarted startedcheckout addshippinginfo addpaymentinfo"""
_REFUNDS = "refund refunded return returned orderrefunded productreturned"
_AFTERWARDS = f"{_REFUNDS} review"


@dataclass(frozen=True)
class LongLog:
    """An entry for each product that a row names, and a sale for each purchase.

    Row i of `table` has the next `lengths[i]` entries, or one if `lengths` is None. Entries are
    arrays, with no index of their rows, as there may be hundreds of millions.

    Attributes:
      table: the file's rows, with the columns that were asked for.
      products: the ids, sorted. Those that only a row's choice names come last.
      visit_id: the number of each row's visit id.
      visit: each row's visit. One id under two pages, segments or arms is two visits.
      groups: each row's page, segment and arm.
      product: each entry's place in `products`. It is negative for padding and for no purchase.
      shown: whether each entry's product was on show.
      shelves: a sparse matrix of booleans, of what each visit showed.
      sales: each purchase's `visit` and `product`, and whether it was `on_shelf`, by its row.
    """

    table: Table
    products: list[Any]
    visit_id: Codes
    visit: Codes
    groups: Groups
    lengths: Codes | None
    product: Codes
    shown: Mask
    shelves: Any
    sales: pd.DataFrame

    def by_visit(self, by_row: Any) -> Any:
        """Return the value in each visit's first row."""
        values = np.empty(self.shelves.shape[0], by_row.dtype)
        values[self.visit[::-1]] = by_row[::-1]
        return values

    def by_entry(self, by_row: Any) -> Any:
        """Return the value in each entry's row."""
        return by_row if self.lengths is None else np.repeat(by_row, self.lengths)

    def cells_of(self, name: str, entries: Any) -> Any:
        """Return where a column has the value of each entry. One value serves a whole list."""
        column, lengths = self.table.columns[name], self.lengths
        if lengths is None or column.lengths is None or np.array_equal(lengths, column.lengths):
            return entries
        if (unequal := (column.lengths != lengths) & (column.lengths != 1)).any():
            row = first(unequal)
            raise self.table.error(
                row,
                f"{column.title} has {counted(column.lengths[row], 'value')} for "
                f"{counted(lengths[row], 'product')}; expected one for each, or one for all.",
            )
        rows = self.by_entry(self.visit)[entries]
        offsets = (entries - (lengths.cumsum() - lengths)[rows]) * (column.lengths[rows] > 1)
        return (column.lengths.cumsum() - column.lengths)[rows] + offsets

    def visit_error(self, visit: int, message: str) -> InputError:
        """Return an error that names a visit's first row."""
        return self.table.error(first(self.visit == visit), message)


class _Entries(NamedTuple):
    """What one form of log says. The fields are those of `LongLog`, and of its `sales`."""

    products: list[Any]
    groups: Groups
    product: Codes
    shown: Mask
    sale_rows: Any
    sale_products: Codes


def read_long_log(
    source: Any, options: ReadingOptions, known: Collection[str] = (), extra: Form | None = None
) -> LongLog:
    """Read a log in any form, from a path or a data frame.

    >>> from banditpylib_risk.retail.io.tables.amounts import read_amounts
    >>> from banditpylib_risk.retail.io.tables.headers import Field, Kind
    >>> frame = pd.DataFrame({"shown": ["a|b", "a"], "chosen": ["b", "c"], "units": [2, 5]})
    >>> extra = {"quantity": Field(("quantity", "units"), Kind.AMOUNT)}
    >>> log = read_long_log(frame, ReadingOptions(), extra=extra)
    >>> log.sales.assign(quantity=read_amounts(log.table, "quantity")[log.sales.index])
       visit  product  on_shelf  quantity
    0      0        1      True       2.0
    1      1        2     False       5.0

    Args:
      source: a path or a data frame.
      options: the user's titles, and how the file is written.
      known: the shop's ids. They settle whether 2.0 is the product 2, and NA a product at all.
      extra: further columns for `table`, which has those that the file has. One of `Kind.VALUE`
        has a value for each entry, or one for all of its row's.
    """
    known = frozenset(known)
    request = Request(
        "log",
        log_forms(options, extra or {}),
        needs="product, visit, chosen; or shown, chosen; or product, visit, event; or chosen and "
        "a column such as av_mug for each product",
        if_too_long="Merge equal visits with a count column, or use a shorter period.",
        separator=options.shown_separator,
        sheet=options.log_sheet,
        encoding=options.encoding,
        decimal=options.decimal,
        date_order=options.date_order,
    )
    table = as_lists(read_table(source, request), options, known)
    key = "product" if "visit" in table.columns else "shown"
    reshape = _of_lists if key == "shown" else _of_events if "event" in table.columns else _of_rows
    visit_id = _number_visits(table)
    table = _with_test(table, visit_id, options)
    products, groups, product, shown, rows, sold = reshape(
        table, visit_id, _read_groups(table, visit_id), options, known
    )
    # The raw cells, the largest column, are let go before the matrix takes as much again.
    column = table.columns[key]._replace(labels=[*products, None, None], codes=product)
    table, visit = table.with_column(key, column), _visits_within(visit_id, groups)
    shelves = _shelves(visit, column, shown, (int(visit.max()) + 1, max(len(products), 1)))
    sales = pd.DataFrame({"visit": visit[rows], "product": sold}, rows)
    sales["on_shelf"] = shelves[visit[rows], sold] if len(rows) else False
    if key == "product":
        sales = _without_repeated_orders(table, visit_id, sales)
    lengths = column.lengths
    return LongLog(
        table, products, visit_id, visit, groups, lengths, product, shown, shelves, sales
    )


def _shelves(visit: Codes, column: Column, shown: Mask, shape: tuple[int, int]) -> Any:
    if column.lengths is None:
        return matrix_of(visit[shown], column.codes[shown], shape)
    starts = np.append(np.int32(0), column.lengths.cumsum(dtype=np.int32))  # Each row is a visit.
    shelves = sparse.csr_array((shown.copy(), column.codes.clip(0), starts), shape=shape)
    shelves.eliminate_zeros()
    shelves.sum_duplicates()
    return shelves


def matrix_of(rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """Return a sparse matrix that is true at some places, however often each is given."""
    return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)


def orders_alone_error(table: Table) -> InputError:
    """Return the error for a log in which nothing was seen without being bought."""
    return InputError(
        f"{table.name} lists purchases alone, as an export of orders does. It never says what was "
        "shown and passed over, so every product would seem equally liked. Give each order a "
        "column shown, such as mug|pot|tin, beside its chosen product, and add the visits that "
        f"bought nothing or their share, as in {option('no_purchase_share', 0.97)}. If all "
        "products were always shown, their shares of the visits will do as the catalogue's "
        "preference column, with a row named none."
    )


def joined(*parts: Codes) -> Codes:
    """Number the combinations of several codes, in the order in which they come."""
    codes = parts[0]
    for part in parts[1:]:
        codes = pd.factorize((codes.astype(np.int64) << 32) + part)[0].astype(np.int32)
    return codes


def taken(groups: Groups, places: Any) -> Groups:
    """Return the groups of some rows, or of some visits."""
    return {role: each._replace(codes=each.codes[places]) for role, each in groups.items()}


def _of_lists(
    table: Table, visit_id: Codes, groups: Groups, options: ReadingOptions, known: Collection[str]
) -> _Entries:
    """Reshape a log with a row for each visit, which lists the products shown."""
    column, chosen, nothing = (
        table.columns["shown"],
        table.columns["chosen"],
        options.no_purchase_words,
    )
    lengths: Any = column.lengths
    products, product = _number_products(
        column, options, known, lambda label: label in column.codes[lengths.cumsum() - lengths]
    )
    places = {cell_text(id_): place for place, id_ in enumerate(products)}

    def basket(cell: object) -> list[int]:
        items = [cell] if cell_text(cell) in places else items_of(cell, options.shown_separator)
        texts = (as_known(cell_text(item), places) for item in items)
        ids = (t for t in texts if t in places or not (folded(t) in nothing or is_gap(t)))
        return [
            places[id_] if id_ in places else places.setdefault(as_known(id_, known), len(places))
            for id_ in ids
        ]

    baskets = list(map(basket, chosen.labels))
    products += list(places)[len(products) :]
    sizes = np.array(list(map(len, baskets)), np.int32)
    rows = np.repeat(visit_id, sizes[chosen.codes])
    items = runs((sizes.cumsum() - sizes).astype(np.int32)[chosen.codes], sizes[chosen.codes])
    sold = np.fromiter(chain.from_iterable(baskets), np.int32)[items]
    return _Entries(products, groups, product, product >= 0, rows, sold)


def _of_rows(
    table: Table, visit_id: Codes, groups: Groups, options: ReadingOptions, known: Collection[str]
) -> _Entries:
    """Reshape a log with a row for each product shown."""
    column, visit = table.columns["product"], _visits_within(visit_id, groups)
    answers = _read_choices(table, visit, options)
    chosen = answers == 1
    products, product = _number_products(
        column, options, known, lambda label: bool(chosen[column.codes == label].any())
    )
    shown = _rows_on_show(table, answers, visit, product)
    rows = np.flatnonzero(chosen & (product >= 0))
    declined = np.flatnonzero(chosen & (product == NO_PURCHASE))
    if len(both := declined[np.isin(visit[declined], visit[rows])]):
        other = rows[first(visit[rows] == visit[both[0]])]
        raise table.error(
            both[0],
            f"the visit is marked as buying nothing, but it has a purchase in {table.row(other)}. "
            "Correct one of the two.",
        )
    return _Entries(products, groups, product, shown, rows, product[rows])


def _read_choices(table: Table, visit: Codes, options: ReadingOptions) -> Floats:
    """Return `chosen` as 1, 0 or NaN. It may also repeat the chosen id on each row of a visit."""
    column, product = table.columns["chosen"], table.columns["product"]
    if not all(is_missing(cell) or yes_or_no(cell) is not None for cell in column.labels):
        nothing = options.no_purchase_words
        places = {cell_text(label): place for place, label in enumerate(product.labels)}
        texts = [as_known(cell_text(cell), places) for cell in column.labels]
        is_id = [t in places and t != "" and folded(t) not in nothing for t in texts]
        by_visit = np.zeros(visit.max() + 1, np.int32)
        by_visit[visit] = column.codes
        if (by_visit[visit] == column.codes).all() and all(
            id_ or is_gap(text) or folded(text) in nothing
            for id_, text in zip(is_id, texts, strict=True)
        ):
            own = product.each(lambda label: places[cell_text(label)], int)
            wanted = np.where(is_id, [places.get(text, -1) for text in texts], -1)[column.codes]
            found = np.bincount(visit, own == wanted) > 0
            if (absent := (wanted >= 0) & ~found[visit]).any():
                choice = quoted(column.cell(first(absent)))
                raise table.error(
                    first(absent), f"{choice} was chosen, but has no row in the visit."
                )
            return (own == wanted).astype(float)
        if all(min(possible_numbers(cell), default=0) >= 1 for cell in column.labels):
            raise orders_alone_error(table)
    return read_answers(table, "chosen", "It marks the product bought, whatever the quantity.")


def _rows_on_show(table: Table, answers: Floats, visit: Codes, product: Codes) -> Mask:
    """Return the rows of products that the visitor saw, as against rows that only fill a grid."""
    column, unanswered = table.columns["product"], np.isnan(answers)
    if "shown" in table.columns:
        offered = _marked_as_shown(table, unanswered)
    else:
        offered = ~_padding(table, answers, visit, product)
    if (nameless := (offered | (answers == 1)) & (product == _EMPTY) & ~unanswered).any():
        if (wrong := nameless & ((answers == 1) | (column.texts() == ""))).any():
            raise table.error(
                first(wrong),
                f"{column.title} is empty. Fill it in, write none for no purchase, or remove the "
                "row.",
            )
        table.warn_of_gaps("product", nameless, "padding")
    on_show = offered & (product >= 0)
    if (answers == 0).any():  # Where only purchases are ticked, empty means no.
        table.warn_of_gaps("chosen", on_show & unanswered, "not bought")
    return on_show


def _marked_as_shown(table: Table, unanswered: Mask) -> Mask:
    advice = f"If it does not mark what was on show, turn it off with {option('shown_column', '')}."
    title = table.columns["shown"].title
    marks = read_answers(table, "shown", advice, lambda cell: in_stock(cell, title))
    if is_negative(title) or not (marks == 1).any():
        return marks != 0
    if not (marks == 0).any():
        return marks == 1
    unclear = np.isnan(marks) & ~unanswered
    table.warn_of_gaps("shown", unclear, "on show")
    return (marks == 1) | unclear


def _padding(table: Table, answers: Floats, visit: Codes, product: Codes) -> Mask:
    """Return the rows whose `chosen` is NA beside 0 and 1, for a product that was not on show."""
    gaps = np.isnan(answers)
    if not gaps.any() or not (answers == 0).any():
        return np.zeros(len(table), bool)
    sizes = np.bincount(visit)
    in_answered = gaps & (np.bincount(visit, gaps) < sizes)[visit]
    if not in_answered.any():  # The gaps then fill whole visits, which more likely bought nothing.
        return in_answered
    column = table.columns["chosen"]
    is_blank = column.each(lambda cell: cell_text(cell) in ("", "-"))
    is_grid = (sizes == sizes[0]).all()
    if not is_grid:
        gaps &= ~is_blank
    table.warn_of_gaps("chosen", gaps & (product >= 0) & (is_blank | ~is_grid), "not on show")
    return gaps


def _of_events(
    table: Table, visit_id: Codes, groups: Groups, options: ReadingOptions, known: Collection[str]
) -> _Entries:
    """Reshape a log with a row for each event. Any but a purchase or a refund shows its product."""
    products, product = _number_products(table.columns["product"], options, known, lambda _: False)
    column, has_product = table.columns["event"], product >= 0
    names = [_squeezed(label) for label in column.labels]
    purchases = [_squeezed(name) for name in options.purchase_events] or _PURCHASES.split()

    def rows_of(wanted: list[str]) -> Mask:
        return np.isin(names, wanted)[column.codes]

    bought = rows_of(purchases)
    seen = has_product & (bought | ~rows_of(_AFTERWARDS.split()))
    if (nameless := seen & column.each(is_missing)).any():
        raise table.error(first(nameless), f"{column.title} is empty; expected what happened.")
    if (bought & ~has_product).any():
        raise table.error(
            first(bought & ~has_product),
            "this purchase names no product. Export a row for each product that was bought.",
        )
    fix = f"Name those that are purchases with {option('purchase_events', 'NAME')}."
    if not bought.any():
        events = listed([quoted(label) for label in column.labels], 10)
        raise InputError(f"{table.name} has no purchase among its events: {events}. {fix}")
    strange = np.unique(column.codes[seen & ~bought & ~rows_of(f"{_SIGHTINGS} {_STEPS}".split())])
    if len(strange) and not options.purchase_events:
        events = listed([quoted(column.labels[label]) for label in strange], 10)
        warn(f"{table.name}: took these events to show a product and not sell it: {events}. {fix}")
    shown, rows = seen & ~bought, np.flatnonzero(bought)
    if groups:
        groups = _as_viewed(groups, visit_id, product, shown & ~rows_of(_STEPS.split()))
    return _Entries(products, groups, product, shown, rows, product[rows])


def refund_rows(table: Table) -> Any:
    """Return the rows of a log of events that are refunds."""
    events, names = table.columns.get("event"), _REFUNDS.split()
    return np.flatnonzero(events.each(lambda event: _squeezed(event) in names) if events else ())


def _squeezed(event: object) -> str:
    return "".join(title_words(cell_text(event)))


def _number_products(
    column: Column, options: ReadingOptions, known: Collection[str], is_used: Callable[[int], bool]
) -> tuple[list[Any], Codes]:
    """Return the sorted ids, and each cell's place among them, or NO_PURCHASE, or _EMPTY.

    A mark such as NA is padding, unless it is a known id or the log uses it as only an id is used.
    """
    words = options.no_purchase_words
    texts = [cell_text(label) for label in column.labels]
    declined = [folded(text) in words for text in texts]
    for label, text in enumerate(texts):
        is_mark = text and is_gap(text) and text not in known
        if declined[label] or (is_mark and (known or not is_used(label))):
            texts[label] = ""
    texts = [as_known(text, known) for text in texts] if known else without_float_tails(texts)
    ids: dict[str, Any] = {}
    for text, label in zip(texts, column.labels, strict=True):
        if text:
            ids.setdefault(
                text, text if isinstance(label, str) or cell_text(label) != text else label
            )
    order = sorted(ids)
    places = {"": _EMPTY} | {text: place for place, text in enumerate(order)}
    numbers = np.where(declined, NO_PURCHASE, [places[text] for text in texts])
    return [ids[text] for text in order], numbers.astype(np.int32)[column.codes]


def _with_test(table: Table, visit_id: Codes, options: ReadingOptions) -> Table:
    """Count a test's columns among those that the fit does not use, for its checks.

    An arm that nobody named may be a product's variant, which has many values or varies in a visit.
    """
    columns = dict(table.columns)
    if (arm := columns.get("arm")) and not options.arm_column:
        if len(arm.labels) > 10 * MAX_GROUPS["arm"]:
            del columns["arm"]
        else:
            levels, codes = categories_of(arm)
            varies = (codes != _of_visit(codes, visit_id))[codes >= 0].any()
            if len(levels) > MAX_GROUPS["arm"] or (
                varies and {*map(folded, levels)}.isdisjoint(CONTROLS)
            ):
                del columns["arm"]
    used = {column.title for name, column in columns.items() if name == "arm" or name not in TEST}
    others = {c.title: c.only(table.sampled) for c in table.columns.values() if c.title not in used}
    return replace(table, columns=columns, others={**table.others, **others})


def _of_visit(codes: Codes, visit_id: Codes) -> Codes:
    """Return for each row a code that some row of its visit has, or -1."""
    by_visit = np.full(visit_id.max() + 1, -1, np.int32)
    by_visit[visit_id[codes >= 0]] = codes[codes >= 0]
    return by_visit[visit_id]


def _read_groups(table: Table, visit_id: Codes) -> Groups:
    """Return each row's page, segment and arm. An arm on one row is the whole visit's."""
    groups = {}
    for role, most in MAX_GROUPS.items():
        if column := table.columns.get(role):
            size = len(column.labels)
            if size <= 10 * most:  # Other spellings of one value do not count.
                texts = without_float_tails(list(map(cell_text, column.labels)))
                bare = set(map(folded, texts))
                texts = [t[:-1] if t[-1:] == "." and folded(t[:-1]) in bare else t for t in texts]
                words = ("none", "na") if role == "segment" else ("none",)  # North America.
                groups[role] = categories_of(column._replace(labels=texts), words)
                size = len(groups[role].levels)
            if size > most:
                raise InputError(
                    f"{table.name}: {column.title} has {size:,} values, such as "
                    f"{listed(list(map(quoted, column.labels[:3])))}, and a log may have "
                    f"{most:,} {role}s. Merge its rare values, or name another column with "
                    f"{option(f'{role}_column')}."
                )
    if "arm" in groups:
        levels, codes = groups["arm"]
        groups["arm"] = Categories(levels, np.where(codes < 0, _of_visit(codes, visit_id), codes))
    return groups


def _as_viewed(groups: Groups, visit: Codes, product: Codes, views: Mask) -> Groups:
    """Move a purchase, or a step towards it, from the checkout to where its product was seen."""
    group = joined(*(each.codes for each in groups.values()))
    item = joined(visit, product)
    item_there, rows = joined(item, group + 1), np.arange(len(item))
    if "page" in groups:
        views = views & (groups["page"].codes >= 0)
    last_view, is_seen = np.full(len(item), -1), np.zeros(len(item), bool)
    last_view[item[views]], is_seen[item_there[views]] = rows[views], True
    return taken(
        groups, np.where(is_seen[item_there] | (last_view[item] < 0), rows, last_view[item])
    )


def _visits_within(visit_id: Codes, groups: Groups) -> Codes:
    if visit_id.max() + 1 == len(visit_id):  # Each row has an id of its own.
        return visit_id
    return joined(visit_id, *(each.codes + 1 for each in groups.values()))


def _number_visits(table: Table) -> Codes:
    """Return each row's visit, numbered in the order of the file."""
    columns = [table.columns[name] for name in visit_keys(table)]
    if not columns:
        return np.arange(len(table), dtype=np.int32)
    visit = joined(*(_number_key(table, column, len(columns) == 1) for column in columns))
    _warn_of_giant(table, columns[-1], visit)
    return visit


def _number_key(table: Table, column: Column, is_whole: bool) -> Codes:
    _check_not_rounded(table, column)
    if set(map(type, column.labels)) == {int}:
        return column.codes
    labels, codes = _as_ids(column)
    words = (text for text in filterfalse(_HAS_DIGIT.search, labels) if len(text) < 10)
    gaps = (text for text in words if is_missing(text) or (is_whole and text in _PLACEHOLDERS))
    if (gap := next(gaps, None)) is not None:
        raise table.cell_error(
            column,
            labels.index(gap),
            "expected the visit's id on each of its rows. Rows without one are no single visit: "
            f"remove them, or name another column with {option('visit_column')}.",
        )
    return codes


def _as_ids(column: Column) -> tuple[list[str], Codes]:
    """Return each label as text, and each cell's number among the distinct texts.

    There may be millions of labels, so the usual ones are not looked at one by one.
    """
    labels = column.labels
    runs = ("".join(labels[start : start + 4096]) for start in range(0, len(labels), 4096))
    if set(map(type, labels)) == {str} and not any(map(_NEEDS_CLEANING.search, runs)):
        return labels, column.codes
    labels = [unicodedata.normalize("NFKC", cell_text(label)) for label in labels]
    return labels, pd.factorize(np.array(labels, object))[0].astype(np.int32)[column.codes]


def number_visitors(column: Column) -> Codes:
    """Return each row's visitor, or -1 where its cell is a placeholder."""
    labels, codes = _as_ids(column)
    gaps = {"-1", "0", *filter(is_placeholder, filterfalse(_HAS_DIGIT.search, labels))}
    return np.where(np.fromiter(map(gaps.__contains__, labels), bool)[column.codes], -1, codes)


def _check_not_rounded(table: Table, column: Column) -> None:
    texts = list(map(cell_text, column.labels[:1000]))
    fix = "so visits run together. Export the log again, and keep its ids as text."
    rounded = [label for label, text in enumerate(texts) if _ROUNDED.fullmatch(text)]
    if len(rounded) >= min(2, len(texts)):
        raise table.cell_error(column, rounded[0], f"a spreadsheet has rounded these ids, {fix}")
    # A spreadsheet keeps 15 digits, or the 6 that it shows, and a float keeps about 16.
    is_cut = len(texts) > 2 and all(re.fullmatch(r"\d{7,}0{5}|\d{15}0+", text) for text in texts)
    if is_cut or any(isinstance(cell, float) and cell > 2**53 for cell in column.labels[:1000]):
        warn(str(table.cell_error(column, 0, f"these ids seem to be rounded, {fix}")))


def _warn_of_giant(table: Table, column: Column, visit: Codes) -> None:
    """A placeholder, in any language, gathers more rows than real visits have."""
    sizes = np.bincount(visit)
    size, usual = sizes.max(), np.quantile(sizes[:10_000], 0.95, method="lower")
    row = first(visit == sizes.argmax())
    own, *others = (
        bool(_HAS_DIGIT.search(cell_text(cell))) and cell_text(cell) != "-1"
        for cell in (column.cell(row), *column.labels[:100])
    )
    is_odd = size > usual and not own and np.mean(others) > 0.8
    if is_odd or size > max(5 * usual, len(visit) / 100):
        warn(
            f"{table.name}, {table.row(row)}: the visit {quoted(column.cell(row))} has {size:,} "
            f"rows, where few have over {usual:,}. If that id stands for an unknown visit, or for "
            "a robot, remove its rows."
        )


def _without_repeated_orders(table: Table, visit_id: Codes, sales: pd.DataFrame) -> pd.DataFrame:
    """Leave out the sales that only repeat an order, as when its receipt is opened again.

    They have the order's id and no view of the product. Other repeats get a warning, and stay.
    """
    if titled := table.columns.get("order"):
        checked, cells, candidates = sales, sales.index, [titled]
    elif sales.on_shelf.all():
        return sales
    else:  # An order's id, under any title, has many values and is filled for purchases alone.
        checked = sales[table.sampled[sales.index]]
        cells = np.searchsorted(np.flatnonzero(table.sampled), checked.index)
        candidates = [
            column
            for column in table.others.values()
            if len(column.labels) > len(cells) / 3 > 0
            and filled_cells(column).sum() <= 1.1 * len(cells)
        ]
    for column in candidates:
        orders = checked.assign(order=column.codes[cells], visit=visit_id[checked.index])
        orders = orders[filled_cells(column)[cells]]
        viewed_first = orders.sort_values("on_shelf", ascending=False, kind="stable")
        visits = viewed_first.groupby(["order", "product"]).visit
        is_repeat = visits.transform("first").ne(visits.obj)
        orders = orders[(is_repeat & visits.transform("nunique").le(_MOST_REPEATS)).sort_index()]
        if len(orders) and (titled or not orders.on_shelf.all()):
            dropped = orders.index[~orders.on_shelf & bool(titled)]
            outcome = f"Left out the {len(dropped):,} with no view of the product."
            warn(
                f"{table.name}: the {column.title} of {counted(len(orders), 'purchase')} is also "
                f"in another visit, first in {table.row(orders.index[0])}. "
                + (outcome if len(dropped) else "If it is an order's id, remove such repeats.")
            )
            return sales.drop(dropped)
    return sales


def filled_cells(column: Column) -> Mask:
    """Return the cells of a column of ids that are neither empty nor a placeholder."""
    gaps = {None, "", "-", "NA", "null", "NULL", "NaN", "nan", *_PLACEHOLDERS}
    return np.asarray(~column.each(gaps.__contains__))
