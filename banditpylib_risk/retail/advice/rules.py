"""From the rules and shelves that a buyer writes to those in a catalogue's own ids."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed, option
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.options import AdviceOptions, Bound
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.tables import (
    cell_text,
    first,
    folded,
    possible_numbers,
    quoted,
    yes_or_no,
)
from banditpylib_risk.retail.products import known_ids
from banditpylib_risk.solvers import Group, ShelfRules, constraints_by_ids


def shelf_rules(options: AdviceOptions, catalog: Catalog) -> ShelfRules:
    """Return the rules in a catalogue's own ids. Refuse a pin that cannot be shown."""
    given = options.rules
    if not isinstance(given, ShelfRules | None):
        raise InputError(f"rules is {given!r}; expected ShelfRules(...), or None.")
    include, exclude = (
        known_ids(option(name), getattr(given or options, name), catalog.places, catalog.name)
        for name in ("include", "exclude")
    )
    if given:
        groups, sizes, space = list(given.groups), given.sizes, given.space
        if isinstance(sizes, Mapping):
            sizes = {cell_text(id_): size for id_, size in sizes.items()}
    else:
        groups = [group for bound in options.bounds for group in _groups(catalog, bound)]
        space, column = options.space, options.size_column or "size"
        sizes = None if space is None else _sizes(catalog, column, include, exclude)
    rules = ShelfRules(include, exclude, list(_told_apart(groups)), sizes, space)
    constraints_by_ids(rules, (), catalog.ids)
    for pin in include:
        named = f"{option('include')} names {pin!r}"
        if not catalog.available[catalog.places[pin]]:
            raise InputError(f"{named}, which is out of stock in {catalog.name}.")
        if np.isnan(catalog.profits[catalog.places[pin]]):
            raise InputError(f"{named}, with no profit figure in {catalog.name}. It may be a loss.")
    return rules


def named_shelves(catalog: Catalog, **shelves: object) -> dict[str, list[int]]:
    """Return the places on each shelf that the user gives, in their order, by its keyword."""
    return {
        name: [catalog.places[id_] for id_ in named_ids(catalog, name, shelf)]
        for name, shelf in shelves.items()
        if shelf is not None
    }


def named_ids(catalog: Catalog, name: str, shelf: object) -> list[str]:
    """Return the ids of a shelf that the user names, in their order."""
    if isinstance(shelf, str):
        shelf = [shelf] if cell_text(shelf) in catalog.places else shelf.split(",")
    if not isinstance(shelf, Iterable):
        raise InputError(f"{option(name)} is {shelf!r}; expected a list of product ids.")
    if not (ids := known_ids(option(name), shelf, catalog.places, catalog.name)):
        raise InputError(f"{option(name)} is empty; expected product ids, separated by commas.")
    if unpriced := [id_ for id_ in ids if np.isnan(catalog.profits[catalog.places[id_]])]:
        raise InputError(
            f"{option(name)} names {listed(unpriced)}, with no profit figure in "
            f"{catalog.name}. Add the figure, so that the shelf can be scored."
        )
    return ids


def _told_apart(groups: Iterable[Group]) -> Iterator[Group]:
    """Yield groups with ids as text, and with a name of their own where two would read alike."""
    seen: set[tuple[str, str, int | None]] = set()
    for number, group in enumerate(groups, 1):
        members = list(map(cell_text, group.members))
        name = group.name or f"{{{listed(members)}}}"
        bounds = {(name, "least", group.least or None), (name, "most", group.most)}
        bounds = {bound for bound in bounds if bound[-1] is not None}
        yield replace(
            group, members=members, name=name + f" (group {number})" * bool(bounds & seen)
        )
        seen |= bounds


def _check_column(catalog: Catalog, column: str, keyword: str, fix: str = "") -> None:
    if column not in catalog.texts:
        raise InputError(
            f"{option(keyword)} needs the column {column!r}, which {catalog.name} does not have. "
            f"Its columns are {listed([quoted(title) for title in catalog.titles], 20)}.{fix}"
        )


