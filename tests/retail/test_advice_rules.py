"""The recommendation under shelf rules, against brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail, rewards
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.solvers import Group, ShelfRules
from tests.retail.test_advice import MEAN, placed_shop, wide, words

CATALOG = """product,profit,preference,brand,width,available
a,10,1,x,4,yes
b,9,1,x,4,yes
c,8,0.5,y,1,yes
gift,-2,1,y,1,yes
gone,50,1,y,,no
dud,7,0,z,1,yes
"""


@pytest.mark.parametrize("seed", range(6))
def test_every_shelf_and_cost_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    v, r, sizes = random.uniform(0.2, 1, 7), random.uniform(1, 10, 7), random.integers(1, 4, 7)
    r[0], reward = -1, rewards.EntropyRiskReward(0.3) if seed % 2 else rewards.CvarReward(0.7)
    tests = {
        "include 0": lambda s: 0 in s,
        "exclude 1": lambda s: 1 not in s,
        "at most 1 of A": lambda s: len({2, 3, 4} & {*s}) <= 1,
        "at least 1 of B": lambda s: bool({4, 5} & {*s}),
        "a space of 7": lambda s: sizes[list(s)].sum() <= 7,
    }

    def best(criterion, kept):
        products = range("include 0" not in kept, 7)
        shelves = (list(s) for k in range(1, 5) for s in itertools.combinations(products, k))
        return max(
            criterion.score(np.r_[0, r[s]], np.r_[1, v[s]] / (1 + v[s].sum()))
            for s in shelves
            if all(tests[label](s) for label in kept)
        )

    groups = [Group([2, 3, 4], most=1, name="A"), Group([4, 5], least=1, name="B")]
    rules = ShelfRules([0], [1], groups, dict(enumerate(sizes)), 7)
    catalog = pd.DataFrame({"product": range(7), "profit": r, "preference": v})
    advice = retail.recommend(catalog, None, reward, 4, rules=rules, current=[1, 2, 3])
    assert (advice.value, advice.exact) == (pytest.approx(best(reward, tests)), True)
    assert advice.best_mean.expected_profit == pytest.approx(best(MEAN, tests))
    assert advice.cost_of_rules == pytest.approx(best(reward, []) - advice.value)
    assert [each.rule for each in advice.rules] == list(tests)
    for each in advice.rules:
        without = best(reward, set(tests) - {each.rule})
        assert each.cost == pytest.approx(without - advice.value, abs=1e-9)
        assert each.broken_by_current == (not tests[each.rule]([1, 2, 3]))
    for shelf in advice.frontier["assortment"] if seed < 2 else []:
        assert all(test(list(map(int, shelf))) for test in tests.values())


def test_flags_give_a_shelf_that_fits_and_name_what_today_breaks(recommend):
    flags = "--criterion=mean --include=gift --at_most=brand=x:1 --space=6 --size_column=width"
    outcome = recommend(*flags.split(), "--current=a,b", "--format=table", catalog=CATALOG)
    text = " ".join(outcome.out.split())
    assert "under your rules: a, c, gift " in text
    assert "Today's shelf scores better." in text
    assert "breaks 3 rules: include gift, at most 1 of brand=x, a space of 6." in text
    assert "at a loss (1 product): gift" in text
    assert not outcome.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--include=gone", "--include names 'gone', which is out of stock"),
        (
            "--include=a,b --at_most=brand:1 --exclude=c",
            "include a; include b; at most 1 of brand=x.",
        ),
        ("--include=a,b --card_limit=1", "--card_limit=1; include a; include b."),
    ],
)
def test_impossible_rules_are_named_before_the_log_is_read(recommend, flags, message):
    assert message in recommend(*flags.split(), "--log=nowhere.csv", catalog=CATALOG).error


def test_a_product_that_never_sells_serves_only_where_a_rule_needs_it(recommend):
    outcome = recommend(
        "--criterion=mean", "--card_limit=2", "--at_least=brand=z:1", catalog=CATALOG
    )
    assert outcome.json["assortment"] == ["a", "dud"]
    assert outcome.json["rules"][0]["cost"] == pytest.approx(19 / 3 - 5)
    assert "as if nobody bought dud" in outcome.err


def test_the_least_alpha_is_that_of_the_allowed_shelves(recommend):
    result = recommend("--alpha=0.1", "--card_limit=2", "--at_most=brand:1", catalog=CATALOG).json
    assert (result["flat"], result["least_alpha"]) == (True, pytest.approx(1 / 2.5))


def test_stays_in_keeps_the_rules():
    catalog = pd.DataFrame({"product": list("abcd"), "profit": [9, 9, 1, 9], "brand": list("xxyz")})
    log = wide(*(("a|b|c|d", id_, 20) for id_ in "abcd"), ("a|b|c|d", "", 900))
    shares = retail.recommend(
        catalog, log, MEAN, at_most="brand:1", include="c", exclude="d"
    ).stays_in
    assert (shares["a"] + shares["b"], shares["c"], shares["d"]) == pytest.approx((1, 1, 0))
    assert 0.3 < shares["a"] < 0.7


def test_a_display_order_keeps_the_rules():
    catalog, log, v, r = placed_shop(6, [1, 0.6, 0.3], seed=1)
    worst, first = np.argsort(v * r)[[0, -1]]

    def value(order):
        placed = v[list(order)] * [1, 0.6, 0.3][: len(order)]
        return placed @ r[list(order)] / (1 + placed.sum())

    orders = (o for k in (1, 2, 3) for o in itertools.permutations(range(6), k))
    best = max((o for o in orders if worst in o and first not in o), key=value)
    rules = ShelfRules([worst], [first])
    advice = retail.recommend(catalog, log, MEAN, position_column="slot", rules=rules)
    assert (advice.assortment, advice.exact) == (list(map(str, best)), True)
    assert (advice.stays_in[str(worst)], advice.stays_in[str(first)]) == (1, 0)
    assert "in display order" in words(advice)


def test_a_pin_that_was_never_shown_is_named_and_rules_come_in_one_way():
    catalog = pd.DataFrame({"product": ["a", "new"], "profit": 5})
    log = wide(("a", "a", 50), ("a", "", 500))
    with pytest.warns(RiskWarning, match="never showed.*: new"):
        assert retail.recommend(catalog, log, MEAN, 2, include="new").assortment == ["a", "new"]
    with pytest.raises(InputError, match="not both"):
        retail.recommend(catalog, log, MEAN, include="new", rules=ShelfRules(["a"]))


def test_groups_of_one_name_each_get_their_own_cost():
    catalog = pd.DataFrame({"product": list("abc"), "profit": [9, 6, 1], "preference": 1})
    rules = ShelfRules(groups=[Group([id_], most=0, name="banned") for id_ in "ac"])
    advice = retail.recommend(catalog, None, MEAN, 1, rules=rules)
    assert [each.cost for each in advice.rules] == [1.5, 0]
