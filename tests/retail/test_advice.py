"""Gains, pooling, features, positions, dates and the check, as `retail.recommend` gives them."""

import dataclasses
import itertools
import json
import math
import pickle
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Annotation

from banditpylib_risk import retail, rewards, solvers
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.experiments.instance_files import read_instances
from benchmarks import advice as benchmark, logged_shops
from tests.support import DATA, needs_data

MEAN = rewards.MeanReward()
TWINS = pd.DataFrame({"product": ["a", "b"], "profit": [10, 10]})


def wide(*rows, more=()):
    return pd.DataFrame(rows, columns=["shown", "chosen", "count", *more])


def duel(a, b, refusals):
    return wide(("a", "a", a), ("a", "", refusals), ("b", "b", b), ("b", "", refusals))


def words(advice):
    return " ".join(str(advice).split())


def test_the_gain_and_its_interval_worked_by_hand():
    advice = retail.recommend(TWINS, duel(1100, 1000, 9000), MEAN, 1, current=["b"], model="logit")
    new, old = 1100 / 10_100, 0.1
    gain = NormalDist(10 * (new - old), 10 * math.sqrt(new * (1 - new) / 10_100 + 0.09 / 10_000))
    assert advice.gain.estimate == pytest.approx(gain.mean)
    assert advice.gain.relative == pytest.approx(gain.mean)
    bounds = [gain.inv_cdf(0.05), gain.inv_cdf(0.95)]
    assert [advice.gain.lower, advice.gain.upper] == pytest.approx(bounds, abs=0.007)
    assert (advice.gain.level, advice.gain.chance) == pytest.approx(
        (0.9, 1 - gain.cdf(0)), abs=0.01
    )
    assert "is better than today's. Switching is worth +8.9%" in words(advice)


def test_a_close_call_is_said_plainly_with_the_product_to_test():
    log = wide(("a", "a", 12), ("a", "", 90), ("b", "b", 10_000), ("b", "", 90_000))
    advice = retail.recommend(TWINS, log, MEAN, 1, current="b", model="logit")
    assert advice.gain.worth_testing == ["a"]
    assert "The log cannot tell the two shelves apart." in words(advice)
    assert "Keep today's shelf" in words(retail.recommend(TWINS, log, MEAN, 1, current="a"))


def test_a_ratio_gets_no_percentage_and_a_catalogue_no_doubt():
    catalog = TWINS.assign(preference=[1, 0.5])
    gain = retail.recommend(catalog, None, rewards.SharpeReward(1, 1), 1, current=["b"]).gain
    assert gain.lower == gain.estimate == gain.upper > 0
    assert (gain.chance, gain.relative) == (1, None)


@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
@pytest.mark.parametrize("size", [25, 200])
def test_promises_from_a_thin_log_come_true(size):
    shops = (logged_shops.thin_shop(seed, "good", size=size) for seed in range(12))
    promised, true, holds, _ = np.mean([benchmark.promise(shop, MEAN) for shop in shops], axis=0)
    assert abs(promised - true) < 0.07
    assert true > -0.04
    assert holds >= 0.75


def branded_shop():
    ids, brands = [f"p{i}" for i in range(12)], ["dull", "loved"] * 6
    sales = [(id_, id_, 10 + 90 * (i % 2)) for i, id_ in enumerate(ids)]
    catalog = pd.DataFrame({"product": [*ids, "new"], "profit": [5] * 12 + [7]})
    return catalog.assign(brand=[*brands, "loved"]), wide(*sales, *((i, "", 1000) for i in ids))


def test_a_product_never_shown_is_recommended_by_its_brand():
    assert retail.recommend(*branded_shop(), MEAN, 1).estimates["new"] == 0
    with pytest.warns(RiskWarning, match="never showed.*: new"):
        advice = retail.recommend(*branded_shop(), MEAN, 1, features=["brand"], current=["p1"])
    assert (advice.estimate, advice.assortment, advice.preferences["new"]) == ("pooled", ["new"], 0)
    # It is taken to earn what its brand does, as the log shows nothing of dearer products.
    assert 7 * advice.estimates["new"] == pytest.approx(5 * 0.1, rel=0.2)
    assert advice.gain.lower < 0 < advice.gain.estimate
    assert advice.gain.worth_testing[0] == "new"


