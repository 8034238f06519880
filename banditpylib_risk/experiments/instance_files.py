"""Instances in JSON files: the form of the paper's authors, or a run's config.json."""

import contextlib
import json
import os
import re
from pathlib import Path
from typing import Any

from banditpylib_risk._support.encoding import read_text
from banditpylib_risk.bandits import Customers, Kinds, Rankings
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.features import as_rows
from banditpylib_risk.experiments.instances import Instance, changes, checked
from banditpylib_risk.records import name_from_file

MAX_FILE_BYTES = 2**30

_ARRAYS = ("preference_params", "revenues")
# For each sort of customers, its class, and how deeply each of its lists is nested.
_CUSTOMERS: dict[str, tuple[Any, dict[str, int]]] = {
    "kinds": (Kinds, {"shares": 1, "preference_params": 2}),
    "rankings": (Rankings, {"lists": 2, "counts": 1}),
}
_INNER = ("shares", "lists", "counts")
_FORM = 'expected {"preference_params": [1, …], "revenues": [0, …]}'
# A JSON string, which stays, or what hand-edited files add: a comment, or a comma before an end.
_COMMENT = r"//[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/"
_NOT_JSON = re.compile(rf'("(?:[^"\\]|\\.)*")|{_COMMENT}|,(?=(?:\s|{_COMMENT})*[\]}}])')


def read_instances(*paths: str | os.PathLike[str]) -> list[Instance]:
    """Return the instances in JSON files.

    A file of the form {"preference_params": [1, …], "revenues": [0, …]} gives one, named by the
    file's stem. It may also have "features", with a row for each entry. In place of
    "preference_params" it may have "kinds": {"shares": […], "preference_params": [[1, …], …]}, or
    "rankings": {"lists": [[3, 1], [2], []], "counts": […]}. A run's config.json gives all of that
    run's.
    """
    return [instance for path in paths for instance in _read(Path(path))]


def as_json(instance: Instance, with_features: bool) -> dict[str, Any]:
    """Return a checked instance as a file holds it. Of an `arrive`, that is a name and a hash."""
    (name, v, r), customers = instance, instance.customers
    entry: dict[str, Any] = {"name": name}
    if v is not None:
        entry["preference_params"] = v.tolist()
    entry["revenues"] = r.tolist()
    if (with_features or "features" in changes(instance)) and instance.features is not None:
        entry["features"] = as_rows(instance.features)
    if isinstance(customers, Kinds):
        rows = customers.preference_params.tolist()
        entry["kinds"] = {"shares": customers.shares.tolist(), "preference_params": rows}
    elif isinstance(customers, Rankings):
        entry["rankings"] = {"lists": customers.rankings, "counts": customers.counts.tolist()}
    elif isinstance(customers, Customers):
        entry["customers"] = {"name": customers.name, "digest": customers.digest}
    return entry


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
            if (
                name in (*_ARRAYS, "features", *_CUSTOMERS, *_INNER)
                and found.get(name, value) != value
            ):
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
    content = content if isinstance(content, dict) else {}
    try:
        customers = _customers(content)
        v = content.get("preference_params")
        if v is not None or customers is None:
            v = _numbers(v, "preference_params")
        r = _numbers(content.get("revenues"), "revenues")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    features = _unquoted(content.get("features"))
    instance = Instance(name or content.get("name"), v, r, features, customers=customers)
    return checked(instance, str(path), with_rules=with_rules)


def _customers(content: dict[str, Any]) -> Kinds | Rankings | None:
    if isinstance(content.get("customers"), dict):
        raise InputError(
            "a file can hold customers only as kinds or rankings. Those that come from a function "
            "need the program or the command that made them."
        )
    if strays := [
        key
        for key in ("kind", "ranking", "shares", "lists")
        if isinstance(content.get(key), list | dict)
    ]:
        raise InputError(
            f"it has {strays[0]}; expected customers under the name kinds or rankings."
        )
    given = [key for key in _CUSTOMERS if content.get(key) is not None]
    if len(given) > 1:
        raise InputError("it has both kinds and rankings; expected one of them.")
    if not given:
        return None
    (make, depths), parts = _CUSTOMERS[given[0]], content[given[0]]
    if not isinstance(parts, dict) or parts.keys() - depths.keys():
        raise InputError(f"expected {given[0]} to hold just {' and '.join(depths)}, by name.")
    keys = [key for key in depths if key != "counts" or parts.get(key) is not None]
    return make(*(_numbers(parts.get(key), key, depths[key]) for key in keys))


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


def _numbers(value: Any, name: str, depth: int = 1) -> Any:
    """Return lists of numbers, nested `depth` deep."""
    if depth:
        if not isinstance(value, list):
            raise InputError(
                f"it has no list named {name}{f'; {_FORM}' if name in _ARRAYS else ''}."
            )
        if depth == 1 and set(map(type, value)) <= {float}:  # The usual case, quickly.
            return value
        return [_numbers(one, f"{name}[{index}]", depth - 1) for index, one in enumerate(value)]
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool):
            return float(value)  # Exports from spreadsheets put numbers in quotes.
    raise InputError(f"{name} is {json.dumps(value)[:40]}; expected a number.")
