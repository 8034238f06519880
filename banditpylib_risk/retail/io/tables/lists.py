"""Cells that hold several values: a|b, a real list, or a list that a program wrote as text."""

import json
import re
from itertools import repeat
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Codes

SEQUENCES = (list, tuple, set, frozenset, np.ndarray)

_QUOTED = r"""'(?:[^'\\]|\\.|'')*'|"(?:[^"\\]|\\.)*\""""
# Python's list, tuple and set, JSON's and PostgreSQL's array, NumPy's and R's vector.
_WRITTEN = re.compile(
    r"\[(.*)\]|\{(.*)\}|c\((.*)\)|\((.*,.*)\)|(?:set|character)\(0?()\)", re.DOTALL
)
_ITEM = re.compile(rf"(?:np\.\w+\()?u?({_QUOTED})\)?|np\.\w+\(([^)]*)\)|([^\s,][^,]*)")
_USUAL = re.compile(r"""\[(?:(['"])[^'"\\]*\1(?:, ?\1[^'"\\]*\1)*|[0-9]+(?:, ?[0-9]+)*)\]""")
_USUAL_ITEM = re.compile(r"""['"]([^'"]*)['"]""")
_GUID = re.compile(r"\{[0-9a-fA-F-]{36}\}")
_NOTHING = frozenset({"None", "null", "NULL", "nan", "NaN", "NA", "<NA>"})


def items_of(cell: Any, separator: str) -> list[Any]:
    """Return the values in a cell. An empty cell or list has the one value None or ""."""
    if isinstance(cell, SEQUENCES):
        return list(cell) or [None]
    if not isinstance(cell, str):
        return [cell]
    if usual := _USUAL.fullmatch(cell):  # Several times quicker than the general way below.
        return _USUAL_ITEM.findall(cell) if usual[1] else cell[1:-1].split(",")
    written = _written_items(cell.strip(), separator)
    return cell.split(separator) if written is None else written or [None]


def split_lists(column: list[Any], separator: str) -> tuple[list[Any], Codes]:
    """Return the values of many cells end to end, and how many each has."""
    if set(map(type, column)) == {str}:
        joined = separator.join(column)
        if not ("[" in joined or "(" in joined or "{" in joined):
            separators = np.fromiter(map(str.count, column, repeat(separator)), np.int32)
            return joined.split(separator), separators + 1
    lists = [items_of(cell, separator) for cell in column]
    return [item for items in lists for item in items], np.fromiter(map(len, lists), np.int32)


def _written_items(text: str, separator: str) -> list[Any] | None:
    """Return None unless the text is a list. The id "[new] mug [red]" is none."""
    found = _WRITTEN.fullmatch(text)
    if found is None:
        return None
    inside = found[found.lastindex or 0]
    unquoted = re.sub(_QUOTED, "", inside)
    closing = re.escape(text[-1])
    if re.search(closing, re.sub(r"np\.\w+\([^)]*\)", "", unquoted)) or _GUID.fullmatch(text):
        return None
    if inside == unquoted and "," not in inside:
        if re.fullmatch(r"[-+\d.\se]*", inside):  # NumPy writes [1 2 3].
            return [number.removesuffix(".") for number in inside.split()]
        if separator in inside:
            return inside.split(separator)
    return [_item(*groups) for groups in _ITEM.findall(inside)]


def _item(quoted: str, number: str, bare: str) -> str | None:
    if not quoted:
        return None if bare.strip() in _NOTHING else number or bare.strip()
    text = quoted[1:-1]
    if "\\" not in text:
        return text
    try:
        return str(json.loads(quoted))
    except ValueError:
        return re.sub(r"\\x([0-9a-f]{2})|\\(.)", lambda m: m[2] or chr(int(m[1], 16)), text)
