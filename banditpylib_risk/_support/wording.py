"""Pieces of the sentences that we show to a user."""

import math
from collections.abc import Sequence


def counted(number: float, noun: str) -> str:
    """Return '1 visit' or '1,200 visits'."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[object], most: int = 5) -> str:
    """Return the first few items, and how many more there are."""
    first = ", ".join(map(str, items[:most]))
    return first if len(items) <= most else f"{first} and {len(items) - most:,} more"


def amount(value: float) -> str:
    """Return a number with four significant digits, or all of those before the point."""
    if value == 0:
        return "0"
    if not 1e-6 <= abs(value) < 1e12:
        return f"{value:.4g}"
    return f"{value:,.{max(0, 3 - math.floor(math.log10(abs(value))))}f}"


def percent(share: float) -> str:
    """Return a share, with enough digits that a rare event does not read as impossible."""
    rarer = min(share, 1 - share)
    digits = 1 if rarer <= 0 else min(8, max(1, -1 - math.floor(math.log10(rarer))))
    return f"{share:.{digits}%}"


def p_value(value: float) -> str:
    """Return what follows "p" in a sentence."""
    return f"= {value:.2g}" if value >= 0.001 else "< 0.001"


def signed(change: float) -> str:
    """Return an amount with its sign."""
    return "+" * bool(change > 0) + amount(change)
