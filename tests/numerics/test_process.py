"""Each form of process against the dense normal distribution that defines it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, stats

from multirec.numerics.process import Process

FORMS = ["independent", "ar1", "random_walk", "mean_reverting"]
CORRELATIONS = st.floats(-0.9, 0.9)


def covariance(form, rho, years, interval=1):
    """Of a series with an sd of 1."""
    t = np.arange(1, years + 1)
    shared, ar1 = np.minimum.outer(t, t), linalg.toeplitz(rho ** np.arange(years))
    return {
        "independent": np.eye(years),
        "ar1": ar1,
        "random_walk": interval * shared,
        "mean_reverting": ar1 * (1 - rho ** (2 * shared)) / (1 - rho**2),
    }[form]


@pytest.mark.parametrize("form", FORMS)
@given(sd=st.floats(0.1, 3), rho=CORRELATIONS, years=st.integers(1, 18), interval=st.integers(1, 3))
def test_a_series_has_the_density_and_covariance_of_its_form(form, sd, rho, years, interval):
    process, z = Process(form, sd, rho, interval=interval), np.sin(np.arange(1.0, years + 1))
    dense, x = sd**2 * covariance(form, rho, years, interval), process.simulate(z)
    assert_allclose(x, np.linalg.cholesky(dense) @ z, atol=1e-10)
    assert_allclose(process.innovations(x), z, atol=1e-10)
    expected = -stats.multivariate_normal(cov=dense).logpdf(x)
    assert process.negative_log_density(x) == pytest.approx(expected)


@pytest.mark.parametrize("form", FORMS)
@given(rho=CORRELATIONS, between=CORRELATIONS)
def test_sizes_and_years_have_a_kronecker_covariance(form, rho, between):
    sd, z = np.array([[0.3], [0.5], [1.2]]), np.sin(np.arange(15.0)).reshape(3, 5)
    process = Process(form, sd, rho, size_correlation=between, interval=2)
    dense = np.kron(sd * sd.T * covariance("ar1", between, 3), covariance(form, rho, 5, 2))
    x = process.simulate(z)
    assert_allclose(x.ravel(), np.linalg.cholesky(dense) @ z.ravel(), atol=1e-10)
    expected = -stats.multivariate_normal(cov=dense).logpdf(x.ravel())
    assert process.negative_log_density(x) == pytest.approx(expected)


@pytest.mark.parametrize("form", FORMS)
@given(rho=CORRELATIONS)
def test_the_future_is_the_conditional_normal(form, rho):
    process, joint = Process(form, 0.7, rho), 0.49 * covariance(form, rho, 9)[3:, 3:]
    gain = joint[0, 1:] / joint[0, 0]
    left = joint[1:, 1:] - np.outer(gain, joint[0, 1:])
    mean, variance = process.forecast(1.3, 0.2, years=5)
    assert_allclose(mean, 1.3 * gain, atol=1e-12)
    assert_allclose(variance, np.diag(left) + 0.2 * gain**2)
    paths = process.simulate(np.eye(5), last=np.full((5, 1), 1.3))
    assert_allclose(paths - mean, np.linalg.cholesky(left).T, atol=1e-10)


@pytest.mark.parametrize("form", ["ar1", "mean_reverting"])
def test_jax_gives_the_same_and_finite_curvature_at_no_autocorrelation(form):
    z = np.sin(np.arange(6.0))

    def cost(rho, z):
        process = Process(form, 0.5, rho)
        return process.negative_log_density(z) + (process.simulate(z) ** 2).sum()

    curvature = jax.jit(jax.hessian(cost))(0.0, jnp.asarray(z))
    differenced = (cost(1e-4, z) - 2 * cost(0.0, z) + cost(-1e-4, z)) / 1e-8
    assert curvature == pytest.approx(differenced, rel=1e-5)
