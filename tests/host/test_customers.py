import pytest

from banditpylib_risk.bandits import Customers, Kinds, RiskAwareMNLBandit
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners import CustomLearner, PosteriorTS
from banditpylib_risk.protocols import RiskAwareProtocol
from banditpylib_risk.records import trials_to_dataframe
from tests.bandits.test_customers import REWARD, R, V, cycling, linear, standard


@pytest.mark.parametrize("processes", [1, 2])
def test_linear_ts_learns_from_contexts_in_the_hosts_protocol(host, tmp_path, processes):
    bandit = standard(theta=[2.0, -1.0, 1.0])
    assert type(bandit.context) is host.data_pb2.Context
    protocol = host.SinglePlayerProtocol(bandit, [linear(bandit)])
    protocol.play(2, str(tmp_path / "out"), processes, False, [100, 500], 600)
    regrets = trials_to_dataframe(tmp_path / "out").groupby("rounds").regret.mean()
    assert 0 < regrets[600] - regrets[500] < regrets[100] / 2


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_hosts_learner_plays_wherever_profits_are_fixed(host, tmp_path):
    learners = [host.UCB(R, host.MeanReward(), 4), PosteriorTS(R, REWARD, 4)]
    for bandit in cycling(V, V**2), RiskAwareMNLBandit(None, R, 4, customers=Kinds([1], [V])):
        host.SinglePlayerProtocol(bandit, learners).play(1, str(tmp_path / "out"), 1, horizon=50)
    assert list(trials_to_dataframe(tmp_path / "out").regret > 0) == [True] * 4
    with pytest.raises(InputError, match="needs fixed profits"):
        RiskAwareProtocol(standard(10), learners[:1])
    with pytest.raises(InputError, match="needs fixed profits"):
        host.SinglePlayerProtocol(standard(10), learners[:1]).play(
            1, str(tmp_path / "x"), 1, horizon=5
        )


def test_closures_reach_the_hosts_workers(host, tmp_path):
    def fading(t, preferences):
        preferences[1] = V[1] / (1 + t)

    def rule(preferences):
        for i in range(1, len(preferences)):
            preferences[i] = V[i]

    bandit = RiskAwareMNLBandit(V, R, 4, customers=Customers(fading))
    protocol = host.SinglePlayerProtocol(bandit, [CustomLearner(R, REWARD, 4, rule=rule)])
    protocol.play(1, str(tmp_path / "out"), 1, horizon=20)
    assert trials_to_dataframe(tmp_path / "out").total_actions.tolist() == [20]
