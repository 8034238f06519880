"""What a researcher tries first either works or names its cause."""

import itertools
import json
import pickle

import numpy as np
import pytest

from banditpylib_risk.analysis import Summary
from banditpylib_risk.analysis.grouping import read_groups
from banditpylib_risk.bandits import Customers, Rankings, RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.experiments import Instance
from banditpylib_risk.learners import CustomLearner, Learner, PosteriorTS, RiskAwareUCB
from banditpylib_risk.records import trials_to_dataframe
from banditpylib_risk.rewards import CustomReward, CvarReward, MeanReward
from banditpylib_risk.solvers import best_assortment
from tests.analysis.test_views import summary_of
from tests.experiments import tiny
from tests.messages import feedback, final_regret, play

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
V, R = [1, 0.5, 0.9, 0.2], [0, 1, 0.6, 0.9]
MEAN = MeanReward()


def test_lists_of_learners_and_of_files_and_processes_are_taken(tmp_path):
    (file := tmp_path / "shop.json").write_text(json.dumps({"preference_params": V, "revenues": R}))
    given = {"learners": ["ucb", RiskAwareUCB], "workers": None, "processes": 1}
    table = tiny.run(tmp_path / "run", instances=[file], **given).table
    assert table[["instance", "learner"]].values.tolist() == [
        ["shop", "UCB"],
        ["shop", "RiskAwareUCB"],
    ]


def test_times_are_recorded_and_do_not_tell_equal_trials_apart(tmp_path):
    table = tiny.run(tmp_path / "a").table
    tiny.run(tmp_path / "b")
    means = trials_to_dataframe(tmp_path / "a").groupby("learner").processor_seconds.mean()
    assert table.groupby("learner").processor_seconds.mean().tolist() == pytest.approx(list(means))
    assert (means > 0).all()
    with pytest.warns(RiskWarning, match="Each of the 8 trials"):
        assert [len(g.trials) for g in read_groups([tmp_path / "a", tmp_path / "b"])] == [2] * 4


def test_a_pooled_interval_is_among_the_instances(tmp_path):
    summary_of(tmp_path, {"a": [[7, 9] * 20, [10], [11, 13]]})
    row = Summary(read_groups([tmp_path / "x"], pool_instances=True), tmp_path).table.iloc[0]
    assert (row.regret_mean, row.regret_worst) == (10, 13)
    assert row.regret_high == pytest.approx(10 + 4.302653 * 2 / 3**0.5)


def test_the_conclusion_comes_first_and_low_curves_get_a_panel(tmp_path):
    summary = summary_of(tmp_path, {"low": [[1, 2]] * 13, "high": [[50, 60]] * 13})
    lines = str(summary).splitlines()
    assert lines[0].startswith("Each learner's mean")
    assert lines[-1].split() == ["mean", "*1.50", "±", "0.00", "55.0", "±", "0.0"]
    _, panel = summary.figures()["regret"].axes
    assert [line.get_label() for line in panel.get_lines()] == ["low"]


@pytest.mark.parametrize("reward", [MEAN, CvarReward(0.7)])
def test_position_weights_give_the_best_of_all_orders(reward):
    rng, weights = np.random.default_rng(0), np.array([0.6, 1.0, 0.3])
    for _ in range(10):
        v, r = np.r_[1, rng.uniform(0.1, 2, 5)], np.r_[0, rng.uniform(0.1, 1, 5)]

        def value(order, v=v, r=r):
            shares = np.r_[1, v[list(order)] * weights[: len(order)]]
            return reward.score(r[[0, *order]], shares / shares.sum())

        orders = [o for size in (1, 2, 3) for o in itertools.permutations(range(1, 6), size)]
        found = best_assortment(reward, v, r, position_weights=weights)
        assert found.value == pytest.approx(max(map(value, orders)))
        assert found.value == pytest.approx(value(found.order))


def test_customers_who_never_leave_are_refused(tmp_path):
    def run(lists):
        shop = Instance("all", None, np.array(R), customers=Rankings(lists))
        tiny.run(tmp_path, instances=[shop], learners=["UCB"], reward=MEAN)

    with pytest.raises(InputError, match="every customer of all buys"):
        run([[1, 2, 3], [3, 2, 1]])
    with pytest.raises(InputError, match=r"everyone buys from \[1, 3\]|\[1, 2, 3\]"):
        run([[3, 1], [2, 1]])
    learner = PosteriorTS(R, MEAN)
    with pytest.raises(InputError, match="in a row have bought"):
        learner.update(feedback([1], *[1] * 20_001))


