"""A shop as the arrays of an instance, for learners to be tried on."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from banditpylib_risk._support.checks import Floats
from banditpylib_risk.errors import InputError
from banditpylib_risk.records import name_from_file
from banditpylib_risk.retail.advice.estimates import fitted_shop
from banditpylib_risk.retail.advice.question import Question
from banditpylib_risk.retail.advice.rules import problem_of
from banditpylib_risk.rewards import MeanReward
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
    question = Question.of(MeanReward(), None, estimate="likelihood", model="logit", **reading)
    if question.is_for_a_store:
        raise InputError("An experiment has one shelf, and so takes no pages or segments.")
    question = replace(question, reading=(options := question.reading.without_dates()))
    catalog, log = question.read_catalog(catalog_path), None
    if log_path is not None:
        catalog, log = question.read_log(log_path, catalog, listing=False)
    given = question.given(catalog, question.rules_in(catalog), None, None)
    shop = fitted_shop(catalog, log, *question.fitting(given))
    problem = problem_of(given.rules, None, shop.is_known)
    features = {
        name: [None, *catalog.attributes[name][problem.places]]
        for name in options.features
        if name in catalog.attributes  # The others are the log's, and change from visit to visit.
    }
    return Market(
        name_from_file(catalog_path),
        np.append(1.0, shop.estimates[problem.places]),
        problem.revenues,
        features or None,
        problem.constraints or None,
    )
