"""The best assortments as a criterion's parameter varies."""

import time
from typing import NamedTuple

import numpy as np

from banditpylib_risk.errors import InputError
from banditpylib_risk.retail.advice.recommendation import Recommendation
from banditpylib_risk.retail.advice.shelves import Shelf, choose, shelf_of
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


def trace_frontier(found: Recommendation, seconds: float = 10.0) -> Frontier:
    """Vary the criterion's aversion to risk over the range in which it matters for this shop.

    The search is exact for `seconds`, which only integer programs come near.
    """
    shop, problem, given = found.shop, found.problem, found.parameters
    criterion = found.criterion if given else _WITHOUT_PARAMETER
    parameter = next(iter(CRITERIA[criterion].defaults))
    if "weight" in given and not found.is_tail_empty:
        parameter = "weight"  # α does not order mean-CVaR's shelves: both ends give the best mean.
    settings = set(_settings(found, criterion, parameter))
    if parameter in given and not found.is_tail_empty:
        settings.add(given[parameter])
    points, deadline = [], time.monotonic() + seconds
    for setting in sorted(settings):
        quick = shop.position_weights is not None or time.monotonic() >= deadline
        try:
            varied = make_reward(criterion, **{**given, parameter: setting})
            is_asked = setting == given.get(parameter)
            choice = found.choice if is_asked else choose(shop, problem, varied, quick=quick)
        except InputError:
            continue  # A high moment of large profits overflows.
        if not choice.flat:
            points.append(Point(setting, shelf_of(shop, choice.shelf), choice.value))
    return Frontier(criterion, parameter, points)


def _settings(found: Recommendation, criterion: str, parameter: str) -> list[float]:
    richest = found.shelves["best_mean"]
    scale = np.abs(richest.profits).max() or 1.0
    steps = max(_FEWEST_STEPS, min(_MOST_STEPS, _MOST_WORK // len(found.problem.places)))
    if parameter == "order":
        return list(range(1, 9))
    if parameter == "weight":
        return np.linspace(0, 1, steps + 1).round(3).tolist()
    if (least := found.least_alpha) is not None:
        # Close to 1 in most shops, where three digits would merge the steps.
        digits = 2 - int(np.log10(max(1 - least, 1e-12)) - 1)
        return np.linspace(least, 1, steps + 1)[1:].round(digits).tolist()
    if parameter == "alpha":
        grid = np.geomspace(0.001, 0.5 if criterion == "period_var" else 1, steps)
    elif parameter != "target":
        grid = np.geomspace(0.01, 100, steps + 1) / scale
    elif criterion == "semivariance":
        grid = np.geomspace(0.02, 20, steps) * scale
    else:  # Above the best mean, every ratio is negative and rewards risk.
        grid = np.linspace(0, 0.99, steps) * richest.mean
    return [float(f"{setting:.3g}") for setting in grid]
