import copy
import functools
import pickle
import random as plain_random
import statistics

import numpy as np
import pytest

from banditpylib_risk import experiments, learners
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.learners import CustomLearner, RiskAwareUCB
from banditpylib_risk.protocols import RiskAwareProtocol
from banditpylib_risk.records import read_trials
from banditpylib_risk.rewards import CustomReward, CvarReward, MeanReward
from tests import own_code
from tests.experiments.tiny import records
from tests.messages import feedback, final_regret, play, shown_by
from tests.reference import synthetic
from tests.support import run_python

pytestmark = pytest.mark.filterwarnings("error::banditpylib_risk.errors.RiskWarning")
V, R = synthetic(0)
REWARD = CvarReward(0.5)
BANDIT = RiskAwareMNLBandit(V, R, 4, REWARD)


def custom(rule, **parameters):
    return CustomLearner(R, REWARD, 4, rule=rule, parameters=parameters, name="mine")


@pytest.mark.parametrize("width", [48, 2.5])
def test_the_papers_ucb_as_a_rule_has_its_regret(width):
    built_in = RiskAwareUCB(R, REWARD, 4, name="mine", exploration=width)
    expected = final_regret(BANDIT, built_in, 100_000)
    assert final_regret(BANDIT, custom(own_code.ucb, width=width), 100_000) == expected


def test_one_seed_gives_one_trajectory_compiled_stepwise_and_in_python():
    def slow(counts, random, preferences):
        statistics.fmean([1])
        own_code.sampler(counts, random, preferences)

    game = (2000, range(0, 2000, 10))
    compiled = play(BANDIT, custom(own_code.sampler), *game)
    assert compiled != play(BANDIT, custom(own_code.sampler), *game, seed=1)
    assert compiled == play(BANDIT, custom(own_code.sampler), *game, stepwise=True)
    with pytest.warns(RiskWarning, match=r"test_custom.py, `statistics.fmean\(\[1\]\)`") as caught:
        in_python = [custom(slow), custom(slow)]
    assert len(caught) == 1
    assert compiled == play(BANDIT, in_python[0], *game)
    batched = play(BANDIT, custom(own_code.sampler), *game, batch_size=50)
    assert batched == play(BANDIT, custom(own_code.sampler), *game, batch_size=50, stepwise=True)


def test_a_rule_sees_counts_by_product_id():
    def differences(counts, random, preferences):
        preferences[1:] = 100 * counts.misses[0] + 10 * counts.purchases[1:] + counts.misses[1:]

    learner = CustomLearner([0, 1, 3, 2], MeanReward(), rule=differences)
    learner.update(feedback([1, 3], 3, 3, 0, 1))
    learner.update(feedback([3], 0))
    shown_by(learner)
    assert learner.reward.preference_params.tolist() == [1, 211, 200, 222]
    assert learner.name == "differences"


def _clock(ticks):
    ticks[0, 1] += 1
    return ticks[0, 1]


def test_an_array_holds_state_for_one_trial_and_helpers_are_compiled_too():
    def rotate(counts, random, preferences, *, ticks, products, on):
        preferences[1:] = 0.0
        preferences[1 + _clock(ticks) % products] = on

    ticks = np.zeros((2, 2), np.int32)
    parameters = {"ticks": ticks, "products": 3, "on": True}
    learner = CustomLearner([0, 1, 3, 2], MeanReward(), rule=rotate, parameters=parameters)

    def next_shelf(player):
        player.update(feedback(shown := shown_by(player), 0))
        return shown

    for _ in range(2):
        learner.reset()
        assert [next_shelf(learner) for _ in range(2)] == [[2], [3]]
        assert next_shelf(copy.deepcopy(learner)) == next_shelf(learner) == [1]
    assert not ticks.any()


def test_a_changed_global_is_compiled_anew():
    scope = {"LEVEL": 0.25}
    exec("def rule(counts, random, preferences): preferences[1:] = LEVEL", scope)
    for scope["LEVEL"] in (0.25, 0.5):
        shown_by(learner := custom(scope["rule"]))
        assert learner.reward.preference_params[1] == scope["LEVEL"]


