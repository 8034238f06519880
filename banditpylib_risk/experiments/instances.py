"""An instance of the problem, and its checks."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import MAX_MAGNITUDE
from banditpylib_risk.bandits import Customers, Kinds, Rankings
from banditpylib_risk.errors import InputError
from banditpylib_risk.solvers import ShelfRules
from banditpylib_risk.solvers.rules import checked_revenues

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
      stock: each product's units for the run's horizon. Entry 0 is not read, and inf is no limit.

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
    stock: Any = None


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
        features = _checked_features(instance.features, len(r))
        stock = None if instance.stock is None else checks.stock(instance.stock, r)
    except InputError as error:
        raise InputError(f"{source or instance.name}: {error}") from None
    return replace(instance, preference_params=v, revenues=r, features=features, stock=stock)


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


def _checked_features(features: Any, entries: int) -> Any:
    """Return a matrix of numbers, or a data frame if the features have names or text."""
    if features is None:
        return None
    is_matrix = isinstance(features, np.ndarray) and features.ndim == 2
    if is_matrix and features.dtype.kind in "biuf" and not (abs(features) > MAX_MAGNITUDE).any():
        table = features.astype(float)  # The usual case, which needs no look at each cell.
    else:
        from banditpylib_risk.learners.features import feature_columns  # Most runs never need it.

        columns = feature_columns(features)
        named = hasattr(features, "columns") or isinstance(features, Mapping)
        if named or any(column.dtype == object for column in columns.values()):
            import pandas as pd  # Slow to import.

            table = pd.DataFrame(columns)
        else:
            table = np.array(list(columns.values())).T
    if not table.size:
        raise InputError("features is empty; expected a row of values for each product.")
    if len(table) != entries:
        raise InputError(
            f"features has {len(table):,} rows; expected {entries:,}: row 0, for buying nothing, "
            "and one for each product."
        )
    return table
