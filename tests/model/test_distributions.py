"""Each distribution's likelihood, draws and residuals describe one and the same distribution."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from multirec.model.observations.distributions.continuous import Errors
from multirec.model.observations.distributions.counts import DeltaLognormal, NegativeBinomial
from multirec.model.observations.distributions.shares import ShareErrors, effective_size
from multirec.model.precision import float64
from multirec.spec import Robust

DRAWS, SD = 2000, 0.5
FORMS = {
    "normal": None,
    "student_t": Robust(form="student_t", degrees_of_freedom=5),
    "contaminated": Robust(form="contaminated", share=0.2, range=400),
}


def standard_normal(z):
    return stats.kstest(z, "norm").pvalue > 0.001


@pytest.mark.parametrize("form", FORMS)
@float64()
def test_the_cdf_of_continuous_errors_is_the_integral_of_their_likelihood(form):
    errors, grid = Errors.of([FORMS[form]]), np.linspace(-200, 200, 80_001)
    below = integrate.cumulative_trapezoid(np.exp(-errors.likelihood(grid, SD)), grid, initial=0)
    np.testing.assert_allclose(
        special.ndtr(errors.normalised(grid, SD)), below / below[-1], atol=1e-5
    )


@pytest.mark.parametrize("form", FORMS)
def test_draws_of_continuous_errors_have_standard_normal_residuals(form):
    errors, rng = Errors.of([FORMS[form]]), np.random.default_rng(0)
    one_by_one = np.array([errors.draw_within(0, 0.0, SD, rng) for _ in range(DRAWS)])
    assert standard_normal(errors.normalised(one_by_one, SD))
    assert standard_normal(errors.normalised(errors.draw(np.full(DRAWS, SD), rng), SD))


def test_truncated_draws_have_standard_normal_residuals():
    errors, rng = Errors.of(truncated=np.array([True])), np.random.default_rng(0)
    values = np.array([errors.draw_within(0, 0.2, SD, rng, 0, 1) for _ in range(DRAWS)])
    assert standard_normal(errors.normalised(values - 0.2, SD, mean=0.2))


@pytest.mark.parametrize("dispersion", [0.0, 0.7])
def test_counts_have_their_variance_and_standard_normal_residuals(dispersion):
    law = NegativeBinomial(np.full(DRAWS, 3.0), np.full(DRAWS, dispersion))
    counts = law.draw(rng := np.random.default_rng(0))
    assert counts.var() == pytest.approx(law.variance[0], rel=0.15)
    assert standard_normal(law.normalised(counts, rng))


def test_delta_lognormal_catches_have_their_mean_zeros_and_standard_normal_residuals():
    with float64():
        *arrays, errors = DeltaLognormal.of(*np.tile([[1.0], [SD], [0.4]], DRAWS), Errors.of())
    law = DeltaLognormal(*map(np.array, arrays), errors)
    catches = law.draw(rng := np.random.default_rng(0))
    assert abs(catches.mean() - np.e) < 4 * np.sqrt(law.variance[0] / DRAWS)
    assert stats.binomtest(np.count_nonzero(catches), DRAWS, special.expit(0.4)).pvalue > 0.001
    assert standard_normal(law.normalised(catches, rng))


@float64()
def test_compositions_are_multinomial_or_dirichlet_multinomial_row_by_row():
    """The second row has a vector for each sex."""
    one, two = np.array([3, 10, 7]), np.array([1, 4, 5, 9, 2, 9])
    p, q = np.array([0.2, 0.5, 0.3]), np.array([0.1, 0.1, 0.2, 0.3, 0.2, 0.1])
    observed, fitted = (np.concatenate(a).reshape(3, 3) for a in ((one / 20, two / 30), (p, q)))
    mixed, size = np.array([False, True]), np.array([20.0, 30.0])
    errors = ShareErrors.of(np.array([0, 1, 1]), observed, size, mixed=mixed, robust=[None] * 2)
    multinomial = stats.multinomial.logpmf(one, 20, [one / 20, p]) @ [1, -1]
    dirichlet = stats.dirichlet_multinomial(8 * q, 30)
    np.testing.assert_allclose(
        errors.likelihood(fitted, np.array([1.0, 8.0])), [multinomial, -dirichlet.logpmf(two)]
    )
    np.testing.assert_allclose(dirichlet.var() / 30**2, q * (1 - q) / effective_size(30, 8))
