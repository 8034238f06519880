"""How customers choose: for a shelf in display order, the chance of each outcome.

Users reach `Kinds` and `Rankings` through `bandits`.
"""

import itertools
import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk._kernels.choice import (
    Base,
    Lists,
    purchase_chance,
    weigh_curve,
    weigh_kinds,
    weigh_rankings,
)
from banditpylib_risk._kernels.machinery.closures import Closure
from banditpylib_risk._support import checks
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.rewards.binding import scorer_of


class ChoiceModel(ABC):
    """How customers choose from a shelf of the products 1…`product_num`."""

    product_num: int
    position_weights: Floats | None = None
    """What each position multiplies a preference by, or None where the order does not matter."""

    @abstractmethod
    def weigher(
        self, products: Ints, shelf: Ints, size: Ints, weights: Floats, boosts: Floats | None = None
    ) -> Closure:
        """The model for compiled code, as `_kernels.choice` describes it."""

    @abstractmethod
    def nearest_logit(self, product_num: int) -> Floats:
        """Preferences at which the logit sells about as this model does."""

    def check_products(self, product_num: int) -> None:
        """Refuse a catalogue that the model does not fit."""
        if product_num != self.product_num:
            raise InputError(
                f"The customers have preferences for {self.product_num:,} products, and revenues "
                f"has profits for {product_num:,}; expected the same number."
            )

    def weights_of_positions(self, count: int) -> Floats:
        """The weights of the first positions. One past the last that is known counts as that."""
        known = self.position_weights
        return np.ones(count) if known is None else known.take(np.arange(count), mode="clip")

    def probabilities(self, shelf: Iterable[int]) -> Floats:
        """The chance of no purchase, and then of each of the shelf's products, in its order."""
        products = np.array([*self._checked(shelf), 0], np.int64)
        size, weights = len(products) - 1, np.empty(len(products))
        everything, boosts = np.arange(size + 1), self.weights_of_positions(size)
        self.weigher(products, everything, np.array([size]), weights, boosts)()
        return weights[everything - 1] / weights.sum()

    def draw(self, shelf: Iterable[int], customers: int, random: np.random.Generator) -> Ints:
        """The id of what each of so many customers buys from a shelf, or 0 for nothing."""
        shown = list(shelf)
        return random.choice(np.array([0, *shown]), customers, p=self.probabilities(shown))

    def _largest_id(self) -> int:
        return self.product_num

    def _checked(self, shelf: Iterable[int]) -> list[int]:
        ids = [checks.whole("a product id", id_, 1, self._largest_id()) for id_ in shelf]
        if len(set(ids)) < len(ids):
            raise InputError(f"The shelf is {ids}; expected each product at most once.")
        return ids


def shelf_scorer(reward: Reward, profits: Floats) -> Callable[[Floats], float]:
    """Return a shelf's criterion as a function of its `probabilities`. `profits` start with 0."""
    ranking, everything = Ranking(profits), np.arange(len(profits))
    scorer = scorer_of(reward, ranking, np.ones(len(profits)))

    def score(chances: Floats) -> float:
        scorer.weights[:] = chances[ranking.products]
        return scorer(everything)

    return score


class Curve(ChoiceModel):
    """Buyers split as under the logit, but a fuller shelf wins fewer new ones. Input is trusted.

    With V the sum of the preferences on show, each times its position's weight,
    P(buy) = a·(1 − (1 + V / (a·k))^−k). The `market_share` a, in (0, 1], is the share of visitors
    who would buy anything at all, and the `likeness` k > 0 is how alike those are.
    `usual_total` is a typical V, which only speeds up the search.
    """

    def __init__(
        self,
        preference_params: Floats,
        market_share: float,
        likeness: float,
        position_weights: Floats | None = None,
        usual_total: float = 0.0,
    ) -> None:
        self._usual_total = usual_total
        self.preference_params = np.require(preference_params, float, ["C", "W"])
        self.market_share, self.likeness = float(market_share), float(likeness)
        self.product_num, self.position_weights = len(preference_params) - 1, position_weights

    def weigher(
        self, products: Ints, shelf: Ints, size: Ints, weights: Floats, boosts: Floats | None = None
    ) -> Closure:
        """The model for compiled code."""
        boosts = np.ones(len(products)) if boosts is None else boosts
        return weigh_curve(
            self.preference_params,
            self.market_share,
            self.likeness,
            boosts,
            products,
            shelf,
            size,
            weights,
        )

    def nearest_logit(self, product_num: int) -> Floats:
        """The preferences, at the scale at which the logit saturates alike on a usual shelf."""
        if not self._usual_total:
            return self.preference_params
        elasticity = self.elasticity(self._usual_total)
        scale = max(1 / max(elasticity, 1e-3) - 1, 1e-3) / self._usual_total
        return np.append(1.0, scale * self.preference_params[1:])

    def elasticity(self, total: float) -> float:
        """The share of a newcomer's sales that are new ones, on a shelf of this V."""
        a, k = self.market_share, self.likeness
        slope = (1 + total / (a * k)) ** (-k - 1)
        return float(total * slope / purchase_chance(total, a, k)) if total else 1.0


