"""A stock's processes against SciPy's densities, and the roles of its parameters."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats
from varying_stock import varying_stock

from multirec.model.compiled import Model
from multirec.model.objective import all_values, plan_model
from multirec.model.parameters.roles import Role, roles_of
from multirec.spec import Specification
from multirec.stocks.summary import SummaryStock


def ar1(rho, size):
    return linalg.toeplitz(rho ** np.arange(size))


# Of each process's parameters, in their order in the table
COVARIANCES = {
    "recruitment": 0.36 * ar1(0.4, 23),
    "natural_mortality.female": np.eye(7),
    "survey.age_selectivity.deviation": np.kron(
        ar1(0.6, 4), np.outer([0.3, 0.5, 0.4], [0.3, 0.5, 0.4]) * ar1(-0.3, 3)
    ),
    "trawl.age_selectivity.drift": np.kron(
        5 * np.minimum.outer([1, 2, 3, 4], [1, 2, 3, 4]),
        np.outer([0.1, 0.2], [0.1, 0.2]) * ar1(0.7, 2),
    ),
    "environment.growth": np.eye(20),
    "covariate.sst": np.eye(1),
}


def penalties(name, proper=(), **changes):
    """Some values of a process's parameters, and its terms there."""
    plan, table = plan_model(varying_stock(**changes), proper=proper)
    own = table.roles.where(process=name, kind=("deviation", "drift", "latent"))
    values = plan.start.copy()
    values[own] = np.random.default_rng(0).normal(0.1, 0.4, own.sum())
    terms = dict(table.processes)[name].penalties(jnp.array(values))
    return values[own], {term: float(value) for term, value in terms.items()}


@pytest.mark.parametrize("name", COVARIANCES)
def test_a_proper_process_has_its_normal_density_and_no_other_term(name):
    x, terms = penalties(name, proper=[name])
    expected = -stats.multivariate_normal(cov=COVARIANCES[name]).logpdf(x)
    assert list(terms.values()) == [pytest.approx(expected)]


@pytest.mark.parametrize("name", ["trawl.age_selectivity.drift", "environment.growth"])
def test_a_plain_penalty_is_the_density_without_its_log_terms(name):
    x, terms = penalties(name, proper=["recruitment"])
    assert list(terms.values()) == [pytest.approx(x @ linalg.solve(COVARIANCES[name], x) / 2)]


def test_semi_parametric_selectivity_has_the_density_when_every_year_is_counted():
    name = "survey.age_selectivity.deviation"
    x, terms = penalties(name, **{"fleets.1.age_selectivity.deviations.counted_years": 4})
    expected = -stats.multivariate_normal(cov=COVARIANCES[name]).logpdf(x)
    assert terms == {"parameter_deviations": pytest.approx(expected)}


@pytest.mark.parametrize("twice", [False, True])
def test_recruitment_departs_as_stock_synthesis_does(twice):
    x, terms = penalties("recruitment", like_stock_synthesis=twice)
    level = x[3:21].mean()
    x[3:21] -= level
    squares = linalg.solve(np.linalg.cholesky(COVARIANCES["recruitment"]), x) ** 2 / 2
    late = squares[21:].sum()
    assert terms == pytest.approx(
        {
            "recruitment": squares[:21].sum() + 23 * np.log(0.6),
            "late_recruitment": late + x[21:] @ x[21:] / 0.36 if twice else 2 * late,
            "sum_to_zero": 1e4 * level**2,
        }
    )


def test_proper_recruitment_is_not_centred():
    plans = [plan_model(varying_stock(), proper=names)[0] for names in ([], ["recruitment"])]
    assert [plan.population.recruitment.centred for plan in plans] == [(15, 33), None]


def test_every_parameter_has_its_role():
    model = Model(varying_stock())
    roles, m = dict(zip(model.names, model.roles, strict=True)), "natural_mortality.female"
    width, drift = "trawl.length_selectivity.width", "trawl.age_selectivity.drift"
    assert set(model.processes) == set(COVARIANCES)
    assert roles["log_r0"] == Role("base", "recruitment")
    assert roles["sigma_r"] == Role("sd", "recruitment", "recruitment", "recruitment")
    assert roles[f"{m}.deviations.autocorrelation"][:4] == ("autocorrelation", m[:17], m, m)
    assert roles[f"{m}.deviation_2005"] == Role("deviation", m[:17], m, m, year=2005)
    assert roles["trawl.length_selectivity.inflection.block_2012_2020"].kind == "block"
    assert roles[f"{width}.covariate.slope"] == Role(
        "slope", "length_selectivity", width, covariate="sst", fleet="trawl"
    )
    assert roles["environment.growth.sst.slope"] == Role(
        "slope", "environment", "growth", covariate="sst"
    )
    assert roles[f"{drift}_2011_2"] == Role(
        "drift", "age_selectivity", process=drift, fleet="trawl", year=2011, size=2
    )
    assert roles["covariate.sst.latent_2010"].year == 2010


def test_roles_do_not_depend_on_what_a_fleet_is_called():
    text = varying_stock().to_json().replace('"trawl"', '"deviation_2001.drift_"')
    plain, odd = Model(varying_stock()).roles, Model(Specification.model_validate_json(text)).roles
    assert [role.kind for role in odd] == [role.kind for role in plain]
    assert odd.where(fleet="deviation_2001.drift_").tolist() == plain.where(fleet="trawl").tolist()


def test_another_kind_of_stock_has_plain_roles():
    stock = SummaryStock("cod", years=[2001, 2002], deviations=[0, 1], se=[0.2, 0.2], sigma_r=0.6)
    assert roles_of(stock) == [Role(), Role()]


def test_rows_that_are_not_fitted_leave_a_drivers_parameters_as_they_are():
    """Such rows add constants to the table, ahead of the driver's own parameters."""
    release = {"year": 2005, "group": "a", "age": 3, "released": 100, "fit": False}
    model = Model(varying_stock(**{"tags": {}, "data.tag_releases": [release]}))
    x = model.start + 0.01 * np.sin(np.arange(len(model.start)))
    fitted, whole = (
        np.array(plan.processes[-1].deviations(all_values(x, plan)))
        for plan in (model.plan, model._every_row)
    )
    errors = 0.1 * x[model.roles.where(process="environment.growth")]
    np.testing.assert_allclose([fitted, whole], [errors, errors])
