"""Dates as people write them: 2024-03-04, 4/3/24, March 4th 2024, or with a time and a zone.

The day is the one that is written. A zone is not applied, since the writer's own day is wanted.
"""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from banditpylib_risk._support.checks import Mask
from banditpylib_risk._support.wording import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.headers import DATE_ORDERS
from banditpylib_risk.retail.io.tables.table import Column, Table, first

Days = NDArray[np.datetime64]

# Formats of a date's words and numbers, once they stand apart with a space between them.
_CLEAR_FORMATS = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_FORMATS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}
_MONTH = re.compile(
    "^(january|february|march|april|june|july|august|sept(ember)?|october|(nov|dec)ember)$"
)
_FILLER = re.compile(
    r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|at|z|utc|gmt|[年月日년월일]"
)
_TIME = re.compile(
    r"(?:(?<=\d)[T:_]|[ ,]+|^)\d\d?[:h]\d\d(?::\d\d(?:[.,:]\d+)?)?(?: ?[ap]\.?m\b\.?)?"
    r"(?: [a-z]+/[a-z_/]+| ?[a-z]{1,5}(?![a-z]| \d\d?\b))?(?: ?[+-]\d\d?(?::?\d\d)?)?(?: ?[(\[].*)?"
    r"|(?<=\d{8})T\d{4,6}.*|(?<=\d{4}) \d\d?(?:\.\d\d\.\d\d| ?[ap]m)$",
    re.IGNORECASE | re.MULTILINE,
)
_ISO_TIMES = re.compile(r"(?:\d{4}-\d\d-\d\d[T ]\d[^\n]*\n)*")
_UNIX_START = datetime.date(1970, 1, 1).toordinal()
_SHEET_START = datetime.date(1899, 12, 30).toordinal()


class UnclearDatesError(InputError):
    """The dates can be read in more than one way."""


def read_days(table: Table, name: str) -> Days:
    """Return a column of dates, with NaT where one is missing."""
    column = table.columns[name]
    readings, is_date = _readings(column)
    for label in np.flatnonzero(~is_date).tolist():
        if not cells.is_missing(column.labels[label]):
            advice = "expected a date, such as 2024-03-31. A month's name must be in English."
            raise table.cell_error(column, label, advice)
    _check_not_half_converted(table, column, readings, is_date)
    return readings[_order(table, column, readings, is_date)][column.codes]


def without_unreadable(column: Column) -> Column:
    """Return a column with its cells emptied that are no date in any order."""
    is_date = _readings(column)[1]
    return column._replace(labels=[c if is_date[i] else None for i, c in enumerate(column.labels)])


def _readings(column: Column) -> tuple[dict[str, Days], Mask]:
    texts = [_parts(cell) for cell in without_times(column.labels)]
    readings = {order: _parsed(texts, _CLEAR_FORMATS + _FORMATS[order]) for order in DATE_ORDERS}
    return readings, ~np.logical_and.reduce([np.isnat(days) for days in readings.values()])


def without_times(column: list[Any]) -> list[Any]:
    """Return cells with no time of day, so that few are distinct."""
    if set(map(type, column)) == {str}:
        return _texts_without_times(column)
    texts = iter(_texts_without_times([cell for cell in column if isinstance(cell, str)]))
    return [next(texts) if isinstance(cell, str) else _without_time(cell) for cell in column]


def _texts_without_times(texts: list[str]) -> list[Any]:
    joined = "\n".join(texts) + "\n"
    if joined.count("\n") != len(texts):
        return texts
    if _ISO_TIMES.fullmatch(joined):
        return [text[:10] for text in texts]
    if joined.replace("\n", "").replace(".", "", len(texts)).isdecimal():
        return [_day_of_number(text.rpartition(".")[0] or text) or text for text in texts]
    return _TIME.sub(" ", joined).split("\n")[:-1]


def _without_time(cell: Any) -> Any:
    if isinstance(cell, int | float):
        return _day_of_number(str(cell).partition(".")[0]) or cell
    return cell.date() if isinstance(cell, datetime.datetime) else cell


