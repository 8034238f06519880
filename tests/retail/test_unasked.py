"""Positions, prices and promotions count with no flag, and what only looks like them does not."""

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail, rewards

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")

IDS = np.array([f"p{number}" for number in range(7, 13)])
PRICES, TASTES = np.array([40, 42, 44, 46, 41, 43.0]), np.repeat([0.12, 0.07], 3)
CATALOG = pd.DataFrame({"product": IDS, "price": PRICES, "cost": PRICES / 2})
VISITS = 12_000


def long_log(weights=(1, 1, 1), elasticity=0, lift=1):
    """The fourth product mostly stands first, and is 35% off in all but the first and last days."""
    random = np.random.default_rng(0)
    shelves = (random.random((VISITS, 6)) - 0.5 * (np.arange(6) == 3)).argsort(axis=1)[:, :3]
    days = np.arange(VISITS)[:, None] * 60 // VISITS
    promoted = (shelves == 3) & (days >= 8) & (days < 52)
    shares = np.where(promoted, 0.65, 1)
    pulls = TASTES[shelves] * weights * shares**-elasticity * lift**promoted
    picks = (np.log(np.c_[pulls, np.ones(VISITS)]) + random.gumbel(size=(VISITS, 4))).argmax(axis=1)
    columns = {
        "visit": np.arange(VISITS)[:, None],
        "date": np.datetime64("2026-01-01") + days,
        "product": IDS[shelves],
        "chosen": picks[:, None] == np.arange(3),
        "position": np.arange(1, 4),
        "price": (PRICES[shelves] * shares).round(2),
        "promotion": promoted,
    }
    return pd.DataFrame(
        {key: np.broadcast_to(x, (VISITS, 3)).ravel() for key, x in columns.items()}
    )


def only(log, *kept):
    return log[["visit", "date", "product", "chosen", *kept]]


def as_lists(log):
    lists = log.drop(columns=["visit", "date", "chosen"]).rename(columns={"product": "shown"})
    lists = lists.apply(lambda cells: cells.to_numpy().reshape(-1, 3).tolist())
    return lists.assign(chosen=log[log.chosen].set_index("visit")["product"])


def advise(log, catalog=CATALOG, **options):
    return retail.recommend(catalog, log, rewards.MeanReward(), 3, current=IDS[:3], **options)


def standing(advice):
    """Return the fourth product's preference against the first three's, over the truth."""
    found = np.array([advice.preferences[id_] for id_ in IDS]) / TASTES
    return found[3] / found[:3].mean()


@pytest.mark.parametrize("title", ["product", "shown", "position"])
def test_a_good_position_is_not_taken_for_a_good_product(title):
    log = only(long_log(weights=(1, 0.4, 0.2)), *["position"] * (title == "position"))
    if title != "product":
        log = as_lists(log) if title == "shown" else log.sample(frac=1, random_state=0)
    advice = advise(log)
    assert advice.position_weights == pytest.approx([1, 0.4, 0.2], rel=0.2)
    assert standing(advice) == pytest.approx(1, abs=0.2)
    assert (advice.columns.log["position"], set(advice.assortment)) == (title, set(IDS[:3]))
    assert standing(advise(log, position_column="")) > 1.4


@pytest.mark.parametrize(
    ("weights", "order", "warning"),
    [
        ((1, 1, 1), lambda log: log, ""),
        ((1, 0.4, 0.2), lambda log: log.sort_values("product"), ""),
        (
            (1, 0.4, 0.2),
            lambda log: log.sort_values("product", key=lambda ids: ids.str[1:].map(int)),
            "",
        ),
        ((1, 1, 1), lambda log: log.sort_values("chosen", kind="stable"), "comes last"),
        ((1, 1, 1), lambda log: log.sort_values("chosen", ascending=False), "comes first"),
    ],
)
def test_an_order_that_means_nothing_is_not_used(weights, order, warning):
    advice = advise(order(only(long_log(weights))))
    assert (advice.position_weights, advice.columns.log.get("position")) == (None, None)
    assert warning in " ".join(advice.warnings) if warning else "comes" not in str(advice.warnings)


