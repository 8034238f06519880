"""A table as CSV, plain text, Markdown or LaTeX. Users' names stay text in each."""

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from banditpylib_risk._support.files import replacing
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import option, printable
from banditpylib_risk.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]

FORMATS = ("text", "latex", "markdown", "csv")

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# An underscore inside a word is no markup.
_MARKDOWN_MARKUP = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")
_LATEX_MARKUP = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*`"}  # These would be read as part of a line's end.
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)
# Each sign, and right after it its spelling: in mathematics, and in text.
_MATHEMATICS = r"""
    α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ι\iota κ\kappa
    λ\lambda μ\mu ν\nu ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon φ\varphi ϕ\phi χ\chi
    ψ\psi ω\omega Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma Υ\Upsilon Φ\Phi Ψ\Psi Ω\Omega
    ≥\geq ≤\leq ≠\neq ≈\approx ≡\equiv ∼\sim ∝\propto ≪\ll ≫\gg ±\pm ∓\mp ×\times ÷\div ·\cdot
    ⋅\cdot −- √\surd ∞\infty ∑\sum ∂\partial ∇\nabla ∈\in ∅\emptyset ℓ\ell ′' °^\circ ‖\|
    →\rightarrow ←\leftarrow ↔\leftrightarrow ↑\uparrow ↓\downarrow ⇒\Rightarrow ⁄/
"""
_TEXT = r"""
    ß\ss æ\ae Æ\AE œ\oe Œ\OE ø\o Ø\O ł\l Ł\L ı\i £\pounds €\texteuro §\S †\dag ©\copyright
    –-- —--- ‘` ’' “`` ”'' ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΧX
"""
_SIGNS = {word[0]: f"${word[1:]}$" for word in _MATHEMATICS.split()} | {
    word[0]: f"{{{word[1:]}}}" for word in _TEXT.split()
}
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327"
_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"rHvdc", strict=True))
_SHIFTS = {"<super>": r"\textsuperscript{{{}}}", "<sub>": r"$_{{\mbox{{\scriptsize {}}}}}$"}


class Rows(NamedTuple):
    """A table of values, for the commands, which do without pandas. A row may lack a column."""

    columns: Sequence[str]
    rows: Sequence[Row]

    def frame(self) -> "pd.DataFrame":
        """Return it as a data frame."""
        import pandas as pd  # Slow to import.

        return pd.DataFrame(self.rows, columns=list(self.columns))

    def cells(self) -> list[list[object]]:
        """Return each row's values, in the order of the columns."""
        return [[row.get(name) for name in self.columns] for row in self.rows]

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write it as CSV in UTF-8, in one step."""
        with replacing(path) as file:
            file.write(csv_text(self.columns, self.cells()).encode(errors="replace"))


def csv_text(header: Iterable[object], rows: Iterable[Iterable[object]] = ()) -> str:
    """Return a table as CSV. No string is a formula, and None and NaN become empty cells."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in [header, *rows])
    return text.getvalue()


def shown_csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Return a table as CSV that is safe to print."""
    safe = ([printable(c) if isinstance(c, str) else c for c in row] for row in [header, *rows])
    return csv_text(next(safe), safe).removesuffix("\n")


def _cell(value: object) -> object:
    if isinstance(value, str):
        text = "'" + value if _FORMULA.match(value) else value
        # The csv module leaves a lone carriage return unquoted, where it would end the row.
        return text.replace("\r\n", "\n").replace("\r", "\n")
    return None if value != value else value


class TextTable(NamedTuple):
    """Cells as text. The first `names` columns hold names, and the others numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int
    bold: Collection[tuple[int, int]] = ()
    """Cells by row and column. Plain text marks them with a star."""


def laid_out(tables: Iterable[TextTable], format: str) -> str:
    """Return tables one below the other, in any of FORMATS but CSV."""
    if format not in FORMATS:
        raise InputError(f"{option('format')} is {format!r}; expected one of {', '.join(FORMATS)}.")
    return "\n\n".join(map({"text": _text, "markdown": _markdown, "latex": _latex}[format], tables))


def number(value: float, pattern: str | None = None) -> str:
    """Return a number as a cell, and a dash for NaN."""
    if math.isnan(value):
        return "-"
    text = format(value, pattern or (",.1f" if 100 <= abs(value) < 1e15 else ".4g"))
    return text if text.strip("-0.%") else text.removeprefix("-")


def interval(low: float, high: float, pattern: str | None = None) -> str:
    """Return an interval as a cell."""
    return "-" if math.isnan(low) else f"{number(low, pattern)} to {number(high, pattern)}"


def _text(table: TextTable) -> str:
    title = printable(table.title) + (" (* marks the best)" if table.bold else "")
    return f"{title}\n{_tabulated(table, 'plain', str, '*{}')}"


def _markdown(table: TextTable) -> str:
    def escaped(text: str) -> str:
        return _MARKDOWN_MARKUP.sub(r"\\\g<0>", text)

    return f"{escaped(printable(table.title))}\n\n{_tabulated(table, 'pipe', escaped, '**{}**')}"


def _latex(table: TextTable) -> str:
    body = _tabulated(table, "latex_raw", _as_latex, r"\textbf{{{}}}", minus="$-$")
    return f"% {_in_ascii(printable(table.title))}\n{body}"


def _tabulated(
    table: TextTable, style: str, escaped: Callable[[str], str], bold: str, minus: str = "-"
) -> str:
    from tabulate import tabulate  # Slow to import.

    def cell(row: int, column: int, text: str) -> str:
        text = escaped(printable(text))
        if column >= table.names:
            text = re.sub(r"(?<!e)-(?=\d)", minus, text)
        return bold.format(text) if (row, column) in table.bold else text

    return tabulate(
        [
            [cell(row, column, text) for column, text in enumerate(texts)]
            for row, texts in enumerate([table.header, *table.rows], -1)
        ],
        headers=() if style == "plain" else "firstrow",  # As a header, a row is padded wider.
        tablefmt=style,
        colalign=["left"] * table.names + ["right"] * (len(table.header) - table.names),
        disable_numparse=True,
    )


def _as_latex(text: str) -> str:
    r"""Return LaTeX that shows `text` as it is. Warn of letters that would need a package.

    >>> print(_as_latex("α ≥ 5%, café"))
    $\alpha$ $\geq$ 5\%, caf\'{e}
    """
    # Two hyphens would be a dash.
    spelt = _in_ascii(re.sub("-(?=-)", "-{}", text.translate(_LATEX_MARKUP)))
    if not spelt.isascii():
        warn(f"Plain LaTeX lacks some letters of {text!r}. Use XeLaTeX with a font that has them.")
    return spelt


def _in_ascii(text: str) -> str:
    """Return `text` with LaTeX's commands for the signs and accented letters that it has."""
    spelt = "".join(map(_spelt, unicodedata.normalize("NFC", text)))
    return re.sub(r"(?<!\\)\$\$", " ", spelt)  # Neighbours share one formula.


def _spelt(letter: str) -> str:
    if letter.isascii() or letter in _SIGNS:
        return _SIGNS.get(letter, letter)
    parts = unicodedata.normalize("NFKD", letter)  # Such as e and its accent, or the 2 of ².
    if parts == letter:
        return letter
    spelt = "".join(_spelt(part.translate(_LATEX_MARKUP)) for part in parts if part not in _ACCENTS)
    for accent in filter(None, map(_ACCENTS.get, parts)):
        spelt = f"\\{accent}{{{spelt}}}"
    shift = _SHIFTS.get(unicodedata.decomposition(letter).partition(" ")[0], "{}")
    return shift.format(spelt) if spelt.isascii() else letter
