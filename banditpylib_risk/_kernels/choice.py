"""Choice models. Each is a closure that writes the `weights` of the outcomes on a shelf.

Weights are by rank, and are the outcomes' chances up to a common factor. A model keeps its own
numbers by product id, and `products` gives the id of each rank.
"""

from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._kernels.machinery.closures import Bindable, heed_interrupt, unpack
from banditpylib_risk._kernels.machinery.jit import inlined
from banditpylib_risk._support.checks import Codes, Ints, Mask

# The logit, the curve, which differs from it only in who buys nothing, and mixtures of logits.


def purchase_chance(total: Any, market_share: Any, likeness: Any) -> Any:
    """The curve's P(buy) = a·(1 − (1 + V / (a·k))^−k). Arguments may be arrays."""
    return -market_share * np.expm1(-likeness * np.log1p(total / (market_share * likeness)))


_purchase_chance = inlined(purchase_chance)


@Bindable
def weigh_curve(bound: Any) -> float:
    """`boosts`, by rank, is the weight of the position in which each product stands."""
    preferences, market_share, likeness, boosts, products, shelf, size, weights = unpack(bound)
    total, no_purchase = 0.0, 1.0
    for position in range(size[0]):
        rank = shelf[position]
        weights[rank] = preferences[products[rank]] * boosts[rank]
        total += weights[rank]
    if total > 1e-100 and not market_share == likeness == 1.0:
        no_purchase = total / _purchase_chance(total, market_share, likeness) - total
    weights[shelf[size[0]]] = max(no_purchase, 0.0)
    return 0.0


@Bindable
def weigh_kinds(bound: Any) -> float:
    """`table` has the preferences of all kinds for each product in turn. `scales` is scratch."""
    shares, table, scales, products, shelf, size, weights = unpack(bound)
    kinds = len(shares)
    for kind in range(kinds):
        scales[kind] = 0.0
    for position in range(size[0] + 1):
        row = table[kinds * products[shelf[position]] :]
        for kind in range(kinds):
            scales[kind] += row[kind]
    for kind in range(kinds):
        scales[kind] = shares[kind] / scales[kind]
    for position in range(size[0] + 1):
        row, chance = table[kinds * products[shelf[position]] :], 0.0
        for kind in range(kinds):
            chance += scales[kind] * row[kind]
        weights[shelf[position]] = chance
    return 0.0


# People who buy the first product of their list that is on show.
#
# A search asks about shelves that differ by a product or two. So the people's choices from a *base*
# shelf are kept, and only those who list a product that differs are looked at.


class Lists(NamedTuple):
    entries: Codes  # All lists in a row, each ended by 0 for buying nothing.
    counts: Ints  # By person, scaled to whole numbers, so that sums never drift.
    starts: Ints  # By id: where it begins in the next two.
    people: Codes  # Who lists it.
    places: Codes  # Where in `entries`.


class Base(NamedTuple):
    places: Codes  # By person: where their choice is in `entries`.
    choices: Codes  # By person: its id.
    sales: Ints  # By id.
    is_shown: Mask  # By id.
    shelf: Ints  # Its size, and then its ids.
    asked: Ints  # By id: the last call whose shelf had it. That of id 0 counts the calls.
    lost: Ints  # By id: scratch.


@inlined
def _choose(lists: Lists, base: Base, person: int, place: int) -> None:
    base.sales[base.choices[person]] -= lists.counts[person]
    base.places[person], base.choices[person] = place, lists.entries[place]
    base.sales[base.choices[person]] += lists.counts[person]


@inlined
def _add(lists: Lists, base: Base, product: int) -> None:
    base.shelf[0] += 1
    base.shelf[base.shelf[0]], base.is_shown[product] = product, True
    for index in range(lists.starts[product], lists.starts[product + 1]):
        if lists.places[index] < base.places[lists.people[index]]:
            _choose(lists, base, lists.people[index], lists.places[index])


@inlined
def _drop(lists: Lists, base: Base, position: int) -> None:
    product, base.shelf[position] = base.shelf[position], base.shelf[base.shelf[0]]
    base.shelf[0] -= 1
    base.is_shown[product] = False
    for index in range(lists.starts[product], lists.starts[product + 1]):
        person, place = lists.people[index], lists.places[index]
        if base.places[person] == place:
            while not base.is_shown[lists.entries[place]]:
                place += 1
            _choose(lists, base, person, place)


@Bindable
def weigh_rankings(bound: Any) -> float:
    """The base becomes the shelf but for one newcomer, which the next call is likely to lack."""
    lists, base, products, shelf, size, weights = unpack(bound)
    known, now, newcomer, oldest = len(base.sales), base.asked[0] + 1, 0, base.asked[0] + 1
    if len(lists.counts) > 1 << 16:
        heed_interrupt()
    for position in range(size[0] + 1):
        product = products[shelf[position]]
        if product < known:
            if not base.is_shown[product] and base.asked[product] < oldest:
                newcomer, oldest = product, base.asked[product]
            base.asked[product], base.lost[product] = now, 0
    for position in range(size[0]):
        product = products[shelf[position]]
        if product < known and product != newcomer and not base.is_shown[product]:
            _add(lists, base, product)
    for position in range(base.shelf[0], 0, -1):
        if base.asked[base.shelf[position]] != now:
            _drop(lists, base, position)
    for index in range(lists.starts[newcomer], lists.starts[newcomer + 1]):
        person = lists.people[index]
        if lists.places[index] < base.places[person]:
            base.lost[base.choices[person]] += lists.counts[person]
            base.lost[newcomer] -= lists.counts[person]
    for position in range(size[0] + 1):
        product = products[shelf[position]]
        sold = base.sales[product] - base.lost[product] if product < known else 0
        weights[shelf[position]] = sold * 2.0**-62
    return 0.0
