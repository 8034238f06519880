"""What a single cell means as text, and as yes or no."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

UNCALCULATED = (
    "the formula was never calculated. Open the file in a spreadsheet, recalculate it and save."
)

# What spreadsheets, R and databases write where a value is missing.
_MARKS = r"- -- – — . na n/a n.a. nan nat null none \n <na> #n/a #nv"
_GAPS = frozenset({"", *_MARKS.split()})
_SPREADSHEET_ERROR = re.compile(r"#[a-z]+(/0)?[!?]")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\ufeff]")
# Two ways to make a spreadsheet keep a text as it is: ="007" and '=1+1.
_KEPT_AS_TEXT = re.compile(r"""="([^"]*)"|'([=+\-@].*)""")
_TICKS = frozenset("✓✔✅☑√🗸")
_YES = "true t yes y x ● • checked wahr ja vrai oui verdadero sí si vero waar sim"
_NO = "false f no n ✗ ✘ ✕ ✖ ❌ ☐ ○ unchecked falsch nein faux non falso onwaar nee não"
_TRUTH = {**dict.fromkeys([*_YES.split(), *_TICKS], True), **dict.fromkeys(_NO.split(), False)}


@dataclass(frozen=True)
class Formatted:
    """A workbook's number, which its format shows as a percentage or in a currency."""

    value: float
    unit: str

    def __str__(self) -> str:
        return f"{self.value * 100:.12g}%" if self.unit == "%" else text(self.value)


def text(cell: object) -> str:
    """Return a cell as text, without the differences that nobody can see."""
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    raw = str(cell)
    if raw.isascii() and raw.isalnum():
        return raw
    cleaned = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", raw)).split())
    if kept := _KEPT_AS_TEXT.fullmatch(cleaned):
        return kept[1] or kept[2] or ""
    return raw if cleaned == raw else cleaned  # Millions of ids are then held once, not twice.


def folded(cell: object) -> str:
    """Return a cell as text in which case and the width of characters do not count."""
    return unicodedata.normalize("NFKC", text(cell)).casefold()


def is_missing(cell: object) -> bool:
    """Say whether a cell is empty, or holds a mark for a missing value."""
    word = folded(cell)
    return word in _GAPS or word in ("?", "tbd") or _SPREADSHEET_ERROR.fullmatch(word) is not None


def is_gap(cell: object) -> bool:
    """Say whether a cell stands for nothing, as against a value that is unknown or has failed."""
    return folded(cell) in _GAPS


def with_crosses_as_no(column: list[Any]) -> list[Any]:
    """An x is a mark for yes, unless others in its column are ticks."""
    if not any(isinstance(cell, str) and cell.strip()[:1] in _TICKS for cell in column):
        return column
    return ["no" if folded(cell) == "x" else cell for cell in column]


def truth(cell: object) -> bool | None:
    """Return what a word for yes or no says, and None for any other cell."""
    return _TRUTH.get(folded(cell).removesuffix("\ufe0f"))  # The mark that makes a tick an emoji.


def quoted(cell: object) -> str:
    """Return a cell as a message shows it."""
    shown = text(cell)
    if isinstance(cell, Formatted) and cell.unit != "%":
        shown += f" {cell.unit.upper()}"
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")
