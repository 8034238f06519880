import functools
import os

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection

from banditpylib_risk import analysis, experiments
from banditpylib_risk.analysis.grouping import read_groups
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.experiments import builtin_learners, synthetic_instances
from banditpylib_risk.learners import RiskAwareUCB
from banditpylib_risk.rewards import CvarReward, MeanReward
from tests.analysis.test_views import summary_of
from tests.experiments import tiny
from tests.experiments.test_running import SHOP, FirstProduct
from tests.records.samples import our_trial, write_trials

pytestmark = pytest.mark.filterwarnings("ignore::banditpylib_risk.errors.RiskWarning")


def sweep(folder, parameter, values, **changes):
    settings = {name: value for name, value in tiny.settings().items() if name != parameter}
    return experiments.sweep(parameter, values, **settings | changes, output_dir=folder)


def test_a_learner_that_never_learns_has_the_exponent_1(tmp_path):
    first = {"instances": [SHOP], "learners": {"first": FirstProduct}, "reward": MeanReward()}
    result = sweep(tmp_path, "horizon", [1e1, 40, 160], card_limit=1, figure="regret", **first)
    assert result.table[["horizon", "regret_mean"]].to_numpy().ravel() == pytest.approx(
        [10, 5, 40, 20, 160, 80]
    )
    assert tuple(result.exponents.iloc[0, 1:]) == pytest.approx((1, 1, 1, 3))
    assert str(result).splitlines()[2].split()[:5] == ["first", "5", "20", "80", "1.00"]
    for frame, name in (result.table, "sweep.csv"), (result.exponents, "exponents.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), frame, check_dtype=False)
    assert set(result.table) == set(result.points[10].table)
    assert (tmp_path / "sweep.pdf").exists()
    assert (tmp_path / "horizon=40" / "figure1.png").exists()
    (axes,) = result.figures()["sweep"].axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert axes.get_lines()[0].get_label() == "first: exponent 1.00 (1.00 to 1.00)"


POINTS = {
    "card_limit": ([1, float("inf")], {}, {"card_limit": None}),
    "alpha": ([0.7, 0.9], {}, {"reward": CvarReward(0.9)}),
    "products": (
        [3, 4],
        {"instances": lambda products: synthetic_instances(2, products)},
        {"instances": synthetic_instances(2, 4)},
    ),
    "cap": (
        [1, 2],
        {"learners": lambda cap: builtin_learners("UCB", max_preference=cap)},
        {"learners": builtin_learners("UCB", max_preference=2)},
    ),
}


@pytest.mark.parametrize("parameter", POINTS)
def test_a_point_is_an_ordinary_run(tmp_path, parameter):
    values, varied, last = POINTS[parameter]
    result = sweep(tmp_path / "sweep", parameter, values, **varied)
    tiny.run(tmp_path / "alone", **last)
    assert tiny.contents(result.points[values[-1]].folder) == tiny.contents(tmp_path / "alone")
    assert result.table[parameter].unique().tolist() == values
    result.figures()["sweep"].draw_without_rendering()


def test_a_stopped_sweep_ends_with_the_same_files(tmp_path):
    def files():
        return {path: tiny.contents(path) for path in [tmp_path, *tmp_path.glob("seed=*")]}

    go = functools.partial(sweep, tmp_path, "seed", [0, 1, 2], baseline="TS")
    assert go().compare("TS").seed.tolist() == [0, 1, 2]
    unbroken = files()
    for path in tmp_path.rglob("*.csv"):
        path.unlink()
    os.truncate(tmp_path / "seed=1" / "trials.pb", 500)
    (tmp_path / "seed=2" / "trials.pb").unlink()
    go(workers=3)
    assert files() == unbroken


def test_a_learners_keyword_can_be_swept_and_a_criterions_parameter_gets_no_exponent(tmp_path):
    result = sweep(tmp_path / "a", "half_life", [20, np.inf], learners=["PosteriorTS", "UCB"])
    for value, point in result.points.items():
        alone = builtin_learners("PosteriorTS", "UCB", half_life=value)
        expected = tiny.run(tmp_path / f"{value}", learners=alone).folder
        assert tiny.contents(point.folder) == tiny.contents(expected)
    result = sweep(tmp_path / "b", "alpha", [0.7, 0.9])
    assert result.exponents.exponent.isna().all()
    assert "exponent" not in str(result)


def test_the_points_share_their_workers(tmp_path):
    class Signing(RiskAwareUCB):
        def reset(self):
            super().reset()
            (tmp_path / f"{os.getpid()}.worker").touch()

    sweep(tmp_path, "horizon", [1, 2, 3], learners={"signing": Signing}, workers=2)
    assert len(list(tmp_path.glob("*.worker"))) == 2


def test_a_sweeps_folder_can_be_summarized_and_has_a_default(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = [sweep(None, "seed", values).folder for values in ([1, 2], [2, 1], [1, 3])]
    assert folders[0] == folders[1] != folders[2]
    assert analysis.summarize(folders[0]).table.trials.tolist() == [4] * 4


REFUSED = {
    "Nothing depends on colour": ("colour", [1, 2], {}),
    "workers changes no trial": ("workers", [1, 2], {}),
    "is a column of the summary": ("learner", [1, 2], {}),
    "expected a name": ("../x", [1], {}),
    "too large": ("horizon", [10**400], {}),
    "no values": ("horizon", [], {}),
    "expected a list of numbers": ("horizon", 5, {}),
    "is '5'; expected a number": ("horizon", ["5"], {}),
    "more than 100 values": ("seed", range(10**12), {}),
    "At horizon=3000000000: horizon is": ("horizon", [10, 3e9], {}),
    "both swept and given": ("horizon", [10], {"horizon": 20}),
    "unexpected keyword argument 'horzon'": ("seed", [1], {"horzon": 20}),
    "trials in all": ("trials", [1, 2_000_000], {}),
    "checkpoint_every is 150; expected": ("horizon", [10, 2e9], {}),
    "may show 2 products": (
        "card_limit",
        [2, 1],
        {"learners": {"x": functools.partial(RiskAwareUCB, card_limit=2)}},
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_bad_sweep_is_refused_before_any_file_is_made(tmp_path, message):
    parameter, values, changes = REFUSED[message]
    with pytest.raises(InputError, match=message):
        sweep(tmp_path / "sweep", parameter, values, **changes)
    assert not (tmp_path / "sweep").exists()


def test_a_comparison_does_not_outlive_its_trials(tmp_path):
    sweep(tmp_path, "seed", [0], baseline="TS")
    assert len(list(tmp_path.rglob("comparison.csv"))) == 2
    sweep(tmp_path, "seed", [0], trials=3)
    assert not list(tmp_path.rglob("comparison.csv"))
    (tmp_path / "comparison.csv").write_text("mine")
    sweep(tmp_path, "seed", [0])
    assert (tmp_path / "comparison.csv").read_text() == "mine"


def test_the_learners_intervals_stand_side_by_side(tmp_path):
    learners = builtin_learners("TS", "PosteriorTS")
    result = sweep(tmp_path, "horizon", [300, 600], learners=learners)
    figure = result.figures()["sweep"]
    figure.draw_without_rendering()
    (axes,) = figure.axes
    bars = [each for each in axes.collections if isinstance(each, LineCollection)]
    assert len({each.get_transform().transform((300, 1))[0] for each in bars}) == 2
    for line, each in zip(axes.get_lines(), bars, strict=True):
        (x, low), (_, high) = np.transpose(each.get_segments(), (1, 2, 0))
        assert x.tolist() == [300, 600]
        assert (low < line.get_ydata()).all()
        assert (line.get_ydata() < high).all()
        assert (
            high <= x * result.table.best_value.mean() * (1 + 1e-9)
        ).all()  # All there is to lose.


def swept(folder, finals):
    """A sweep of a learner with these final regrets, on one instance, by value."""
    points = {x: summary_of(folder / str(x), {"mine": [trials]}) for x, trials in finals.items()}
    return analysis.Sweep("width", points, folder)


@pytest.mark.parametrize("middle", [[1, 1.1], [1], [7.7, 7.7], [40, 41]])
def test_no_power_law_is_fitted_to_a_curve_that_turns(tmp_path, middle):
    with pytest.warns(RiskWarning, match="both falls and rises with width"):
        result = swept(tmp_path, {1: [8, 8], 4: [16, 16], 2: middle})
    assert np.isnan(result.exponents.exponent[0])


def test_a_bar_under_a_criterion_with_no_known_bound_ends_with_students_interval(tmp_path):
    trials = [our_trial([0, x], criterion="sharpe()", instance=f"i{x}") for x in (1, 99)]
    summary = analysis.Summary(read_groups([write_trials(tmp_path / "x", trials)]), tmp_path)
    (axes,) = analysis.Sweep("width", {1: summary}, tmp_path).figures()["sweep"].axes
    assert axes.collections[-1].get_segments()[0][1, 1] == pytest.approx(50 + 12.706 * 49, 1e-4)


def test_a_dip_by_chance_leaves_the_exponent(tmp_path):
    result = swept(tmp_path, {1: [1, 1], 8: [7, 9], 9: [6, 9], 64: [64, 64]})
    assert result.exponents.exponent[0] == pytest.approx(1, abs=0.01)


def test_points_that_the_fit_leaves_out_are_named_and_drawn(tmp_path):
    with pytest.warns(RiskWarning) as caught:
        result = swept(tmp_path, {0: [5], 1: [0], 2: [2], 4: [4]})
    assert "leave out width 0," in str(caught[0].message)
    assert "no regret at width 1," in str(caught[1].message)
    assert result.figures()["sweep"].axes[0].get_lines()[0].get_ydata().tolist() == [5, 0, 2, 4]
    assert result.formatted("csv", wide=True).splitlines()[:2] == ["width,instance,mine", "0,i0,5"]


def test_a_sweep_resumes_with_its_own_checkpoints(tmp_path):
    earlier = sweep(tmp_path, "horizon", [200, 300], checkpoint_every=lambda horizon: horizon // 10)
    assert str(sweep(tmp_path, "horizon", [200, 300], checkpoint_every=None)) == str(earlier)
