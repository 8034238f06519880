"""Product ids, which are text, less what programs do to them in saving."""

import re
from collections.abc import Collection, Sequence

_WHOLE = re.compile(r"(0|[1-9]\d*)(\.0)?")
_AS_A_FLOAT = re.compile(r"(0|[1-9]\d*)([.,]0+)?|[1-9]e\+\d\d")  # The last is R's 100000.


def without_float_tails(texts: Sequence[str]) -> list[str]:
    """Write 2.0 as 2 where every id is a whole number, as in a data frame's column with gaps."""
    if all(_WHOLE.fullmatch(text) for text in texts if text):
        return [text.removesuffix(".0") for text in texts]
    return list(texts)


def as_known(text: str, known: Collection[str]) -> str:
    """Return the known id that a text spells, or else the text itself."""
    if text in known:
        return text
    bare = text.removeprefix("'")  # Keeps a spreadsheet from dropping the zeros of '007.
    spellings: tuple[str, ...] = (bare,)
    if found := _AS_A_FLOAT.fullmatch(bare):
        whole = found[1] or f"{float(bare):.0f}"
        spellings = (whole, f"{whole}.0")
    spellings += (f"[{text}]", f"{{{text}}}")  # Alone in a cell, such an id reads as a list.
    return next((spelling for spelling in spellings if spelling in known), text)
