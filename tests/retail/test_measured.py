"""Reading a test of two arms, and sizing one."""

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail, rewards
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.retail.io.catalog import read_catalog
from banditpylib_risk.retail.measuring.difference import squares_by_visitor
from banditpylib_risk.retail.measuring.visits import read_with_test
from benchmarks import holdouts

MEAN = rewards.MeanReward()
CATALOG = pd.DataFrame({"product": ["a", "b"], "profit": [10.0, 30.0]})
COLUMNS = ["date", "arm", "shown", "chosen", "count"]


def rows(day, arm, visits, a=0, b=0):
    counts = {"a": a, "b": b, "none": visits - a - b}
    return [(f"2026-01-{day:02}", arm, "a|b", id_, count) for id_, count in counts.items() if count]


def advise(log, reward=MEAN, **keywords):
    log = pd.DataFrame(log, columns=COLUMNS)
    return retail.recommend(CATALOG, log, reward, 1, arm_column="arm", **keywords)


def measured(log, holdout=None, catalog=CATALOG):
    """The same figures, without the fit."""
    log = log if isinstance(log, pd.DataFrame) else pd.DataFrame(log, columns=COLUMNS)
    return holdouts.measured(log, holdout, catalog)


def test_arms_are_compared_within_each_day():
    # Both days gain 0.5, but the plan has most visits on the good one, so its total seems better.
    log = rows(1, "holdout", 900, a=90) + rows(1, "plan", 100, a=15)
    log += rows(2, "holdout", 300, a=90) + rows(2, "plan", 2700, a=945)
    log += rows(3, "plan", 50, b=50) + rows(4, None, 70, b=70)
    with pytest.warns(RiskWarning, match="50 of the test's 4,050 visits are left out"):
        advice = advise(log)
    assert advice.measured.estimate == pytest.approx(0.5)
    assert advice.measured.relative == pytest.approx(0.5 / 2.5)
    assert advice.measured.visits == {"holdout": 1200, "plan": 2800}
    assert [day.date for day in advice.measured.by_day] == ["2026-01-01", "2026-01-02"]
    assert str(advice).startswith("Measured: plan against holdout comes to +20.0%")


def test_a_shops_own_test_under_a_risk_criterion():
    log = rows(1, "old", 100, a=80) + rows(1, "new", 100, b=60)
    found = advise(log, rewards.CvarReward(0.5), control="old").measured
    assert (found.arm, found.estimate) == ("new", pytest.approx(10))
    assert found["values"] == pytest.approx({"old": 6, "new": 6})


def test_arms_that_cannot_be_compared_are_named():
    log = rows(1, "holdout", 100, a=9) + rows(1, "plan", 100, b=9)
    with pytest.raises(InputError, match="3 arms, holdout, other, plan"):
        advise(log + rows(1, "other", 100, a=5))
    with pytest.raises(InputError, match="no visits in the arm 'old'"):
        advise(log, control="old")
    with pytest.warns(RiskWarning, match="no visits in an arm other than 'holdout'"):
        assert advise(rows(1, "holdout", 100, a=9, b=3)).measured is None


def test_equal_arms_seldom_differ_however_often_one_looks():
    random, alarms = np.random.default_rng(0), 0
    for _ in range(40):
        log = []
        for day in range(1, 29):
            chances = np.array([0.03, 0.01]) * random.uniform(0.5, 1.5)
            for arm, visits in ("holdout", 400), ("plan", 2000):
                log += rows(day, arm, visits, *random.multinomial(visits, [*chances, 0])[:2])
        alarms += any(not day.lower <= 0 <= day.upper for day in measured(log).by_day)
    assert alarms <= 4


def unclear(visits, **keywords):
    log = [
        ("2026-01-01", None, "a|b", id_, n) for id_, n in [("a", 30), ("b", 12), ("none", visits)]
    ]
    log = pd.DataFrame(log, columns=COLUMNS)
    return retail.recommend(CATALOG, log, MEAN, 1, current=["a"], **keywords)


