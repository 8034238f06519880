"""Every learner in a season with limited stock."""

import numpy as np
import pytest

from banditpylib_risk._proto.records_pb2 import Trial
from banditpylib_risk.bandits import Customers, Kinds, RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.learners import CustomLearner, Learner, PosteriorTS, StockTS
from banditpylib_risk.protocols import RiskAwareProtocol
from banditpylib_risk.protocols.trial import TrialPlan
from banditpylib_risk.records import trials_to_dataframe
from banditpylib_risk.rewards import CvarReward, MeanReward, SharpeReward
from banditpylib_risk.solvers import Group, ShelfRules
from tests import reference

V, R = np.array([1, 0.6, 0.3, 0.5, 0.9, 0.8, 0.7]), np.array([0, 0.6, 0.7, 0.5, 0.9, 0.8, 0.2])
STOCK, HORIZON = np.array([0, 30, 0, 12, 45, 3, 20]), 400
pytestmark = pytest.mark.filterwarnings("ignore:.*rests on limited stock")


def season(reward=None, stock=STOCK, **options):
    return RiskAwareMNLBandit(V, R, 3, reward, stock=stock, horizon=HORIZON, **options)


def seller(name, bandit, **options):
    if name == "StockTS":
        return StockTS(R, HORIZON, bandit.reward, 3, stock=bandit.stock, **options)
    if name == "LinearTS":
        options["features"] = np.eye(7)
    return reference.make_learner(name, R, bandit.reward, 3, HORIZON, **options)


def visits(bandit, learner, seed=0):
    """Play by messages, and yield what was left, asked for, shown and chosen."""
    np.random.seed(seed)
    bandit.reset()
    learner.reset()
    for _ in range(HORIZON):
        left, actions = bandit.stock_left, learner.actions(bandit.context)
        learner.update(feedback := bandit.feed(actions))
        (answer,) = feedback.arm_feedbacks
        asked = actions.arm_pulls[0].arm.set.id[:]
        yield left, asked, answer.arm.set.id[:], answer.customer_feedbacks[0]


@pytest.mark.parametrize("name", [*reference.ALL_LEARNERS, "LinearTS", "MixtureTS", "StockTS"])
def test_no_learner_asks_for_what_has_sold_out_and_regret_is_from_the_bound(name):
    bandit = season(CvarReward(0.8))
    played = list(visits(bandit, seller(name, bandit)))
    assert all(asked == shown and left[asked].all() for left, asked, shown, _ in played)
    sold = np.bincount([chosen for *_, chosen in played], minlength=7)
    assert (sold + bandit.stock_left)[1:].tolist() == STOCK[1:].tolist()
    assert sold[1:].sum() > 0.9 * STOCK.sum()
    assert [] in [shown for _, _, shown, _ in played]
    earned = sum(reference.value(bandit.reward, V, R, shown) for _, _, shown, _ in played)
    regret = bandit.regret(seller(name, bandit).goal)
    assert regret == pytest.approx(HORIZON * bandit.best_value - earned)


@pytest.mark.parametrize(
    ("name", "batch_size"), [("PosteriorTS", 1), ("PosteriorTS", 7), ("StockTS", 1), ("StockTS", 7)]
)
def test_compiled_and_stepwise_give_one_record(name, batch_size):
    kinds = Kinds([0.5, 0.5], [V, np.r_[1, V[:0:-1]]])
    for bandit in season(stock=np.r_[STOCK[:6], np.inf]), season(), season(customers=kinds):
        plan = TrialPlan(bandit, seller(name, bandit), HORIZON, [0, 100], 1, 0, batch_size)
        trial = Trial.FromString(plan.play())
        assert trial.results == Trial.FromString(plan.play(stepwise=True)).results
        assert trial.season == Trial.FromString(plan.play(stepwise=True)).season
        assert min(trial.season.stock_left) == 0


@pytest.mark.parametrize("name", ["PosteriorTS", "MixtureTS", "StockTS"])
@pytest.mark.parametrize(
    "rules",
    [
        ShelfRules(groups=[Group([2, 3, 5, 6], least=2)]),
        ShelfRules(include=[3]),
        ShelfRules(groups=[Group([1, 3, 5], 1, 1), Group([3, 4, 5, 6], 1, 2)]),
    ],
    ids=["minimum", "pin", "overlapping"],
)
def test_the_shelf_keeps_the_rules_and_is_empty_once_none_can(name, rules):
    bandit, every = season(rules=rules), reference.all_assortments(6, 3)
    allowed, closed = every[reference.allowed(rules, every)], 0
    for left, asked, shown, _ in visits(bandit, seller(name, bandit, rules=rules)):
        is_open = (allowed <= (left[1:] > 0)).all(axis=1).any()
        assert asked == shown
        assert reference.keeps(rules, 6, shown) if shown else name == "StockTS" or not is_open
        closed += not is_open
    assert closed or name == "StockTS"


