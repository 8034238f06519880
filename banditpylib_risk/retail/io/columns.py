"""The columns that a log may have in each of its forms, and those that are asked for by name.

A log with a column for each product, as Apollo, Biogeme and mlogit's wide form have it, is known
by its titles and first rows, and is then given a list of products for each visit.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import listed, option
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.stock import in_stock
from banditpylib_risk.retail.io.tables.cells import cell_text, folded, is_missing, quoted
from banditpylib_risk.retail.io.tables.headers import Field, Form, Kind, Rows, named, places_of
from banditpylib_risk.retail.io.tables.table import Column, Table, first, side_by_side
from banditpylib_risk.retail.io.tables.values import (
    Categories,
    read_answers,
    read_values,
    yes_or_no,
)
from banditpylib_risk.retail.products import as_known

_CHOSEN_TITLES = ("chosen", "choice", "bought", "purchased", "selected", "is chosen")
_ON_SHOW_TITLES = (
    *("shown", "avail", "available", "availability", "av", "offered", "displayed", "visible"),
    *("on show", "on display", "on shelf", "in choice set", "in assortment", "was shown"),
    *("is shown", "was available", "is available", "was offered", "is offered", "was displayed"),
    *("is displayed", "is visible", "was on show", "in stock", "is in stock", "on offer"),
)
_LIST_TITLES = (
    *("shown", "avail", "available", "offered", "displayed", "assortment", "choice set"),
    *("offer set", "products shown", "shown products", "items shown", "shown items"),
)
PRICE_TITLES = (
    *("price", "unit price", "item price", "product price", "price shown", "shown price"),
    *("selling price", "sale price", "preis", "prix", "precio", "prezzo", "prijs", "preço"),
    *("price cents", "price in cents", "display price", "displayed price", "current price"),
)
PROMOTION_TITLES = (
    *("promotion", "promo", "on promotion", "is promotion", "is promo", "promoted", "discount"),
    *("discounted", "aktion", "rabatt", "promoción", "promozione"),
    *("on sale", "is on sale", "is discounted", "promo flag", "discount pct", "discount percent"),
    *("discount %", "discount (%)", "discount rate", "discount amount"),
)
_MARKERS = ("av", "avail", "available", "availability", "shown", "offered", "displayed", "in stock")
_SLOTS = ("shown", "product", "item", "slot", "position")
_LOGARITHM = re.compile(r"(?:log|ln) ?\((.+)\)", re.IGNORECASE)

PRICE, PROMOTION = "log(price)", "promotion"
"""The keys of the offers' columns, and their names as features."""
_POSITION = Field(
    (
        *(
            f"{start}{word}{end}"
            for start in ("", "display ", "list ", "shelf ", "item ", "product ", "result ")
            for word in ("position", "rank", "slot", "pos")
            for end in ("", " no", " number", " index")
        ),
        *("display order", "sort order", "list index", "item list index", "placement", "ranking"),
    ),
    Kind.VALUE,
)
_PRODUCT = Field(
    ("product", "product id", "sku", "item id", "item", "alt", "alternative", "alt id"),
    Kind.ID,
    required=True,
)
_VISIT = Field(
    (
        *("visit", "visit id", "chid", "obs id", "choice id"),
        *("session id", "session", "user session", "ga session id"),
    ),
    Kind.ID,
    required=True,
)
_COUNT = Field(("count",), Kind.AMOUNT)
# These may also be facts about a visitor, so the log's shape must bear them out.
_FREQUENCY = Field(
    (
        *("counts", "visits", "freq", "frequency", "n", "n visits", "num visits", "visit count"),
        *("number of visits", "sessions", "visitors", "anzahl"),
    ),
    Kind.HINT,
)
_ORDER = Field(
    ("transaction id", "ecommerce.transaction id", "order id", "order number", "order no"),
    Kind.HINT,
)
_DATE = Field(
    (
        *("date", "visit date", "event date", "datum", "fecha"),
        *("timestamp", "datetime", "event time", "event timestamp"),
    ),
    Kind.DAY,
)
_LONG = {
    "product": _PRODUCT,
    "visit": _VISIT,
    "chosen": Field(_CHOSEN_TITLES, Kind.AMOUNT, required=True),
    "count": _COUNT,
    "frequency": _FREQUENCY,
    "shown": Field(_ON_SHOW_TITLES),
    "order": _ORDER,
}
_LISTS = {
    "shown": Field(_LIST_TITLES, Kind.ID, required=True, listed=True),
    "chosen": Field(_CHOSEN_TITLES, Kind.ID, required=True, may_list=True),
    "count": _COUNT,
    "frequency": _FREQUENCY,
}
_EVENTS = {
    "product": _PRODUCT,
    "visit": _VISIT,
    "event": Field(("event", "event type", "event name"), required=True),
    "count": _COUNT._replace(titles=()),  # Unless it is named, it would count events.
    "order": _ORDER,
}


