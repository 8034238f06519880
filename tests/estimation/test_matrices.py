"""The short cuts on matrices give what plain dense algebra does."""

import numpy as np
import pytest
from scipy import sparse

from banditpylib_risk import retail
from banditpylib_risk.retail.estimation import likelihood, matrices
from tests.retail.test_fit import simulate


def test_the_gram_matrix_takes_rows_of_any_length_and_repeated_columns(monkeypatch):
    monkeypatch.setattr(matrices, "_RUN_ENTRIES", 16)
    random = np.random.default_rng(0)
    starts = np.append(0, random.integers(12, size=900).cumsum())
    parts = random.normal(size=starts[-1]), random.integers(120, size=starts[-1]), starts
    rows, weights = sparse.csr_array(parts, (900, 120)), random.normal(size=900).clip(0)
    found = matrices.gram([(rows[:400], weights[:400]), (rows[400:], weights[400:])], 120)
    assert found == pytest.approx((rows.toarray().T * weights) @ rows.toarray())


@pytest.mark.parametrize("share", [None, 0.8])
def test_errors_are_in_single_precision_only_where_that_keeps_their_digits(monkeypatch, share):
    log = simulate(np.random.default_rng(0).uniform(0.2, 0.6, 120), 6000, seed=2, sizes=(4, 4))
    log = log if share is None else log.dropna()
    double = retail.fit_preferences(log, no_purchase_share=share)["log_preference_se"]
    monkeypatch.setattr(likelihood, "_MOST_IN_DOUBLE", 10)
    found = retail.fit_preferences(log, no_purchase_share=share)["log_preference_se"]
    assert found.tolist() == pytest.approx(double.tolist(), rel=1e-5)
    assert found.equals(double) == (share is not None)  # Purchases alone leave H nearly singular.
