"""Customers who differ, in runs, sweeps, files and folders."""

import functools
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from banditpylib_risk import experiments
from banditpylib_risk.analysis.grouping import read_groups
from banditpylib_risk.bandits import Customers, Kinds
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.experiments import Instance, builtin_learners, paper, read_instances
from banditpylib_risk.learners import CustomLearner, Learner
from banditpylib_risk.rewards import MeanReward
from banditpylib_risk.solvers import ShelfRules
from tests.experiments import tiny

PROFITS = [0, 1, 2, 4]
KINDS = {"shares": [0.5, 0.5], "preference_params": [[1, 3, 0, 0], [1, 0, 1, 0.25]]}
RANKINGS = {"lists": [[3, 1], [2], []], "counts": [5, 3, 2]}


class ShowsFirst(Learner):
    def actions(self, context=None):
        return self.show([1])

    def reset(self):
        pass

    def update(self, feedback):
        pass


def run(folder, instances, **changes):
    usual = {"learners": {"first": ShowsFirst}, "reward": MeanReward(), "card_limit": 1}
    return tiny.run(folder, instances=instances, **usual | changes)


def swapping(t, random, preferences, after):
    if t == after:
        preferences[1], preferences[2] = preferences[2], preferences[1]


def never_swapping(t, random, preferences, after):
    pass


def two_products(arrive=swapping, after=100):
    customers = Customers(arrive, {"after": after}, name="tastes")
    return Instance("two", np.array([1, 3, 1]), np.array([0, 1, 1]), customers=customers)


def read(folder, **content):
    (folder / "x.json").write_text(json.dumps({"revenues": PROFITS} | content))
    return read_instances(folder / "x.json")


def test_a_copy_of_an_instance_keeps_its_customers():
    instance = Instance("x", None, PROFITS, customers=Kinds(**KINDS))
    copy = pickle.loads(pickle.dumps(replace(instance, name="y")))
    assert (copy.name, copy.customers.shares.tolist()) == ("y", [0.5, 0.5])


def test_regret_follows_each_customer_and_a_changed_arrive_is_refused(tmp_path):
    # From customer 100 on, product 1 sells with the chance 1/2, and product 2 with 3/4.
    summary = run(tmp_path / "a", [two_products()], workers=2)
    assert summary.table.regret_mean.tolist() == pytest.approx([200 / 4])
    assert summary.table.best_value.isna().all()
    assert run(tmp_path / "a", [two_products()], trials=3).table.trials.tolist() == [3]
    edited = two_products(never_swapping)
    refused = {
        "customers of tastes with other code or parameters": [edited, two_products(after=5)],
        "customers of tastes there and plain logit customers here": [
            replace(edited, customers=None)
        ],
    }
    for message, instances in refused.items():
        for instance in instances:
            with pytest.raises(InputError, match=message):
                run(tmp_path / "a", [instance])
    run(tmp_path / "b", [edited], seed=1)
    groups = read_groups([tmp_path / "a", tmp_path / "b"])
    assert [group.regret.mean[-1] for group in groups] == pytest.approx([50, 0])
    with pytest.raises(InputError, match="only as kinds or rankings"):
        read_instances(tmp_path / "a" / "config.json")


@pytest.mark.parametrize(
    ("content", "best", "first"),
    [({"kinds": KINDS}, 1 / 2, 3 / 8), ({"rankings": RANKINGS}, 2, 1 / 2)],
    ids=["kinds", "rankings"],
)
def test_a_files_customers_have_the_regret_worked_by_hand(tmp_path, content, best, first):
    (row,) = run(tmp_path / "a", read(tmp_path, **content)).table.itertuples()
    assert (row.best_value, row.regret_mean) == pytest.approx((best, 300 * (best - first)))
    run(tmp_path / "b", read_instances(tmp_path / "a" / "config.json"))
    assert tiny.contents(tmp_path / "b") == tiny.contents(tmp_path / "a")
    other = {"kinds": KINDS | {"shares": [0.4, 0.6]}, "rankings": {"lists": RANKINGS["lists"]}}
    (key,) = content
    with pytest.raises(InputError, match=f"has {key} with other numbers there"):
        run(tmp_path / "a", read(tmp_path, **{key: other[key]}))


