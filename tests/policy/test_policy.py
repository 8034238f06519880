import copy
import math
import os
import re
import signal
import subprocess
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import rewards
from banditpylib_risk._kernels import pooled_counts
from banditpylib_risk._proto.policy_pb2 import PolicyFile, PolicyState
from banditpylib_risk.errors import InputError, RiskWarning, RunError
from banditpylib_risk.retail import AssortmentPolicy, fit_preferences
from banditpylib_risk.rewards import CvarReward, MeanReward
from tests import reference
from tests.policy.shops import (
    EVERY_OPTION,
    LIKING,
    PROFITS,
    choose,
    policy,
    random_visits,
    saved,
    serve,
)
from tests.support import DATA, needs_data


def test_it_learns_the_best_assortment_under_the_users_ids():
    shop = policy()
    log = serve(shop, 3000)
    assert shop.best() == [7, "tea"]  # (2 + 2.7) / 2.4 beats every other pair.
    assert sum(shown == [7, "tea"] for shown, _ in log[-500:]) > 400
    assert all(1 <= len(shown) <= 2 for shown, _ in log)


@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
@pytest.mark.parametrize("criterion", rewards.CRITERIA)
def test_best_is_exact_at_the_estimates_and_survives_a_save(criterion, tmp_path):
    reward = reference.default_reward(criterion)
    shop = policy(reward)
    shop.observe_many(random_visits(300))
    shop.save(tmp_path / "shop.pb")
    table = shop.estimates()
    v, r = np.r_[1, table.preference], np.r_[0, table.profit]
    for best in (shop.best(), AssortmentPolicy.load(tmp_path / "shop.pb").best()):
        value = reference.value(reward, v, r, [1 + list(PROFITS).index(each) for each in best])
        assert reference.close(value, reference.all_values(reward, v, r, 2).max())


def test_estimates_find_the_truth_from_shelves_that_it_did_not_propose():
    shop = policy()
    shop.observe_many(random_visits(20_000))
    table = shop.estimates(level=0.999).set_index("product")
    for product, truth in LIKING.items():
        assert table.lower[product] < truth < table.upper[product] < 1.6 * table.lower[product]
    narrower = shop.estimates(level=0.5).set_index("product")
    assert ((table.lower < narrower.lower) & (narrower.upper < table.upper)).all()


def test_the_interval_of_a_product_that_never_sells_reaches_zero():
    shop = policy()
    shop.observe_many([(["tea", "jam"], "tea"), (["tea", "jam"], None)] * 300)
    table = shop.estimates().set_index("product")
    assert table.lower["jam"] == 0 < table.upper["jam"] < 0.03 < table.lower["tea"]


def test_neither_order_nor_batching_changes_the_estimates():
    visits, one_by_one, at_once = random_visits(400), policy(), policy()
    for visit in visits:
        one_by_one.recommend()
        one_by_one.observe(*visit)
    at_once.observe_many(reversed(visits))
    pd.testing.assert_frame_equal(one_by_one.estimates(), at_once.estimates(), check_exact=True)
    assert at_once.estimates().visits.sum() == sum(len(shown) for shown, _ in visits)


def test_only_available_products_are_shown():
    shop = policy()
    for _ in range(50):
        assert set(shop.recommend(iter(["007", "=1+1", "007"]))) <= {"007", "=1+1"}
    assert shop.best({"jam"}) == ["jam"]


def test_looking_does_not_disturb_the_recommendations():
    watched, alone = policy(), policy()
    for visit in random_visits(100):
        watched.best(), watched.estimates()
        assert watched.recommend() == alone.recommend()
        watched.observe(*visit), alone.observe(*visit)


def test_the_prior_takes_its_scale_from_the_shop():
    rng = np.random.default_rng(0)
    liking = dict(enumerate(rng.uniform(0, 0.01, 50)))
    shop = AssortmentPolicy(dict.fromkeys(liking, 1.0), MeanReward(), 6, 0)
    shelves = [rng.permutation(50)[:6].tolist() for _ in range(5000)]
    shop.observe_many((shown, choose(shown, rng, liking)) for shown in shelves)
    shop.add_product("new", 1.0)
    new = shop.estimates().iloc[-1]
    low, high = np.quantile(list(liking.values()), [0.15, 0.85])
    assert new.lower < low < new.preference < high < new.upper < 10 * high


