import numpy as np
import pytest

from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.protocols.caveats import prepare
from banditpylib_risk.rewards import CvarReward, MeanReward, SharpeReward
from banditpylib_risk.solvers import Group, ShelfRules
from tests import reference
from tests.messages import actions, play
from tests.reference import make_learner, synthetic

V, R = synthetic(0)
RULES = ShelfRules([2], [5], [Group([1, 3, 4], least=1), Group([6, 7, 8, 9, 10], most=1)])


@pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
@pytest.mark.parametrize("name", reference.ALL_LEARNERS)
def test_no_shelf_breaks_a_rule_and_compiled_play_is_the_same(name):
    rng, shown, played = np.random.default_rng(0), reference.all_assortments(8, 4), 0
    while played < 25:
        rules, (v, r) = reference.random_rules(rng, 8), synthetic(rng, 8)
        r[list(rules.include)] *= rng.choice([1, -1])
        reward = [MeanReward(), CvarReward(0.6), SharpeReward(0.1, 0.01)][played % 3]
        if not reference.allowed(rules, shown).any():
            with pytest.raises(InputError, match="rule"):
                make_learner(name, r, reward, 4, rules=rules)
            continue
        played += 1
        bandit = RiskAwareMNLBandit(v, r, 4, reward, rules=rules)
        learner = make_learner(name, r, reward, 4, rules=rules)
        game = bandit, learner, 150, range(150)
        assert play(*game) == play(*game, stepwise=True)
        for _ in range(100):
            message = learner.actions(bandit.context)
            assert reference.keeps(rules, 8, message.arm_pulls[0].arm.set.id)
            learner.update(bandit.feed(message))


def test_regret_counts_from_the_best_allowed_shelf_and_flattens():
    reward, shown = CvarReward(0.5), reference.all_assortments(10, 4)
    bandit = RiskAwareMNLBandit(V, R, 4, reward, rules=RULES)
    best = reference.values(reward, V, R, shown[reference.allowed(RULES, shown)]).max()
    assert bandit.best_value == pytest.approx(best)
    assert best < RiskAwareMNLBandit(V, R, 4, reward).best_value
    learner = make_learner("PosteriorTS", R, reward, 4, rules=RULES)
    half, whole = (each.exact_regret for each in play(bandit, learner, 10**6, [500_000]).results)
    assert whole - half < half / 2


def test_the_bandit_refuses_a_shelf_that_breaks_a_rule():
    bandit = RiskAwareMNLBandit(V, R, 4, rules=RULES)
    with pytest.raises(InputError, match=r"breaks the shelf rules: include 2, exclude 5\.$"):
        bandit.feed(actions(([1, 5], 1)))
    with pytest.raises(InputError, match="Give it the same rules"):
        prepare(bandit, [make_learner("PosteriorTS", R, MeanReward(), 4)])
    laxer = make_learner("PosteriorTS", R, MeanReward(), 4, rules=ShelfRules([2]))
    with pytest.raises(InputError, match="breaks the shelf rules"):
        play(bandit, laxer, 1000)


def test_rules_join_an_instances_digest_only_where_there_are_some():
    reordered = ShelfRules([2], [5], list(RULES.groups)[::-1])
    none, empty, some, same, other = (
        RiskAwareMNLBandit(V, R, 4, rules=rules).instance_digest
        for rules in (None, ShelfRules(), RULES, reordered, ShelfRules([2]))
    )
    assert none == empty != some == same != other


@pytest.mark.parametrize(
    ("name", "rules", "message"),
    [
        ("RiskAwareUCB", RULES, "guarantee does not cover .* pins and minima"),
        ("PosteriorTS", ShelfRules(sizes=R, space=2), "by swaps, which is not exact"),
    ],
)
def test_a_run_that_the_rules_put_outside_the_guarantee_is_warned_of(name, rules, message):
    bandit = RiskAwareMNLBandit(V, R, 4, rules=rules)
    with pytest.warns(RiskWarning, match=message):
        prepare(bandit, [make_learner(name, R, MeanReward(), 4, rules=rules)])
