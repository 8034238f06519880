import pytest

from banditpylib_risk.bandits import RiskAwareMNLBandit
from banditpylib_risk.learners import FeatureTS
from banditpylib_risk.records import trials_to_dataframe


@pytest.mark.parametrize("processes", [1, 2])
def test_feature_ts_learns_in_the_hosts_protocol(host, tmp_path, processes):
    v, r, reward = [1, 0.05, 0.1, 0.6, 0.8], [0, 1, 0.9, 0.8, 0.7], host.MeanReward()
    bandit = RiskAwareMNLBandit(v, r, 2)
    learner = FeatureTS(r, reward, 2, features=[[0], [1], [2], [7], [8]])
    host.SinglePlayerProtocol(bandit, [learner]).play(
        2, str(tmp_path / "out"), processes, horizon=1000
    )
    regrets = trials_to_dataframe(tmp_path / "out").regret
    assert len(regrets) == 2
    assert (regrets < 0.1 * 1000 * bandit.best_value).all()
