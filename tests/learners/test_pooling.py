"""PooledTS and FeatureTS, and the model behind them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from banditpylib_risk._kernels import pooled_counts
from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.learners import FeatureTS, PooledTS, PosteriorTS
from banditpylib_risk.learners.features import code_features, feature_columns
from banditpylib_risk.learners.pooled_model import PooledModel
from banditpylib_risk.rewards import CvarReward, MeanReward
from banditpylib_risk.solvers import Group, ShelfRules
from benchmarks.pooling import loss_leader_shop, star_is_covered
from tests.messages import feedback, final_regret, play, shown_by


def quantiles_of(counts, level, design=None):
    model = PooledModel(counts)
    model.refit(design)
    return model.quantiles(level, np.arange(len(counts.seen) - 1))


def quantiles(purchases, misses, level, design=None):
    """For products that were each shown alone, so that nothing pulls on their no-purchase rate."""
    counts = pooled_counts.no_pooled_counts(len(purchases), 0)
    for total, each in zip(counts, (purchases, misses, np.add(purchases, misses)), strict=False):
        total[:] = np.r_[each, np.sum(each)]
    return quantiles_of(counts, level, design)


def test_with_no_data_the_prior_spans_rare_and_popular_products():
    low, middle, high = (quantiles([0], [0], level)[0] for level in (0.025, 0.5, 0.975))
    assert 0 < 10 * low < middle < 1 < high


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


def test_useless_features_write_off_no_untried_product():
    """One that is written off is never tried, so nothing would ever put the mistake right."""
    for seed in range(8):
        rng = np.random.default_rng(seed)
        design = code_features(feature_columns(rng.random((1000, 20)) < 0.3), 1000)
        misses = np.repeat([3, 0], [300, 700])
        purchases = rng.poisson(misses * rng.choice([0.01, 0.9], 1000, p=[0.7, 0.3]))
        hopes, plain = (quantiles(purchases, misses, 0.9, each)[300:] for each in (design, None))
        assert hopes.min() > plain.min() / 4


def test_reference_products_bring_the_estimates_nearer_the_full_likelihoods():
    """A new product is shown with three old ones, so few of its visitors buy nothing."""
    rng, v = np.random.default_rng(0), np.array([2.0, 3.0, 4.0, 1.0, 1.0])
    old, new = np.array([0, 1, 2, 4]), np.arange(5)
    known = pooled_counts.no_pooled_counts(4, 4)
    for chosen in rng.choice(old, 20_000, p=v[old] / v[old].sum()):
        pooled_counts.record_visit(known, old, chosen, 1.0)
    errors = []
    for _ in range(100):
        counts = known._make(map(np.copy, known))
        for chosen in rng.choice(new, 500, p=v / v.sum()):
            pooled_counts.record_visit(counts, new, chosen, 1.0)
        bought = counts.purchases[3]
        likeliest = v[old].sum() * bought / (500 - bought)
        errors.append(
            np.log([quantiles_of(counts, 0.5)[3], bought / counts.misses[3]]) - np.log(likeliest)
        )
    ours, plain = np.sqrt(np.mean(np.square(errors), axis=0))
    assert ours < plain / 2


def test_a_shelf_unlike_the_shops_others_is_judged_by_its_own_customers():
    """Twenty products are only ever shown with a bestseller, and twenty others never."""
    rng, v = np.random.default_rng(0), np.r_[np.full(40, 0.1), 20.0, 1.0]
    counts = pooled_counts.no_pooled_counts(41, 0)
    for shelf, visits in [(np.r_[:20, 40, 41], 10_000), (np.r_[20:40, 41], 10_000)]:
        for chosen in rng.choice(shelf, visits, p=v[shelf] / v[shelf].sum()):
            pooled_counts.record_visit(counts, shelf, chosen, 1.0)
    found = quantiles_of(counts, 0.5)
    assert [found[:20].mean(), found[20:40].mean(), found[40]] == pytest.approx(
        [0.1, 0.1, 20], rel=0.1
    )


def test_a_stars_interval_holds_its_preference():
    assert sum(star_is_covered(200, 10, 20, 1500, seed) for seed in range(10)) >= 8


def test_a_loss_leader_is_found():
    for seed in range(10):
        v, r = loss_leader_shop(seed)
        bandit = RiskAwareMNLBandit(v, r, 4, CvarReward(0.1))
        regret = final_regret(bandit, PooledTS(r, CvarReward(0.1), 4), 100_000, index=seed)
        assert regret < 0.05 * 100_000 * bandit.best_value


def test_pooling_pays_where_preferences_are_small():
    rng = np.random.default_rng(0)
    v, r = np.r_[1, rng.uniform(0, 0.01, 200)], np.r_[0, rng.uniform(0.1, 1, 200)]
    bandit = RiskAwareMNLBandit(v, r, 6)
    pooled, plain = (
        sum(final_regret(bandit, cls(r, MeanReward(), 6), 30_000, index=i) for i in range(3))
        for cls in (PooledTS, PosteriorTS)
    )
    assert pooled < plain


@pytest.fixture(scope="module")
def catalogue():
    rng = np.random.default_rng(0)
    features = pd.DataFrame({"size": rng.normal(50, 10, 301), "brand": rng.choice([*"abc"], 301)})
    v = 0.03 * np.exp((features["size"] - 50) / 10 + features.brand.map({"a": -1, "b": 0, "c": 1}))
    r = np.r_[0, rng.uniform(0.1, 1, 300)]
    return RiskAwareMNLBandit(np.r_[1, v[1:]], r, 10), r, features


@pytest.mark.parametrize("batch_size", [1, 100])
def test_telling_features_pay_and_shuffled_ones_cost_little(catalogue, batch_size):
    bandit, r, features = catalogue
    learners = [
        FeatureTS(r, MeanReward(), 10, features=features),
        FeatureTS(r, MeanReward(), 10, features=features.sample(frac=1, random_state=0)),
        PooledTS(r, MeanReward(), 10),
    ]
    telling, shuffled, plain = (
        sum(final_regret(bandit, each, 10_000, index=i, batch_size=batch_size) for i in range(4))
        for each in learners
    )
    assert 1.5 * telling < plain
    assert shuffled < 1.5 * plain


@pytest.mark.parametrize("batch_size", [1, 7])
def test_feature_ts_plays_alike_compiled_and_stepwise(catalogue, batch_size):
    bandit, r, features = catalogue
    learner = FeatureTS(r, MeanReward(), 10, features=features)
    compiled, stepwise = (
        play(bandit, learner, 400, [100], batch_size=batch_size, stepwise=how).results
        for how in (False, True)
    )
    assert [x.exact_regret for x in compiled] == pytest.approx([x.exact_regret for x in stepwise])


def test_a_copy_made_in_mid_trial_goes_on_alike(catalogue):
    def shelves(learner):
        for _ in range(20):
            yield (shown := shown_by(learner))
            learner.update(feedback(shown, shown[0], 0))

    learner = FeatureTS(catalogue[1], MeanReward(), 10, features=catalogue[2])
    list(shelves(learner))
    assert list(shelves(pickle.loads(pickle.dumps(learner)))) == list(shelves(learner))


def test_the_features_form_and_row_0_do_not_matter(catalogue):
    bandit, r, frame = catalogue
    rows = [["none", None], *frame.to_numpy().tolist()[1:]]
    regrets = {
        final_regret(bandit, FeatureTS(r, MeanReward(), 10, features=features), 300)
        for features in (frame, rows, np.array(rows, object))
    }
    assert len(regrets) == 1


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (np.ones((2, 1)), "has 2 rows; expected 3"),
        (None, "expected a matrix or a data frame"),
        ([[0], [1], [1, 2]], "rows of one length"),
        ([[0], [1], [np.inf]], "holds inf"),
    ],
)
def test_bad_features_are_named(features, message):
    with pytest.raises(InputError, match=message):
        FeatureTS([0, 1, 2], MeanReward(), features=features)


def test_only_a_feature_that_is_lost_is_warned_of(recwarn):
    FeatureTS([0, 1, 2, 3], MeanReward(), features=[[0, 0, 0], [1, 0, 5], [0, 1, 5], [0, 1, 5]])
    assert not recwarn
    with pytest.warns(RiskWarning, match="mostly missing"):
        FeatureTS([0, 1, 2, 3], MeanReward(), features=[[0], [1], [None], [None]])


@pytest.mark.parametrize("batch_size", [1, 10])
def test_feature_ts_keeps_to_shelf_rules(catalogue, batch_size):
    """The bandit refuses a shelf that breaks one, and the stepwise interface asks it each time."""
    _, r, features = catalogue
    brands = [Group(rows.index, 2, 4) for _, rows in features[1:].groupby("brand")]
    rules = ShelfRules(include=[int(r[1:].argmin()) + 1], exclude=[int(r.argmax())], groups=brands)
    bandit = RiskAwareMNLBandit(np.r_[1, np.full(300, 0.1)], r, 10, rules=rules)
    learner = FeatureTS(r, MeanReward(), 10, features=features, rules=rules)
    assert final_regret(bandit, learner, 200, batch_size=batch_size, stepwise=True) > 0
    with pytest.raises(InputError, match="rule"):
        final_regret(bandit, FeatureTS(r, MeanReward(), 10, features=features), 200, stepwise=True)
