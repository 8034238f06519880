"""An instance of the problem, and the paper's way to draw them."""

from typing import NamedTuple

import numpy as np

from banditpylib_risk import _checks
from banditpylib_risk._checks import Floats
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.paper import PROFIT_RANGE, SYNTHETIC

MAX_INSTANCES = 100_000
MAX_PRODUCTS_IN_ALL = _checks.MAX_PRODUCTS  # config.json holds every instance.


class Instance(NamedTuple):
    """A shop's products. Entry 0 of both arrays is buying nothing: preference 1 and profit 0."""

    name: str
    preference_params: Floats
    revenues: Floats


def synthetic_instances(
    count: int = SYNTHETIC.instances, products: int = SYNTHETIC.products, seed: int = 0
) -> list[Instance]:
    """Return instances with v ~ U[0, 1] and r ~ U[0.1, 1], named synthetic_1 and so on.

    A larger `count` adds instances and leaves the earlier ones as they were.
    """
    count = _checks.whole("instances", count, most=MAX_INSTANCES)
    products = _checks.whole("products", products, most=_checks.MAX_PRODUCTS)
    check_size(count, count * products)
    instances = []
    for number, stream in enumerate(np.random.SeedSequence(_checks.seed(seed)).spawn(count), 1):
        generator = np.random.default_rng(stream)
        preferences = generator.random(products)
        instances.append(with_drawn_profits(f"synthetic_{number}", preferences, generator))
    return instances


def with_drawn_profits(name: str, preferences: Floats, generator: np.random.Generator) -> Instance:
    """Return an instance of products with these preferences, and profits as in the paper."""
    profits = generator.uniform(*PROFIT_RANGE, len(preferences))
    return Instance(name, np.append(1.0, preferences), np.append(0.0, profits))


def checked(instance: Instance, source: str | None = None) -> Instance:
    """Return a valid copy of an instance. An error starts with `source`, or else its name."""
    try:
        name, preference_params, revenues = instance
    except (TypeError, ValueError):
        raise InputError(
            f"An instance is a {type(instance).__name__}; expected "
            "Instance(name, preference_params, revenues)."
        ) from None
    check_name("An instance", name)
    try:
        return Instance(name, *_checks.instance(preference_params, revenues))
    except InputError as error:
        raise InputError(f"{source or name}: {error}") from None


def check_name(owner: str, name: object) -> None:
    """Refuse a name that a record cannot hold."""
    if not isinstance(name, str) or not name or name.encode(errors="replace").decode() != name:
        raise InputError(f"{owner} is named {name!r}; expected some text.")


def check_size(count: int, products_in_all: int) -> None:
    """Refuse more instances or products than a run folder is made for."""
    _checks.whole("The number of instances", count, most=MAX_INSTANCES)
    if products_in_all > MAX_PRODUCTS_IN_ALL:
        raise InputError(
            f"The instances have {products_in_all:,} products in all; expected at most "
            f"{MAX_PRODUCTS_IN_ALL:,}. Split them over several runs."
        )