def _money(*titles: str) -> Field:
    return Field((*titles, *(f"{title} cents" for title in titles)), Kind.HINT, may_list=True)


MONEY = {
    "profit": _money("profit", "gross profit", "net profit", "line profit", "gewinn"),
    "revenue": _money(
        *("revenue", "item revenue", "line total", "amount paid", "paid", "net sales"),
        *("sales amount", "purchase revenue", "order value", "order total", "amount", "umsatz"),
        *("line revenue", "order revenue", "gross revenue", "net revenue", "gross sales", "sales"),
        *("total price", "total paid", "paid amount", "purchase amount", "subtotal"),
    ),
    "price": _money("price paid", "paid price", "unit price paid", *PRICE_TITLES),
    "quantity": _money(
        *("quantity", "qty", "units", "item quantity", "units sold", "quantity ordered"),
        *("menge", "cantidad", "quantité", "quantità", "aantal"),
    ),
    "refund": _money(
        *("refund", "refunds", "refund amount", "refunded amount", "amount refunded", "refunded"),
        *("refund value", "item refund", "returned quantity", "quantity returned", "returned qty"),
        *("units returned", "returned units", "returned", "returns", "is returned", "erstattung"),
    ),
    "cost": _money(
        "cost", "cogs", "cost of goods", "cost of goods sold", "unit cost", "total cost"
    ),
}
TEST = {
    "arm": Field(
        (
            *("arm", "test arm", "experiment arm", "ab group", "test group", "experiment group"),
            *("ab variant", "test variant", "experiment variant", "variant", "variation"),
        ),
        Kind.TEXT,
        required=True,
    ),
    "visitor": Field(
        tuple(
            f"{who}{end}"
            for who in (
                *("visitor", "full visitor", "anonymous", "user pseudo", "distinct", "cookie"),
                *("client", "user", "person", "shopper", "customer", "member", "account"),
            )
            for end in (" id", "")
        ),
        Kind.HINT,
    ),
    **MONEY,
}
"""As `extra` columns, these are read only from a log that has an arm."""
CONTROLS = ("holdout", "control", "ctrl", "baseline", "original", "current", "old", "off", "a", "0")


def further(name: str) -> str:
    """Return the key of a column that the user asks for by name. No role has such a key."""
    return repr(name)


def titles_for(name: str) -> tuple[str, ...]:
    """Return the titles of the columns that can give a feature, best first.

    >>> titles_for("log(price)")
    ('log(price)', 'price')
    """
    found = _LOGARITHM.fullmatch(name.strip())
    return (name, found[1]) if found else (name,)


def read_further(table: Table, name: str, places: Any) -> Floats | Categories:
    """Return some of a named column's values, or their logarithms if the name asks for that."""
    column, values = table.columns[further(name)], read_values(table, further(name))
    is_as_written = folded(name).replace(" ", "") in folded(column.title).replace(" ", "")
    takes_logarithm = len(titles_for(name)) > 1 and not is_as_written
    if isinstance(values, Categories):
        if takes_logarithm:
            word = max(values.levels, key=lambda level: not level[:1].isdigit())
            row = column.row_of(first(values.codes == values.levels.index(word)))
            raise table.error(row, f"{column.title} is {quoted(word)}; {name} needs numbers.")
        return values._replace(codes=values.codes[places])
    values = values[places]
    if takes_logarithm and (wrong := values <= 0).any():
        raise table.error(
            column.row_of(places[first(wrong)]),
            f"{column.title} is {values[first(wrong)]:g}; {name} needs numbers above 0. Correct "
            f"the cell, empty it, or use {titles_for(name)[1]} itself as the feature.",
        )
    return np.log(values) if takes_logarithm else values