def _groups(catalog: Catalog, bound: Bound) -> Iterator[Group]:
    _check_column(catalog, bound.column, bound.keyword)
    members = _by_value(catalog, bound.column)
    if not members:
        raise InputError(f"{option(bound.keyword)}: {bound.column} is empty in {catalog.name}.")
    if bound.value is not None:
        value = _spelling(catalog, bound, list(members))
        members = {value: members[value]}
    elif (empty := np.equal(catalog.texts[bound.column], None)).any():  # type: ignore[call-overload]
        warn(
            f"{catalog.name}: {option(bound.keyword)} does not count the "
            f"{counted(empty.sum(), 'product')} with no {bound.column}: "
            f"{listed([catalog.ids[i] for i in np.flatnonzero(empty)])}."
        )
    least, most = (0, bound.number) if bound.keyword == "at_most" else (bound.number, None)
    for value, ids in members.items():
        yield Group(ids, least, most, name=f"{bound.column}={value}")


def _by_value(catalog: Catalog, column: str) -> dict[str, list[str]]:
    """Return the ids by each value's first spelling. Case does not count, nor 2 against 2.0."""
    spellings: dict[object, str] = {}
    members: dict[str, list[str]] = {}
    cells = zip(catalog.ids, catalog.values_of(column), catalog.attributes[column], strict=True)
    for id_, values, meaning in cells:
        is_number = isinstance(meaning, float) and not np.isnan(meaning) and len(values) == 1
        for value in values:
            key = meaning if is_number else folded(value)
            members.setdefault(spellings.setdefault(key, value), []).append(id_)
    return dict(sorted(members.items()))


def _spelling(catalog: Catalog, bound: Bound, values: list[str]) -> str:
    """Return the catalogue's way of writing the value that a rule names."""
    meanings: list[Any] = [folded, lambda text: folded(text.rpartition(" > ")[2])]
    if catalog.attributes[bound.column].dtype != object:
        meanings += [possible_numbers, yes_or_no]
    for meaning in meanings:
        if (wanted := meaning(bound.value)) not in (None, set()):
            for value in values:
                if meaning(value) == wanted:
                    return value
    raise InputError(
        f"{option(bound.keyword)} names the {bound.column} {bound.value!r}, which no product in "
        f"{catalog.name} has. The values are {listed([quoted(value) for value in values], 12)}."
    )


def _sizes(catalog: Catalog, column: str, pinned: list[str], excluded: list[str]) -> dict[str, Any]:
    _check_column(
        catalog, column, "space", f" Name the sizes with {option('size_column', 'NAME')}."
    )
    sizes, ids = catalog.attributes[column], catalog.ids
    if sizes.dtype == object:
        words = [size is not None and not possible_numbers(size) for size in sizes]
        row = first(np.array(words))
        raise InputError(
            f"{catalog.name}: the {column} of {ids[row]!r} is "
            f"{quoted(catalog.texts[column][row])}; "
            "expected a number for each product, and all in one unit."
        )
    if (sizes < 0).any():
        row = first(sizes < 0)
        raise InputError(
            f"{catalog.name}: the {column} of {ids[row]!r} is {sizes[row]:g}; expected a size ≥ 0."
        )
    needed = (catalog.available & (catalog.profits > 0)) | np.isin(ids, pinned)
    if (missing := np.isnan(sizes) & needed & ~np.isin(ids, excluded)).any():
        raise InputError(
            f"{catalog.name}: the {column} is missing for "
            f"{listed([repr(ids[i]) for i in np.flatnonzero(missing)])}. Give each a size, or "
            f"name it in {option('exclude')}."
        )
    return {id_: size for id_, size in zip(ids, sizes.tolist(), strict=True) if size >= 0}
