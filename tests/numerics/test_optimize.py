import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from multirec.numerics.curvature import Curvature, unidentified
from multirec.numerics.newton import quasi_newton, refine
from multirec.numerics.phases import fit_in_phases


def rosenbrock(x):
    return optimize.rosen(x), optimize.rosen_der(x)


def test_phases_reach_the_known_minimum_of_rosenbrock():
    wide = np.full(4, 5.0)
    start, phases = np.array([0.2, 2.0, -1.0, 0.5]), np.array([1, 2, 1, 3])
    best = fit_in_phases(rosenbrock, optimize.rosen_hess, start, -wide, wide, phases)
    assert best.converged
    np.testing.assert_allclose(best.x, 1, atol=1e-7)
    np.testing.assert_allclose(best.hessian, optimize.rosen_hess(np.ones(4)), atol=0.05)


@given(st.integers(0, 10_000))
def test_badly_scaled_bounded_least_squares_match_scipy(seed):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-3, 3, 6)
    design, target = rng.normal(size=(9, 6)), 2 * rng.normal(size=9)
    scaled = design / units

    def objective(x):
        residual = scaled @ x - target
        return residual @ residual / 2, scaled.T @ residual

    best = refine(objective, lambda x: scaled.T @ scaled, np.zeros(6), -units / 2, units / 2)
    expected = optimize.lsq_linear(design, target, (-0.5, 0.5), method="bvls", tol=1e-14)
    assert best.converged
    np.testing.assert_allclose(best.x / units, expected.x, atol=1e-7)
    np.testing.assert_array_equal(best.free, expected.active_mask == 0)


def test_steps_into_undefined_ground_are_shortened():
    def objective(x):
        return float(np.sum(x - np.log(x))), 1 - 1 / x

    far = np.full(1, np.inf)
    best = quasi_newton(objective, np.array([30.0]), -far, far, np.array([[1e-3]]))
    assert best.x == pytest.approx(1, abs=1e-7)


def test_curvature_matches_a_dense_inverse_of_the_free_block():
    rng = np.random.default_rng(1)
    root, jacobian = rng.normal(size=(8, 5)), rng.normal(size=(3, 5))
    hessian, free = root.T @ root, np.array([True, False, True, True, True])
    block = hessian[np.ix_(free, free)]
    curvature = Curvature(hessian, free)
    expected = np.diag(jacobian[:, free] @ np.linalg.inv(block) @ jacobian[:, free].T)
    np.testing.assert_allclose(curvature.variances(jacobian), expected)


def test_flat_and_confounded_parameters_are_named():
    hessian = np.array([[1.0, 2, 0, 0], [2, 4, 0, 0], [0, 0, 0, 0], [0, 0, 0, 3]])
    flat, confounded = unidentified(hessian, np.ones(4, bool), ["q", "r0", "peak", "m"])
    assert not Curvature(hessian).positive_definite
    assert "in peak." in flat
    assert "confounded: q, r0." in confounded


def test_a_parameter_left_on_a_plateau_by_an_early_phase_comes_back():
    def objective(x):
        """Until b is free, a gains by running far out, where nothing can pull it back."""
        a, b = x
        bump = np.exp(-(a**2))
        gradient = [-2 * a * bump * (1 - 2 * b) - 1e-3, 20 * (b - 1) - 2 * bump]
        return bump * (1 - 2 * b) + 10 * (b - 1) ** 2 - 1e-3 * a, np.array(gradient)

    def hessian(x):
        return optimize.approx_fprime(x, lambda x: objective(x)[1])

    bound = np.array([10.0, 5.0])
    best = fit_in_phases(objective, hessian, np.array([0.5, 0.0]), -bound, bound, np.array([1, 2]))
    np.testing.assert_allclose(best.x, [0, 1.1], atol=1e-3)
