import contextlib
import itertools
import json
import os
import subprocess
import sys
import time
import zlib

import numpy as np
import psutil
import pytest
from scipy import sparse

from banditpylib_risk import rewards
from banditpylib_risk.errors import InputError, RunError
from banditpylib_risk.rewards import CvarReward, MeanReward
from banditpylib_risk.solvers import Group, ShelfRules, best_assortment, feasibility, highs
from banditpylib_risk.solvers.feasibility import without_impossible_demands
from banditpylib_risk.solvers.rules import constraints_by_ids, constraints_for
from banditpylib_risk.solvers.solver import Solver
from tests import reference
from tests.reference import close
from tests.support import DATA, needs_data

every_criterion = pytest.mark.parametrize("criterion", rewards.CRITERIA)
INSTANCES = int(os.environ.get("RULED_INSTANCES", 400))
V, R = [1, 0.5, 0.5, 0.5, 0.5, 0.5], [0, 5, 4, 3, 2, 1]


def ruled_instance(rng, most_products=9):
    v, r, limit = reference.random_instance(rng, most_products)
    rules = reference.random_rules(rng, len(v) - 1)
    for pin in rules.include:
        r[pin] *= rng.choice([1, 1, 0, -0.5, -3])
    shown = reference.all_assortments(len(v) - 1, limit)
    return v, r, limit, rules, shown[reference.allowed(rules, shown)]


@every_criterion
def test_equals_brute_force_and_refuses_only_the_impossible(criterion):
    rng = np.random.default_rng(zlib.crc32(criterion.encode()))
    solved = 0
    while solved < INSTANCES:
        v, r, limit, rules, shown = ruled_instance(rng)
        reward = reference.random_reward(criterion, rng)
        if not len(shown):
            with pytest.raises(InputError, match=r"cannot (all )?hold|leave no product"):
                best_assortment(reward, v, r, limit, rules=rules)
            continue
        solved += 1
        found = best_assortment(reward, v, r, limit, rules=rules)
        values = reference.values(reward, v, r, shown)
        case = (reward, v.tolist(), r.tolist(), limit, rules, found)
        assert found.exact, case
        assert reference.keeps(rules, len(v) - 1, found.assortment), case
        assert 1 <= len(found.assortment) <= limit, case
        assert close(found.value, values.max()), case
        assert close(found.value, reference.value(reward, v, r, found.assortment)), case
        assert not found.flat or close(values.min(), values.max()), case


@pytest.mark.parametrize(
    ("criterion", "products", "limit"),
    [(name, 10, 4) for name in rewards.CRITERIA]
    # Thresholds are tried one by one up to 16 products, and in stretches from 17.
    + [(name, products, 3) for name in ("cvar", "mean_cvar") for products in (16, 17, 40)],
)
def test_pins_and_groups_stay_exact_from_any_incumbent(criterion, products, limit):
    """Learners solve from their last answer, with prices left from other preferences."""
    rng, shown = np.random.default_rng(1), reference.all_assortments(products, limit)
    for _ in range(30):
        rules = reference.random_rules(rng, products, forest=True)
        r = np.r_[0, rng.uniform(0.1, 1, products)]
        if not (keeps := reference.allowed(rules, shown)).any():
            continue
        reward = reference.random_reward(criterion, rng)
        solver = Solver(reward, r, limit, repeated=True, rules=constraints_for(rules, products))
        v = np.r_[1, rng.random(products)]
        for _ in range(20):
            v[1:] = np.clip(v[1:] + rng.normal(0, rng.choice([0.01, 0.4]), products), 0, 2)
            found = solver.best(v, quick=True)
            assert found.exact
            assert close(found.value, reference.values(reward, v, r, shown[keeps]).max())


def test_swaps_keep_the_rules_come_close_and_never_claim_too_much():
    rng, shown, shares = np.random.default_rng(2), reference.all_assortments(12, 5), []
    while len(shares) < 300:
        rules, (v, r) = reference.random_rules(rng, 12, forest=False), reference.synthetic(rng, 12)
        if (keeps := reference.allowed(rules, shown)).any():
            solver = Solver(MeanReward(), r, 5, repeated=True, rules=constraints_for(rules, 12))
            found, best = (
                solver.best(v),
                reference.values(MeanReward(), v, r, shown[keeps]).max(),
            )
            assert reference.keeps(rules, 12, found.shelf)
            assert not found.exact or close(found.value, best)
            shares.append(found.value / best)
    assert np.mean(shares) > 0.995


