"""Customers who each have a list of what they would buy."""

import itertools
import math
import reprlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._choice.base import ChoiceModel
from banditpylib_risk._kernels import Closure, rankings as kernel
from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.errors import InputError

MAX_LISTS, MAX_IDS = 10_000_000, 100_000_000
_HIGHEST_ODDS = 1000.0


class Rankings(ChoiceModel):
    """A random person buys the first product of their list that is on show, or else nothing.

    This is the rank-based model, which can express any random-utility model.

    Args:
      rankings: for each person a list of distinct product ids, best first. It may be empty. There
        may be 10 million lists, with 100 million ids in all.
      counts: how many people have each list, or their shares. By default one each.

    >>> Rankings([[3, 1], [2], []], counts=[2, 1, 1]).probabilities([1, 2])
    array([0.25, 0.5 , 0.25])
    """

    def __init__(self, rankings: Iterable[Iterable[int]], counts: ArrayLike | None = None) -> None:
        lists = checks.listed("rankings", rankings, MAX_LISTS)
        entries, self._ends = _entries(lists)
        self._counts = np.ones(len(lists)) if counts is None else checks.weights("counts", counts)
        checks.same_length("counts", self._counts, "rankings", self._ends)
        self.product_num = int(entries.max())
        by_id = np.argsort(entries.astype(np.min_scalar_type(self.product_num)), kind="stable")
        places = by_id[len(lists) :].astype(np.int32)
        people = np.repeat(np.arange(len(lists), dtype=np.int32), np.diff(self._ends, prepend=-1))
        people, ids = people[places], entries[places]
        for twice in np.flatnonzero((people[1:] == people[:-1]) & (ids[1:] == ids[:-1]))[:1]:
            raise InputError(
                f"rankings[{people[twice]}] has the product {ids[twice]} twice; expected each once."
            )
        starts = np.r_[0, np.bincount(ids, minlength=self.product_num + 1).cumsum()]
        whole = np.ldexp(self._counts, 62 - math.frexp(self._counts.sum())[1]).astype(np.int64)
        self._lists = kernel.Lists(entries, whole, starts, people, places)

    @property
    def rankings(self) -> list[list[int]]:
        """A copy of the lists."""
        return [each[:-1].tolist() for each in np.split(self._lists.entries, self._ends[:-1] + 1)]

    @property
    def counts(self) -> Floats:
        """A copy of how many people have each list."""
        return self._counts.copy()

    def __repr__(self) -> str:
        return f"<Rankings: {len(self._counts):,} lists of products up to {self.product_num:,}>"

    def check_products(self, product_num: int) -> None:
        """Refuse a catalogue that lacks a product of the lists. It may have more."""
        if product_num < self.product_num:
            raise InputError(
                f"rankings[{self._lists.people[-1]}] names the unknown product {self.product_num}; "
                f"expected a product from 1 to {product_num:,}."
            )

    def weigher(
        self, products: Ints, shelf: Ints, size: Ints, weights: Floats, boosts: Floats | None = None
    ) -> Closure:
        """The model for compiled code."""
        sales, shown, asked, lost = np.zeros((4, self.product_num + 1), np.int64)
        sales[0], places = self._lists.counts.sum(), self._ends.astype(np.int32)
        base = kernel.Base(places, np.zeros_like(places), sales, sales > 0, shown, asked, lost)
        return kernel.weigh_rankings(self._lists, base, products, shelf, size, weights)

    def nearest_logit(self, product_num: int) -> Floats:
        """The odds that each product sells when it is shown alone."""
        lists, shares = self._lists, self._counts / self._counts.sum()
        alone = np.bincount(lists.entries[lists.places], shares[lists.people], product_num + 1)
        return np.r_[1.0, alone[1:] / np.maximum(1 - alone[1:], 1 / _HIGHEST_ODDS)]

    def _largest_id(self) -> int:
        return checks.MAX_PRODUCTS


def _entries(lists: Sequence[Any]) -> tuple[checks.Codes, Ints]:
    """Return all lists in a row, each ended by a 0, and where those 0s are."""
    if not lists:
        raise InputError("rankings is empty; expected a list of product ids for each person.")
    rows, total = [], 0
    for person, given in enumerate(lists):
        rows.append(checks.listed(f"rankings[{person}]", given, checks.MAX_PRODUCTS))
        if (total := total + len(rows[-1])) > MAX_IDS:
            raise InputError(f"rankings has over {MAX_IDS:,} ids in all; expected at most that.")
    flat = list(itertools.chain.from_iterable(rows))
    ids = np.array(flat if set(map(type, flat)) <= {int, float} else [0])
    if ids.dtype == object or _has_others(ids):
        ids = np.array([_id(person, each) for person, row in enumerate(rows) for each in row])
    ends = np.cumsum(list(map(len, rows)))
    return np.insert(ids.astype(np.int32), ends, 0), ends + np.arange(len(rows))


def _has_others(ids: Floats) -> bool:
    return not ((ids >= 1) & (ids <= checks.MAX_PRODUCTS) & (ids == ids.round())).all()


def _id(person: int, given: object) -> int:
    try:
        return checks.whole("", given, 1, checks.MAX_PRODUCTS)
    except InputError:
        raise InputError(
            f"rankings[{person}] has {reprlib.repr(given)}; expected product ids from 1 to "
            f"{checks.MAX_PRODUCTS:,}. A list just ends where the person would buy nothing."
        ) from None
