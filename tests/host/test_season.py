import pytest

from banditpylib_risk.protocols import RiskAwareProtocol
from banditpylib_risk.records import read_trials
from tests.learners.test_season import HORIZON, STOCK, R, season, seller


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_hosts_learners_sell_no_more_than_the_stock(host, tmp_path):
    theirs = host.UCB(R, host.MeanReward(), 3), host.ThompsonSampling(R, 400, host.MeanReward(), 3)
    RiskAwareProtocol(season(), theirs).play(1, tmp_path / "trials.pb", 1)
    for trial in read_trials(tmp_path):
        assert trial.results[-1].total_actions == HORIZON
        assert (STOCK - trial.ending.purchases).tolist() == trial.season.stock_left[:]
        assert min(trial.season.stock_left[3:]) == 0
    assert host.trials_to_dataframe(str(tmp_path / "trials.pb")).total_actions.tolist() == [400] * 2


def test_ours_sell_a_season_in_the_hosts_protocol(host, tmp_path):
    bandit, file = season(), str(tmp_path / "out")
    ours = [seller(name, bandit) for name in ("StockTS", "PosteriorTS")]
    host.SinglePlayerProtocol(bandit, ours).play(2, file, 1, False, [100], HORIZON)
    regrets = host.trials_to_dataframe(file).groupby(["rounds", "learner"]).regret.mean()
    # Without rationing, much of the season's stock goes in its first quarter.
    assert regrets[100, "PosteriorTS"] < min(regrets[100, "StockTS"], 0)
    assert abs(regrets[HORIZON]).max() < 0.3 * HORIZON * bandit.best_value
