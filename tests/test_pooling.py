import numpy as np
import pytest
from scipy import stats

from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.kernels.beliefs.pooled import new_pool, pooled_quantiles
from banditpylib_risk.kernels.beliefs.pooled_counts import (
    PooledCounts as Counts,
    no_pooled_counts,
    record,
)
from banditpylib_risk.learners import PooledTS, PosteriorTS
from banditpylib_risk.rewards import MeanReward
from tests.messages import final_regret


def quantiles(purchases, misses, level):
    """For products that were each shown alone, so that nothing pulls on their no-purchase rate."""
    seen = np.add(purchases, misses)
    counts = Counts(
        *(np.r_[each, np.sum(each)].astype(float) for each in (purchases, misses, seen)),
        pairs=np.zeros((0, 0)),
    )
    found = np.empty(len(seen))
    pooled_quantiles(counts, new_pool(len(seen)), level, found)
    return found


@pytest.mark.parametrize("level", [0.025, 0.5, 0.975])
def test_with_no_data_the_posterior_is_the_broad_prior(level):
    found = quantiles([0], [0], level)[0]
    below = 0.99 * stats.lomax(8, scale=8).cdf(found) + 0.01 * stats.lomax(1, scale=8).cdf(found)
    assert below == pytest.approx(level, abs=0.004)


@pytest.mark.parametrize("level", [0.025, 0.5, 0.975])
@pytest.mark.parametrize(("n", "m"), [(5000, 4000), (3000, 10**9), (10**8, 10**4)])
def test_much_data_gives_the_textbook_posterior_at_any_scale(n, m, level):
    textbook = stats.betaprime(n, m)
    assert abs(quantiles([n], [m], level)[0] - textbook.ppf(level)) < 0.08 * textbook.std()


def test_an_untried_product_is_expected_to_be_like_the_others():
    rng = np.random.default_rng(0)
    truth = rng.choice([0.02, 0.8], 2000, p=[0.7, 0.3])
    purchases, misses = np.r_[0, rng.negative_binomial(400, 1 / (1 + truth))], [0] + [400] * 2000
    assert quantiles(purchases, misses, 0.35)[0] == pytest.approx(0.02, rel=0.25)
    assert quantiles(purchases, misses, 0.85)[0] == pytest.approx(0.8, rel=0.1)


def test_yardsticks_bring_the_estimates_near_the_full_likelihoods():
    """A new product is shown with three old ones, so few of its visitors buy nothing."""
    rng, v = np.random.default_rng(0), np.array([2.0, 3.0, 4.0, 1.0, 1.0])
    old, new = np.array([0, 1, 2, 4]), np.arange(5)
    known = no_pooled_counts(4)
    for chosen in rng.choice(old, 20_000, p=v[old] / v[old].sum()):
        record(known, old, 3, chosen)
    errors = []
    for _ in range(100):
        counts, found = Counts(*map(np.copy, known)), np.empty(4)
        for chosen in rng.choice(new, 500, p=v / v.sum()):
            record(counts, new, 4, chosen)
        pooled_quantiles(counts, new_pool(4), 0.5, found)
        bought = counts.purchases[3]
        likeliest = v[old].sum() * bought / (500 - bought)
        errors.append(np.log([found[3] / likeliest, bought / counts.misses[3] / likeliest]))
    ours, plain = np.sqrt(np.mean(np.square(errors), axis=0))
    assert ours < plain / 3


def test_pooling_pays_where_preferences_are_small():
    rng = np.random.default_rng(0)
    v, r = np.r_[1, rng.uniform(0, 0.01, 200)], np.r_[0, rng.uniform(0.1, 1, 200)]
    bandit = RiskAwareMNLBandit(v, r, 6)
    pooled, plain = (
        sum(final_regret(bandit, cls(r, MeanReward(), 6), 30_000, index=i) for i in range(3))
        for cls in (PooledTS, PosteriorTS)
    )
    assert pooled < 0.7 * plain
