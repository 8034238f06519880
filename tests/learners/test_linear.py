import numpy as np
import pandas as pd
import pytest
from scipy import stats

from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.bandits.messages import write_context
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners import Context, CustomLearner, LinearTS, LinearUCB
from banditpylib_risk.protocols.caveats import prepare
from banditpylib_risk.protocols.games import why_stepwise
from banditpylib_risk.rewards import MeanReward
from banditpylib_risk.solvers import Group, ShelfRules, best_assortment
from tests import own_code
from tests.bandits.test_customers import REWARD, linear, standard
from tests.messages import feedback, final_regret, play
from tests.own_customers import greedy, linear_update, listed, nudge

R = np.r_[0, np.linspace(0.2, 1, 9)]
X = np.random.default_rng(0).normal(size=(10, 3))
PARAMETERS = {"mean": np.zeros(3), "rate": 0.05}


def belief():
    return {"mean": np.zeros(3), "precision": np.zeros((3, 3))}


def meet(x, mean, precision):
    lack = np.maximum(1.5 * 3 * (x[1:] ** 2).mean(axis=0) - precision.diagonal(), 0)
    information = precision @ mean
    precision += np.diag(lack)
    mean[:] = np.linalg.solve(precision, information)


def own(revenues, **options):
    options = {"rule": greedy, "update": nudge, "parameters": PARAMETERS} | options
    return CustomLearner(revenues, REWARD, 4, **options)


def test_one_step_by_hand():
    """Shown x = 2 at θ = 0, it sells half the time: H = 1.5·4 + 4/4, and the gradient is 2 − 1."""
    learner = LinearUCB([0, 1], MeanReward(), features=[[9], [2]], width=3)
    learner.update(feedback([1], 1))
    learner.actions()
    assert learner.reward.preference_params[1] == pytest.approx(np.exp(2 / 7 + 3 * 2 / 7**0.5))


@pytest.mark.parametrize("rules", [None, ShelfRules([2], [9], [Group([3, 4, 5], 0, 1)])])
def test_ucb_follows_its_formula_at_each_customers_features_and_profits(rules):
    rng, kept = np.random.default_rng(1), belief()
    learner = LinearUCB(R, REWARD, 4, features=X, width=0.7, rules=rules)
    for _ in range(40):
        x, r = np.float32(rng.normal(size=(10, 3))), np.float32(np.r_[0, rng.random(9)])
        x, r = x.astype(float), r.astype(float)
        shown = list(learner.actions(write_context(x, r)).arm_pulls[0].arm.set.id)
        meet(x, **kept)
        bonus = np.sqrt((x @ np.linalg.inv(kept["precision"]) * x).sum(axis=1))
        v = np.r_[1, np.exp(x @ kept["mean"] + 0.7 * bonus)[1:]]
        assert learner.reward.preference_params == pytest.approx(v, rel=1e-9)
        assert set(shown) == best_assortment(REWARD, v, r, 4, rules=rules).assortment
        chosen = int(rng.choice([0, *shown]))
        learner.update(feedback(shown, chosen))
        linear_update(x, np.array(shown), chosen, **kept)


def test_ts_draws_from_its_belief():
    np.random.seed(0)
    learner, kept = LinearTS(R, REWARD, 4, features=X, width=2), belief()
    meet(X, **kept)
    for chosen in [1, 0, 2, 2, 3] * 4:
        learner.update(feedback([1, 2, 3], chosen))
        linear_update(X, np.array([1, 2, 3]), chosen, **kept)
    draws = []
    for _ in range(1500):
        learner.actions()
        draws.append(np.linalg.solve(X[1:4], np.log(learner.reward.preference_params[1:4])))
    white = (np.array(draws) - kept["mean"]) @ np.linalg.cholesky(kept["precision"]) / 2
    assert stats.kstest(white.ravel(), "norm").pvalue > 0.001
    assert np.cov(white.T) == pytest.approx(np.eye(3), abs=0.12)


def test_compiled_and_stepwise_agree():
    bandit = standard()
    for learner in linear(bandit), own(bandit.revenues):
        compiled, stepwise = (play(bandit, learner, 200, stepwise=way) for way in (0, 1))
        assert why_stepwise(bandit, learner) is None
        assert stepwise.results[-1].exact_regret == pytest.approx(compiled.results[-1].exact_regret)
        assert stepwise.ending == compiled.ending
        assert np.isnan(compiled.results[-1].other)


def test_learning_beats_ignoring_the_features():
    bandit = standard(theta=[2.0, -1.0, 1.0])
    idle = final_regret(bandit, own(bandit.revenues, parameters=PARAMETERS | {"rate": 0.0}), 1000)
    assert final_regret(bandit, linear(bandit), 1000) < idle / 5
    assert final_regret(bandit, own(bandit.revenues), 1000) < 0.75 * idle


