import json
import math

import numpy as np
import pytest
from scipy import stats

from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.rewards import (
    CustomReward,
    CvarReward,
    EntropyRiskReward,
    ExpectedUtilityReward,
    RiskReward,
    SharpeReward,
    ValueAtRiskReward,
    label_of,
)
from banditpylib_risk.solvers import best_assortment
from tests import own_code, reference
from tests.messages import final_regret, play
from tests.reference import close, make_learner, synthetic
from tests.support import DATA, needs_data

pytestmark = pytest.mark.filterwarnings("error::banditpylib_risk.errors.RiskWarning")


def own_cvar(alpha):
    return CustomReward(own_code.cvar, {"alpha": alpha})


def sharpe(profits, probabilities):
    mean = (profits * probabilities).sum()
    return (mean - 0.2) / np.sqrt(0.01 + (probabilities * (profits - mean) ** 2).sum())


def quantile(profits, probabilities, alpha):
    return profits[np.searchsorted(probabilities.cumsum(), alpha * (1 - 1e-12))]


class SubclassedCvar(RiskReward):
    def score(self, profits, probabilities):
        order = np.argsort(profits)
        return (
            np.diff(np.minimum(probabilities[order].cumsum(), 0.05), prepend=0)
            @ profits[order]
            * 20
        )


def test_a_score_gets_the_outcomes_by_rising_profit():
    def digits(profits, probabilities, places):
        return (profits * places).sum() + probabilities[0]

    reward = CustomReward(digits, {"places": [1000, 100, 10]})
    assert reward.score([2, 0, 1], [0.25, 0.5, 0.25]) == 120.5
    reward.set_revenues([0, 2, 9, 1])
    reward.set_preference_params([1, 1, 1, 2])
    assert reward.calc({1, 3}) == 120.25
    assert label_of(reward) == "custom_digits(places=[1000, 100, 10])"


def test_cvar_as_a_function_has_the_built_in_optimum():
    rng = np.random.default_rng(0)
    for _ in range(300):
        (v, r, limit), alpha = reference.random_instance(rng), rng.choice([0.1, 0.5, 0.8])
        found = best_assortment(own_cvar(alpha), v, r, limit)
        built_in = best_assortment(CvarReward(alpha), v, r, limit)
        assert found.exact
        assert close(found.value, built_in.value)


@pytest.mark.parametrize(
    ("make", "built_in"),
    [
        (lambda: own_cvar(0.1), CvarReward(0.1)),
        (lambda: CustomReward(sharpe), SharpeReward(0.2, 0.01)),
        (lambda: CustomReward(quantile, {"alpha": 0.3}), ValueAtRiskReward(0.3)),
    ],
)
def test_the_search_finds_nearly_every_optimum_of_a_large_catalogue(make, built_in):
    shares = []
    for seed in range(20):
        v, r = synthetic(seed, 150)
        found = best_assortment(make(), v, r, 25)
        assert not found.exact
        assert close(found.value, reference.value(built_in, v, r, found.assortment))
        shares.append(found.value / best_assortment(built_in, v, r, 25).value)
    assert min(shares) > 0.999


@needs_data
@pytest.mark.parametrize(
    ("make", "optimum"),
    [
        (lambda: own_cvar(0.05), 0.6517022793364745),
        (SubclassedCvar, 0.6517022793364745),
        (lambda: CustomReward(sharpe), 4.798617449032921),
    ],
)
def test_the_search_finds_the_optima_of_the_cars(make, optimum):
    cars = json.loads((DATA / "cars" / "real_params.json").read_text())
    found = best_assortment(make(), cars["preference_params"], cars["revenues"], 100)
    assert found.value == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("name", ["RiskAwareUCB", "RiskAwareTS", "PosteriorTS"])
