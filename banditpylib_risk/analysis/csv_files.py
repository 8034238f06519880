"""CSV in which a user's text stays text when a spreadsheet opens it."""

import csv
import io
import os
import re
from collections.abc import Iterable, Sequence

from banditpylib_risk.records import replacing

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Return a table as CSV. Strings stay text, and None and NaN become empty cells."""
    return csv_rows([header]) + csv_rows(rows)


def csv_rows(rows: Iterable[Iterable[object]]) -> str:
    """Return rows as `csv_text` does, with no header."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Iterable[object]]
) -> None:
    """Write `csv_text` to a file in UTF-8, in one step."""
    with replacing(path) as file:
        file.write(csv_text(header, rows).encode(errors="replace"))


def _cell(value: object) -> object:
    if isinstance(value, str):
        text = "'" + value if _FORMULA.match(value) else value
        # The csv module leaves a lone carriage return unquoted, where it would end the row.
        return text.replace("\r\n", "\n").replace("\r", "\n")
    return None if value != value else value
