import copy
import json
import math
import pickle

import numpy as np
import pytest
from scipy import stats

from banditpylib_risk import learners, rewards
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners import LowSwitchUCB, PosteriorTS, RiskAwareTS, RiskAwareUCB
from banditpylib_risk.rewards import CvarReward, MeanReward
from tests import reference
from tests.messages import feedback, final_regret, play, shown_by
from tests.reference import make_learner, synthetic
from tests.support import DATA, needs_data

REGRETS_OF_0_1 = {
    "RiskAwareUCB": 3810.1071896895887,
    "RiskAwareTS": 3123.2690747020406,
    "PosteriorTS": 222.75091358998753,
}
pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
every_learner = pytest.mark.parametrize("name", reference.LEARNERS)
BATCH_LEARNERS = [name for name in reference.LEARNERS if getattr(learners, name).supports_batches]


def teach(learner, product, purchases, misses):
    learner.update(feedback([product], *[product] * purchases, *[0] * misses))


def next_preferences(learner, throwaway):
    """ṽ of a new episode. The episode before it is ended on a product that is of no interest."""
    learner.update(feedback([throwaway], 0))
    shown_by(learner)
    return learner.reward.preference_params


def test_ucb_forms_the_papers_bound():
    learner = RiskAwareUCB([0, 1, 3, 2, 4], MeanReward(), 2, max_preference=1.5)
    teach(learner, 1, 1000, 10_000)
    teach(learner, 2, 9000, 5000)
    bonus = 48 * math.log(2 * 15_002 + 1) / 10_000
    expected = [1, 0.1 + math.sqrt(0.1 * bonus) + bonus, 1.5, 1.5, 1.5]
    assert next_preferences(learner, 4) == pytest.approx(expected, rel=1e-14)


def test_ts_shows_each_product_alone_until_someone_leaves():
    learner = RiskAwareTS([0, 1, 3, 2], 100, MeanReward(), 2)
    for product in (1, 2, 3):
        for choice in (product, product, 0):
            assert shown_by(learner) == [product]
            learner.update(feedback([product], choice))


def test_ts_shares_one_largest_normal_between_products():
    np.random.seed(0)
    learner = RiskAwareTS([0, 1, 3, 2, 4], 1000, MeanReward(), 3)
    teach(learner, 1, 5000, 10_000)
    teach(learner, 2, 4000, 20_000)
    teach(learner, 3, 0, 5)
    means, episodes = np.array([0.5, 0.2]), np.array([10_000, 20_000])
    widths = np.sqrt(50 * means * (means + 1) / episodes) + 75 * math.log(3000) ** 0.5 / episodes
    draws = np.array([next_preferences(learner, 4) for _ in range(3000)])
    thetas = (draws[:, 1:3] - means) / widths
    unclipped = draws[:, 2] > 0
    assert thetas[unclipped, 0] == pytest.approx(thetas[unclipped, 1], abs=1e-9)
    assert stats.kstest(thetas[:, 0], lambda x: stats.norm.cdf(x) ** 3).pvalue > 0.001
    assert (draws[:, 3].min(), draws[:, 3].max()) == (0, 1)


@pytest.mark.parametrize(
    ("options", "first", "second"),
    [
        ({}, (8, 4), (1, 1)),
        ({"prior": (0.5, 30)}, (7.5, 33), (0.5, 30)),
        ({"prior": ([0, 2, 3, 1], [0, 1, 9, 1])}, (9, 4), (3, 9)),
    ],
)
def test_posterior_ts_draws_a_ratio_of_gammas(options, first, second):
    np.random.seed(0)
    learner = PosteriorTS([0, 1, 3, 2], MeanReward(), 2, **options)
    teach(learner, 1, 7, 3)
    draws = np.array([next_preferences(learner, 3) for _ in range(3000)])
    assert stats.kstest(draws[:, 1], stats.betaprime(*first).cdf).pvalue > 0.001
    assert stats.kstest(draws[:, 2], stats.betaprime(*second).cdf).pvalue > 0.001