def log_forms(options: ReadingOptions, extra: Form) -> list[Any]:
    """Return the forms that the log may have, with the user's titles and some `extra` columns."""
    names = options.log_titles
    if names.get("event"):
        plain = [_EVENTS]
    else:
        plain = [_LONG, _LISTS] if "event" in names else [_LONG, _LISTS, _EVENTS]
    if "arm" in extra:
        rest = {name: field for name, field in extra.items() if name not in TEST}
        free = [title for title in extra["arm"].titles if not places_of([*names.values()], [title])]
        with_arm = {**extra, "arm": extra["arm"]._replace(titles=tuple(free))}
        return _forms(plain, options, with_arm) + _forms(plain, options, rest)
    return _forms(plain, options, extra)


def _forms(plain: Sequence[Form], options: ReadingOptions, extra: Form) -> list[Any]:
    forms: list[Form] = [_completed(form, options, extra) for form in plain]
    # A title is tried whole before it is taken for several.
    if "," in options.log_titles.get("visit", ""):
        forms += [_with_split_key(form) for form in forms if "visit" in form]
    return [*forms, partial(_grid_form, options, extra)]


def _completed(form: Form, options: ReadingOptions, extra: Form) -> dict[str, Field]:
    """Return a form with the details that are asked for, under the user's titles."""
    names, (key, products) = options.log_titles, next(iter(form.items()))
    details = {
        "date": _DATE,
        "position": _POSITION,
        **_offers(options),
        **{further(name): Field(titles_for(name), Kind.VALUE) for name in options.features},
        **dict.fromkeys(("page", "segment", "arm"), Field((), Kind.TEXT)),
        **extra,
    }
    for name, detail in details.items():
        if detail.kind is Kind.VALUE:  # Beside a list of products, it is a list too.
            details[name] = detail._replace(listed=products.listed)
    # To name the products' own column as the position is to ask for their order.
    if places_of([names.get("position", "")], [names.get(key, key), *products.titles]):
        del names["position"], details["position"]
    titled = named({**form, **details}, names)
    if places_of(options.features, _POSITION.titles) and "position" not in names:
        titled.pop("position", None)
    if "frequency" in titled and places_of(options.features, _FREQUENCY.titles):
        del titled["frequency"]
    # A column may serve twice, as a date does that is also part of the visit's key.
    return titled | {name: details[name] for name in details if name not in (*names, "position")}


def _offers(options: ReadingOptions) -> dict[str, Field]:
    """Return the columns of a price and a promotion, unless they are features or turned off."""
    named = [title for name in options.features for title in titles_for(name)]
    usual: dict[str, tuple[str, ...]] = {PROMOTION: PROMOTION_TITLES}
    if options.price_column != "":
        usual[PRICE] = (*filter(None, [options.price_column]), *PRICE_TITLES)
    return {
        key: Field(titles, Kind.VALUE)
        for key, titles in usual.items()
        if (options.takes_offers and not places_of(named, titles))
        or (key == PROMOTION and options.promotion_column)
    }


def visit_keys(table: Table) -> list[str]:
    """Return the columns that together tell one visit from another."""
    return [name for name in table.columns if name.split()[0] == "visit"]


def _with_split_key(form: Form) -> Form:
    parts = filter(None, map(str.strip, form["visit"].titles[0].split(",")))
    keys = {
        "visit" if number == 1 else f"visit {number}": _VISIT._replace(titles=(part,))
        for number, part in enumerate(parts, start=1)
    }
    return {**form, **keys}


