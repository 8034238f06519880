import zlib

import numpy as np
import pytest
from scipy.optimize import linprog

from banditpylib_risk import rewards
from banditpylib_risk._support.notices import collecting
from banditpylib_risk.bandits import Kinds, Rankings, RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.rewards import CustomReward, CvarReward, MeanReward
from banditpylib_risk.solvers import fluid
from tests import reference
from tests.solvers.test_rules import ruled_instance

HORIZON = 1000


def program_over(reward, chances, r, stock):
    """The linear program over shelves with these chances of outcomes 0…N, and the empty one."""
    chances = np.r_[np.eye(1, len(r)), chances / chances.sum(axis=1, keepdims=True)]
    values, limited = reference.scores(reward, chances, r), np.r_[False, stock[1:] < np.inf]
    scale = max(values.max() - values[0], 1e-9 * np.abs(values).max(), 1e-300) / HORIZON
    costs, ones = (values[0] - values) / scale, np.ones((1, len(values)))
    found = linprog(costs, HORIZON * chances.T[limited], stock[limited], ones, [1])
    return values[0] - found.fun * scale, 1e-7 * (values.max() - values[0]) + 1e-10


def random_stock(rng, entries):
    stock = np.ceil(rng.random(entries) * HORIZON / entries * rng.choice([0.05, 0.5, 2]))
    return np.where(rng.random(entries) < 0.2, rng.choice([0, np.inf], entries), stock)


def bound(reward, v, r, limit, stock, **options):
    with collecting() as notices:
        bandit = RiskAwareMNLBandit(v, r, limit, reward, stock=stock, horizon=HORIZON, **options)
    return bandit.best_value, "inexact" not in [notice.kind for notice in notices]


def test_a_bound_worked_out_by_hand():
    # Product 1 sells to half of those who see it, so it lasts a tenth of the season.
    value, _ = bound(MeanReward(), [1, 1, 1], [0, 4, 2], 1, [0, 50, np.inf])
    assert value == pytest.approx(0.1 * 2 + 0.9 * 1)


@pytest.mark.parametrize("criterion", rewards.CRITERIA)
def test_equals_a_program_over_all_shelves(criterion):
    """40 instances for each of 13 criteria, and half of them with rules."""
    rng, solved = np.random.default_rng(zlib.crc32(criterion.encode())), 0
    while solved < 40:
        v, r, limit, rules, shown = ruled_instance(rng, 7)
        if solved % 2:
            (v, r, limit), rules = reference.random_instance(rng, 7), None
            shown = reference.all_assortments(len(v) - 1, limit)
        if len(shown):
            reward, stock = reference.random_reward(criterion, rng), random_stock(rng, len(v))
            value, slack = program_over(reward, np.c_[np.ones(len(shown)), shown] * v, r, stock)
            found = bound(reward, v, r, limit, stock, rules=rules)
            case = reward, v.tolist(), r.tolist(), limit, rules, stock.tolist()
            assert found == (pytest.approx(value, 1e-9, slack), True), case
            solved += 1


@pytest.mark.parametrize("reward", [CvarReward(0.6), rewards.MeanCvarReward(0.5, 0.7)], ids=repr)
def test_stays_exact_where_thresholds_are_cleared_in_stretches(reward):
    rng, shown = np.random.default_rng(0), reference.all_assortments(36, 2)
    for _ in range(3):
        (v, r), stock = reference.synthetic(rng, 36), random_stock(rng, 37)
        value, slack = program_over(reward, np.c_[np.ones(len(shown)), shown] * v, r, stock)
        assert bound(reward, v, r, 2, stock) == (pytest.approx(value, abs=slack), True)


def test_kinds_and_rankings_have_their_own_bound():
    rng, shown = np.random.default_rng(1), reference.all_assortments(5, 3)
    shelves, r = np.c_[np.ones(len(shown)), shown], reference.synthetic(rng, 5)[1]
    tastes = np.c_[np.ones(2), rng.lognormal(0, 2, (2, 5))]
    by_kind = sum(shelves * v / (shelves @ v)[:, None] for v in tastes)
    lists = [[*(rng.permutation(5)[: rng.integers(4)] + 1).tolist()] for _ in range(30)]
    firsts = [[next(filter(row.item, each), 0) for each in lists] for row in shelves]
    by_list = np.array([np.bincount(row, minlength=6) for row in firsts])
    for customers, chances in (Kinds([0.5, 0.5], tastes), by_kind), (Rankings(lists), by_list):
        reward, stock = CvarReward(0.7), np.array([0, 90, 40, 0, 120, 60])
        value, slack = program_over(reward, chances, r, stock)
        found = bound(reward, None, r, 3, stock, customers=customers)
        assert found == (pytest.approx(value, abs=slack), True)


def test_says_where_showing_nothing_is_best():
    with pytest.warns(RiskWarning, match="no shelf scores more than an empty one"):
        RiskAwareMNLBandit([1, 1], [0, 1], reward=CvarReward(0.1), stock=[0, 5], horizon=HORIZON)


def test_a_bound_that_is_cut_short_lies_above_and_says_so(monkeypatch):
    (v, r), stock = reference.synthetic(3, 30), np.full(31, 20)
    value, _ = bound(MeanReward(), v, r, 4, stock)
    monkeypatch.setattr(fluid, "_EFFORT", 30**2)
    with pytest.warns(RiskWarning, match="regret is overstated"):
        loose = RiskAwareMNLBandit(v, r, 4, stock=stock, horizon=HORIZON).best_value
    assert value < loose < 1.05 * value
    with pytest.raises(InputError, match="limits 2,001 products; expected at most 2,000"):
        bound(MeanReward(), *reference.synthetic(3, 2001), 4, np.ones(2002))


def test_says_where_a_search_gave_the_bound():
    own = CustomReward(lambda profits, probabilities: (profits * probabilities).sum())
    (v, r), stock = reference.synthetic(2, 24), np.full(25, 30)
    value, _ = bound(MeanReward(), v, r, 6, stock)
    assert bound(own, v, r, 6, stock) == (pytest.approx(value, 1e-4), False)
