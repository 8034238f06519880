"""Checking the visits that a shop reports, and putting them in terms of places."""

from array import array
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.policy.inventory import Inventory
from banditpylib_risk.retail.shop.ids import ProductId

Chosen = ProductId | Iterable[ProductId] | None
Visit = tuple[Iterable[ProductId], Chosen]
Places = tuple[list[int], list[int]]
"""What a visit showed, and what it bought."""


def checked_visit(products: Inventory, shown: Any, chosen: Any, in_order: bool) -> Places:
    """Several units of one product count as one purchase."""
    if in_order and isinstance(shown, set | frozenset):
        raise InputError("shown is a set, which has no order; expected a list in display order.")
    places = products.places_of("shown", shown)
    if not places:
        raise InputError("The visit showed nothing; expected at least one product.")
    if len(set(places)) < len(places):
        twice = next(place for index, place in enumerate(places) if place in places[:index])
        raise InputError(f"The product {products.ids[twice]!r} is shown twice in one visit.")
    if isinstance(chosen, np.ndarray):
        chosen = chosen.tolist()
    if (
        chosen is None
        or chosen is pd.NA
        or (isinstance(chosen, float | np.floating) and np.isnan(chosen))
    ):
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


def checked_visits(
    products: Inventory, visits: Iterable[Visit], in_order: bool
) -> Iterator[Places]:
    """Check all of these visits before the first is yielded."""
    packed = array("i")  # For each visit, the two lengths and then the two lists.
    for index, visit in enumerate(visits):
        try:
            shown, bought = checked_visit(products, *_pair(visit), in_order)
        except InputError as error:
            raise InputError(f"visits[{index}]: {error} No visit was recorded.") from None
        packed.extend([len(shown), len(bought), *shown, *bought])
    return _unpacked(packed)


def _unpacked(packed: "array[int]") -> Iterator[Places]:
    end = 0
    while end < len(packed):
        start = end + 2
        middle = start + packed[start - 2]
        end = middle + packed[start - 1]
        yield packed[start:middle].tolist(), packed[middle:end].tolist()


def _pair(visit: Any) -> Visit:
    try:
        shown, chosen = visit
    except (TypeError, ValueError):
        raise InputError(f"Found {visit!r}; expected a pair (shown, chosen).") from None
    return shown, chosen
