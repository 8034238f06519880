"""Shelf rules in a shop's own ids: which products they leave to choose from, and their cost."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Ints, Mask
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.choosing import Choice, Problem
from banditpylib_risk.retail.advice.estimates import Shop, near_matches
from banditpylib_risk.retail.readers.catalog import Catalog
from banditpylib_risk.retail.shop.ids import as_known
from banditpylib_risk.rewards import Reward
from banditpylib_risk.solvers import (
    Group,
    LinearConstraints,
    Rule,
    ShelfRules,
    check_possible,
    constraints_by_ids,
)
from banditpylib_risk.tables import cell_text

_PATIENCE = 60.0  # Seconds. Only integer programs and users' own criteria come near it.
_ROUNDING = 1e-10


class RuleCosts(NamedTuple):
    """What the criterion would gain without each rule, by its label, and without them all.

    A rule's cost is None if time ran out before it was worked out.
    """

    each: dict[str, float | None]
    total: float


def places_of(catalog: Catalog, owner: str, products: Iterable[object]) -> list[int]:
    """Return the distinct places in the catalogue of the ids that `owner` names."""
    places = {id_: place for place, id_ in enumerate(catalog.ids)}
    ids = list(dict.fromkeys(as_known(cell_text(id_), places) for id_ in products))
    if strangers := [id_ for id_ in ids if id_ not in places]:
        raise InputError(
            f"{owner} names {listed(list(map(repr, strangers)))}, which {catalog.name} does "
            f"not have.{near_matches(strangers, catalog.ids)}"
        )
    return [places[id_] for id_ in ids]


def checked_rules(catalog: Catalog, rules: ShelfRules | None, limit: int) -> ShelfRules:
    """Return the rules with their ids as text. Refuse those that no preferences could meet."""
    if not isinstance(rules, ShelfRules):
        constraints_by_ids(rules, ())  # Refuses all but None.
        return ShelfRules()
    sizes = rules.sizes
    rules = replace(
        rules,
        include=list(map(cell_text, rules.include)),
        exclude=list(map(cell_text, rules.exclude)),
        groups=list(_told_apart(rules.groups)),
        sizes={cell_text(id_): size for id_, size in sizes.items()}
        if isinstance(sizes, Mapping)
        else sizes,
    )
    places_of(catalog, option("exclude"), rules.exclude)
    for pin in pins_of(catalog, rules):
        named = f"{option('include')} names {catalog.ids[pin]!r}"
        if not catalog.available[pin]:
            raise InputError(f"{named}, which is out of stock in {catalog.name}.")
        if np.isnan(catalog.profits[pin]):
            raise InputError(f"{named}, with no profit figure in {catalog.name}. It may be a loss.")
    if len(products := _offered(catalog, rules, np.ones(len(catalog.ids), bool))):
        check_possible(_constraints(catalog, rules, products), min(limit, len(products)))
    return rules


def pins_of(catalog: Catalog, rules: ShelfRules) -> list[int]:
    """Return the places of the products that are always on show."""
    return places_of(catalog, option("include"), rules.include) if rules.include else []


def problem_of(shop: Shop, rules: ShelfRules, limit: int, wanted: Mask) -> Problem:
    """Choose among the pins and the `wanted` products, and among others only if a rule needs it."""

    def among(allowed: Mask) -> Problem:
        products = _offered(shop.catalog, rules, allowed)
        constraints = _constraints(shop.catalog, rules, products)
        check_possible(constraints, min(limit, len(products)))
        return Problem(shop, products, min(limit, len(products)), constraints)

    try:
        return among(wanted)
    except InputError:
        needed = {id_ for group in rules.groups if group.least for id_ in group.members}
        return among(wanted | np.array([id_ in needed for id_ in shop.catalog.ids]))


def broken_rules(catalog: Catalog, rules: ShelfRules, products: Sequence[int]) -> list[str]:
    """Return the rules that a shelf of any of the catalogue's products breaks."""
    if not rules:
        return []
    if rules.sizes is not None:  # A product that cannot be recommended need have no size.
        sizes = {id_: rules.sizes.get(id_) for id_ in catalog.ids}
        on_show = {catalog.ids[product] for product in products}
        rules = replace(
            rules, sizes={id_: size if id_ in on_show else 0 for id_, size in sizes.items()}
        )
    constraints = constraints_by_ids(rules, catalog.ids)
    return [rule.label for rule in constraints.broken_by([product + 1 for product in products])]


