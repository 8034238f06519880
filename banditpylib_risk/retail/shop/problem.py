"""The choice of a shelf among some of a shop's products."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards import Reward
from banditpylib_risk.solvers import (
    LinearConstraints,
    Solver,
    check_possible,
    without_impossible_demands,
)


class Problem(NamedTuple):
    """An assortment problem whose product i + 1 is the shop's at `places[i]`."""

    places: Ints
    revenues: Floats
    card_limit: int
    constraints: LinearConstraints

    def solver(self, reward: Reward, *, repeated: bool) -> Solver:
        """Return a solver for any choice model of these products."""
        return Solver(
            reward, self.revenues, self.card_limit, repeated=repeated, rules=self.constraints
        )

    def is_possible(self) -> bool:
        """Whether any shelf keeps the rules."""
        try:
            if len(self.places):
                check_possible(self.constraints, self.card_limit)
        except InputError:
            return False
        return len(self.places) > 0

    def without_impossible_demands(self) -> tuple["Problem", list[str]]:
        """Drop each pin or minimum that these products cannot meet, and return those too."""
        if not (self.constraints.has_demands and len(self.places)):
            return self, []
        constraints, dropped = without_impossible_demands(self.constraints, self.card_limit)
        return self._replace(constraints=constraints), [rule.label for rule in dropped]

    def places_of(self, shelf: Iterable[int]) -> Ints:
        """Return the shop's places for a solver's answer."""
        return self.places[[number - 1 for number in shelf]]


def given_limit(card_limit: float | None) -> int | None:
    """Return a card limit as a whole number, or None for no limit."""
    limit = checks.card_limit(card_limit, checks.MAX_PRODUCTS)
    return None if card_limit is None or card_limit == math.inf else limit
