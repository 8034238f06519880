"""Features, a half-life, positions, baskets, and products that make no profit."""

import itertools

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.rewards import CvarReward, MeanReward, SharpeReward
from tests import reference
from tests.policy.shops import FEATURES, LIKING, PROFITS, choose, policy, random_visits, saved

WORTH = [1, 0.5, 0.7, 0.2]  # The third position is better than the second.


def preferences(shop):
    return shop.estimates().set_index("product").preference


def as_log(visits):
    rows = [([f"p{x}" for x in shown], chosen and f"p{chosen}") for shown, chosen in visits]
    return pd.DataFrame(rows, columns=["shown", "chosen"])


def from_log(log, **options):
    profits = {f"p{product}": profit for product, profit in PROFITS.items()}
    return AssortmentPolicy.from_log(log, profits, MeanReward(), 4, **options)


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_new_product_starts_from_those_like_it(as_frame):
    rng = np.random.default_rng(0)
    features = {i: {"brand": "ab"[i % 2], "size": rng.uniform(0, 100)} for i in range(40)}

    def liking_of(brand, size):
        return {"a": 0.02, "b": 0.1}[brand] * np.exp(size / 100)

    liking = {product: liking_of(**row) for product, row in features.items()}
    given = pd.DataFrame.from_dict(features, orient="index") if as_frame else features
    shop = AssortmentPolicy(dict.fromkeys(liking, 1.0), MeanReward(), 1, 0, features=given)
    shelves = [rng.permutation(40)[:8].tolist() for _ in range(4000)]
    shop.observe_many((shown, choose(shown, rng, liking)) for shown in shelves)
    shop.recommend()
    new = {"small a": ("a", 10), "large a": ("a", 90), "large b": ("b", 90)}
    for product, (brand, size) in new.items():
        shop.add_product(product, 1.0, features={"brand": brand, "size": size})
    for product, row in new.items():
        assert preferences(shop)[product] == pytest.approx(liking_of(*row), rel=0.3)
    assert sum(shop.recommend(list(new)) == ["large b"] for _ in range(100)) > 75


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": np.ones((5, 2))}, "features is a ndarray; expected a dict"),
        ({"features": {"kind": {"tea": "drink"}}}, "'kind', of which none is in profits"),
        ({"features": {"tea": [1, 2]}}, r"features of 'tea' are \[1, 2\]"),
        ({"features": {"tea": {"grams": np.inf}}}, "'grams' holds inf"),
        ({"features": pd.DataFrame({"a": [1, 2]}, ["tea", "tea"])}, "two rows for 'tea'"),
        ({"features": {"tea": {"kind": "\ud800"}}}, "'kind' holds text that is not valid"),
        ({"half_life": 0}, "half_life is 0"),
        ({"half_life": 0.5}, "a number of visits"),
        ({"half_life": "14d"}, "half_life is '14d'"),
        ({"positions": [1, 0.5]}, "expected True or False"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        policy(**options)


def test_features_that_say_nothing_are_named(tmp_path):
    with pytest.warns(RiskWarning, match="features lacks 1 product: 'jam'"):
        policy(features={key: row for key, row in FEATURES.items() if key != "jam"})
    with pytest.warns(RiskWarning, match="'rare' is mostly missing"):
        policy(features={**FEATURES, "tea": {"rare": 1}})
    shop = policy(features=FEATURES)
    before = saved(shop, tmp_path)
    with pytest.raises(InputError, match="'grams' of 'cake' is '90 g'; expected a number"):
        shop.add_product("cake", 1, {"grams": "90 g"})
    assert saved(shop, tmp_path) == before
    with pytest.warns(RiskWarning, match="No other product has the feature 'gram'"):
        shop.add_product("cake", 1, {"gram": 90})


def test_a_shop_that_has_sold_nothing_yet_is_not_sure_that_it_never_will():
    shop = policy(features=FEATURES)
    shop.observe_many([(list(PROFITS), None)] * 20)
    # At a preference of 0.01 each, 20 visits buy nothing more than one time in three.
    assert (shop.estimates().upper > 0.01).all()


def test_a_visit_counts_half_after_a_half_life():
    old = [(["tea"], "tea"), (["tea"], None)] * 2000
    new = ([(["tea"], "tea")] + [(["tea"], None)] * 7) * 500
    live = policy(half_life=4000)
    live.observe_many(old + new)
    table = live.estimates().iloc[0]
    assert (table.visits, table.purchases) == (8000, 2500)
    by_hand = (0.5 * 2000 + 500) / (0.5 * 2000 + 3500)
    assert table.preference == pytest.approx(by_hand, rel=0.01)
    with pytest.warns(RiskWarning, match="no entry in profits"):
        logged = from_log(as_log([*old, (["gone"], None), *new]), half_life=4000)
    assert preferences(logged)["ptea"] == pytest.approx(by_hand, rel=0.01)


def test_a_logs_dates_say_how_old_its_visits_are():
    log = pd.DataFrame(
        {
            "date": ["2025-03-02", "2025-03-02", "2025-03-01", "2025-03-01"],
            "shown": "ptea",
            "chosen": ["ptea", None] * 2,
            "count": [500, 3500, 2000, 2000],
        }
    )
    assert preferences(from_log(log, half_life=4000))["ptea"] == pytest.approx(1 / 3, rel=0.01)
    # Without one, it is the advice's estimate: the mean of the last four weeks' daily levels.
    assert preferences(from_log(log))["ptea"] == pytest.approx((1 / 7 + 1) / 2, rel=0.01)


def test_it_follows_a_change_of_taste_only_with_a_half_life():
    before, after = {"a": 1.0, "b": 0.2}, {"a": 0.05, "b": 0.3}
    for half_life, best in [(None, ["a"]), (150, ["b"])]:
        shop = AssortmentPolicy({"a": 1, "b": 1}, MeanReward(), 1, 0, half_life=half_life)
        rng = np.random.default_rng(0)
        for liking in [before] * 1500 + [after] * 1000:
            shown = shop.recommend()
            shop.observe(shown, choose(shown, rng, liking))
        assert shop.best() == best


def days_of(likings, rng, size=400):
    """Yield each day's visits to random shelves of two."""
    for liking in likings:
        shelves = [rng.permutation(list(liking))[:2].tolist() for _ in range(size)]
        yield [(shown, choose(shown, rng, liking)) for shown in shelves]


@pytest.mark.parametrize("source", ["visits", "log"])
@pytest.mark.parametrize("has_changed", [False, True])
def test_the_visits_choose_how_fast_to_forget(source, has_changed):
    before, profits = {"a": 0.4, "b": 0.1, "c": 0.2}, dict.fromkeys("abc", 1)
    after = {"a": 0.1, "b": 0.4, "c": 0.2} if has_changed else before
    days = list(days_of([before] * 16 + [after] * 8, np.random.default_rng(0)))
    found = []
    for half_life in "auto", None:
        if source == "log":
            dates = pd.date_range("2026-01-01", periods=len(days))
            rows = [(date, *visit) for date, day in zip(dates, days, strict=True) for visit in day]
            log = pd.DataFrame(rows, columns=["date", "shown", "chosen"])
            shop = AssortmentPolicy.from_log(log, profits, MeanReward(), 1, half_life=half_life)
        else:
            shop = AssortmentPolicy(profits, MeanReward(), 1, half_life=half_life)
            shop.observe_many(itertools.chain(*days))
        found.append(preferences(shop).to_dict())
    if has_changed:
        assert found[0] == pytest.approx(after, rel=0.3, abs=0.05)  # Some 200 sales are left.
        assert found[1]["a"] > found[1]["b"]
    else:
        assert found[0] == found[1]


def test_neither_sorted_visits_nor_a_busy_season_pass_for_a_change_of_taste():
    rng, liking = np.random.default_rng(1), {"a": 0.2, "b": 0.05, "c": 0.1}
    busy = {product: 2 * v for product, v in liking.items()}
    visits = list(itertools.chain(*days_of([liking] * 10 + [busy] * 10, rng)))
    for order in visits, sorted(visits, key=lambda visit: str(visit[1])):
        shops = [AssortmentPolicy(liking, MeanReward(), 1, half_life=x) for x in ("auto", None)]
        for shop in shops:
            shop.observe_many(order)
        assert preferences(shops[0]).tolist() == preferences(shops[1]).tolist()


def test_positions_count_unasked_only_where_they_matter(placed_visits):
    alike, plain = policy(), policy(positions=False)
    for shop in alike, plain:
        shop.observe_many(random_visits(3000))
    assert alike.position_weights == [1, 1]
    assert preferences(alike).tolist() == preferences(plain).tolist()
    alike.observe({"tea", "jam"}, None)
    live = AssortmentPolicy(PROFITS, MeanReward(), 4)
    live.observe_many(placed_visits)
    for shop in live, from_log(as_log(placed_visits)):
        assert shop.position_weights == pytest.approx(WORTH, rel=0.15)
        assert preferences(shop).tolist() == pytest.approx(list(LIKING.values()), rel=0.15)


def test_a_new_product_starts_from_those_of_a_like_profit():
    rng, profits = np.random.default_rng(0), dict(enumerate(np.geomspace(1, 100, 30).tolist()))
    liking = {product: 0.3 * profit**-0.7 for product, profit in profits.items()}
    shelves = [rng.permutation(30)[:8].tolist() for _ in range(2000)]
    visits, ratios = [(shown, choose(shown, rng, liking)) for shown in shelves], []
    for features in None, False:
        shop = AssortmentPolicy(profits, MeanReward(), 1, features=features)
        shop.observe_many(visits)
        shop.add_product("cheap", 2), shop.add_product("dear", 50)
        ratios.append(preferences(shop)["cheap"] / preferences(shop)["dear"])
    assert ratios == pytest.approx([25**0.7, 1], rel=0.3)


def test_counts_that_fade_to_nothing_leave_the_prior():
    shop = policy(half_life=1, positions=True, features=FEATURES)
    shop.observe_many([(["jam", 7], "jam")] * 5 + [(["tea"], None)] * 1200)
    assert np.isfinite(shop.estimates()[["preference", "lower", "upper"]]).all(axis=None)
    assert shop.recommend()


@pytest.fixture(scope="module")
def placed_visits():
    return random_visits(15_000, worth=WORTH)


@pytest.mark.parametrize("source", ["visits", "log", "log with a column", "purchases"])
def test_positions_and_preferences_are_told_apart(source, placed_visits):
    log = as_log(placed_visits)
    if source == "visits":
        shop = AssortmentPolicy(PROFITS, MeanReward(), 4, positions=True)
        shop.observe_many(placed_visits)
    elif source == "log":
        shop = from_log(log, positions=True)
    elif source == "purchases":
        shop = from_log(log.dropna(), positions=True, no_purchase_share=log.chosen.isna().mean())
    else:
        rows = log.explode("shown").rename_axis("visit").reset_index()
        rows = rows.assign(position=rows.groupby("visit").cumcount() + 1)
        rows = rows.assign(product=rows.shown, chosen=rows.shown == rows.chosen)
        shop = from_log(rows.drop(columns="shown").sample(frac=1, random_state=0), positions=True)
    assert shop.position_weights == pytest.approx(WORTH, rel=0.15)
    assert preferences(shop).tolist() == pytest.approx(list(LIKING.values()), rel=0.15)


def test_showing_the_best_first_does_not_flatter_the_first_position():
    rng, shop = np.random.default_rng(0), policy(positions=True)
    shelves = [["007", "=1+1"]] * 5 + [["=1+1", "007"]]
    shop.observe_many((shown, choose(shown, rng)) for shown in shelves * 1500)
    assert shop.position_weights == pytest.approx([1, 1], rel=0.15)
    assert policy(positions=False).position_weights is None
    with pytest.raises(InputError, match="a set, which has no order"):
        shop.observe({"tea", "jam"}, None)


@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
@pytest.mark.parametrize(
    ("reward", "slack"),
    [(MeanReward(), 1e-9), (CvarReward(0.7), 0.03), (SharpeReward(0, 0.01), 0.03)],
)
def test_best_is_compared_with_every_shelf_in_every_order(reward, slack):
    shop, rng = AssortmentPolicy(PROFITS, reward, 3, positions=True), np.random.default_rng(0)
    shop.observe_many(random_visits(2000, worth=sorted(WORTH, reverse=True)))
    ids, weights, v = list(PROFITS), shop.position_weights, np.r_[1, preferences(shop)]

    def value(order):
        numbers, weighted = [1 + ids.index(product) for product in order], v.copy()
        weighted[numbers] *= weights[: len(order)]
        return reference.value(reward, weighted, np.r_[0, list(shop.profits.values())], numbers)

    for _ in range(15):
        for product in ids:
            shop.set_profit(product, rng.uniform(1, 3))
        orders = (order for size in (1, 2, 3) for order in itertools.permutations(ids, size))
        assert value(shop.best()) >= max(map(value, orders)) * (1 - slack)


def test_a_basket_is_one_visit_and_the_evidence_of_one_for_each_product():
    baskets, split, shown = policy(), policy(), ["tea", "jam", 7]
    for chosen in (["tea", 7], ("tea", "tea"), np.array([7]), {"jam"}, []):
        baskets.observe_many([(shown, chosen)] * 10)
    split.observe_many((shown, chosen) for chosen in ["tea", 7, "tea", 7, "jam", None] * 10)
    assert baskets.estimates().visits.tolist() == [50, 50, 0, 50, 0]
    assert baskets.estimates().purchases.tolist() == [20, 10, 0, 20, 0]
    assert preferences(baskets).tolist() == preferences(split).tolist()


def test_a_product_that_makes_no_profit_is_learnt_but_not_proposed(tmp_path):
    profits = {"tea": 3.0, "007": -2.0, "=1+1": 0.0}
    shop, rng = AssortmentPolicy(profits, CvarReward(0.9), None, 0), np.random.default_rng(0)
    shop.observe_many((list(profits), choose(list(profits), rng)) for _ in range(3000))
    shop.save(tmp_path / "shop.pb")
    shop = AssortmentPolicy.load(tmp_path / "shop.pb")
    assert shop.profits == profits
    assert preferences(shop).tolist() == pytest.approx([0.9, 2.0, 0.3], rel=0.15)
    assert all(shop.recommend(list(profits)) == ["tea"] for _ in range(30))
    with pytest.raises(InputError, match="No product is available that makes a profit"):
        shop.recommend(["007"])
    shop.set_profit("tea", -1)
    shop.set_profit("007", 1)
    assert shop.best() == ["007"]
