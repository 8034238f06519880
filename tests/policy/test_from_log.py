"""A shop that goes live keeps what it was advised."""

import itertools

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail
from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.rewards import MeanReward
from benchmarks.logged_shops import seasonal_shop, thin_shop
from tests.policy.shops import choose

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")


def live(shop, log=None, **options):
    profits = shop.catalog.set_index("product").profit
    log = shop.log if log is None else log
    return AssortmentPolicy.from_log(log, profits, MeanReward(), 6, 0, **options)


def assert_as_advised(policy, catalog, log, **options):
    advice = retail.recommend(catalog, log, MeanReward(), 6, model="logit", **options)
    shop = advice._found.shop  # The policy is a logit, and pools as the advice's intervals do.
    pooled = zip(shop.catalog.ids, shop.posterior.preferences[shop.rows], shop.rows, strict=True)
    advised = {product: v for product, v, row in pooled if row >= 0}
    found = policy.estimates().set_index("product").preference[list(advised)]
    assert found.to_dict() == pytest.approx(advised, rel=0.03)
    best = retail.recommend(
        catalog.assign(preference=catalog["product"].map(advised)), None, MeanReward(), 6
    )
    assert len(set(policy.best()) & set(best.assortment)) >= 5


@pytest.mark.parametrize("shop", [thin_shop(0, "good", size=20), seasonal_shop(0)])
def test_a_small_shop_starts_at_its_fit_for_the_latest_demand(shop):
    assert_as_advised(live(shop), shop.catalog, shop.log)


def test_pooled_estimates_survive_saving_and_syncing_and_count_as_no_visit(tmp_path):
    shop, path = thin_shop(1, "bestsellers", size=60), tmp_path / "shop.pb"
    live(shop).save(path)
    newcomer = AssortmentPolicy({"0": shop.profits[0]}, MeanReward(), 6)
    for policy in live(shop), AssortmentPolicy.load(path), newcomer:
        policy.sync(path)
        assert_as_advised(policy, shop.catalog, shop.log)
        assert policy.estimates().purchases.sum() == shop.log["count"][shop.log.chosen != ""].sum()


def test_features_speak_for_a_product_that_the_log_never_showed():
    shop = thin_shop(2, "good", size=60)
    log = shop.log[["7" not in shown.split("|") for shown in shop.log.shown]]
    noise = np.random.default_rng(0).normal(0, 0.4, 60)
    catalog = shop.catalog.assign(rating=np.log(shop.preferences) + noise)
    policy = live(shop, log, features=catalog.set_index("product")[["rating"]])
    assert_as_advised(policy, catalog, log, features=["rating"])
    assert policy.estimates().visits[7] == 0


def test_the_priors_purchases_do_not_bend_the_positions():
    shop, rng, rows = thin_shop(3, "good", size=60), np.random.default_rng(0), []
    worth = np.array([1, 0.6, 0.4])
    for visit in range(600):
        shelf = rng.choice(60, 3, replace=False)
        shelf = shelf[np.argsort(-shop.preferences[shelf])] if visit % 2 else shelf
        pulls = np.append(shop.preferences[shelf] * worth, 1)
        for outcome, count in enumerate(rng.multinomial(300, pulls / pulls.sum())):
            for place, product in enumerate(shelf if count else ()):
                rows.append(
                    (f"{visit} {outcome}", str(product), place + 1, place == outcome, count)
                )
    log = pd.DataFrame(rows, columns=["visit", "product", "position", "chosen", "count"])
    policy = live(shop, log, positions=True)
    assert policy.position_weights[:3] == pytest.approx(worth, rel=0.15)
    assert_as_advised(policy, shop.catalog, log, position_column="position")


def test_a_promotion_in_the_log_is_not_taken_for_appeal():
    rows = [("a|b", "0|0", ["a", "b", None], [100, 200, 2000])]
    rows += [("a|b", "1|0", ["a", "b", None], [2000, 1000, 10_000])]
    log = pd.DataFrame(rows, columns=["shown", "promotion", "chosen", "count"])
    log = log.explode(["chosen", "count"])
    policy = AssortmentPolicy.from_log(log, {"a": 1, "b": 1}, MeanReward(), 1)
    assert policy.estimates().preference.tolist() == pytest.approx([0.05, 0.1], rel=0.15)


def test_a_log_without_positions_does_not_bend_those_of_later_visits():
    ids, rng, worth = list("abcdef"), np.random.default_rng(0), [1, 0.5, 0.25]
    shelves = list(itertools.combinations(ids, 3))  # In the order of their ids, which is none.
    rows = [
        (shown, chosen, 100 if chosen else 1000) for shown in shelves for chosen in (*shown, "")
    ]
    log = pd.DataFrame(rows, columns=["shown", "chosen", "count"])
    policy = AssortmentPolicy.from_log(log, dict.fromkeys(ids, 1), MeanReward(), 3)
    assert policy.position_weights == [1, 1, 1]
    for shown in (rng.permutation(ids)[:3].tolist() for _ in range(3000)):
        policy.observe(shown, choose(shown, rng, dict.fromkeys(ids, 0.17), worth))
    assert policy.position_weights == pytest.approx(worth, rel=0.25)


def test_later_visits_overrule_the_log():
    shop = thin_shop(4, "good", size=60)
    policy = live(shop)
    slowest = policy.estimates().preference.idxmin()
    policy.observe_many([([str(slowest)], str(slowest))] * 1000 + [([str(slowest)], None)] * 9000)
    assert policy.estimates().preference[slowest] == pytest.approx(1 / 9, rel=0.25)
