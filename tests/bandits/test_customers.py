import copy
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from banditpylib_risk import _host
from banditpylib_risk.bandits import Customers, Kinds, RiskAwareMNLBandit
from banditpylib_risk.bandits.customers import clipped_normal_customers
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.learners import Learner, LinearTS, PooledTS, PosteriorTS, RiskAwareUCB
from banditpylib_risk.protocols.caveats import prepare
from banditpylib_risk.protocols.trial import TrialPlan, can_share, play_together
from banditpylib_risk.rewards import CvarReward, MeanReward, SharpeReward
from tests.messages import actions, final_regret, play
from tests.own_customers import from_tables, listed, tastes_from_table
from tests.reference import synthetic

V, R = synthetic(0)
REWARD, GOAL = CvarReward(0.5), _host.MaximizeTotalRewards()
THETA = np.array([0.4, -0.3, 0.2])


def cycling(*rows, reward=REWARD, r=R, card_limit=4, **options):
    customers = Customers(tastes_from_table, {"v": np.array(rows, float)})
    return RiskAwareMNLBandit(rows[0], r, card_limit, reward, customers=customers, **options)


def standard(products=20, theta=THETA, equal_profits=False):
    start = np.ones(products + 1), np.r_[0, np.ones(products)]
    customers, x = (
        clipped_normal_customers(theta, equal_profits),
        np.zeros((products + 1, len(theta))),
    )
    return RiskAwareMNLBandit(*start, 4, REWARD, customers=customers, features=x)


def linear(bandit, **options):
    return LinearTS(bandit.revenues, REWARD, 4, features=bandit.features, **options)


class Recorder(Learner):
    """Shows the first two products, and notes what it is told."""

    seen: list

    def actions(self, context=None):
        self.seen.append(self.read(context))
        return self.show({1, 2})

    def update(self, feedback):
        self.seen.append(feedback.arm_feedbacks[0].customer_feedbacks[0])


def test_each_customer_of_a_pull_has_their_own_regret_profits_and_choice():
    v, r = [[1, 1, 3], [1, 1e9, 0], [1, 0, 1]], [[0, 4, 2], [0, 7, 9], [0, 5, 6]]
    bandit = listed(v, r, 1, MeanReward(), x=np.arange(9).reshape(3, 3, 1))
    vectors = bandit.context.vectorized_context.vectors
    assert [vector.value for vector in vectors] == [[0], [1], [2], [0, 4, 2]]
    assert bandit.context == bandit.context
    bandit.feed(actions(([2], 1)))
    (answer,) = bandit.feed(actions(([1], 2))).arm_feedbacks
    assert (answer.customer_feedbacks, answer.rewards) == ([1, 0], [7, 0])
    assert bandit.regret(GOAL) == pytest.approx((2 - 1.5) + 0 + (3 - 0))
    bandit.reset()
    assert bandit.context.vectorized_context.vectors[1].value == [1]


def test_zero_best_reward_counts_each_customer_from_zero():
    bandit = listed([[1, 1], [1, 3]], [[0, 4], [0, 8]], 1, MeanReward(), zero_best_reward=True)
    bandit.feed(actions(([1], 2)))
    assert (bandit.regret(GOAL), bandit.best_value) == (-8, 0)


@pytest.mark.parametrize("batch_size", [1, 7])
def test_the_compiled_loop_and_the_messages_give_the_same_record(batch_size):
    kinds = Kinds([0.3, 0.7], [V, synthetic(1)[0]])
    mixed = RiskAwareMNLBandit(None, R, 4, REWARD, customers=kinds)
    for bandit in cycling(V, V, synthetic(1)[0]), mixed:
        game = bandit, PooledTS(R, REWARD, 4), 400, [100]
        compiled, stepwise = (
            play(*game, batch_size=batch_size, stepwise=way) for way in (False, True)
        )
        assert [each.exact_regret for each in compiled.results] == [
            each.exact_regret for each in stepwise.results
        ]
        assert compiled.ending == stepwise.ending
        assert compiled.results[-1].exact_regret > 0
        assert math.isnan(compiled.best_value) == (bandit is not mixed)