@pytest.mark.parametrize("options", [{}, {"stepwise": True}, {"batch_size": 7}])
def test_a_rule_gets_what_it_names(options):
    told = []

    def rule(horizon, preferences, t, revenues, counts):
        told.append((t, counts.purchases.sum() + counts.misses[0], horizon, revenues.tolist()))
        preferences[1:] = 1.0

    learner = CustomLearner(R, MEAN, 2, rule=rule, horizon=50)
    play(RiskAwareMNLBandit(V, R, 2), learner, 50, **options)
    t, heard_of, horizons, revenues = zip(*told, strict=True)
    assert t == (tuple(range(50)) if "batch_size" in options else heard_of)
    assert (set(horizons), revenues[-1]) == ({50}, R)


def test_own_learners_follow_profits_that_vary():
    def turning(t, revenues):
        revenues[1], revenues[2] = 1 + t % 2, 2 - t % 2

    def rule(preferences, features, revenues):
        preferences[1], preferences[2] = revenues[1] > 1, revenues[2] > 1

    class Solving(Learner):
        def actions(self, context=None):
            assert self.reward.revenues.tolist() == self.revenues.tolist()
            return self.show([self.revenues.argmax()])

        def update(self, feedback):
            pass

    bandit = RiskAwareMNLBandit([1, 1, 1], [0, 1, 1], 1, customers=Customers(turning))
    own = CustomLearner([0, 1, 1], MEAN, 1, rule=rule, features=np.ones((3, 1)))
    assert final_regret(bandit, own, 99) == final_regret(bandit, own, 99, stepwise=True) == 0
    assert final_regret(bandit, Solving([0, 1, 1], MEAN, 1), 9) == 0
    assert pickle.loads(pickle.dumps(bandit)).customers.digest == bandit.customers.digest
    assert final_regret(bandit, pickle.loads(pickle.dumps(own)), 9) == 0


def test_a_score_is_bound_by_name():
    swapped = CustomReward(lambda probabilities, profits: profits[1] - probabilities[1])
    assert swapped.score([0, 4], [0.75, 0.25]) == 3.75
    with pytest.raises(InputError, match="takes probs, which"):
        CustomReward(lambda probs, values: 0.0)


def test_a_number_as_state_and_a_mask_as_a_shelf_are_named():
    def ticking(preferences, clock):
        clock += 1
        preferences[1] = clock

    with pytest.warns(RiskWarning, match="adds to the number clock"):
        Customers(ticking, {"clock": 0})
    for products in ([1.7], np.array([True, True])):
        with pytest.raises(InputError, match="a product id is"):
            Learner.show(products)
    assert Learner.show([2.0], times=1e3).arm_pulls[0].times == 1000


def late_return(t, preferences, other):
    if t == 70:
        return other
    return preferences


def late_fraction(t, preferences, other):
    if t == 70:
        other[0] += 0.5


def rebinding(preferences, other):
    preferences = preferences * other


def lost_state(preferences, other):
    preferences[1] = other[0]
    other = other + 1


@pytest.mark.parametrize(
    ("arrive", "other", "cause"),
    [
        (late_return, [1.0], "returns a result"),
        (late_fraction, [0], r"whole numbers.*\[0.0\]"),
        (rebinding, [1.0], r"preferences\[:\] ="),
        (lost_state, [1.0], r"other\[:\] ="),
        (lambda t, other: None, [1.0], "takes none of"),
        (lambda time, preferences, other: None, [1.0], "takes time, which"),
    ],
)
def test_what_would_be_lost_is_refused(arrive, other, cause):
    def horizon(customers):
        bandit = RiskAwareMNLBandit(V, R, 2, customers=Customers(arrive, {"other": other}))
        return play(bandit, RiskAwareUCB(R, MEAN, 2), customers).results[-1].total_actions

    if arrive in (late_return, late_fraction):
        assert horizon(70) == 70
    with pytest.raises(InputError, match=cause):
        horizon(71)
