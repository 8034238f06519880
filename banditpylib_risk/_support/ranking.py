"""The order in which kernels keep products."""

from collections.abc import Iterable

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints


class Ranking:
    """Products by falling profit, then by id. Buying nothing comes last, at rank N.

    Kernels work on ranks. A *shelf* is an assortment as rising ranks followed by N.
    """

    def __init__(self, revenues: Floats) -> None:
        keys = -revenues
        keys[0] = np.inf  # Also after a pinned product that is sold at a loss.
        self.products: Ints = keys.argsort().astype(np.int64, copy=False)
        self.profits: Floats = revenues[self.products]
        if np.count_nonzero(self.profits[1:] == self.profits[:-1]):  # A stable sort is slower.
            self.products = np.argsort(keys, kind="stable").astype(np.int64, copy=False)
        self.ranks: Ints = np.empty_like(self.products)
        self.ranks[self.products] = np.arange(len(revenues))

    def shelf(self, products: Iterable[int]) -> Ints:
        """The shelf that holds these distinct, valid product ids."""
        shelf = self.ranks[[*products, 0]]
        shelf.sort()
        return shelf

    def assortment(self, shelf: Ints) -> list[int]:
        """The ids on a shelf, in rising order."""
        return sorted(self.products[shelf[:-1]].tolist())
