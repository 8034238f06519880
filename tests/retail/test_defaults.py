"""What a shop gets for two files and nothing else."""

import io
import math
import sys

import pandas as pd
import pytest

from banditpylib_risk import retail, rewards
from banditpylib_risk.cli.main import main
from tests.retail import stores

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")

MEAN = rewards.MeanReward()
# With 1,000 visitors, a earns 476 ± 67 a day, and b 498 ± 223.
STEADY_AND_RICH = pd.DataFrame(
    {"product": ["a", "b"], "profit": [10, 100], "preference": [0.05, 0.005]}
)


def hats(**sizes):
    return stores.catalog()[:6], stores.log(**sizes).query("page == 'hats'").drop(columns="page")


def words(advice):
    return " ".join(str(advice).split())


def test_the_default_is_a_bad_day_where_the_traffic_is_known_and_else_the_mean():
    unknown = retail.recommend(STEADY_AND_RICH, None, card_limit=1)
    assert (unknown.criterion, unknown.assortment) == ("mean", ["b"])
    known = retail.recommend(STEADY_AND_RICH, None, card_limit=1, visitors_per_day=1000)
    assert (known.criterion, known.assortment) == ("period_cvar", ["a"])
    assert known.parameters == {"alpha": 0.05, "customers": 1000}
    assert retail.recommend(STEADY_AND_RICH, None, visitors_per_day=1e10).criterion == "mean"
    assert 1000 * known.value == pytest.approx(476.2 - 2.063 * 67.3, abs=0.3)


@pytest.mark.parametrize(
    ("days", "visits", "customers"), [(12, 1500, 1500), (42, 40, 280), (12, 40, None)]
)
def test_a_day_with_too_few_sales_gives_way_to_a_week_or_the_mean(days, visits, customers):
    catalog, log = hats(days=days, count=visits)
    advice = retail.recommend(catalog, log.query("device == 'desk'"))
    assert advice.parameters.get("customers") == customers
    assert advice.value > 0
    assert not [text for text in advice.warnings if "approximation" in text]


def test_the_command_has_the_same_defaults(recommend):
    catalog, log = hats()
    found = recommend(catalog=catalog.to_csv(index=False), log=log.to_csv(index=False)).json
    advice = retail.recommend("catalog.csv", "log.csv")
    assert found == advice.to_dict()
    assert (advice.card_limit, len(advice.assortment)) == (2, 2)
    assert sorted(advice.current.assortment) == ["hats2", "hats3"]
    assert advice.action == "switch"


def test_a_column_of_pages_needs_no_flag(recommend):
    catalog, log = stores.catalog(), stores.log(days=6).rename(columns={"page": "Page"})
    files = {"catalog": catalog.to_csv(index=False), "log": log.to_csv(index=False)}
    asked = "--criterion=mean", "--processes=1"
    found = recommend(*asked, **files).json
    assert [page["page"] for page in found["pages"]] == ["hats", "pots"]
    assert found == recommend(*asked, "--page_column=Page", **files).json
    assert len(retail.recommend_store(catalog, log, MEAN, processes=1)) == 2
    for flag in "--page_column=", "--current=hats0":
        assert "pages" not in recommend(*asked, flag, **files).json


def test_safety_that_nobody_asked_for_is_no_reason_to_earn_less():
    asked = {"card_limit": 1, "current": ["b"], "visitors_per_day": 1000}
    unasked = retail.recommend(STEADY_AND_RICH, None, **asked)
    assert (unasked.gain.lower > 0, unasked.action) == (True, "keep")
    assert "earns less on average" in words(unasked)
    assert retail.recommend(STEADY_AND_RICH, None, period="day", **asked).action == "switch"


@pytest.mark.parametrize("reward", [rewards.CvarReward(0.5), rewards.ValueAtRiskReward(0.1)])
@pytest.mark.parametrize("profit", [10, -1])
def test_a_criterion_that_cannot_tell_shelves_apart_never_says_switch(reward, profit):
    catalog = STEADY_AND_RICH.assign(profit=[profit, 100])
    advice = retail.recommend(catalog, None, reward, 1, current=["a"])
    assert (advice.assortment, advice.flat, advice.action) == (["b"], True, "keep")
    assert "no reason to switch" in words(advice)


def test_a_shelf_is_as_long_as_the_logs_unless_more_is_asked_for():
    catalog, log = hats()
    robot = log[-1:].assign(shown="|".join(stores.ids_of("hats")), chosen="none", count=1)
    log = pd.concat([log, robot])

    def size(**asked):
        return len(retail.recommend(catalog, log, MEAN, **asked).assortment)

    assert size() == 2
    assert size(current=["hats0", "hats1", "hats2"]) == 3
    assert size(at_least="brand:2") == 4
    assert size(card_limit=math.inf) == 6


def test_a_log_with_no_dates_has_no_today():
    catalog, log = hats()
    assert retail.recommend(catalog, log.drop(columns="date")).gain is None


@pytest.mark.parametrize(("today", "earns"), [(["a", "b"], 10 / 21), (["b"], 0)])
def test_todays_shelf_earns_nothing_from_what_is_sold_out(today, earns):
    catalog = pd.concat([STEADY_AND_RICH, STEADY_AND_RICH[:1].assign(product="c")])
    advice = retail.recommend(catalog.assign(available=[1, 0, 1]), None, MEAN, current=today)
    assert advice.current.value == pytest.approx(earns)
    assert (advice.gain.estimate, advice.action) == (pytest.approx(1 / 1.1 - earns), "switch")


def test_a_logged_shelf_may_be_sold_out_altogether(tmp_path):
    catalog, log = hats()
    advice = retail.recommend(catalog.assign(available=[1, 1, 0, 0, 1, 1]), log)
    assert (advice.current.value, advice.action) == (0, "switch")
    assert "out of stock: hats3, hats2" in advice.to_html()
    assert advice.figures()


@pytest.mark.parametrize("call", [retail.recommend, retail.recommend_store])
def test_a_product_of_unknown_profit_on_todays_shelf_withholds_the_switch(call):
    catalog, log = hats()
    catalog = catalog.assign(profit=catalog.profit.mask(catalog["product"] == "hats2"))
    report = call(catalog, log, MEAN).to_html()
    assert "Test before you switch, as we do not know what hats2 earns" in report
    assert "action switch" not in report


def test_baskets_leave_a_days_profit_right():
    outcomes = {"a|b": 30, "a": 20, "b": 10, "none": 940}
    log = pd.DataFrame({"date": "2026-01-05", "shown": "a|b", "chosen": list(outcomes)})
    catalog = STEADY_AND_RICH.drop(columns="preference")
    advice = retail.recommend(catalog, log.assign(count=[100 * n for n in outcomes.values()]))
    daily = advice.visitors_per_day * advice.current.expected_profit
    assert daily == pytest.approx(100 * (50 * 10 + 40 * 100), rel=0.01)


def test_csv_is_utf_8_whatever_the_code_page(tmp_path, monkeypatch):
    path = tmp_path / "catalog.csv"
    path.write_text("product,profit,preference\n抹茶,8,0.1\n", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(saved := io.BytesIO(), "cp1252"))
    assert main(["recommend", f"--catalog={path}", "--format=csv"]) == 0
    assert "\n抹茶,8" in saved.getvalue().decode("utf-8")