def test_features_that_go_unused_are_named():
    catalog, log = branded_shop()
    with pytest.warns(RiskWarning, match="'shop' is constant, so it is left out"):
        advice = retail.recommend(catalog.assign(shop="x"), log, MEAN, 1, features="shop")
    assert (advice.features, advice.estimates["new"]) == ({"shop": "left_out"}, 0)
    with pytest.warns(RiskWarning, match="Only estimates from a log .*: brand"):
        advice = retail.recommend(catalog.assign(preference=1), None, MEAN, 1, features="brand")
    assert advice.features == {"brand": "unused"}
    with pytest.raises(InputError, match=r"features names 'brnad'.* Did you mean brand\?"):
        retail.recommend(catalog, log, MEAN, 1, features="brnad")


@pytest.mark.parametrize(("low", "high"), [(10, 12), ("cheap", "dear")])
def test_advice_is_at_the_catalogues_value_or_else_the_logs_mean(low, high):
    rows = [(200, 1, low), (1000, 0, low), (100, 1, high), (1100, 0, high)]
    log = pd.DataFrame(rows, columns=["count", "chosen", "tag"])
    log = log.assign(visit=range(4), product="a")
    catalog = TWINS[:1]
    at_mean = retail.recommend(catalog, log, MEAN, features="tag")
    assert at_mean.preferences["a"] == pytest.approx(math.sqrt(0.2 / 11), rel=1e-4)
    assert "each product's mean in the log of tag" in words(at_mean)
    today = retail.recommend(catalog.assign(tag=high), log, MEAN, features="tag")
    assert today.preferences["a"] == pytest.approx(1 / 11, rel=1e-4)
    assert today.log_preference_se["a"] == pytest.approx(math.sqrt(1 / 100 + 1 / 1100), rel=1e-3)
    assert "the catalogue's value of tag" in words(today)
    if high == 12:
        with pytest.warns(RiskWarning, match="far outside the log's range"):
            retail.recommend(catalog.assign(tag=1200), log, MEAN, features="tag")


@needs_data
def test_the_cameras_coefficients_match_the_published_fit(recommend):
    known = pd.read_csv(DATA / "choices/camera_features_fit.csv", index_col="feature")
    files = f"--catalog={DATA}/choices/camera_catalog.csv"
    log = f"--log={DATA}/choices/camera_features_log.csv"
    found = recommend(files, log, f"--features={','.join(known.index)}").json["coefficients"]
    assert pd.DataFrame(found).T.loc[known.index].to_numpy() == pytest.approx(
        known.values, rel=1e-3
    )


def placed_shop(products, weights, seed):
    """Return a catalogue, and a log of expected counts on random shelves."""
    random = np.random.default_rng(seed)
    v, r = random.uniform(0.1, 1.5, products), random.uniform(1, 10, products)
    rows = []
    for visit in range(6 * products):
        shelf = random.permutation(products)[: len(weights)]
        chances = np.append(v[shelf] * weights, 1)
        for pick, count in enumerate((1e6 * chances / chances.sum()).round()):
            rows += [(f"{visit}-{pick}", i, p + 1, p == pick, count) for p, i in enumerate(shelf)]
    log = pd.DataFrame(rows, columns=["visit", "product", "slot", "chosen", "count"])
    return pd.DataFrame({"product": range(products), "profit": r}), log, v, r


