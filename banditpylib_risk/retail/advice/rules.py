"""What a catalogue's rules leave to choose from, and what each of them costs."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Ints, Mask
from banditpylib_risk._support.options import option
from banditpylib_risk._support.wording import listed
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.choosing import Choice, best_shelf
from banditpylib_risk.retail.advice.estimates import Shop
from banditpylib_risk.retail.io.catalog import Catalog
from banditpylib_risk.retail.io.tables import cell_text
from banditpylib_risk.retail.shop.ids import known_ids
from banditpylib_risk.retail.shop.problem import Problem
from banditpylib_risk.retail.shop.rules import ShopRules
from banditpylib_risk.rewards import Reward
from banditpylib_risk.solvers import (
    Group,
    LinearConstraints,
    Rule,
    ShelfRules,
    check_possible,
    constraints_by_ids,
)

_ROUNDING = 1e-10


class RuleCosts(NamedTuple):
    """What the criterion would gain without each rule, by its label, and without them all.

    A rule's cost is None if time ran out before it was worked out.
    """

    each: dict[str, float | None]
    total: float


def spelt_rules(catalog: Catalog, rules: ShelfRules | None) -> ShelfRules:
    """Return the rules in the catalogue's own ids. Refuse a pin that cannot be shown."""
    if not isinstance(rules, ShelfRules):
        constraints_by_ids(rules, ())  # Refuses all but None.
        return ShelfRules()
    rules = replace(
        rules,
        include=known_ids(option("include"), rules.include, catalog.places, catalog.name),
        exclude=known_ids(option("exclude"), rules.exclude, catalog.places, catalog.name),
        groups=list(_told_apart(rules.groups)),
        sizes={cell_text(id_): size for id_, size in rules.sizes.items()}
        if isinstance(rules.sizes, Mapping)
        else rules.sizes,
    )
    constraints_by_ids(rules, (), catalog.ids)
    for pin in rules.include:
        named = f"{option('include')} names {pin!r}"
        if not catalog.available[catalog.places[pin]]:
            raise InputError(f"{named}, which is out of stock in {catalog.name}.")
        if np.isnan(catalog.profits[catalog.places[pin]]):
            raise InputError(f"{named}, with no profit figure in {catalog.name}. It may be a loss.")
    return rules


def problem_of(rules: ShopRules, limit: int | None, wanted: Mask) -> Problem:
    """Choose among the pins and the `wanted` products, and among others only if a rule needs it."""
    stock = np.union1d(np.flatnonzero(wanted), np.array(rules.pins, int))
    problem = rules.problem(stock, limit)
    if not problem.is_possible():
        places, groups = rules.products.places, rules.written.groups
        needed = [places[id_] for group in groups if group.least for id_ in group.members]
        problem = rules.problem(np.union1d(stock, np.array(needed, int)), limit)
        check_possible(problem.constraints, problem.card_limit)
    return problem


def rule_costs(
    shop: Shop, problem: Problem, reward: Reward, best: Choice, seconds: float = 60.0
) -> RuleCosts:
    """Solve without each rule. Those with room to spare go together, as most cost nothing.

    Only integer programs and users' own criteria come near the limit of `seconds`.
    """
    rules, deadline = problem.constraints.rules, time.monotonic() + seconds
    numbers = np.searchsorted(problem.places, best.shelf.products) + 1
    is_unwanted = ~(problem.revenues > 0) | ~(np.r_[0, shop.estimates[problem.places]] > 0)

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
            gain = best_shelf(shop, problem._replace(constraints=rest), reward).value - best.value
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