def test_a_rule_on_numpys_global_generator_runs_in_python_so_that_the_seed_holds():
    def careless(counts, random, preferences):
        share = random.random()
        preferences[1:] = np.random.random(len(preferences) - 1) * share * plain_random.random()

    with pytest.warns(RiskWarning, match=r"np.random.random.*global generator"):
        learner = custom(careless)
    assert play(BANDIT, learner, 200) == play(BANDIT, learner, 200)


def spoilt(counts, random, preferences, value):
    preferences[1:] = 0.5
    if counts.misses[0] == 6:
        preferences[7] = value


@pytest.mark.parametrize("stepwise", [False, True])
@pytest.mark.parametrize("value", [np.nan, -0.25])
def test_a_bad_preference_stops_the_run_with_the_name_and_the_episode(value, stepwise):
    with pytest.raises(InputError, match=rf"mine stopped in episode 7: .*\[7\] at {value}"):
        play(BANDIT, custom(spoilt, value=value), 1000, stepwise=stepwise)


def test_an_infinite_preference_is_taken_as_a_sure_sale():
    trial = play(BANDIT, custom(spoilt, value=np.inf), 1000)
    assert np.isfinite(trial.results[-1].exact_regret)


def test_a_rule_that_returns_its_preferences_is_told_to_write_them():
    with pytest.raises(InputError, match=r"returns a result.*preferences\[1:\] = "):
        play(BANDIT, custom(lambda counts, random, preferences: counts.misses + 1), 10)


def test_a_rules_own_errors_reach_the_caller():
    def overreach(counts, random, preferences):
        preferences[len(preferences)] = 1.0

    with pytest.raises(IndexError):
        play(BANDIT, custom(overreach), 10)
    with pytest.warns(RiskWarning, match="cannot be compiled"):
        learner = custom(lambda counts, random, preferences: {}["missing"])
    with pytest.raises(KeyError, match="missing"):
        play(BANDIT, learner, 10)


def test_a_score_of_nan_stops_the_run_with_the_name_and_the_episode():
    reward = CustomReward(lambda profits, probabilities: np.sqrt(probabilities[0] - 0.25))
    for stepwise in (False, True):
        with pytest.raises(InputError, match=r"RiskAwareUCB stopped in episode 1: .* as nan"):
            play(BANDIT, RiskAwareUCB(R, reward, 4), 10, stepwise=stepwise)


@pytest.mark.parametrize(
    ("rule", "parameters", "message"),
    [
        ("ucb", None, r"expected a function rule\(counts, random, preferences\)"),
        (own_code.ucb, None, "takes width, which is not among its parameters"),
        (own_code.sampler, {"width": 1}, "width is not an argument of sampler"),
        (own_code.ucb, {"width": "wide"}, "width is 'wide'; expected a number or an array"),
        (own_code.ucb, {"width); import os": 1}, "expected a name fit for an argument"),
        (own_code.ucb, [48], "expected a dict"),
    ],
)
def test_a_bad_rule_or_parameter_is_named(rule, parameters, message):
    with pytest.raises(InputError, match=message):
        CustomLearner(R, REWARD, 4, rule=rule, parameters=parameters)


def test_a_partial_is_compiled_too():
    bound = custom(functools.partial(own_code.ucb, width=3.0))
    assert play(BANDIT, bound, 500) == play(BANDIT, custom(own_code.ucb, width=3.0), 500)


def test_a_learner_pickles_in_mid_trial():
    np.random.seed(0)
    learner = custom(own_code.sampler)
    learner.update(feedback(shown_by(learner), 0))
    twin = pickle.loads(pickle.dumps(learner))
    shown_by(twin), shown_by(learner)
    assert twin.reward.preference_params.tolist() == learner.reward.preference_params.tolist()


SCRIPT = """
import multiprocessing, sys
from banditpylib_risk import bandits, learners, protocols, rewards

def rule(counts, random, preferences):
    for i in range(1, len(preferences)):
        preferences[i] = random.beta(counts.purchases[i] + 1, counts.misses[i] + 1)

if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    reward = rewards.CustomReward(lambda x, p: (p * x).sum() - (p * x * x).sum() / 2)
    bandit = bandits.RiskAwareMNLBandit([1, 0.5, 0.9, 0.2], [0, 1, 0.6, 0.9], 2, reward)
    learner = learners.CustomLearner([0, 1, 0.6, 0.9], reward, 2, rule=rule)
    for processes in (1, 2):
        protocol = protocols.RiskAwareProtocol(bandit, [learner])
        protocol.play(2, f"{processes}.pb", processes, horizon=300, seed=0)
"""


