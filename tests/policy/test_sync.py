import copy
import hashlib
import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk._proto.policy_pb2 import PolicyFile, PolicyState
from banditpylib_risk.errors import InputError, RiskWarning, RunError
from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.retail.policy import policy_file, state
from banditpylib_risk.rewards import ExpectedUtilityReward, MeanReward
from banditpylib_risk.solvers import Group, ShelfRules
from tests.policy.shops import EVERY_OPTION, PROFITS, policy, random_visits, saved
from tests.support import run_python

pytestmark = pytest.mark.filterwarnings("error::banditpylib_risk.errors.RiskWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shared.pb"


def same(first, second):
    tables = (shop.estimates().set_index("product") for shop in (first, second))
    pd.testing.assert_frame_equal(*tables, rtol=1e-6, check_like=True)


def tea_visits(shop_or_path):
    is_path = isinstance(shop_or_path, Path)
    shop = AssortmentPolicy.load(shop_or_path) if is_path else shop_or_path
    return shop.estimates().set_index("product").visits["tea"]


def see_tea(shop, times):
    shop.observe_many([(["tea"], None)] * times)
    return shop


@pytest.mark.parametrize("options", [{}, {**EVERY_OPTION, "half_life": None}])
def test_workers_that_sync_at_random_end_as_one_policy_that_saw_everything(options, path):
    rng, alone = np.random.default_rng(0), policy(**options)
    backwards = dict(reversed(PROFITS.items()))
    workers = [AssortmentPolicy(x, MeanReward(), 2, **options) for x in (PROFITS, backwards) * 2]
    for visit in random_visits(400):
        alone.observe(*visit)
        workers[rng.integers(4)].observe(*visit)
        if rng.random() < 0.1:
            workers[rng.integers(4)].sync(path)
    for worker in workers * 2:
        worker.sync(path)
    for shop in [*workers, AssortmentPolicy.load(path)]:
        same(shop, alone)


@pytest.mark.parametrize("seed", range(10))
def test_any_mix_of_new_workers_copies_backups_and_syncs_counts_each_visit_once(seed, path):
    rng, shops, seen, backup = np.random.default_rng(seed), [policy()], 0, path.with_name("backup")
    for step in rng.choice(
        ["see", "sync", "copy", "restore", "new"], 60, p=[0.5, 0.2, 0.1, 0.1, 0.1]
    ):
        shop = shops[rng.integers(len(shops))]
        if step == "see":
            see_tea(shop, times := rng.integers(1, 9))
            seen += times
        elif step == "sync":
            shop.sync(path)
        elif step == "restore":
            shop.save(backup)
            shops.append(AssortmentPolicy.load(backup))
        else:
            shops.append(copy.copy(shop) if step == "copy" else policy())
    for index in rng.permutation(len(shops)):
        shops[index].sync(path)
    assert tea_visits(path) == seen


def test_with_a_half_life_the_visits_of_the_latest_sync_are_the_newest(path):
    alone = policy(**EVERY_OPTION)
    alone.observe_many(random_visits(200))
    alone.save(path)
    for seed, worker in [(seed, AssortmentPolicy.load(path)) for seed in (3, 1, 2)]:
        for shop in worker, alone:
            shop.observe_many(random_visits(50 * seed, seed))
        worker.sync(path)
    same(AssortmentPolicy.load(path), alone)


def test_visits_fade_with_those_of_all_workers(path):
    first, second, alone = (policy(half_life=300) for _ in range(3))
    for index, visit in enumerate(random_visits(600)):
        worker = (first, second)[index // 100 % 2]
        if index % 100 == 0:
            first.sync(path), second.sync(path), first.sync(path)
        worker.observe(*visit), alone.observe(*visit)
    second.sync(path)
    assert second.estimates().preference.tolist() == pytest.approx(
        alone.estimates().preference.tolist(), rel=0.005
    )


def test_saving_neither_repeats_nor_loses_a_visit(path, tmp_path):
    shop = see_tea(policy(), 1)
    shop.save(path)
    other = see_tea(AssortmentPolicy.load(path), 10)
    other.sync(path)
    see_tea(shop, 100).sync(path)
    for backup in range(6):
        see_tea(shop, 1000).save(tmp_path / f"backup {backup}.pb")
    see_tea(other, 10).sync(path)
    shop.sync(path)
    shop.sync(path)
    assert tea_visits(shop) == tea_visits(path) == 6121
    restored = AssortmentPolicy.load(tmp_path / "backup 2.pb")
    restored.sync(path)
    assert tea_visits(restored) == 6121


@pytest.mark.parametrize("order", [(0,), (7, 30), (30, 7, 49)])
@pytest.mark.parametrize("how", ["save", "copy"])
def test_others_may_go_on_from_any_of_many_backups(order, how, path, tmp_path):
    shop, others = policy(), {}
    shop.sync(path)
    for turn in range(50):
        see_tea(shop, 10).save(tmp_path / "backup.pb")
        if turn in order:
            loaded = AssortmentPolicy.load(tmp_path / "backup.pb")
            others[turn] = loaded if how == "save" else copy.copy(shop)
    for turn in order:
        see_tea(others[turn], 1).sync(path)
    shop.sync(path)
    assert tea_visits(path) == 500 + len(order)


@pytest.mark.parametrize("has_synced", [True, False])
def test_only_a_policy_that_never_synced_drops_a_long_journal(has_synced, path, monkeypatch):
    monkeypatch.setattr(state, "_MOST_BYTES", 1000)
    policy().sync(path)
    shop = AssortmentPolicy.load(path)
    if has_synced:
        shop.sync(path)
    see_tea(AssortmentPolicy.load(path), 1).sync(path)
    see_tea(see_tea(shop, 100), 10)
    with nullcontext() if has_synced else pytest.warns(RiskWarning, match="sync as they start"):
        shop.sync(path)
    assert tea_visits(path) == (111 if has_synced else 11)


def test_a_sync_that_fails_after_it_wrote_repeats_no_visit(path, monkeypatch):
    shop, write = policy(), policy_file.write
    shop.sync(path)
    monkeypatch.setattr(
        policy_file, "write", lambda *given, **named: write(*given, **named) or 1 / 0
    )
    with pytest.raises(ZeroDivisionError):
        see_tea(shop, 1).sync(path)
    monkeypatch.undo()
    see_tea(AssortmentPolicy.load(path), 10).sync(path)
    see_tea(shop, 100).sync(path)
    assert tea_visits(path) == 111


def test_an_edit_that_copies_carry_is_replayed_once(path):
    parent = policy()
    parent.sync(path)
    parent.set_profit("tea", 8)
    early, late = copy.copy(parent), copy.copy(parent)
    early.set_profit("tea", 9)
    early.sync(path)
    see_tea(late, 1).sync(path)
    assert late.profits["tea"] == 9


@pytest.mark.parametrize("how", ["loaded", "copied", "seeded"])
def test_workers_explore_apart_and_repeatably(how, tmp_path):
    def shelves(path):
        (first := policy()).sync(path)
        make = {"loaded": lambda: AssortmentPolicy.load(path), "copied": lambda: copy.copy(first)}
        workers = [first, *(make.get(how, policy)() for _ in range(3))]
        for worker in workers:
            worker.sync(path)
            see_tea(first, 0).sync(path)
        return [str([worker.recommend() for _ in range(30)]) for worker in workers]

    once = shelves(tmp_path / "once.pb")
    assert len(set(once)) == 4
    assert shelves(tmp_path / "again.pb") == once


def test_the_criterion_need_score_only_what_may_be_proposed(path):
    ours, other = policy(ExpectedUtilityReward(np.log1p)), policy()
    other.add_product("clearance", -5)
    other.sync(path)
    ours.add_product("gift", -2)
    ours.sync(path)
    with pytest.raises(InputError, match="-5"):
        ours.set_rules(ShelfRules(["clearance"]))
    ours.set_rules(ShelfRules(["tea"]))
    with pytest.raises(InputError, match="-3"):
        ours.set_profit("tea", -3)
    other.set_rules(ShelfRules(["clearance"]))
    other.remove_product("clearance")
    other.sync(path)
    assert "gift" in AssortmentPolicy.load(path, reward=ExpectedUtilityReward(np.log1p)).profits


def test_a_groups_name_that_no_file_can_hold_is_kept_as_an_escape(path):
    policy(rules=ShelfRules(groups=[Group(["tea"], most=1, name="caf\udce9")])).save(path)
    assert AssortmentPolicy.load(path).rules.groups[0].name == r"caf\udce9"


def test_a_missing_value_is_no_purchase():
    shop = policy()
    shop.observe_many((["tea", 7], chosen) for chosen in [np.nan, np.float32("nan"), pd.NA, 7.0])
    assert shop.estimates().purchases.tolist() == [0, 0, 0, 1, 0]
    assert tea_visits(shop) == 4


def test_a_lost_or_restored_file_gets_back_what_a_worker_knows(path, tmp_path):
    shop = see_tea(policy(), 1)
    shop.sync(path)
    shutil.copy(path, tmp_path / "old.pb")
    see_tea(shop, 10).sync(path)
    shutil.copy(tmp_path / "old.pb", path)
    see_tea(shop, 100).sync(path)
    assert tea_visits(path) == 111
    path.unlink()
    shop.sync(path)
    assert tea_visits(path) == 111


@pytest.mark.parametrize("is_related", [True, False])
def test_a_save_over_the_shared_file_loses_and_repeats_no_visit(is_related, path):
    policy().sync(path)
    careful = AssortmentPolicy.load(path)
    careless = AssortmentPolicy.load(path) if is_related else policy()
    see_tea(careful, 1).sync(path)
    for _ in range(2):
        see_tea(careless, 10).save(path)
        see_tea(careful, 100).sync(path)
    assert (tea_visits(path), tea_visits(careless)) == (221, 20)
    careless.sync(path)
    assert tea_visits(path) == tea_visits(careless) == 221


def test_a_save_replaces_a_file_that_nobody_syncs_to(path):
    see_tea(policy(), 5).save(path)
    see_tea(policy(), 1).save(path)
    assert (tea_visits(path), os.listdir(path.parent)) == (1, [path.name])


def test_a_backup_that_is_copied_over_the_shared_file_is_noticed(path, tmp_path):
    policy().sync(path)
    careless, careful = AssortmentPolicy.load(path), AssortmentPolicy.load(path)
    see_tea(careful, 1).sync(path)
    see_tea(careless, 10).save(tmp_path / "backup.pb")
    shutil.copy(tmp_path / "backup.pb", path)
    with pytest.warns(RiskWarning, match="has no record of this process's last sync"):
        see_tea(careful, 100).sync(path)
    assert tea_visits(path) == 110


def test_a_file_forgets_its_oldest_writers_and_none_of_their_visits(path):
    see_tea(policy(), 1).sync(path)
    sleeper = see_tea(AssortmentPolicy.load(path), 10)
    sleeper.sync(path)
    wrapped = PolicyFile.FromString(path.read_bytes())
    state = PolicyState.FromString(wrapped.state)
    state.sources.extend(range(20_000))  # As if so many workers had come and gone.
    state.changes.extend([1] * 20_000)
    wrapped.state = state.SerializeToString()
    wrapped.checksum = hashlib.sha256(wrapped.state).digest()
    path.write_bytes(wrapped.SerializeToString())
    see_tea(AssortmentPolicy.load(path), 100).sync(path)
    assert path.stat().st_size < len(wrapped.state) / 2
    with pytest.warns(RiskWarning, match="has no record of"):
        see_tea(sleeper, 1000).sync(path)
    assert tea_visits(path) == 1111


def test_what_workers_started_from_counts_once(path, tmp_path):
    log = pd.DataFrame({"shown": "tea", "chosen": ["tea", None], "count": [20, 80]})
    for _ in range(3):
        see_tea(AssortmentPolicy.from_log(log, PROFITS, MeanReward(), 2), 1).sync(path)
    assert tea_visits(path) == 103
    parent = see_tea(policy(), 1000)
    for child in [copy.deepcopy(parent), copy.copy(parent), parent]:
        see_tea(child, 10).sync(path)
    assert tea_visits(path) == 1133
    old = shutil.copy(Path(__file__).parents[1] / "formats" / "policy_v1.pb", tmp_path)
    for worker in [AssortmentPolicy.load(old) for _ in range(3)]:
        see_tea(worker, 1).sync(old)
    assert tea_visits(Path(old)) == 103


FORKS = """
import copy, os, sys, threading
from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.rewards import MeanReward
shop = AssortmentPolicy({"tea": 1}, MeanReward(), 1)
shop.observe_many([(["tea"], None)] * 100)
for _ in range(3):
    is_child = os.fork() == 0
    if is_child:
        shop.observe(["tea"], None)
        shop.sync(sys.argv[1])
        os._exit(0)
    os.wait()
shop.observe_many([(["tea"], None)] * 10)
shop.sync(sys.argv[1])

# Threads that fork at the same time leave no policy locked.
shops, errors = [copy.copy(shop) for _ in range(20)], []
sys.unraisablehook = errors.append
sys.setswitchinterval(1e-6)
def fork():
    for _ in range(15):
        if (child := os.fork()) == 0:
            os._exit(0)
        os.waitpid(child, 0)
threads = [threading.Thread(target=fork, daemon=True) for _ in range(3)]
[thread.start() for thread in threads]
[thread.join(20) for thread in threads]
assert not errors and all(each._lock.acquire(timeout=1) for each in shops)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_visits_from_before_a_fork_count_once_and_threads_may_fork(path):
    run_python("-c", FORKS, path)
    assert tea_visits(path) == 113


def test_changes_to_the_catalogue_and_the_rules_reach_the_others(path):
    first, second = policy(**EVERY_OPTION), policy(**EVERY_OPTION)
    first.sync(path), second.sync(path)
    first.add_product("cake", 6, {"kind": "food", "grams": 500})
    first.set_profit("tea", 3.5)
    first.set_rules(ShelfRules(include=["cake"]))
    second.add_product("mate", 7, {"kind": "drink", "grams": 50})
    second.remove_product("tea")
    second.set_profit("jam", -1)
    first.observe(["cake", "tea"], "cake"), second.observe(["mate"], None)
    for shop in (first, second, first):
        shop.recommend()
        shop.sync(path)
    same(first, second)
    assert second.profits == {"jam": -1, "007": 2, 7: 4, "=1+1": 1, "cake": 6, "mate": 7}
    assert second.estimates().purchases.tolist() == [0, 0, 0, 0, 1, 0]
    assert "cake" in second.recommend()
    second.add_product("tea", 3.5)
    second.set_rules(None)
    second.sync(path), first.sync(path)
    assert (first.rules, first.profits["tea"]) == (None, 3.5)


def test_a_worker_that_restarts_undoes_nothing(path):
    running = policy()
    running.remove_product("jam")
    running.set_profit("tea", 9)
    running.sync(path)
    restarted = AssortmentPolicy({**PROFITS, "cake": 1}, MeanReward(), 2)
    with pytest.warns(RiskWarning, match="2 products.*'tea'.*'jam'.*The file's terms hold"):
        restarted.sync(path)
    assert restarted.profits == {**running.profits, "cake": 1}


@pytest.mark.parametrize("options", [{"half_life": 50}, {"positions": True}, {"half_life": None}])
def test_a_files_settings_hold_unless_others_were_asked_for(options, path):
    see_tea(policy(**options), 3).save(path)
    with pytest.raises(InputError, match=rf"shared\.pb has {next(iter(options))}="):
        policy(half_life=7 if "half_life" in options else "auto", positions=False).sync(path)
    shop, alone = see_tea(policy(), 4), see_tea(policy(**options), 7)
    shop.sync(path)
    for each in shop, alone:
        each.observe_many(random_visits(300))
    assert shop.estimates().preference.tolist() == pytest.approx(
        alone.estimates().preference.tolist(), rel=0.01
    )


def test_a_sync_that_fails_changes_nothing(path, tmp_path):
    shop = see_tea(policy(), 5)
    before = saved(shop, tmp_path)
    path.write_bytes(b"notes")
    with pytest.raises(InputError, match="not a saved AssortmentPolicy"):
        shop.sync(path)
    with pytest.raises(RunError, match="Cannot"):
        shop.sync(path / "inside")
    assert (saved(shop, tmp_path), path.read_bytes()) == (before, b"notes")


WORKER = """
import itertools, json, random, sys
from banditpylib_risk.retail import AssortmentPolicy
path, me, syncs = sys.argv[1], *map(int, sys.argv[2:])
shop, rng = AssortmentPolicy.load(path), random.Random(me)
print(flush=True)
sys.stdin.readline()
for _ in range(syncs):
    visits = [[f"mark {me}", *rng.sample("abcde", 2)] for _ in range(rng.randint(1, 20))]
    visits = [(shown, rng.choice([None, *shown])) for shown in visits]
    shop.observe_many(visits)
    print(json.dumps(visits), flush=True)
    shop.sync(path)
"""


def test_four_processes_of_which_one_is_killed_leave_exactly_the_synced_visits(path):
    ids = [*"abcde", *(f"mark {me}" for me in range(4))]
    AssortmentPolicy(dict.fromkeys(ids, 1), MeanReward(), 3, half_life=500).save(path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [
        subprocess.Popen([sys.executable, "-c", WORKER, path, str(me), str(syncs)], **pipes)
        for me, syncs in enumerate([10**9, 30, 30, 30])
    ]
    try:
        for worker in workers:
            worker.stdout.readline()
        for worker in workers:
            worker.stdin.close()
        lines = [[workers[0].stdout.readline() for _ in range(15)], [], [], []]
        workers[0].kill()
        for own, worker in zip(lines, workers, strict=True):
            own.extend(line for line in worker.stdout if line.endswith("\n"))
        assert [worker.wait() for worker in workers[1:]] == [0, 0, 0]
    finally:
        for worker in workers:
            worker.kill()
            worker.stdout.close()
            worker.wait()
    table = AssortmentPolicy.load(path).estimates().set_index("product")
    batches = [list(map(json.loads, own)) for own in lines]
    if table.visits["mark 0"] < sum(map(len, batches[0])):  # It died before its last sync ended.
        batches[0].pop()
    visits = [visit for own in batches for batch in own for visit in batch]
    assert table.visits.to_dict() == Counter(x for shown, _ in visits for x in shown)
    assert table.purchases.to_dict() == Counter(chosen for _, chosen in visits if chosen)
