"""An instance of the problem, and the paper's way to draw them."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats
from banditpylib_risk._support.notices import warn
from banditpylib_risk._support.options import option
from banditpylib_risk.bandits import Customers, Kinds, Rankings
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.features import checked_features
from banditpylib_risk.experiments.paper import LOWER_BOUND, PROFIT_RANGE, SYNTHETIC
from banditpylib_risk.solvers import ShelfRules, checked_revenues

MAX_INSTANCES = 100_000
MAX_PRODUCTS_IN_ALL = checks.MAX_PRODUCTS  # config.json holds every instance.


@dataclass(frozen=True, eq=False)
class Instance:
    """The products that learners choose among. Entry 0 of each array is buying nothing.

    Shown the assortment S, a customer buys product i with probability vᵢ / (1 + Σⱼ vⱼ over S).
    `dataclasses.replace` gives a changed copy.

    Args:
      name: what tables and records call it.
      preference_params: the preferences v, with v[0] = 1. With `Kinds` or `Rankings`, None will do.
      revenues: the profit of each sale, with 0 at entry 0.
      features: a matrix or a data frame, with a row for each entry.
      customers: a `bandits.Customers`, `Kinds` or `Rankings`, in place of the one logit.
      rules: `solvers.ShelfRules` that every assortment must keep, with products by number.
      products: a shop's own ids of products 1, 2 and so on. They change no trial.

    >>> Instance("shop", [1, 0.5, 2], [0, 10, 4], rules=ShelfRules(include=[2])).rules.include
    (2,)
    """

    name: str
    preference_params: Any
    revenues: Any
    features: Any = None
    _: KW_ONLY
    customers: Customers | Kinds | Rankings | None = None
    rules: ShelfRules | None = None
    products: Sequence[str] | None = None

    def __iter__(self) -> Any:  # SHIM
        return iter((self.name, self.preference_params, self.revenues))  # SHIM

    _replace = replace  # SHIM


def synthetic_instances(
    count: int = SYNTHETIC.instances, products: int = SYNTHETIC.products, seed: int = 0
) -> list[Instance]:
    """Return instances with v ~ U[0, 1] and r ~ U[0.1, 1], named synthetic_1 and so on.

    A larger `count` adds instances and leaves the earlier ones as they were.

    >>> [(one.name, len(one.revenues)) for one in synthetic_instances(2, products=5)]
    [('synthetic_1', 6), ('synthetic_2', 6)]
    """
    products = checks.whole("products", products, most=checks.MAX_PRODUCTS)
    return [
        with_drawn_profits(f"synthetic_{number}", generator.random(products), generator)
        for number, generator in enumerate(generators(count, products, seed), 1)
    ]


def lower_bound_instances(
    count: int = LOWER_BOUND.instances,
    products: int = LOWER_BOUND.products,
    seed: int = 0,
    *,
    card_limit: int = LOWER_BOUND.card_limit,
    horizon: int = LOWER_BOUND.horizon,
    gap: float | None = None,
) -> list[Instance]:
    """Return the hard instances of Chen and Wang (2018), named lower_bound_1 and so on.

    Every profit is 1. K = `card_limit` products, drawn from the seed, have the preference
    (1 + `gap`)/K, and the others 1/K. The default gap is min(0.5, √(N/T)) at T = `horizon`, where
    every learner's regret under the mean is of the order of √(NT). Play them with this K and T.
    """
    products = checks.whole("products", products, 2, checks.MAX_PRODUCTS)
    card_limit = checks.whole("card_limit", card_limit, most=products - 1)
    if gap is None:
        gap = min(0.5, math.sqrt(products / checks.horizon(horizon)))
    elif not 0 < (gap := checks.finite("gap", gap)) <= 1:
        raise InputError(f"{option('gap')} is {gap:g}; expected a number above 0 and at most 1.")
    if 4 * card_limit > products:
        warn(
            f"The lower bound is proved for a card limit of at most a quarter of the products, "
            f"and here it is {card_limit:,} of {products:,}."
        )
    instances = []
    for number, generator in enumerate(generators(count, products, seed), 1):
        preferences = np.full(products, 1 / card_limit)
        preferences[generator.random(products).argsort()[:card_limit]] = (1 + gap) / card_limit
        arrays = np.append(1.0, preferences), np.append(0.0, np.ones(products))
        instances.append(Instance(f"lower_bound_{number}", *arrays))
    return instances


def generators(count: int, products: int, seed: int) -> list[np.random.Generator]:
    """Return a generator for each instance to draw, or refuse too many."""
    count = checks.whole("instances", count, most=MAX_INSTANCES)
    check_size(count, count * products)
    return list(map(np.random.default_rng, np.random.SeedSequence(checks.seed(seed)).spawn(count)))


def with_drawn_profits(name: str, preferences: Floats, generator: np.random.Generator) -> Instance:
    """Return an instance of products with these preferences, and profits as in the paper."""
    profits = generator.uniform(*PROFIT_RANGE, len(preferences))
    return Instance(name, np.append(1.0, preferences), np.append(0.0, profits))


def checked(instance: Instance, source: str | None = None, *, with_rules: bool = False) -> Instance:
    """Return a valid copy of an instance. An error starts with `source`, or else its name.

    `with_rules` leaves the sign of the profits open, as a pinned product may be sold at a loss.
    """
    if not isinstance(instance, Instance):
        raise InputError(
            f"An instance is a {type(instance).__name__}; expected "
            "Instance(name, preference_params, revenues)."
        )
    check_name("An instance", instance.name)
    v, r, customers = instance.preference_params, instance.revenues, instance.customers
    try:
        if instance.rules is not None:
            checked_revenues(r, instance.rules)
        any_sign = checks.EVERY_PRODUCT if with_rules or instance.rules else ()
        if not isinstance(customers, Customers | Kinds | Rankings | None):
            raise InputError(
                f"customers is a {type(customers).__name__}; expected bandits.Customers(arrive), "
                "Kinds or Rankings."
            )
        if v is None and isinstance(customers, Kinds | Rankings):
            r = checks.revenues(r, any_sign)
        else:
            v, r = checks.instance(v, r, any_sign)
        if isinstance(customers, Kinds | Rankings):
            customers.check_products(len(r) - 1)
        if instance.products is not None and len(instance.products) != len(r) - 1:
            raise InputError(
                f"products has {len(instance.products):,} ids; expected {len(r) - 1:,}, with none "
                "for buying nothing."
            )
        features = checked_features(instance.features, len(r))
    except InputError as error:
        raise InputError(f"{source or instance.name}: {error}") from None
    return replace(instance, preference_params=v, revenues=r, features=features)


def changes(instance: Instance) -> frozenset[str]:
    """Return those of features, preferences and revenues that differ from customer to customer."""
    return instance.customers.changes if isinstance(instance.customers, Customers) else frozenset()


def size_of(instance: Instance) -> int:
    """Return its products, counted again for each kind or changing feature, and its lists' ids."""
    products, customers = len(instance.revenues) - 1, instance.customers
    if isinstance(customers, Kinds):
        return products * len(customers.shares)
    if isinstance(customers, Rankings):
        return products + sum(map(len, customers.rankings))
    changing = "features" in changes(instance) and instance.features is not None
    return products * instance.features.shape[1] if changing else products


def check_name(owner: str, name: object) -> None:
    """Refuse a name that a record cannot hold."""
    if not isinstance(name, str) or not name or name.encode(errors="replace").decode() != name:
        raise InputError(f"{owner} is named {name!r}; expected some text.")


def check_size(count: int, products_in_all: int) -> None:
    """Refuse more instances or products than a run folder is made for."""
    checks.whole("The number of instances", count, most=MAX_INSTANCES)
    if products_in_all > MAX_PRODUCTS_IN_ALL:
        raise InputError(
            f"The instances have {products_in_all:,} products in all; expected at most "
            f"{MAX_PRODUCTS_IN_ALL:,}. A product counts again for each kind of customer, ranking "
            "or changing feature that it has. Split the instances over several runs."
        )
