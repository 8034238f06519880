import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given, strategies as st

from banditpylib_risk import rewards
from banditpylib_risk._support.arrays import Ranking
from banditpylib_risk.errors import InputError
from banditpylib_risk.rewards import label_of, make_reward
from banditpylib_risk.rewards.binding import ObservedScore, as_built_in
from banditpylib_risk.solvers import best_assortment
from tests import reference

SLACK = 1e-9
RATIOS = ("sharpe", "sortino")


def calc(reward, v, r, assortment):
    reward.set_preference_params(v)
    reward.set_revenues(r)
    return reward.calc(assortment)


# The profit is 0, 10 or 20 with chances ½, ¼ and ¼: μ = 7.5, σ² = 68.75, TSV at 12 = 73.
@pytest.mark.parametrize(
    ("reward", "expected"),
    [
        (rewards.MeanReward(), 7.5),
        (rewards.ValueAtRiskReward(0.5), 0),
        (rewards.ValueAtRiskReward(0.75), 10),
        (rewards.ValueAtRiskReward(0.76), 20),
        (rewards.CvarReward(0.05), 0),
        (rewards.CvarReward(0.6), 1 / 0.6),
        (rewards.CvarReward(0.95), 6.5 / 0.95),
        (rewards.CvarReward(1), 7.5),
        (rewards.MomentReward(2), 125),
        (rewards.EntropyRiskReward(0.1), -10 * math.log(0.5 + 0.25 / math.e + 0.25 / math.e**2)),
        (rewards.EntropyRiskReward(1e6), math.log(2) / 1e6),
        (rewards.EntropyRiskReward(1e-15), 7.5),
        (rewards.SemiVarianceReward(12), -73),
        (rewards.NegativeVarianceReward(), -68.75),
        (rewards.MeanVarianceReward(0.1), 0.625),
        (rewards.SharpeReward(3, 12.25), 0.5),
        (rewards.SortinoReward(12, 8), -0.5),
        (rewards.PeriodValueAtRiskReward(0.025, 275), 7.5 - 1.959963984540054 / 2),
        (rewards.PeriodCvarReward(0.5, 275), 7.5 - math.sqrt(2 / math.pi) / 2),
        (rewards.PeriodCvarReward(1, 275), 7.5),
    ],
    ids=repr,
)
def test_values_worked_by_hand(reward, expected):
    assert calc(reward, [1, 0.5, 0.5], [0, 10, 20], {1, 2}) == pytest.approx(expected, rel=1e-12)
    assert reward.score([10, 0, 20], [0.25, 0.5, 0.25]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("reward", "gamma1", "gamma2"),
    [
        (rewards.MeanReward(), 1, 1),
        (rewards.ValueAtRiskReward(0.3), 1, None),
        (rewards.CvarReward(0.25), 1, 12),
        (rewards.MomentReward(3), 1, 1),
        (rewards.EntropyRiskReward(2), 1, 7.38905609893065),
        (rewards.EntropyRiskReward(5000), 1, math.inf),
        (rewards.SemiVarianceReward(0.5), 0.25, 0.5),
        (rewards.NegativeVarianceReward(), 0.25, 6),
        (rewards.MeanVarianceReward(2), 1.5, 14),
        (rewards.SharpeReward(0.2, 0.01), 10, 3020),
        (rewards.SortinoReward(0.2, 0.01), 10, 1020),
        (rewards.SharpeReward(0.2, 1e-300), 1e150, math.inf),
    ],
    ids=repr,
)
def test_constants(reward, gamma1, gamma2):
    assert (reward.gamma1, reward.gamma2) == pytest.approx((gamma1, gamma2))


def test_var_at_an_exact_tie_ignores_rounding():
    for shown in range(1, 40):
        v, r = np.ones(shown + 1), np.arange(shown + 1)
        for place in range(shown + 1):
            reward = rewards.ValueAtRiskReward((place + 1) / (shown + 1))
            assert calc(reward, v, r, set(range(1, shown + 1))) == place


def test_an_outcome_with_no_chance_changes_nothing():
    for criterion in rewards.CRITERIA:
        reward = reference.default_reward(criterion)
        padded = reward.score([-900, 1, 2, 900], [0, 0.5, 0.5, 0])
        assert padded == pytest.approx(reward.score([1, 2], [0.5, 0.5]))


unit = st.one_of(st.sampled_from([0.0, 0.5, 1.0]), st.floats(1e-6, 1))


