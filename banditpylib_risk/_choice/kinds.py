"""A mixture of logits."""

import numpy as np
from numpy.typing import ArrayLike

from banditpylib_risk import _kernels as kernels
from banditpylib_risk._choice.base import ChoiceModel
from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.errors import InputError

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
    ) -> kernels.Closure:
        """The model for compiled code."""
        mixture = self._shares, self._table.ravel(), np.empty(len(self._shares))
        return kernels.weigh_kinds(*mixture, products, shelf, size, weights)

    def nearest_logit(self, product_num: int) -> Floats:
        """The odds that each product sells when it is shown alone."""
        passed = 1 / (1 + self._table)
        return (self._table * passed) @ self._shares / (passed @ self._shares)