def test_the_program_is_exact_where_it_first_rules_products_out():
    rng, shown = np.random.default_rng(3), reference.all_assortments(60, 3)
    for reward in [MeanReward(), CvarReward(0.6), rewards.SharpeReward(0.1, 0.01)] * 4:
        v, r = reference.synthetic(rng, 60)
        groups = [Group(np.flatnonzero(rng.random(60) < 0.5) + 1, most=1) for _ in range(2)]
        rules = ShelfRules(groups=groups, sizes=v * r + rng.random(61) / 10, space=1.0)
        best = reference.values(reward, v, r, shown[reference.allowed(rules, shown)]).max()
        found = best_assortment(reward, v, r, 3, rules=rules)
        assert found.exact
        assert close(found.value, best)


def test_a_users_own_criterion_obeys_the_rules():
    class Own(rewards.RiskReward):
        def score(self, profits, probabilities):
            return CvarReward(0.5).score(profits, probabilities)

    rng = np.random.default_rng(4)
    for _ in range(60):
        v, r, limit, rules, shown = ruled_instance(rng, 6)
        if len(shown):
            found = best_assortment(Own(), v, r, limit, rules=rules)
            assert reference.keeps(rules, len(v) - 1, found.assortment)
            assert close(found.value, reference.values(CvarReward(0.5), v, r, shown).max())
    v, r = reference.synthetic(5, 60)
    rules = ShelfRules(
        [1], [int(r.argmax())], [Group(range(2, 30), 4, 5), Group(range(30, 61), 0, 2)]
    )
    found = best_assortment(Own(), v, r, 8, rules=rules)
    assert reference.keeps(rules, 60, found.assortment)
    assert found.value > 0.99 * best_assortment(CvarReward(0.5), v, r, 8, rules=rules).value


def car_rules(name):
    rows = np.array([line.split(",") for line in (DATA / "cars" / "car.data").read_text().split()])

    def each_level(column, least, most):
        levels = sorted(set(rows[:, column]))
        return [Group(np.flatnonzero(rows[:, column] == x) + 1, least, most) for x in levels]

    sizes = [0, *({"small": 1, "med": 2, "big": 3}[boot] for boot in rows[:, 4])]
    return {
        "nested": ShelfRules(include=[1, 2, 3], groups=each_level(0, 20, 25)),
        "crossed": ShelfRules(groups=each_level(0, 0, 25) + each_level(1, 0, 25)),
        "space": ShelfRules(sizes=sizes, space=120),
    }[name]


@needs_data
@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("nested", 0.6374461721872715),
        ("crossed", 0.6217313608480838),
        ("space", 0.5706322473166288),
    ],
)
def test_known_optima_of_the_cars(name, optimum):
    cars = json.loads((DATA / "cars" / "real_params.json").read_text())
    v, r, rules = cars["preference_params"], cars["revenues"], car_rules(name)
    found = best_assortment(CvarReward(0.05), v, r, 100, rules=rules)
    assert found.exact
    assert found.value == pytest.approx(optimum, abs=1e-9)
    assert reference.keeps(rules, 1728, found.assortment)


def test_past_the_time_limit_an_allowed_shelf_comes_back_as_inexact():
    v, r = reference.synthetic(0, 300)
    rules = ShelfRules(sizes=v * r + 0.1, space=3.3)
    hurried = best_assortment(
        MeanReward(), v / np.r_[1, [50] * 300], r, rules=rules, time_limit=1e-9
    )
    assert not hurried.exact
    assert reference.keeps(rules, 300, hurried.assortment)


def test_sizes_that_fill_the_space_exactly_fit_and_a_hair_more_does_not():
    for last, shelf in [(0.2, {1, 2}), (0.2 + 1e-8, {1})]:
        rules = ShelfRules(sizes=[0, 0.1, last], space=0.3)
        assert best_assortment(MeanReward(), [1, 1, 1], [0, 5, 4], rules=rules).assortment == shelf