def test_a_demand_on_limited_stock_is_warned_of():
    with pytest.warns(RiskWarning, match="'include 3' rests on limited stock"):
        season(rules=ShelfRules(include=[3]))


class Stubborn(Learner):
    def actions(self, context=None):
        return self.show([1, 2, 3], times=150)

    def update(self, feedback):
        assert len(feedback.arm_feedbacks) == 1


def test_a_product_sells_out_in_the_middle_of_a_pull(tmp_path):
    bandit, stubborn = season(), Stubborn(R, MeanReward(), 3)
    (answer,) = bandit.feed(stubborn.show([1, 2, 3], times=HORIZON)).arm_feedbacks
    assert np.bincount(answer.customer_feedbacks).tolist() == [HORIZON - 42, 30, 0, 12]
    assert stubborn.read_stock(bandit.context).tolist() == [0, 0, 0, 0, 45, 3, 20]
    with pytest.warns(RiskWarning, match="past its season of 400"):
        bandit.feed(stubborn.show([1]))
    RiskAwareProtocol(bandit, [stubborn]).play(1, tmp_path / "trials.pb", 1, horizon=HORIZON)
    (row,) = trials_to_dataframe(tmp_path).itertuples()
    assert (row.profit, row.units_left, row.sold_out) == (pytest.approx(24), 68, 3)


def keep_five(preferences, stock):
    for product in range(1, len(stock)):
        preferences[product] = stock[product] > 5 and stock[0] > 0
        stock[product] = 1000  # Only its own copy.


def test_a_rule_can_ask_for_what_is_left():
    bandit = season(stock=[0, 30, 0, 12, 45, 3, 20])
    plan = TrialPlan(bandit, CustomLearner(R, MeanReward(), 3, rule=keep_five), 170, [], 1, 0)
    assert plan.play() == plan.play(stepwise=True)
    left = np.array(Trial.FromString(plan.play()).season.stock_left)
    assert left[5] == 3
    assert (left[[1, 3, 4]] <= 5).all()
    assert left.sum() > 10


@pytest.mark.parametrize(
    ("reward", "least"),
    [(MeanReward(), 0.99), (CvarReward(0.5), 0.97), (SharpeReward(0, 0.1), 0.99)],
)
def test_rationing_nears_the_bound_and_beats_selling_what_is_left(reward, least):
    shares = np.zeros((2, 10))
    for seed in range(10):
        (v, r), rng = reference.synthetic(seed, 12), np.random.default_rng(seed)
        stock = np.ceil(rng.uniform(0.2, 1.8, 13) * 10_000 / 12)
        bandit = RiskAwareMNLBandit(v, r, 4, reward, stock=stock, horizon=10_000)
        pair = StockTS(r, 10_000, reward, 4, stock=stock), PosteriorTS(r, reward, 4)
        for row, learner in zip(shares, pair, strict=True):
            trial = Trial.FromString(TrialPlan(bandit, learner, 10_000, [], 0, 0).play())
            row[seed] = 1 - trial.results[-1].exact_regret / (10_000 * bandit.best_value)
    assert shares[1].mean() < least < shares[0].mean()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"stock": [0, 1, -1, 1, 1, 1, 1]}, r"stock\[2\] is -1; expected a whole number"),
        ({"stock": [0, 1, 1, 2.5, 1, 1, 1]}, r"stock\[3\] is 2.5"),
        ({"stock": [0, np.nan, 1, 1, 1, 1, 1]}, r"stock\[1\] is nan"),
        ({"stock": [1] * 6}, "stock has 6 entries; expected 7"),
        ({"stock": 10}, "flat list"),
        ({"horizon": None}, "needs a horizon"),
        ({"customers": Customers(lambda preferences: None)}, "no fluid bound"),
    ],
)
def test_bad_stock_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        RiskAwareMNLBandit(V, R, **{"stock": STOCK, "horizon": HORIZON} | options)


def test_another_season_than_the_bandit_s_is_refused(tmp_path):
    rationer = seller("StockTS", season())
    for bandit in RiskAwareMNLBandit(V, R), season(stock=STOCK + 1):
        with pytest.raises(InputError, match="rations another season"):
            RiskAwareProtocol(bandit, [rationer])
    with pytest.raises(InputError, match="expected the bandit's, 400"):
        RiskAwareProtocol(season(), [rationer]).play(1, tmp_path / "trials.pb", horizon=500)
