"""The one form that every source is read into."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Codes, Floats, Mask
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.cells import cell_text
from banditpylib_risk.retail.io.tables.headers import Form, Kind, places_of

PLAIN = -1


class Column(NamedTuple):
    """A column that holds each distinct cell once, so that each is interpreted once.

    Row i holds `labels[codes[i]]`. In a column of lists, row i holds the next `lengths[i]` codes.
    In a column of `Kind.VALUE` that has `numbers`, the code PLAIN stands for `numbers[i]`.
    """

    title: str
    labels: list[Any]
    codes: Codes
    lengths: Codes | None = None
    numbers: Floats | None = None

    def cell(self, index: int) -> Any:
        """Return the cell of a row, or the first item of its list."""
        start = index if self.lengths is None else int(self.lengths[:index].sum())
        return self.labels[self.codes[start]]

    def row_of(self, item: int) -> int:
        """Return the row that holds `codes[item]`."""
        if self.lengths is None:
            return item
        return int(np.searchsorted(self.lengths.cumsum(), item, side="right"))

    def texts(self) -> Any:
        """Return each cell's text, as an array of objects."""
        return self.each(cell_text, object)

    def each(self, meaning: Callable[[Any], Any], dtype: type = bool) -> Any:
        """Return what a function gives for each cell. It sees each distinct cell once."""
        return np.array([meaning(label) for label in self.labels], dtype)[self.codes]

    def only(self, rows: Mask) -> "Column":
        """Return some rows, without the labels that only the others held."""
        items = rows if self.lengths is None else np.repeat(rows, self.lengths)
        codes = self.codes[items]
        used = np.zeros(len(self.labels) + 1, bool)  # The last entry is PLAIN's.
        used[codes] = True
        renumbered = np.append(used[:-1].cumsum() - 1, PLAIN).astype(np.int32)
        return Column(
            self.title,
            [self.labels[label] for label in np.flatnonzero(used[:-1])],
            renumbered[codes],
            None if self.lengths is None else self.lengths[rows],
            None if self.numbers is None else self.numbers[items],
        )


@dataclass(frozen=True)
class Table:
    """The columns that were asked for, by the caller's names for them.

    `others` has the remaining columns by title, for checks, in the rows that are `sampled`.
    """

    name: str
    columns: Mapping[str, Column]
    rows: Any  # For messages: each row's number as a spreadsheet shows it, or a frame's index.
    form: Form
    titles: Sequence[str]  # Of all its columns, wanted or not.
    others: Mapping[str, Column]
    sampled: Mask
    delimiter: str | None = None
    row_word: str = "row"
    decimal: str | None = None
    date_order: str | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def of_kind(self, kind: Kind) -> list[str]:
        """Return the names of the columns of one kind."""
        return [name for name in self.columns if self.form[name].kind is kind]

    def find(self, titles: Sequence[str]) -> Column | None:
        """Return the column with the best of some titles, in a table that was read in full."""
        columns = [*self.columns.values(), *self.others.values()]
        places = places_of([column.title for column in columns], titles)
        return columns[places[0]] if places else None

    def row(self, index: int) -> str:
        """Return the words that lead a user to a row."""
        return f"{self.row_word} {self.rows[index]}"

    def error(self, index: int, message: str) -> InputError:
        """Return an error that names the file and the row."""
        return InputError(f"{self.name}, {self.row(index)}: {message}")

    def cell_error(self, column: Column, label: int, message: str) -> InputError:
        """Return an error about the first cell of a column that holds a label."""
        return self.error(
            column.row_of(first(column.codes == label)),
            f"{column.title} is {cells.quoted(column.labels[label])}; {message}",
        )

    def warn_of_gaps(self, name: str, gaps: Mask, meaning: str) -> None:
        """Say what a column's empty cells are taken to mean, if it has any."""
        if gaps.any():
            title, rows = self.columns[name].title, counted(gaps.sum(), "row")
            where = f"in {rows}, first in {self.row(first(gaps))}"
            warn(f"{self.name}: {title} is empty {where}. Taken as {meaning}.")

    def with_column(self, name: str, column: Column) -> "Table":
        """Return the table with one column replaced."""
        return replace(self, columns={**self.columns, name: column})

    def without_empty_rows(self) -> "Table":
        """Return the table less the rows that have None in every column but those of details."""
        empty = np.ones(len(self), bool)
        for name, column in self.columns.items():
            if not self.form[name].kind.is_detail:
                if None not in column.labels:
                    return self
                gaps = column.codes == column.labels.index(None)
                if column.lengths is not None:
                    gaps = gaps[column.lengths.cumsum() - 1] & (column.lengths == 1)
                empty &= gaps
        return self.only(~empty) if empty.any() else self

    def only(self, rows: Mask) -> "Table":
        """Return the table with some of its rows."""
        columns = {name: column.only(rows) for name, column in self.columns.items()}
        kept = rows[self.sampled]
        others = {title: column.only(kept) for title, column in self.others.items()}
        return replace(
            self, columns=columns, rows=self.rows[rows], others=others, sampled=self.sampled[rows]
        )


def side_by_side(columns: Sequence[Column | None], rows: int) -> Column:
    """Return a column of lists, with an item from each column. None gives missing values."""
    labels: list[Any] = [None]
    codes = np.zeros((rows, len(columns)), np.int32)
    present = {place: column for place, column in enumerate(columns) if column is not None}
    has_numbers = any(column.numbers is not None for column in present.values())
    numbers = np.zeros(codes.shape) if has_numbers else None
    for place, column in present.items():
        codes[:, place] = np.where(column.codes == PLAIN, PLAIN, column.codes + len(labels))
        labels += column.labels
        if numbers is not None and column.numbers is not None:
            numbers[:, place] = column.numbers
    return Column(
        listed([column.title for column in present.values()], 3),
        labels,
        codes.ravel(),
        np.full(rows, len(columns), np.int32),
        None if numbers is None else numbers.ravel(),
    )


def first(mask: Mask) -> int:
    """Return the position of the first True."""
    return int(np.argmax(mask))
