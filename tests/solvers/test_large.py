"""The short cuts for large catalogues, against trying every threshold."""

import numpy as np
import pytest

from banditpylib_risk import CvarReward, MeanCvarReward, best_assortment
from banditpylib_risk.solvers.solver import Solver


def most_gain(v, r, limit, value, alpha, weight=1.0):
    """Positive just where some shelf beats `value`, by the formula of Rockafellar and Uryasev."""
    gains = []
    for eta in r:
        surplus = (1 - weight) * r + weight * (eta - np.maximum(eta - r, 0) / alpha) - value
        terms = np.partition(v[1:] * surplus[1:], -limit)[-limit:]
        gains.append(surplus[0] + terms.clip(0).sum())
    return max(gains)


@pytest.mark.parametrize(("seed", "weight"), [(0, 1.0), (1, 1.0), (2, 0.7), (3, 1.0), (4, 0.9)])
def test_many_thresholds_that_nearly_tie(seed, weight):
    random = np.random.default_rng(seed)
    r = np.r_[0, random.uniform(0.1, 1, 5000)]
    v = np.r_[1, 10 * np.exp(-5 * r[1:] + random.normal(0, 0.001 * seed, 5000))]
    best = best_assortment(MeanCvarReward(0.5, weight), v, r, 10)
    assert most_gain(v, r, 10, best.value, 0.5, weight) == pytest.approx(0, abs=1e-12)


def test_a_solver_that_recalls_its_answers_stays_exact():
    random = np.random.default_rng(0)
    r, usual = np.r_[0, random.uniform(0.1, 1, 200)], random.random(200)
    solver = Solver(CvarReward(0.2), r, 20, repeated=True)
    for _ in range(40):
        v = np.r_[1, usual * random.lognormal(random.normal(0, 0.5), 0.1, 200)]
        value = solver.best(v, quick=True).value
        assert most_gain(v, r, 20, value, 0.2) == pytest.approx(0, abs=1e-12)
