"""A live shop's shelf rules, as they apply to what one visitor can be shown."""

import dataclasses

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Ints
from banditpylib_risk.retail.policy.products import Products
from banditpylib_risk.solvers import (
    LinearConstraints,
    Rule,
    ShelfRules,
    check_possible,
    constraints_by_ids,
)


def checked_rules(
    rules: ShelfRules | None, products: Products, limit: int | None
) -> ShelfRules | None:
    """Refuse rules that cannot hold with everything in stock. Return them as a file keeps them."""
    if rules is None:
        return None
    places = _showable(products, getattr(rules, "include", ()))
    constraints = _constraints(rules, products, places)
    if len(places):
        check_possible(constraints, checks.card_limit(limit, len(places)))
    if rules.space is not None:
        sizes = {
            product: checks.positive(f"The size of the product {product!r}", size, or_zero=True)
            for product, size in rules.sizes.items()
            if size is not None and size == size
        }
        rules = dataclasses.replace(rules, sizes=sizes)
    return rules or None


class ShopRules:
    """The rules over all products that can be shown, from which each stock's are cut."""

    def __init__(self, rules: ShelfRules | None, products: Products) -> None:
        self.places = _showable(products, rules.include if rules else ())
        self.unsized: list[object] = []
        """Products that came after the rules, and wait for a size."""
        if rules and rules.space is not None:
            ids = [products.ids[place] for place in self.places]
            sized = [product in rules.sizes or product in rules.exclude for product in ids]
            self.unsized = [product for product, has in zip(ids, sized, strict=True) if not has]
            self.places = self.places[np.array(sized, bool)]
        self._rules = _constraints(rules, products, self.places).rules if rules else ()

    def cut_to(self, stock: Ints) -> tuple[Ints, LinearConstraints]:
        """Return the places in stock that can be shown, and their rules, numbered from 1."""
        is_kept = np.isin(self.places, stock, assume_unique=True)
        numbers, places = np.append(0, is_kept.cumsum() * is_kept), self.places[is_kept]

        def cut(rule: Rule) -> Rule:
            members = numbers[rule.members]
            weights = None if rule.weights is None else rule.weights[members > 0]
            return rule._replace(members=members[members > 0], weights=weights)

        return places, LinearConstraints(map(cut, self._rules), len(places))


def _showable(products: Products, pins: object) -> Ints:
    """The products on sale that make a profit or are pinned."""
    is_wanted = products.profits > 0
    is_wanted[products.places_of("include", pins)] = True
    return np.flatnonzero(products.on_sale & is_wanted)


def _constraints(rules: ShelfRules, products: Products, places: Ints) -> LinearConstraints:
    return constraints_by_ids(rules, [products.ids[place] for place in places], products.ids)