@st.composite
def cases(draw, criterion):
    """A criterion, profits in (0, 1], and preferences v ≤ v′ ≤ 1."""
    rows = draw(st.lists(st.tuples(st.floats(0.01, 1), unit, unit), min_size=1, max_size=6))
    r, first, second = np.array([(0, 1, 1), *rows]).T
    reward = reference.random_reward(criterion, np.random.default_rng(draw(st.integers(0, 999))))
    return reward, r, np.minimum(first, second), np.maximum(first, second)


@pytest.mark.parametrize("criterion", rewards.CRITERIA)
@given(data=st.data())
def test_quasiconvex(criterion, data):
    reward, r, first, second = data.draw(cases(criterion))
    share = data.draw(unit)
    first, second = first / first.sum(), second[::-1] / second.sum()
    mixed = reward.score(r, share * first + (1 - share) * second)
    ceiling = max(reward.score(r, first), reward.score(r, second))
    assert mixed <= (max(ceiling, 0) if criterion in RATIOS else ceiling) + SLACK


@pytest.mark.parametrize("criterion", rewards.CRITERIA)
@given(data=st.data())
def test_bounded(criterion, data):
    reward, r, v, _ = data.draw(cases(criterion))
    assert abs(calc(reward, v, r, range(1, len(r)))) <= reward.gamma1 + SLACK


@pytest.mark.parametrize("criterion", [c for c in reference.PAPER_CRITERIA if c != "var"])
@given(data=st.data())
def test_one_sided_lipschitz(criterion, data):
    reward, r, low, high = data.draw(cases(criterion))
    assume(reward.gamma2 < math.inf)
    shown = range(1, len(r))
    rise = calc(reward, high, r, shown) - calc(reward, low, r, shown)
    assert rise <= reward.gamma2 * (high - low).sum() / low.sum() + SLACK


@pytest.mark.parametrize("criterion", rewards.CRITERIA)
@given(data=st.data())
def test_raising_preferences_never_lowers_the_maximum(criterion, data):
    reward, r, low, high = data.draw(cases(criterion))
    limit = data.draw(st.integers(1, len(r) - 1))
    empty = reward.score([0], [1])
    before, after = (max(empty, best_assortment(reward, v, r, limit).value) for v in (low, high))
    assert after >= before - SLACK or (criterion in RATIOS and before < 0)


def test_a_negative_sharpe_ratio_can_fall_as_a_preference_rises():
    reward, r = rewards.SharpeReward(1, 0.01), [0, 1, 0.5]
    assert best_assortment(reward, [1, 0.25, 0.5], r).value == pytest.approx(-1.8912, abs=1e-4)
    assert best_assortment(reward, [1, 0.25, 1], r).value == pytest.approx(-1.9157, abs=1e-4)


@pytest.mark.parametrize(
    ("criterion", "parameters", "message"),
    [
        ("cvar", {"alpha": 95}, "share of worst outcomes.*use 0.05"),
        ("cvar", {"alpha": 1.01}, r"alpha is 1.01; expected a number in \(0, 1\]"),
        ("var", {"alpha": 0}, "alpha is 0"),
        ("cvar", {"alpha": math.nan}, "alpha is nan"),
        ("cvar", {"alpha": "0.5"}, "alpha is '0.5'"),
        ("cvar", {"theta": 1}, "does not take it; it takes alpha"),
        ("mean", {"alpha": 0.5}, "it takes no parameter"),
        ("moment", {"order": 1.5}, "order is 1.5"),
        ("entropy", {"theta": 0}, "theta is 0; expected a number > 0"),
        ("entropy", {"theta": math.inf}, "theta is inf"),
        ("mean_variance", {"rho": -1}, "rho is -1"),
        ("semivariance", {"target": -1}, "target is -1"),
        ("sharpe", {"epsilon": 0}, "epsilon is 0"),
        ("period_var", {"alpha": 0.6, "customers": 9}, r"\(0, 0.5\]"),
        ("period_cvar", {"customers": 0}, "customers is 0"),
        ("cvarr", {}, "expected one of mean, var, cvar"),
    ],
)
def test_bad_parameters_are_named(criterion, parameters, message):
    with pytest.raises(InputError, match=message):
        make_reward(criterion, **parameters)


def test_a_moment_that_would_overflow_is_refused():
    with pytest.raises(InputError, match="to the power 200"):
        best_assortment(rewards.MomentReward(200), [1, 1], [0, 3000])


