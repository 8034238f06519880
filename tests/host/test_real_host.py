"""Against the real, unmodified BanditPyLib."""

import json
import warnings
from pathlib import Path

import google.protobuf
import numpy as np
import pytest

from banditpylib_risk import _host, rewards
from banditpylib_risk.arms import AssortmentArm
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import RiskWarning
from banditpylib_risk.learners import CustomLearner, PosteriorTS, RiskAwareUCB
from banditpylib_risk.protocols import RiskAwareProtocol
from banditpylib_risk.records import read_trials, trials_to_dataframe
from banditpylib_risk.solvers import best_assortment
from tests import own_code, reference
from tests.messages import play, shown_by
from tests.reference import make_learner, synthetic
from tests.support import DATA, needs_data, run_python

# The host's UCB divides by zero on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
V, R = synthetic(0, 5)
HOST_COLUMNS = ["rounds", "total_actions", "regret", "other", "bandit", "learner"]


class SquareRoot(_host.Reward):
    """A user's criterion, written against the host's base class."""

    name = "square_root"

    def calc(self, assortment):
        v, r = self.preference_params, self.revenues
        weights = {i: max(v[i], 0) for i in assortment}
        return sum(w * r[i] ** 0.5 for i, w in weights.items()) / (1 + sum(weights.values()))


def ours(reward):
    return [make_learner(name, R, reward, 2, 200) for name in reference.LEARNERS]


def theirs(host, reward):
    return [host.UCB(R, reward, 2), host.ThompsonSampling(R, 200, reward, 2)]


def test_our_classes_are_the_hosts(host):
    bandit = RiskAwareMNLBandit(V, R)
    assert isinstance(bandit, host.MNLBandit)
    assert isinstance(AssortmentArm(V, R, {1}), host.StochasticArm)
    assert isinstance(RiskAwareProtocol(bandit, []), host.Protocol)
    for reward in map(reference.default_reward, rewards.CRITERIA):
        assert isinstance(reward, host.Reward)
        assert not isinstance(reward, host.MeanReward)
    for learner in ours(rewards.MeanReward()):
        assert isinstance(learner, host.MNLBanditLearner)
        assert type(learner.actions(bandit.context)) is host.data_pb2.Actions


@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
@pytest.mark.parametrize("processes", [1, 2])
@pytest.mark.parametrize("criterion", ["ours", "host's", "user's"])
@pytest.mark.parametrize("our_bandit", [True, False])
@pytest.mark.parametrize("our_protocol", [True, False])
def test_every_mixture_plays(host, tmp_path, our_protocol, our_bandit, criterion, processes):
    reward = {
        "ours": rewards.SharpeReward(0.1, 0.01),
        "host's": host.CvarReward(0.7),
        "user's": SquareRoot(),
    }[criterion]
    bandit = (RiskAwareMNLBandit if our_bandit else host.MNLBandit)(V, R, 2, reward)
    players = ours(reward) + theirs(host, reward)
    protocol = (RiskAwareProtocol if our_protocol else host.SinglePlayerProtocol)(bandit, players)
    path = str(tmp_path / "out.pb")
    protocol.play(2, path, processes, intermediate_horizons=[0, 50, 200], horizon=200)

    frame, our_frame = host.trials_to_dataframe(path), trials_to_dataframe(path)
    assert sorted(frame.columns) == sorted(HOST_COLUMNS)
    assert frame.rounds.tolist() == frame.total_actions.tolist() == [0, 50, 200] * 2 * len(players)
    assert set(frame.learner) == {player.name for player in players}
    assert (frame.regret >= -1e-9).all()
    assert frame.regret.max() > 0
    assert our_frame.learner.tolist() == frame.learner.tolist()
    assert our_frame.regret.tolist() == pytest.approx(frame.regret.tolist(), rel=1e-6)


@pytest.mark.parametrize("criterion", reference.PAPER_CRITERIA)
def test_the_hosts_thompson_sampling_plays_each_criterion(host, criterion):
    reward = rewards.make_reward(criterion)
    bandit = RiskAwareMNLBandit(V, R, 3, reward)
    last = play(bandit, host.ThompsonSampling(R, 5000, reward, 3), 5000).results[-1]
    assert last.total_actions == 5000
    assert 0 <= last.regret < np.inf


