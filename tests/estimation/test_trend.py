import numpy as np
import pytest
from scipy import special

from banditpylib_risk.learners.features import code_features, feature_columns
from banditpylib_risk.learners.regression import fit_trend
from banditpylib_risk.retail.estimation.slots import SLOT_STARTS, fit_slot_weights, slots_of

X = np.random.default_rng(0).normal(size=(1000, 2))
DESIGN = code_features(feature_columns(X), len(X))
EXPOSURES = np.tile([2000.0, 0.0], 500)  # Every other product was never shown.


def purchases_at(means, shape=10):
    rng = np.random.default_rng(1)
    return rng.poisson(EXPOSURES * rng.gamma(shape, means / shape)).astype(float)


@pytest.mark.parametrize(
    "means",
    [
        0.02 * np.exp(0.8 * X[:, 0]),
        0.5 * special.expit(2 * X[:, 0] + X[:, 1]),
        0.05 * np.exp(0.4 * X[:, 0] * X[:, 1] - 0.2 * X[:, 0] ** 2),
        np.full(len(X), 0.05),
    ],
    ids=["exponential", "levelling off", "interaction", "no relation"],
)
def test_the_trend_predicts_products_never_shown(means):
    trend = fit_trend(DESIGN, purchases_at(means), EXPOSURES)
    assert np.abs(np.log(trend.means / means))[EXPOSURES == 0].mean() < 0.08
    assert trend.shape == pytest.approx(10, rel=0.25)


def test_a_trend_is_trusted_only_where_it_predicts():
    telling, useless = (purchases_at(0.02 * np.exp(slope * X[:, 0])) for slope in (0.2, 0))
    assert fit_trend(DESIGN, telling, EXPOSURES).trust > 0.99
    assert fit_trend(DESIGN, useless, EXPOSURES).trust < 0.3


def test_one_star_changes_neither_the_trend_nor_the_spread():
    purchases = purchases_at(0.02 * np.exp(0.8 * X[:, 0]))
    without = fit_trend(DESIGN, purchases, EXPOSURES)
    purchases[0] = 20_000
    beside = fit_trend(DESIGN, purchases, EXPOSURES)
    assert np.abs(np.log(beside.means / without.means)).mean() < 0.01
    assert beside.shape == pytest.approx(without.shape, rel=0.05)


def test_a_product_does_not_predict_itself():
    """With as many features as half the products, a fit to all would explain half of the noise."""
    rng = np.random.default_rng(0)
    design = code_features(feature_columns(rng.normal(size=(60, 30))), 60)
    purchases = rng.poisson(1000 * rng.gamma(3, 0.05, 60)).astype(float)
    means = fit_trend(design, purchases, np.full(60, 1000.0)).means
    assert np.corrcoef(np.log(means), np.log(purchases))[0, 1] < 0.4


def test_with_no_counts_every_product_has_a_finite_mean():
    means = fit_trend(DESIGN, np.zeros(len(X)), np.zeros(len(X))).means
    assert np.isfinite(np.log(means)).all()


def test_slot_weights_are_found_though_better_products_sit_higher():
    rng, slots = np.random.default_rng(0), len(SLOT_STARTS)
    weights, v = np.append(1, rng.uniform(0.2, 1, slots - 1)), np.sort(rng.gamma(2, 0.1, 200))[::-1]
    usual_slot = np.arange(200)[:, None] * slots / 200
    exposures = 1e6 * np.exp(-0.1 * (np.arange(slots) - usual_slot) ** 2)
    sold = rng.poisson(exposures * np.outer(v, weights))
    found = fit_slot_weights(exposures, sold.sum(axis=1), sold.sum(axis=0), np.full(200, 0.1), 1)
    assert found == pytest.approx(weights, rel=0.05)
    assert slots_of(np.array([0, 11, 12, 16, 17, 10**6])).tolist() == [0, 11, 12, 12, 13, 19]