def test_a_scripts_own_functions_give_the_same_records_in_fresh_workers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    assert "Warning" not in run_python("script.py", cwd=tmp_path).stderr
    assert records(tmp_path / "1.pb") == records(tmp_path / "2.pb")


class InBlocks(learners.Learner):
    """Shows two shelves in each round, to 70 and 30 customers."""

    def actions(self, context=None):
        actions = self.show([1, 2], times=70)
        actions.MergeFrom(self.show([3], times=30))
        return actions

    def update(self, feedback):
        assert [len(answer.customer_feedbacks) for answer in feedback.arm_feedbacks] == [70, 30]
        assert set(feedback.arm_feedbacks[1].customer_feedbacks) <= {0, 3}


def test_a_learner_that_serves_many_at_once_gets_every_checkpoint_and_stops_at_the_horizon(
    tmp_path,
):
    instance = experiments.Instance("shop", V, R)
    options = {"horizon": 250, "checkpoint_every": 40, "trials": 1, "workers": 1, "figure": None}
    experiments.run([instance], {"blocks": InBlocks}, REWARD, output_dir=tmp_path, **options)
    (trial,) = read_trials(tmp_path / "trials.pb")
    gaps = [BANDIT.best_value - BANDIT.reward.calc(shelf) for shelf in ({1, 2}, {3})]
    regrets = np.r_[0, np.tile(np.repeat(gaps, [70, 30]), 3).cumsum()]
    customers = [*range(0, 250, 40), 250]
    assert [point.total_actions for point in trial.results] == customers
    assert [point.exact_regret for point in trial.results] == pytest.approx(regrets[customers])
    assert (trial.ending.switches, list(trial.ending.assortment)) == (4, [1, 2])
    RiskAwareProtocol(BANDIT, [InBlocks(R, REWARD, 4)]).play(
        1, tmp_path / "out", 1, False, [2], 250
    )
    (trial,) = read_trials(tmp_path / "out")
    assert [(point.rounds, point.total_actions) for point in trial.results] == [(2, 200), (3, 250)]


def test_a_learner_that_lacks_a_member_is_told_which():
    class Partial:
        name = goal = reset = actions = None

    with pytest.raises(InputError, match="it lacks running_environment, update"):
        RiskAwareProtocol(BANDIT, [Partial()])


@pytest.mark.parametrize(
    ("answer", "message"), [([1], "expected an Actions"), (InBlocks.show([1], 0), "never serves")]
)
def test_useless_actions_are_named(answer, message):
    learner = InBlocks(R, REWARD, 4)
    learner.actions, learner.update = lambda context: answer, lambda feedback: None
    with pytest.raises(InputError, match=message):
        play(BANDIT, learner, 10)


def test_an_array_that_is_a_default_holds_state_too():
    def rotate(counts, random, preferences, ticks=np.zeros((1, 2))):  # noqa: B008
        preferences[1:] = _clock(ticks)

    learner = custom(rotate)
    for _ in range(3):
        learner.update(feedback(shown_by(learner), 0))
    assert learner.reward.preference_params[1] == 3


def halving(counts, random, preferences, steps):
    preferences[1:] = 2**-steps + 0 * steps**2


def unnamed(counts, random, preferences, **parameters):
    preferences[1:] = parameters["steps"] / 8


def at_once(counts, random, preferences, steps):
    preferences[1:] = 0.25 + 0 * random.beta(counts.misses[1:] + 1, steps)


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (halving, "writes 0 where Python writes 0.25"),
        (unnamed, "name each"),
        (at_once, "loop over"),
    ],
)
def test_what_would_not_compile_to_the_same_meaning_runs_in_python_with_advice(rule, advice):
    with pytest.warns(RiskWarning, match=advice):
        shown_by(learner := custom(rule, steps=2))
    assert learner.reward.preference_params[1] == 0.25


def test_a_subclass_may_use_any_plain_name_for_itself():
    class Mine(RiskAwareUCB):
        def __init__(self):
            super().__init__(R, REWARD, 4, name="mine")
            self.rules = self._rules = self._memory = self.best = "mine"

    assert play(BANDIT, Mine(), 100) == play(BANDIT, RiskAwareUCB(R, REWARD, 4, name="mine"), 100)