def test_one_kind_and_an_idle_arrive_are_the_plain_bandit():
    plain = RiskAwareMNLBandit(V, R, 4, REWARD)
    one_kind = RiskAwareMNLBandit(None, R, 4, REWARD, customers=Kinds([1], [V]))
    learner = PosteriorTS(R, REWARD, 4)
    expected, *others = (
        [final_regret(bandit, learner, 1000, index=index) for index in range(60)]
        for bandit in (plain, one_kind, cycling(V))
    )
    for regrets in others:
        assert stats.ttest_ind(expected, regrets).pvalue > 0.01
    for bandit in one_kind, cycling(V):
        assert bandit.regret_of({1, 3}) == pytest.approx(plain.regret_of({1, 3}))


def test_kinds_choose_as_their_mixture_does():
    kinds = Kinds([0.5, 0.5], [[1, 3, 0], [1, 0, 1]])
    bandit = RiskAwareMNLBandit(None, [0, 1, 2], customers=kinds)
    np.random.seed(0)
    counts = np.bincount(bandit.feed(actions(([1, 2], 8000))).arm_feedbacks[0].customer_feedbacks)
    assert stats.chisquare(counts, [3000, 3000, 2000]).pvalue > 0.001
    assert (bandit.best_value, bandit.regret_of({2})) == (0.875, 0.375)


def test_customers_follow_the_seed_and_the_index_and_not_the_learner():
    def seen(name, **options):
        Recorder.seen = []
        play(standard(), Recorder(np.r_[0, np.ones(20)], REWARD, name=name), 20, **options)
        return pickle.dumps(Recorder.seen)

    assert seen("a") == seen("b")
    assert len({seen("a"), seen("a", seed=1), seen("a", index=1)}) == 3


@pytest.mark.parametrize("dimension", [1, 5])
def test_the_standard_customers_are_clipped_normals_with_uniform_profits(dimension):
    theta, edge = np.linspace(0.9, -0.5, dimension), dimension**-0.5
    bandit = standard(4001, theta)
    np.random.seed(0)
    bandit.reset()
    _, x, v, r = bandit._arrived().customer
    inside = x[1:][abs(x[1:]) < edge]
    assert stats.kstest(inside, stats.truncnorm(-edge, edge).cdf).pvalue > 0.001
    shares = np.array([1, 1, -2]) * stats.norm.cdf(-edge) + [0, 0, 1]
    counts = [(x == -edge).sum(), (x == edge).sum(), len(inside)]
    assert stats.chisquare(counts, shares * x[1:].size).pvalue > 0.001
    assert stats.kstest(r[1:], "uniform").pvalue > 0.001
    assert abs(np.corrcoef(x[1:].T, r[1:]) - np.eye(dimension + 1)).max() < 0.06
    assert v == pytest.approx(np.exp(x @ theta), rel=1e-11)
    assert standard(equal_profits=True).has_fixed_profits


def test_learners_who_share_their_customers_get_the_records_that_they_get_alone():
    for bandit in standard(), standard(equal_profits=True):
        learners = [linear(bandit), Recorder(bandit.revenues, REWARD), linear(bandit, width=0)]
        if bandit.has_fixed_profits:
            learners[2] = PooledTS(bandit.revenues, REWARD, 4)  # It pauses.
        Recorder.seen = []
        plans = [TrialPlan(bandit, learner, 300, [0, 5, 280], 1, 2) for learner in learners]
        assert list(map(can_share, plans)) == [True, False, True]
        assert play_together(plans) == [plan.play() for plan in plans]


def test_memory_does_not_grow_with_the_horizon():
    game, peaks = (bandit := standard(), linear(bandit)), []
    for horizon in (10, 300, 10_000):
        tracemalloc.start()
        play(*game, horizon)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 20_000