def test_a_visit_costs_nothing_for_products_that_were_removed():
    """Memory stands in for time: to work through all products, it would need arrays for them."""

    def usual_peak(products):
        peaks = []
        for product in products:
            tracemalloc.start()
            shop.add_product(product, 9.0)
            shop.observe(shop.recommend(), None)
            shop.remove_product(product)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        return np.median(peaks)

    shop = AssortmentPolicy(dict.fromkeys(range(-200, 0), 1.0), MeanReward(), 2, 0)
    early = usual_peak(range(20))
    for product in range(20, 3000):
        shop.add_product(product, 1.0)
        shop.remove_product(product)
    assert usual_peak(range(3000, 3020)) < 2 * early


def test_catalogue_changes_lose_nothing():
    shop = policy()
    shop.observe_many(random_visits(3000))
    before = shop.estimates().preference
    shop.remove_product("tea")
    assert "tea" not in shop.profits
    assert "tea" not in shop.best() + shop.recommend() + list(shop.estimates()["product"])
    shop.add_product("tea", 3.5)
    shop.set_profit("jam", 500)
    shop.add_product("new", 0.1)
    assert shop.estimates().preference[:5].tolist() == pytest.approx(before.tolist(), rel=0.02)
    assert shop.best() == ["jam"]
    shop.remove_product("jam")
    shop.observe(["jam", "new"], "jam")  # A late visit.
    assert shop.estimates().visits.iloc[-1] == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda shop: shop.observe(["tea", "cake"], None), "'cake' is unknown"),
        (lambda shop: shop.observe(["7"], None), "'7' is unknown. There is a product 7"),
        (lambda shop: shop.observe(["tea"], "jam"), "'jam' was chosen but not shown"),
        (lambda shop: shop.observe(["tea", "tea"], None), "'tea' is shown twice"),
        (lambda shop: shop.observe([], None), "showed nothing"),
        (lambda shop: shop.observe("tea", None), "expected a list of product ids"),
        (lambda shop: shop.observe(["tea"], ["tea", "jam"]), "'jam' was chosen but not shown"),
        (lambda shop: shop.observe(["tea"], [["tea"]]), "is unknown"),
        (lambda shop: shop.observe(["tea"], {"tea": 0}), "expected an id, a list"),
        (lambda shop: shop.observe_many([(["tea"], None), (["tea"], 7)]), r"visits\[1\].*7"),
        (lambda shop: shop.observe_many([(["tea"], None), 3]), r"visits\[1\].*a pair"),
        (lambda shop: shop.recommend([]), "No product is available"),
        (lambda shop: shop.best(["cake"]), "'cake' is unknown"),
        (lambda shop: shop.recommend(["=1+1"]), "was removed"),
        (lambda shop: shop.add_product("tea", 1), "on sale already"),
        (lambda shop: shop.add_product("cake", -1e60), "profit of 'cake' is 1e"),
        (lambda shop: shop.add_product(["cake"], 1), "expected text or"),
        (lambda shop: shop.add_product("\ud800", 1), "expected text or"),
        (lambda shop: shop.set_profit("tea", np.nan), "profit of 'tea' is nan"),
        (lambda shop: shop.remove_product("cake"), "'cake' is unknown"),
        (lambda shop: shop.estimates(level=95), "level is 95"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message, tmp_path):
    shop = policy()
    serve(shop, 20)
    shop.remove_product("=1+1")
    before = saved(shop, tmp_path)
    with pytest.raises(InputError, match=message):
        call(shop)
    assert saved(shop, tmp_path) == before


@pytest.mark.parametrize(
    ("profits", "limit", "message"),
    [
        ({}, 1, "expected a dict"),
        ([1, 2], 1, "expected a dict"),
        ({"a": "1"}, 1, "profit of 'a' is '1'"),
        ({None: 1}, 1, "id is None"),
        (pd.Series([1, 2], index=["a", "a"]), 1, "'a' is given twice"),
        ({"a": 1}, 0, "card_limit is 0"),
    ],
)
def test_a_bad_shop_is_refused(profits, limit, message):
    with pytest.raises(InputError, match=message):
        AssortmentPolicy(profits, MeanReward(), limit)


def test_money_may_be_decimal_and_ids_numpys():
    shop = AssortmentPolicy({np.int64(4): Decimal("2.50"), np.str_("a"): 1}, MeanReward(), None)
    assert repr(shop.profits) == "{4: 2.5, 'a': 1.0}"


