import inspect
import warnings

import numpy as np
import pytest
from absl import logging

from banditpylib_risk import _host, rewards
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.learners import PosteriorTS, RiskAwareTS, RiskAwareUCB
from banditpylib_risk.protocols import RiskAwareProtocol
from banditpylib_risk.protocols.caveats import prepare
from banditpylib_risk.records import read_trials
from banditpylib_risk.rewards import CvarReward, MeanReward
from banditpylib_risk.solvers import best_assortment
from tests.experiments.tiny import records
from tests.messages import actions, feedback, final_regret, play, shown_by
from tests.reference import synthetic
from tests.support import run_python

V, R = synthetic(0)
REWARD = CvarReward(0.5)


def bandit():
    return RiskAwareMNLBandit(V, R, 4, REWARD, name="shop")


def protocol(*learners):
    return RiskAwareProtocol(
        bandit(), learners or [PosteriorTS(R, REWARD, 4), RiskAwareTS(R, 500, REWARD, 4)]
    )


def regrets(path):
    return [trial.results[-1].exact_regret for trial in read_trials(path)]


class ShowsFirst(RiskAwareUCB):
    def actions(self, context=None):
        return actions(([1], 1))


class ThreeRounds:
    """A learner that shares no code with ours, plays five customers a round, and stops."""

    name = "three_rounds"
    running_environment = [int, _host.MNLBandit]  # noqa: RUF012
    goal = _host.MaximizeTotalRewards()

    def reset(self):
        self.left = 3

    def actions(self, context):
        return actions((np.random.permutation(10)[:4] + 1, 5)) if self.left else actions()

    def update(self, feedback):
        self.left -= 1


def test_a_record_says_what_was_played(tmp_path):
    protocol().play(2, tmp_path / "out.pb", 1, False, [300, 0, 100, 100, 500, 900, -1], 500, seed=9)
    trials = list(read_trials(tmp_path / "out.pb"))
    assert [(trial.learner, trial.trial) for trial in trials] == [
        (name, index) for name in ("PosteriorTS", "RiskAwareTS") for index in (0, 1)
    ]
    for trial in trials:
        assert (trial.bandit, trial.instance, trial.seed) == ("shop", "shop", 9)
        assert (trial.criterion, trial.best_value) == ("cvar(alpha=0.5)", bandit().best_value)
        assert [point.rounds for point in trial.results] == [0, 100, 300, 500]
        assert [point.total_actions for point in trial.results] == [0, 100, 300, 500]


def test_other_scores_the_profits_since_the_last_checkpoint():
    game = (RiskAwareMNLBandit(V, R, 4), PosteriorTS(R, MeanReward(), 4), 60)
    profits = [point.other for point in play(*game, range(1, 60)).results]
    assert set(np.float32(profits)) <= set(np.float32(R))
    halves = [point.other for point in play(*game, [30]).results]
    assert halves == pytest.approx([np.mean(profits[:30]), np.mean(profits[30:])])


def test_one_seed_gives_the_same_records_for_any_number_of_processes(tmp_path):
    for processes in (1, 2, 3):
        protocol().play(3, tmp_path / f"{processes}.pb", processes, horizon=500, seed=1)
    assert records(tmp_path / "1.pb") == records(tmp_path / "2.pb") == records(tmp_path / "3.pb")


def test_a_drawn_seed_is_recorded_and_repeats_the_run(tmp_path):
    for name in ("first", "second"):
        protocol().play(2, tmp_path / name, 1, horizon=500)
    assert not set(regrets(tmp_path / "first")) & set(regrets(tmp_path / "second"))
    (seed,) = {trial.seed for trial in read_trials(tmp_path / "first")}
    protocol().play(2, tmp_path / "again", 1, horizon=500, seed=seed)
    assert records(tmp_path / "again") == records(tmp_path / "first")


def test_no_two_trials_share_a_stream():
    """Every learner below shows the same shelf, so equal streams would give equal sales."""
    sales = set()
    for seed in (0, 1):
        for profit in (1, 2):
            for name in ("a", "b"):
                for index in (0, 1):
                    shop = RiskAwareMNLBandit([1, 1], [0, profit])
                    learner = RiskAwareUCB([0, profit], MeanReward(), name=name)
                    trial = play(shop, learner, 64, range(1, 64), seed=seed, index=index)
                    sales.add(tuple(point.other > 0 for point in trial.results))
    assert len(sales) == 16


