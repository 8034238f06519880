import itertools
import warnings

import numpy as np
import pytest

from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.rewards import CvarReward, MeanReward
from banditpylib_risk.solvers import Group, ShelfRules
from tests import reference
from tests.policy.shops import LIKING, PROFITS, choose, policy, random_visits, saved, serve

IDS = ["a", "b", 3, "d", 0, "f", "g"]


def random_rules(rng):
    def some(fewest, most):
        return [IDS[i] for i in rng.permutation(len(IDS))[: rng.integers(fewest, most + 1)]]

    groups = [
        Group(some(2, 4), rng.choice([0, 1, 1, 2]), rng.choice([None, 1, 2]), name=f"group {i}")
        for i in range(rng.integers(4))
    ]
    room = (dict(zip(IDS, rng.integers(0, 4, len(IDS)), strict=True)), rng.integers(2, 8))
    return ShelfRules(some(0, 1), some(0, 1), groups, *(room if rng.random() < 0.4 else ()))


def keeps_limits(rules, limit, shelf):
    return (
        1 <= len(shelf) <= limit
        and not set(shelf) & set(rules.exclude)
        and all(x.most is None or len(set(shelf) & set(x.members)) <= x.most for x in rules.groups)
        and (rules.space is None or sum(rules.sizes[each] for each in shelf) <= rules.space)
    )


def demands_met(rules, shelf):
    pins = {product for product in rules.include if product in shelf}
    return pins | {x for x in rules.groups if len(set(shelf) & set(x.members)) >= x.least}


def within_limits(rules, limit, profits, stock):
    worthy = [product for product in stock if profits[product] > 0 or product in rules.include]
    shelves = (x for size in range(limit) for x in itertools.combinations(worthy, size + 1))
    return [shelf for shelf in shelves if keeps_limits(rules, limit, shelf)]


def values(shop, reward, orders):
    v, r = np.r_[1, shop.estimates().preference], np.r_[0, list(shop.profits.values())]
    worth = shop.position_weights or [1] * len(IDS)
    for order in orders:
        numbers, weighted = [1 + IDS.index(product) for product in order], v.copy()
        weighted[numbers] *= worth[: len(order)]
        yield reference.value(reward, weighted, r, numbers)


@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
def test_under_random_rules_and_stock_limits_hold_and_no_demand_is_dropped_needlessly():
    rng, outcomes = np.random.default_rng(0), set()
    for seed in range(120):
        rules, limit, positions = random_rules(rng), int(rng.integers(2, 5)), seed % 3 == 0
        profits = dict(zip(IDS, rng.uniform(-0.5, 3, len(IDS)), strict=True))
        liking = dict(zip(IDS, rng.uniform(0, 2, len(IDS)), strict=True))
        reward, everything = (
            (MeanReward(), CvarReward(0.7))[seed % 2],
            {*rules.include, *rules.groups},
        )
        allowed = within_limits(rules, limit, profits, IDS)
        allowed = [shelf for shelf in allowed if demands_met(rules, shelf) == everything]
        if not allowed:
            with pytest.raises(InputError, match=r"cannot|no product"):
                AssortmentPolicy(profits, reward, limit, rules=rules)
            outcomes.add("refused")
            continue
        shop = AssortmentPolicy(profits, reward, limit, seed, rules=rules, positions=positions)
        for _ in range(8):
            stock = [product for product in IDS if rng.random() < 0.7]
            if not (possible := within_limits(rules, limit, profits, stock)):
                with pytest.raises(InputError, match=r"(?i)no product"):
                    shop.recommend(stock)
                continue
            shown = shop.recommend(stock)
            assert set(shown) in map(set, possible)
            met = demands_met(rules, shown)
            assert not any(demands_met(rules, shelf) > met for shelf in possible)
            outcomes.add(met == everything)
            shop.observe(shown, choose(shown, rng, liking))
        orders = [x for shelf in allowed for x in itertools.permutations(shelf)]
        best, *others = values(shop, reward, [shop.best(), *(orders if positions else allowed)])
        assert reference.close(best, max(others))
    assert outcomes == {"refused", True, False}


def test_a_demand_that_stock_rules_out_is_dropped_for_that_visitor_with_one_warning():
    shop = policy(rules=ShelfRules(["jam"], groups=[Group(["007", "=1+1"], least=1, name="cheap")]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(5):
            assert "007" in shop.recommend(["tea", "007", 7])
            assert shop.recommend(["jam", "=1+1", 7]) == ["jam", "=1+1"]
    [warning] = caught
    assert warning.category is RiskWarning
    assert "include jam" in str(warning.message)
    shop.remove_product("007")
    shop.set_profit("=1+1", 0)
    with pytest.warns(RiskWarning, match="at least 1 of cheap"):
        assert "jam" in shop.best()


def test_a_pin_is_shown_at_a_loss_for_as_long_as_it_is_pinned():
    shop = AssortmentPolicy({"milk": -1, "tea": 3}, MeanReward(), 2, rules=ShelfRules(["milk"]))
    assert shop.recommend() == shop.best() == ["tea", "milk"]
    assert shop.recommend(["milk"]) == ["milk"]
    shop.set_rules(None)
    assert shop.recommend() == ["tea"]


def test_rules_are_saved_and_can_be_changed(tmp_path):
    groups = [
        Group([7, "tea"], most=1, name="drinks"),
        Group(["007", 7], 1),
        Group(["jam"], most=0),
    ]
    rules = ShelfRules(["tea"], ["=1+1"], groups, {"tea": 1, "jam": 0, "007": 2.5, 7: 1}, 3.5)
    shop = policy()
    shop.observe_many(random_visits(500))
    shop.set_rules(rules)
    before = saved(shop, tmp_path)
    for bad, message in [
        (ShelfRules(["7"]), "'7' is unknown|unknown product '7'"),
        (ShelfRules(["tea", "jam", 7]), "cannot all hold"),
        (ShelfRules(sizes={"tea": 1}, space=1), "size of the product 'jam' is missing"),
        ({"include": ["tea"]}, "expected ShelfRules"),
    ]:
        with pytest.raises(InputError, match=message):
            shop.set_rules(bad)
    assert saved(shop, tmp_path) == before
    loaded = AssortmentPolicy.load(tmp_path / "snapshot.pb")
    assert loaded.rules == rules
    assert [shown for shown, _ in serve(loaded, 10)] == [["tea", "007"]] * 10


def test_a_product_without_a_size_waits_for_one():
    sizes = dict.fromkeys(PROFITS, 1)
    shop = policy(rules=ShelfRules(sizes=sizes, space=2))
    shop.add_product("cake", 1000)
    with pytest.warns(RiskWarning, match="no size for 'cake'"):
        assert set(shop.recommend()) <= set(LIKING)
    shop.set_rules(ShelfRules(sizes={**sizes, "cake": 2}, space=2))
    assert shop.best() == ["cake"]
