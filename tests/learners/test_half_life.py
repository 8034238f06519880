"""Learners that forget."""

import numpy as np
import pytest

from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners import FeatureTS, PooledTS, PosteriorTS
from banditpylib_risk.learners.episodic import Driver
from banditpylib_risk.rewards import MeanReward
from tests.messages import feedback, play, shown_by

PROFITS = [0, 1.0, 0.9, 0.8]


def feature_ts(*arguments, **options):
    return FeatureTS(*arguments, features=np.array([0, 1, 2, 4]), **options)


@pytest.mark.parametrize("half_life", [1, 7.5, 200])
def test_a_customer_counts_half_after_a_half_life(half_life):
    learner = PooledTS(PROFITS, MeanReward(), 2, half_life=half_life)
    choices = np.random.default_rng(0).integers(0, 3, 300)
    learner.update(feedback([1, 2], *choices.tolist()))
    weights = 0.5 ** (np.arange(300)[::-1] / half_life)
    faded = learner._model.belief.counts  # By falling profit, and then buying nothing.
    found = [faded.misses[0], faded.purchases[0], faded.purchases[1], faded.pairs[0, 1]]
    expected = [weights[choices == choice].sum() / weights.sum() for choice in (0, 1, 2, 1)]
    assert found / faded.seen[-1] == pytest.approx(expected)
    assert faded.seen[-1] == pytest.approx(weights.sum(), rel=0.022)
    assert Driver(learner).counts.purchases[1] == (choices == 1).sum()


@pytest.mark.parametrize("make", [PosteriorTS, PooledTS, feature_ts])
def test_only_with_a_half_life_does_it_follow_a_change_of_taste(make):
    def share_of_new_favourite(half_life):
        learner = make(PROFITS, MeanReward(), 1, half_life=half_life)
        for favourite, customers in (1, 200), (3, 50):
            for _ in range(customers // 10):
                learner.update(feedback([1, 2, 3], *[favourite] * 8, 0, 0))
        return np.mean([shown_by(learner) == [3] for _ in range(50)])

    assert share_of_new_favourite(None) < 0.1 < 0.8 < share_of_new_favourite(10)


def test_it_plays_alike_compiled_and_stepwise():
    bandit = RiskAwareMNLBandit([1, 0.2, 0.5, 0.9], PROFITS, 1)
    learner = PooledTS(PROFITS, MeanReward(), 1, half_life=50)
    compiled, stepwise = (play(bandit, learner, 500, stepwise=how) for how in (False, True))
    assert compiled.results[-1].exact_regret == pytest.approx(stepwise.results[-1].exact_regret)
    assert compiled.ending.purchases == stepwise.ending.purchases


@pytest.mark.parametrize("make", [PosteriorTS, PooledTS, feature_ts])
def test_a_half_life_is_checked_and_is_a_setting_only_where_it_is_set(make):
    assert make(PROFITS, MeanReward(), half_life=30).settings["half_life"] == 30
    assert "half_life" not in make(PROFITS, MeanReward(), half_life=np.inf).settings
    for bad in 0, 0.5, -1, np.nan, "long", True:
        with pytest.raises(InputError, match="half_life"):
            make(PROFITS, MeanReward(), half_life=bad)
