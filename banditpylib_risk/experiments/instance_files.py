"""Instances as JSON: our instance files, those of the paper's authors, and a run's config.json."""

import contextlib
import difflib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from banditpylib_risk._support.files import name_from_file, read_bytes
from banditpylib_risk._support.notices import warn
from banditpylib_risk.bandits import Customers, Kinds, Rankings
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.instances import Instance, changes, checked
from banditpylib_risk.solvers import Group, ShelfRules

INSTANCE_VERSION = 2  # Adds stock. A file without any is written as version 1.
MAX_FILE_BYTES = 2**30

_ARRAYS = ("preference_params", "revenues")
# For each sort of customers, its class, and how deeply each of its lists is nested.
_CUSTOMERS: dict[str, tuple[Any, dict[str, int]]] = {
    "kinds": (Kinds, {"shares": 1, "preference_params": 2}),
    "rankings": (Rankings, {"lists": 2, "counts": 1}),
}
_KEYS = (*_ARRAYS, *_CUSTOMERS, "features", "rules", "stock")
_FORM = 'expected {"preference_params": [1, …], "revenues": [0, …]}'


def read_instances(*paths: str | os.PathLike[str]) -> list[Instance]:
    """Return the instances in JSON files. A run's config.json gives all of that run's.

    Any other file gives one. The shortest, which is named by its stem, has the paper's authors'
    form {"preference_params": [1, …], "revenues": [0, …]}. It may also have:

    - "features": a row for each entry, or columns by name;
    - "rules": the arguments of `ShelfRules` by name, and within "groups" those of each `Group`;
    - "stock": the units for each entry, with null for no limit;
    - in place of "preference_params", "kinds": {"shares": […], "preference_params": [[1, …], …]}
      or "rankings": {"lists": [[3, 1], [2], []], "counts": […]}.

    `recommend --output_dir` writes a shop in this form, as instance.json.
    """
    instances = []
    for path in map(Path, paths):
        content = _parse(path)
        if isinstance(entries := content.get("instances"), list):
            instances += [_instance(entry, path, "rules" in content) for entry in entries]
            if "rules" in content and not any("rules" in entry for entry in entries):
                warn(f"The run of {path} had shelf rules, which its instances do not carry.")
            continue
        if (version := content.get("format_version")) not in (None, 1, INSTANCE_VERSION):
            raise InputError(
                f"{path} has format version {version!r}, and this release reads up to "
                f"{INSTANCE_VERSION}. Upgrade banditpylib_risk if the file is from a later one."
            )
        # In a file that we did not write, these two words may mean anything.
        own = {} if version else {"name": name_from_file(path), "products": None}
        instances.append(_instance({"name": name_from_file(path)} | content | own, path, False))
    return instances