@pytest.mark.parametrize("reward", [MEAN, rewards.CvarReward(0.6), rewards.EntropyRiskReward(0.4)])
@pytest.mark.parametrize(("products", "weights"), [(6, [1, 0.4, 0.7]), (50, [1, 0.6, 0.3])])
@pytest.mark.parametrize("model", ["logit", "curve"])
def test_the_display_order_is_the_best_of_all(reward, products, weights, model):
    catalog, log, v, r = placed_shop(products, weights, seed=products)

    def value(order):
        placed = np.append(1, v[list(order)] * weights[: len(order)])
        return reward.score(np.append(0, r[list(order)]), placed / placed.sum())

    advice = retail.recommend(
        catalog, log, reward, position_column="slot", current=[2, 0, 1], model=model
    )
    contenders = np.argsort(-v * r)[:8]
    best = max((o for k in (1, 2, 3) for o in itertools.permutations(contenders, k)), key=value)
    assert advice.position_weights == pytest.approx(weights, rel=1e-3)
    assert value(list(map(int, advice.assortment))) >= value(best) - 1e-9
    assert advice.value == pytest.approx(value(list(map(int, advice.assortment))), rel=1e-3)
    assert advice.current.value == pytest.approx(value([2, 0, 1]), rel=1e-3)
    assert advice.exact == (products == 6 or (reward is MEAN and model == "logit"))
    if products == 6:
        assert all(advice.stays_in[id_] > 0.9 for id_ in advice.assortment)


def test_positions_that_never_changed_are_left_out_with_a_warning():
    rows = [(v, i, p, v == p, 20) for v in range(3) for p, i in enumerate("ab", 1)]
    log = pd.DataFrame(rows, columns=["visit", "product", "slot", "chosen", "count"])
    with pytest.warns(RiskWarning, match="ever in two positions"):
        advice = retail.recommend(TWINS, log, MEAN, position_column="slot", model="logit")
    assert (advice.position_weights, advice.model.fit_check) == (None, None)


def test_a_season_is_levelled_and_advice_is_for_the_last_four_weeks():
    shop = logged_shops.seasonal_shop(0)
    advice = retail.recommend(shop.catalog, shop.log, MEAN, 6)
    assert advice.value == pytest.approx(shop.true_value(MEAN, advice.assortment), rel=0.03)
    assert advice.demand.recent_level == pytest.approx(2 / 1.25, rel=0.03)
    assert "the last four weeks, up to 2025-12-29" in words(advice)
    assert benchmark.standing(shop) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("traffic", "demand"), [(0, 0), (0.25, 0), (0.2, 0.2)])
def test_the_bad_day_is_the_one_that_the_shop_had(traffic, demand):
    random = np.random.default_rng(0)
    visits = (2000 * np.exp(random.normal(0, traffic, 400))).round()
    odds = 0.05 * np.exp(random.normal(0, demand, 400))
    sales = random.binomial(visits.astype(int), odds / (1 + odds))
    days = pd.date_range("2024-01-01", periods=400)
    rows = [("a", "a", n, day) for n, day in zip(sales, days, strict=True)]
    rows += [("a", "", n, day) for n, day in zip(visits - sales, days, strict=True)]
    reward = rewards.PeriodCvarReward(0.1, round(visits.mean()))
    advice = retail.recommend(TWINS[:1], wide(*rows, more=["date"]), reward)
    real, takings = advice.period.with_swings, sales / sales.mean()
    assert real.spreads["recommended"] / advice.expected_profit == pytest.approx(
        takings.std(), rel=0.1
    )
    worst = np.sort(takings)[:40].mean()
    assert real.values["recommended"] / advice.expected_profit == pytest.approx(worst, abs=0.03)


@pytest.mark.parametrize(("shelves", "visits", "cells"), [(60, 2000, "shelves"), (500, 4, "pairs")])
def test_the_check_tells_one_kind_of_customer_from_two(shelves, visits, cells):
    one, two = (logged_shops.mixed_shop(0, kinds, shelves, visits) for kinds in (1, 2))
    check = retail.recommend(one.catalog, one.log, MEAN, 4, model="logit").model.fit_check
    assert (check.p_value > 0.01, check.cells) == (True, cells)
    with pytest.warns(RiskWarning, match="fits the log poorly.* guesses"):
        advice = retail.recommend(two.catalog, two.log, MEAN, 4, current=["0"], model="logit")
    assert advice.model.fit_check.p_value < 0.01
    assert "Test before you switch" in words(advice)


