"""A policy that a release saved, which every later one must open whole. Never write it again."""

import shutil
from pathlib import Path

import pytest

from banditpylib_risk._proto.policy_pb2 import PolicyFile, PolicyState
from banditpylib_risk.errors import InputError
from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.retail.policy.policy_file import FORMAT_VERSION, read
from banditpylib_risk.rewards import CvarReward
from banditpylib_risk.solvers import Group, ShelfRules

STORED = Path(__file__).parent


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_policy_keeps_its_products_counts_criterion_and_random_state(version):
    policy, twin = (AssortmentPolicy.load(STORED / f"policy_v{version}.pb") for _ in range(2))
    assert policy.profits == {"tea": 3.0, "007": 2.0, 7: 9.0}
    assert policy.best() == ["tea", "007"]  # CVaR 0.5 at K = 2. The mean would show 7.
    assert [policy.recommend() for _ in range(20)] == [twin.recommend() for _ in range(20)]
    policy.add_product("jam", 5.0)
    counts = policy.estimates()[["product", "visits", "purchases"]].to_numpy().tolist()
    assert counts == [["tea", 100, 30], ["007", 100, 45], [7, 60, 10], ["jam", 60, 2]]


def test_version_2_keeps_its_features_half_life_positions_and_rules(tmp_path):
    path = shutil.copy(STORED / "policy_v2_options.pb", tmp_path)
    policy = AssortmentPolicy.load(path)
    assert policy.profits == {"tea": 3.0, "jam": 5.0, 7: -1.0}
    assert policy.estimates()[["visits", "purchases"]].to_numpy().tolist() == [
        [400, 120],
        [400, 30],
        [0, 0],
    ]
    assert policy.position_weights[1] == pytest.approx(0.5, abs=0.1)
    group = Group(["tea", "jam"], 1, 2, name="food")
    assert policy.rules == ShelfRules([7], [], [group], {"tea": 1, "jam": 2, 7: 0.5}, 3)
    with pytest.raises(InputError, match="'grams' of 'cake' is 'many'; expected a number"):
        policy.add_product("cake", 1, {"kind": "food", "grams": "many"})
    with pytest.raises(InputError, match="has half_life=1000"):
        AssortmentPolicy({"tea": 3}, CvarReward(0.5), 3, half_life=None).sync(path)


@pytest.mark.parametrize(
    ("name", "settings", "version"),
    [
        ("v1", (None, False, False), 2),
        ("v2", (None, False, False), 2),
        ("v2_options", (1000, True, False), 2),
        ("v3", ("auto", "auto", True), 3),
    ],
)
@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
def test_a_worker_with_no_option_leaves_a_files_settings(name, settings, version, tmp_path):
    path = Path(shutil.copy(STORED / f"policy_{name}.pb", tmp_path))
    worker = AssortmentPolicy({"tea": 3}, CvarReward(0.5), 3)
    worker.observe(["tea"], "tea")
    worker.sync(path)
    assert read(path, None).state.stats.memory == settings
    assert PolicyFile.FromString(path.read_bytes()).format_version == version


def test_a_stored_policy_keeps_its_pairs(tmp_path):
    AssortmentPolicy.load(STORED / "policy_v1.pb").save(tmp_path / "again.pb")
    wrapped = PolicyFile.FromString((tmp_path / "again.pb").read_bytes())
    state = PolicyState.FromString(wrapped.state)
    assert state.pairs[:] == [30, 30, 0, 0, 45, 45, 0, 0, 0, 0, 10, 10, 0, 0, 2, 2]