def instance_text(instance: Instance, products: Iterable[object] | None = None) -> str:
    """Return an instance file. `products` are the shop's ids of products 1, 2 and so on."""
    if products is not None:
        instance = replace(instance, products=list(map(str, products)))
    instance = checked(instance)
    version = 1 if instance.stock is None else INSTANCE_VERSION
    content = {"format_version": version, **as_json(instance, with_features=True)}
    if hasattr(instance.features, "columns"):
        columns = zip(*content["features"], strict=True)
        content["features"] = dict(zip(map(str, instance.features.columns), columns, strict=True))
    lines = (f' "{key}": {json.dumps(value)}' for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def as_json(instance: Instance, with_features: bool) -> dict[str, Any]:
    """Return a checked instance as config.json holds it. An `arrive` is a name and a hash."""
    entry: dict[str, Any] = {"name": instance.name}
    if instance.products is not None:
        entry["products"] = list(map(str, instance.products))
    if instance.preference_params is not None:
        entry["preference_params"] = instance.preference_params.tolist()
    entry["revenues"] = instance.revenues.tolist()
    if (with_features or "features" in changes(instance)) and instance.features is not None:
        rows = np.asarray(instance.features, object).tolist()
        entry["features"] = [[cell if cell == cell else None for cell in row] for row in rows]
    if instance.rules:
        entry["rules"] = _rules_as_json(instance.rules, len(instance.revenues))
    if instance.stock is not None:
        entry["stock"] = [int(units) if units < np.inf else None for units in instance.stock]
    customers = instance.customers
    if isinstance(customers, Kinds):
        rows = customers.preference_params.tolist()
        entry["kinds"] = {"shares": customers.shares.tolist(), "preference_params": rows}
    elif isinstance(customers, Rankings):
        entry["rankings"] = {"lists": customers.rankings, "counts": customers.counts.tolist()}
    elif isinstance(customers, Customers):
        entry["customers"] = {"name": customers.name, "digest": customers.digest}
    return entry


def _rules_as_json(rules: ShelfRules, entries: int) -> dict[str, Any]:
    groups = [vars(group) | {"members": list(group.members)} for group in rules.groups]
    content = {"include": list(rules.include), "exclude": list(rules.exclude), "groups": groups}
    if (sizes := rules.sizes) is None:
        return content
    by_product = map(sizes.get, range(1, entries)) if isinstance(sizes, Mapping) else sizes[1:]
    # Only an excluded product may lack a size.
    known = np.nan_to_num(np.array([0, *by_product], float))
    return content | {"sizes": known.tolist(), "space": rules.space}


def _parse(path: Path) -> dict[str, Any]:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value:
                raise InputError(f"{path} gives {key} twice; expected it once.")
        return found

    def whole(digits: str) -> float:
        return int(digits) if len(digits) < 16 else float(digits)  # Or it may overflow later.

    try:
        data = read_bytes(path, MAX_FILE_BYTES)
        content = json.loads(data, object_pairs_hook=once_each, parse_int=whole)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid JSON ({error}); {_FORM}, in UTF-8, with no comments and no "
            "comma before a closing bracket."
        ) from None
    return content if isinstance(content, dict) else {}


def _instance(content: Any, path: Path, with_rules: bool) -> Instance:
    content = content if isinstance(content, dict) else {}
    try:
        for key in sorted(content.keys() - set(_KEYS)):  # Else it would be passed over.
            if meant := difflib.get_close_matches(key.lower(), _KEYS, n=1, cutoff=0.8):
                raise InputError(f"it has {key!r}; expected the name {meant[0]}.")
        customers, v = _customers(content), content.get("preference_params")
        if not isinstance(products := content.get("products"), list | None):
            raise InputError("products is not a list; expected the shop's id of each product.")
        instance = Instance(
            content.get("name"),
            None if v is None and customers else _numbers(v, "preference_params"),
            _numbers(content.get("revenues"), "revenues"),
            _unquoted(content.get("features")),
            customers=customers,
            rules=_rules(content.get("rules")),
            products=products,
            stock=_stock(content.get("stock")),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return checked(instance, str(path), with_rules=with_rules)


def _stock(units: Any) -> list[float] | None:
    if isinstance(units, list) and units:
        units = [0, *(np.inf if each is None else each for each in units[1:])]
    return None if units is None else _numbers(units, "stock")


def _rules(content: Any) -> ShelfRules | None:
    if content is None:
        return None
    try:
        groups = [Group(**group) for group in content.get("groups", ())]
        return ShelfRules(**content | {"groups": groups})
    except (TypeError, AttributeError):
        raise InputError(
            "expected rules to hold just include, exclude, groups, sizes and space, and each group "
            "its members and perhaps least, most and name, all by name."
        ) from None


def _customers(content: dict[str, Any]) -> Kinds | Rankings | None:
    if isinstance(content.get("customers"), dict):
        raise InputError(
            "a file can hold customers only as kinds or rankings. Those that come from a function "
            "need the program or the command that made them."
        )
    if content.keys() & {"shares", "lists"}:
        raise InputError("it has shares or lists; expected them under the name kinds or rankings.")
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
        return [
            one if depth == 1 and type(one) is float else _numbers(one, f"{name}[{at}]", depth - 1)
            for at, one in enumerate(value)
        ]
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool):
            return float(value)  # Exports from spreadsheets put numbers in quotes.
    raise InputError(f"{name} is {json.dumps(value)[:40]}; expected a number.")