@every_learner
def test_each_episode_shows_the_best_at_its_preferences_and_keeps_it(name):
    np.random.seed(1)
    v, r = synthetic(0, 6)
    learner = make_learner(name, r, CvarReward(0.6), 3)
    previous, choice, episodes = None, 0, 0
    for _ in range(400):
        shown = shown_by(learner)
        if choice == 0 and episodes >= 6:
            guess = learner.reward.preference_params
            best = reference.all_values(CvarReward(0.6), guess, r, 3).max()
            assert reference.close(reference.value(CvarReward(0.6), guess, r, shown), best)
        assert choice == 0 or shown == previous
        choice = int(np.random.choice([0, *shown], p=v[[0, *shown]] / v[[0, *shown]].sum()))
        learner.update(feedback(shown, choice))
        previous, episodes = shown, episodes + (choice == 0)


@pytest.mark.parametrize("criterion", rewards.CRITERIA)
@every_learner
def test_one_seed_gives_the_same_choices_stepwise_and_compiled(name, criterion):
    v, r = synthetic(4)
    reward = reference.default_reward(criterion)
    bandit, learner = RiskAwareMNLBandit(v, r, 4, reward), make_learner(name, r, reward, 4, 50)
    # A checkpoint after each early customer reveals that customer's profit.
    checkpoints = [*range(200), *range(200, 5000, 37)]
    compiled = play(bandit, learner, 5000, checkpoints, seed=3)
    assert compiled == play(bandit, learner, 5000, checkpoints, seed=3, stepwise=True)
    assert compiled != play(bandit, learner, 5000, checkpoints, seed=4)


@pytest.mark.parametrize("batch_size", [2, 100, 10_000])
@pytest.mark.parametrize("name", BATCH_LEARNERS)
def test_batches_agree_stepwise_and_compiled(name, batch_size):
    v, r = synthetic(5)
    bandit, learner = RiskAwareMNLBandit(v, r, 4), make_learner(name, r, MeanReward(), 4)
    game = (bandit, learner, 1500, range(0, 1500, 7))
    compiled = play(*game, batch_size=batch_size)
    assert compiled == play(*game, batch_size=batch_size, stepwise=True)
    assert compiled.results != play(*game).results


@pytest.mark.parametrize("name", BATCH_LEARNERS)
def test_a_batch_hides_feedback_until_it_ends(name):
    v, r = synthetic(5)
    game = (RiskAwareMNLBandit(v, r, 4), make_learner(name, r, MeanReward(), 4), 20_000, [10_000])
    blind, informed = (point.exact_regret for point in play(*game, batch_size=10_000).results)
    assert blind > 10 * final_regret(*game)
    assert informed - blind < blind / 10


@every_learner
def test_checkpoints_change_nothing(name):
    v, r = synthetic(6)
    game = (RiskAwareMNLBandit(v, r, 4), make_learner(name, r, MeanReward(), 4), 30_000)
    assert final_regret(*game) == final_regret(*game, range(0, 30_000, 11))


@every_learner
def test_regret_flattens(name):
    v, r = synthetic(7)
    reward = CvarReward(0.5)
    game = (RiskAwareMNLBandit(v, r, 4, reward), make_learner(name, r, reward, 4))
    first, before_last, last = play(*game, 10**6, [10**5, 9 * 10**5]).results
    assert last.exact_regret - before_last.exact_regret < first.exact_regret / 4


@every_learner
def test_preferences_above_one_are_learnt_where_the_cap_allows(name):
    v, r = [1, 0.8, 4], [0, 1, 0.8]
    bandit = RiskAwareMNLBandit(v, r, 1)
    stuck = 10**5 * (0.64 - 0.8 / 1.8)
    learner = make_learner(name, r, MeanReward(), 1)
    if name not in BATCH_LEARNERS:
        assert final_regret(bandit, learner, 10**5) > stuck / 2
        learner = make_learner(name, r, MeanReward(), 1, max_preference=5)
    assert final_regret(bandit, learner, 10**5) < stuck / 5


