"""Columns of yes and no, and those that may also hold numbers or categories."""

import re
from collections.abc import Callable, Collection
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.checks import MAX_MAGNITUDE, Codes, Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.amounts import (
    check_one_currency,
    parse,
    possible_numbers,
    read_amounts,
)
from banditpylib_risk.retail.io.tables.cells import cell_text
from banditpylib_risk.retail.io.tables.table import PLAIN, Column, Table, first

_WITH_UNIT = re.compile(r"""(.*\d) ?([mck]?m|[mk]?g|[mc]?l|in|inch|inches|"|ft|lbs?|oz)\.?""")
_CODE = re.compile(r"0\d+")


class Categories(NamedTuple):
    """Item i is `levels[codes[i]]`, or is missing if its code is -1. The levels are sorted."""

    levels: list[str]
    codes: Codes

    def objects(self) -> Any:
        """Return the items as an array of text, with None where one is missing."""
        return np.array([*self.levels, None], object)[self.codes]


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


def read_values(table: Table, name: str) -> Floats | Categories:
    """Return numbers, with NaN where one is missing, or else categories. Yes is 1 and no is 0."""
    column = table.columns[name]
    filled = {label: cell for label, cell in enumerate(column.labels) if not cells.is_missing(cell)}
    if column.numbers is None and (answers := _answers(column, filled)) is not None:
        return answers
    bare = _without_unit(filled)
    words = [label for label, cell in bare.items() if not _is_number(cell)]
    if words and column.numbers is None:
        if 2 * len(words) <= len(filled):
            error = table.cell_error(
                column, words[0], "that is no number, so the column counts as categories."
            )
            warn(str(error))
        return categories_of(column)
    labels = [bare.get(label) for label in range(len(column.labels))]
    table = table.with_column(name, column._replace(labels=labels))
    check_one_currency(table, [name])
    values = read_amounts(table, name, shares=True)
    if column.numbers is not None:
        values = np.where(column.codes == PLAIN, column.numbers, values)
        if (huge := np.abs(values) > MAX_MAGNITUDE).any():
            raise table.error(
                column.row_of(first(huge)), f"{column.title} is above {MAX_MAGNITUDE:g}."
            )
    return values


def _answers(column: Column, filled: dict[int, Any]) -> Floats | None:
    """Return words for yes and no as numbers. Where there are only ticks, empty means no."""
    words = cells.with_crosses_as_no(column.labels)
    truths = {label: cells.truth(words[label]) for label in filled}
    if not truths or None in truths.values():
        return None
    letters = {word for label in filled if len(word := cells.folded(words[label])) == 1}
    letters = set(filter(str.isalpha, letters))
    if len(letters) > len(set(map(cells.truth, letters))):  # X and Y are names, not both yes.
        return None
    answers = np.full(len(column.labels), 0.0 if all(truths.values()) else np.nan)
    answers[list(truths)] = list(truths.values())
    return answers[column.codes]


def _without_unit(filled: dict[int, Any]) -> dict[int, Any]:
    """Take off a unit such as cm, if every cell that has one has the same."""
    found = {
        label: match
        for label, cell in filled.items()
        if isinstance(cell, str) and (match := _WITH_UNIT.fullmatch(cells.folded(cell)))
    }
    if len({match[2] for match in found.values()}) != 1:
        return filled
    return filled | {label: match[1] for label, match in found.items()}


def _is_number(cell: Any) -> bool:
    if isinstance(cell, str) and _CODE.fullmatch(cell.strip()):
        return False
    return isinstance(cell, float | Decimal) or bool(parse(cell).values)


def categories_of(column: Column, words: Collection[str] = ("none",)) -> Categories:
    """Return a column as categories. Spellings that differ in case alone are one.

    `words` are categories though they can mark a gap, as "none" is: no promotion, no pattern.
    """
    keys = [cells.folded(label) for label in column.labels]
    spellings: dict[str, str] = {}
    for key, label in zip(keys, column.labels, strict=True):
        if key in words or not cells.is_missing(label):
            spellings[key] = min(cell_text(label), spellings.get(key, cell_text(label)))
    places = {key: place for place, key in enumerate(sorted(spellings))}
    codes = np.array([places.get(key, -1) for key in keys], np.int32)
    return Categories([spellings[key] for key in places], codes[column.codes])