def test_a_flat_criterion_is_warned_of_once_and_a_useful_one_never():
    rare = {product: liking / 100 for product, liking in LIKING.items()}
    for liking, expected in [(rare, 1), (LIKING, 0)]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            shop = policy(CvarReward(0.6))
            serve(shop, 500, liking=liking)
            shop.best()
        assert [each.category for each in caught] == [RiskWarning] * expected
        assert all("cannot tell them apart" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("error")
def test_one_early_visitor_who_leaves_proves_no_criterion_flat():
    shop = AssortmentPolicy(dict.fromkeys(range(500), 1.0), CvarReward(0.05), 100, seed=0)
    shop.observe(shop.recommend(), None)
    shown = shop.recommend()
    shop.observe(shown, shown[0])
    assert all(shop.recommend() for _ in range(20))


@pytest.mark.parametrize(
    "added",
    [0, pooled_counts.MAX_PAIRED - 5, pooled_counts.MAX_PAIRED - 4, 3 * pooled_counts.MAX_PAIRED],
)
def test_a_well_known_product_is_a_yardstick_in_a_catalogue_that_grew(added, tmp_path):
    shop = policy()
    shop.observe_many([(["007"], "007")] * 9000 + [(["007"], None)] * 1000)  # Its preference is 9.
    shelf = ["007", "tea"]
    shop.observe_many([(shelf, "007")] * 900 + [(shelf, "tea")] * 100 + [(shelf, None)] * 100)
    for product in range(added):
        shop.add_product(f"new {product}", 1.0)
    shop.save(tmp_path / "shop.pb")
    tea = AssortmentPolicy.load(tmp_path / "shop.pb").estimates().iloc[0]
    assert tea.preference == pytest.approx(1, rel=0.05)
    # Against the 100 who left, ln v has the error √(1/100 + 1/100) = 0.141. Against all the 1,000
    # who did not buy tea it is √(1/100 + 1/1000) = 0.105.
    assert 0.1 < np.log(tea.upper / tea.lower) / (2 * 1.96) < (0.105 + 0.141) / 2


@pytest.mark.parametrize("options", [{}, {"half_life": 100}, EVERY_OPTION])
def test_a_policy_that_is_saved_and_loaded_goes_on_as_one_that_never_stopped(options, tmp_path):
    steady, restarted = (policy(CvarReward(0.8), **options) for _ in range(2))
    liking = {**LIKING, **{-step: 0.4 for step in range(30)}}
    for step in range(30):
        restarted.save(tmp_path / "shop.pb")
        restarted = AssortmentPolicy.load(tmp_path / "shop.pb")
        assert serve(restarted, step, step, liking) == serve(steady, step, step, liking)
        for shop in (steady, restarted):
            features = (
                {"kind": f"new {step // 3}", "grams": step} if "features" in options else None
            )
            shop.add_product(-step, 1 + step / 10, features)
            if step % 3 == 2:
                shop.remove_product(1 - step)
        pd.testing.assert_frame_equal(steady.estimates(), restarted.estimates(), check_exact=True)
    assert serve(copy.deepcopy(steady), 50, 0, liking) == serve(steady, 50, 0, liking)


class Root(rewards.RiskReward):
    def score(self, profits, probabilities):
        return profits**0.5 @ probabilities


def root_score(profits, probabilities):
    return (profits**0.5 * probabilities).sum()


@pytest.mark.parametrize(
    "reward", [Root(), rewards.CustomReward(root_score), rewards.ExpectedUtilityReward(math.sqrt)]
)
def test_a_criterion_of_ones_own_is_not_stored_but_passed_again_on_loading(reward, tmp_path):
    shop, path = policy(reward, positions=True), tmp_path / "shop.pb"
    serve(shop, 20)
    shop.sync(path)
    state = PolicyState.FromString(PolicyFile.FromString(path.read_bytes()).state)
    assert (state.criterion, state.parameters[:]) == ("", [])
    assert state.criterion_label == rewards.label_of(reward)
    with pytest.raises(
        InputError, match=f"criterion of your own, {re.escape(state.criterion_label)}"
    ):
        AssortmentPolicy.load(path)
    assert serve(AssortmentPolicy.load(path, reward=reward), 20) == serve(shop, 20)


def test_a_cut_or_a_changed_byte_is_refused(tmp_path):
    shop, path = policy(), tmp_path / "shop.pb"
    serve(shop, 20)
    whole = saved(shop, tmp_path)
    for place in [*range(64), *range(64, len(whole), 7)]:  # All of the wrapper's start, then some.
        flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for damaged in (whole[:place], flipped):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"shop\.pb.*damaged"):
                AssortmentPolicy.load(path)


