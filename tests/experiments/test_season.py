import json
from dataclasses import replace

import numpy as np
import pytest

from banditpylib_risk import experiments
from banditpylib_risk.cli.main import main
from banditpylib_risk.errors import InputError
from banditpylib_risk.learners import PosteriorTS
from banditpylib_risk.records import read_trials
from banditpylib_risk.rewards import MeanReward

SEASONS = experiments.season_instances(2, products=4, horizon=200)


def run(folder, instances=SEASONS, learners=None, **options):
    learners = learners or experiments.builtin_learners("StockTS", "PosteriorTS")
    usual = {"card_limit": 2, "horizon": 200, "trials": 12, "workers": 1, "figure": None}
    return experiments.run(instances, learners, MeanReward(), output_dir=folder, **usual | options)


def test_the_table_has_the_season_s_profit_and_the_units_left(tmp_path):
    summary, season = run(tmp_path), SEASONS[0]
    trials = [
        t for t in read_trials(tmp_path) if (t.instance, t.learner) == ("season_1", "StockTS")
    ]
    sold = np.array([trial.ending.purchases for trial in trials])
    profits, row = np.sort(sold @ season.revenues), summary.table.iloc[0]
    assert [trial.season.stock_left[:] for trial in trials] == (season.stock - sold).tolist()
    expected = [profits.mean(), profits[:2].mean(), profits[0], (season.stock - sold).sum() / 12]
    found = row[["profit_mean", "profit_worst_tenth", "profit_worst", "units_left_mean"]]
    assert found.tolist() == pytest.approx(expected)
    assert row.bound_share == pytest.approx(1 - row.regret_mean / (200 * row.best_value))
    assert (
        f"{summary.table.bound_share[::2].mean():.1%}"
        in str(summary).partition("The season's profit")[2]
    )
    left = summary.figures()["season"].axes[1].get_lines()[0].get_ydata()
    shares = summary.table.units_left_mean[::2] / [one.stock.sum() for one in SEASONS]
    assert (left[0], left[-1]) == pytest.approx((100, 100 * shares.mean()))


def test_a_season_is_resumed_and_other_stock_is_refused(tmp_path):
    run(tmp_path / "resumed", trials=1)
    again = experiments.read_instances(tmp_path / "resumed" / "config.json")
    resumed, whole = run(tmp_path / "resumed", again, trials=3), run(tmp_path / "whole", trials=3)
    assert resumed.table.profit_mean.tolist() == whole.table.profit_mean.tolist()
    for stock in None, SEASONS[1].stock + 1:
        others = [SEASONS[0], replace(SEASONS[1], stock=stock)]
        with pytest.raises(InputError, match="season_2 has other stock there"):
            run(tmp_path / "whole", others, experiments.builtin_learners("PosteriorTS"))


def test_stock_goes_only_to_a_factory_that_can_use_it(tmp_path):
    def any_keywords(horizon, **keywords):
        return PosteriorTS(**keywords)

    assert len(run(tmp_path, learners={"mine": any_keywords}, trials=1).table) == 2
    with pytest.raises(InputError, match="StockTS needs a limited stock"):
        run(tmp_path / "none", experiments.synthetic_instances(1))


@pytest.mark.parametrize(
    ("stock", "outcome"),
    [
        ([None, "3", None], [0, 3, np.inf]),
        (["-", 3.0, "inf"], [0, 3, np.inf]),
        ([0, -3, 1], r"shop.json: stock\[1\] is -3"),
        ([0, 0.5, 1], r"stock\[1\] is 0.5"),
        ([0, "", 1], r'stock\[1\] is ""'),
        ([3, 1], "stock has 2 entries; expected 3"),
        (3, "no list named stock"),
    ],
)
def test_an_instance_file_gives_its_stock_or_names_the_fault(tmp_path, stock, outcome):
    content = {"preference_params": [1, 1, 1], "revenues": [0, 1, 2], "stock": stock}
    (file := tmp_path / "shop.json").write_text(json.dumps(content))
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            experiments.read_instances(file)
    else:
        assert experiments.read_instances(file)[0].stock.tolist() == outcome


def test_the_experiment_draws_its_figure(tmp_path, capsys):
    flags = ["--experiment=season", "--learners=StockTS", "--horizon=300", "--instances=1"]
    assert not main(["run_experiment", *flags, "--workers=1", f"--output_dir={tmp_path}"])
    assert "units left" in capsys.readouterr().out
    assert (tmp_path / "season.png").exists()
