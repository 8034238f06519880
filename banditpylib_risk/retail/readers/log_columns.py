"""The columns that a log may have in each of its forms, and the titles that they go by."""

from collections.abc import Sequence

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk.retail.readers.options import ReadingOptions, further
from banditpylib_risk.retail.readers.stock import looks_like_stock
from banditpylib_risk.tables import (
    Field,
    Form,
    Kind,
    Table,
    named,
    places_of,
    title_words,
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

_PRODUCT = Field(
    ("product", "product id", "sku", "item id", "item", "alt", "alternative", "alt id"),
    Kind.ID,
    required=True,
)
_VISIT = Field(
    ("visit", "visit id", "chid", "obs id", "choice id", "session id", "session", "user session"),
    Kind.ID,
    required=True,
)
_COUNT = Field(("count",), Kind.AMOUNT)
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
    "shown": Field(ON_SHOW_TITLES),
}
_WIDE = {
    "shown": Field(_LIST_TITLES, Kind.ID, required=True, listed=True),
    "chosen": Field(CHOSEN_TITLES, Kind.ID, required=True, may_list=True),
    "count": _COUNT,
}
_EVENTS = {
    "product": _PRODUCT,
    "visit": _VISIT,
    "event": Field(("event", "event type", "event name"), required=True),
    "count": _COUNT._replace(titles=()),  # Unless it is named, it would count events.
}

_SHOW_WORDS = """shown show showed displayed display visible visibility offered seen viewed exposed
exposure impression impressions presented listed hidden av assortment considered"""
_POSITION_WORDS = "position pos rank ranking slot placement"
_POSITION_PHRASES = ("order", "display order", "sort order", "list index", "item list index")


def forms(options: ReadingOptions) -> list[Form]:
    """Return the forms that the log may have, with the user's titles."""
    if options.log_titles.get("event"):
        plain = [_EVENTS]
    else:
        plain = [_LONG, _WIDE] if "event" in options.log_titles else [_LONG, _WIDE, _EVENTS]
    found = [with_options(form, options) for form in plain]
    # A title that has a comma is tried whole before it is taken for several.
    return found + [_with_split_key(form) for form in found if _has_several_keys(form)]


def wide_form(options: ReadingOptions) -> Form:
    """Return the form with a row for each visit."""
    return with_options(_WIDE, options)


def with_options(form: Form, options: ReadingOptions) -> Form:
    """Return a form with the details that are asked for, under the user's titles."""
    names, (key, products) = options.log_titles, next(iter(form.items()))
    details = {
        "date": _DATE,
        "position": Field(_POSITION_TITLES if options.in_order else (), Kind.VALUE),
        **{further(name): Field((name,), Kind.VALUE) for name in options.features},
    }
    for name in set(details) - {"date"}:
        details[name] = details[name]._replace(listed=products.listed)
    # To name the products' own column as the position is to ask for their order.
    if places_of([names.get("position", "")], [names.get(key, key), *products.titles]):
        del names["position"], details["position"]
    titled = named({**form, **details}, names)
    if "date" not in names:  # It may be part of the visit's key too.
        titled["date"] = _DATE
    titled |= {further(name): details[further(name)] for name in options.features}
    if names.get("product") and "product" in titled:
        # One flag names the product column of both files, though one may use our name.
        titled["product"] = _PRODUCT._replace(titles=(names["product"], "product"))
    return titled


def visit_keys(table: Table) -> list[str]:
    """Return the columns that together tell one visit from another."""
    return [name for name in table.columns if name.split()[0] == "visit"]


def warn_of_unused(table: Table, options: ReadingOptions, has_positions: bool) -> None:
    """Name the columns that would change the result, if they are what they look like."""
    unused, names = table.unused_titles(), options.log_titles
    positions = [title for title in unused if _looks_like_position(title)]
    if positions and not has_positions and "position" not in names:
        warn(
            f"{table.name}: the column {positions[0]!r} is not used. If it holds where a product "
            f"stood, add {option('position_column', positions[0])}, or products that stood first "
            "will look better than they are."
        )
    if "shown" in table.form and "shown" not in table.columns and "shown" not in names:
        for title in unused:
            if title not in positions and _looks_like_on_show(title):
                warn(
                    f"{table.name}: the column {title!r} is not used, so every row counts as on "
                    f"show. If it marks the rows that were, add {option('shown_column', title)}."
                )


def _looks_like_position(title: str) -> bool:
    words = title_words(title)
    return _has_any(words, _POSITION_WORDS) or " ".join(words) in _POSITION_PHRASES


def _looks_like_on_show(title: str) -> bool:
    words = title_words(title)
    if _has_any(words, "qty quantity price name at time date id"):
        return False
    return (
        _has_any(words, _SHOW_WORDS) or looks_like_stock(title) or words[-2:] == ["choice", "set"]
    )


def _has_any(words: Sequence[str], wanted: str) -> bool:
    return not set(words).isdisjoint(wanted.split())


def _has_several_keys(form: Form) -> bool:
    return "visit" in form and any("," in title for title in form["visit"].titles)


def _with_split_key(form: Form) -> Form:
    parts = filter(None, map(str.strip, form["visit"].titles[0].split(",")))
    keys = {
        "visit" if number == 1 else f"visit {number}": _VISIT._replace(titles=(part,))
        for number, part in enumerate(parts, start=1)
    }
    return {**form, **keys}