def test_a_second_play_appends_says_so_and_repeats_no_trial(tmp_path):
    protocol().play(2, tmp_path / "twice", 1, horizon=500, seed=0)
    with pytest.warns(RiskWarning, match="already holds 4 trials"):
        protocol().play(3, tmp_path / "twice", 1, horizon=500, seed=0)
    protocol().play(5, tmp_path / "once", 1, horizon=500, seed=0)
    assert records(tmp_path / "twice") == records(tmp_path / "once")


def test_a_missing_folder_is_made_or_refused_at_once(tmp_path):
    protocol().play(1, tmp_path / "a" / "b" / "out.pb", 2, horizon=10)
    assert len(records(tmp_path / "a" / "b" / "out.pb")) == 2
    with pytest.raises(InputError, match="Cannot write"):
        protocol().play(10**6, tmp_path / "a" / "b" / "out.pb" / "inside", horizon=10**9)


def test_regret_is_kept_as_a_double_too():
    last = play(bandit(), ShowsFirst(R, REWARD, 4), 1000).results[-1]
    expected = 1000 * (bandit().best_value - bandit().reward.calc({1}))
    assert last.exact_regret == pytest.approx(expected, rel=1e-12)
    assert last.regret != last.exact_regret


def test_a_cut_off_file_gives_its_whole_trials(tmp_path):
    path = tmp_path / "out.pb"
    protocol().play(2, path, 1, horizon=10)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.warns(RiskWarning, match="byte"):
        assert len(records(path)) == 3


def test_nan_and_a_large_alpha_are_refused_and_arrays_are_copied():
    with pytest.raises(InputError, match="nan"):
        RiskAwareMNLBandit([1, np.nan], [0, 1])
    with pytest.raises(InputError, match="alpha is 2"):
        CvarReward(2)
    v, r, reward = V.copy(), R.copy(), MeanReward()
    game = (RiskAwareMNLBandit(v, r, 4), PosteriorTS(r, reward, 4), 300)
    reward.set_preference_params(v)
    reward.set_revenues(r)
    before = play(*game), reward.calc({1, 2})
    v[1:], r[1:] = 0.5, 7
    for handed_out in game[0].preference_params, game[0].revenues, game[1].revenues:
        with pytest.raises(ValueError, match="read-only"):
            handed_out[1:] = 7
    assert (play(*game), reward.calc({1, 2})) == before


def test_the_best_mean_under_a_limit_is_found():
    shop = RiskAwareMNLBandit([1, 0.1, 0.1, 0.1, 1], [0, 10, 10, 10, 2], 1)
    shop.feed(actions(([4], 1)))
    assert (shop.best_value, shop.regret(_host.MaximizeTotalRewards())) == (1, 0)


def test_local_search_takes_a_negative_criterion():
    class Negative(rewards.RiskReward):
        def score(self, profits, probabilities):
            return profits @ probabilities - 9

    v, r = synthetic(1, 30)
    learner = RiskAwareUCB(r, Negative(), 5)
    assert learner.use_local_search
    assert shown_by(learner) == sorted(best_assortment(MeanReward(), np.ones(31), r, 5).assortment)
    own, mean = (
        final_regret(RiskAwareMNLBandit(v, r, 5), PosteriorTS(r, reward, 5), 60)
        for reward in (Negative(), MeanReward())
    )
    assert own == pytest.approx(mean)


def test_a_learner_that_stops_needs_no_horizon_and_rounds_count_pulls(tmp_path):
    state = np.random.get_state()[1].copy()
    protocol(ThreeRounds()).play(4, tmp_path / "out", 1, intermediate_horizons=[1, 3], seed=0)
    for trial in read_trials(tmp_path / "out"):
        assert [(point.rounds, point.total_actions) for point in trial.results] == [(1, 5), (3, 15)]
    assert len(set(regrets(tmp_path / "out"))) > 1
    assert np.array_equal(np.random.get_state()[1], state)


