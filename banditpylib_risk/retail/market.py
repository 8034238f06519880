"""A shop as the arrays of an instance, for learners to be tried on."""

from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.checks import MAX_PRODUCTS, Floats
from banditpylib_risk.records import name_from_file
from banditpylib_risk.retail.advice.estimates import shop_of
from banditpylib_risk.retail.advice.rules import checked_rules, pins_of, problem_of
from banditpylib_risk.retail.answer import catalog_for, options_from
from banditpylib_risk.solvers import LinearConstraints


class Market(NamedTuple):
    """The products that can be shown. Entry 0 of each array and column is buying nothing."""

    name: str
    preference_params: Floats
    revenues: Floats
    features: dict[str, list[Any]] | None
    rules: LinearConstraints | None


def load_market(catalog_path: str, log_path: str | None, **reading: Any) -> Market:
    """Read a shop with the keywords of `recommend`, and fit its log by maximum likelihood."""
    _, of_log, written = options_from(reading)
    catalog = catalog_for(catalog_path, **reading)
    rules = checked_rules(catalog, written.of(catalog) if written else None, MAX_PRODUCTS)
    pins = pins_of(catalog, rules)
    shop = shop_of(catalog, log_path, of_log.without_dates(), "likelihood", pinned=pins)
    problem = problem_of(shop, rules, MAX_PRODUCTS, shop.is_known)
    features = {
        name: [None, *catalog.attributes[name][problem.products]]
        for name in of_log.features
        if name in catalog.attributes  # The others are the log's, and change from visit to visit.
    }
    return Market(
        name_from_file(catalog_path),
        np.append(1.0, shop.estimates[problem.products]),
        problem.revenues,
        features or None,
        problem.constraints or None,
    )
