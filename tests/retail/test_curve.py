"""The curve, on customers who follow it, on people who do not, and on logs that cannot show it."""

import itertools

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk import retail, rewards, solvers
from banditpylib_risk.errors import InputError, RiskWarning
from benchmarks import logged_shops

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")

MEAN = rewards.MeanReward()
V = np.array([0.30, 0.22, 0.15, 0.11, 0.08, 0.06, 0.04, 0.03])
PROFITS = np.array([2.0, 3, 5, 6, 9, 10, 16, 19])
CATALOG = pd.DataFrame({"product": list("01234567"), "profit": PROFITS, "brand": list("xxxxyyzz")})
SHELVES = [list(each) for size in (1, 2, 3, 4) for each in itertools.combinations(range(8), size)]
TODAY = ["0", "1", "2", "3"]


def chances(weights, a=0.2, k=1.0):
    """Of each product, and then of no purchase, by the curve's formula."""
    buys = a * (1 - (1 + weights.sum() / (a * k)) ** -k)
    return np.append(buys * weights / weights.sum(), 1 - buys)


def profit(shelf, boosts=1.0):
    shelf = list(map(int, shelf))
    return chances(V[shelf] * boosts)[:-1] @ PROFITS[shelf]


def rows(random, shelf, visits, outcomes=None, **columns):
    counts = random.multinomial(visits, chances(V[shelf]) if outcomes is None else outcomes)
    return [
        {"shown": "|".join(map(str, shelf)), "chosen": str(chosen), "count": count, **columns}
        for chosen, count in zip([*shelf, "none"], counts, strict=True)
        if count
    ]


def log_of(shelves, visits=5000):
    random = np.random.default_rng(0)
    return pd.DataFrame([row for shelf in shelves for row in rows(random, shelf, visits)])


def advise(log, reward=MEAN, limit=4, **keywords):
    return retail.recommend(CATALOG, log, reward, limit, **{"current": TODAY} | keywords)


def test_the_curves_own_customers_are_forecast_truly_where_the_logit_is_not():
    log = log_of(SHELVES)
    curve, logit = advise(log), advise(log, model="logit")
    assert curve.model.name == "curve"
    assert curve.model.in_market_range[0] <= 0.2 <= curve.model.in_market_range[1] < 0.3
    assert curve.model.shelf_noise < 0.05
    assert profit(curve.assortment) == max(map(profit, SHELVES))
    assert curve.value == pytest.approx(profit(curve.assortment), rel=0.02)
    assert curve.gain.lower <= profit(curve.assortment) - profit(TODAY) <= curve.gain.upper
    assert not logit.gain.lower <= profit(logit.assortment) - profit(TODAY) <= logit.gain.upper
    assert (curve.model.fit_check.is_poor, logit.model.fit_check.is_poor) == (False, True)
    for key in "preferences", "coefficients":
        assert getattr(curve, key) == getattr(logit, key)


def test_the_answer_says_what_a_new_product_would_take_from_the_others():
    advice = advise(log_of(SHELVES))
    weights = V[list(map(int, advice.assortment))]
    after, before = chances(np.append(weights, 1e-6)), chances(weights)
    assert advice.model.diverted == pytest.approx(
        1 - (before[-1] - after[-1]) / after[-2], abs=0.04
    )
    assert f"{advice.model.diverted:.0%} of" in " ".join(str(advice).split())
    assert "forecast" in str(advice)


def test_three_shelves_are_enough_for_the_curve_and_its_interval_holds():
    advice = advise(log_of([[0, 1, 2, 3], [4, 5, 6, 7], [0, 2, 4, 6]], 100_000))
    assert advice.model.name == "curve"
    assert advice.gain.lower <= profit(advice.assortment) - profit(TODAY) <= advice.gain.upper


def test_a_model_that_cannot_be_used_is_named():
    with pytest.raises(InputError, match="model is 'nested'; expected auto, logit"):
        advise(log_of(SHELVES), model="nested")
    with pytest.raises(InputError, match=r"curve.* needs a log"):
        retail.recommend(CATALOG.assign(preference=V), None, MEAN, model="curve")


@pytest.mark.parametrize("shelves", [[[0, 1, 2, 3, 4, 5, 6, 7]], SHELVES[:8]])
def test_a_log_that_cannot_tell_the_curve_gets_a_wide_interval(shelves):
    log = log_of(shelves, 200_000)
    curve, logit = advise(log, model="curve"), advise(log, model="logit")
    assert curve.model.in_market_range[1] > 2 * curve.model.in_market_range[0]
    assert curve.gain.upper - curve.gain.lower > 3 * (logit.gain.upper - logit.gain.lower)


def test_demand_that_drifts_against_the_shelves_does_not_pass_for_a_curve():
    # Logit customers, whose demand fades while the shelves tend to grow stronger.
    random, log = np.random.default_rng(0), []
    shelves = [each for each in SHELVES if len(each) == 4]
    shelves.sort(key=lambda shelf: V[shelf].sum() * random.lognormal(0, 0.2))
    for date, shelf in zip(pd.date_range("2026-01-01", periods=70), shelves, strict=True):
        level = 0.1 * np.exp(-len(log) / 350 + random.normal(0, 0.05))
        log += rows(random, shelf, 20_000, chances(level * V[shelf], a=1), date=date)
    assert advise(pd.DataFrame(log)).model.diverted < 0.4


