"""Shelf rules in a shop's own ids: the choice that they leave, and how a shelf is refilled."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats, Ints
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.products import Products
from banditpylib_risk.rewards.base import Reward
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.feasibility import check_possible, without_impossible_demands
from banditpylib_risk.solvers.rules import LinearConstraints, Rule, constraints_by_ids
from banditpylib_risk.solvers.solver import Solver

_NO_RULES = ShelfRules()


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


class ShopRules:
    """A shop's rules over the `places` that it may show: those available at a profit, or pinned.

    Products that came after a limit on space wait in `unsized` for a size.
    """

    def __init__(self, written: ShelfRules | None, products: Products) -> None:
        self.written, self.products = written or _NO_RULES, products
        rules, places = self.written, products.places
        self.pins = [places[pin] for pin in rules.include if pin in places]
        is_wanted = products.profits > 0
        is_wanted[self.pins] = True
        self.places = np.flatnonzero(products.available & is_wanted)
        self.unsized: list[object] = []
        if rules.space is not None:
            ids, excluded = [products.ids[place] for place in self.places], set(rules.exclude)
            is_sized = [product in rules.sizes or product in excluded for product in ids]
            self.unsized = [product for product, has in zip(ids, is_sized, strict=True) if not has]
            self.places = self.places[np.array(is_sized, bool)]
        self._constraints = self._among(self.places, rules)

    @classmethod
    def checked(
        cls, written: ShelfRules | None, products: Products, card_limit: float | None
    ) -> "ShopRules":
        """Refuse rules that name an unknown product, lack a size, or can never hold."""
        constraints_by_ids(written, (), products.ids)
        rules = cls(written, products)
        rules._among([products.places[product] for product in rules.unsized], rules.written)
        if len(rules.places):
            check_possible(rules._constraints, checks.card_limit(card_limit, len(rules.places)))
        return rules

    def problem(self, stock: Ints, card_limit: int | None) -> Problem:
        """Return the choice among those places of a stock that may be shown."""
        is_kept = np.bincount(stock, minlength=len(self.products.ids))[self.places] > 0
        numbers, places = np.append(0, is_kept.cumsum() * is_kept), self.places[is_kept]

        def cut(rule: Rule) -> Rule:
            members = numbers[rule.members]
            weights = None if rule.weights is None else rule.weights[members > 0]
            return rule._replace(members=members[members > 0], weights=weights)

        return Problem(
            places,
            np.append(0.0, self.products.profits[places]),
            checks.card_limit(card_limit, len(places)),
            LinearConstraints(map(cut, self._constraints.rules), len(places)),
        )

    def over(self, places: Sequence[int]) -> LinearConstraints:
        """Return the rules for any places. A product that may not be shown need have no size."""
        rules, ids = self.written, [self.products.ids[place] for place in places]
        if rules.sizes is not None:
            rules = replace(rules, sizes={product: rules.sizes.get(product, 0) for product in ids})
        return self._among(places, rules)

    def broken_by(self, shelf: Sequence[int]) -> list[str]:
        """Return the rules that a shelf of any of the shop's places breaks."""
        constraints = self.over(range(len(self.products.ids)))
        return [rule.label for rule in constraints.broken_by([place + 1 for place in shelf])]

    def _among(self, places: Sequence[int] | Ints, rules: ShelfRules) -> LinearConstraints:
        if not rules:
            return LinearConstraints((), len(places))
        ids = self.products.ids
        return constraints_by_ids(rules, [ids[place] for place in places], ids)


def renamed(rules: ShelfRules, names: Mapping[Any, Any]) -> ShelfRules:
    """Return the rules with each product under its new name, and without those that have none."""

    def among(products: Iterable[Any]) -> list[Any]:
        return [names[product] for product in products if product in names]

    groups = [replace(group, members=among(group.members)) for group in rules.groups]
    sizes = rules.sizes and {names[x]: size for x, size in rules.sizes.items() if x in names}
    return ShelfRules(among(rules.include), among(rules.exclude), groups, sizes, rules.space)


def given_limit(card_limit: float | None) -> int | None:
    """Return a card limit as a whole number, or None for no limit."""
    limit = checks.card_limit(card_limit, checks.MAX_PRODUCTS)
    return None if card_limit is None or card_limit == math.inf else limit


class Limit(NamedTuple):
    """A shelf rule: `least` ≤ the summed `sizes` of the ids on show ≤ `most`."""

    sizes: dict[str, float]
    least: float
    most: float


@dataclass(frozen=True)
class Spares:
    """The products that take the places of sold-out ones, best first, and the rules to keep.

    A plan is served by this rule, and so the forecast with the units in stock follows it too.
    """

    ids: list[str]
    limits: list[Limit]

    def refilled(self, shelf: Sequence[str], stock: Container[str]) -> list[str]:
        """Give each sold-out product's place to a spare: first those that a minimum asks for."""
        shown = [id_ if id_ in stock else None for id_ in shelf]
        rules_of, loads = self._rules_of, [0.0] * len(self.limits)
        for id_ in shown:
            for index, size, _ in rules_of.get(id_, ()):
                loads[index] += size
        for only_needed, spare in self._turns:
            if spare in shown or spare not in stock:
                continue
            if None not in shown:
                break
            is_wanted = not only_needed
            for index, size, rule in rules_of.get(spare, ()):
                if loads[index] + size > rule.most:
                    break
                is_wanted |= loads[index] < rule.least
            else:
                if is_wanted:
                    shown[shown.index(None)] = spare
                    for index, size, _ in rules_of.get(spare, ()):
                        loads[index] += size
        return [id_ for id_ in shown if id_ is not None]

    @cached_property
    def _rules_of(self) -> dict[str | None, list[tuple[int, float, Limit]]]:
        """By id: the place of each of its rules, its size there, and the rule."""
        found: dict[str | None, list[tuple[int, float, Limit]]] = {}
        for index, rule in enumerate(self.limits):
            for id_, size in rule.sizes.items():
                found.setdefault(id_, []).append((index, size, rule))
        return found

    @cached_property
    def _turns(self) -> list[tuple[bool, str]]:
        """The spares in the order of their turns, and whether a turn is only for a minimum."""
        asked = {id_ for rule in self.limits if rule.least for id_ in rule.sizes}
        first = [(True, spare) for spare in self.ids if spare in asked]
        return first + [(False, spare) for spare in self.ids]
