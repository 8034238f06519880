"""Features, positions and dates in the likelihood, against the same model written out plainly."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from banditpylib_risk.retail.estimation import likelihood
from banditpylib_risk.retail.estimation.check import check_fit
from banditpylib_risk.retail.estimation.fit import fit_visits
from banditpylib_risk.retail.estimation.pooled import Pool, pool
from banditpylib_risk.retail.estimation.visits import Visits

SHELF = 3


def simulate(products, visits, seed=0, scale=0.3, levels=(1, 1, 1, 1, 2), buyers_only=False):
    """Shelves of three, with a price, weights of 1, 0.6 and 0.4, and a week for each level."""
    random = np.random.default_rng(seed)
    shelves = random.random((visits, products)).argsort(axis=1)[:, :SHELF].astype(np.int32)
    prices, weeks = random.normal(10, 1, shelves.shape), random.integers(len(levels), size=visits)
    weights = scale * random.uniform(0.5, 1.5, products)[shelves] * np.exp(-0.5 * (prices - 10))
    bounds = (weights * [1, 0.6, 0.4] * np.array(levels)[weeks, None]).cumsum(axis=1)
    picks = (bounds < random.random((visits, 1)) * (1 + bounds[:, -1:])).sum(axis=1)
    kept = np.flatnonzero((picks < SHELF) | (not buyers_only))
    return Visits(
        "log",
        list(range(products)),
        SHELF * np.arange(len(kept) + 1, dtype=np.int32),
        shelves[kept].ravel(),
        np.column_stack([shelves, np.full(visits, -1, np.int32)])[kept, picks[kept]],
        np.ones(len(kept)),
        {"price": prices[kept].ravel()},
        np.tile(np.arange(SHELF, dtype=np.int32), len(kept)),
        np.datetime64("2025-01-01") + 7 * weeks[kept],
    )


def jacobian(function, point, step=1e-4):
    return np.array(
        [function(point + h) - function(point - h) for h in step * np.eye(len(point))]
    ) / (2 * step)


def test_fit_and_errors_match_a_general_optimiser():
    log = simulate(4, 4000)
    shelves, prices = log.shown.reshape(-1, SHELF), log.features["price"].reshape(-1, SHELF)
    weeks, bought = (log.days - log.days.min()).astype(int) // 7, shelves == log.chosen[:, None]
    recent = np.bincount(weeks)[1:] / (weeks > 0).sum()

    def loss(x):
        logs = x[shelves] + x[4] * (prices - 9) + np.r_[0, x[5:7]] + np.r_[0, x[7:]][weeks, None]
        return np.log1p(np.exp(logs).sum(axis=1)).sum() - logs[bought].sum()

    def reported(x):
        return x[:4] + np.log(recent @ np.exp(x[7:]))

    best = optimize.minimize(loss, np.zeros(11), jac="3-point", tol=1e-7).x
    covariance = np.linalg.inv(jacobian(lambda x: jacobian(loss, x, 1e-3), best, 1e-3))
    slopes = jacobian(reported, best)
    fit = fit_visits(log, at={"price": np.full(4, 9.0)})
    assert fit.preferences == pytest.approx(np.exp(reported(best)), rel=1e-3)
    assert fit.errors == pytest.approx(np.diag(slopes.T @ covariance @ slopes) ** 0.5, rel=2e-3)
    assert fit.coefficients["price"] == pytest.approx((best[4], covariance[4, 4] ** 0.5), rel=1e-3)
    assert fit.position_weights == pytest.approx(np.exp(np.r_[0, best[5:7]]), rel=1e-3)
    assert fit.purchases / fit.exposures == pytest.approx(fit.preferences)


def test_purchases_alone_give_the_effects_but_no_levels():
    fit = fit_visits(simulate(5, 20_000, buyers_only=True), 0.6)
    estimate, se = fit.coefficients["price"]
    assert abs(estimate + 0.5) < 3 * se < 0.06
    assert fit.position_weights == pytest.approx([1, 0.6, 0.4], rel=0.08)
    assert fit.demand.p_value is None
    pooled = pool(fit, Pool(fit, np.ones(5), {}))
    assert pooled.preferences == pytest.approx(fit.preferences, rel=0.02)
    assert check_fit(fit).p_value > 0.01


def test_sampled_errors_with_terms_are_close_to_inverted_ones(monkeypatch):
    log = simulate(100, 10_000)
    exact = fit_visits(log)
    monkeypatch.setattr(likelihood, "MOST_INVERTED", 10)
    sampled = fit_visits(log)
    assert 0 < np.median(abs(sampled.errors / exact.errors - 1)) < 0.03
    assert sampled.coefficients["price"] == pytest.approx(exact.coefficients["price"], rel=1e-4)


def test_steady_demand_is_seldom_levelled():
    found = [fit_visits(simulate(6, 800, seed, levels=[1] * 8)).demand for seed in range(20)]
    assert sum(demand.period_days is not None for demand in found) <= 1
    assert min(demand.p_value for demand in found) < 0.5


def test_thin_days_are_levelled_by_the_week():
    log = simulate(6, 1500, levels=[1, 1, 1, 4, 4, 4])
    days = log.days + np.random.default_rng(0).integers(7, size=1500)
    assert fit_visits(replace(log, days=days)).demand.period_days == 7


def test_flawed_features_are_named_and_do_not_move_the_fit():
    log = simulate(5, 2000)
    price = log.features["price"]
    flawed = {
        "zero": 0 * price,
        "cents": 100 * price,
        "weight": log.shown * 1.5,
        "sparse": np.where(price > 11, price, np.nan),
        "visit": log.by_entry(np.arange(2000.0)),
    }
    fit = fit_visits(replace(log, features=log.features | flawed))
    assert [flaw.feature for flaw in fit.flaws if flaw.is_left_out] == list(flawed)
    assert fit.preferences == pytest.approx(fit_visits(log).preferences)


@pytest.mark.parametrize("name", ["holiday", "first", "broken"])
def test_a_coefficient_that_the_log_cannot_tell_is_named(name):
    log = simulate(5, 6000, levels=[0.5, 1, 1.5, 2])
    values = {
        "holiday": log.by_entry(log.days == log.days.max()),
        "first": log.positions == 0,
        "broken": (log.sales() == 0) & (np.arange(len(log.shown)) % 50 == 0),
    }
    fit = fit_visits(replace(log, features=log.features | {name: 1.0 * values[name]}))
    assert [flaw.feature for flaw in fit.flaws] == [name]
    assert fit.coefficients["price"].estimate == pytest.approx(-0.5, abs=0.08)


def test_one_wild_value_of_a_feature_does_not_stop_the_fit():
    log = simulate(5, 3000)
    prices = log.features["price"].copy()
    prices[np.flatnonzero(log.sales() == 0)[0]] = 999
    fit = fit_visits(replace(log, features={"price": prices}), at={"price": np.full(5, 10.0)})
    assert fit.coefficients["price"] == pytest.approx(
        fit_visits(log).coefficients["price"], rel=0.01
    )


def test_a_product_that_always_sold_is_fitted_beside_terms():
    log = simulate(40, 60, scale=3)
    fit = fit_visits(log)
    assert fit.unbounded.any()
    assert np.isfinite([fit.preferences, pool(fit, Pool(fit, np.ones(40), {})).preferences]).all()


@pytest.mark.parametrize("share", [0.02, 0.2, 0.6])
@pytest.mark.parametrize("coding", ["sold out", "in stock", "two kinds in stock", "one stray sale"])
def test_values_at_which_nothing_sells_do_not_shrink_the_preferences(share, coding):
    random = np.random.default_rng(0)
    out = random.random((6000, SHELF)) < share
    noise = random.gumbel(size=(6000, SHELF + 1))
    picks = (np.c_[np.zeros(6000), np.where(out, -np.inf, np.log(0.2))] + noise).argmax(axis=1) - 1
    if coding == "one stray sale":
        picks[out[:, 0].argmax()] = 0
    first = random.random(out.shape) < 0.5
    features = {
        "in stock": {"in": ~out},
        "two kinds in stock": {"one": ~out & first, "other": ~out & ~first},
    }.get(coding, {"out": out})
    starts, shown = SHELF * np.arange(6001), np.tile(np.arange(SHELF), 6000)
    features = {name: 1.0 * values.ravel() for name, values in features.items()}
    fit = fit_visits(Visits("log", [0, 1, 2], starts, shown, picks, np.ones(6000), features))
    pooled = pool(fit, Pool(fit, np.ones(4), {}))
    assert np.r_[fit.preferences, pooled.preferences] == pytest.approx([0.2] * 7, rel=0.17)
    assert fit.errors.max() < 0.1


def test_a_strong_price_that_sells_at_all_its_values_raises_no_alarm():
    log = simulate(4, 6000)
    prices = np.random.default_rng(1).choice([5.0, 7, 9], (6000, SHELF))
    noise = np.random.default_rng(2).gumbel(size=(6000, SHELF + 1))
    picks = (np.c_[-0.7 * (prices - 7) - 1.5, np.zeros(6000)] + noise).argmax(axis=1)
    chosen = np.c_[log.shown.reshape(-1, SHELF), np.full(6000, -1)][np.arange(6000), picks]
    fit = fit_visits(replace(log, chosen=chosen, features={"price": prices.ravel()}))
    assert (fit.flaws, fit.coefficients["price"].estimate) == ([], pytest.approx(-0.7, rel=0.1))