def test_a_copy_goes_on_from_the_same_customer():
    bandit = standard()
    bandit.feed(actions(([1], 3)))
    twins = [bandit, copy.deepcopy(bandit), pickle.loads(pickle.dumps(bandit))]
    ends = {(str(each.feed(actions(([2], 9)))), each.regret(GOAL)) for each in twins}
    assert len(ends) == 1


def test_the_digest_tells_customers_apart():
    def other(t, random, preferences, v):
        preferences[1] = v[0, 1]

    given = [
        None,
        Customers(tastes_from_table, {"v": V[None]}),
        Customers(tastes_from_table, {"v": np.ones((1, 11))}),
        Customers(other, {"v": V[None]}, name="tastes_from_table"),
        Kinds([1], [V]),
        Kinds([0.5, 0.5], [V, V]),
    ]
    digests = [RiskAwareMNLBandit(V, R, 4, customers=each).instance_digest for each in given]
    assert len(set(digests)) == len(given)
    assert cycling(V).instance_digest == digests[1]


@pytest.mark.parametrize(
    ("array", "entry", "value", "message"),
    [
        ("v", 2, np.nan, r"preferences\[2\] is nan"),
        ("v", 2, np.inf, r"preferences\[2\] is inf"),
        ("v", 1, -0.5, r"preferences\[1\] is -0.5"),
        ("v", 0, 2, r"preferences\[0\] is 2; expected 1"),
        ("r", 2, 0, r"revenues\[2\] is 0; expected a profit > 0"),
        ("r", 1, np.nan, r"revenues\[1\] is nan"),
        ("r", 0, 1, r"revenues\[0\] is 1; expected 0"),
        ("x", 1, np.nan, r"features\[1, 0\] is nan"),
    ],
)
def test_a_bad_customer_stops_the_run_and_is_named(array, entry, value, message):
    tables = {"v": np.ones((9, 3)), "r": np.tile([0.0, 1, 2], (9, 1)), "x": np.ones((9, 3, 1))}
    tables[array][6, entry] = value
    bandit = listed(card_limit=4, reward=REWARD, **tables)
    for stepwise in (False, True):
        with pytest.raises(InputError, match=f"from_tables stopped at customer t = 6: {message}"):
            play(bandit, linear(bandit), 9, stepwise=stepwise)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Customers(3), "arrive is 3; expected a function"),
        (lambda: Customers(tastes_from_table), "takes v, which is not among its parameters"),
        (lambda: Customers(from_tables, {"features": 1}), "A parameter is named features"),
        (lambda: RiskAwareMNLBandit(V, R, customers=from_tables), r"expected Customers\(arrive\)"),
        (lambda: RiskAwareMNLBandit(V, R, customers=Kinds([1], [V[:3]])), "for 2 products"),
        (lambda: RiskAwareMNLBandit(None, R, customers=standard().customers), "preference_params"),
        (lambda: RiskAwareMNLBandit(V, R, customers=standard().customers), "Give it features="),
        (lambda: standard(theta=np.ones(1001)), "from 1 to 1,000"),
    ],
)
def test_what_describes_no_customers_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_learner_without_features_needs_fixed_profits():
    learner = RiskAwareUCB(np.r_[0, np.ones(20)], REWARD, 4)
    message = "RiskAwareUCB needs fixed profits.*Use LinearTS"
    with pytest.raises(InputError, match=message):
        prepare(standard(), [learner])
    with pytest.raises(InputError, match=message):
        learner.actions(standard().context)
    game = standard(equal_profits=True), learner, 50
    assert final_regret(*game) == final_regret(*game, stepwise=True) > 0


def test_a_best_value_that_is_first_inexact_for_a_later_customer_is_announced():
    keen, shy = np.ones(80), np.r_[1, np.full(79, 0.001)]
    bandit = cycling(keen, shy, reward=SharpeReward(30, 1), r=np.arange(80), card_limit=20)
    bandit.feed(actions(([1], 1)))
    with pytest.warns(RiskWarning, match="local search"):
        bandit.feed(actions(([1], 1)))
