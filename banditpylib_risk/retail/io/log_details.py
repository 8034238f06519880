"""What a log may add to its visits: features, positions and dates."""

from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Codes, Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.features import further, read_further
from banditpylib_risk.retail.io.log_columns import visit_keys
from banditpylib_risk.retail.io.log_forms import Choices
from banditpylib_risk.retail.io.tables import (
    Categories,
    Days,
    Table,
    UnclearDatesError,
    first,
    folded,
    quoted,
    read_days,
    read_values,
)

MAX_CATEGORIES = 50
MAX_POSITIONS = 1_000


def read_feature(table: Table, name: str, items: Any) -> dict[str, Floats]:
    """Return a column's number for each item, or a column of 0 and 1 for each category but one."""
    values = read_further(table, name, _places(table, further(name), items))
    if not isinstance(values, Categories):
        return {name: values}
    codes = values.codes
    present = np.flatnonzero(np.bincount(codes + 1)[1:])
    if len(present) > MAX_CATEGORIES:
        raise InputError(
            f"{table.name}: the feature {name} has {len(present):,} categories, such as "
            f"{quoted(values.levels[present[0]])}, and may have {MAX_CATEGORIES}. If it is an id, "
            f"leave it out of {option('features')}. Otherwise merge its rare categories."
        )
    unknown = np.where(codes < 0, np.nan, 0)
    if len(present) < 2:
        return {name: unknown + 1}
    return {f"{name}={values.levels[code]}": (codes == code) + unknown for code in present[1:]}


def of_subset(name: str, columns: dict[str, Floats]) -> dict[str, Floats]:
    """Return what `read_feature` would give for some items, from their part of what it gave."""
    if name in columns:
        return columns
    total: Any = sum(columns.values())
    present = [key for key, column in columns.items() if (column == 1).any()]
    kept = present if (total == 0).any() else present[1:]
    return {key: columns[key] for key in kept} or {name: total * 0 + 1}


def read_positions(table: Table, items: Any) -> Codes:
    """Return each item's position, as its rank among those that the log uses."""
    column = table.columns["position"]
    values = read_values(table, "position")
    places = _places(table, "position", items)
    expected = "expected where the product stood, as a whole number"
    if isinstance(values, Categories):
        word = next((level for level in values.levels if not level.isdecimal()), None)
        if word is not None:
            item = first(values.codes == values.levels.index(word))
            raise table.cell_error(column, column.codes[item], f"{expected}.")
        values = np.array([*map(float, values.levels), np.nan])[values.codes]  # As in 01, 02.
    numbers = values[places]
    if (wrong := ~(numbers >= 0) | (numbers != np.round(numbers))).any():
        number = numbers[first(wrong)]
        raise table.error(
            column.row_of(places[first(wrong)]),
            f"{column.title} is {'empty' if np.isnan(number) else f'{number:g}'}; {expected}.",
        )
    used = np.unique(numbers)
    if len(used) > MAX_POSITIONS:
        raise InputError(
            f"{table.name}: {column.title} has {len(used):,} positions, and may have "
            f"{MAX_POSITIONS:,}. Give the late ones one number, or leave out "
            f"{option('position_column')}."
        )
    return np.searchsorted(used, numbers).astype(np.int32)


def positions_by_order(table: Table, starts: Codes, items: Any) -> Codes:
    """Return each item's place in its list, or among its visit's rows."""
    if (lengths := _list_lengths(table)) is not None:
        return (items - np.repeat(lengths.cumsum() - lengths, lengths)[items]).astype(np.int32)
    visits = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    positions = np.empty(len(items), np.int32)
    positions[np.lexsort((items, visits))] = np.arange(len(items)) - starts[visits]
    return positions


def read_visit_days(table: Table, choices: Choices, origins: Any) -> Days | None:
    """Return the day of the visits `origins`, or None if a column that nobody named will not do."""
    title = table.columns["date"].title
    try:
        return _days(table, choices, origins)
    except InputError as error:
        is_question = isinstance(error, UnclearDatesError) and folded(title) == "date"
        if table.form["date"].required or is_question:
            raise InputError(
                f"{error} To do without dates, use {option('date_column', '')}."
            ) from None
        warn(f"{error} Until then, the dates are not used.")
        return None


def _days(table: Table, choices: Choices, origins: Any) -> Days:
    days, visits = read_days(table, "date"), choices.visit_of_row
    if visits is not None:
        by_row, days = days, np.full(choices.shown.shape[0], np.datetime64("NaT", "D"))
        np.fmin.at(days, visits, by_row)
        # A visit may pass midnight, but one that lasts longer is several under one id.
        if (late := by_row - days[visits] > np.timedelta64(1, "D")).any():
            titles = [table.columns[name].title for name in ("date", *visit_keys(table))]
            warn(
                f"{table.name}: the rows of {counted(len(np.unique(visits[late])), 'visit')} lie "
                f"days apart, first in {table.row(first(late))}. Each counts on its first day. If "
                f"visit ids are reused, add {option('visit_column', titles)}."
            )
    days = days[origins]
    if np.isnat(days).any():
        raise table.error(
            choices.first_rows()[origins[first(np.isnat(days))]],
            f"{table.columns['date'].title} is empty. Give each visit its date.",
        )
    return days


def _list_lengths(table: Table) -> Codes | None:
    return table.columns["shown"].lengths if "shown" in table.columns else None


def _places(table: Table, name: str, items: Any) -> Any:
    """Return where a column has the value of each item. One value serves a whole list."""
    column, lengths = table.columns[name], _list_lengths(table)
    if lengths is None or column.lengths is None or np.array_equal(lengths, column.lengths):
        return items
    if (unequal := (column.lengths != lengths) & (column.lengths != 1)).any():
        row = first(unequal)
        raise table.error(
            row,
            f"{column.title} has {counted(column.lengths[row], 'value')} for "
            f"{counted(lengths[row], 'product')}; expected one for each, or one for all.",
        )
    rows = np.repeat(np.arange(len(table)), lengths)[items]
    offsets = items - (lengths.cumsum() - lengths)[rows]
    return (column.lengths.cumsum() - column.lengths)[rows] + offsets * (column.lengths[rows] > 1)
