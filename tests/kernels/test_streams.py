import numba
import numpy as np
import pytest
from scipy import stats

from banditpylib_risk._kernels.streams import gamma, new_stream, normal, uniform


@numba.njit
def draws(stream, count, shape):
    """Uniform for a shape of −1, normal for 0, and otherwise Gamma."""
    out = np.empty(count)
    for index in range(count):
        if shape < 0:
            out[index] = uniform(stream)
        else:
            out[index] = gamma(stream, shape) if shape else normal(stream)
    return out


def test_uniforms_are_numpys():
    expected = np.random.Generator(np.random.SFC64(7)).random(1000)
    assert np.array_equal(draws(new_stream(7), 1000, -1.0), expected)


def test_normals_follow_the_bell_curve_into_its_tails():
    sample = draws(new_stream(1), 4_000_000, 0.0)
    edges = np.r_[-np.inf, np.linspace(-4.2, 4.2, 85), np.inf]
    expected = np.diff(stats.norm.cdf(edges)) * len(sample)
    assert stats.chisquare(np.histogram(sample, edges)[0], expected).pvalue > 0.001


@pytest.mark.parametrize("shape", [0.05, 0.5, 1.0, 2.5, 40.0, 1e6])
def test_gammas_follow_their_distribution(shape):
    assert stats.kstest(draws(new_stream(2), 400_000, shape), stats.gamma(shape).cdf).pvalue > 0.001
