"""Comparisons, formats and figures."""

import csv
import math

import numpy as np
import pandas as pd
import pytest

from banditpylib_risk.analysis import Summary, summarize
from banditpylib_risk.analysis.estimates import TrialGroup, log_contrast
from banditpylib_risk.analysis.formats import number
from banditpylib_risk.analysis.grouping import read_groups
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.experiments import builtin_learners
from banditpylib_risk.records.reading import TrialColumns
from tests.experiments import tiny
from tests.records.samples import our_trial, write_trials

T_975_WITH_2_DEGREES = 4.302653


def summary_of(folder, finals, **view):
    """`finals` gives each learner's final regrets: a list of trials for each instance."""
    trials = [
        our_trial([0, x / 3, x], learner=learner, instance=f"i{i}", instance_digest=f"{i}", trial=n)
        for learner, instances in finals.items()
        for i, regrets in enumerate(instances)
        for n, x in enumerate(regrets)
    ]
    return Summary(read_groups([write_trials(folder / "x", trials)]), folder, **view)


def test_a_comparison_matches_values_worked_by_hand(tmp_path):
    finals = {"base": [[1, 3], [4], [0]], "mine": [[1], [5], [0], [99]], "half": [[1], [2], [0]]}
    mine, half = summary_of(tmp_path, finals).compare("BASE").itertuples(index=False)
    # Without each instance in turn, the ratio is 5/4, 1/2 and 1.
    margin = T_975_WITH_2_DEGREES * math.sqrt(2 * np.log([5 / 4, 1 / 2, 1]).var())
    assert mine[:2] == ("mine", "base")
    assert mine[2:8] == pytest.approx((1, math.exp(-margin), math.exp(margin), 1, 1, 3), rel=1e-5)
    # The instances differ much, and pairing cancels all of that.
    assert half[2:8] == pytest.approx((0.5, 0.5, 0.5, 2, 1, 3))


@pytest.mark.filterwarnings("error")
def test_regrets_of_zero_give_a_ratio_and_no_interval(tmp_path):
    summary = summary_of(tmp_path, {"none": [[0, 0]], "some": [[1, 2]]})
    assert summary.compare("none").ratio[0] == math.inf
    assert summary.compare("some").ratio[0] == 0
    assert math.isnan(summary.compare("some").ratio_high[0])


@pytest.mark.parametrize(("instances", "trials"), [(1, 10), (10, 2)])
def test_the_interval_holds_the_true_ratio_about_95_times_in_100(instances, trials):
    random = np.random.default_rng(0)

    def side(means):
        draws = means[:, None] * random.gamma(4, size=(instances, trials))
        return [
            TrialGroup(None, "", "", 0, [TrialColumns(None, None, None, [x], None) for x in row])
            for row in draws
        ]

    held = 0
    for _ in range(400):
        hardness = random.exponential(size=instances)
        _, low, high = log_contrast([1, -1], [side(3 * hardness), side(hardness)])
        held += low < math.log(3) < high
    assert 0.91 < held / 400 < 0.985


def test_summarize_writes_the_comparison_or_refuses_the_baseline(tmp_path):
    summary_of(tmp_path, {"a": [[1, 2], []], "b": [[2, 5], []], "apart": [[], [1]]})
    with pytest.raises(InputError, match="baseline is 'c'; expected one of the learners: a, b"):
        summarize(tmp_path / "x", baseline="c", output_dir=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.warns(RiskWarning, match="a played no instance of apart"):
        summary = summarize(tmp_path / "x", baseline="a", output_dir=tmp_path / "out")
    assert pd.read_csv(tmp_path / "out" / "comparison.csv").ratio.tolist() == pytest.approx([7 / 3])
    assert ["b", "2.333"] in [line.split()[:2] for line in str(summary).splitlines()]


def test_names_stay_text_in_every_format(tmp_path):
    name = r"=a_b & 5% #$x$ {\}~^|*<_"
    summary = summary_of(tmp_path, {name: [[1]], "[b]--c": [[2]]}, baseline="[b]--c")
    latex, markdown, table = map(summary.formatted, ["latex", "markdown", "csv"])
    assert (
        r"=a\_b \& 5\% \#\$x\$ \{\textbackslash{}\}\textasciitilde{}\textasciicircum{}"
        r"\textbar{}{*}\textless{}\_ &"
    ) in latex
    assert "{[}b{]}-{}-c" in latex
    assert r"95\% interval" in latex
    assert latex.count(r"\begin{tabular}") == latex.count(r"\end{tabular}") == 2
    assert r"| =a_b \& 5% #\$x\$ {\\}\~^\|\*\<\_ |" in markdown
    first, second = csv.DictReader(table.splitlines())
    assert (first["learner"], first["ratio"], second["ratio"]) == (f"'{name}", "0.5", "")
    with pytest.raises(InputError, match="expected one of text, latex, markdown, csv"):
        summary.formatted("html")


def test_learners_keep_the_order_in_which_they_were_given(tmp_path):
    def order(*names):
        summary = tiny.run(tmp_path, learners=builtin_learners(*names))
        return summary.table.learner.unique().tolist()

    assert order("TS", "PosteriorTS") == ["TS", "PosteriorTS"]
    assert order("UCB") == ["TS", "PosteriorTS", "UCB"]
    assert order("UCB", "PosteriorTS", "TS") == ["UCB", "PosteriorTS", "TS"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("log_axes", [False, True])
def test_no_band_falls_below_zero_and_no_legend_covers_a_panel(tmp_path, log_axes):
    finals = {f"a learner with a long name, {n}": [[0, 0, 9 + n], [1, 2]] for n in range(9)}
    summary = summary_of(tmp_path, finals | {"perfect": [[0, 0]] * 2}, log_axes=log_axes)
    figures = summary.figures(by_instance=True)
    assert list(figures) == ["regret", "regret_by_instance", "criterion"]
    assert figures["regret"].axes[0].get_yscale() == ("log" if log_axes else "linear")
    for figure in figures.values():
        figure.draw_without_rendering()
        (legend,) = figure.legends
        box = legend.get_window_extent()
        assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
        for axes in figure.axes:
            assert not box.overlaps(axes.get_tightbbox())
            paths = [path for band in axes.collections for path in band.get_paths()]
            assert min(path.vertices[:, 1].min() for path in paths) >= 0


def test_what_rounds_to_zero_has_no_sign():
    assert [number(x, ".2f") for x in (-0.001, -0.0, -0.01)] == ["0.00", "0.00", "-0.01"]
