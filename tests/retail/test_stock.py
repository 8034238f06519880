"""The gain over days, with the units in stock."""

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail, rewards
from banditpylib_risk.errors import InputError, RiskWarning
from tests.retail import stores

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


def test_short_stock_is_warned_of_and_days_need_the_traffic():
    with pytest.warns(RiskWarning, match=r"under two weeks of stock, in days: a \(2.5\)"):
        retail.recommend(TWO, None, MEAN, 1, visitors_per_day=1000)
    with pytest.raises(InputError, match="visitors_per_day"):
        retail.recommend(TWO, None, MEAN, 1, days=10)


def test_a_gain_that_the_stock_takes_away_is_not_called_better():
    scarce = TWO.assign(stock=[500, 100])
    advice = retail.recommend(scarce, None, MEAN, 1, current=["b"], days=10, visitors_per_day=1000)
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
