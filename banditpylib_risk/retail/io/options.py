"""How to read a shop's files, where they depart from the defaults."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from banditpylib_risk._support import checks
from banditpylib_risk._support.options import check_keywords, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import DATE_ORDERS, DECIMAL_MARKS, cell_text

CATALOG_COLUMNS = ("product", "profit", "price", "cost", "preference", "available")
LOG_COLUMNS = (
    *("visit", "product", "shown", "chosen", "count", "event", "position", "date"),
    *("page", "segment", "arm"),
)
_ROLES = tuple(dict.fromkeys((*CATALOG_COLUMNS, *LOG_COLUMNS, "log_product")))


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """How to read a catalogue and a log. Each field is the flag of the same name.

    `columns` maps our name for a column to the user's title, and "" turns a column off. `in_order`
    asks for positions, from a column with a usual title or else from the products' order.
    """

    columns: Mapping[str, Any] = field(default_factory=dict)
    features: Sequence[str] = ()
    catalog_sheet: str | None = None
    log_sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    no_purchase_labels: Sequence[object] = ("none",)
    no_purchase_share: float | None = None
    baskets: str = "refuse"
    shown_separator: str = "|"
    purchase_events: Sequence[object] = ()
    chosen_codes: Sequence[object] = ()
    in_order: bool = False

    @classmethod
    def of(cls, **keywords: Any) -> "ReadingOptions":
        """Parse a user's keywords. `ROLE_column` joins `columns`, and None is the default.

        >>> ReadingOptions.of(visit_column=["user", "session"], baskets=None).log_titles
        {'visit': 'user,session'}
        """
        given = {name: value for name, value in keywords.items() if value is not None}
        if "sheet" in given:  # As `AssortmentPolicy.from_log` takes it.
            given["log_sheet"] = given.pop("sheet")
        check_keywords(given.keys() - {"in_order"}, KEYWORDS)
        named = {role: given.pop(f"{role}_column") for role in _ROLES if f"{role}_column" in given}
        options = cls(**given)
        return replace(options, columns={**options.columns, **named})

    def __post_init__(self) -> None:
        def expect(name: str, holds: bool, expected: str) -> None:
            if not holds:
                raise InputError(f"{option(name)} is {getattr(self, name)!r}; expected {expected}.")

        for name in ("no_purchase_labels", "purchase_events", "chosen_codes"):
            if not isinstance(getattr(self, name), list | tuple | set | frozenset):
                object.__setattr__(self, name, (getattr(self, name),))
        names = [self.features] if isinstance(self.features, str) else self.features
        are_names = isinstance(names, Iterable) and all(map(cell_text, names := list(names)))
        expect("features", are_names, "the names of columns")
        object.__setattr__(self, "features", tuple(dict.fromkeys(map(str, names))))
        are_roles = isinstance(self.columns, Mapping) and set(self.columns) <= set(_ROLES)
        expect("columns", are_roles, f"a dict from some of {', '.join(_ROLES)} to your titles")
        expect("encoding", _is_for_text(self.encoding), "a name such as utf-8 or cp1251")
        expect("decimal", self.decimal in (None, *DECIMAL_MARKS), "'point' or 'comma'")
        orders = "dmy for day first, mdy for month first, or ymd for year first"
        expect("date_order", self.date_order in (None, *DATE_ORDERS), orders)
        expect("baskets", self.baskets in ("refuse", "split", "drop"), "one of refuse, split, drop")
        is_character = isinstance(self.shown_separator, str) and len(self.shown_separator) == 1
        expect("shown_separator", is_character, "one character, such as |")
        share = self.no_purchase_share
        expect(
            "no_purchase_share",
            share is None or 0 < checks.finite("no_purchase_share", share) < 1,
            "a share above 0 and below 1, such as 0.97 where 3 visits in 100 end in a purchase",
        )

    @property
    def catalog_titles(self) -> dict[str, str]:
        """The titles that the user gives the catalogue's columns."""
        return _titles(self.columns, CATALOG_COLUMNS)

    @property
    def log_titles(self) -> dict[str, str]:
        """The titles that the user gives the log's columns. Several have commas between them."""
        own = {"product": self.columns["log_product"]} if "log_product" in self.columns else {}
        return _titles({**self.columns, **own}, LOG_COLUMNS)

    def without_dates(self) -> "ReadingOptions":
        """Return options that leave a column of dates alone, unless the user has named it."""
        return replace(self, columns={"date": "", **self.columns})


KEYWORDS = (
    *(each.name for each in fields(ReadingOptions) if each.name != "in_order"),
    *(f"{role}_column" for role in _ROLES),
)


def _titles(columns: Mapping[str, Any], roles: Sequence[str]) -> dict[str, str]:
    return {
        role: ",".join(map(cell_text, title if isinstance(title, list | tuple) else [title]))
        for role, title in columns.items()
        if role in roles
    }


def _is_for_text(encoding: str | None) -> bool:
    try:
        return encoding is None or bool("a".encode(encoding))  # Refuses codecs such as zlib.
    except (LookupError, TypeError):
        return False
