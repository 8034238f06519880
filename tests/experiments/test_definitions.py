"""A run folder never passes off old trials as new."""

import functools
import json
import shutil
import time
from dataclasses import replace

import numpy as np
import pytest

from banditpylib_risk.analysis.grouping import read_groups
from banditpylib_risk.bandits import Customers
from banditpylib_risk.errors import InputError
from banditpylib_risk.experiments import builtin_learners, read_instances, synthetic_instances
from banditpylib_risk.learners import CustomLearner, PosteriorTS, RiskAwareUCB
from banditpylib_risk.rewards import CustomReward, CvarReward, ExpectedUtilityReward, RiskReward
from tests.experiments import tiny
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")

run = functools.partial(
    tiny.run,
    instances=synthetic_instances(1, 3, 0),
    learners=builtin_learners("RiskAwareUCB"),
    horizon=10,
    trials=1,
)


class Weighted(RiskReward):
    def __init__(self, weights, utility=np.sqrt):
        self.weights, self.utility = weights, utility

    def score(self, profits, probabilities):
        return self.weights[0] * self.utility(profits) @ probabilities


class Tuned(PosteriorTS):
    def __init__(self, revenues, reward, card_limit, bonus=0, seed=None):
        super().__init__(revenues, reward, card_limit)
        self._bonus, self.random = bonus, np.random.default_rng(seed)
        self.made_at, self.guess = time.perf_counter(), np.random.rand(3)


def mine(factory, **fixed):
    return {"learners": {"mine": functools.partial(factory, **fixed)}}


def edited(step):
    scope = {"PosteriorTS": PosteriorTS}
    exec(f"class Mine(PosteriorTS):\n def update(self, feedback): self.step = {step}", scope)
    return scope["Mine"]


def rule_with(level):
    def rule(counts, random, preferences):
        for product in range(1, len(preferences)):
            preferences[product] = level

    return rule


def fixed(counts, random, preferences, v):
    for product in range(1, len(preferences)):
        preferences[product] = v[product - 1]


VARIANTS = {
    "a list": lambda x: {"reward": Weighted([1, x])},
    "an array": lambda x: {"reward": Weighted(np.r_[np.ones(2000), x, np.ones(2000)])},
    "a function": lambda x: {"reward": Weighted([1], lambda profits: profits**x)},
    "a library's function": lambda x: {"reward": Weighted([1], [np.sqrt, np.log1p][x - 1])},
    "a learner's criterion": lambda x: (
        {"reward": Weighted([1])} | mine(RiskAwareUCB, reward=Weighted([1, x]))
    ),
    "a keyword": lambda x: mine(Tuned, bonus=x),
    "a seed": lambda x: mine(Tuned, seed=x),
    "a card limit": lambda x: mine(RiskAwareUCB, card_limit=x),
    "a closure": lambda x: mine(lambda revenues, reward: Tuned(revenues, reward, 3, x)),
    "a rule's constant": lambda x: mine(CustomLearner, rule=rule_with(x)),
    "a rule's array": lambda x: mine(CustomLearner, rule=fixed, parameters={"v": np.full(3, x)}),
    "a score": lambda x: {"reward": CustomReward(lambda profits, chances: x * chances[-1])},
    "a utility": lambda x: {"reward": ExpectedUtilityReward(lambda profit: profit**x)},
    "a method": lambda x: mine(edited(x)),
}


@pytest.mark.parametrize("what", VARIANTS)
def test_what_differs_is_refused_and_what_is_equal_resumes(tmp_path, what):
    run(tmp_path, **VARIANTS[what](1))
    before = tiny.contents(tmp_path)
    with pytest.raises(InputError, match="has other code or parameters there"):
        run(tmp_path, **VARIANTS[what](2))
    assert tiny.contents(tmp_path) == before
    assert run(tmp_path, trials=2, **VARIANTS[what](1)).table.trials.tolist() == [2]


@pytest.mark.parametrize("what", ["a list", "a keyword"])
def test_what_differs_gets_its_own_default_folder_and_is_never_averaged(
    tmp_path, monkeypatch, what
):
    monkeypatch.chdir(tmp_path)
    folders = [run(None, **VARIANTS[what](x)).folder for x in (1, 2, 1)]
    assert folders[0] == folders[2] != folders[1]
    assert [len(group.trials) for group in read_groups(folders[:2])] == [1, 1]


