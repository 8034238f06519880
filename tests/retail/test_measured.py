"""Reading a test of two arms, and sizing one."""

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail, rewards
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.retail.io.catalog import read_catalog
from banditpylib_risk.retail.io.log import read_log
from banditpylib_risk.retail.io.options import ReadingOptions
from banditpylib_risk.retail.measuring.arms import measure

MEAN = rewards.MeanReward()
CATALOG = pd.DataFrame({"product": ["a", "b"], "profit": [10.0, 30.0]})
COLUMNS = ["date", "arm", "shown", "chosen", "count"]


def rows(day, arm, visits, a=0, b=0):
    counts = {"a": a, "b": b, "none": visits - a - b}
    return [(f"2026-01-{day:02}", arm, "a|b", id_, count) for id_, count in counts.items() if count]


def advise(log, reward=MEAN, **keywords):
    log = pd.DataFrame(log, columns=COLUMNS)
    return retail.recommend(CATALOG, log, reward, 1, arm_column="arm", **keywords)


def measured(log):
    """The same figures, without the fit."""
    options = ReadingOptions(arm_column="arm")
    log = read_log(pd.DataFrame(log, columns=COLUMNS), options)
    return measure(log, read_catalog(CATALOG, options), "holdout", MEAN)


def test_arms_are_compared_within_each_day():
    # Both days gain 0.5, but the plan has most visits on the good one, so its total seems better.
    log = rows(1, "holdout", 900, a=90) + rows(1, "plan", 100, a=15)
    log += rows(2, "holdout", 300, a=90) + rows(2, "plan", 2700, a=945)
    log += rows(3, "plan", 50, b=50) + rows(4, None, 70, b=70)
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
    for _ in range(100):
        log = []
        for day in range(1, 29):
            chances = np.array([0.03, 0.01]) * random.uniform(0.5, 1.5)
            for arm, visits in ("holdout", random.integers(50, 900)), ("plan", 2000):
                log += rows(day, arm, visits, *random.multinomial(visits, [*chances, 0])[:2])
        alarms += any(not day.lower <= 0 <= day.upper for day in measured(log).by_day)
    assert alarms <= 10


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
        for _ in range(200)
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
