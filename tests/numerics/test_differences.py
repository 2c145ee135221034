"""Hessians from differences, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from multirec.numerics.curvature import Curvature
from multirec.numerics.differences import second_derivatives


def counts(design, x, lower=-np.inf, upper=np.inf):
    """A Poisson regression: its Hessian and the slopes of its means, found and true."""
    calls, bounds = [], np.broadcast_arrays(lower, upper, x)[:2]
    slopes = np.exp(design @ x)[:, None] * design

    def function(near):
        assert (bounds[0] <= near).all() and (near <= bounds[1]).all()
        mean = np.exp(design @ near)
        return np.append(design.T @ (mean - 30), mean)

    def exact(direction):
        calls.append(direction)
        return np.append(design.T @ slopes @ direction, slopes @ direction)

    return second_derivatives(function, exact, x, *bounds), (design.T @ slopes, slopes), calls


@given(seed=st.integers(0, 2**32))
def test_parameters_of_any_scale_and_on_their_bounds(seed):
    rng = np.random.default_rng(seed)
    scale = 10.0 ** rng.integers(-5, 4, 5)
    design, x = rng.normal(size=(30, 5)) / scale, rng.uniform(0.2, 1, 5) * scale
    lower, upper = np.where([1, 0, 0, 0, 0], x, -np.inf), np.where([0, 1, 0, 0, 0], x, np.inf)
    found, true, calls = counts(design, x, lower, upper)
    for ours, theirs, units in zip(found, true, (np.outer(scale, scale), scale), strict=True):
        np.testing.assert_allclose(
            ours * units, theirs * units, atol=1e-6 * abs(theirs * units).max()
        )
    assert not calls


@pytest.mark.parametrize("seed", range(8))
def test_rounding_does_not_make_confounded_parameters_look_estimable(seed):
    rng = np.random.default_rng(seed)
    design = rng.normal(size=(30, 5))
    design[:, 4] = design[:, 0] - 3 * design[:, 1]
    (hessian, _), _, calls = counts(design, rng.normal(size=5) / 3)
    assert not Curvature(hessian).positive_definite and len(calls) == 1


def test_nearly_confounded_parameters_get_their_true_variances():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(30, 5))
    design[:, 4] = design[:, 0] + 3e-5 * design[:, 4]
    (hessian, _), (true, _), _ = counts(design, rng.normal(size=5) / 3)
    np.testing.assert_allclose(np.diag(np.linalg.inv(hessian)), np.diag(np.linalg.inv(true)), 1e-4)


@pytest.mark.parametrize("x", [0.0, 1e-7])
def test_no_difference_is_taken_across_a_kink(x):
    def gradient(x):
        return np.where(x >= 0, 2 * x, 50 * x)

    hessian, _ = second_derivatives(
        gradient, lambda d: 2 * d, np.array([x]), *np.array([[-1], [1]])
    )
    assert hessian == pytest.approx(2)
