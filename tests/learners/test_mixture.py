import copy
import itertools
import pickle

import numba
import numpy as np
import pytest
from scipy import stats

from banditpylib_risk import rewards
from banditpylib_risk._kernels import mixture, streams
from banditpylib_risk._kernels.machinery.jit import WholeCompiler
from banditpylib_risk.bandits import Kinds, Rankings, RiskAwareMNLBandit
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners import MixtureTS, PooledTS
from banditpylib_risk.rewards import CvarReward, MeanReward
from tests import reference
from tests.messages import feedback, play, shown_by

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")
# Half would trade down from 2 to 1, and the others like only 3 or 4. No logit sells like that.
PEOPLE, PROFITS = Rankings([[1, 2], [3], [4], []], [4, 2, 1, 1]), [0, 3, 4, 1, 1.5]


@numba.njit(pipeline_class=WholeCompiler, _nrt=False)
def divide_often(stream, trials, cumulative, drawn):
    for row in range(len(drawn)):
        streams.multinomial(stream, trials, cumulative, drawn[row])


@pytest.mark.parametrize("trials", [3, 14, 70, 2000, 10**9])
def test_each_share_of_a_multinomial_is_binomial(trials):
    chances, drawn = np.array([0.2, 0.004, 0.696, 0.1]), np.empty((40_000, 4))
    divide_often(streams.new_stream(trials), trials, 5 * chances.cumsum(), drawn)
    assert (drawn.sum(axis=1) == trials).all()
    for column, law in zip(drawn.T, (stats.binom(trials, p) for p in chances), strict=True):
        spread = np.random.default_rng(0).random(len(column)) * law.pmf(column)
        assert stats.kstest(law.cdf(column - 1) + spread, "uniform").pvalue > 1e-3


def from_the_prior(random, x, kinds):
    """The manual's model: shared numbers, appeals, keenness, shares and preferences."""
    level, slope, log_k = random.normal([-1, 0, -1], [2, 1, 1])
    spread, k = random.gamma(2) ** -0.5, np.exp(log_k)
    appeals, keenness = random.normal(level + slope * x, spread), random.normal(0, 0.5, kinds)
    v = np.exp(appeals[:, None] + keenness) * random.gamma(k, 1 / k, (len(x), kinds))
    a = random.random()
    shares = np.append(a * random.dirichlet(np.ones(kinds)), 1 - a)
    return np.array([level, slope, spread, log_k]), appeals, keenness, shares, v


def sales_chances(shares, v, shelf):
    return v[shelf] / (1 + v[shelf].sum(axis=0)) @ shares[:-1]


def statistics_of(shared, appeals, keenness, shares, v):
    unseen = sales_chances(shares, v, [0, 2])
    seen = sales_chances(shares, v, [0, 1])
    return [*shared, *appeals, keenness[0], shares[0], shares[-1], v[0, 0], unseen[0], seen.sum()]


def test_the_sampler_is_calibrated():
    """Where the truth is drawn from the prior, its rank among posterior draws is uniform.

    This is simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018).
    """
    random, profits, ranks = np.random.default_rng(1), np.array([0, 4.0, 2, 1]), []
    x = np.log(profits[1:] / 2)
    learner = MixtureTS(profits, MeanReward(), kinds=2)
    np.random.seed(1)
    for _ in range(500):
        truth = from_the_prior(random, x, 2)
        learner.reset()
        for shelf, customers in ([0, 1], 40), ([1, 2], 12), ([0], 6):
            chances, ids = sales_chances(*truth[3:], shelf), np.add(shelf, 1)
            choices = random.choice([*ids, 0], customers, p=[*chances, 1 - chances.sum()])
            learner.update(feedback(ids, *choices))
        chain, draws = learner._chain, []
        for _ in range(10):
            for _ in range(100):
                learner._sweep()
            v = chain.preferences.reshape(3, 2)
            draws.append(
                statistics_of(chain.shared, chain.appeals, chain.keenness, chain.shares, v)
            )
        ranks.append((np.array(draws[1:]) < statistics_of(*truth)).sum(axis=0))
    for column in np.transpose(ranks):
        assert stats.chisquare(np.bincount(column, minlength=10)).pvalue > 1e-3
        assert abs(column.mean() - 4.5) < 3.5 * np.sqrt(8.25 / len(column))


@pytest.mark.parametrize("batch_size", [1, 500])
def test_it_learns_people_whom_no_logit_fits(batch_size):
    bandit = RiskAwareMNLBandit(None, PROFITS, 3, customers=PEOPLE)
    assert bandit.best_value == 4 / 2 + 1 / 4 + 1.5 / 8
    trial = play(bandit, MixtureTS(PROFITS, MeanReward(), 3), 20_000, batch_size=batch_size)
    assert trial.ending.late_best_customers > 1800
    assert play(bandit, PooledTS(PROFITS, MeanReward(), 3), 20_000).ending.late_regret > 100