@pytest.mark.parametrize(
    ("v", "r", "limit"),
    [
        ([1, 0.5], [0, 2], 1),
        ([1, 0, 0], [0, 1, 2], None),
        ([1, 0, 30, 1e-9], [0, 3000, 5000, 9000], np.inf),
        ([1, 0.5, 0.5, 0.5], [0, 1, 1, 1], 7),
    ],
)
@every_learner
def test_edge_instances_play_under_every_criterion(name, v, r, limit):
    for reward in [
        *map(reference.default_reward, rewards.CRITERIA),
        rewards.EntropyRiskReward(1e4),
    ]:
        bandit = RiskAwareMNLBandit(v, r, limit, reward)
        points = play(bandit, make_learner(name, r, reward, limit), 600, range(0, 600, 100)).results
        assert np.isfinite([point.other for point in points]).all()
        assert (np.diff([point.exact_regret for point in points]) >= 0).all()


@every_learner
def test_own_criterion_learns_as_the_built_in_one(name):
    class OwnMean(rewards.RiskReward):
        def score(self, profits, probabilities):
            return profits @ probabilities

    v, r = synthetic(8, 4)
    own, built_in = (
        final_regret(RiskAwareMNLBandit(v, r, 2, reward), make_learner(name, r, reward, 2), 400)
        for reward in (OwnMean(), MeanReward())
    )
    assert own == pytest.approx(built_in)


@every_learner
def test_a_copy_made_in_mid_trial_goes_on_alike(name):
    np.random.seed(0)
    v, r = synthetic(9)
    bandit, learner = RiskAwareMNLBandit(v, r, 4), make_learner(name, r, MeanReward(), 4)
    for _ in range(30):
        learner.update(bandit.feed(learner.actions(bandit.context)))
        twins = [copy.deepcopy(learner), pickle.loads(pickle.dumps(learner))]
        actions = learner.actions(bandit.context)
        assert all(twin.actions(bandit.context) == actions for twin in twins)
        learner.update(bandit.feed(actions))


@every_learner
def test_reset_forgets_everything(name):
    v, r = synthetic(9)
    bandit, learner = RiskAwareMNLBandit(v, r, 4), make_learner(name, r, CvarReward(0.5), 4)

    def trial():
        np.random.seed(5)
        bandit.reset()
        learner.reset()
        for _ in range(300):
            learner.update(bandit.feed(learner.actions(bandit.context)))
        return bandit.regret(learner.goal), learner.reward.preference_params.tolist()

    assert trial() == trial()


def test_a_subclass_may_set_the_rewards_preferences_itself():
    learner = RiskAwareUCB([0, 1, 2], MeanReward())
    shown_by(learner)
    learner.reward.set_preference_params([1, 0.25, 0])
    assert learner.reward.calc({1}) == 0.2