def test_the_check_is_pearsons_where_the_textbook_applies():
    log = wide(
        *[("a", "a", 30), ("a", "", 70), ("b", "b", 30), ("b", "", 70)],
        *[("a|b", "a", 30), ("a|b", "b", 30), ("a|b", "", 140)],
    )
    with pytest.warns(RiskWarning, match="poorly"):
        advice = retail.recommend(TWINS, log, MEAN, model="logit")
    v = advice.preferences["a"]
    expected = np.r_[100 * np.tile([v, 1], 2) / (1 + v), 200 * np.array([v, v, 1]) / (1 + 2 * v)]
    statistic = ((log["count"] - expected) ** 2 / expected).sum()
    assert advice.model.fit_check.statistic == pytest.approx(statistic)
    assert advice.model.fit_check.degrees_of_freedom == pytest.approx(4 - 2)
    assert advice.model.fit_check.p_value == pytest.approx(math.exp(-statistic / 2), rel=0.1)


class Downside(rewards.RiskReward):
    def score(self, profits, probabilities):
        return float(probabilities @ np.minimum(profits, 15))


class OnlyCalc:
    def set_preference_params(self, preference_params):
        self.v = preference_params

    def set_revenues(self, revenues):
        self.r = revenues

    def calc(self, assortment):
        outcomes = [0, *assortment]
        return self.v[outcomes] @ np.minimum(self.r[outcomes], 15) / self.v[outcomes].sum()


@pytest.mark.parametrize(
    "reward", [Downside(), OnlyCalc(), rewards.ExpectedUtilityReward(lambda x: min(x, 15.0))]
)
def test_a_users_own_criterion_gets_the_whole_answer(reward):
    catalog = pd.DataFrame({"product": list("abc"), "profit": [10, 90, -2]})
    log = wide(("a|b|c", "a", 500), ("a|b|c", "b", 100), ("a|b|c", "c", 1000), ("a|b|c", "", 1000))
    advice = retail.recommend(catalog, log, reward, 2, current="b,c", include="c", model="logit")
    assert (advice.assortment, advice.best_mean.assortment) == (["a", "c"], ["b", "c"])
    assert advice.gain.estimate == pytest.approx(3 / 2.5 + 0.5 / 2.1)
    assert advice.rules[0].cost == pytest.approx(6.5 / 1.6 - 3 / 2.5)
    assert json.loads(advice.to_json())["stays_in"]["a"] == 1
    assert len(advice.frontier) > 1
    assert "Switching is worth +1.438 in the criterion" in words(advice)


def test_python_and_the_command_give_one_answer(recommend):
    recommend("--write_example=.")
    flags = (
        "--catalog=products.csv --log=visits.csv --criterion=mean --card_limit=3 --current=assam"
    )
    with pytest.warns(RiskWarning, match="sampler"):
        advice = retail.recommend("products.csv", Path("visits.csv"), MEAN, 3, current=["assam"])
    content = recommend(*flags.split()).json
    assert advice.to_dict() == content == {key: getattr(advice, key) for key in content}
    assert f"{advice}\n" == recommend(*flags.split(), "--format=table").out
    assert advice.products.set_index("product")["estimate"].to_dict() == content["estimates"]
    assert advice.comparison["assortment"][0] == content["assortment"]
    assert pickle.loads(pickle.dumps(advice.gain)) == content["gain"]
    assert list(advice.figures()) == ["profit_distribution", "frontier", "fit_check"]


