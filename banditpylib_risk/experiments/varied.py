"""The standard instances whose customers differ: by context, over time, or by a hidden kind."""

import math

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.bandits import MAX_DIMENSION, Customers, Kinds, clipped_normal_customers
from banditpylib_risk.experiments import paper
from banditpylib_risk.experiments.instances import Instance, generators, synthetic_instances

_LIKED, _DISLIKED = 6.0, 0.1


def contextual_instances(
    count: int,
    products: int = paper.CONTEXTUAL.products,
    dimension: int = paper.CONTEXTUAL.dimension,
    *,
    seed: int = 0,
    equal_profits: bool = False,
) -> list[Instance]:
    """Return the instances of Lee and Oh (NeurIPS 2024), named contextual_1 and so on.

    With d = `dimension` and c = 1/√d, an instance is a θ ~ U[−c, c]ᵈ. For each customer, every
    feature of every product is a standard normal clipped to [−c, c], and vᵢ = exp(xᵢ · θ). Profits
    are drawn from U[0, 1] for each customer, or are all 1 with `equal_profits`.

    >>> (instance,) = contextual_instances(1, products=20, dimension=3)
    >>> instance.features.shape, sorted(instance.customers.changes)
    ((21, 3), ['features', 'preferences', 'revenues'])
    """
    products = checks.whole("products", products, most=checks.MAX_PRODUCTS)
    dimension = checks.whole("dimension", dimension, most=MAX_DIMENSION)
    instances, bound = [], 1 / math.sqrt(dimension)
    for number, generator in enumerate(generators(count, products * dimension, seed), 1):
        theta = generator.uniform(-bound, bound, dimension)
        customers = clipped_normal_customers(theta, equal_profits=equal_profits)
        v, r = np.ones(products + 1), np.append(0.0, np.ones(products))
        features = np.zeros((products + 1, dimension))
        instances.append(Instance(f"contextual_{number}", v, r, features, customers=customers))
    return instances


def shifting_instances(
    count: int, products: int, seed: int, *, shifts: int, horizon: int
) -> list[Instance]:
    """Return synthetic instances whose preferences are drawn anew `shifts` times in a trial."""
    horizon = checks.horizon(horizon)
    periods = 1 + checks.whole("shifts", shifts, 0, horizon - 1)
    customers = Customers(shifting, {"periods": periods, "horizon": horizon})
    return [
        instance._replace(name=f"shifts_{number}", customers=customers)
        for number, instance in enumerate(synthetic_instances(count, products, seed), 1)
    ]


def shifting(
    t: int, random: np.random.Generator, preferences: Floats, periods: int, horizon: int
) -> None:
    """Draw v ~ U[0, 1] at the start of each of the horizon's equal periods but the first."""
    if t > 0 and t * periods % horizon < periods:
        for product in range(1, len(preferences)):
            preferences[product] = random.random()


def two_kind_instances(count: int, products: int, seed: int) -> list[Instance]:
    """Return synthetic instances with two kinds of customers, each of which likes another half."""
    products = checks.whole("products", products, 2, checks.MAX_PRODUCTS)
    in_first_half = np.arange(products) < products // 2
    tastes = np.where([in_first_half, ~in_first_half], _LIKED, _DISLIKED)
    tastes = np.insert(tastes, 0, 1.0, axis=1)
    return [
        Instance(f"kinds_{number}", None, r, customers=Kinds([0.5, 0.5], v * tastes))
        for number, (_, v, r) in enumerate(synthetic_instances(count, products, seed), 1)
    ]
