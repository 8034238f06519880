"""Instances in JSON files: the form of the paper's authors, or a run's config.json."""

import contextlib
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from banditpylib_risk._support.encoding import read_text
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.instances import Instance, checked
from banditpylib_risk.records import name_from_file

MAX_FILE_BYTES = 2**30

_ARRAYS = ("preference_params", "revenues")
_FORM = 'expected {"preference_params": [1, …], "revenues": [0, …]}'
# A JSON string, which stays, or what hand-edited files add: a comment, or a comma before an end.
_COMMENT = r"//[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/"
_NOT_JSON = re.compile(rf'("(?:[^"\\]|\\.)*")|{_COMMENT}|,(?=(?:\s|{_COMMENT})*[\]}}])')


def read_instances(*paths: str | os.PathLike[str]) -> list[Instance]:
    """Return the instances in JSON files.

    A file of the form {"preference_params": [1, …], "revenues": [0, …]} gives one, named by the
    file's stem. It may also have "features", with a row for each entry. A run's
    config.json gives all of that run's.
    """
    return [instance for path in paths for instance in _read(Path(path))]


def _read(path: Path) -> list[Instance]:
    content = _parse(path)
    if isinstance(content, dict) and isinstance(content.get("instances"), list):
        return [_instance(entry, path, None, "rules" in content) for entry in content["instances"]]
    return [_instance(content, path, name_from_file(path))]


def _parse(path: Path) -> Any:
    def fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            name = re.sub(r"[\s-]+", "_", key.strip().lower())
            if name in (*_ARRAYS, "features") and found.get(name, value) != value:
                raise InputError(f"{path} gives {name} twice; expected it once.")
            found[name] = value
        return found

    def blank(match: re.Match[str]) -> str:
        return match[1] or re.sub(".", " ", match[0])  # Errors keep their lines and columns.

    text = _NOT_JSON.sub(blank, read_text(path, most_bytes=MAX_FILE_BYTES) + "\n").rstrip()
    try:
        return json.loads(text, object_pairs_hook=fields, parse_int=float)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); {_FORM}.") from None


def _instance(content: Any, path: Path, name: str | None, with_rules: bool = False) -> Instance:
    arrays = []
    for key in _ARRAYS:
        values = content.get(key) if isinstance(content, dict) else None
        if not isinstance(values, list):
            raise InputError(f"{path} has no list named {key}; {_FORM}.")
        arrays.append([_number(value, path, key, index) for index, value in enumerate(values)])
    v, r = map(np.array, arrays)
    features = _unquoted(content.get("features"))
    instance = Instance(name or content.get("name"), v, r, features)
    return checked(instance, str(path), with_rules=with_rules)


def _unquoted(rows: Any) -> Any:
    """Read a matrix's numbers in quotes as numbers, and not as categories."""
    if not isinstance(rows, list) or not all(isinstance(row, list) for row in rows):
        return rows
    if len(set(map(len, rows))) != 1:
        return rows
    columns = [list(column) for column in zip(*rows, strict=True)]
    for column in columns:
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            column[:] = [None if cell in (None, "") else float(cell) for cell in column]
    return list(zip(*columns, strict=True))


def _number(value: Any, path: Path, key: str, index: int) -> float:
    try:
        if not isinstance(value, bool):
            return float(value)  # Exports from spreadsheets put numbers in quotes.
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{path}: {key}[{index}] is {json.dumps(value)[:40]}; expected a number.")
