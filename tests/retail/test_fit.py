import importlib.util
import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from banditpylib_risk import retail
from banditpylib_risk.errors import InputError, RiskWarning
from banditpylib_risk.retail.estimation import likelihood
from banditpylib_risk.retail.estimation.fit import fit_visits
from banditpylib_risk.retail.estimation.pooled import Pool, pool
from banditpylib_risk.retail.io.log import read_log
from banditpylib_risk.retail.io.options import ReadingOptions
from benchmarks import logs
from tests.retail.logs import indicators, simulate, to_long
from tests.support import DATA, needs_data, run_python


def wide(*rows):
    return pd.DataFrame(rows, columns=["shown", "chosen", "count"])


def fit_log(log):
    return fit_visits(read_log(log, ReadingOptions()))


def test_two_sales_in_ten_visits_give_a_quarter():
    log = pd.DataFrame({"visit": range(10), "product": "a", "chosen": [1, 1] + [0] * 8})
    [row] = retail.fit_preferences(log).to_dict("records")
    assert row == {
        "product": "a",
        "visits": 10,
        "purchases": 2,
        "preference": pytest.approx(0.25),
        "log_preference_se": pytest.approx(math.sqrt(1 / 2 + 1 / 8)),
        "note": "",
    }


@needs_data
def test_cameras_match_the_published_fit():
    fit = retail.fit_preferences(pd.read_csv(DATA / "choices/camera_log.csv")).set_index("product")
    known = pd.read_csv(DATA / "choices/camera_fit.csv", index_col="product")
    pd.testing.assert_frame_equal(fit.loc[known.index, known.columns], known, rtol=1e-3, atol=0)


