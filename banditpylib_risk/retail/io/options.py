"""How to read a shop's files, where they depart from the defaults."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from banditpylib_risk._support import checks
from banditpylib_risk._support.wording import check_keywords, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables.cells import cell_text, folded
from banditpylib_risk.retail.io.tables.headers import DATE_ORDERS, DECIMAL_MARKS

CATALOG_COLUMNS = ("product", "profit", "price", "cost", "preference", "available")
LOG_COLUMNS = (
    *("visit", "product", "shown", "chosen", "count", "event", "position", "date"),
    *("page", "segment", "arm", "visitor", "promotion"),
)

_Options = TypeVar("_Options", bound="ReadingOptions")


class _Unasked(tuple[str, ...]):
    """No names of features, as against an empty list of them."""


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """How to read a catalogue and a log. Each field is the flag of the same name.

    Attributes:
      product_column, profit_column, …: your title for a column. "" turns an optional one off.
      log_product_column: the log's column of products, if `product_column` is not it.
      visit_column: one title, or several that together tell visits apart.
      position_column: where each product stood. By default that is a column with a usual title, or
        else the products' order, if it bears on sales.
      promotion_column: the log's column of discounts, or of what was promoted.
      arm_column, visitor_column: a test's arms, and the ids that stay with a person.
      features: columns of either file that bear on demand, such as "brand". The log's price and
        promotion need not be named, and an empty list turns them off.
      no_purchase_labels: what the log writes for buying nothing.
      no_purchase_share: for a log of purchases alone, the share of all visits that bought nothing.
      baskets: "split" a visit with several purchases, "drop" it, or "refuse" the log. By default it
        is split, unless visit ids seem to be reused.
      purchase_events: in a log of events, those that are purchases.
      chosen_codes: in a log with a column for each product, the products that 1, 2, … stand for.
      shown_separator: what stands between the ids in a list.
      catalog_sheet, log_sheet, encoding: where a file leaves them open.
      decimal: "point" or "comma", for numbers such as 1,234.
      date_order: "dmy", "mdy" or "ymd", for dates such as 03/04/2024.
    """

    product_column: str | None = None
    profit_column: str | None = None
    price_column: str | None = None
    cost_column: str | None = None
    preference_column: str | None = None
    available_column: str | None = None
    log_product_column: str | None = None
    visit_column: str | Sequence[str] | None = None
    shown_column: str | None = None
    chosen_column: str | None = None
    count_column: str | None = None
    event_column: str | None = None
    position_column: str | None = None
    promotion_column: str | None = None
    date_column: str | None = None
    page_column: str | None = None
    segment_column: str | None = None
    arm_column: str | None = None
    visitor_column: str | None = None
    features: Sequence[str] = _Unasked()
    no_purchase_labels: Sequence[object] = ("none",)
    no_purchase_share: float | None = None
    baskets: str | None = None
    purchase_events: Sequence[object] = ()
    chosen_codes: Sequence[object] = ()
    shown_separator: str = "|"
    catalog_sheet: str | None = None
    log_sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    @classmethod
    def of(cls: type[_Options], **keywords: Any) -> _Options:
        """Take a user's keywords: None stands for the default, and a misspelt one is refused.

        >>> ReadingOptions.of(visit_column=["user", "session"], baskets=None).log_titles
        {'visit': 'user,session'}
        """
        check_keywords(keywords, [each.name for each in fields(cls)])
        return cls(**{name: value for name, value in keywords.items() if value is not None})

    def __post_init__(self) -> None:
        def expect(name: str, holds: bool, expected: str) -> None:
            if not holds:
                raise InputError(f"{option(name)} is {getattr(self, name)!r}; expected {expected}.")

        for name in ("no_purchase_labels", "purchase_events", "chosen_codes"):
            if not isinstance(getattr(self, name), list | tuple | set | frozenset):
                object.__setattr__(self, name, (getattr(self, name),))
        names = [self.features] if isinstance(self.features, str) else self.features
        names = [] if isinstance(names, list) and names == [""] else names
        are_names = isinstance(names, Iterable) and all(map(cell_text, names := list(names)))
        expect("features", are_names, "the names of columns")
        if not isinstance(self.features, _Unasked):
            object.__setattr__(self, "features", tuple(dict.fromkeys(map(str, names))))
        expect("encoding", _is_for_text(self.encoding), "a name such as utf-8 or cp1251")
        expect("decimal", self.decimal in (None, *DECIMAL_MARKS), "'point' or 'comma'")
        orders = "dmy for day first, mdy for month first, or ymd for year first"
        expect("date_order", self.date_order in (None, *DATE_ORDERS), orders)
        expect(
            "baskets", self.baskets in (None, "split", "drop", "refuse"), "split, drop or refuse"
        )
        is_character = isinstance(self.shown_separator, str) and len(self.shown_separator) == 1
        expect("shown_separator", is_character, "one character, such as |")
        share = self.no_purchase_share
        expect(
            "no_purchase_share",
            share is None or 0 < checks.finite("no_purchase_share", share) < 1,
            "a share above 0 and below 1, such as 0.97 where 3 visits in 100 end in a purchase",
        )

    @property
    def takes_offers(self) -> bool:
        """Whether a log's price and promotion count without being named."""
        return bool(self.features) or isinstance(self.features, _Unasked)

    @property
    def catalog_titles(self) -> dict[str, str]:
        """The titles that the user gives the catalogue's columns, by role."""
        return self._titles(CATALOG_COLUMNS)

    @property
    def log_titles(self) -> dict[str, str]:
        """The titles that the user gives the log's columns. Several have commas between them."""
        titles = self._titles((*LOG_COLUMNS, "log_product"))
        if "log_product" in titles:
            titles["product"] = titles.pop("log_product")
        return titles

    @property
    def no_purchase_words(self) -> set[str]:
        """The labels for buying nothing, as `folded` gives them."""
        words = {folded(label) for label in self.no_purchase_labels}
        return words | {f"{word}.0" for word in words if word.lstrip("-").isdecimal()}

    def only_named(self: _Options) -> _Options:
        """Return options that leave dates, positions and offers alone, unless they are named."""
        return replace(
            self,
            date_column=self.date_column or "",
            position_column=self.position_column or "",
            features=tuple(self.features),
        )

    def _titles(self, roles: Sequence[str]) -> dict[str, str]:
        given = {role: getattr(self, f"{role}_column") for role in roles}
        return {
            role: ",".join(map(cell_text, title if isinstance(title, list | tuple) else [title]))
            for role, title in given.items()
            if title is not None
        }


def _is_for_text(encoding: str | None) -> bool:
    try:
        return encoding is None or bool("a".encode(encoding))  # Refuses codecs such as zlib.
    except (LookupError, TypeError):
        return False
