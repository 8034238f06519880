"""Each customer's best value, and the score of what they are shown, against brute force."""

import os

import numpy as np
import pytest

from banditpylib_risk import rewards
from banditpylib_risk.errors import InputError
from banditpylib_risk.solvers import best_assortment
from tests import own_code, reference
from tests.messages import actions
from tests.own_customers import listed

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
# Each pair of a criterion and a constraint is compiled, so by default only one meets rules.
RULED = rewards.CRITERIA if os.environ.get("EVERY_REPRICING") else ["cvar"]


def drawn_customers(rng, products, count=8):
    """Smooth or full of ties, with zeros, and with profits of very different sizes."""
    shape = count, products
    v = [rng.lognormal(0, 1, shape), rng.choice([0, 0.5, 1], shape), rng.random(shape) / 20]
    r = [rng.uniform(0.01, 1, shape), rng.choice([0.25, 0.5, 1], shape), rng.lognormal(0, 2, shape)]
    kinds = rng.integers(3, size=(2, count, 1))
    return np.c_[np.ones(count), kinds[0].choose(v)], np.c_[np.zeros(count), kinds[1].choose(r)]


def check(reward, formula, v, r, card_limit, rng, rules=None):
    shelves = reference.all_assortments(v.shape[1] - 1, card_limit)
    shelves = shelves if rules is None else shelves[reference.allowed(rules, shelves)]
    if not len(shelves):
        return 0
    bandit = listed(v, r, card_limit, reward, rules=rules)
    for preferences, profits in zip(v, r, strict=True):
        values, pick = (
            reference.values(formula, preferences, profits, shelves),
            rng.integers(len(shelves)),
        )
        shown = 1 + np.flatnonzero(shelves[pick])
        bandit.feed(actions((shown, 1)))
        gap, scale = values.max() - values[pick], abs(values).max()
        assert bandit.regret_of(shown) == pytest.approx(gap, abs=1e-10 * scale + 1e-11)
    return 1


@pytest.mark.parametrize("criterion", rewards.CRITERIA)
def test_every_criterion(criterion):
    rng = np.random.default_rng(len(criterion))
    for products in [1, 2, 5, 8, 8, 10, 10, 24]:
        reward, limit = (
            reference.random_reward(criterion, rng),
            rng.integers(1, 4 + (products < 20)),
        )
        check(reward, reward, *drawn_customers(rng, products), limit, rng)


@pytest.mark.parametrize("criterion", RULED)
def test_under_rules_with_pins_sold_at_a_loss(criterion):
    rng, checked = np.random.default_rng(len(criterion)), 0
    while checked < 25:
        reward, rules = reference.random_reward(criterion, rng), reference.random_rules(rng, 8)
        v, r = drawn_customers(rng, 8, 4)
        r[:, list(rules.include)] *= rng.choice([-1, 0, 1], (4, len(rules.include)))
        checked += check(reward, reward, v, r, rng.integers(2, 6), rng, rules)


class InPython(rewards.RiskReward):
    def score(self, profits, probabilities):
        return profits**2 @ probabilities


def test_a_users_own_criteria():
    rng = np.random.default_rng(0)
    for own, formula in [
        (rewards.CustomReward(own_code.cvar, {"alpha": 0.6}), rewards.CvarReward(0.6)),
        (rewards.ExpectedUtilityReward(lambda x: x * x), rewards.MomentReward(2)),
        (InPython(), rewards.MomentReward(2)),
    ]:
        check(own, formula, *drawn_customers(rng, 7), 3, rng)


@pytest.mark.parametrize("card_limit", [5, 40])
@pytest.mark.parametrize("reward", [rewards.CvarReward(0.5), rewards.MeanCvarReward(0.3, 0.5)])
def test_a_large_catalogue_agrees_with_the_solver(reward, card_limit):
    v, r = drawn_customers(np.random.default_rng(card_limit), 700, 30)
    bandit = listed(v, r, card_limit, reward)
    for preferences, profits in zip(v, r, strict=True):
        best = best_assortment(reward, preferences, profits, card_limit)
        bandit.feed(actions((best.assortment, 1)))
        assert abs(bandit.regret_of(best.assortment)) <= 1e-12 * best.value


def test_a_profit_at_which_the_criterion_overflows_is_refused():
    bandit = listed([[1, 1]], [[0, 1e40]], 1, rewards.MomentReward(9))
    with pytest.raises(InputError, match="to the power 9"):
        bandit.feed(actions(([1], 1)))