@pytest.mark.parametrize("seed", range(3))
def test_our_ucb_follows_the_hosts_episode_by_episode(host, seed):
    v, r = synthetic(seed, 6)
    v[1:] /= 5  # Lets the bounds fall far below their cap, so that the choice keeps changing.
    np.random.seed(0)
    bandit = host.MNLBandit(v, r, 3, host.CvarReward(0.8))
    their_ucb, our_ucb = (
        host.UCB(r, host.CvarReward(0.8), 3),
        RiskAwareUCB(r, rewards.CvarReward(0.8), 3),
    )
    for player in (bandit, their_ucb, our_ucb):
        player.reset()
    assortments = set()
    for _ in range(20_000):
        actions = their_ucb.actions(bandit.context)
        their_choice, our_choice = set(actions.arm_pulls[0].arm.set.id), set(shown_by(our_ucb))
        value = their_ucb.reward.calc
        assert abs(value(our_choice) - value(their_choice)) < 1e-12
        bounds = [ucb.reward.preference_params[1:] for ucb in (our_ucb, their_ucb)]
        assert abs(bounds[0] - bounds[1]).max() < 1e-12
        assortments.add(frozenset(our_choice))
        feedback = bandit.feed(actions)
        their_ucb.update(feedback)
        our_ucb.update(feedback)
    assert len(assortments) > 3


def test_our_cvar_and_mean_equal_the_hosts(host):
    rng = np.random.default_rng(0)
    for seed in range(500):
        v, r = synthetic(seed)
        shown = set(rng.choice(range(1, 11), rng.integers(1, 11), replace=False).tolist())
        alpha = rng.uniform(0.01, 1)
        for pair in [
            (host.MeanReward(), rewards.MeanReward()),
            (host.CvarReward(alpha), rewards.CvarReward(alpha)),
        ]:
            for reward in pair:
                reward.set_preference_params(v)
                reward.set_revenues(r.round(1))
            assert abs(pair[0].calc(shown) - pair[1].calc(shown)) < 1e-12


def test_the_hosts_bandit_and_criteria_play_compiled(host, tmp_path):
    v, r = synthetic(1)
    for theirs, our in [
        (host.CvarReward(0.5), rewards.CvarReward(0.5)),
        (host.MeanReward(), rewards.MeanReward()),
    ]:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RiskWarning)  # Playing stepwise would warn.
            protocol = RiskAwareProtocol(
                host.MNLBandit(v, r, 6, theirs), [PosteriorTS(r, theirs, 6)]
            )
            protocol.play(1, tmp_path / our.name, horizon=10**5, seed=0)
        (trial,) = read_trials(tmp_path / our.name)
        expected = play(RiskAwareMNLBandit(v, r, 6, our), PosteriorTS(r, our, 6), 10**5)
        assert (trial.bandit, trial.criterion) == ("mnl_bandit", our.label)
        assert trial.results[-1].exact_regret == pytest.approx(expected.results[-1].exact_regret)


def test_subclasses_of_the_hosts_classes_are_not_swapped(host, tmp_path):
    class Contrary(host.CvarReward):
        def calc(self, assortment):
            return -super().calc(assortment)

    class Lenient(host.MNLBandit):
        def regret(self, goal):
            return 7.0

    assert best_assortment(Contrary(1), [1, 1, 1], [0, 1, 4])[:2] == (-0.5, {1})
    protocol = RiskAwareProtocol(Lenient(V, R, 2), [RiskAwareUCB(R, host.MeanReward(), 2)])
    with pytest.warns(RiskWarning, match="stepwise"):
        protocol.play(1, tmp_path / "out", horizon=10)
    assert trials_to_dataframe(tmp_path / "out").regret.tolist() == [7]


def test_the_hosts_wrong_best_value_is_kept_with_a_warning(host, tmp_path):
    v, r = np.array([1, 0.1, 0.1, 0.1, 1]), np.array([0, 10, 10, 10, 2])
    assert best_assortment(host.MeanReward(), v, r, 1)[:2] == (1, {4})
    protocol = RiskAwareProtocol(host.MNLBandit(v, r, 1), [PosteriorTS(r, host.MeanReward(), 1)])
    with pytest.warns(RiskWarning, match=r"from 0.909091, but the assortment \[4\] scores 1"):
        protocol.play(1, tmp_path / "out", horizon=10**5, seed=0)
    (trial,) = read_trials(tmp_path / "out")
    assert trial.best_value == pytest.approx(10 / 11)
    assert trial.results[-1].regret < 0


