import numpy as np
import pytest
from scipy import stats

from banditpylib_risk import _host
from banditpylib_risk.arms import AssortmentArm
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.rewards import CvarReward, SharpeReward
from tests.messages import actions

V, R = [1, 0.5, 0, 2, 0.5], [0, 10, 99, 1, 20]
GOAL = _host.MaximizeTotalRewards()


def test_arm_describes_its_distribution():
    arm = AssortmentArm(V, R, {4, 1})
    assert arm.profits.tolist() == [0, 10, 20]
    assert arm.probabilities.tolist() == [0.5, 0.25, 0.25]
    assert (arm.mean, arm.assortment, arm.name) == (7.5, {1, 4}, "assortment_arm")


def test_arm_draws_that_distribution_and_follows_numpys_seed():
    arm = AssortmentArm(V, R, {1, 2, 3, 4})
    np.random.seed(0)
    profits = arm.pull(80_000)
    values, counts = np.unique(profits, return_counts=True)
    assert values.tolist() == [0, 1, 10, 20]
    assert stats.chisquare(counts, [20_000, 40_000, 10_000, 10_000]).pvalue > 0.001
    np.random.seed(0)
    first = arm.pull()
    assert type(first) is float
    assert first == profits[0]
    assert arm.pull(1).shape == (1,)


@pytest.mark.parametrize("products", [127, 128, 129, 1000])
def test_a_long_shelf_sells_each_product_at_its_rate(products):
    v = np.r_[1, np.arange(products) % 3]
    arm = AssortmentArm(v, np.arange(products + 1), set(range(1, products + 1)))
    np.random.seed(0)
    counts = np.bincount(arm.pull(200_000).astype(int), minlength=products + 1)
    assert not counts[v == 0].any()
    assert counts[v > 0].all()
    assert stats.chisquare(counts[v > 0], 200_000 * v[v > 0] / v.sum()).pvalue > 0.001


@pytest.mark.parametrize(
    ("assortment", "message"), [(set(), "empty"), ({5}, "is 5"), ({0}, "is 0")]
)
def test_arm_names_a_bad_assortment(assortment, message):
    with pytest.raises(InputError, match=message):
        AssortmentArm(V, R, assortment)


def test_feed_answers_every_pull_and_keeps_regret():
    bandit = RiskAwareMNLBandit(V, R, 2)
    bandit.reset()
    feedback = bandit.feed(actions(([1], 30), ([4, 1], 0), ([3, 4], 7)))
    assert [list(answer.arm.set.id) for answer in feedback.arm_feedbacks] == [[1], [3, 4]]
    for answer, customers in zip(feedback.arm_feedbacks, (30, 7), strict=True):
        assert len(answer.customer_feedbacks) == customers
        assert set(answer.customer_feedbacks) <= {0, *answer.arm.set.id}
        assert list(answer.rewards) == [R[choice] for choice in answer.customer_feedbacks]
    assert bandit.regret(GOAL) == pytest.approx(30 * (7.5 - 5 / 1.5) + 7 * (7.5 - 12 / 3.5))
    bandit.reset()
    assert bandit.regret(GOAL) == 0


def test_changing_a_feedback_message_changes_no_later_one():
    bandit = RiskAwareMNLBandit(V, R, 2)
    for _ in range(3):
        answer = bandit.feed(actions(([2], 1))).arm_feedbacks[0]
        assert (list(answer.customer_feedbacks), list(answer.arm.set.id)) == ([0], [2])
        answer.customer_feedbacks[0] = answer.arm.set.id[0] = 3


def test_zero_best_reward_counts_from_zero():
    bandit = RiskAwareMNLBandit(V, R, 2, CvarReward(0.6), zero_best_reward=True)
    bandit.feed(actions(([1, 4], 6)))
    assert bandit.regret(GOAL) == pytest.approx(-10)


@pytest.mark.parametrize(
    ("pull", "message"),
    [(([], 1), "empty"), (([5], 1), "is 5"), (([1, 2, 3], 1), "card limit"), (([1], -1), "is -1")],
)
def test_a_bad_pull_serves_nobody(pull, message):
    bandit = RiskAwareMNLBandit(V, R, 2)
    with pytest.raises(InputError, match=message):
        bandit.feed(actions(([1], 5), pull))
    assert bandit.regret(GOAL) == 0


def test_another_goal_is_refused():
    class Other(_host.Goal):
        name = "other"

    with pytest.raises(InputError, match="goal is other"):
        RiskAwareMNLBandit(V, R).regret(Other())


def test_a_flat_criterion_is_explained():
    with pytest.warns(RiskWarning, match="same for every assortment.*At least 28.6% of customers"):
        RiskAwareMNLBandit(V, R, 2, CvarReward(0.25))


def test_an_unproven_best_value_is_announced():
    with pytest.warns(RiskWarning, match="local search"):
        RiskAwareMNLBandit(np.ones(80), np.arange(80), 20, SharpeReward(100, 1))


def test_digest_follows_the_content_alone():
    digest = RiskAwareMNLBandit(V, R, 2).instance_digest
    assert digest == RiskAwareMNLBandit(np.array(V), R, 2, CvarReward(1), name="x").instance_digest
    assert digest != RiskAwareMNLBandit(V, R, 3).instance_digest
    assert digest != RiskAwareMNLBandit([1, 0.5, 0, 2, 0.6], R, 2).instance_digest
