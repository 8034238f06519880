"""The gain over days, with the units in stock."""

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail, rewards
from banditpylib_risk.errors import InputError, RiskWarning
from tests.retail import stores

pytestmark = pytest.mark.filterwarnings("ignore:.*Stock runs short")

MEAN = rewards.MeanReward()
TWO = pd.DataFrame(
    {"product": ["a", "b"], "profit": [10, 4], "preference": 0.25, "stock": [500, 1e6]}
)


def test_a_shelf_that_sells_out_is_refilled():
    advice = retail.recommend(TWO, None, MEAN, 1, current=["b"], days=10, visitors_per_day=1000)
    # a sells 200 a day for 2.5 days, and b then earns 800 a day.
    assert advice.over_days == {
        "days": 10,
        "profit": pytest.approx(11_000),
        "current_profit": pytest.approx(8_000),
        "steps": [
            {"from_day": 0, "assortment": ["a"]},
            {"from_day": pytest.approx(2.5), "assortment": ["b"]},
        ],
    }
    assert "11,000, against 8,000" in " ".join(str(advice).split())


def test_a_shelf_under_rules_may_sell_out_altogether():
    scarce, asked = TWO.assign(stock=[500, 100], brand="x"), {"days": 10, "visitors_per_day": 1000}
    advice = retail.recommend(scarce, None, MEAN, 2, at_least="brand:1", at_most="brand:1", **asked)
    assert (advice.over_days.profit, advice.over_days.steps[-1].assortment) == (5400, [])


def test_short_stock_counts_unasked():
    # a earns 2,000 a day for 2.5 days, where b earns 800.
    remains = r"a \(500 units, 2.5 days\).* over 14 days is \+3,000, .* \+16,800. By then it is 0 a"
    with pytest.warns(RiskWarning, match=remains):
        advice = retail.recommend(TWO, None, None, 1, current=["b"], visitors_per_day=1000)
    over = advice.over_days
    assert (over.days, over.profit - over.current_profit) == (14, pytest.approx(3000))
    assert "+3,000 in profit over 14 days" in advice.to_html()
    ample = retail.recommend(TWO.assign(stock=2801), None, MEAN, 1, visitors_per_day=1000)
    assert (ample.over_days, ample.warnings) == (None, [])


def test_short_stock_counts_in_visits_where_the_traffic_is_not_known():
    remains = r"2,500 visits\).* over 10,000 visits is \+3,000, where .* give \+12,000"
    with pytest.warns(RiskWarning, match=remains):
        advice = retail.recommend(TWO, None, MEAN, 1, current=["b"])
    assert advice.over_days is None
    assert "is +3,000" in " ".join(str(advice).split())
    assert "is +3,000" in advice.to_html().partition("For the analyst")[0]


def test_a_store_says_what_remains_of_each_gain():
    catalog = stores.catalog().assign(stock=1e6)
    catalog.loc[catalog["product"] == "hats5", "stock"] = 200
    with pytest.warns(RiskWarning, match="hats: Stock runs short for hats5"):
        store = retail.recommend_store(catalog, stores.log(), MEAN, page_column="page", processes=1)
    hats, pots = store.table.itertuples()
    assert hats.days_of_stock == pytest.approx(200 / (3000 * 0.045 / 1.09), rel=0.15)
    assert hats.relative_with_stock < 0.85 * hats.relative
    assert pots.relative_with_stock == pytest.approx(pots.relative)
    assert f"{hats.relative_with_stock:+.1%}" in str(store)
    assert store.to_dict()["over_days"]["days"] == 14


def test_a_gain_that_is_clear_only_while_the_stock_lasts_is_no_switch():
    catalog = pd.DataFrame(
        {"product": list("abc"), "profit": [30, 10.1, 10], "stock": [5, 1e6, 1e6]}
    )
    rows = [(id_, *outcome) for id_ in "abc" for outcome in [(id_, 100), ("none", 900)]]
    log = pd.DataFrame(rows, columns=["shown", "chosen", "count"])
    short, ample = (
        retail.recommend(each, log, MEAN, current=["c"], visitors_per_day=1000, model="logit")
        for each in (catalog, catalog.assign(stock=1e6))
    )
    assert short.over_days.profit > short.over_days.current_profit
    assert (short.action, ample.action) == ("keep", "switch")


def test_days_need_the_traffic():
    with pytest.raises(InputError, match="visitors_per_day"):
        retail.recommend(TWO, None, MEAN, 1, days=10)


def test_a_gain_that_the_stock_takes_away_is_not_called_better():
    scarce = TWO.assign(stock=[500, 100])
    advice = retail.recommend(scarce, None, MEAN, 1, current=["b"], visitors_per_day=1000)
    assert advice.over_days.profit == pytest.approx(5400)
    assert advice.over_days.steps[-1].assortment == []
    assert (advice.gain.relative, advice.action) == (pytest.approx(1.5), "keep")


def sell(v, r, units, shelf, customers, random):
    """Serve customers one by one, and refill a place with the product that earns most in it."""
    units, shelf, profit = units.copy(), list(shelf), 0.0

    def mean(products):
        return v[products] @ r[products] / (1 + v[products].sum())

    bounds = np.cumsum(v[shelf])
    for uniform in random.random(customers):
        if (point := uniform * (1 + bounds[-1])) < bounds[-1]:
            product = shelf[np.searchsorted(bounds, point)]
            profit, units[product] = profit + r[product], units[product] - 1
            if not units[product]:
                shelf.remove(product)
                options = [[*shelf, new] for new in np.flatnonzero(units) if new not in shelf]
                shelf = max([shelf, *options], key=mean)
                bounds = np.cumsum(v[shelf])
    return profit


@pytest.mark.parametrize("seed", range(3))
def test_over_days_agrees_with_serving_each_customer(seed):
    random = np.random.default_rng(seed)
    v, r = random.uniform(0.01, 0.08, 30), random.uniform(5, 30, 30)
    units, ids = random.integers(300, 4000, 30), [f"p{i:02}" for i in range(30)]
    catalog = pd.DataFrame({"product": ids, "profit": r, "preference": v, "stock": units})
    advice = retail.recommend(
        catalog, None, MEAN, 8, current=ids[:8], days=28, visitors_per_day=4000
    )
    assert len(advice.over_days.steps) > 5
    for shelf, key in (advice.assortment, "profit"), (ids[:8], "current_profit"):
        served = sell(v, r, units, map(ids.index, shelf), 28 * 4000, random)
        assert advice.over_days[key] == pytest.approx(served, rel=0.03)


def test_refills_keep_the_rules():
    catalog = pd.DataFrame(
        {"product": list("abcd"), "profit": [9, 8, 7, 6], "preference": 0.1, "brand": list("pqqp")}
    ).assign(stock=[10, 1e6, 1e6, 1e6])
    advice = retail.recommend(
        catalog, None, MEAN, 2, at_most="brand:1", days=5, visitors_per_day=1000
    )
    assert [step.assortment for step in advice.over_days.steps] == [["a", "b"], ["b", "d"]]


def test_segments_draw_on_one_stock():
    catalog = stores.catalog().assign(stock=1e6)
    catalog.loc[catalog["product"] == "hats5", "stock"] = 600
    log = stores.log().query("page == 'hats' and device == 'desk'")
    log = pd.concat([log, log.assign(device="other")])
    store = retail.recommend_store(catalog, log, MEAN, 2, segment_column="device", days=28)
    sold_in_a_day = 3000 * 0.08 / 1.16
    for advice in store.values():
        assert advice.over_days.steps[1].from_day == pytest.approx(600 / sold_in_a_day, rel=0.15)