@pytest.mark.parametrize("scale", [0.05, 1, 15])
def test_fit_matches_a_general_optimiser(scale):
    truth = scale * np.array([0.4, 1, 2, 0.7, 1.5])
    log = simulate(truth, 800, seed=1)
    shown, bought = indicators(log, 5)

    def loss(theta):
        return np.log1p(shown @ np.exp(theta)).sum() - (bought @ theta).sum()

    best = optimize.minimize(loss, np.zeros(5), jac="3-point", tol=1e-8).x
    steps = 1e-3 * np.eye(5)
    curvature = [
        [sum(s * t * loss(best + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(curvature) / 4e-6)))
    for form in (log, to_long(log)):
        fit = retail.fit_preferences(form)
        assert fit["preference"].tolist() == pytest.approx(np.exp(best), rel=1e-5)
        assert fit["log_preference_se"].tolist() == pytest.approx(errors, rel=1e-4)


def test_preferences_far_apart_are_found():
    log = wide(
        ("a|b", "a", 10**11), ("a|b", "b", 3), ("a|b", "", 2000), ("c", "c", 1), ("c", "", 10**10)
    )
    fit = retail.fit_preferences(log)
    assert fit["preference"].tolist() == pytest.approx([5e7, 1.5e-3, 1e-10], rel=1e-6)


@pytest.mark.parametrize(
    ("scale", "groups", "share", "tolerance"),
    [(0.1, 1, None, 0.003), (2, 1, None, 0.015), (2, 10, None, 0.1), (1, 1, 0.8, 0.015)],
)
def test_sampled_errors_are_close_to_inverted_ones(monkeypatch, scale, groups, share, tolerance):
    truth = scale * np.random.default_rng(0).uniform(0.5, 1.5, 120)
    log = simulate(truth, 6000, seed=2, sizes=(4, 4), groups=groups)
    log = log if share is None else log.dropna()
    exact = retail.fit_preferences(log, no_purchase_share=share)["log_preference_se"]
    monkeypatch.setattr(likelihood, "MOST_INVERTED", 10)
    sampled = retail.fit_preferences(log, no_purchase_share=share)["log_preference_se"]
    assert 0 < (sampled / exact - 1).abs().median() < tolerance


def test_plausible_preferences_have_the_fitted_spread_and_correlation():
    fit = fit_log(wide(("a|b", "a", 4000), ("a|b", "b", 2000), ("a|b", "", 1000)))
    a, b = pool(fit, Pool(fit, np.ones(2), {})).plausible(np.arange(2), 500).preferences
    # Both share the error of the 1,000 visits that bought nothing.
    variances = 1 / 4000 + 1 / 1000, 1 / 2000 + 1 / 1000
    assert [np.median(a), np.median(b)] == pytest.approx([4, 2], rel=0.01)
    assert np.log([a, b]).std(axis=1) == pytest.approx(np.sqrt(variances), rel=0.12)
    assert np.corrcoef(a, b)[0, 1] == pytest.approx(1e-3 / math.prod(variances) ** 0.5, abs=0.08)


def test_exposures_agree_with_the_fit():
    fit = fit_log(simulate(np.array([0.5, 1, 2.0]), 300, seed=3))
    assert fit.purchases / fit.exposures == pytest.approx(fit.preferences, rel=1e-9)


def test_products_never_bought_or_shown_are_noted():
    fit = retail.fit_preferences(wide(("a|b", "a", 2), ("a|b", None, 8), ("c", None, 0)))
    assert fit["preference"].tolist() == pytest.approx([0.25, 0, 0])
    assert fit["visits"].tolist() == [10, 10, 0]
    assert fit["log_preference_se"].isna().tolist() == [False, True, True]
    assert [note.partition(":")[0] for note in fit["note"]] == ["", "never bought", "never shown"]


def test_a_log_without_any_purchase_gives_zeros():
    assert retail.fit_preferences(wide(("a|b", None, 5)))["preference"].tolist() == [0, 0]


def test_a_product_that_always_sold_gets_one_refusal():
    with pytest.warns(RiskWarning, match="no upper limit .* 1 product.*: b"):
        fit = retail.fit_preferences(wide(("a", "a", 1), ("a", "", 4), ("b", "b", 3)))
    assert fit["preference"].tolist() == pytest.approx([0.25, 3])
    assert fit["visits"].tolist() == [5, 3]
    assert "is assumed" in fit["note"][1]


def test_losing_to_a_bounded_product_is_bound_enough():
    log = wide(
        ("a", "a", 1),
        ("a", "", 1),
        ("a|b", "a", 1),
        ("b|c", "b", 1),
        ("c", "c", 2),
        ("b|c", "c", 1),
    )
    assert retail.fit_preferences(log)["note"].tolist() == ["", "", ""]


def test_a_given_share_scales_one_shelf():
    fit = retail.fit_preferences(wide(("a|b", "a", 30), ("a|b", "b", 10)), no_purchase_share=0.8)
    assert fit["preference"].tolist() == pytest.approx([0.1875, 0.0625])
    # Only the split of 40 sales is uncertain: Var ln p = (1 − p) / (40 p).
    assert fit["log_preference_se"].tolist() == pytest.approx(
        [120**-0.5, (3 / 40) ** 0.5], rel=1e-4
    )


def test_a_given_share_recovers_preferences_across_shelves():
    # The expected purchases at v = (0.1, 0.2, 0.5), from 1,300 and 1,700 visits.
    log = wide(("a|b", "a", 100), ("a|b", "b", 200), ("b|c", "b", 200), ("b|c", "c", 500))
    fit = retail.fit_preferences(log, no_purchase_share=2 / 3)
    assert fit["preference"].tolist() == pytest.approx([0.1, 0.2, 0.5], rel=1e-5)


def test_a_given_share_says_when_products_never_met():
    with pytest.warns(RiskWarning, match="cannot rank"):
        fit = retail.fit_preferences(wide(("a", "a", 30), ("b", "b", 10)), no_purchase_share=0.8)
    assert fit["preference"].tolist() == pytest.approx([0.25, 0.25])


@pytest.mark.parametrize("dtype", ["int64", "Int64", "float64", "category", "object", "string"])
def test_ids_and_gaps_of_any_type(dtype):
    log = pd.DataFrame({"visit": [1, 1, 2, 2, 3, 3], "product": [10, 2] * 3})
    log = log.astype(dtype).assign(chosen=[True, False, False, True, False, False])
    before = log.copy()
    fit = retail.fit_preferences(log)
    assert fit["product"].tolist() == (["10", "2"] if dtype == "string" else [2, 10])
    assert type(fit["product"].tolist()[0]) is type(log["product"].tolist()[0])
    assert fit["preference"].tolist() == pytest.approx([1, 1])
    pd.testing.assert_frame_equal(log, before)


def test_a_frame_may_have_other_names_labels_and_an_index():
    log = pd.DataFrame(
        {"Chid": [1, 1, 2, 2, 3, 3], "alt": [7, 0] * 3, "choice": [1, 0, 0, 1, 0, 1]}
    ).set_index(["Chid", "alt"])
    names = {"visit_column": "chid", "product_column": "alt", "chosen_column": "choice"}
    fit = retail.fit_preferences(log, no_purchase_labels=[0], **names)
    assert fit[["product", "preference"]].to_numpy().tolist() == [[7, pytest.approx(0.5)]]


def test_rows_marked_as_not_shown_do_not_count():
    log = pd.DataFrame(
        {"visit": range(5), "product": "a", "chosen": [1, 0, 0, 0, 0], "avail": [1, 1, 1, 0, 0]}
    )
    with pytest.warns(RiskWarning, match="2 visits that showed nothing"):
        assert retail.fit_preferences(log)["preference"][0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        ([1, 2], {}, "is a list; expected a pandas data frame"),
        (pd.DataFrame({"a": [1]}), {}, r"name it with \w+_column="),
        (wide(), {}, "no rows"),
        (wide(("a", "", 0)), {}, "no visit left"),
        (wide(("a|b", "a|b", 1)), {"baskets": "refuse"}, "index 0: .* baskets='split'"),
        (wide(("a", "a", 1)), {}, "no_purchase_share=0.97"),
        (wide(("a", {"a": 1}, 1)), {}, r"columns seem to be 'shown', 'chosen\.a'"),
        (wide(("a", "", 1)), {"baskets": "keep"}, "baskets is 'keep'"),
        (wide(("a", "a", 1)), {"no_purchase_share": 97}, "above 0 and below 1"),
        (wide(("a", "", 1)), {"shown_separator": ""}, "one character"),
    ],
)
def test_bad_input_is_named(log, options, message):
    with pytest.raises(InputError, match=message):
        retail.fit_preferences(log, **options)


def test_importing_retail_loads_no_matplotlib():
    code = "import sys, banditpylib_risk.retail; print('matplotlib' in sys.modules)"
    assert run_python("-c", code).stdout == "False\n"


@pytest.fixture(scope="module")
def quick_benchmark():
    table, closing = logs.report(quick=True).split("\n\n")
    return [line.strip("| ").split(" | ") for line in table.splitlines()[2:]], closing


def test_the_quick_benchmarks_intervals_cover_the_truth(quick_benchmark):
    rows, _ = quick_benchmark
    sizes = [["CSV", "10,000"], ["CSV", "100,000"], ["Parquet", "100,000"]]
    assert [row[2:4] for row in rows[:6]] == sizes * 2
    assert all(92 < float(row[-1].rstrip("%")) < 98 for row in rows[:6])


@pytest.mark.skipif(not importlib.util.find_spec("xlogit"), reason="needs xlogit")
def test_the_fit_agrees_with_xlogit(quick_benchmark):
    rows, closing = quick_benchmark
    assert [row[0] for row in rows[6:]] == ["ours", "xlogit"]
    differences = [float(each) for each in re.findall(r"([\d.e+-]+)%", closing)]
    assert len(differences) == 2
    assert max(differences) < 0.1
