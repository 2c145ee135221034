"""Profiles and warm starts, against the closed forms of a Gaussian objective."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from multirec import Deviations, Parameters
from multirec.inference.fit import fit_alone
from multirec.inference.laplace import Approximation
from multirec.inference.profile import first_grid, held_at, profile_limits, spline_interval
from multirec.inference.warm_start import warm_fit


class Gaussian:
    name, deviations = "gaussian", Deviations([2000], sigma_r=1, positions=[0])

    def __init__(self, mean, precision, names="abcd", lower=-np.inf):
        self.mean, self.precision = mean, precision
        self.parameters = Parameters(np.maximum(0 * mean, lower), names=list(names), lower=lower)

    def objective(self, x):
        gradient = self.precision @ (x - self.mean)
        return float(gradient @ (x - self.mean)) / 2, gradient

    def hessian(self, x):
        return self.precision


def drawn(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(4, 8))
    stock = Gaussian(rng.normal(size=4), root @ root.T)
    return stock, np.sqrt(np.diag(np.linalg.inv(stock.precision)))


@pytest.mark.parametrize("seed", range(5))
def test_the_search_and_the_grid_both_give_the_normal_interval(seed):
    stock, se = drawn(seed)
    limits = profile_limits(stock, fit_alone(stock), range(4))[1]
    for i in range(4):
        exact = stats.norm.interval(0.95, stock.mean[i], se[i])
        grid = first_grid(stock.mean[i], se[i], -np.inf, np.inf)
        rise = np.array([fit_alone(held_at(stock, i, value)).value for value in grid])
        found = spline_interval(grid, rise)
        assert_allclose(
            [limits[i], (found["lower"], found["upper"])], [exact] * 2, atol=se[i] / 400
        )


def test_a_limit_beyond_a_bound_is_open():
    stock = Gaussian(np.ones(1), np.eye(1), "a", lower=0)
    limits = profile_limits(stock, fit_alone(stock), [0])[1]
    assert_allclose(limits[0], [np.nan, 2.96], atol=0.005)


def test_a_warm_start_follows_names_and_holds_what_no_longer_matters():
    stock = drawn(0)[0]
    changed = Gaussian(np.array([1.0, 2, 3]), np.diag([1.0, 1, 0]), "deb")
    held, fit = warm_fit(changed, stock.parameters.names, fit_alone(stock))
    assert fit.converged
    assert_allclose(fit.x, [1, 2, stock.mean[1]], atol=1e-6)
    assert list(held.parameters.lower == held.parameters.upper) == [False, False, True]


def test_the_approximation_is_exact_for_a_quadratic_from_anywhere():
    stock, se = drawn(1)
    fit = fit_alone(held_at(stock, 0, 5.0))
    fit.free[:] = True
    near = Approximation.near(fit, fit.x, np.eye(4))
    assert near.minimum == pytest.approx(0, abs=1e-9)
    assert_allclose([near.mean, np.diag(near.covariance)], [stock.mean, se**2])