def test_a_trial_with_cvar_as_a_function_is_the_built_in_ones(name):
    for v, r in map(synthetic, range(3)):
        own, built_in = (
            final_regret(
                RiskAwareMNLBandit(v, r, 4, reward), make_learner(name, r, reward, 4), 20_000
            )
            for reward in (own_cvar(0.5), CvarReward(0.5))
        )
        assert own == pytest.approx(built_in, rel=1e-9, abs=1e-9)


def test_a_learner_finds_its_way_off_the_plateau_of_a_large_catalogue():
    v, r = synthetic(0, 80)
    bandit = RiskAwareMNLBandit(v, r, 20, CvarReward(0.1))
    own, built_in = (
        sum(
            final_regret(bandit, make_learner("PosteriorTS", r, reward, 20), 5000, seed=seed)
            for seed in range(5)
        )
        for reward in (own_cvar(0.1), CvarReward(0.1))
    )
    assert own < 1.2 * built_in


def test_a_score_that_numba_cannot_compile_runs_in_python_with_one_warning():
    def entropy_bonus(profits, probabilities):
        mean = profits @ probabilities
        return mean + stats.entropy(probabilities) / 10

    with pytest.warns(RiskWarning, match=r"line \d+ of .*test_own.py, `return mean \+") as caught:
        reward = CustomReward(entropy_bonus)
    assert len(caught) == 1
    assert reward.score([0, 2], [0.5, 0.5]) == pytest.approx(1 + math.log(2) / 10)
    v, r = synthetic(0, 3)
    game = RiskAwareMNLBandit(v, r, 2, reward), make_learner("PosteriorTS", r, reward, 2), 30
    assert play(*game) == play(*game, stepwise=True)


def test_a_score_of_nan_is_named_with_its_distribution():
    reward = CustomReward(lambda profits, probabilities: 0.0 / profits[0], name="odd")
    with pytest.raises(InputError, match=r"odd scores the profits \[0. 2.\] .* as nan"):
        best_assortment(reward, [1, 1], [0, 2])


UTILITIES = [math.log1p, math.sqrt, lambda x: math.sin(9 * x), lambda x: -x, lambda x: x > 0.5]


def test_expected_utility_equals_brute_force():
    rng = np.random.default_rng(0)
    for _ in range(2000):
        (v, r, limit), utility = reference.random_instance(rng), UTILITIES[rng.integers(5)]
        weights = (
            np.c_[np.ones(len(shown := reference.all_assortments(len(v) - 1, limit))), shown] * v
        )
        values = weights @ np.array([float(utility(x)) for x in r]) / weights.sum(axis=1)
        found = best_assortment(ExpectedUtilityReward(utility), v, r, limit)
        assert found.exact
        assert close(found.value, values.max())
        assert not found.flat or close(values.min(), values.max())


def test_exponential_utility_chooses_as_entropy_risk_does():
    v, r = synthetic(3)
    bandit = RiskAwareMNLBandit(v, r, 4, EntropyRiskReward(2))
    own, built_in = (
        play(bandit, make_learner("PosteriorTS", r, reward, 4), 5000)
        for reward in (ExpectedUtilityReward(lambda x: -math.exp(-2 * x)), EntropyRiskReward(2))
    )
    assert own == built_in


@pytest.mark.parametrize("utility", [math.log, np.log, lambda x: None])
def test_a_utility_with_no_value_for_buying_nothing_is_named(utility):
    with pytest.raises(InputError, match=r"utility of 0 .*Buying nothing is a profit of 0"):
        best_assortment(ExpectedUtilityReward(utility), [1, 1], [0, 2])


def test_a_utility_is_asked_again_for_each_solve():
    taste = {"power": 1.0}
    reward, shop = ExpectedUtilityReward(lambda x: x ** taste["power"]), ([1, 0.2, 1], [0, 9, 1], 1)
    assert best_assortment(reward, *shop).assortment == {1}
    taste["power"] = 0.1
    assert best_assortment(reward, *shop).assortment == {2}
