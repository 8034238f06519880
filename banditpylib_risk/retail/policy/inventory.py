"""A live shop's products, which come, go and change, and the checks of what it reports."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Ints
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.wording import counted, listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.features import Design, code_features, feature_columns
from banditpylib_risk.learners.pooled_model import check_pool_size
from banditpylib_risk.retail.products import (
    ProductId,
    Products,
    id_list,
    ids_in_stock,
    is_unicode,
)

Features = dict[str, float | str]
"""One product's, less those that are missing. They may be shared, so none is changed."""

Chosen = ProductId | Iterable[ProductId] | None
Visit = tuple[Iterable[ProductId], Chosen]
Places = tuple[list[int], list[int]]
"""What a visit showed, and what it bought."""


class Inventory(Products):
    """Every product ever known, in the order of adding. A method that raises has changed nothing.

    The arrays have room for more, which is not on sale.
    """

    def __init__(self) -> None:
        super().__init__([], np.zeros(0), np.zeros(0, bool))
        self.features: list[Features] = []
        self.is_text: dict[str, bool] = {}  # For each feature, whether any product has text in it.
        self.last_coded: tuple[list[Features], Design] | None = None

    def __len__(self) -> int:
        return len(self.ids)

    def fits_like(self, other: "Inventory") -> bool:
        """Whether a prior that was fitted for the other products serves these."""
        return self.ids == other.ids and self.features == other.features

    def extend(self, ids: Sequence[ProductId]) -> None:
        """Add products that are not known yet. They are not on sale."""
        check_pool_size(len(self) + len(ids))
        added: dict[ProductId, int] = {}
        for product in ids:
            if product in added or product in self.places:
                raise InputError(f"The product {product!r} is given twice.")
            added[product] = len(self) + len(added)
        self.places.update(added)
        self.ids.extend(added)
        self.features.extend([{}] * len(added))
        if len(self) > len(self.profits):
            room = 0, max(len(self) - len(self.profits), len(self.profits) // 2)
            self.profits, self.available = np.pad(self.profits, room), np.pad(self.available, room)

    def sell(self, places: Any, profits: Any) -> None:
        """Put products on sale at these profits."""
        self.profits[places], self.available[places] = profits, True

    def describe(self, place: int, features: Features) -> None:
        self.features[place] = features
        for name, value in features.items():
            self.is_text[name] = self.is_text.get(name) or isinstance(value, str)

    def place(self, product: Any) -> int:
        """Where a product is kept, whether or not it was removed."""
        if isinstance(product, bool | np.bool_):
            raise InputError(f"Found {product}; expected a product's id, or None for no purchase.")
        try:
            return self.places[product]
        except (KeyError, TypeError):
            twins = [known for known in self.ids if str(known) == str(product)]
            hint = f" There is a product {twins[0]!r}, of another type." if twins else ""
            raise InputError(f"The product {product!r} is unknown.{hint}") from None

    def places_of(self, name: str, products: Any) -> list[int]:
        """Where each of a list of products is kept."""
        ids = id_list(name, products)
        try:
            return list(map(self.places.__getitem__, ids))
        except (KeyError, TypeError):
            return list(map(self.place, ids))

    def place_on_sale(self, product: Any) -> int:
        """Where a product is kept, if it has not been removed."""
        place = self.place(product)
        if not self.available[place]:
            raise InputError(f"The product {product!r} was removed; add it again to use it.")
        return place

    def in_stock(self, available: Any) -> Ints:
        """The rising places of these products, or of all that are on sale."""
        if available is None:
            return np.flatnonzero(self.available)
        marked = np.zeros(len(self.available), bool)
        marked[self.places_of("available", ids_in_stock(available, self.places))] = True
        for place in np.flatnonzero(marked & ~self.available):
            self.place_on_sale(self.ids[place])
        return np.flatnonzero(marked)

    def design(self, places: Ints) -> Design:
        """Code the features of these products."""
        rows = [self.features[place] for place in places.tolist()]
        if self.last_coded is None or self.last_coded[0] != rows:
            columns = dict(sorted(feature_columns(rows).items()))
            self.last_coded = rows, code_features(columns, len(rows))
        return self.last_coded[1]

    def describe_all(self, features: Any) -> None:
        """Take a dict from id to features, or a data frame indexed by id."""
        ids, rows = _by_product(features)
        own = {
            self.places[key]: row for key, row in zip(ids, rows, strict=True) if key in self.places
        }
        if not own:
            raise InputError(
                f"features is for {listed(list(map(repr, ids))) or 'nothing'}, of which none is in "
                "profits; expected a dict from id to a dict, or a data frame indexed by id."
            )
        if bare := [repr(product) for place, product in enumerate(self.ids) if place not in own]:
            warn(f"features lacks {counted(len(bare), 'product')}: {listed(bare)}.")
        for place, row in own.items():
            self.describe(place, row)

    def checked_features(self, product: object, features: Any) -> Features:
        """Return one more product's features, which must be of the kinds that the others have."""
        [row] = _by_product({0: features}, product)[1]
        for name, value in row.items():
            if name not in self.is_text:
                warn(
                    f"No other product has the feature {name!r}, so it says nothing of {product!r}."
                )
            elif isinstance(value, str) and not self.is_text[name]:
                raise InputError(
                    f"The feature {name!r} of {product!r} is {value!r}; expected a number, as the "
                    "other products have."
                )
        return row


def checked_profit(product: object, profit: object) -> float:
    """Return a product's profit, which may be a loss."""
    name = f"The profit of {product!r}"
    number = checks.finite(name, profit)
    checks.positive(f"The size of the profit of {product!r}", abs(number), or_zero=True)
    return number


def _by_product(features: Any, subject: object = None) -> tuple[list[Any], list[Features]]:
    if isinstance(features, pd.Series):
        features = features.to_frame("feature" if features.name is None else features.name)
    if isinstance(features, pd.DataFrame):
        if not features.index.is_unique:
            twice = features.index[features.index.duplicated()][0]
            raise InputError(f"features has two rows for {twice!r}.")
        ids, table = features.index.tolist(), features
    elif isinstance(features, Mapping):
        ids = list(features)
        table = [row.to_dict() if isinstance(row, pd.Series) else row for row in features.values()]
        for product, row in zip(ids, table, strict=True):
            if row is not None and not isinstance(row, Mapping):
                raise InputError(
                    f"The features of {product if subject is None else subject!r} are {row!r}; "
                    "expected a dict from name to value."
                )
    else:
        raise InputError(
            f"features is a {type(features).__name__}; expected a dict from id to a dict, or a "
            "data frame indexed by id."
        )
    columns = {name: values.tolist() for name, values in feature_columns(table).items()}
    rows: list[Features] = [{} for _ in ids]
    for name, values in columns.items():
        if not is_unicode("".join(value for value in [name, *values] if isinstance(value, str))):
            raise InputError(f"The feature {name!r} holds text that is not valid Unicode.")
        for row, value in zip(rows, values, strict=True):
            if value is not None and value == value:
                row[name] = value
    return ids, rows


def checked_visit(products: Inventory, shown: Any, chosen: Any, positions: bool | str) -> Places:
    """Return a visit by places. Several units of one product count as one purchase."""
    places = products.places_of("shown", shown)
    if isinstance(shown, set | frozenset):
        if positions is True:
            raise InputError(
                "shown is a set, which has no order; expected a list in display order."
            )
        places.sort()
    if not places:
        raise InputError("The visit showed nothing; expected at least one product.")
    if len(set(places)) < len(places):
        twice = next(place for index, place in enumerate(places) if place in places[:index])
        raise InputError(f"The product {products.ids[twice]!r} is shown twice in one visit.")
    if isinstance(chosen, np.ndarray):
        chosen = chosen.tolist()
    is_nan = isinstance(chosen, float | np.floating) and np.isnan(chosen)
    if chosen is None or chosen is pd.NA or is_nan:
        return places, []
    if isinstance(chosen, Mapping):
        raise InputError(f"chosen is {chosen!r}; expected an id, a list of ids, or None.")
    is_basket = isinstance(chosen, Iterable) and not isinstance(chosen, str | bytes)
    bought = products.places_of("chosen", chosen) if is_basket else [products.place(chosen)]
    for place in bought:
        if place not in places:
            raise InputError(
                f"The product {products.ids[place]!r} was chosen but not shown. For no purchase, "
                "pass None."
            )
    return places, sorted(set(bought))