def test_debug_plays_one_trial(tmp_path):
    verbosity = logging.get_verbosity()
    protocol().play(7, tmp_path / "out", debug=True, horizon=5)
    assert len(records(tmp_path / "out")) == 2
    assert logging.get_verbosity() == verbosity


def test_a_subclass_that_overrides_behaviour_plays_stepwise_and_says_so(tmp_path):
    class DoubleRegret(RiskAwareMNLBandit):
        def regret(self, goal):
            return 2 * super().regret(goal)

    with pytest.warns(RiskWarning, match="stepwise.*ShowsFirst has behaviour of its own"):
        protocol(ShowsFirst(R, REWARD, 4)).play(1, tmp_path / "learner", horizon=10)
    assert regrets(tmp_path / "learner") == pytest.approx([10 * bandit().best_value])
    for shop in (bandit(), DoubleRegret(V, R, 4, REWARD)):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            RiskAwareProtocol(shop, [PosteriorTS(R, REWARD, 4)]).play(
                1, tmp_path / shop.name, horizon=99, seed=0
            )
        said = ["bandit has behaviour of its own" in str(each.message) for each in caught]
        assert said == [True] * isinstance(shop, DoubleRegret)
    assert regrets(tmp_path / shop.name)[0] == 2 * regrets(tmp_path / "shop")[0]


class OwnBooks(RiskAwareMNLBandit):
    """Its customers buy the first product on show, and each costs 1."""

    served = 0

    def feed(self, actions):
        self.served += 1
        shown = actions.arm_pulls[0].arm.set.id
        return feedback(shown, shown[0])

    def regret(self, goal):
        return self.served


class Watched(RiskAwareMNLBandit):
    def feed(self, actions):
        return super().feed(actions)


def test_a_bandit_that_keeps_its_own_regret_has_no_best_value_in_the_record():
    own, watched = (
        play(kind(V, R, 4, REWARD), PosteriorTS(R, REWARD, 4), 50) for kind in (OwnBooks, Watched)
    )
    assert np.isnan(own.best_value)
    assert (own.ending.late_customers, own.ending.late_regret) == (0, 5)
    assert (watched.best_value, watched.ending.late_customers) == (bandit().best_value, 5)


@pytest.mark.parametrize("stepwise", [False, True])
def test_a_record_has_its_horizon_and_the_regret_of_its_last_tenth(stepwise):
    game = bandit(), RiskAwareUCB(R, REWARD, 4), 95
    before, last = (point.exact_regret for point in play(*game, [85]).results)
    trial = play(*game, stepwise=stepwise)
    assert (trial.horizon, trial.ending.late_regret) == (95, pytest.approx(last - before))
    stopped = play(bandit(), ThreeRounds(), 16)
    assert (stopped.horizon, stopped.ending.HasField("late_regret")) == (16, False)


def test_the_last_tenth_may_begin_inside_a_round(tmp_path):
    protocol(ThreeRounds()).play(1, tmp_path / "out", 1, False, [2, 3], 15, seed=0)
    (trial,) = read_trials(tmp_path / "out")
    assert [point.total_actions for point in trial.results] == [10, 15]
    last_round = trial.results[1].exact_regret - trial.results[0].exact_regret
    assert trial.ending.late_regret == pytest.approx(0.4 * last_round)


def test_a_protocols_own_one_trial_is_used(tmp_path):
    class Tagged(RiskAwareProtocol):
        def _one_trial(self, random_seed):
            trial = play(self._bandit, self._current_learner, self._horizon, seed=random_seed)
            trial.bandit = "tagged"
            return trial.SerializeToString()

    Tagged(bandit(), [PosteriorTS(R, REWARD, 4)]).play(3, tmp_path / "out", 2, horizon=200)
    assert {trial.bandit for trial in read_trials(tmp_path / "out")} == {"tagged"}
    assert len(set(regrets(tmp_path / "out"))) == 3


def test_learners_with_one_name_are_warned_of_and_share_no_trial(tmp_path):
    with pytest.warns(RiskWarning, match="2 learners are named PosteriorTS"):
        twins = protocol(PosteriorTS(R, REWARD, 4), PosteriorTS(R, REWARD, 4))
    twins.play(2, tmp_path / "out", 1, horizon=300, seed=0)
    assert len(set(regrets(tmp_path / "out"))) == 4