def _parts(cell: Any) -> str:
    """Return the words and numbers that make a date: "4 mar 2024" for Monday, 4th March 2024."""
    if isinstance(cell, datetime.date | np.datetime64):
        cell = str(cell)[:10]
    text = _TIME.sub(" ", cells.folded(cell).replace("–", "-")).strip(" '")
    if number := re.fullmatch(r"(\d+)([.,]\d+)?", text):
        text = str(_day_of_number(number[1]))
    parts = [part for part in re.findall(r"\d+|[^\W\d_]+", text) if not _FILLER.fullmatch(part)]
    if len(parts) != 3:  # pandas reads "today" under any format.
        return ""
    return " ".join(_MONTH.sub(lambda name: name[0][:3], part) for part in parts)


def _parsed(texts: list[str], formats: tuple[str, ...]) -> Days:
    """Return each text's day by the first format that reads it. pandas must not guess."""
    days = np.full(len(texts), "NaT", "datetime64[D]")
    for each in formats:
        found = pd.to_datetime(texts, format=each, errors="coerce")
        fits = np.isnat(days) & (found.year >= 1950) & (found.year < 2200)
        days[fits] = found[fits].to_numpy("datetime64[D]")
    return days


def _day_of_number(digits: str) -> datetime.date | None:
    """Read 20240304, a spreadsheet's serial number, or Unix time in seconds or their parts."""
    if not digits.isdecimal():
        return None
    if len(digits) in (8, 12, 14):
        try:
            return datetime.date(int(digits[:4]), int(digits[4:6]), int(digits[6:8]))
        except ValueError:
            return None
    if len(digits) == 5 and "30000" <= digits < "70000":
        return datetime.date.fromordinal(_SHEET_START + int(digits))
    if len(digits) in (10, 13, 16, 19):
        return datetime.date.fromordinal(_UNIX_START + int(digits[:10]) // 86_400)
    return None


def _order(table: Table, column: Column, readings: dict[str, Days], is_date: Mask) -> str:
    """Return the order of day, month and year: the user's, or the one that reads every date."""
    given = table.date_order
    failures = {o: np.isnat(readings[o]) & is_date for o in ([given] if given else DATE_ORDERS)}
    orders = [order for order, failed in failures.items() if not failed.any()]
    if not orders:
        *earlier, last = sorted(map(first, failures.values()))
        if given:
            raise table.cell_error(
                column, last, f"it is no date under {option('date_order', given)}."
            )
        other = cells.quoted(column.labels[max(n for n in [0, *earlier] if n < last or not n)])
        advice = "Write all dates alike, best as 2024-03-31."
        raise table.cell_error(
            column, last, f"{other} has day and month the other way round. {advice}"
        )
    # Most dates like 13/03/24 can be read year first, but they then lie years apart.
    if "ymd" in orders[1:] and is_date.any():
        *spans, year_first = (np.ptp(readings[order][is_date]) for order in orders)
        orders = orders[:-1] if year_first >= min(spans) else orders
    unclear = is_date & np.any([readings[o] != readings[orders[0]] for o in orders], axis=0)
    if unclear.any():
        meanings = " or ".join(str(readings[order][first(unclear)]) for order in orders)
        words = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
        fixes = " or ".join(f"{option('date_order', o)} for {words[o]}" for o in orders)
        error = table.cell_error(column, first(unclear), f"that could be {meanings}. Add {fixes}.")
        raise UnclearDatesError(*error.args)
    return orders[0]


def _check_not_half_converted(
    table: Table, column: Column, readings: dict[str, Days], is_date: Mask
) -> None:
    """A spreadsheet set to the other order turns 04/03 into a wrong date, and leaves 13/03 text."""
    converted = [cell for cell in column.labels if isinstance(cell, datetime.date)]
    texts = is_date & np.array([isinstance(cell, str) for cell in column.labels])
    if (
        texts.any()
        and any(cell.day != cell.month for cell in converted)
        and all(cell.day <= 12 for cell in converted)
        and (np.isnat(readings["dmy"]) != np.isnat(readings["mdy"]))[texts].all()
    ):
        raise table.cell_error(
            column,
            first(texts),
            "this is text, while every date up to a month's 12th is a spreadsheet's own. It has "
            "probably swapped their days and months. Use the file that it was made from.",
        )
