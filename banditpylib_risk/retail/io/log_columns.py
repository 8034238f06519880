"""The columns that a log may have in each of its forms, and the titles that they go by."""

from banditpylib_risk.retail.io.features import further, titles_for
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.io.tables import (
    Field,
    Form,
    Kind,
    Table,
    named,
    places_of,
)

CHOSEN_TITLES = ("chosen", "choice", "bought", "purchased", "selected", "is chosen")
ON_SHOW_TITLES = (
    *("shown", "avail", "available", "availability", "av", "offered", "displayed", "visible"),
    *("on show", "on display", "on shelf", "in choice set", "in assortment", "was shown"),
    *("is shown", "was available", "is available", "was offered", "is offered", "was displayed"),
    *("is displayed", "is visible", "was on show", "in stock", "is in stock", "on offer"),
)
_LIST_TITLES = (
    *("shown", "avail", "available", "offered", "displayed", "assortment", "choice set"),
    *("offer set", "products shown", "shown products", "items shown", "shown items"),
)
_POSITION_TITLES = ("position", "rank", "slot", "pos")
PRICE_TITLES = (
    *("price", "unit price", "item price", "product price", "price shown", "shown price"),
    *("selling price", "sale price", "preis", "prix", "precio", "prezzo", "prijs", "preço"),
)
PROMOTION_TITLES = (
    *("promotion", "promo", "on promotion", "is promotion", "is promo", "promoted", "discount"),
    *("discounted", "aktion", "rabatt", "promoción", "promozione"),
)

_PRODUCT = Field(
    ("product", "product id", "sku", "item id", "item", "alt", "alternative", "alt id"),
    Kind.ID,
    required=True,
)
_VISIT = Field(
    (
        "visit",
        "visit id",
        "chid",
        "obs id",
        "choice id",
        "session id",
        "session",
        "user session",
        "ga session id",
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
    Kind.CLUE,
)
_ORDER = Field(
    ("transaction id", "ecommerce.transaction id", "order id", "order number", "order no"),
    Kind.CLUE,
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
    "chosen": Field(CHOSEN_TITLES, Kind.AMOUNT, required=True),
    "count": _COUNT,
    "frequency": _FREQUENCY,
    "shown": Field(ON_SHOW_TITLES),
    "order": _ORDER,
}
WIDE = {
    "shown": Field(_LIST_TITLES, Kind.ID, required=True, listed=True),
    "chosen": Field(CHOSEN_TITLES, Kind.ID, required=True, may_list=True),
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


def forms(options: ReadingOptions) -> list[Form]:
    """Return the forms that the log may have, with the user's titles."""
    if options.log_titles.get("event"):
        plain = [_EVENTS]
    else:
        plain = [_LONG, WIDE] if "event" in options.log_titles else [_LONG, WIDE, _EVENTS]
    found = [with_options(form, options) for form in plain]
    # A title that has a comma is tried whole before it is taken for several.
    has_several = "," in options.log_titles.get("visit", "")
    return found + [_with_split_key(form) for form in found if has_several and "visit" in form]


def with_options(form: Form, options: ReadingOptions) -> Form:
    """Return a form with the details that are asked for, under the user's titles."""
    names, (key, products) = options.log_titles, next(iter(form.items()))
    details = {
        "date": _DATE,
        "position": Field(_POSITION_TITLES if options.in_order else (), Kind.VALUE),
        **{further(name): Field(titles_for(name), Kind.VALUE) for name in options.features},
    }
    for name in set(details) - {"date"}:
        details[name] = details[name]._replace(listed=products.listed)
    # To name the products' own column as the position is to ask for their order.
    if places_of([names.get("position", "")], [names.get(key, key), *products.titles]):
        del names["position"], details["position"]
    groups = dict.fromkeys(("page", "segment", "arm"), Field((), Kind.TEXT))
    titled = named({**form, **details, **groups}, names)
    if "frequency" in titled and places_of(options.features, _FREQUENCY.titles):
        del titled["frequency"]
    if "date" not in names:  # It may be part of the visit's key too.
        titled["date"] = _DATE
    titled |= {further(name): details[further(name)] for name in options.features}
    return titled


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