@pytest.mark.parametrize(
    ("v", "assortment", "message"),
    [
        ([1, 1, 1], {3}, "product id is 3"),
        ([1, 1, 1], {0}, "product id is 0"),
        ([1, 1, 1], {-1}, "product id is -1"),
        ([1, 1], {1}, "expected the same number"),
        ([1, math.nan, 1], {1}, "is nan"),
    ],
)
def test_calc_names_bad_input(v, assortment, message):
    with pytest.raises(InputError, match=message):
        calc(rewards.MeanReward(), v, [0, 1, 2], assortment)


@pytest.mark.parametrize("probabilities", [[0.5, 0.2], [1.5, -0.5], [1.0]])
def test_score_needs_a_distribution(probabilities):
    with pytest.raises(InputError, match="probabilities"):
        rewards.MeanReward().score([0, 1], probabilities)


def test_negative_preferences_count_as_zero():
    assert calc(rewards.MeanReward(), [1, -0.5, 1], [0, 9, 1], {1, 2}) == 0.5


def test_copies_score_alike_and_parameters_are_fixed():
    reward = rewards.CvarReward(0.6)
    value = calc(reward, [1, 0.5, 0.5], [0, 10, 20], {1, 2})
    for twin in (copy.deepcopy(reward), pickle.loads(pickle.dumps(reward))):
        assert twin.calc({1, 2}) == value
    with pytest.raises(AttributeError):
        reward.alpha = 0.1


class WorstSale(rewards.RiskReward):
    def __init__(self, weight):
        self.weight = weight

    def score(self, profits, probabilities):
        return self.weight * profits[(profits > 0) & (probabilities > 0)].min()


def test_a_criterion_of_ones_own_needs_only_score():
    reward = WorstSale(2)
    assert calc(reward, [1, 1, 1], [0, 3, 5], {1, 2}) == 6
    assert (reward.gamma1, reward.gamma2, label_of(reward)) == (None, None, "WorstSale(weight=2)")


class Renamed(rewards.CvarReward):
    name = "renamed"

    def __init__(self):
        super().__init__(0.6)


class OwnScore(rewards.MeanReward):
    def score(self, profits, probabilities):
        return -super().score(profits, probabilities)


class OwnCalc(rewards.MeanReward):
    def calc(self, assortment):
        return -super().calc(assortment)


def test_only_a_subclass_that_keeps_the_behaviour_gets_the_kernel():
    assert as_built_in(Renamed()).label == "cvar(alpha=0.6)"
    patched = rewards.MeanReward()
    patched.score = lambda profits, probabilities: -profits @ probabilities
    for reward in (OwnScore(), OwnCalc(), patched):
        assert best_assortment(reward, [1, 1, 1], [0, 1, 4])[:2] == (-0.5, {1})
    assert label_of(OwnScore()) == "OwnScore"


def test_observed_cvar_averages_the_lowest_share_of_repeated_profits():
    profits, choices = Ranking(np.array([0.0, 3, 1])), np.array([880.0, 100, 20])
    assert ObservedScore(rewards.CvarReward(0.05), profits)(choices) == pytest.approx(30 / 50)
    assert ObservedScore(OwnCalc(), profits)(choices) == pytest.approx(-2.74)
    assert ObservedScore(WorstSale(2), profits)(np.array([4.0, 0, 0])) == 6


def test_a_swing_is_a_parameter_only_where_it_is_used():
    steady, swinging = (rewards.PeriodCvarReward(0.05, 100, swing=swing) for swing in (0, 0.2))
    assert (steady.label, steady.swing) == ("period_cvar(alpha=0.05, customers=100)", 0)
    assert swinging.label == "period_cvar(alpha=0.05, customers=100, swing=0.2)"
    assert rewards.make_reward("period_cvar", **swinging.parameters).swing == 0.2
    assert steady.swing_limit == pytest.approx(1 / 2.0627, rel=1e-4)
    with pytest.raises(InputError, match="swing is -1"):
        rewards.PeriodCvarReward(0.05, 100, swing=-1)


def test_a_swing_that_takes_a_bad_period_to_nothing_falls_back_on_the_mean():
    found = best_assortment(rewards.PeriodCvarReward(0.05, 100, swing=0.5), [1, 1, 1], [0, 9, 1])
    assert found == (0, {1}, True, True)