def test_baskets_that_are_listed_first_are_no_positions():
    log = only(long_log())
    log = log.assign(chosen=log.chosen | (log.chosen.shift(fill_value=False) & (log.index % 3 > 0)))
    assert advise(log.sort_values("chosen", ascending=False)).position_weights is None


@pytest.mark.parametrize(
    ("kept", "catalog", "use"),
    [
        ("price", CATALOG, "at_catalog_value"),
        ("price", CATALOG[["product"]].assign(profit=PRICES / 2), "at_regular_value"),
        ("price", CATALOG.assign(price=PRICES / 1.2), "at_catalog_value"),  # Without tax.
        ("promotion", CATALOG, "at_regular_value"),
    ],
)
def test_a_promotion_that_is_over_does_not_flatter_its_product(kept, catalog, use):
    log = only(long_log(elasticity=3), kept)
    advice = advise(log, catalog)
    assert advice.features == {"log(price)" if kept == "price" else kept: use}
    assert advice.columns.log[kept] == kept
    assert standing(advice) == pytest.approx(1, abs=0.2)
    assert advice.preferences["p7"] == pytest.approx(0.12, rel=0.15)
    assert standing(advise(log, catalog, features=[])) > 2


def test_a_promotion_that_goes_on_counts_whatever_it_is_called():
    log = only(long_log(lift=3), "promotion")
    log["promotion"] = np.where(log.promotion, "Spring", None)
    catalog = CATALOG.assign(promo=np.where(IDS == "p10", "yes", "no"))
    assert standing(advise(as_lists(log.fillna("none")), catalog)) == pytest.approx(3, rel=0.15)
    assert advise(log, promotion_column="").features == {}


@pytest.mark.parametrize(
    "paid",
    [
        lambda log, coupon: {"price": log.price.where(log.chosen)},
        lambda log, coupon: {"price": log.price * log.chosen},
        lambda log, coupon: {"price": log.price * np.where(coupon, 0.9, 1)},
        lambda log, coupon: {"discount": 0.1 * coupon},
        lambda log, coupon: {"discount": coupon.groupby(log.visit).transform("any")},
    ],
)
def test_what_only_buyers_have_is_not_an_offer(paid):
    log = long_log()
    advice = advise(only(log).assign(**paid(log, log.chosen & (log.visit % 4 == 0))))
    assert (advice.features, advice.preferences) == ({}, advise(only(log)).preferences)
    assert "what buyers got" in " ".join(advice.warnings)


def test_a_bad_cell_in_a_column_that_nobody_named_does_not_stop_the_advice():
    log = only(long_log(), "price", "position").astype({"price": object, "position": object})
    log.loc[5, ["price", "position"]] = "ask us"
    advice = advise(log)
    assert (advice.features, advice.position_weights) == ({"log(price)": "at_catalog_value"}, None)
    assert "position is 'ask us'" in " ".join(advice.warnings)


def test_a_discount_that_only_the_price_paid_shows_withholds_the_switch():
    log = only(long_log(elasticity=3), "price").drop(columns="date")
    advice = advise(log.assign(price=log.price.where(log.chosen)))
    assert ("p10" in advice.assortment, advice.gain.lower > 0, advice.action) == (
        True,
        True,
        "test",
    )
    assert "Test p10 before you rely on the forecast: it sold at a discount" in str(advice.warnings)


def test_a_product_that_never_left_the_first_position_is_tested_first():
    rows = [
        (f"{first}{second}{pick}", product, place, product == pick, count)
        for first, second in ["ab", "cd", "ad"]
        for pick, count in [(first, 900), (second, 300), ("", 9000)]
        for place, product in enumerate([first, second])
    ]
    log = pd.DataFrame(rows, columns=["visit", "product", "position", "chosen", "count"])
    catalog = pd.DataFrame({"product": list("abcd"), "profit": 1})
    advice = retail.recommend(catalog, log, rewards.MeanReward(), 2, current="a,b")
    assert (advice.assortment, advice.action) == (["a", "c"], "test")
    assert "Test c before" in str(advice.warnings)