def rule_costs(problem: Problem, reward: Reward, best: Choice) -> RuleCosts:
    """Solve without each rule. Those with room to spare go together, as most cost nothing."""
    rules, deadline = problem.constraints.rules, time.monotonic() + _PATIENCE
    numbers = np.searchsorted(problem.products, best.shelf.products) + 1
    is_unwanted = ~(problem.revenues > 0) | ~(
        np.r_[0, problem.shop.estimates[problem.products]] > 0
    )

    def cost(dropped: Sequence[Rule]) -> float:
        rest = problem.constraints.without(*dropped)
        forced = [rule.members for rule in rest.rules if rule.is_demand and rule.kind != "pin"]
        kept = np.concatenate([np.array([0, *rest.pins]), *forced])
        kept = kept[(problem.revenues[kept] > 0) | np.isin(kept, [0, *rest.pins])]
        # Such a product was on offer only for the sake of a rule.
        barred = Rule("exclusion", "", np.setdiff1d(np.flatnonzero(is_unwanted), kept), most=0)
        rest = LinearConstraints(
            [*rest.rules, *[barred] * bool(len(barred.members))], rest.product_num
        )
        try:
            gain = replace(problem, constraints=rest).best(reward).value - best.value
        except InputError:  # Another rule needs the product that this one pins.
            return 0.0
        return gain if gain > _ROUNDING * abs(best.value) else 0.0

    total = cost(rules)
    costs: dict[str, float | None] = {rule.label: None if total else 0.0 for rule in rules}
    is_tight = [_is_tight(rule, numbers) for rule in rules]
    waiting = [[rule] for rule, tight in zip(rules, is_tight, strict=True) if tight]
    waiting.append([rule for rule, tight in zip(rules, is_tight, strict=True) if not tight])
    while total and waiting and time.monotonic() < deadline:
        dropped = waiting.pop(0)
        found = total if len(dropped) == len(rules) else cost(dropped) if dropped else 0.0
        if found and len(dropped) > 1:
            waiting += [dropped[::2], dropped[1::2]]
        else:
            costs |= {rule.label: found for rule in dropped}
    return RuleCosts(costs, total)


def _told_apart(groups: Iterable[Group]) -> Iterator[Group]:
    """Yield groups with ids as text, and with a name of their own where two would read alike."""
    seen: set[tuple[str, str, int | None]] = set()
    for number, group in enumerate(groups, 1):
        members = list(map(cell_text, group.members))
        name = group.name or f"{{{listed(members)}}}"
        bounds = {(name, "least", group.least or None), (name, "most", group.most)}
        bounds = {bound for bound in bounds if bound[-1] is not None}
        yield replace(
            group, members=members, name=name + f" (group {number})" * bool(bounds & seen)
        )
        seen |= bounds


def _is_tight(rule: Rule, numbers: Ints) -> bool:
    shown = np.isin(rule.members, numbers).sum()
    return rule.weights is not None or shown == (rule.least if rule.is_demand else rule.most)


def _offered(catalog: Catalog, rules: ShelfRules, allowed: Mask) -> Ints:
    can_be_sold = np.flatnonzero(allowed & catalog.available & (catalog.profits > 0))
    return np.union1d(can_be_sold, np.array(pins_of(catalog, rules), int))


def _constraints(catalog: Catalog, rules: ShelfRules, products: Ints) -> LinearConstraints:
    if not rules:
        return LinearConstraints((), len(products))
    return constraints_by_ids(rules, [catalog.ids[product] for product in products], catalog.ids)