@pytest.mark.parametrize(
    "awkward",
    [
        lambda rng, n: np.where(rng.random(n) < 0.2, 10.0 ** rng.integers(14, 50), rng.random(n)),
        lambda rng, n: rng.choice([1 / 6, 1 / 3, 1 / 7, 2 / 3], n).round(rng.integers(6, 11)),
        lambda rng, n: rng.choice([0.1, 0.2, 0.3], n).astype(np.float32).astype(float),
    ],
    ids=["huge", "rounded", "float32"],
)
def test_awkward_sizes_give_the_exact_best(awkward):
    rng, shown = np.random.default_rng(0), reference.all_assortments(12, 12)
    for _ in range(INSTANCES // 40):
        v, r = np.r_[1, rng.uniform(0.05, 0.1, 12)], np.r_[0, rng.uniform(0.5, 1, 12)]
        sizes = awkward(rng, 12)
        rules = ShelfRules(sizes=np.r_[0, sizes], space=1)
        found = best_assortment(MeanReward(), v, r, rules=rules)
        fitting = shown[shown @ sizes <= 1 + 1e-12]
        assert found.exact
        assert close(found.value, reference.values(MeanReward(), v, r, fitting).max())


def test_shelves_that_overfill_by_a_hair_are_not_barred_one_by_one(monkeypatch):
    rng, programs, minimise = np.random.default_rng(1), [], highs.minimise
    v, r = np.r_[1, rng.uniform(0.05, 0.1, 30)], np.r_[0, rng.uniform(0.5, 1, 30)]
    monkeypatch.setattr(highs, "minimise", lambda *a, **k: programs.append(1) or minimise(*a, **k))
    coarse, fine = (  # The same shelves fit.
        best_assortment(MeanReward(), v, r, rules=ShelfRules(sizes=[0, *pair * 15], space=1))
        for pair in ([0.17, 0.33], [0.1666667, 0.3333333])
    )
    assert (fine.assortment, fine.exact) == (coarse.assortment, True)
    assert 0 < len(programs) < 15


def test_a_large_conflict_is_explained_in_few_tries(monkeypatch):
    tries, find = [], feasibility._can_hold
    monkeypatch.setattr(feasibility, "_can_hold", lambda *a: tries.append(1) or find(*a))
    rules = ShelfRules(exclude=range(1, 1001), groups=IDLE)
    with pytest.raises(InputError, match=r"no product to show: exclude 1; .* and 950 more\.$"):
        best_assortment(MeanReward(), *reference.synthetic(0, 1000), 3, rules=rules)
    assert 0 < len(tries) < 150


def test_a_name_that_is_not_unicode_is_escaped():
    assert Group([1], name="caf\udce9").name == r"caf\udce9"


def test_a_pinned_loss_is_the_worst_outcome():
    rules = ShelfRules(include=[2])
    found = best_assortment(CvarReward(0.5), [1, 2, 1], [0, 8, -4], rules=rules)
    assert found[:2] == (-2, {1, 2})  # A quarter lose 4 and a quarter buy nothing.
    with pytest.raises(InputError, match=r"revenues\[2\] is -4"):
        best_assortment(CvarReward(0.5), [1, 2, 1], [0, 8, -4], rules=ShelfRules(include=[1]))


IDLE = [Group([4, 5], most=2, name="idle")]


@pytest.mark.parametrize(
    ("rules", "limit", "message"),
    [
        (ShelfRules([1, 2], [2, 3], IDLE), 4, "cannot all hold: include 2; exclude 2."),
        (ShelfRules([1, 2], [3], IDLE), 1, "cannot all hold: card_limit=1; include 1; include 2."),
        (
            ShelfRules([1, 2, 5], groups=[*IDLE, Group([1, 2, 3], most=1, name="tea")]),
            4,
            "cannot all hold: include 1; include 2; at most 1 of tea.",
        ),
        (
            ShelfRules([5], groups=[Group([1, 2], 2, 2)], sizes=[0, 2, 2, 1, 1, 0], space=3),
            4,
            "cannot all hold: at least 2 of {1, 2}; a space of 3.",
        ),
        (
            ShelfRules(groups=[*IDLE, Group([1], 2)]),
            4,
            "This rule cannot hold: at least 2 of {1} (of which 1 can be shown).",
        ),
        (ShelfRules([], [1], sizes=[9] * 6, space=3), 4, "leave no product to show: a space of 3."),
    ],
)
def test_a_conflict_names_its_rules_and_no_others(rules, limit, message):
    with pytest.raises(InputError) as caught:
        best_assortment(MeanReward(), V, R, limit, rules=rules)
    assert str(caught.value).endswith(message)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ShelfRules([6]), "include names the unknown product 6; expected a product from 1"),
        (lambda: ShelfRules(exclude=[0]), "exclude names the unknown product 0"),
        (lambda: ShelfRules(groups=[Group(["1"])]), "unknown product '1'"),
        (lambda: ShelfRules(exclude=range(10**10)), "exclude has over 10,000,000 entries"),
        (lambda: ShelfRules(sizes=range(10**30), space=1), "sizes has over 10,000,001 entries"),
        (lambda: ShelfRules(groups=itertools.repeat(Group([1]))), "too many groups"),
        (lambda: ShelfRules("12"), "expected a list of products"),
        (lambda: ShelfRules(np.array([True, False])), "not a mask"),
        (lambda: ShelfRules(groups=[[1, 2]]), "expected a list of Group"),
        (lambda: ShelfRules(groups=[Group([1], -1)]), "least is -1"),
        (lambda: ShelfRules(space=3), "space but no sizes"),
        (lambda: ShelfRules(sizes=[1] * 5, space=3), "sizes has 5 entries; expected 6"),
        (lambda: ShelfRules(sizes=[0, 1, 1, -2, 1, 1], space=3), "product 3 is -2"),
        (lambda: ShelfRules(sizes=[0, 1, np.nan, 1, 1, 1], space=3), "product 2 is missing"),
        (lambda: ShelfRules(sizes={1: 1}, space=3), "product 2 is missing"),
        (lambda: {"include": [1]}, "expected ShelfRules"),
    ],
)
def test_bad_rules_are_named(make, message):
    with pytest.raises(InputError, match=message):
        best_assortment(MeanReward(), V, R, rules=make())


