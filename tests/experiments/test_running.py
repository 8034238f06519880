import functools
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from banditpylib_risk import experiments
from banditpylib_risk.analysis.grouping import read_groups
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.experiments import Instance, builtin_learners, study
from banditpylib_risk.learners import Actions, PosteriorTS, RiskAwareTS, RiskAwareUCB
from banditpylib_risk.protocols import RiskAwareProtocol
from banditpylib_risk.records import read_trials, trials_to_dataframe
from banditpylib_risk.rewards import CvarReward, MeanReward, NegativeVarianceReward
from tests.experiments import tiny
from tests.experiments.tiny import records, run
from tests.support import needs_host

# Alone, product 1 earns a mean of 1/2 and product 2 a mean of 1.
SHOP = Instance("shop", np.array([1, 1, 0.5]), np.array([0, 1, 3]))


class FirstProduct(RiskAwareUCB):
    def actions(self, context):
        actions = super().actions(context)
        actions.arm_pulls[0].arm.set.id[:] = [1]
        return actions

    def update(self, feedback):
        pass


@pytest.mark.filterwarnings("ignore:.*plays stepwise")
def test_a_users_learner_has_the_regret_worked_by_hand(tmp_path):
    summary = run(
        tmp_path,
        instances=[SHOP],
        learners={"first": FirstProduct},
        reward=MeanReward(),
        card_limit=1,
        workers=2,
    )
    (row,) = summary.table.itertuples()
    assert (row.instance, row.learner, row.trials) == ("shop", "first", 2)
    assert (row.regret_mean, row.best_value, row.late_value) == pytest.approx((150, 1, 0.5))
    assert summary.curves.regret_mean.tolist() == pytest.approx([0, 75, 150])


def test_the_records_are_those_of_the_protocol_with_learners_made_by_hand(tmp_path):
    (instance,) = experiments.synthetic_instances(1, 5, 0)
    name, v, r = instance.name, instance.preference_params, instance.revenues
    reward = CvarReward(0.8)
    run(tmp_path, instances=[instance], learners=builtin_learners(), seed=7)
    learners = [
        RiskAwareUCB(r, reward, 3),
        RiskAwareTS(r, 300, reward, 3),
        RiskAwareUCB(r, MeanReward(), 3, name="UCB"),
        RiskAwareTS(r, 300, MeanReward(), 3, name="TS"),
    ]
    protocol = RiskAwareProtocol(RiskAwareMNLBandit(v, r, 3, reward, name=name), learners)
    protocol.play(2, tmp_path / "x.pb", 1, False, [0, 150], 300, seed=7)
    assert records(tmp_path) == records(tmp_path / "x.pb")


def test_the_number_of_workers_changes_nothing_and_the_seed_does(tmp_path):
    for folder, changes in {"1": {}, "3": {"workers": 3}, "seed": {"seed": 1}}.items():
        run(tmp_path / folder, **changes)
    assert records(tmp_path / "1") == records(tmp_path / "3")
    assert tiny.contents(tmp_path / "1") == tiny.contents(tmp_path / "3")
    seen = [trials_to_dataframe(tmp_path / folder).other.tolist() for folder in ("1", "seed")]
    assert seen[0] != seen[1]


def test_factories_get_what_they_take_and_their_learners_get_their_names(tmp_path):
    given = {}

    def anything(**keywords):
        given.update(keywords)
        return PosteriorTS(keywords["revenues"], keywords["reward"], keywords["card_limit"])

    def unnamed(revenues, reward):
        return PosteriorTS(revenues, reward, 2)

    run(tmp_path, instances=SHOP, learners={"a": anything, "b": unnamed}, card_limit=None, seed=5)
    assert given.keys() == {"revenues", "reward", "card_limit", "horizon", "name"}
    assert (given["card_limit"], given["horizon"], given["name"]) == (2, 300, "a")
    trials = list(read_trials(tmp_path))
    assert sorted((t.learner, t.trial, t.seed) for t in trials) == [
        (name, index, 5) for name in "ab" for index in (0, 1)
    ]
    assert len({str(trial.results) for trial in trials}) == 4


