"""A shop's products, under its own ids."""

import functools
from dataclasses import dataclass
from typing import Any

from banditpylib_risk._support.checks import Floats, Mask


@dataclass(eq=False)
class Products:
    """Each product's id and profit, and whether it can be bought. Its *place* is its index."""

    ids: list[Any]
    profits: Floats
    available: Mask

    @functools.cached_property
    def places(self) -> dict[Any, int]:
        """Each product's place, by its id."""
        return {product: place for place, product in enumerate(self.ids)}
