"""Pieces of the sentences that we show to a seller."""

import warnings
from collections.abc import Sequence

from banditpylib_risk.errors import RiskWarning


def counted(number: float, noun: str) -> str:
    """Return '1 visit' or '1,200 visits'."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[object], most: int = 5) -> str:
    """Return the first few items, and how many more there are."""
    first = ", ".join(map(str, items[:most]))
    return first if len(items) <= most else f"{first} and {len(items) - most:,} more"


def warn(message: str) -> None:
    """Tell the user what was assumed or left out."""
    warnings.warn(message, RiskWarning, stacklevel=2)