def test_our_protocol_plays_other_bandits_and_appends_to_the_hosts_file(host, tmp_path):
    bandit = host.MultiArmedBandit([host.BernoulliArm(0.3), host.BernoulliArm(0.7)])
    players, path = [host.mab_learner.UCB(arm_num=2)], str(tmp_path / "out")
    host.SinglePlayerProtocol(bandit, players).play(2, path, 1, False, [5], 50)
    with pytest.warns(RiskWarning, match="already holds 2 trials"):
        RiskAwareProtocol(bandit, players).play(2, path, 1, False, [5], 50)
    assert host.trials_to_dataframe(path).rounds.tolist() == [5, 50] * 4
    assert [trial.trial for trial in read_trials(path)][2:] == [2, 3]


@pytest.mark.parametrize("name", [*reference.ALL_LEARNERS, "MixtureTS"])
def test_trials_in_the_hosts_protocol_differ_and_repeat_by_seed(host, tmp_path, name):
    v, r = [1, 0.05, 0.1, 0.3, 0.4], [0, 1, 0.9, 0.8, 0.7]
    learner = make_learner(name, r, rewards.MeanReward(), 2)
    protocol = host.SinglePlayerProtocol(RiskAwareMNLBandit(v, r, 2), [learner])
    protocol.play(3, str(tmp_path / "out"), 1, False, list(range(0, 8000, 500)), 8000)
    assert len({trial.SerializeToString() for trial in read_trials(tmp_path / "out")}) == 3
    assert protocol._one_trial(5) == protocol._one_trial(5) != protocol._one_trial(6)


@needs_data
def test_the_cars_play_in_the_hosts_protocol_with_true_regret(host, tmp_path):
    cars = json.loads((DATA / "cars" / "real_params.json").read_text())
    reward = host.CvarReward(0.05)
    bandit = RiskAwareMNLBandit(cars["preference_params"], cars["revenues"], 100, reward)
    protocol = host.SinglePlayerProtocol(bandit, [RiskAwareUCB(cars["revenues"], reward, 100)])
    protocol.play(1, str(tmp_path / "out"), 1, horizon=2000)
    assert bandit.best_value == pytest.approx(0.6517022793364745, abs=1e-10)
    assert 0 < trials_to_dataframe(tmp_path / "out").regret.item() < 2000 * bandit.best_value


def test_the_hosts_own_tests_pass_after_importing_ours(host, tmp_path):
    folder = Path(host.package.__file__).parent
    code = (
        "import sys, banditpylib_risk, pytest;"
        f"sys.exit(pytest.main(['-v', '-p', 'no:cacheprovider', {str(folder)!r}]))"
    )
    assert "40 passed" in run_python("-c", code, cwd=tmp_path).stdout


def test_importing_the_host_first_works_on_its_own_protobuf(host):
    if not google.protobuf.__version__.startswith("3."):
        pytest.skip("the host alone imports only on protobuf 3")
    code = (
        "from banditpylib import bandits, data_pb2; from banditpylib_risk import _host;"
        "print(_host.MNLBandit is bandits.MNLBandit, _host.Actions is data_pb2.Actions)"
    )
    assert run_python("-c", code).stdout == "True True\n"


def test_other_users_of_protobuf_are_left_alone(host):
    from google.protobuf import json_format

    assert json_format.MessageToDict.__module__ == "google.protobuf.json_format"


def test_a_users_own_functions_play_with_the_hosts_bandit_and_learners(host, tmp_path):
    # The most profitable product is the least popular, so the first shelf is not the best.
    v, r, regrets = np.array([1, 0.1, 0.9, 0.8, 0.4]), np.array([0, 1.0, 0.3, 0.4, 0.7]), []
    for reward in (rewards.CustomReward(own_code.cvar, {"alpha": 0.7}), host.CvarReward(0.7)):
        rule = CustomLearner(r, reward, 2, rule=own_code.ucb, parameters={"width": 1})
        protocol = host.SinglePlayerProtocol(
            host.MNLBandit(v, r, 2, reward), [host.UCB(r, reward, 2), rule]
        )
        protocol.play(1, str(tmp_path / reward.name), 1, horizon=200)
        regrets.append(host.data_pb2.Trial.FromString(protocol._one_trial(3)).results[-1].regret)
    assert regrets[0] == pytest.approx(regrets[1])
    assert regrets[0] > 0