@pytest.mark.parametrize(
    ("message", "cause"),
    [(feedback([1], 0, 2), r"chose 2, but saw only \[1\]"), (feedback([7], 0), "id is 7")],
)
def test_impossible_feedback_is_named(message, cause):
    with pytest.raises(InputError, match=cause):
        RiskAwareUCB([0, 1, 2], MeanReward()).update(message)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("RiskAwareTS", {"horizon": 2**31}, "horizon is 2147483648"),
        ("RiskAwareTS", {"horizon": np.inf}, "horizon is inf"),
        ("RiskAwareUCB", {"max_preference": 0}, "max_preference is 0"),
        ("RiskAwareUCB", {"name": 3}, "name is 3"),
        ("PosteriorTS", {"prior": 1}, "expected a pair"),
        ("PosteriorTS", {"prior": (1, 0)}, r"prior\[1\] is 0"),
        ("PosteriorTS", {"prior": ([1, 1], 1)}, "expected the same number"),
        ("PosteriorTS", {"prior": ([1, 1, -1], 1)}, r"prior\[0\]\[2\] is -1"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(InputError, match=message):
        make_learner(name, [0, 1, 2], MeanReward(), 1, **options)


def test_the_papers_constants_can_be_changed():
    np.random.seed(0)
    ucb = RiskAwareUCB([0, 1, 2], MeanReward(), 1, exploration=2)
    ts = RiskAwareTS([0, 1, 2], 100, MeanReward(), 1, variance_factor=0.5, bonus_factor=3)
    for learner in (ucb, ts):
        teach(learner, 1, 500, 1000)
    bonus = 2 * math.log(math.sqrt(2) * 1002 + 1) / 1000
    assert next_preferences(ucb, 2)[1] == pytest.approx(0.5 + math.sqrt(bonus / 2) + bonus)
    width = math.sqrt(0.5 * 0.75 / 1000) + 3 * math.sqrt(math.log(100)) / 1000
    assert np.std([next_preferences(ts, 2)[1] for _ in range(3000)]) == pytest.approx(
        width, rel=0.05
    )
    assert ucb.settings == {"criterion": "mean", "max_preference": 1, "exploration": 2}


@pytest.mark.parametrize("name", reference.ALL_LEARNERS)
def test_the_hosts_arguments_are_taken_and_change_nothing(name):
    v, r = synthetic(0)
    plain, swapped = (
        play(RiskAwareMNLBandit(v, r, 4), make_learner(name, r, MeanReward(), 4, **options), 300)
        for options in ({}, {"use_local_search": True, "random_neighbors": 5})
    )
    assert plain == swapped
    assert RiskAwareUCB(r, MeanReward(), 4, True, 10, "as in the host").name == "as in the host"


def test_low_switch_ucb_revises_a_bound_only_at_powers_of_two_and_never_up():
    learner = LowSwitchUCB([0, 1, 2], MeanReward(), 1, exploration=0.1)

    def bound_after(purchases, misses):
        teach(learner, 1, purchases, misses)
        return next_preferences(learner, 2)[1]

    first = bound_after(0, 4)
    assert first == pytest.approx(0.1 * math.log(math.sqrt(2) * 6 + 1) / 4)
    assert bound_after(0, 3) == first
    second = bound_after(0, 1)
    assert second == pytest.approx(0.1 * math.log(math.sqrt(2) * 12 + 1) / 8)
    assert bound_after(50, 8) == second


@needs_data
@pytest.mark.parametrize("index", range(1, 7))
def test_low_switch_ucb_seldom_changes_the_shelf_on_the_papers_instances(index):
    given = json.loads((DATA / "synthetic" / f"params_{index}.json").read_text())
    v, r, reward = given["preference_params"], given["revenues"], CvarReward(0.5)
    seldom, usual = (
        [
            play(RiskAwareMNLBandit(v, r, 4, reward), cls(r, reward, 4), 10**6, index=n)
            for n in range(5)
        ]
        for cls in (LowSwitchUCB, RiskAwareUCB)
    )
    assert max(trial.ending.switches for trial in seldom) <= 30
    regrets = [sum(trial.results[-1].exact_regret for trial in each) for each in (seldom, usual)]
    assert regrets[0] <= 2 * regrets[1]


@every_learner
def test_a_records_ending_agrees_with_a_count_made_stepwise(name):
    v, r = synthetic(2, 5)
    bandit, shelves, choices = RiskAwareMNLBandit(v, r, 2), [], []

    class Watched(RiskAwareMNLBandit):
        def feed(self, actions):
            answer = super().feed(actions)
            shelves.append(sorted(actions.arm_pulls[0].arm.set.id))
            choices.append(answer.arm_feedbacks[0].customer_feedbacks[0])
            return answer

    ending = play(bandit, make_learner(name, r, MeanReward(), 2), 2005).ending
    play(Watched(v, r, 2), make_learner(name, r, MeanReward(), 2), 2005)
    assert ending.switches == sum(map(list.__ne__, shelves, shelves[1:]))
    assert ending.late_customers == 201
    assert ending.late_best_customers == shelves[-201:].count(
        sorted(bandit.best_solution.assortment)
    )
    assert list(ending.assortment) == shelves[-1]
    assert list(ending.purchases) == [0, *map(choices.count, range(1, 6))]
    left = [[0, *shelf] for shelf, choice in zip(shelves, choices, strict=True) if choice == 0]
    assert list(ending.misses) == [sum(product in shelf for shelf in left) for product in range(6)]


@pytest.mark.parametrize(("name", "regret"), REGRETS_OF_0_1.items())
def test_a_seed_gives_the_regret_that_it_gave_in_release_0_1(name, regret):
    (v, r), reward = synthetic(0, 30), CvarReward(0.3)
    game = RiskAwareMNLBandit(v, r, 6, reward), make_learner(name, r, reward, 6), 200_000
    assert final_regret(*game) == pytest.approx(regret, rel=1e-12)