def test_it_learns_where_everyone_buys():
    everyone, profits = Rankings(list(itertools.permutations([1, 2, 3]))), [0, 1, 3, 2]
    reward = CvarReward(0.5)
    bandit = RiskAwareMNLBandit(None, profits, 2, reward, customers=everyone)
    ending = play(bandit, MixtureTS(profits, reward, 2), 10_000).ending
    assert (ending.late_best_customers > 800, sum(ending.misses)) == (True, 0)


def test_it_searches_a_catalogue_that_is_too_large_to_enumerate():
    random = np.random.default_rng(0)
    v, r = random.gamma(0.3, 1, (3, 31)), np.append(0, random.uniform(0.5, 1, 30))
    v[:, 0] = 1
    bandit = RiskAwareMNLBandit(None, r, 4, customers=Kinds([0.5, 0.3, 0.2], v))
    learner = MixtureTS(r, MeanReward(), 4)
    assert learner.use_local_search
    late = [play(bandit, learner, 20_000, index=index).ending.late_regret for index in range(4)]
    assert np.mean(late) < 0.02 * 2000 * bandit.best_value


@pytest.mark.parametrize(
    ("criterion", "batch_size"), [*zip(rewards.CRITERIA, itertools.cycle([1, 7]))]
)
def test_one_seed_gives_the_same_trial_stepwise_and_compiled(criterion, batch_size):
    reward = reference.default_reward(criterion)
    bandit = RiskAwareMNLBandit(None, PROFITS, 2, reward, customers=PEOPLE)
    game = bandit, MixtureTS(PROFITS, reward, 2), 200, range(200)
    assert play(*game, batch_size=batch_size) == play(*game, batch_size=batch_size, stepwise=True)


@pytest.mark.parametrize(("products", "limit"), [(8, 4), (16, 8)])
def test_no_shelf_breaks_a_rule(products, limit):
    random, played = np.random.default_rng(0), 0
    while played < 8:
        rules, (v, r) = reference.random_rules(random, products), reference.synthetic(0, products)
        r[list(rules.include)] *= -1
        try:
            bandit = RiskAwareMNLBandit(v, r, limit, CvarReward(0.6), rules=rules)
        except InputError:  # No shelf keeps these rules.
            continue
        learner, played = MixtureTS(r, bandit.reward, limit, rules=rules), played + 1
        for _ in range(150):
            message = learner.actions()
            assert reference.keeps(rules, products, message.arm_pulls[0].arm.set.id)
            learner.update(bandit.feed(message))


@pytest.mark.parametrize(
    ("v", "r"), [([1, 0.5], [0, 2]), ([1, 0, 0], [0, 1, 2]), ([1, 0, 1e9, 1e-9], [0, 1e-9, 5, 1e9])]
)
@pytest.mark.parametrize("kinds", [1, 12])
def test_edge_instances_play(v, r, kinds):
    trial = play(RiskAwareMNLBandit(v, r), MixtureTS(r, MeanReward(), kinds=kinds), 3000)
    assert 0 <= trial.results[-1].exact_regret < np.inf


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_made_in_mid_trial_goes_on_alike(twin_of):
    def shelves(bandit, learner):
        for _ in range(300):
            learner.update(bandit.feed(message := learner.actions()))
            yield message.arm_pulls[0].arm.set.id[:]

    np.random.seed(0)
    v, r = reference.synthetic(0)
    players = RiskAwareMNLBandit(v, r, 4), MixtureTS(r, MeanReward(), 4)
    list(shelves(*players))
    twins = twin_of(players)
    assert list(shelves(*twins)) == list(shelves(*players))


def test_feedback_is_counted_on_the_shelf_that_it_names():
    learner = MixtureTS([0, 3, 2, 1], MeanReward(), 2)
    for shelf, *choices in ([1, 3], 3, 3, 0), ([2], 2), ([3, 1], 1, 0), ([1, 2, 3], 2):
        learner.update(feedback(shelf, *choices))
    sales = learner._trial_memory.state.belief
    assert sales.tally[mixture.SHELVES] == 3
    assert sales.customers[:9].tolist() == [1, 2, 2, 1, 0, 0, 1, 0, 0]
    assert len(shown_by(learner)) <= 2


def test_its_limits_are_refused():
    with pytest.raises(InputError, match="2,001 products; MixtureTS takes at most 2,000"):
        MixtureTS(np.arange(2002), MeanReward())
    with pytest.raises(InputError, match="kinds"):
        MixtureTS(PROFITS, MeanReward(), kinds=101)
    learner, pairs = (
        MixtureTS(np.arange(100), MeanReward(), 2),
        itertools.combinations(range(1, 100), 2),
    )
    for shelf in itertools.islice(pairs, 4000):
        learner.update(feedback(shelf, 0))
    with pytest.raises(InputError, match="at most 4,000 distinct"):
        learner.update(feedback(next(pairs), 0))
    learner.update(feedback([1, 2], 1))
