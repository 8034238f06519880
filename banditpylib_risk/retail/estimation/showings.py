"""A log with the visits merged that saw one shelf, in one order, in one period."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditpylib_risk._support.arrays import sums_by
from banditpylib_risk._support.checks import Codes, Floats, Ints
from banditpylib_risk.retail.estimation.fit import Model

_FEWEST_SALES = 3.0  # That a shelf's visits should bring, for its own noise to show.


class Repeats(NamedTuple):
    """The shelves that had many visits, in whatever order and period.

    Each of `showings` is of the shelf `shelves`, and each of `entries` is of the member `members`.
    A member is the product `products` on the shelf `owners`. Members come shelf by shelf.
    """

    showings: Ints
    shelves: Ints
    entries: Ints
    members: Ints
    owners: Ints
    products: Ints

    def by_shelf(self, per_showing: Floats) -> Floats:
        return sums_by(self.shelves, per_showing[self.showings])

    def by_member(self, per_entry: Floats) -> Floats:
        return sums_by(self.members, per_entry[self.entries])

    def slices(self) -> Iterator[slice]:
        """Yield the members of each shelf."""
        ends = np.bincount(self.owners).cumsum().tolist()
        return map(slice, [0, *ends], ends)


class Showings(NamedTuple):
    """`visits`, `buyers` and `periods` run over the showings, and the rest over their entries.

    `multipliers` are what the log's features did on average, against today's values of those.
    """

    visits: Floats
    buyers: Floats
    periods: Codes
    owners: Ints
    products: Ints
    positions: Codes
    multipliers: Floats
    sales: Floats
    repeats: Repeats

    def total(self, per_entry: Floats) -> Floats:
        """Return the sum over each showing's entries."""
        return sums_by(self.owners, per_entry)


def showings_of(model: Model, purchase_rate: float) -> tuple[Showings, Ints]:
    """Merge a fitted log's visits. Also return the showing of each visit."""
    terms = model.likelihood.terms
    log, size = terms.visits, len(terms.visits.products)
    periods = np.zeros(len(log.counts), np.int32) if terms.periods is None else terms.periods
    positions = np.zeros_like(log.shown) if terms.positions is None else terms.positions
    keys = log.shelf_keys(positions) + periods.astype(np.uint64)
    _, firsts, showing = np.unique(keys, return_index=True, return_inverse=True)
    cells, sample, entry = np.unique(
        log.by_entry(showing) * size + log.shown, return_index=True, return_inverse=True
    )
    (owners, products), visits = np.divmod(cells, size), sums_by(showing, log.counts)
    logs = model.point.effects[: len(terms.names)] @ terms.scores
    multipliers = sums_by(entry, log.by_entry(log.counts) * np.exp(logs.clip(-50, 50)))
    multipliers /= model.setting.shifts(model.point)[products]
    sales = sums_by(entry, log.sales())
    repeats = _repeats(log.shelf_keys()[firsts], purchase_rate * visits, owners, products)
    return Showings(
        *(visits, sums_by(owners, sales), periods[firsts], owners, products),
        *(positions[sample], multipliers / visits[owners].clip(1e-300), sales, repeats),
    ), showing


def _repeats(keys: NDArray[np.uint64], sales: Floats, owners: Ints, products: Ints) -> Repeats:
    shelves = np.unique(keys, return_inverse=True)[1]
    is_kept = sums_by(shelves, sales) >= _FEWEST_SALES
    showings, entries = np.flatnonzero(is_kept[shelves]), np.flatnonzero(is_kept[shelves][owners])
    shelves, size = (is_kept.cumsum() - 1)[shelves], products.max() + 1
    cells, members = np.unique(
        shelves[owners[entries]] * size + products[entries], return_inverse=True
    )
    return Repeats(showings, shelves[showings], entries, members, *np.divmod(cells, size))