def test_fixed_features_serve_where_customers_bring_none():
    bandit = RiskAwareMNLBandit(np.r_[1, np.exp(X[1:] @ [0.5, -0.5, 0.2])], R, 4, REWARD)
    frame = pd.DataFrame(np.r_[[[np.nan] * 3], X[1:]])
    for learner in LinearTS(R, REWARD, 4, features=frame), own(R, features=X):
        assert final_regret(bandit, learner, 99) == final_regret(bandit, learner, 99, stepwise=True)
    early, last = play(bandit, LinearTS(R, REWARD, 4, features=X), 4000, [2000]).results
    assert last.exact_regret < 1.5 * early.exact_regret


@pytest.mark.filterwarnings("ignore:.*cannot be compiled")
def test_update_hears_of_each_visit_and_no_edit_reaches_the_customers():
    visits = []

    def rule(preferences, features):
        preferences[1:] = features[1:, 0]
        features[:] = -1

    def update(features, shown, chosen):
        visits.append((features[1:, 0].tolist(), shown.tolist(), chosen))

    x = [[[0], [0], [5]], [[0], [5], [0]]]
    bandit = listed([[1, 0, 1e9], [1, 0, 0]], [[0, 1, 1], [0, 1, 1]], 1, MeanReward(), x=x)
    play(bandit, CustomLearner([0, 1, 2], MeanReward(), 1, rule=rule, update=update), 2)
    assert visits == [([0, 5], [2], 2), ([5, 0], [1], 0)]


def test_a_parameter_named_features_is_still_a_parameter():
    def rule(counts, random, preferences, features):
        preferences[1] = features

    assert not CustomLearner(R, REWARD, rule=rule, parameters={"features": 1.0}).sees_customers


@pytest.mark.parametrize("dimension", [0, 1, 31, 32, 200])
def test_a_context_holds_what_the_hosts_own_calls_would_put_there(dimension):
    x, context = np.arange(10.0 * dimension).reshape(10, dimension), Context()
    for values in [*x, np.arange(10)]:
        context.vectorized_context.vectors.add(value=values.tolist())
    assert write_context(x, np.arange(10.0)) == context
    learner = own(R)
    features, revenues = learner.read(context)
    assert np.array_equal(features, x) if dimension else features is None
    assert revenues.tolist() == list(range(10))
    context.vectorized_context.vectors[3].value.append(1)
    with pytest.raises(InputError, match="of one length"):
        learner.read(context)


@pytest.mark.parametrize("kind", [LinearTS, LinearUCB])
def test_the_features_units_change_no_choice(kind):
    bandit = RiskAwareMNLBandit(np.r_[1, np.exp(X[1:] @ [0.5, -0.5, 0.2])], R, 4, REWARD)
    regrets = [
        final_regret(bandit, kind(R, REWARD, 4, features=np.c_[X * units, np.zeros(10)]), 500)
        for units in (1, 0.01, 100, [1, 1e4, 1e-4])
    ]
    assert regrets == pytest.approx([regrets[0]] * 4)


def test_huge_features_give_a_shelf():
    bandit = RiskAwareMNLBandit(np.ones(10), R, 4, REWARD)
    for kind in LinearTS, LinearUCB:
        assert 0 <= final_regret(bandit, kind(R, REWARD, 4, features=X * 1e29), 200) < 200


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LinearTS(R, REWARD, features=X[1:]), "expected 10 rows"),
        (lambda: LinearTS(R, REWARD, features=None), "expected 10 rows"),
        (lambda: LinearTS(R, REWARD, features=[["red"]] * 10), "Encode text first"),
        (lambda: LinearTS(R, REWARD, features=X * np.nan), r"features\[1, 0\] is nan"),
        (lambda: LinearTS(R, REWARD, features=np.ones((10, 1001))), "from 1 to 1,000"),
        (lambda: LinearUCB(R, REWARD, features=X, width=-1), "width is -1"),
        (lambda: own(R, rule=own_code.sampler), "update is for a rule that takes features"),
        (lambda: own(R, parameters=PARAMETERS | {"spare": 1}), "spare"),
        (lambda: own(R, update=own_code.sampler), "sampler takes counts, which is"),
        (lambda: prepare(RiskAwareMNLBandit(R + 1, R), [own(R)]), "greedy needs features"),
        (lambda: own(R).actions(), "greedy needs features"),
        (lambda: prepare(standard(9), [own(R, features=X[:, :2])]), "made for 2 features"),
        (lambda: own(R).actions(write_context(X[1:], R[:0])), "has 9 vectors"),
        (lambda: prepare(standard(9), [own(R)], 5), "cannot play with batch_size 5"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()
