"""Columns of yes and no."""

from collections.abc import Callable

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.tables import cells
from banditpylib_risk.tables.amounts import possible_numbers
from banditpylib_risk.tables.table import Table


def yes_or_no(cell: object) -> bool | None:
    """Return what TRUE, yes, 1 or their opposites say, and None for any other cell."""
    word = cells.truth(cell)
    if word is not None:
        return word
    values = possible_numbers(cell)
    return True if 1 in values else False if values == {0} else None


def read_answers(
    table: Table, name: str, advice: str, meaning: Callable[[object], bool | None] = yes_or_no
) -> Floats:
    """Return a column as 1 for yes, 0 for no and NaN for a missing value."""
    column = table.columns[name]
    answers = np.full(len(column.labels), np.nan)
    for label, cell in enumerate(cells.with_crosses_as_no(column.labels)):
        answer = meaning(cell)
        if answer is not None:
            answers[label] = answer
        elif not cells.is_gap(cell):
            raise table.cell_error(
                column, label, f"expected 1 or 0, TRUE or FALSE, or yes or no. {advice}".strip()
            )
    return answers[column.codes]
