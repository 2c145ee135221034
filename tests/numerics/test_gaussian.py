"""Gaussian algebra against SciPy and against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from multirec.numerics import gaussian

SEEDS = st.integers(0, 1000)


def covariance(seed, size=5):
    root = np.random.default_rng(seed).normal(size=(size, 2 * size))
    return root @ root.T


@pytest.mark.parametrize("phi", [-0.6, 0.0, 0.8])
def test_ar1_correlations_skip_missing_years_and_have_their_slope(phi):
    years, whole = np.array([0, 1, 4]), linalg.toeplitz(phi ** np.arange(5))
    assert_allclose(gaussian.ar1_correlation(phi, years + 1990), whole[np.ix_(years, years)])
    assert_allclose(gaussian.ar1_correlation(phi, years, [2]), whole[years, 2:3])
    above, below = (gaussian.ar1_correlation(phi + h, years) for h in (1e-6, -1e-6))
    assert_allclose(gaussian.ar1_correlation_slope(phi, years), (above - below) / 2e-6, atol=1e-8)


@given(SEEDS)
def test_conditioning_agrees_with_the_blocks_of_the_precision(seed):
    joint = covariance(seed)
    gain, left = gaussian.conditional(joint[2:, 2:], joint[:2, 2:], joint[:2, :2])
    precision = linalg.inv(joint)
    assert_allclose(left, linalg.inv(precision[2:, 2:]), atol=1e-9)
    assert_allclose(gain, -precision[:2, 2:] @ left, atol=1e-9)


@given(SEEDS)
def test_roots_and_inverses(seed):
    matrix = covariance(seed)
    inverse, log_determinant = gaussian.inverse(matrix)
    assert_allclose(inverse, linalg.inv(matrix), atol=1e-9)
    assert log_determinant == pytest.approx(np.log(linalg.det(matrix)))
    assert_allclose(gaussian.symmetric_root(matrix), linalg.sqrtm(matrix), atol=1e-9)
    assert_allclose(gaussian.inverse_root(matrix), linalg.sqrtm(inverse), atol=1e-9)


def test_a_matrix_that_is_not_positive_definite():
    matrix = np.diag([4.0, -1.0])
    assert_allclose(gaussian.symmetric_root(matrix), np.diag([2.0, 0.0]))
    with pytest.raises(np.linalg.LinAlgError):
        gaussian.inverse(matrix)
