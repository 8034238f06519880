"""Dates as people write them: 2024-03-04, 4/3/24, March 4th 2024, or with a time and a zone.

The day is the one that is written. A zone is not applied, since the writer's own day is wanted.
"""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from banditpylib_risk._support.options import option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.tables import cells
from banditpylib_risk.retail.io.tables.request import DATE_ORDERS
from banditpylib_risk.retail.io.tables.table import Column, Table

Days = NDArray[np.datetime64]
_Readings = dict[str, int]  # Days since 1970, under each order that can read a cell.

# In English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAYS = """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch
donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes
miercoles jueves viernes sabado domingo lunedi martedi mercoledi giovedi venerdi sabato domenica
maandag dinsdag woensdag donderdag vrijdag zaterdag zondag segunda terca quarta quinta sexta"""
_FILLERS = "st nd rd th er o of the at de del den le um a om feira uhr z utc gmt 年 月 日 년 월 일"
_IGNORED = {day[:end] for day in _WEEKDAYS.split() for end in range(2, 11)} | set(
    unicodedata.normalize("NFKD", _FILLERS).split()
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
_YEARS = range(1950, 2200)
_NO_DAY = np.iinfo(np.int64).min  # NumPy's NaT.


class UnclearDatesError(InputError):
    """The dates can be read in more than one way."""


def read_days(table: Table, name: str) -> Days:
    """Return a column of dates, with NaT where one is missing."""
    column = table.columns[name]
    known: dict[Any, _Readings] = {}
    readings = []
    for label, cell in enumerate(without_times(column.labels)):
        if cell not in known:
            known[cell] = _parse(cell)
            if not known[cell] and not cells.is_missing(column.labels[label]):
                raise table.cell_error(column, label, "expected a date, such as 2024-03-31.")
        readings.append(known[cell])
    _check_not_half_converted(table, column, readings)
    order = _order(table, column, readings)
    days = np.array([each[order] if each else _NO_DAY for each in readings], np.int64)
    return days.view("datetime64[D]")[column.codes]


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


def _parse(cell: Any) -> _Readings:
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[D]").item()
    if isinstance(cell, datetime.date):
        return _in_any_order(cell.year, cell.month, cell.day)
    text = _TIME.sub(" ", cells.folded(cell).replace("–", "-")).strip(" '")
    if re.fullmatch(r"\d+([.,]\d+)?", text):
        day = _day_of_number(re.split("[.,]", text)[0])
        return _in_any_order(day.year, day.month, day.day) if day else {}
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    numbers, words = re.findall(r"\d+", plain), re.findall(r"[^\W\d_]+", plain)
    months = [month for word in words if (month := _month(word))]
    if not all(word in _IGNORED or _month(word) for word in words) or len("".join(numbers)) > 8:
        return {}
    if len(numbers) == 2 and months:
        day_text, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        # The last, as "mar." is also a Tuesday.
        return _in_any_order(_year(year), months[-1], int(day_text))
    if len(numbers) != 3:
        return {}
    if len(numbers[0]) == 4:
        return _in_any_order(*map(int, numbers))
    readings = {}
    for order in DATE_ORDERS:
        parts = dict(zip(order, numbers, strict=True))
        if found := _in_any_order(_year(parts["y"]), int(parts["m"]), int(parts["d"])):
            readings[order] = found[order]
    return readings


def _year(digits: str) -> int:
    if len(digits) == 2:
        return int(digits) + (1900 if int(digits) >= 70 else 2000)
    return int(digits)


def _month(word: str) -> int | None:
    found = [
        month
        for month, names in enumerate(_MONTHS, start=1)
        if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def _in_any_order(year: int, month: int, day: int) -> _Readings:
    try:
        days = datetime.date(year, month, day).toordinal() - _UNIX_START
    except ValueError:
        return {}
    return dict.fromkeys(DATE_ORDERS, days) if year in _YEARS else {}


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


def _order(table: Table, column: Column, readings: list[_Readings]) -> str:
    """Return the order of day, month and year: the user's, or the one that reads every date."""
    given = table.date_order
    orders = [given] if given else list(DATE_ORDERS)
    decisive = 0
    for label, each in enumerate(readings):
        left = [order for order in orders if order in each or not each]
        if not left:
            reason = (
                f"it is no date under {option('date_order', given)}."
                if given
                else f"{cells.quoted(column.labels[decisive])} has day and month the other way "
                "round. Write all dates alike, best as 2024-03-31."
            )
            raise table.cell_error(column, label, reason)
        if left != orders:
            orders, decisive = left, label
    days = {order: [each[order] for each in readings if each] for order in orders}
    spans = {order: max(days[order], default=0) - min(days[order], default=0) for order in orders}
    # Most dates like 13/03/24 can be read year first, but they then lie years apart.
    if "ymd" in orders[1:] and spans["ymd"] >= min(spans[order] for order in orders[:-1]):
        orders.pop()
    for label, each in enumerate(readings):
        if each and len({each[order] for order in orders}) > 1:
            meanings = " or ".join(str(np.datetime64(each[order], "D")) for order in orders)
            words = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
            fixes = " or ".join(f"{option('date_order', o)} for {words[o]}" for o in orders)
            error = table.cell_error(column, label, f"that could be {meanings}. Add {fixes}.")
            raise UnclearDatesError(*error.args)
    return orders[0]


def _check_not_half_converted(table: Table, column: Column, readings: list[_Readings]) -> None:
    """A spreadsheet set to the other order turns 04/03 into a wrong date, and leaves 13/03 text."""
    converted = [cell for cell in column.labels if isinstance(cell, datetime.date)]
    texts = [
        label
        for label, (cell, each) in enumerate(zip(column.labels, readings, strict=True))
        if isinstance(cell, str) and each
    ]
    if (
        texts
        and any(cell.day != cell.month for cell in converted)
        and all(cell.day <= 12 for cell in converted)
        and all(("dmy" in readings[label]) != ("mdy" in readings[label]) for label in texts)
    ):
        raise table.cell_error(
            column,
            texts[0],
            "this is text, while every date up to a month's 12th is a spreadsheet's own. It has "
            "probably swapped their days and months. Use the file that it was made from.",
        )