def test_a_test_of_the_stated_size_finds_the_forecast_gain():
    advice, random = unclear(600), np.random.default_rng(0)
    half = advice.test.visitors // 2
    assert (advice.action, advice.test.days) == ("test", -(-advice.test.visitors // 642))
    a, b = (1 - shelf.no_purchase_probability for shelf in (advice.current, advice))
    logs = (
        rows(1, "holdout", half, a=random.binomial(half, a))
        + rows(1, "plan", half, b=random.binomial(half, b))
        for _ in range(80)
    )
    assert 0.7 <= np.mean([measured(log).lower > 0 for log in logs]) <= 0.9


def test_a_test_of_over_three_months_is_not_worth_running():
    advice = unclear(600, visitors_per_day=50)
    assert (advice.test.is_worth_running, advice.action) == (False, "keep")
    assert "not worth running" in " ".join(str(advice).split())


def test_a_candidate_is_forecast_beside_ours():
    catalog = pd.DataFrame({"product": list("abc"), "profit": [10, 6, 4], "preference": 1})
    found = retail.recommend(catalog, None, MEAN, 1, current=["c"], candidate=["b"]).candidate
    assert (found.assortment, found.value) == (["b"], 3)
    assert (found.gain.estimate, found.against_recommended.estimate) == (1, -2)
    with pytest.raises(InputError, match="candidate names 'z'"):
        retail.recommend(catalog, None, MEAN, 1, candidate=["z"])


PRICED = pd.DataFrame({"product": ["a", "b"], "price": [20.0, 50.0], "cost": [10.0, 20.0]})


def table(titles, *lines):
    return pd.DataFrame([line.split(",") for line in lines], columns=titles.split(","))


def lists(titles, *sales):
    """Ten visits in each arm, of which some in the plan's buy."""
    gaps = "," * (titles.count(",") + 1)
    lines = [f"plan,a|b,{sale}" for sale in sales] + [f"plan,a|b,{gaps}"] * (10 - len(sales))
    return table(f"arm,shown,chosen,{titles}", *lines, *[f"holdout,a|b,{gaps}"] * 10)


@pytest.mark.parametrize(
    ("titles", "sales", "earned"),
    [
        ("note", ["a|b,", "a,"], 50),
        ("Qty", ["a|b,3|1", "b,2"], 120),
        ("profit,revenue", ["a,7,99", "b,-2,1"], 5),
        ("revenue,quantity", ["a,45,3", "a|b,35,2"], 15 + 5),
        ("revenue", ["a,60", "b,40"], 30 + 20),
        ("Revenue (cents),quantity", ["a,4500,3"], 15),
        ("price paid,units", ["a,15,3", "a,15,1"], 20),
        ("price", ["b,20|45", "a,18|50"], 25 + 8),
        ("revenue,cost,quantity", ["a,40,8,2", "a,20,4,1"], 48),
        ("revenue,cost,quantity", ["a,40,4,2", "a,20,4,1"], 48),
        ("revenue,refund", ["a,20,-20", "b,50,25", "a,20,0"], 15 + 10),
        ("net sales,refund", ["a,0,20", "b,50,0"], 30),
        ("returned", ["a|b,yes", "b,no"], 30),
        ("quantity,returned", ["a,4,3", "b,2,1"], 10 + 30),
        ("profit,returned", ["a,7,yes", "b,9,no"], 9),
        ("quantity,revenue", ["a,2,40", "a,-1,-20"], 10),
        ("revenue", ["a,20", ",100"], 10 + 55),
    ],
)
def test_money_comes_from_the_logs_own_columns(titles, sales, earned):
    assert measured(lists(titles, *sales), catalog=PRICED).estimate == pytest.approx(earned / 10)


def test_a_merged_row_may_hold_its_visits_total_or_each_ones():
    for revenues in (60, 20), (20, 20):
        sales = (f"plan,a,a,{n},{paid}" for n, paid in zip((3, 1), revenues, strict=True))
        log = table("arm,shown,chosen,count,revenue", *sales, "plan,a,,6,", "holdout,a,,10,")
        assert measured(log, catalog=PRICED).estimate == pytest.approx(4)


def test_events_at_the_till_and_later_refunds_go_to_the_visit_that_saw_the_shelf():
    log = table(
        "session,user_id,variant,page,event,product,quantity,revenue,order_id",
        "1,ann,test,home,view,a,,,",
        "1,ann,,till,purchase,a,4,80,o1",
        "1,ann,,till,purchase,b,1,50,o1",
        "2,ann,test,till,refund,a,1,-20,o1",
        "3,bob,test,home,view,a,,,",
        "3,bob,,,purchase,b,1,50,o2",
        "4,,,,refund,,,,o2",
        "5,cy,Control,home,view,b,,,",
        "5,cy,,till,purchase,b,1,45,o3",
    )
    options = retail.AdviceOptions.of(reward=MEAN, page_column="page")
    test = read_with_test(log, read_catalog(PRICED, options), options).test
    assert test.arms == ("Control", "test")
    assert test.visits.money.tolist() == pytest.approx([30 + 30, 0, 25])
    assert {test.pages[page] for page in test.visits.page} == {"home"}


def test_an_arm_and_an_orders_total_may_stand_on_any_row():
    log = table(
        "visit,arm,product,chosen,revenue",
        *("1,,a,1,63", "1,plan,b,1,63", "2,plan,a,1,20", "2,,b,0,20"),
        *("3,holdout,a,0,", "3,,b,0,"),
    )
    assert measured(log, catalog=PRICED).estimate == pytest.approx((33 + 10) / 2)


@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
def test_a_return_on_a_row_of_its_own_does_not_stop_the_advice():
    lines = ["1,plan,a,1,2", "1,plan,a,1,-1", "1,plan,b,1,1", "1,plan,c,0,"]
    lines += [f"{n},{'plan' if n < 21 else 'holdout'},a,{n % 2},1" for n in range(2, 41)]
    log = table("visit,arm,product,chosen,quantity", *lines)
    found = retail.recommend(CATALOG, log, MEAN, 1).measured
    assert found.estimate == pytest.approx((40 + 90) / 20 - 100 / 20)


def test_a_products_variant_is_no_arm():
    lines = [
        f"{n},{id_},{size},{int(n < 30 and id_ == 'a')}"
        for n in range(99)
        for id_, size in ("aS", "bM")
    ]
    advice = retail.recommend(CATALOG, table("visit,product,variant,chosen", *lines), MEAN, 1)
    assert advice.measured is None
    assert "arm" not in advice.columns.log


def test_regulars_widen_the_interval_by_their_own_sums():
    random = np.random.default_rng(0)
    who, days = random.integers(40, size=600), random.integers(5, size=600)
    visits = pd.DataFrame({"visitor": who, "day": days, "count": 1.0, "is_known": True})
    visits = visits.assign(x=random.normal(size=600)).sort_values(["visitor", "day"])
    for backwards in False, True:
        windows = (visits[visits.day >= d if backwards else visits.day <= d] for d in range(5))
        expected = [(part.groupby("visitor").x.sum() ** 2).sum() for part in windows]
        found = squares_by_visitor(visits, visits.x.to_numpy(), backwards=backwards)
        assert found == pytest.approx(expected)
    log = holdouts.shop_log(0, size=20_000)[0]
    named, unnamed = (holdouts.measured(x) for x in (log, log.assign(visitor_id="undefined")))
    assert named.upper - named.lower > 1.3 * (unnamed.upper - unnamed.lower)


@pytest.mark.parametrize("name", holdouts.BREAKS)
def test_a_broken_log_gets_no_verdict(name):
    damage, holdout = holdouts.BREAKS[name]
    found = holdouts.measured(damage(holdouts.shop_log(1, size=20_000)[0]), holdout)
    assert found.problems
    for part in found, *found.by_page, *found.by_week:
        assert (part.verdict, part.lower, part.upper, part.per_day) == (None,) * 4
    assert {day.lower for day in found.by_day} == {None}


def test_a_stray_unreadable_date_only_leaves_its_visit_out():
    log = rows(1, "holdout", 900, a=90) + rows(1, "plan", 900, a=99)
    found = measured([*log, ("0000-00-00", "plan", "a|b", "none", 1)])
    assert (found.estimate, found.verdict) == (pytest.approx(0.1), "unclear")


def test_a_change_of_share_that_was_meant_keeps_its_verdict():
    log = holdouts.shop_log(2, holdout=0.5)[0]
    is_moved = (log.date >= "2026-03-16") & (log.visitor_id % 5 > 0)
    assert holdouts.measured(log.assign(arm=log.arm.mask(is_moved, "plan"))).verdict == "unclear"


def test_visits_lost_from_people_who_all_come_often_are_caught():
    random = np.random.default_rng(0)
    who, buys = random.integers(1000, size=40_000), random.random(40_000) < 0.1
    log = pd.DataFrame({"user": who + 1, "arm": np.where(who % 2, "plan", "holdout"), "shown": "a"})
    log["chosen"] = np.where(buys, "a", "")
    assert measured(log).verdict == "unclear"
    lossy = log[buys | (who % 2 == 0) | (random.random(40_000) < 0.8)]
    assert "visits for each visitor" in measured(lossy).problems[0]


@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
def test_an_untidy_log_gets_its_gain_and_its_plan_with_no_flag():
    log, true = holdouts.shop_log(3, lift=1.8)
    log["page"] = np.where(log.index % 2, "home", "cart")
    store = retail.recommend_store(holdouts.CATALOG, log, MEAN, 3, page_column="page", processes=1)
    found = store.measured
    assert (found.verdict, found.visitor_column) == ("gain", "visitor_id")
    assert found.lower < true < found.upper
    assert found.per_day == pytest.approx(found.estimate * len(log) / 28)
    assert sum(page.per_day for page in found.by_page) == pytest.approx(found.per_day)
    assert np.mean([week.per_day for week in found.by_week]) == pytest.approx(found.per_day)
    assert store["home", None].measured.estimate == found.of_page("home").estimate
    assert "From 2026-03-23" in str(store)
    first = store.plan(0.5)
    assert "That is a gain" in store.to_html()

    assert store.plan(previous=first).edition == 2  # Its share is not the log's.
    assert "the plan's share is 50.0%" in store.to_dict()["measured"]["problems"][0]
    assert str(store).startswith("Measured: no verdict on plan against holdout. The log is broken")
    assert "No verdict" in store.to_html()
    assert "That is a gain" not in store.to_html() + str(store)