@pytest.mark.parametrize(
    ("v", "reward", "message"),
    [
        ([1, 0.5, 2], MeanReward(), "a preference is 2.*Raise max_preference"),
        ([1, 0.5, 1], rewards.NegativeVarianceReward(), "below the 0 of an empty shelf"),
        ([1, 0.5, 1], rewards.MeanVarianceReward(50), "empty shelf"),
        ([1, 0.5, 1], rewards.SharpeReward(3, 0.01), "reaches the target"),
    ],
)
def test_a_run_outside_the_papers_guarantee_is_warned_of(v, reward, message):
    shop = RiskAwareMNLBandit(v, [0, 1, 0.5], reward=reward)
    with pytest.warns(RiskWarning, match=f"guarantee does not cover.*{message}"):
        prepare(shop, [RiskAwareUCB([0, 1, 0.5], reward)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        prepare(shop, [PosteriorTS([0, 1, 0.5], reward)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": np.inf}, "never stops"),
        ({"horizon": 2**31}, "horizon is 2147483648"),
        ({"horizon": np.nan}, "horizon is nan"),
        ({"trials": -1}, "trials is -1"),
        ({"processes": 0}, "processes is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"intermediate_horizons": 5}, "expected a list of rounds"),
    ],
)
def test_bad_settings_are_refused_before_any_file_is_made(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        protocol().play(**{"trials": 1, "horizon": 9, **options}, output_filename=tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("learner", "message"),
    [
        (RiskAwareUCB(R[:5], REWARD, 4), "knows 4 products"),
        (RiskAwareUCB(R, REWARD), "may show 10 products"),
        (RiskAwareUCB, "not a learner"),
    ],
)
def test_a_learner_that_does_not_fit_is_refused(learner, message):
    with pytest.raises(InputError, match=message):
        protocol(learner)


def test_the_papers_learners_refuse_batches():
    with pytest.raises(InputError, match="cannot play with batch_size 10"):
        prepare(bandit(), [RiskAwareUCB(R, REWARD, 4)], 10)


def test_play_takes_the_hosts_arguments_in_its_order():
    names = list(inspect.signature(RiskAwareProtocol.play).parameters)[1:7]
    assert names == [
        "trials",
        "output_filename",
        "processes",
        "debug",
        "intermediate_horizons",
        "horizon",
    ]


SCRIPT = """
import multiprocessing, sys

def main():
    from banditpylib_risk.bandits import RiskAwareMNLBandit
    from banditpylib_risk.learners import PosteriorTS
    from banditpylib_risk.protocols import RiskAwareProtocol
    from banditpylib_risk.rewards import MeanReward

    multiprocessing.set_start_method(sys.argv[1])
    bandit = RiskAwareMNLBandit([1, 0.5, 0.9], [0, 1, 0.6], 1)
    learner = PosteriorTS([0, 1, 0.6], MeanReward(), 1)
    RiskAwareProtocol(bandit, [learner]).play(3, sys.argv[2], 2, horizon=300, seed=0)

if __name__ == "__main__":
    main()
"""


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_every_start_method_gives_the_same_records(tmp_path, method):
    (tmp_path / "script.py").write_text(SCRIPT)
    run_python(tmp_path / "script.py", method, tmp_path / "there")
    shop = RiskAwareMNLBandit([1, 0.5, 0.9], [0, 1, 0.6], 1)
    here = RiskAwareProtocol(shop, [PosteriorTS([0, 1, 0.6], MeanReward(), 1)])
    here.play(3, tmp_path / "here", 1, horizon=300, seed=0)
    assert records(tmp_path / "there") == records(tmp_path / "here")


def test_a_bandit_and_a_reward_that_have_been_used_still_play_compiled():
    reward = CvarReward(0.5)
    reward.set_revenues(R)
    reward.set_preference_params(V)
    reward.calc({1})
    shop = RiskAwareMNLBandit(V, R, 4, reward)
    shop.feed(actions(([1], 1)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        prepare(shop, [PosteriorTS(R, reward, 4)])
