"""Product ids, which are text, less what programs do to them in saving."""

import re
from collections.abc import Collection, Sequence

_WHOLE = re.compile(r"(0|[1-9]\d*)(\.0)?")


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
    whole = _WHOLE.fullmatch(bare)
    spellings: tuple[str, ...] = (whole[1], whole[1] + ".0") if whole else (bare,)
    spellings += (f"[{text}]", f"{{{text}}}")  # Alone in a cell, such an id reads as a list.
    return next((spelling for spelling in spellings if spelling in known), text)
