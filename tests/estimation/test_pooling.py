import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from banditpylib_risk.errors import InputError
from banditpylib_risk.learners.features import code_features, feature_columns
from banditpylib_risk.learners.regression import fit_prior
from tests.support import run_python


def coded(among=None, **columns):
    columns = feature_columns(columns)
    return code_features(columns, len(next(iter(columns.values()))), among)


def test_the_prior_is_the_negative_binomial_regression():
    random = np.random.default_rng(0)
    design = coded(x=random.normal(size=3000))
    x, exposures = design.matrix[:, 0], random.uniform(100, 900, 3000)
    purchases = random.poisson(exposures * random.gamma(2, np.exp(-5 + 0.7 * x) / 2))

    def loss(point):
        shape, means = np.exp(point[2]), exposures * np.exp(point[0] + point[1] * x)
        return -stats.nbinom.logpmf(purchases, shape, shape / (shape + means)).sum()

    best = optimize.minimize(loss, [-5, 0, 0], method="Nelder-Mead").x
    prior = fit_prior(design, purchases.astype(float), exposures)
    assert [*prior.coefficients, prior.log_shape] == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("star", [2, 5])
def test_a_star_keeps_its_own_evidence_and_leaves_the_others_pooled(star):
    random = np.random.default_rng(1)
    truth, exposures = np.append(star, random.uniform(0, 0.005, 499)), np.full(500, 200.0)
    exposures[0] = 240 / (1 + star)
    purchases = random.poisson(truth * exposures).astype(float)
    design = code_features({}, 500)
    priors = fit_prior(design, purchases, exposures).of(design, purchases, exposures)
    means = priors.given(purchases, exposures).means
    assert means[0] == pytest.approx(purchases[0] / exposures[0], rel=0.02)
    assert means[1:].max() < 0.01


def test_without_any_evidence_the_prior_is_finite():
    design, zeros = coded(kind=["a", "a", "b"]), np.zeros(3)
    assert np.isfinite(fit_prior(design, zeros, zeros).of(design, zeros, zeros).means).all()


def test_frames_dicts_and_matrices_give_the_same_columns():
    rows = [{"size": 1, "brand": "a"}, {"size": 2.5}, None, {"size": True, "brand": " b "}]
    frame = pd.DataFrame([row or {} for row in rows])
    matrix = [[1, "a"], [2.5, None], [np.nan, ""], [1, "b"]]
    for form in (rows, frame, frame.convert_dtypes(), frame.to_dict("list"), matrix):
        size, brand = feature_columns(form).values()
        np.testing.assert_array_equal(size, [1, 2.5, np.nan, 1])
        assert brand.tolist() == ["a", None, None, "b"]


@pytest.mark.parametrize(
    ("features", "message"),
    [
        ("abc", "must be a data frame"),
        ([[1, 2], [3]], "rows of one length"),
        ({"a": [1, np.inf]}, "'a' holds inf"),
        ({"a": [[1], [2]]}, r"'a' holds \[1\]"),
        ({"a": [1], "b": [1, 2]}, "unequal length"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "two columns named 'a'"),
    ],
)
def test_bad_features_are_named(features, message):
    with pytest.raises(InputError, match=message):
        feature_columns(features)


def test_each_flaw_names_its_feature():
    random = np.random.default_rng(2)
    x, y, brand = *random.normal(size=(2, 40)), random.choice(list("abc"), 40)
    design = coded(
        x=x,
        y=y,
        brand=brand,
        same=["tea"] * 40,
        total=3 * x - y + 7,
        maker=[letter.upper() for letter in brand],
        gaps=[1, 2, *[None] * 38],
        sku=[f"s{i}" for i in range(40)],
        row=range(40),
    )
    assert design.names == ["x", "y", "brand", "row"]
    assert {flaw.feature: flaw.cause.partition(", with")[0] for flaw in design.flaws} == {
        "same": "is constant",
        "total": "is collinear with 'x', 'y'",
        "maker": "is collinear with 'brand'",
        "gaps": "is mostly missing",
        "sku": "is an id in effect",
        "row": "looks like an id",
    }


def test_a_new_category_is_average_and_a_wild_number_is_kept_near_the_rest():
    among = np.arange(5) < 4
    design = coded(among, brand=list("aabbz"), size=[1, 3, 1, 3, 1e9])
    assert design.matrix[4].tolist() == pytest.approx([0, 0, 2])
    later = design.applied_to(feature_columns([{"brand": "a"}, {"size": 3}]), 2)
    assert later.matrix.tolist() == [[0.5, -0.5, 0], [0, 0, 1]]


def test_importing_the_learners_loads_neither_scipy_nor_pandas():
    code = (
        "import sys; sys.modules['banditpylib'] = None;"  # The host imports pandas itself.
        "import numba; before = set(sys.modules);"  # It asks SciPy for its version.
        "import banditpylib_risk.learners.regression;"
        "print({'scipy', 'pandas'} & {name.split('.')[0] for name in set(sys.modules) - before})"
    )
    assert run_python("-c", code).stdout == "set()\n"
