"""How to read a shop's files, where they depart from the defaults."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from banditpylib_risk import _checks
from banditpylib_risk.errors import InputError

CATALOG_COLUMNS = ("product", "profit", "price", "cost", "preference", "available")
LOG_COLUMNS = ("visit", "product", "shown", "chosen", "count")
BASKETS = ("refuse", "split", "drop")
DECIMAL_MARKS = {"point": ".", "comma": ","}


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    """What holds for any table. `columns` maps our name for a column to the user's."""

    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        known = dict.fromkeys(CATALOG_COLUMNS + LOG_COLUMNS)
        if not isinstance(self.columns, Mapping) or not set(self.columns) <= set(known):
            raise InputError(
                f"columns is {self.columns!r}; expected a dict from some of "
                f"{', '.join(known)} to your names for them."
            )
        if self.decimal not in (None, *DECIMAL_MARKS):
            raise InputError(f"decimal is {self.decimal!r}; expected 'point' or 'comma'.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "a".encode(self.encoding)  # Refuses codecs such as zlib, which are not for text.
            except (LookupError, TypeError):
                raise InputError(
                    f"encoding is {self.encoding!r}; expected a name such as utf-8 or cp1251."
                ) from None


@dataclass(frozen=True, kw_only=True)
class LogOptions(FileOptions):
    """What holds for a log alone."""

    no_purchase_labels: Sequence[object] = ("none",)
    no_purchase_share: float | None = None
    baskets: str = "refuse"
    shown_separator: str = "|"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.no_purchase_labels, list | tuple | set | frozenset):
            object.__setattr__(self, "no_purchase_labels", (self.no_purchase_labels,))
        if self.baskets not in BASKETS:
            raise InputError(f"baskets is {self.baskets!r}; expected one of {', '.join(BASKETS)}.")
        if not isinstance(self.shown_separator, str) or len(self.shown_separator) != 1:
            raise InputError(
                f"shown_separator is {self.shown_separator!r}; expected one character, such as |."
            )
        share = self.no_purchase_share
        if share is not None and not 0 < _checks.finite("no_purchase_share", share) < 1:
            raise InputError(
                f"no_purchase_share is {share!r}; expected a share above 0 and below 1, "
                "such as 0.97 where 3 visits in 100 end in a purchase."
            )
