"""A table as plain text, Markdown or LaTeX. Users' names stay text in each."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import NamedTuple

from banditpylib_risk._support.options import option
from banditpylib_risk._support.terminal import printable
from banditpylib_risk.analysis import latex
from banditpylib_risk.errors import InputError

FORMATS = ("text", "latex", "markdown", "csv")

# An underscore inside a word is no markup.
_MARKDOWN_MARKUP = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")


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
    return "\n".join([title, *map("  ".join, _padded(table, str, str, "*{}"))])


def _markdown(table: TextTable) -> str:
    def escaped(text: str) -> str:
        return _MARKDOWN_MARKUP.sub(r"\\\g<0>", text)

    header, *rows = _padded(table, escaped, escaped, "**{}**")
    dashes = ["-" * max(len(cell) - 1, 2) for cell in header]
    rule = [f":{d}" if column < table.names else f"{d}:" for column, d in enumerate(dashes)]
    lines = [f"| {' | '.join(cells)} |" for cells in (header, rule, *rows)]
    return "\n".join([escaped(printable(table.title)), "", *lines])


def _latex(table: TextTable) -> str:
    def signed(text: str) -> str:
        return re.sub(r"(?<!e)-(?=\d)", "$-$", latex.escaped(text))

    cells = _padded(table, latex.escaped, signed, r"\textbf{{{}}}")
    header, *rows = (f"{' & '.join(row)} \\\\" for row in cells)
    columns = "l" * table.names + "r" * (len(table.header) - table.names)
    body = [r"\hline", header, r"\hline", *rows, r"\hline"]
    title = latex.in_ascii(printable(table.title))
    opening = [f"% {title}", rf"\begin{{tabular}}{{{columns}}}"]
    return "\n".join([*opening, *body, r"\end{tabular}"])


def _padded(
    table: TextTable, as_name: Callable[[str], str], as_number: Callable[[str], str], bold: str
) -> list[tuple[str, ...]]:
    columns = []
    for place, column in enumerate(zip(table.header, *table.rows, strict=True)):
        spell, pad = (as_name, str.ljust) if place < table.names else (as_number, str.rjust)
        cells = [
            (bold if (row, place) in table.bold else "{}").format(spell(printable(cell)))
            for row, cell in enumerate(column, -1)
        ]
        width = max(map(len, cells))
        columns.append([pad(cell, width) for cell in cells])
    return list(zip(*columns, strict=True))