def test_what_a_factory_reads_from_a_file_counts(tmp_path):
    def factory(revenues, reward):
        return Tuned(revenues, reward, 3, bonus=(tmp_path / "bonus").read_text())

    (tmp_path / "bonus").write_text("1")
    run(tmp_path / "run", **mine(factory))
    (tmp_path / "bonus").write_text("2")
    with pytest.raises(InputError, match="other code or parameters"):
        run(tmp_path / "run", **mine(factory))


def test_what_the_code_changes_by_running_is_no_edit(tmp_path):
    resets = []

    class Counting(PosteriorTS):
        made = 0

        def __init__(self, revenues, reward):
            super().__init__(revenues, reward, 3)
            Counting.made += 1

        def reset(self):
            super().reset()
            resets.append(1)

    for trials in (1, 2, 2):
        run(tmp_path, trials=trials, **mine(Counting))
    assert len(resets) == 2


@pytest.fixture
def first_release(tmp_path):
    """A folder of release 0.1, and what continues it with other learners under its names."""
    folder = shutil.copytree(ROOT / "tests/formats/run_v1", tmp_path / "run")
    settings = {"card_limit": 2, "horizon": 200, "checkpoint_every": 100, "seed": 7}
    instances = read_instances(folder / "config.json")
    return folder, functools.partial(
        tiny.run, instances=instances, reward=CvarReward(0.9), **settings
    )


def test_a_folder_without_fingerprints_takes_only_what_is_built_in(first_release):
    folder, resume = first_release
    own = {"RiskAwareUCB": functools.partial(RiskAwareUCB, card_limit=2)}
    with pytest.raises(InputError, match="RiskAwareUCB was recorded by another release"):
        resume(folder, learners=own)
    assert "PooledTS" in set(resume(folder, learners=["PooledTS"]).table.learner)


def test_a_run_of_own_code_outlasts_a_change_of_ours_but_not_of_its_own(tmp_path, monkeypatch):
    scope = {}
    source = """
def rule(counts, preferences):
    for i in range(1, len(preferences)): preferences[i] = 1 / (1 + counts.misses[i])
def score(profits, probabilities): return profits[-1] * probabilities[-1]
def arrive(t, preferences): preferences[1] = 1 / (2 + t)
"""

    def play(trials, source=source):
        exec(source, scope)
        shop = replace(synthetic_instances(1, 3, 0)[0], customers=Customers(scope["arrive"]))
        own = functools.partial(CustomLearner, rule=scope["rule"])
        learners = {"rule": own, "tuned": lambda reward: Tuned(shop.revenues, reward, 3)}
        reward = CustomReward(scope["score"])
        return run(tmp_path, trials=trials, instances=[shop], learners=learners, reward=reward)

    def with_more(init):
        @functools.wraps(init)
        def grown(self, *arguments, **keywords):
            init(self, *arguments, **keywords)
            self.newer = self._newer = 1

        return grown

    play(1)
    for ours in (CustomLearner, CustomReward, Customers, PosteriorTS):
        monkeypatch.setattr(ours, "__init__", with_more(ours.__init__))
    assert play(2).table.trials.tolist() == [2, 2]
    for edit in [("1 + counts", "3 + counts"), ("profits[-1]", "profits[1]"), ("2 + t", "3 + t")]:
        with pytest.raises(InputError, match="other code or parameters"):
            play(3, source.replace(*edit))


def test_the_first_releases_default_folder_is_found(first_release, tmp_path, monkeypatch):
    folder, resume = first_release
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").mkdir()
    named = folder.rename(
        "results/2_instances-cvar-alpha-0.9-5a88894856"
    )  # As that release named it.
    assert resume(None).folder == named


def test_another_revision_of_a_learner_is_refused_and_the_others_go_on(tmp_path):
    pooled = {"learners": builtin_learners("PooledTS", "UCB")}
    run(tmp_path, **pooled)
    config = json.loads((tmp_path / "config.json").read_text())
    del config["learners"]["PooledTS"]["settings"]["revision"]  # As in release 0.1.
    (tmp_path / "config.json").write_text(json.dumps(config))
    with pytest.raises(InputError, match="PooledTS"):
        run(tmp_path, trials=2, **pooled)
    table = run(tmp_path, trials=2, learners=builtin_learners("UCB")).table
    assert dict(zip(table.learner, table.trials, strict=True)) == {"PooledTS": 1, "UCB": 2}