def _grid_form(options: ReadingOptions, extra: Form, titles: list[str], rows: Rows) -> Form | None:
    """Return the form of a log whose header has these titles, if it has one for each product."""
    form = _completed(_LISTS, options, extra)
    marker = options.log_titles.get("shown", "").strip("*_. ")
    del form["shown"]
    ticks = _by_product(titles, form["chosen"].titles or _CHOSEN_TITLES)
    chosen = places_of(titles, form["chosen"].titles)
    if not (chosen or ticks):
        return None
    choices = {folded(row[place]) for row in rows for place in chosen if place < len(row)}
    choices = {
        c.removesuffix(".0") for c in choices - options.no_purchase_words if not is_missing(c)
    }
    taken = {place for field in form.values() for place in places_of(titles, field.titles)}
    free = [title if place not in taken else "" for place, title in enumerate(titles)]
    role, products = _product_columns(free, rows, marker, choices)
    if not products:
        return None
    grid = {f"{role} {id_}": Field((title,), Kind.ID) for id_, title in products.items()}
    if not chosen:
        del form["chosen"]
        grid |= {f"tick {id_}": Field((title,)) for id_, title in ticks.items()}
    for name, field in list(form.items()):
        if field.listed and field.titles and not places_of(titles, field.titles):
            found = _by_product(titles, field.titles).items()
            parts = {folded(id_): t for id_, t in found if role != "slot" or t != products.get(id_)}
            for id_ in products:
                if folded(id_) in parts:
                    form.pop(name, None)
                    grid[f"part {name} of {id_}"] = Field((parts[folded(id_)],), Kind.VALUE)
    return {**grid, **form}


def _by_product(titles: Sequence[str], markers: Sequence[str]) -> dict[str, str]:
    """Return titles such as av_mug, mug.av, av[mug] or av2, by what stands beside the marker."""
    for marker in filter(None, markers):
        word = re.escape(marker).replace(r"\ ", "[_ ]")
        pattern = re.compile(
            rf"{word}(?:[_.: -]+(.+)|(\d+)|\[(.+)\])|(.+?)[_.: -]+{word}", re.IGNORECASE
        )
        matches = filter(None, map(pattern.fullmatch, titles))
        found = {match[match.lastindex or 0]: match[0] for match in matches}
        if len(found) > 1:
            return found
    return {}


def _holds_answers(titles: list[str], rows: Rows, wanted: Collection[str]) -> bool:
    places = [titles.index(title) for title in wanted]
    seen = {cell_text(row[place]) for row in rows for place in places if place < len(row)}
    return bool(places) and all(
        is_missing(text) or yes_or_no(text) is not None or text in wanted for text in seen
    )


def _product_columns(
    titles: list[str], rows: Rows, marker: str, choices: set[str]
) -> tuple[str, dict[str, str]]:
    """Return what the columns for the products hold, and their titles by product."""
    marks = _by_product(titles, [marker] if marker else _MARKERS)
    slots = _by_product(titles, [marker] if marker else _SLOTS)
    are_numbered = slots and all(map(str.isdecimal, slots))
    if are_numbered and not _holds_answers(titles, rows, (marks or slots).values()):
        return "slot", dict(sorted(slots.items(), key=lambda slot: int(slot[0])))
    if marks or marker:
        return "mark", marks
    # With no word to mark the columns, only the choices can show that they are for products.
    if choices & set(map(folded, titles)) or (rows and not choices):
        return "mark", {t: t for t in titles if t and _holds_answers(titles, rows, [t])}
    for stem in dict.fromkeys(re.split(r"[_.: -]|\d", title)[0] for title in titles):
        group = _by_product(titles, [stem])
        if choices and choices <= set(map(folded, group)):
            return "mark" if stem.lower() in _SLOTS else "attribute", group
    return "", {}


