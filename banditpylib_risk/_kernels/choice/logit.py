"""The logit, the curve, which differs from it only in who buys nothing, and mixtures of logits."""

from typing import Any

import numpy as np

from banditpylib_risk._kernels.machinery.closures import Bindable
from banditpylib_risk._kernels.machinery.jit import inlined
from banditpylib_risk._kernels.machinery.packing import unpack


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
