"""The paper's 1,728 cars, from the Car Evaluation data of M. Bohanec (UCI, CC BY 4.0).

A car's preference is the probability that a logistic regression gives to its being acceptable.
"""

import itertools
import json
import math
import os
from importlib import resources

import numpy as np

from banditpylib_risk._support import checks
from banditpylib_risk._support.checks import Floats
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments.car_data import LEVELS, Car, read_car_data
from banditpylib_risk.experiments.instances import Instance, with_drawn_profits


def car_instance(seed: int = 0, *, car_data: str | os.PathLike[str] | None = None) -> Instance:
    """Return the cars, in the order of the UCI file, with profits drawn from U[0.1, 1].

    The preferences come from coefficients that ship with the package. With `car_data`, the
    path of UCI's car.data, they are fitted again, which needs the extra `cars`.
    The features are 21 indicators, one for each level of the six attributes.
    """
    generator = np.random.default_rng(checks.seed(seed))
    intercept, weights = _shipped_model() if car_data is None else _fitted_model(car_data)
    indicators = _indicators(list(itertools.product(*LEVELS.values())))
    # Summed row by row, as a matrix product rounds differently from one machine to the next.
    log_odds = intercept + (indicators * weights).sum(axis=1)
    preferences = np.array([1 / (1 + math.exp(-x)) for x in log_odds])
    features = np.insert(indicators, 0, 0.0, axis=0)
    return with_drawn_profits("cars", preferences, generator)._replace(features=features)


def _shipped_model() -> tuple[float, Floats]:
    """Return the intercept, and a weight for each of LEVELS, as fitted to the UCI file."""
    stored = json.loads(resources.files(__package__).joinpath("car_model.json").read_bytes())
    weights = [stored["weights"][name][level] for name in LEVELS for level in LEVELS[name]]
    return stored["intercept"], np.array(weights)


def _fitted_model(car_data: str | os.PathLike[str]) -> tuple[float, Floats]:
    """Fit the paper's L2-regularised logistic regression to a file of rated cars."""
    cars, acceptable = read_car_data(car_data)
    try:
        from sklearn.linear_model import LogisticRegression
    except ImportError:
        raise InputError(
            "Refitting the cars needs scikit-learn. Install the extra `cars`, or "
            "`pip install scikit-learn`."
        ) from None
    fit = LogisticRegression(solver="liblinear", random_state=0).fit(_indicators(cars), acceptable)
    return float(fit.intercept_[0]), fit.coef_[0]


def _indicators(cars: list[Car]) -> Floats:
    columns = [(place, level) for place, levels in enumerate(LEVELS.values()) for level in levels]
    return np.array([[car[place] == level for place, level in columns] for car in cars], float)
