"""The short cuts that only long logs take give what the plain ways do."""

import numpy as np
import pytest
from scipy import stats

from banditpylib_risk._support.notices import collecting
from banditpylib_risk.retail import recommend
from banditpylib_risk.retail.estimation import curve_fit, visits
from banditpylib_risk.retail.estimation.model import gamma_quantiles
from banditpylib_risk.retail.io.tables.builder import _split, objects
from banditpylib_risk.rewards import MeanReward
from benchmarks.advice import _write_shop


def test_gamma_quantiles_from_the_grid_are_within_a_hundredth_of_a_standard_deviation():
    shapes = np.geomspace(0.2, 1e6, 300)[:, None]
    scores = np.random.default_rng(0).standard_normal((300, 200))
    exact = stats.gamma.ppf(stats.norm.cdf(scores), shapes) / shapes
    errors = np.abs(gamma_quantiles(shapes, scores) - exact) * shapes**0.5
    assert 0 < errors.max() < 0.01


def test_single_precision_and_runs_of_showings_leave_the_advice_as_it_is(tmp_path, monkeypatch):
    features = ["discount", "rating"]
    _write_shop(tmp_path, 3000, 30, 60, features)

    def advice():
        files = tmp_path / "catalog.csv", tmp_path / "log.csv"
        with collecting():
            return recommend(*files, MeanReward(), 3, features=features)

    plain = advice()
    monkeypatch.setattr(visits, "_MANY_ENTRIES", 1)
    monkeypatch.setattr(curve_fit, "_RUN", 700)
    short = advice()
    assert short.estimates != plain.estimates
    assert short.estimates == pytest.approx(plain.estimates, rel=1e-5)


@pytest.mark.parametrize("values", [[1e9, 5e9 + 1], [1000.001, 1000.002], [np.nan, np.nan]])
def test_figures_that_single_precision_would_blur_stay_double(values, monkeypatch):
    monkeypatch.setattr(visits, "_MANY_ENTRIES", 1)
    assert visits.compact(np.array(values)).dtype == np.float64


@pytest.mark.parametrize("separator", ["|", "::", "→"])
@pytest.mark.parametrize("last", ["", " a", "12345678", "123456789", "x" * 40, "x" * 41, "é", "\0"])
def test_lists_are_split_as_python_splits_them(last, separator):
    parts = ["", "a", "12345678", "1234567", "a", last]
    assert objects(_split(separator.join(parts), separator)).tolist() == parts
