"""Curves, priors and variation in time against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from small_stock import small_stock

from multirec.model.fleets import curves
from multirec.model.fleets.selectivity import plan_selectivity, selectivity
from multirec.model.parameters import priors
from multirec.model.parameters.processes import process_penalties
from multirec.model.parameters.table import ParameterTable
from multirec.model.parameters.variation import plan_variations, with_variation
from multirec.model.plans import normal_shares
from multirec.model.population import stock_recruit
from multirec.spec.recruitment import CURVES
from multirec.spec.selectivity import SELECTIVITY_FORMS

STEPS = np.array([1.0, -2.0, 0.5])
BLOCKS = [{"years": (2002, 2002), "value": 0.1}, {"years": (2004, 2020), "value": 0.3}]


def by_age(**curve):
    spec = small_stock(fleets=[{"name": "trawl", "age_selectivity": curve}], data={})
    table = ParameterTable(spec)
    plan = plan_selectivity(spec, "age", table)
    return np.array(selectivity(np.array(table.start), plan)[0, 0, 0])


def path(**variation):
    """Natural mortality in the first five years, and the penalty."""
    spec = small_stock(
        natural_mortality={"female": {"value": 0.2, "lower": 0, "upper": 1} | variation},
        data={"covariates": [{"year": 2003, "name": "sst", "value": 2}]},
    ).checked()
    table = ParameterTable(spec)
    rates = table.lookup(table.by_year(spec.natural_mortality.female[0]))
    plans = plan_variations(table)
    processes = [process for _, process in table.processes]
    values = with_variation(jnp.array(table.start), plans, processes)
    return np.array(rates(values))[:5], float(sum(process_penalties(values, processes).values()))


def test_every_named_form_has_a_function():
    assert all(callable(getattr(curves, form)) for form in set(SELECTIVITY_FORMS) - {"mirror"})
    assert set(CURVES) == set(stock_recruit.CURVES)


def test_logistic():
    curve = by_age(form="logistic", parameters={"inflection": 4, "width": 3})
    np.testing.assert_allclose(curve[[1, 4, 7]], [0.05, 0.5, 0.95])


def test_a_width_of_zero_is_a_knife_edge_with_finite_curvature():
    def curve(parameters):
        return curves.logistic(jnp.arange(4.0), *parameters)

    edge = jnp.array([1.5, 0.0])
    np.testing.assert_array_equal(curve(edge), [0, 0, 1, 1])
    np.testing.assert_array_equal(jax.hessian(curve)(edge), 0)


def test_double_normal_has_its_ends_and_top():
    parameters = {"peak": 5, "top": -1, "ascent": 1, "descent": 2, "start": -2, "end": 0}
    curve = by_age(form="double_normal", parameters=parameters)
    np.testing.assert_allclose(curve[[0, 5, 15]], [1 / (1 + np.e**2), 1, 0.5], atol=1e-5)


def test_spline_passes_through_its_knots():
    curve = by_age(form="spline", knots=[2, 5, 9], values=[-3, 0, -1], reference=(5, 5))
    np.testing.assert_allclose(np.log(curve[[2, 5, 9]]), [-3, 0, -1], atol=1e-12)
    assert curve[10] == curve[15]


def test_random_walk():
    curve = by_age(form="random_walk", values=[1, "previous", -0.5], range=(1, 15))
    np.testing.assert_allclose(curve[:6], [0, np.exp(-1), 1, *[np.exp(-0.5)] * 3])


@pytest.mark.parametrize("form", ["beverton_holt", "flat_topped_beverton_holt", "shepherd"])
def test_steepness_is_recruitment_at_a_fifth_of_unfished(form):
    np.testing.assert_allclose(stock_recruit.CURVES[form](np.array([0.2, 1]), 0.7, 1.0), [0.7, 1])


@pytest.mark.parametrize("form", sorted(CURVES))
def test_equilibrium_lies_on_the_curve(form):
    level = stock_recruit.equilibrium_recruitment(
        form, 0.6 * np.e, stock_recruit.StockRecruit(1.0, 0.8, 1.3, np.e)
    )
    assert stock_recruit.CURVES[form](0.6 * level, 0.8, 1.3) == pytest.approx(level)


@pytest.mark.parametrize(
    ("prior", "mean", "log_density"),
    [
        (priors.normal, 0.4, stats.norm(0.4, 0.1).logpdf),
        (priors.lognormal, -1.0, lambda x: stats.norm(-1, 0.1).logpdf(np.log(x))),
        (priors.gamma, 0.4, stats.gamma(16, scale=0.025).logpdf),
        (priors.beta, 0.4, stats.beta(9.2, 13.8).logpdf),
    ],
)
def test_priors_are_log_densities_up_to_a_constant(prior, mean, log_density):
    x = np.array([0.3, 0.4, 0.55])
    ours = np.diff(prior(x, mean, 0.1, 0.0, 1.0))
    np.testing.assert_allclose(ours, -np.diff(log_density(x)), atol=2e-3 * (prior is priors.beta))


def test_normal_shares_keep_their_digits_in_both_tails():
    z = np.array([-9.0, -8, -1, 0.5, 8, 9])
    shares = normal_shares(z, np)
    np.testing.assert_allclose(shares, np.diff(stats.norm.cdf([-np.inf, *z, np.inf])), atol=2e-7)
    np.testing.assert_allclose(shares[:2], shares[:-3:-1], rtol=1e-12)


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("replace", [0.2, 0.1, 0.2, 0.3, 0.3]),
        ("add", [0.2, 0.3, 0.2, 0.5, 0.5]),
        ("cumulative", [0.2, 0.3, 0.2, 0.6, 0.6]),
        ("multiply", 0.2 * np.exp([0, 0.1, 0, 0.3, 0.3])),
    ],
)
def test_blocks(form, expected):
    np.testing.assert_allclose(path(blocks={"form": form, "periods": BLOCKS})[0], expected)


def test_covariate():
    rates, _ = path(covariate={"covariate": "sst", "slope": 0.1})
    np.testing.assert_allclose(rates, 0.2 * np.exp([0, 0, 0.2, 0, 0]))


@pytest.mark.parametrize(
    ("form", "expected", "penalty"),
    [
        ("multiply", 0.2 * np.exp(0.05 * STEPS), 2.625),
        ("add", 0.2 + 0.05 * STEPS, 2.625),
        ("random_walk", 0.2 + 0.05 * np.cumsum(STEPS), 2.625),
        ("mean_reverting", 0.2 + 0.05 * np.array([1, -1.5, -0.25]), (1 + 2.5**2 + 1.5**2) / 1.5),
    ],
)
@pytest.mark.parametrize("persist", [False, True])
def test_deviations(form, expected, penalty, persist):
    given = {"years": (2002, 2004), "sd": 0.05, "autocorrelation": 0.5, "values": list(STEPS)}
    rates, found = path(deviations=given | {"form": form, "persist": persist})
    np.testing.assert_allclose(rates, [0.2, *expected, expected[-1] if persist else 0.2])
    assert found == pytest.approx(penalty)
