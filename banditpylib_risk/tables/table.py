"""The one form that every source is read into."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._checks import Codes, Mask
from banditpylib_risk.errors import InputError
from banditpylib_risk.tables import cells


class Column(NamedTuple):
    """A column that holds each distinct cell once, so that each is interpreted once.

    Row i holds `labels[codes[i]]`. In a column of lists, row i holds the next `lengths[i]` codes.
    """

    title: str
    labels: list[Any]
    codes: Codes
    lengths: Codes | None = None

    def cell(self, index: int) -> Any:
        """Return the cell of a row, or the first item of its list."""
        start = index if self.lengths is None else int(self.lengths[:index].sum())
        return self.labels[self.codes[start]]


@dataclass(frozen=True)
class Table:
    """The columns that were asked for, by our names for them."""

    name: str
    columns: Mapping[str, Column]
    rows: Any  # For messages: each row's number as a spreadsheet shows it, or a frame's index.
    delimiter: str | None = None
    is_file: bool = True

    def __len__(self) -> int:
        return len(self.rows)

    def row(self, index: int) -> str:
        """Return the words that lead a user to a row."""
        return f"{'row' if self.is_file else 'index'} {self.rows[index]}"

    def error(self, index: int, message: str) -> InputError:
        """Return an error that names the file and the row."""
        return InputError(f"{self.name}, {self.row(index)}: {message}")

    def cell_error(self, column: Column, label: int, message: str) -> InputError:
        """Return an error about the first cell of a column that holds a label."""
        return self.error(
            first(column.codes == label),
            f"{column.title} is {cells.quoted(column.labels[label])}; {message}",
        )

    def option(self, name: str, value: object) -> str:
        """Return an option as this table's user would type it."""
        if self.is_file:
            return f"--{name}={shlex.quote(str(value))}"
        if name.endswith("_column"):
            return f"columns={{{name.removesuffix('_column')!r}: {value!r}}}"
        return f"{name}={value!r}"

    def without_last_row(self) -> "Table":
        """Return the table less its last row, and less the labels that only that row held."""
        columns = {}
        for name, (title, labels, codes, lengths) in self.columns.items():
            kept = codes[: len(codes) - (1 if lengths is None else lengths[-1])]
            # Labels stand in the order in which they first appear.
            used = labels[: kept.max(initial=-1) + 1]
            columns[name] = Column(title, used, kept, None if lengths is None else lengths[:-1])
        return replace(self, columns=columns, rows=self.rows[:-1])


def first(mask: Mask) -> int:
    """Return the position of the first True."""
    return int(np.argmax(mask))