@needs_host
def test_a_class_of_the_hosts_is_a_factory(tmp_path):
    from banditpylib.learners.mnl_bandit_learner import ThompsonSampling

    summary = run(tmp_path, instances=[SHOP], learners={"theirs": ThompsonSampling}, workers=2)
    assert summary.table[["learner", "trials"]].to_numpy().tolist() == [["theirs", 2]]


def test_a_batch_as_long_as_the_trial_leaves_a_learner_with_its_prior(tmp_path):
    options = {
        "instances": [replace(SHOP, preference_params=[1, 3, 0.05])],
        "learners": builtin_learners("PosteriorTS"),
        "reward": MeanReward(),
        "card_limit": 1,
        "trials": 20,
    }
    each, never = (run(tmp_path / str(size), batch_size=size, **options) for size in (1, 300))
    # The prior makes each chance of a sale uniform, so it favours the dear product 5 times in 6.
    uninformed = 300 * 5 / 6 * (3 / 4 - 0.15 / 1.05)
    assert never.table.regret_mean[0] == pytest.approx(uninformed, rel=0.03)
    assert each.table.regret_mean[0] < uninformed / 3


def test_config_json_repeats_the_run(tmp_path):
    run(tmp_path / "first", seed=3)
    config = json.loads((tmp_path / "first" / "config.json").read_text())
    assert config["criterion"] == "cvar(alpha=0.8)"
    run(
        tmp_path / "again",
        instances=experiments.read_instances(tmp_path / "first" / "config.json"),
        learners=builtin_learners(*config["learners"]),
        trials=config["learners"]["TS"]["trials"],
        **{key: config[key] for key in ("card_limit", "horizon", "checkpoint_every", "seed")},
    )
    assert records(tmp_path / "again") == records(tmp_path / "first")


def test_default_folders_differ_with_the_settings_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    changes = [{}, {"seed": 1}, {"trials": 1}, {"reward": CvarReward(0.9)}]
    changes += [{"instances": [replace(SHOP, name="../../x")]}]
    folders = [run(None, **change).folder for change in changes]
    assert sorted(map(tmp_path.joinpath, folders)) == sorted((tmp_path / "results").iterdir())
    assert run(None, workers=2).folder == folders[0]


def test_learners_with_one_name_and_other_settings_are_not_averaged(tmp_path):
    for cap in (1, 2):
        learners = builtin_learners("UCB", max_preference=cap)
        run(tmp_path / str(cap), instances=[SHOP], learners=learners, seed=cap)
    groups = read_groups([tmp_path / "1", tmp_path / "2"])
    assert [group.learner for group in groups] == [f"UCB ({tmp_path / name})" for name in "12"]


def test_a_learner_keeps_its_name_across_criteria(tmp_path):
    for name, reward in {"a": MeanReward(), "b": CvarReward(0.8)}.items():
        run(tmp_path / name, instances=[SHOP], reward=reward)
    groups = read_groups([tmp_path / "a", tmp_path / "b"])
    assert [group.learner for group in groups] == ["RiskAwareUCB", "TS"] * 2


@pytest.mark.parametrize(("horizon", "step"), [(1_200_000, 10_000), (11_000, 110), (5, 1)])
def test_checkpoints_are_the_papers_unless_there_would_be_under_100(tmp_path, horizon, step):
    run(tmp_path, horizon=horizon, checkpoint_every=None, trials=1)
    customers = [result.total_actions for result in next(read_trials(tmp_path)).results]
    assert customers == [*range(0, horizon, step), horizon]


def test_a_folder_resumes_with_its_own_checkpoints(tmp_path):
    earlier = run(tmp_path, checkpoint_every=30)
    more = run(earlier.folder, checkpoint_every=None, trials=3)
    assert {len(trial.results) for trial in read_trials(more.folder)} == {11}


def test_a_default_step_is_lengthened_until_the_checkpoints_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "MAX_CHECKPOINTS_IN_ALL", 40)  # Five for each of eight trials.
    run(tmp_path, checkpoint_every=None)
    assert [one.total_actions for one in next(read_trials(tmp_path)).results] == [
        *range(0, 301, 60)
    ]