def test_no_label_of_the_frontier_covers_a_marker():
    v, r = logged_shops.products(np.random.default_rng(1), 60, 0.1)
    catalog = pd.DataFrame({"product": range(60), "profit": r, "preference": v})
    figure = retail.recommend(catalog, None, MEAN, 6, current=range(6)).figures()["frontier"]
    figure.draw_without_rendering()
    [axes] = figure.axes
    boxes = [label.get_window_extent() for label in axes.findobj(Annotation)]
    assert len(boxes) > 3
    for line, box in itertools.product(axes.lines, boxes):
        reach = box.padded(line.get_markersize() / 2 * figure.dpi / 72)
        assert not reach.count_contains(axes.transData.transform(line.get_xydata()))


def test_the_answer_says_which_column_served_and_escapes_ids(recommend):
    catalog = "sku,profit,preference,In stock?\nred\x9b31m,5,1,yes\nab\u202ecd,6,1,yes\n"
    assert recommend(catalog=catalog).json["columns"]["catalog"]["available"] == "In stock?"
    table = recommend(
        "--format=table", "--current=red\x9b31m", "--exclude=red\x9b31m", catalog=catalog
    ).out
    assert "'sku' as product" in table
    assert not {"\x9b", "\u202e"} & set(table)
    assert "ab\\u202ecd" in table


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"model": "bayes"}, "model is 'bayes'; expected auto, logit, curve"),
        ({"current": ["z"]}, "^current names 'z'"),
        ({"current": 5}, "expected a list of product ids"),
        ({"card_limit": 0}, "card_limit is 0"),
        ({"reward": "mean"}, "reward is 'mean'"),
        ({"page_column": "page"}, "call recommend_store"),
        ({"feature": "x"}, "Did you mean features"),
        ({"rules": {"include": ["a"]}}, "expected ShelfRules"),
        ({"log": None, "model": "curve"}, "needs a log"),
    ],
)
def test_mistakes_are_named_before_the_log_is_read(keywords, message):
    with pytest.raises(InputError, match=message):
        retail.recommend(**{"catalog": TWINS, "log": "nowhere.csv", "reward": MEAN} | keywords)


def test_a_period_may_be_a_keyword():
    catalog = TWINS.assign(preference=0.1)
    advice = retail.recommend(catalog, None, rewards.CvarReward(0.05), period=900)
    assert (
        advice.value == retail.recommend(catalog, None, rewards.PeriodCvarReward(0.05, 900)).value
    )
    with pytest.raises(InputError, match="period is for cvar and var, not for mean"):
        retail.recommend(catalog, None, MEAN, period=900)


def swinging(product, start, odds):
    days = pd.date_range(start, periods=14)
    rows = [(product, product, round(odds * (800 + 400 * (day.day % 2))), day) for day in days]
    return rows + [(product, "", 1000, day) for day in days]


def test_shelves_of_different_weeks_are_compared_with_less_certainty():
    log = wide(*swinging("b", "2025-01-01", 0.1), *swinging("a", "2025-01-15", 0.12), more=["date"])
    advice = retail.recommend(TWINS, log, MEAN, 1, current="b")
    assert advice.gain.relative == pytest.approx(1.2 * 1.1 / 1.12 - 1, abs=0.03)
    assert -0.8 < advice.gain.lower < 0
    assert "2 sets that share no product" in words(advice)


def test_last_weeks_without_sales_are_named():
    late = (("a", "", 1, day) for day in pd.date_range(end="2026-01-03", periods=5))
    log = wide(*swinging("a", "2025-01-01", 0.1), *late, more=["date"])
    with pytest.warns(RiskWarning, match="up to 2026-01-03, which have only 0 sales"):
        retail.recommend(TWINS[:1], log, MEAN)