def test_shelf_rules_bind_the_best_shelf_for_rankings(tmp_path):
    options = {"learners": builtin_learners("PosteriorTS"), "rules": ShelfRules(exclude=[3])}
    summary = run(tmp_path / "a", read(tmp_path, rankings=RANKINGS), **options)
    assert summary.table.best_value.tolist() == pytest.approx([2 * 0.3])


BAD_FILES = {
    "shares sum to 0.7": {"kinds": KINDS | {"shares": [0.5, 0.2]}},
    r"shares\[1\] is \"half\"": {"kinds": KINDS | {"shares": [0.5, "half"]}},
    r"no list named preference_params\[0\]": {"kinds": KINDS | {"preference_params": [1, 2]}},
    "3 products": {"kinds": KINDS, "revenues": [0, 1]},
    "just lists and counts": {"rankings": {"lists": [[1]], "weights": [2]}},
    "just lists and counts, by name": {"rankings": [[1]]},
    "unknown product 9": {"rankings": {"lists": [[9]]}},
    "1.5": {"rankings": {"lists": [[1.5]]}},
    "both kinds and rankings": {"kinds": KINDS, "rankings": RANKINGS},
    "it has 'kind'; expected": {"kind": KINDS, "preference_params": [1, 1, 1, 1]},
    "no list named preference_params": {},
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_bad_file_is_refused_by_its_cause(tmp_path, message):
    with pytest.raises(InputError, match=f"x.json: .*{message}"):
        read(tmp_path, **BAD_FILES[message])


def test_what_is_no_customers_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"customers is a function; expected bandits.Customers"):
        run(tmp_path, [replace(two_products(), customers=swapping)])


def test_one_warning_says_that_best_shelves_are_not_exact(tmp_path):
    with pytest.warns(RiskWarning, match="may be understated.*every other instance") as caught:
        run(tmp_path, paper.two_kind_instances(2, 200, 0), card_limit=10, horizon=5, trials=1)
    assert len(caught) == 1


def test_tastes_shift_as_often_as_asked_at_even_intervals():
    (instance,) = paper.shifting_instances(1, 3, 0, shifts=2, horizon=10)
    customers, v, moments = instance.customers, instance.preference_params.copy(), []
    for t in range(10):
        before = v.copy()
        customers.arrive(t, np.random.default_rng(t), v, **customers.parameters)
        moments += [t] if (v != before)[1:].all() else []
    assert (moments, v[0]) == ([4, 7], 1)


def test_a_larger_count_keeps_the_contextual_instances_and_their_theta_is_bounded():
    few, many = (experiments.contextual_instances(count, 3, 4) for count in (1, 30))
    thetas = np.array([one.customers.parameters["theta"] for one in many])
    assert few[0].customers.parameters["theta"].tolist() == thetas[0].tolist()
    assert 0.45 < abs(thetas).max() <= 0.5


def test_learners_that_share_their_customers_have_the_records_of_separate_runs(tmp_path):
    instances, names = experiments.contextual_instances(2, 6, 2), ("LinearTS", "LinearUCB")
    for name in names:
        run(tmp_path / "apart", instances, learners=builtin_learners(name))
    run(tmp_path / "together", instances, learners=builtin_learners(*names), workers=2)
    assert tiny.records(tmp_path / "together") == tiny.records(tmp_path / "apart")


def test_all_gives_the_learners_that_suit_the_customers():
    def names(instances):
        return set(experiments.roster.suited(builtin_learners("all"), instances))

    linear, plain = {"LinearTS", "LinearUCB", "MeanLinearTS"}, names([two_products()])
    assert names(experiments.contextual_instances(1)) == linear
    assert names(experiments.contextual_instances(1, equal_profits=True)) == linear | plain
    assert names([experiments.car_instance()]) == plain | {"FeatureTS"}


def constant(counts, random, preferences):
    preferences[1:] = 1.0


def test_a_rule_without_features_keeps_its_default_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shop = Instance("x", [1, 1, 1], [0, 1, 2], [[None], ["tea"], ["coffee"]])
    learners = {"mine": functools.partial(CustomLearner, rule=constant)}
    folders = {
        run(None, [one], learners=learners).folder for one in (shop, replace(shop, features=None))
    }
    assert len(folders) == 1
