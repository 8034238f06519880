"""How to read a shop's files, where they depart from the defaults."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from banditpylib_risk._support import checks
from banditpylib_risk._support.options import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.tables import TableOptions, cell_text

CATALOG_COLUMNS = ("product", "profit", "price", "cost", "preference", "available")
LOG_COLUMNS = ("visit", "product", "shown", "chosen", "count", "event", "position", "date")
BASKETS = ("refuse", "split", "drop")


@dataclass(frozen=True, kw_only=True)
class FileOptions(TableOptions):
    """What holds for either file. `columns` maps our name for a column to the user's.

    The visit's key may be in several columns, as a list or with commas between them.
    """

    columns: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        known = dict.fromkeys(CATALOG_COLUMNS + LOG_COLUMNS)
        if not isinstance(self.columns, Mapping) or not set(self.columns) <= set(known):
            raise InputError(
                f"columns is {self.columns!r}; expected a dict from some of "
                f"{', '.join(known)} to your names for them."
            )

    @property
    def titles(self) -> dict[str, str]:
        """`columns` as text. An empty title turns a column off."""
        return {
            role: ",".join(map(cell_text, title))
            if isinstance(title, list | tuple)
            else cell_text(title)
            for role, title in self.columns.items()
        }


def column_names(what: str, names: object) -> tuple[str, ...]:
    """Return the distinct names of further columns, from one name or several."""
    several = [] if names is None else [names] if isinstance(names, str) else names
    if not isinstance(several, Iterable) or not all(map(cell_text, several := list(several))):
        raise InputError(f"{option(what)} is {names!r}; expected the names of columns.")
    return tuple(dict.fromkeys(map(str, several)))


def further(name: str) -> str:
    """Return the key of a column that the user asks for by name. No role has such a key."""
    return repr(name)


@dataclass(frozen=True, kw_only=True)
class LogOptions(FileOptions):
    """What holds for a log alone."""

    no_purchase_labels: Sequence[object] = ("none",)
    no_purchase_share: float | None = None
    baskets: str = "refuse"
    shown_separator: str = "|"
    features: Sequence[str] = ()
    purchase_events: Sequence[object] = ()
    chosen_codes: Sequence[object] = ()
    in_order: bool = False
    """Asks for positions: from a column with a usual title, or else from the products' order."""

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "features", column_names("features", self.features))
        for name in ("no_purchase_labels", "purchase_events", "chosen_codes"):
            if not isinstance(getattr(self, name), list | tuple | set | frozenset):
                object.__setattr__(self, name, (getattr(self, name),))
        if self.baskets not in BASKETS:
            raise InputError(f"baskets is {self.baskets!r}; expected one of {', '.join(BASKETS)}.")
        if not isinstance(self.shown_separator, str) or len(self.shown_separator) != 1:
            raise InputError(
                f"shown_separator is {self.shown_separator!r}; expected one character, such as |."
            )
        share = self.no_purchase_share
        if share is not None and not 0 < checks.finite("no_purchase_share", share) < 1:
            raise InputError(
                f"no_purchase_share is {share!r}; expected a share above 0 and below 1, "
                "such as 0.97 where 3 visits in 100 end in a purchase."
            )

    def without_dates(self) -> "LogOptions":
        """Return options that leave a column of dates alone, unless the user has named it."""
        return replace(self, columns={"date": "", **self.columns})


def from_keywords(**keywords: Any) -> tuple[FileOptions, LogOptions]:
    """Return the catalogue's options and the log's, from keywords that are named as the flags are.

    `columns={role: title}` does what `ROLE_column=title` does. None stands for the default.
    """
    given = {name: value for name, value in keywords.items() if value is not None}
    columns = dict(FileOptions(columns=given.pop("columns", {})).columns)
    for role in dict.fromkeys(CATALOG_COLUMNS + LOG_COLUMNS):
        if f"{role}_column" in given:
            columns[role] = given.pop(f"{role}_column")
    of_catalog = {role: title for role, title in columns.items() if role in CATALOG_COLUMNS}
    of_log = {role: title for role, title in columns.items() if role in LOG_COLUMNS}
    if "log_product_column" in given:
        of_log["product"] = given.pop("log_product_column")
    catalog_sheet, log_sheet = given.pop("catalog_sheet", None), given.pop("log_sheet", None)
    known = {each.name for each in fields(LogOptions)} - {"sheet", "columns"}
    if unknown := sorted(set(given) - known):
        roles = (f"{role}_column" for role in (*CATALOG_COLUMNS, *LOG_COLUMNS, "log_product"))
        names = [*known, *roles, "columns", "catalog_sheet", "log_sheet"]
        near = difflib.get_close_matches(unknown[0], names, 1)
        hint = f" Did you mean {near[0]}?" if near else ""
        raise InputError(f"There is no option {unknown[0]}.{hint}")
    shared = {name: given[name] for name in ("decimal", "encoding") if name in given}
    return (
        FileOptions(columns=of_catalog, sheet=catalog_sheet, **shared),
        LogOptions(columns=of_log, sheet=log_sheet, **given),
    )