def as_lists(table: Table, options: ReadingOptions, known: Collection[str]) -> Table:
    """Turn a column for each product into the lists `shown` and `chosen`, and one per feature."""
    if next(iter(table.columns)).split()[0] not in ("mark", "slot", "attribute"):
        return table
    marks, slots = _named(table, "mark ") or _named(table, "attribute "), _named(table, "slot ")
    if options.chosen_codes and "chosen" in table.columns:
        table = _decoded(table, options)
    columns = dict(table.columns)
    if slots:
        parts = [table.columns[name] for name in slots.values()]
    else:
        ids = _spelled(table, list(marks), known)
        parts = [_marked(table, name, ids[id_]) for id_, name in marks.items()]
    if _named(table, "attribute "):
        warn(
            f"{table.name} has no columns such as av_{next(iter(marks))}, so a product counts as "
            f"on show wherever {listed([part.title for part in parts], 3)} have a value. If other "
            f"columns mark it, give what their titles share, with {option('shown_column', 'NAME')}."
        )
    columns["shown"] = side_by_side(parts, len(table))
    if "chosen" not in columns:
        columns["chosen"] = _ticked(table, known, slots)
    elif marks:
        _check_choices(table, list(ids.values()), options)
    for name in dict.fromkeys(part.partition(" of ")[0] for part in _named(table, "part ")):
        wanted = [columns.get(f"part {name} of {id_}") for id_ in slots or marks]
        columns[name] = side_by_side(wanted, len(table))
    form = dict.fromkeys(columns, Field(())) | dict(table.form)
    return replace(table, columns=columns, form=form)


def _named(table: Table, prefix: str) -> dict[str, str]:
    return {name.removeprefix(prefix): name for name in table.columns if name.startswith(prefix)}


def _decoded(table: Table, options: ReadingOptions) -> Table:
    ids = {str(number): id_ for number, id_ in enumerate(options.chosen_codes, start=1)}
    column = table.columns["chosen"]
    labels = [ids.get(as_known(cell_text(cell), ids), cell) for cell in column.labels]
    return table.with_column("chosen", column._replace(labels=labels))


def _spelled(table: Table, ids: list[str], known: Collection[str]) -> dict[str, str]:
    """Return ids from titles as the choices or the catalogue spell them: CAR_AV may mark car."""
    choices = table.columns["chosen"].labels if "chosen" in table.columns else []
    exact = {*known, *map(cell_text, choices)}
    loose = {folded(id_): id_ for id_ in sorted(exact)}
    return {id_: id_ if id_ in exact else loose.get(folded(id_), id_) for id_ in ids}


def _marked(table: Table, name: str, id_: str) -> Column:
    """Return a column that holds a product's id where it was on show."""
    column = table.columns[name]
    if name.startswith("mark "):
        on_show = read_answers(table, name, "", in_stock) == 1
    else:
        on_show = ~column.each(is_missing)
    return Column(column.title, [None, id_], on_show.astype(np.int32))


def _ticked(table: Table, known: Collection[str], slots: dict[str, str]) -> Column:
    """Return the choices from a column of yes and no for each product."""
    ticks = _named(table, "tick ")
    ids = _spelled(table, list(ticks), known)
    bought: dict[int, tuple[object, ...]] = {}
    for id_, name in ticks.items():
        for row in np.flatnonzero(read_answers(table, name, "") == 1).tolist():
            product = table.columns[slots[id_]].cell(row) if id_ in slots else ids[id_]
            bought[row] = (*bought.get(row, ()), product)
    labels: dict[tuple[object, ...], int] = {(): 0}
    codes = np.zeros(len(table), np.int32)
    codes[list(bought)] = [labels.setdefault(ids, len(labels)) for ids in bought.values()]
    return Column(
        listed([table.columns[name].title for name in ticks.values()], 3), [*labels], codes
    )


def _check_choices(table: Table, ids: list[str], options: ReadingOptions) -> None:
    """Refuse choices by number. The script that goes with such a file says what each means."""
    column, nothing = table.columns["chosen"], options.no_purchase_words
    for label, cell in enumerate(column.labels):
        text = as_known(cell_text(cell), ids)
        if text.removesuffix(".0").isdecimal() and text not in ids and text not in nothing:
            raise table.cell_error(
                column,
                label,
                f"the columns are for {listed([quoted(id_) for id_ in ids])}, and their order "
                "need not be that of the numbers. List what 1, 2, 3 and so on stand for, as in "
                f"{option('chosen_codes', ids[:5])}. If it means no purchase, add "
                f"{option('no_purchase_labels', text)}.",
            )