def test_a_lucky_product_in_a_small_shop_is_not_called_better():
    # All twenty sell alike, and these counts scatter as a Poisson variable of mean 10 does.
    sales = [19, 4, 6, 7, 7, 8, 8, 9, 9, 9, 10, 10, 10, 11, 11, 12, 12, 13, 14, 15]
    ids = [f"p{place}" for place in range(20)]
    rows = [(id_, id_, count) for id_, count in zip(ids, sales, strict=True)]
    log = wide(*rows, *((id_, "", 1000) for id_ in ids))
    advice = retail.recommend(
        pd.DataFrame({"product": ids, "profit": 10}), log, MEAN, 1, current="p5"
    )
    assert advice.assortment == ["p0"]
    assert advice.preferences["p0"] == pytest.approx(0.019)
    assert advice.gain.lower < 0 < advice.gain.estimate < (190 / 1019 - 80 / 1008) / 2
    assert "The log cannot tell the two shelves apart." in words(advice)


def test_a_shelf_that_the_log_never_showed_is_not_surely_beaten():
    catalog = pd.DataFrame({"product": ["a", "b", "c"], "profit": 10})
    advice = retail.recommend(catalog, duel(110, 100, 900), MEAN, 1, current="c")
    assert advice.gain.lower < 0


def test_pooled_advice_can_be_sent_between_processes():
    advice = retail.recommend(TWINS, duel(30, 20, 900), MEAN, 1, current="b")
    assert pickle.loads(pickle.dumps(advice)).to_dict() == advice.to_dict()


def test_mean_cvar_says_when_its_cvar_is_always_0():
    catalog = TWINS.assign(preference=[0.25, 0.1])
    blind, seeing = (
        retail.recommend(catalog, None, rewards.MeanCvarReward(alpha, 0.5), 1)
        for alpha in (0.5, 0.9)
    )
    assert (blind.value, blind.least_alpha) == pytest.approx((1, 0.8))
    assert "CVaR per customer is 0 for every assortment" in words(blind)
    assert "The mean alone therefore decides." in blind.explanation
    assert (seeing.value, seeing.explanation) == (pytest.approx(1 + 0.5 / 0.9), None)


def test_the_sizes_may_be_named_as_the_error_advises():
    catalog = TWINS.assign(preference=[2, 1], width=[3, 2])
    with pytest.raises(InputError, match="size_column='NAME'"):
        retail.recommend(catalog, None, MEAN, space=2)
    advice = retail.recommend(catalog, None, MEAN, space=2, size_column="width")
    assert advice.assortment == ["b"]


def test_a_result_is_a_dataclass_and_a_mapping_of_its_keys_in_the_json():
    gain = retail.recommend(TWINS, duel(30, 20, 900), MEAN, 1, current="b").gain
    assert dataclasses.is_dataclass(gain)
    assert gain["lower"] == gain.lower
    assert " ".join(gain) == "estimate lower upper level relative chance worth_testing"


def test_the_saved_instance_has_the_shops_products_rules_and_features(tmp_path):
    catalog = pd.DataFrame(
        {"product": list("abcde"), "profit": [5, -1, 9, 8, 7], "preference": [0.5, 0.1, 1, 2, 3]}
    ).assign(available=[1, 1, 0, 1, 1], brand=list("xyyzz"), size=[1, 1, 1, 2, 9])
    asked = {"include": "b", "at_most": "brand:1", "space": 4, "features": "brand"}
    with pytest.warns(RiskWarning, match="Only estimates from a log"):
        advice = retail.recommend(catalog, None, MEAN, output_dir=tmp_path, **asked)
    [shop] = read_instances(tmp_path / "instance.json")
    assert list(shop.products) == ["a", "b", "d", "e"]
    assert list(shop.preference_params) == [1, 0.5, 0.1, 2, 3]
    assert list(shop.features["brand"])[1:] == list("xyzz")
    best = solvers.best_assortment(MEAN, shop.preference_params, shop.revenues, rules=shop.rules)
    assert [shop.products[i - 1] for i in sorted(best.assortment)] == ["b", "d"]
    assert best.value == pytest.approx(advice.value) == pytest.approx(15.9 / 3.1)