class Logit(Curve):
    """The multinomial logit, P(i) = vᵢwᵢ / (1 + Σ vⱼwⱼ), where w is the weight of a position.

    It is the curve at a = k = 1.

    >>> Logit([1, 0.5, 2], np.array([1, 0.25])).probabilities([1, 2])
    array([0.5 , 0.25, 0.25])
    """

    def __init__(self, preference_params: Floats, position_weights: Floats | None = None) -> None:
        super().__init__(preference_params, 1.0, 1.0, position_weights)


MAX_KINDS, MAX_PREFERENCES = 10_000, 50_000_000


class Kinds(ChoiceModel):
    """Customers of several hidden kinds, each of which follows a logit of its own.

    P(i | S) = Σₖ shareₖ · vₖᵢ / (1 + Σ vₖⱼ over j in S), the mixed or latent-class logit.

    Args:
      shares: each kind's share of the customers. They add up to 1. There may be 10,000 kinds.
      preference_params: for each kind a row of N + 1 preferences, of which the first is 1, for
        buying nothing. There may be 50 million in all.

    >>> Kinds([0.5, 0.5], [[1, 3, 0], [1, 0, 1]]).probabilities([1, 2])
    array([0.375, 0.375, 0.25 ])
    """

    def __init__(self, shares: ArrayLike, preference_params: ArrayLike) -> None:
        self._shares = checks.probabilities(shares, "shares")
        kinds = len(self._shares)
        given = checks.listed("preference_params", preference_params, MAX_KINDS)
        if len(given) != kinds:
            raise InputError(
                f"shares has {kinds:,} entries and preference_params has {len(given):,}; expected "
                "a row of preferences for each share."
            )
        first = checks.preferences(given[0], "preference_params[0]")
        if kinds * len(first) > MAX_PREFERENCES:
            raise InputError(
                f"There are {kinds:,} kinds of {len(first):,} preferences each; expected at most "
                f"{MAX_PREFERENCES:,} preferences in all."
            )
        self._table, self.product_num = np.empty((len(first), kinds)), len(first) - 1
        for kind in range(kinds):
            row = checks.preferences(given[kind], name := f"preference_params[{kind}]")
            checks.same_length(name, row, "preference_params[0]", first)
            self._table[:, kind] = row

    @classmethod
    def _trusting(cls, shares: Floats, table: Floats) -> "Kinds":
        """Skip the checks, which cost more than a search. `table` has a column for each kind."""
        made = cls.__new__(cls)
        made._shares, made._table, made.product_num = shares, table, len(table) - 1
        return made

    @property
    def shares(self) -> Floats:
        """A copy of each kind's share of the customers."""
        return self._shares.copy()

    @property
    def preference_params(self) -> Floats:
        """A copy of the preferences, with a row for each kind."""
        return self._table.T.copy()

    def __repr__(self) -> str:
        return f"<Kinds: {len(self._shares):,} kinds, {self.product_num:,} products>"

    def weigher(
        self, products: Ints, shelf: Ints, size: Ints, weights: Floats, boosts: Floats | None = None
    ) -> Closure:
        """The model for compiled code."""
        scales = np.empty(len(self._shares))
        return weigh_kinds(
            self._shares, self._table.ravel(), scales, products, shelf, size, weights
        )

    def nearest_logit(self, product_num: int) -> Floats:
        """The odds that each product sells when it is shown alone."""
        passed = 1 / (1 + self._table)
        return (self._table * passed) @ self._shares / (passed @ self._shares)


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
        self._lists = Lists(entries, whole, starts, people, places)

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
        base = Base(places, np.zeros_like(places), sales, sales > 0, shown, asked, lost)
        return weigh_rankings(self._lists, base, products, shelf, size, weights)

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
