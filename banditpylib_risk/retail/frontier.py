"""The best assortments as a criterion's parameter varies."""

from typing import NamedTuple

import numpy as np

from banditpylib_risk import _checks
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.recommendation import Recommendation
from banditpylib_risk.retail.shelves import Shelf, best_shelf
from banditpylib_risk.rewards import CRITERIA, make_reward

_MOST_STEPS, _FEWEST_STEPS = 120, 25
_MOST_WORK = 2_000_000  # Steps times products.
_WITHOUT_PARAMETER = "mean_variance"  # It runs from the mean to the negative variance.


class Point(NamedTuple):
    """The best shelf at one value of the parameter, and its score there."""

    setting: float
    shelf: Shelf
    value: float


class Frontier(NamedTuple):
    """Points in rising order of the parameter. Values at which all shelves tie are left out."""

    criterion: str
    parameter: str
    points: list[Point]


def trace_frontier(recommendation: Recommendation) -> Frontier:
    """Vary the criterion's first parameter over the range in which it matters for this shop."""
    shop, reward = recommendation.shop, recommendation.reward
    limit = _checks.card_limit(recommendation.card_limit, len(shop.sellable))
    criterion = reward.criterion if reward.parameters else _WITHOUT_PARAMETER
    parameter = next(iter(CRITERIA[criterion].defaults))
    settings = set(_settings(recommendation, criterion, parameter))
    if parameter in reward.parameters:
        settings.add(reward.parameters[parameter])
    points = []
    for setting in sorted(settings):
        try:
            varied = make_reward(criterion, **{**reward.parameters, parameter: setting})
            shelf, solution = best_shelf(shop, varied, limit)
        except InputError:
            continue  # A high moment of large profits overflows.
        if not solution.flat:
            points.append(Point(setting, shelf, solution.value))
    return Frontier(criterion, parameter, points)


def _settings(recommendation: Recommendation, criterion: str, parameter: str) -> list[float]:
    richest = recommendation.shelves["best_mean"]
    scale = richest.profits.max()
    steps = max(_FEWEST_STEPS, min(_MOST_STEPS, _MOST_WORK // len(recommendation.shop.sellable)))
    if parameter == "order":
        return list(range(1, 9))
    if recommendation.least_alpha is not None:
        # Close to 1 in most shops, where three digits would merge the steps.
        digits = 2 - int(np.log10(max(1 - recommendation.least_alpha, 1e-12)) - 1)
        return np.linspace(recommendation.least_alpha, 1, steps + 1)[1:].round(digits).tolist()
    if parameter == "alpha":
        grid = np.geomspace(0.001, 0.5 if criterion == "period_var" else 1, steps)
    elif parameter != "target":
        grid = np.geomspace(0.01, 100, steps + 1) / scale
    elif criterion == "semivariance":
        grid = np.geomspace(0.02, 20, steps) * scale
    else:  # Above the best mean, every ratio is negative and rewards risk.
        grid = np.linspace(0, 0.99, steps) * richest.mean
    return [float(f"{setting:.3g}") for setting in grid]
