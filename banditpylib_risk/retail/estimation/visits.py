"""A log as numbers: what each visit showed, and what it bought."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from banditpylib_risk._support.checks import Codes, Floats, Ints, Mask

NO_PURCHASE = -1
_BLOCK_ENTRIES = 1 << 17
_MANY_ENTRIES = 1 << 21


@dataclass(frozen=True)
class Visits:
    """Visit s showed the products `shown[starts[s]:starts[s + 1]]`, and bought `chosen[s]`.

    Products are positions in `products`, which is sorted. No shelf is empty or has a product
    twice. Each visit stands for `counts[s]` alike.

    Each of `features`, and `positions`, has a value for each entry of `shown`. A feature is NaN
    where it is missing, and positions count from 0. `days` has a `datetime64[D]` for each visit.
    `doubts` has, for a feature that nobody named, its coefficient's prior standard deviation.
    """

    name: str
    products: list[Any]
    starts: Codes
    shown: Codes
    chosen: Codes
    counts: Floats
    features: dict[str, Floats] = field(default_factory=dict)
    positions: Codes | None = None
    days: NDArray[np.datetime64] | None = None
    doubts: dict[str, float] = field(default_factory=dict)

    def entries_of(self, visits: Ints) -> Ints:
        """Return the places in `shown` of some visits' products."""
        return runs(self.starts[visits], self.starts[visits + 1] - self.starts[visits])

    def blocks(
        self, dtype: DTypeLike = np.float64, values: NDArray[Any] | None = None
    ) -> Iterator[tuple[slice, Any]]:
        """Yield runs of visits, each with its sparse matrix of ones, or `values`, for `shown`.

        The whole matrix in floats would take three times the memory of the log.
        """
        width = len(self.products)
        size = max(_BLOCK_ENTRIES, 4 * width)
        targets = np.arange(0, len(self.shown), size, dtype=self.starts.dtype)
        cuts = np.unique([*np.searchsorted(self.starts, targets), len(self.chosen)])
        ones = np.ones(size + width, dtype)
        for begin, end in pairwise(cuts):
            low, high = self.starts[begin], self.starts[end]
            cells = ones[: high - low] if values is None else values[low:high]
            parts = cells, self.shown[low:high], self.starts[begin : end + 1] - low
            yield slice(begin, end), sparse.csr_array(parts, shape=(end - begin, width))

    def by_visit(self, per_product: Floats, values: NDArray[Any] | None = None) -> Floats:
        """Return, for each visit, the sum of a figure over the products that it showed."""
        return np.concatenate([matrix @ per_product for _, matrix in self.blocks(values=values)])

    def by_product(self, per_visit: NDArray[Any], values: NDArray[Any] | None = None) -> Floats:
        """Return, for each product, the sum of a figure over the visits that showed it."""
        total = np.zeros(len(self.products))
        for run, matrix in self.blocks(values=values):
            total += matrix.T @ per_visit[run]
        return total

    def by_entry(self, per_visit: NDArray[Any]) -> NDArray[Any]:
        """Return, for each entry of `shown`, its visit's figure."""
        return np.repeat(per_visit, np.diff(self.starts))

    def order_by(self, keys: Codes) -> Codes:
        """Return the entries of `shown`, with each visit's in the order of their distinct keys."""
        parts = np.arange(len(keys), dtype=np.int32), keys, self.starts
        return sparse.csr_array(parts).sorted_indices().data

    def shelf_keys(self, positions: Codes | None = None) -> NDArray[np.uint64]:
        """Return a hash of each visit's products, and of their `positions` if those are given."""
        random = np.random.default_rng(0)
        marks = random.integers(2**64, size=len(self.products), dtype=np.uint64)[self.shown]
        if positions is not None:
            marks *= random.integers(2**64, size=positions.max() + 1, dtype=np.uint64)[positions]
        return np.add.reduceat(marks, self.starts[:-1])

    def ages(self) -> Codes:
        """Return the days from each visit to the log's last. Without dates, all are of that day."""
        if self.days is None:
            return np.zeros(len(self.counts), np.int32)
        return (self.days.max() - self.days).astype("timedelta64[D]").astype(np.int32)

    def sales(self) -> Floats:
        """Return the purchases of each entry of `shown`."""
        return self.by_entry(self.counts) * (self.shown == self.by_entry(self.chosen))

    def buyers(self) -> Floats:
        """Return each visit's count if it bought, and else 0."""
        return self.counts * (self.chosen != NO_PURCHASE)

    def purchases(self) -> Floats:
        """Return n_i, the purchases of each product."""
        return np.bincount(self.chosen + 1, self.counts, len(self.products) + 1)[1:].astype(float)

    def refusals(self) -> Floats:
        """Return m_i, the visits that saw each product and bought nothing."""
        return self.by_product(self.counts - self.buyers())

    def losses(self, losers: Mask) -> Any:
        """Return the graph with an edge from each of `losers` to all that was chosen over it.

        Its last node is buying nothing.
        """
        nodes = len(self.products) + 1
        kept = losers[self.shown]
        winners = self.by_entry(self.chosen % nodes)[kept]
        edges = np.ones(len(winners), bool), (self.shown[kept], winners)
        return sparse.csr_matrix(edges, shape=(nodes, nodes))


def compact(values: Floats) -> Floats:
    """Return a long log's figures in single precision, unless that would blur their differences."""
    if values.shape[-1] < _MANY_ENTRIES or not values.size:
        return values
    low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    is_safe = max(-low, high) < min(2**24, 1000 * (high - low))
    return values.astype(np.float32) if is_safe else values


def ranked(codes: Codes) -> tuple[Ints, Codes]:
    """Return the codes that occur, and each item's rank among them, without sorting.

    >>> ranked(np.array([7, 2, 7]))[1].tolist()
    [1, 0, 1]
    """
    occurs = np.bincount(codes) > 0
    return np.flatnonzero(occurs), (occurs.cumsum(dtype=np.int32) - 1)[codes]


def ranks_by_sales(purchases: Floats, most: int) -> Ints:
    """Return each product's rank, from 0 for the bestseller. All after `most` share that rank."""
    return np.minimum((-purchases).argsort(kind="stable").argsort(), most)


def runs(starts: Any, sizes: Any) -> Any:
    """Return the indices of several runs, end to end.

    >>> runs(np.array([7, 2]), np.array([2, 3])).tolist()
    [7, 8, 2, 3, 4]
    """
    indices = np.repeat(starts - (sizes.cumsum(dtype=sizes.dtype) - sizes), sizes)
    return indices + np.arange(len(indices), dtype=indices.dtype)