class Lapses(FirstProduct):
    """Shows the best product, 2, to its first 250 customers, and stops after `last`."""

    last = math.inf

    def reset(self):
        self.served = 0

    def actions(self, context):
        self.served += 1
        return (
            self.show([2 if self.served <= 250 else 1]) if self.served <= self.last else Actions()
        )


class Quits(Lapses):
    def reset(self):
        self.served, self.last = 0, np.random.randint(260, 290)


@pytest.mark.filterwarnings("ignore:.*plays stepwise")
def test_the_last_tenth_is_that_whatever_the_checkpoints_and_whoever_stops(tmp_path):
    learners = {"lapses": Lapses, "quits": Quits}
    with pytest.warns(RiskWarning, match="quits stopped before the horizon"):
        summary = run(
            tmp_path,
            instances=[SHOP],
            learners=learners,
            reward=MeanReward(),
            card_limit=1,
            trials=4,
        )
    assert summary.table.trials.tolist() == [4, 4]
    np.testing.assert_allclose(summary.table.late_value, [0.5, math.nan])
    assert str(summary).count("Regret:") == str(summary).count("last tenth") == 1


def test_one_warning_stands_for_all_instances(tmp_path):
    with pytest.warns(RiskWarning) as caught:
        run(tmp_path, reward=NegativeVarianceReward())
    (message,) = [str(w.message) for w in caught if "empty shelf" in str(w.message)]
    assert message.endswith("Similarly for every other instance.")


def test_one_instance_under_two_names_is_warned_of(tmp_path):
    with pytest.warns(RiskWarning, match="same under another name"):
        run(tmp_path, instances=[SHOP, replace(SHOP, name="twin")])


BAD_SETTINGS = {
    "horizon is 2147483648": {"horizon": 2**31},
    "horizon is inf": {"horizon": math.inf},
    "trials is 0": {"trials": 0},
    "trials in all": {"trials": 10**9},
    "card_limit is 0": {"card_limit": 0},
    "seed is -1": {"seed": -1},
    "workers is 0": {"workers": 0},
    "Give only one": {"workers": 2, "scheduler": ""},
    "checkpoint_every is 0": {"checkpoint_every": 0},
    "checkpoint_every is 1; expected at least 10,": {"checkpoint_every": 1, "horizon": 10**7},
    "figure is 3": {"figure": 3},
    "reward is 'cvar'": {"reward": "cvar"},
    "number of instances is 0": {"instances": []},
    "instances is 3": {"instances": 3},
    "An instance is a dict": {"instances": [{}]},
    "is named ''": {"instances": [replace(SHOP, name="")]},
    "2 instances are named shop": {"instances": [SHOP, SHOP]},
    r"shop: revenues\[1\] is nan": {"instances": [replace(SHOP, revenues=[0, math.nan, 1])]},
    "Two learners are named RiskAwareUCB": {"learners": [RiskAwareUCB, "RiskAwareUCB"]},
    "expected its class": {"learners": {"x": object()}},
    "cannot be made.*'mine'": {"learners": {"x": lambda mine: None}},
    "factory of x failed. None is not a learner: it lacks name,.* update": {
        "learners": {"x": lambda: None}
    },
    "may show 5 products": {"learners": {"x": functools.partial(RiskAwareUCB, card_limit=5)}},
    "RiskAwareUCB, TS must see.*learners=..PosteriorTS": {"batch_size": 10},
}


@pytest.mark.parametrize("message", BAD_SETTINGS)
def test_bad_settings_are_refused_before_any_file_is_made(tmp_path, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path / "run", **BAD_SETTINGS[message])
    assert not (tmp_path / "run").exists()


def test_the_roster_takes_names_in_any_case_and_all():
    assert list(builtin_learners("ts", "UCB", "TS")) == ["TS", "UCB"]
    assert set(builtin_learners("all")) >= {*builtin_learners(), "PosteriorTS"}
    with pytest.raises(InputError, match="max_preference is for RiskAwareUCB"):
        builtin_learners("PosteriorTS", max_preference=2)