def test_positions_prices_and_dates_go_with_the_curve():
    random, log, boosts = np.random.default_rng(0), [], np.array([1, 0.7, 0.5, 0.4])
    for date, _ in itertools.product(pd.date_range("2026-01-01", periods=40), range(8)):
        shelf = random.permutation(8)[: random.integers(2, 5)].tolist()
        prices = random.choice([8, 10, 12], len(shelf))
        weights = V[shelf] * boosts[: len(shelf)] * (prices / 10) ** -2.0
        outcomes = chances(weights, a=0.1 if date.day < 13 and date.month == 1 else 0.2)
        log += rows(random, shelf, 4000, outcomes, date=date, price="|".join(map(str, prices)))
    keywords = {"position_column": "shown", "features": ["log(price)"], "current": TODAY}
    advice = retail.recommend(CATALOG.assign(price=10), pd.DataFrame(log), MEAN, 4, **keywords)
    assert advice.position_weights == pytest.approx(boosts, rel=0.1)
    assert advice.demand.is_levelled
    true = profit(advice.display_order, boosts[: len(advice.assortment)])
    assert advice.value == pytest.approx(true, rel=0.05)
    orders = (each for size in (3, 4) for each in itertools.permutations(range(8), size))
    assert true > 0.99 * max(profit(each, boosts[: len(each)]) for each in orders)


def test_purchases_alone_keep_their_given_share_and_leave_the_curve_open():
    log = log_of([each for each in SHELVES if len(each) == 4])
    share = log["count"][log["chosen"] == "none"].sum() / log["count"].sum()
    advice = advise(log[log["chosen"] != "none"], no_purchase_share=share)
    assert advice.model.name == "curve"
    assert advice.no_purchase_probability < share + 0.1
    assert advice.current.no_purchase_probability > share - 0.1
    assert advice.gain.lower <= profit(advice.assortment) - profit(TODAY) <= advice.gain.upper


@pytest.mark.parametrize(
    "reward",
    [MEAN, rewards.CvarReward(0.95), rewards.EntropyRiskReward(0.3), rewards.SharpeReward(0, 0.01)],
    ids=str,
)
def test_the_shelf_is_the_true_best_under_a_criterion_and_rules(reward):
    def value(shelf):
        shelf = list(map(int, shelf))
        return reward.score(np.append(PROFITS[shelf], 0), chances(V[shelf]))

    sizes = {str(product): 1 + product % 3 for product in range(8)}
    rules = solvers.ShelfRules(include=["2"], exclude=["7"], sizes=sizes, space=7)
    allowed = [s for s in SHELVES if 2 in s and 7 not in s and sum(1 + i % 3 for i in s) <= 7]
    advice = advise(log_of(SHELVES, 100_000), reward, rules=rules)
    assert sorted(map(int, advice.assortment)) in allowed
    assert value(advice.assortment) == pytest.approx(max(map(value, allowed)), rel=0.005)


def test_a_shelf_that_sold_far_from_the_curve_is_forecast_by_its_own_sales():
    random, log = np.random.default_rng(0), []
    for shelf in SHELVES:
        off = np.exp(random.normal(0, 0.15, len(shelf)))
        outcomes = chances(
            V[shelf] * (np.array([1.5, 1, 1, 0.5]) if shelf == [0, 1, 2, 3] else off)
        )
        log += rows(random, shelf, 1_000_000 if shelf == [0, 1, 2, 3] else 5000, outcomes)
    advice = advise(pd.DataFrame(log))
    assert advice.model.shelf_noise > 0.1
    assert advice.current.value == pytest.approx(profit(TODAY, [1.5, 1, 1, 0.5]), rel=0.01)
    # That one shelf has most of the visits, and yet does not bend the preferences.
    ratio = advice.estimates["0"] / advice.estimates["3"]
    assert ratio == pytest.approx(V[0] / V[3], rel=0.15)


def test_shelves_that_sold_far_from_the_curve_count_in_ties_and_in_the_least_alpha():
    random, log, lifted = np.random.default_rng(0), [], {(0, 1): 4, (4, 5, 6): 3}
    for shelf in SHELVES:
        outcomes = chances(V[shelf] * np.exp(random.normal(0, 0.15, len(shelf))))
        outcomes[:-1] *= lifted.get(tuple(shelf), 1)
        outcomes[-1] = 1 - outcomes[:-1].sum()
        log += rows(random, shelf, 1_000_000 if tuple(shelf) in lifted else 5000, outcomes)
    log, least = pd.DataFrame(log), 1 - 4 * chances(V[:2])[:-1].sum()
    tied = advise(log, rewards.CvarReward(least - 0.05))
    assert (tied.assortment, tied.value, tied.flat) == (list("456"), 0, True)
    assert tied.least_alpha == pytest.approx(least, abs=0.01)
    apart = advise(log, rewards.CvarReward(least + 0.05))
    assert (apart.assortment, apart.flat) == (list("01"), False)


@pytest.mark.filterwarnings("default")
def test_the_warning_is_of_the_model_in_force():
    with pytest.warns(RiskWarning, match="fits the log poorly"):
        advise(log_of(SHELVES), model="logit")
    assert "poor fit" in str(advice := advise(log_of(SHELVES)))
    assert advice.action == "switch"
    shop = logged_shops.mixed_shop(0, kinds=2)
    with pytest.warns(RiskWarning, match="fits the log poorly"):
        assert retail.recommend(shop.catalog, shop.log, MEAN, 4).model.name == "curve"
