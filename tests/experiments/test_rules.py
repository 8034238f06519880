import functools
import re
from dataclasses import replace

import pytest

from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.experiments import Instance, builtin_learners, read_instances
from banditpylib_risk.learners import PosteriorTS
from banditpylib_risk.records import read_trials
from banditpylib_risk.rewards import MeanReward
from banditpylib_risk.solvers import Group, ShelfRules
from tests.experiments import tiny

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")

SHOP = Instance("shop", [1, 1, 1, 1, 1], [0, -1, 4, 5, 3])
RULES = ShelfRules(include=[1], groups=[Group([2, 3], most=1)])

run = functools.partial(
    tiny.run,
    instances=[SHOP],
    learners=builtin_learners("PosteriorTS"),
    reward=MeanReward(),
    card_limit=4,
    rules=RULES,
)


def test_regret_is_counted_from_the_best_allowed_shelf_with_its_pin_at_a_loss(tmp_path):
    assert run(tmp_path).table.best_value[0] == pytest.approx((-1 + 5 + 3) / 4)
    for trial in read_trials(tmp_path):
        assert 1 in trial.ending.assortment
        assert not {2, 3} <= set(trial.ending.assortment)
    with pytest.warns(RiskWarning, match="its instances do not carry"):
        again = run(tmp_path, instances=read_instances(tmp_path / "config.json"), trials=3)
    assert again.table.trials.tolist() == [3]


def test_each_instance_is_played_under_its_own_rules_which_config_json_keeps(tmp_path):
    own = [replace(SHOP, rules=RULES), replace(SHOP, name="t", rules=ShelfRules([1], [3]))]
    table = run(tmp_path, instances=own, rules=None).table
    assert table.best_value.tolist() == pytest.approx([(-1 + 5 + 3) / 4, (-1 + 4 + 3) / 4])
    again = run(tmp_path, instances=read_instances(tmp_path / "config.json"), rules=None, trials=3)
    assert again.table.trials.tolist() == [3, 3]
    own[1] = replace(own[1], rules=ShelfRules([1], [2]))
    with pytest.raises(InputError, match=r"the shelf rules are .*exclude 3"):
        run(tmp_path, instances=own, rules=None)


def test_runs_with_other_rules_never_mix(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gainful = {"instances": [replace(SHOP, revenues=[0, 1, 4, 5, 3])]}
    folder = run(None, **gainful).folder
    others = {
        "include 1, at most 1 of {2, 3} there, and none here": None,
        "and include 1 here": ShelfRules(include=[1]),
    }
    for message, rules in others.items():
        with pytest.raises(InputError, match=re.escape(message)):
            run(folder, rules=rules, **gainful)
        assert run(None, rules=rules, **gainful).folder != folder
    run(folder, rules=ShelfRules(include=[1], groups=[Group([3, 2], most=1)]), **gainful)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"learners": {"x": lambda revenues: None}}, "factory of x takes no keyword rules"),
        (
            {"learners": {"x": lambda reward, **_: PosteriorTS([0, 1, 1, 1, 1], reward)}},
            "bandit has shelf rules, and PosteriorTS has none",
        ),
        ({"rules": ShelfRules(include=[2])}, r"shop: revenues\[1\] is -1"),
        ({"rules": ShelfRules(include=[1, 9])}, "shop: include names the unknown product 9"),
        ({"rules": ShelfRules(include=[1, 2]), "card_limit": 1}, "include 1.*include 2"),
        ({"instances": [replace(SHOP, rules=RULES)]}, "rules of its own, and so has the run"),
        ({"rules": [1]}, "expected ShelfRules"),
    ],
)
def test_what_does_not_go_with_the_rules_is_refused_before_any_file(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path / "run", **changes)
    assert not (tmp_path / "run").exists()