def test_only_the_demands_that_stock_defeats_are_dropped():
    groups = [Group(["a", "b"], 1, 1, name="x"), Group(["b", "c", "d"], 2, name="y")]
    rules = ShelfRules(["a", "e"], groups=groups)
    kept, dropped = without_impossible_demands(
        constraints_by_ids(rules, ["a", "b", "c"], ["d", "e"]), 3
    )
    assert [rule.label for rule in dropped] == [
        "include e (which cannot be shown)",
        "at least 2 of y",
    ]
    assert [rule.label for rule in kept.rules] == ["include a", "at least 1 of x", "at most 1 of x"]


HARD_PROGRAMS = """
import os, signal, sys, threading, time
import numpy as np, psutil
from scipy import sparse
from banditpylib_risk.solvers import highs

sys.executable = os.devnull  # As where Python is embedded.
rng = np.random.default_rng(0)
weights = rng.integers(100, size=(6, 60)).astype(float)  # A market split, which takes hours.
split = np.zeros(60), sparse.csr_array(weights), *[weights.sum(axis=1) // 2] * 2
sizes = rng.uniform(0.1, 1, 100_000)  # On this knapsack HiGHS ignores its limit for minutes.
knapsack = (0.1 - sizes) * 1e6, sparse.csr_array(sizes[None]), np.zeros(1), np.full(1, 3.3)

def solve(program, seconds):
    return highs.minimise(*program, whole=True, presolve="off", time_limit=seconds).status

def signal_once_it_works(number):
    solve(split, 0.01)
    (child,) = psutil.Process().children()
    idle = child.cpu_times().user
    def send():
        while child.cpu_times().user < idle + 0.1:
            time.sleep(0.01)
        os.kill(os.getpid(), number)
    threading.Thread(target=send).start()
    return child.pid

print(solve(split, 0.01), solve(knapsack, 0.5))
signal.signal(signal.SIGINT, signal.default_int_handler)
signal_once_it_works(signal.SIGINT)
try:
    solve(split, 300)
except KeyboardInterrupt:
    print(psutil.Process().children())
print(signal_once_it_works(signal.SIGTERM), flush=True)
solve(split, 300)
"""


def test_a_program_ends_at_its_limit_on_ctrl_c_and_with_its_parent():
    ended = subprocess.run([sys.executable, "-c", HARD_PROGRAMS], capture_output=True, timeout=120)
    *seen, child = ended.stdout.decode().split()
    assert seen == [highs.OUT_OF_TIME, highs.OUT_OF_TIME, "[]"], ended.stderr
    deadline = time.monotonic() + 30
    with contextlib.suppress(psutil.NoSuchProcess):
        while psutil.Process(int(child)).status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)


def test_an_error_inside_highs_is_passed_on_and_not_taken_for_a_death():
    rows = sparse.csr_array([[1e30]]), np.zeros(1), np.ones(1)
    with pytest.raises(RunError, match=r"HiGHS failed .*kModelError"):
        highs.minimise(np.ones(1), *rows, whole=True, time_limit=10.0)