def test_a_newer_or_missing_file_is_named(tmp_path):
    newer = PolicyFile.FromString(saved(policy(), tmp_path))
    newer.format_version += 1
    (tmp_path / "newer.pb").write_bytes(newer.SerializeToString())
    with pytest.raises(InputError, match=r"newer\.pb has format version 4.*Upgrade"):
        AssortmentPolicy.load(tmp_path / "newer.pb")
    with pytest.raises(InputError, match=r"Cannot read.*absent\.pb"):
        AssortmentPolicy.load(tmp_path / "absent.pb")
    with pytest.raises(RunError, match="Cannot write"):
        policy().save(tmp_path / "newer.pb" / "inside")


SAVER = """
import sys
from banditpylib_risk._kernels import pooled_counts
from banditpylib_risk.retail import AssortmentPolicy
from banditpylib_risk.rewards import MeanReward
shops = [AssortmentPolicy(dict.fromkeys(range(300), x), MeanReward(), 2) for x in (1, 2)]
shops[0].save(sys.argv[1])
print(flush=True)
while True:
    for shop in shops:
        shop.save(sys.argv[1])
"""


def test_a_save_that_is_stopped_at_any_moment_leaves_a_whole_file(tmp_path):
    path, rng = tmp_path / "shop.pb", np.random.default_rng(0)
    with subprocess.Popen([sys.executable, "-c", SAVER, path], stdout=subprocess.PIPE) as saver:
        try:
            saver.stdout.readline()
            # A frozen process leaves on disk what a killed one would, and can be tried again.
            for stop in [signal.SIGSTOP] * 60 + [signal.SIGKILL]:
                saver.send_signal(signal.SIGCONT)
                time.sleep(rng.uniform(0, 0.01))
                saver.send_signal(stop)
                os.waitid(os.P_PID, saver.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
                profits = list(AssortmentPolicy.load(path).profits.values())
                assert profits in ([1] * 300, [2] * 300)
        finally:
            saver.kill()


def test_threads_may_share_a_policy():
    shop = policy()
    with ThreadPoolExecutor(4) as threads:
        logs = list(threads.map(lambda seed: serve(shop, 200, seed), range(4)))
    assert shop.estimates().visits.sum() == sum(len(shown) for log in logs for shown, _ in log)


@needs_data
def test_a_policy_from_the_camera_log_agrees_with_the_published_fit():
    catalog = pd.read_csv(DATA / "choices" / "camera_catalog.csv", index_col="product")
    published = pd.read_csv(DATA / "choices" / "camera_fit.csv", index_col="product")
    log = DATA / "choices" / "camera_log.csv"
    shop = AssortmentPolicy.from_log(log, catalog.profit, CvarReward(0.5), 4)
    found = shop.estimates().set_index("product")
    assert published.preference[found.index].between(found.lower, found.upper).all()
    # Pooling moves only the products with few sales.
    assert (found.preference / published.preference).median() == pytest.approx(1, rel=0.02)
    assert set(shop.best()) == {f"{name}-129" for name in ("canon", "nikon", "panasonic", "sony")}


@pytest.mark.parametrize("options", [{}, {"no_purchase_share": 0.4}])
def test_a_policy_from_a_log_agrees_with_its_fit_and_keeps_unpriced_products(options):
    visits = [visit for visit in random_visits(8000) if visit[1] is not None or not options]
    log = pd.DataFrame(
        [([f"p{each}" for each in shown], chosen and f"p{chosen}") for shown, chosen in visits],
        columns=["shown", "chosen"],
    )
    profits = {f"p{product}": profit for product, profit in PROFITS.items() if product != "tea"}
    with pytest.warns(RiskWarning, match="1 product with no entry in profits.*'ptea'"):
        shop = AssortmentPolicy.from_log(log, profits, MeanReward(), 2, **options)
    shop.add_product("ptea", 3)
    fitted = fit_preferences(log, **options).set_index("product").preference
    ratios = shop.estimates().set_index("product").preference / fitted
    assert ratios.tolist() == pytest.approx([1] * 5, rel=0.02)  # They are pooled.
