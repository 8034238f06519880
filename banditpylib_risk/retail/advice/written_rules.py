"""Shelf rules as a buyer writes them, by the ids and the columns of a catalogue."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.tables import (
    cell_text,
    first,
    folded,
    possible_numbers,
    quoted,
    yes_or_no,
)
from banditpylib_risk.retail.shop.ids import known_ids
from banditpylib_risk.solvers import Group, ShelfRules

_COUNT = re.compile(r"([^=]+?)(?:=(.+?))?:\s*([0-9]{1,9})\s*(?:,|$)")


class _Count(NamedTuple):
    """A bound on the products with one value of a column, or with each value if that is None."""

    keyword: str
    column: str
    value: str | None
    number: int


@dataclass(frozen=True, kw_only=True)
class WrittenRules:
    """Rules that become `ShelfRules` once the catalogue is read.

    `at_most` and `at_least` hold texts such as "brand:2", for each value of a column, and
    "category=tea:1", for one value. `size_column` is "size" unless it is given.
    """

    include: Any = ()
    exclude: Any = ()
    at_most: Any = ()
    at_least: Any = ()
    space: float | None = None
    size_column: str | None = None

    def __post_init__(self) -> None:
        self._counts()
        if self.space is not None:
            checks.positive(option("space"), self.space, or_zero=True)
        elif self.size_column is not None:
            raise InputError(
                f"Sizes need the room that the shelf has, as in {option('space', 120)}."
            )

    @property
    def columns(self) -> list[str]:
        """The catalogue's columns that the rules need."""
        sizes = [] if self.space is None else [self.size_column or "size"]
        return list(dict.fromkeys([*(count.column for count in self._counts()), *sizes]))

    def of(self, catalog: Catalog) -> ShelfRules | None:
        """Return the rules in the ids of a catalogue that was read with `columns`, if any."""
        include, exclude = (
            known_ids(option(name), _several(getattr(self, name)), catalog.places, catalog.name)
            for name in ("include", "exclude")
        )
        groups = [group for count in self._counts() for group in _groups(catalog, count)]
        sizes = None
        if self.space is not None:
            sizes = _sizes(catalog, self.size_column or "size", include, exclude)
        return ShelfRules(include, exclude, groups, sizes, self.space) or None

    def _counts(self) -> list[_Count]:
        return [
            count
            for keyword in ("at_most", "at_least")
            for text in _several(getattr(self, keyword))
            for count in _parse(keyword, str(text))
        ]


KEYWORDS = tuple(field.name for field in fields(WrittenRules))


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _parse(keyword: str, text: str) -> Iterator[_Count]:
    """Yield the bounds in a text, which may have several with commas between them."""
    rest = text.strip()
    while True:
        found = _COUNT.match(rest)
        if found is None or not found[1].strip():
            raise InputError(
                f"{option(keyword)} is {text!r}; expected a column and a whole number, as in "
                f"{option(keyword, 'brand:2')} for each brand, or "
                f"{option(keyword, 'category=tea:1')} for one category."
            )
        yield _Count(keyword, found[1].strip(), found[2] and cell_text(found[2]), int(found[3]))
        if not (rest := rest[found.end() :]):
            return


def _check_column(catalog: Catalog, column: str, keyword: str, fix: str = "") -> None:
    if column not in catalog.texts:
        raise InputError(
            f"{option(keyword)} needs the column {column!r}, which {catalog.name} does not have. "
            f"Its columns are {listed([quoted(title) for title in catalog.titles], 20)}.{fix}"
        )


def _groups(catalog: Catalog, count: _Count) -> Iterator[Group]:
    _check_column(catalog, count.column, count.keyword)
    members = _by_value(catalog, count.column)
    if not members:
        raise InputError(f"{option(count.keyword)}: {count.column} is empty in {catalog.name}.")
    if count.value is not None:
        value = _spelling(catalog, count, list(members))
        members = {value: members[value]}
    elif (empty := np.equal(catalog.texts[count.column], None)).any():  # type: ignore[call-overload]
        warn(
            f"{catalog.name}: {option(count.keyword)} does not count the "
            f"{counted(empty.sum(), 'product')} with no {count.column}: "
            f"{listed([catalog.ids[i] for i in np.flatnonzero(empty)])}."
        )
    least, most = (0, count.number) if count.keyword == "at_most" else (count.number, None)
    for value, ids in members.items():
        yield Group(ids, least, most, name=f"{count.column}={value}")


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


def _spelling(catalog: Catalog, count: _Count, values: list[str]) -> str:
    """Return the catalogue's way of writing the value that a rule names."""
    meanings: list[Any] = [folded, lambda text: folded(text.rpartition(" > ")[2])]
    if catalog.attributes[count.column].dtype != object:
        meanings += [possible_numbers, yes_or_no]
    for meaning in meanings:
        if (wanted := meaning(count.value)) not in (None, set()):
            for value in values:
                if meaning(value) == wanted:
                    return value
    raise InputError(
        f"{option(count.keyword)} names the {count.column} {count.value!r}, which no product in "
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
