"""Small jobs on arrays: copies, sums, matrices of features, and the order of products."""

import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.errors import InputError

MAX_DIMENSION, _MAX_CELLS = 1000, 10**7
MAX_FEATURE = 1e30  # BanditPyLib's contexts hold 32-bit floats.


def read_only(array: Floats) -> Floats:
    """A copy that refuses an edit, which would otherwise be lost without a word."""
    copy = array.copy()
    copy.flags.writeable = False
    return copy


def sums_by(groups: Any, figures: Any, size: int = 0) -> Floats:
    """The sum of the figures in each group. NumPy's types take these for whole numbers."""
    return np.bincount(groups, figures, size).astype(float, copy=False)


def feature_matrix(features: Any, entries: int) -> Floats:
    """Return a row of numbers for each of an instance's entries, with zeros in row 0."""
    try:
        matrix = np.array(features, np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"features is not a matrix of numbers: {error}. Encode text first, as by "
            "pandas.get_dummies, or use FeatureTS, which takes it as it is."
        ) from None
    if matrix.ndim != 2 or len(matrix) != entries:
        raise InputError(
            f"features has shape {matrix.shape}; expected {entries:,} rows of numbers: row 0, for "
            "buying nothing, and one for each product."
        )
    if not 1 <= matrix.shape[1] <= min(MAX_DIMENSION, _MAX_CELLS // (entries - 1)):
        raise InputError(
            f"features has {matrix.shape[1]:,} columns; expected from 1 to {MAX_DIMENSION:,}, and "
            f"at most {_MAX_CELLS:,} numbers in all."
        )
    matrix[0] = 0.0
    if not (is_valid := abs(matrix) <= MAX_FEATURE).all():
        row, column = np.argwhere(~is_valid)[0]
        raise InputError(
            f"features[{row}, {column}] is {matrix[row, column]:g}; expected a finite number, of "
            f"at most {MAX_FEATURE:g} either way."
        )
    return matrix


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

    @functools.cached_property
    def ranks(self) -> Ints:
        """Each product's rank, by id."""
        ranks = np.empty_like(self.products)
        ranks[self.products] = np.arange(len(ranks))
        return ranks

    def shelf(self, products: Iterable[int]) -> Ints:
        """The shelf that holds these distinct, valid product ids."""
        shelf = self.ranks[[*products, 0]]
        shelf.sort()
        return shelf

    def assortment(self, shelf: Ints) -> list[int]:
        """The ids on a shelf, in rising order."""
        return sorted(self.products[shelf[:-1]].tolist())
