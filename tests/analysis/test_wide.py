"""The table as papers print it, and LaTeX that needs no package."""

import csv

import pytest

from banditpylib_risk.analysis import Summary
from banditpylib_risk.analysis.grouping import read_groups
from banditpylib_risk.errors import RiskWarning
from tests.analysis.test_views import summary_of
from tests.records.samples import our_trial, write_trials

# Student's t with 2 degrees of freedom is 4.303, so 8, 10 and 12 give 10 ± 4.303 · 2/√3.
FINALS = {"a": [[8, 10, 12], [1000, 1000, 1000], [3]], "b_2": [[18, 20, 22], [0.1, 0.2, 0.3]]}


def cells(text, separator):
    return [[cell.strip(" \\") for cell in line.split(separator)] for line in text.splitlines()]


def test_every_format_has_a_row_for_each_instance_and_the_best_in_bold(tmp_path):
    summary = summary_of(tmp_path, FINALS)
    assert list(csv.reader(summary.formatted("csv", wide=True).splitlines())) == [
        ["instance", "a", "b_2"],
        ["i0", "10.0 ± 5.0", "20.0 ± 5.0"],
        ["i1", "1,000.0 ± 0.0", "0.200 ± 0.248"],
        ["i2", "3", ""],
        ["mean", "337.7 ± 1,424.9", ""],  # Of 10, 1,000 and 3. b_2 did not play all three.
    ]
    assert summary.formatted(wide=True).splitlines() == [
        "Regret: cvar(alpha=0.5), 200 customers (* marks the best)",
        "instance                a             b_2",
        "i0            *10.0 ± 5.0      20.0 ± 5.0",
        "i1          1,000.0 ± 0.0  *0.200 ± 0.248",
        "i2                      3",
        "mean      337.7 ± 1,424.9",
    ]
    assert cells(summary.formatted("markdown", wide=True), "|")[4][1:4] == [
        *("i0", "**10.0 ± 5.0**", "20.0 ± 5.0")
    ]
    assert cells(summary.formatted("latex", wide=True), "&")[6] == [
        *("i1", r"1,000.0 $\pm$ 0.0", r"textbf{0.200 $\pm$ 0.248}")
    ]


def test_one_csv_table_tells_criteria_apart(tmp_path):
    file = write_trials(tmp_path / "x", [our_trial(), our_trial(criterion="mean")])
    assert Summary(read_groups([file]), tmp_path).formatted("csv", wide=True).splitlines() == [
        "criterion,horizon,batch_size,instance,UCB",
        "cvar(alpha=0.5),200,1,shop,2.2",
        "mean,200,1,shop,2.2",
    ]


def test_a_learner_that_stops_with_an_answer_has_its_customers_in_csv_too(tmp_path):
    trial = our_trial([0, 0, 0], horizon=1000, answer={"assortment": [1]})
    summary = Summary(read_groups([write_trials(tmp_path / "x", [trial])]), tmp_path)
    assert summary.formatted(wide=True).splitlines()[2].split() == ["shop", "200.0"]
    assert summary.formatted("csv", wide=True).splitlines()[1] == "shop,200.0"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "spelt"),
    [
        ("α≥0.5", r"$\alpha \geq$0.5"),
        ("5 µs, σ²", r"5 $\mu$s, $\sigma$\textsuperscript{2}"),
        ("Erdős–Re\u0301nyi", r"Erd\H{o}s{--}R\'{e}nyi"),
        ("５％…", r"5\%..."),
    ],
)
def test_latex_spells_signs_and_accents_in_ascii(tmp_path, name, spelt):
    latex = summary_of(tmp_path, {name: [[1]], "b": [[2]]}, baseline=name).formatted("latex")
    assert f"& {spelt} " in latex
    assert latex.isascii()


def test_letters_that_latex_lacks_are_kept_and_warned_of(tmp_path):
    with pytest.warns(RiskWarning, match="XeLaTeX"):
        assert "茶й" in summary_of(tmp_path, {"茶й": [[1]]}).formatted("latex")
