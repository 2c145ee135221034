import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from small_stock import estimated, small_stock

from multirec.errors import InputError
from multirec.numerics.phases import fit_in_phases
from multirec.stocks import protocol
from multirec.stocks.age_structured import AgeStructuredStock

RECRUITMENT = {"log_r0": estimated(8, 5, 12), "steepness": 0.7}
PERIODS = {
    "early": {"years": (1995, 2000)},
    "main": {"years": (2001, 2017), "phase": 2},
    "late": {"years": (2018, 2020), "phase": 3},
    "sum_to_zero": True,
    "bias_ramp": {"years": (2001, 2005, 2015, 2019), "maximum": 0.8},
}


@pytest.fixture(scope="module")
def stock():
    return AgeStructuredStock(small_stock(recruitment=RECRUITMENT | {"deviations": PERIODS}), "cod")


@pytest.fixture(scope="module")
def x(stock):
    return stock.parameters.start + np.random.default_rng(0).normal(0, 0.2, len(stock.parameters))


def differences(function, x, step=1e-5):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]).T / (
        2 * step
    )


def test_follows_the_protocols(stock):
    kinds = (protocol.Assessment, protocol.HasSeries, protocol.HasComponents, protocol.HasInputs)
    assert all(isinstance(stock, kind) for kind in kinds)


def test_derivatives_agree_with_finite_differences(stock, x):
    expected = differences(lambda x: stock.objective(x)[0], x)
    np.testing.assert_allclose(stock.objective(x)[1], expected, rtol=1e-6, atol=1e-6)
    expected = differences(lambda x: stock.objective(x)[1], x)
    np.testing.assert_allclose(stock.hessian(x), expected, rtol=1e-5, atol=1e-6)
    series = stock.series(x)
    assert list(series) == ["ssb", "recruits", "depletion", "f", "total_biomass", "summary_biomass"]
    for name, found in series.items():
        expected = differences(lambda x, name=name: stock.model.values(x, True)[1][name], x)
        np.testing.assert_allclose(found.jacobian, expected, atol=1e-7 * found.values.max())
        np.testing.assert_allclose(found.values, stock.model.values(x, True)[1][name])


def test_deviations_are_those_in_the_model(stock, x):
    deviations = stock.deviations
    values = deviations.values(x)
    assert deviations.years.tolist() == list(range(2001, 2021))
    assert values[:17].sum() == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(stock.model.population(x).deviations[-20:], values, atol=1e-14)
    np.testing.assert_allclose(
        deviations.bias_adjustment[[0, 2, 10, 17, 19]], [0, 0.4, 0.8, 0.2, 0]
    )
    terms = stock.components(x)
    penalty = values @ values / (2 * 0.6**2) + deviations.bias_adjustment.sum() * np.log(0.6)
    assert terms["recruitment"] + terms["late_recruitment"] == pytest.approx(penalty)


def test_predictions_give_the_likelihoods(stock, x):
    data, tables, terms = stock.spec.data, stock.model.predictions(x), stock.components(x)
    observed, index = np.log([row.value for row in data.indices]), tables["indices"]
    density = stats.norm(np.log(index.expected), index.sd).logpdf(observed)
    assert terms["indices"] == pytest.approx(-np.sum(density + np.log(2 * np.pi) / 2))
    for name in ("lengths", "ages"):
        table, errors = tables[name], stock.model.observations[name].errors
        divergence = stats.entropy(errors.observed, table.fitted, axis=1)
        assert terms[name] == pytest.approx(errors.size @ divergence)
        np.testing.assert_allclose(np.sum(table.expected, axis=1), 1)
    np.testing.assert_allclose(
        tables["catch"].expected[:, 0], [row.catch for row in data.catch], rtol=1e-4
    )


def test_fit_recovers_the_parameters_behind_exact_data(stock):
    truth = stock.parameters.start.copy()
    for name, value in (("log_r0", 8.3), ("trawl.length_selectivity.inflection", 31.0)):
        truth[stock.parameters.names.index(name)] = value
    content, tables = stock.spec.model_dump(), stock.model.predictions(truth)
    for table, field in (("indices", "value"), ("lengths", "values"), ("ages", "values")):
        for row, expected in zip(content["data"][table], tables[table].expected, strict=True):
            row[field] = expected.tolist()
    exact = AgeStructuredStock(type(stock.spec).model_validate(content))
    p = exact.parameters
    best = fit_in_phases(exact.objective, exact.hessian, p.start, p.lower, p.upper, p.phases)
    assert best.converged
    np.testing.assert_allclose(best.x, truth, atol=1e-4)


def test_travels_as_inputs_and_to_workers(stock, x):
    for copy in (
        AgeStructuredStock.from_inputs("cod", stock.inputs()),
        pickle.loads(pickle.dumps(stock)),
    ):
        assert (copy.name, copy.objective(x)[0]) == ("cod", stock.objective(x)[0])


def test_options():
    spec = small_stock(recruitment=RECRUITMENT)
    assert len(AgeStructuredStock(spec).deviations.years) == 0
    options = {"years": [2003, 2010], "sigma_r": 0.35}
    changed = AgeStructuredStock(spec, deviations=options, estimate=["steepness"])
    assert changed.deviations.years.tolist() == list(range(2003, 2011))
    assert changed.deviations.sigma_r == 0.35
    assert "steepness" in changed.parameters.names
    with pytest.raises(InputError, match="cod: sigma: Extra inputs"):
        AgeStructuredStock(spec, "cod", deviations={"sigma": 0.3})


def test_a_parameter_that_enters_no_term_is_held():
    blocks = {"periods": [estimated(0.3, 0, 1) | {"years": (2030, 2040)}]}
    spec = small_stock(natural_mortality={"female": {"value": 0.2, "blocks": blocks}})
    stock = AgeStructuredStock(spec)
    assert "natural_mortality.female.block_2030_2040" in stock.warnings[0]
    assert not any("block" in name for name in stock.parameters.names)


def test_link_caveats(stock):
    assert stock.link_caveats == []
    changed = AgeStructuredStock(small_stock(weights={"recruitment": 0.5}), estimate=["sigma_r"])
    assert changed.link_caveats == ["its recruitment lambda is 0.5"]
    assert changed.estimates_sigma_r and not stock.estimates_sigma_r


def test_compiles_on_first_use_into_the_cache(tmp_path):
    code = """
import sys
from small_stock import small_stock
from multirec.stocks.age_structured import AgeStructuredStock
import jax
jax.config.update("jax_log_compiles", True)
stock = AgeStructuredStock(small_stock())
print("built", file=sys.stderr)
stock.objective(stock.parameters.start)
"""
    path = os.pathsep.join(sys.path)
    environment = os.environ | {"MULTIREC_CACHE": str(tmp_path), "PYTHONPATH": path}
    run = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    before, after = run.stderr.split("built\n")
    assert "Compiling" not in before and "Compiling" in after
    assert any(tmp_path.iterdir())
