"""A live shop's products and counts, under the user's own ids."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from banditpylib_risk import _checks
from banditpylib_risk._checks import Floats, Ints
from banditpylib_risk.errors import InputError
from banditpylib_risk.kernels.beliefs.pooled import check_pool_size
from banditpylib_risk.kernels.beliefs.pooled_counts import (
    PooledCounts as Counts,
    no_pooled_counts,
    record,
    with_more_products,
)
from banditpylib_risk.retail.policy_ids import ProductId, id_list, ids_in_stock, storable

Visit = tuple[Iterable[ProductId], ProductId | None]


class Ledger:
    """Every product ever known, in the order of adding. A removed one has a profit of 0.

    A method that raises has changed nothing.
    """

    def __init__(self) -> None:
        self.ids: list[ProductId] = []
        self.positions: dict[ProductId, int] = {}
        self.profits: Floats = np.zeros(0)
        self.counts = no_pooled_counts(0)  # The last entry counts all visits.

    def extend(self, ids: Sequence[object], profits: Sequence[float]) -> None:
        """Add products that are not known yet, with no counts."""
        check_pool_size(len(self.ids) + len(ids))
        added: dict[ProductId, int] = {}
        for product in map(storable, ids):
            if product in added or product in self.positions:
                raise InputError(f"The product {product!r} is given twice.")
            added[product] = len(self.ids) + len(added)
        self.ids.extend(added)
        self.positions.update(added)
        self.profits = np.append(self.profits, profits)
        self.counts = with_more_products(self.counts, len(added))

    def position(self, product: Any) -> int:
        """Where a product is kept, whether or not it was removed."""
        if isinstance(product, bool | np.bool_):
            raise InputError(f"Found {product}; expected a product's id, or None for no purchase.")
        try:
            return self.positions[product]
        except (KeyError, TypeError):
            twins = [known for known in self.ids if str(known) == str(product)]
            hint = f" There is a product {twins[0]!r}, of another type." if twins else ""
            raise InputError(f"The product {product!r} is unknown.{hint}") from None

    def position_on_sale(self, product: Any) -> int:
        """Where a product is kept, if it has not been removed."""
        position = self.position(product)
        if self.profits[position] == 0:
            raise InputError(f"The product {product!r} was removed; add it again to use it.")
        return position

    def in_stock(self, available: Iterable[ProductId] | None) -> Ints:
        """The rising positions of these products, or of all that are on sale."""
        if available is None:
            stock = np.flatnonzero(self.profits)
        else:
            ids = ids_in_stock(available, self.positions)
            stock = np.unique(np.array([self.position(product) for product in ids], np.int64))
            for position in stock[self.profits[stock] == 0]:
                self.position_on_sale(self.ids[position])
        if not len(stock):
            raise InputError("No product is available, so there is nothing to show.")
        return stock

    def count_visit(self, shown: Iterable[ProductId], chosen: Any, counts: Counts) -> None:
        """Check one visit, then add it to `counts`."""
        positions, nothing = (
            [self.position(each) for each in id_list("shown", shown)],
            len(self.ids),
        )
        if not positions:
            raise InputError("The visit showed nothing; expected at least one product.")
        if len(set(positions)) < len(positions):
            twice = np.bincount(positions).argmax()
            raise InputError(f"The product {self.ids[twice]!r} is shown twice in one visit.")
        bought = nothing if chosen is None else self.position(chosen)
        if chosen is not None and bought not in positions:
            raise InputError(
                f"The product {chosen!r} was chosen but not shown. For no purchase, pass None."
            )
        record(counts, np.array([*positions, nothing], np.int64), len(positions), bought)

    def count_visits(self, visits: Iterable[Visit]) -> None:
        """Add all of these visits, or none."""
        batch = Counts(*map(np.zeros_like, self.counts))
        for index, visit in enumerate(visits):
            try:
                shown, chosen = _pair(visit)
                self.count_visit(shown, chosen, batch)
            except InputError as error:
                raise InputError(f"visits[{index}]: {error} No visit was recorded.") from None
        for total, added in zip(self.counts, batch, strict=True):
            total += added


def checked_profit(product: object, profit: object) -> float:
    """Return a product's profit as a positive float."""
    return _checks.positive(f"The profit of {product!r}", profit)


def _pair(visit: Any) -> Visit:
    try:
        shown, chosen = visit
    except (TypeError, ValueError):
        raise InputError(f"Found {visit!r}; expected a pair (shown, chosen).") from None
    return shown, chosen
