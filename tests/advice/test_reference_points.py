"""Reference points against closed forms, against Stock Synthesis, and against brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from projected_stocks import points
from ss3_forecasts import POINTS

import multirec
from multirec.advice.assessed import AssessedStock
from multirec.advice.conditions import Conditions, Fleets, Removals
from multirec.advice.equilibrium import Targets, equilibrium, intensity_for
from multirec.advice.reference_points import reference_points
from multirec.api.run import unwrapped
from multirec.linking.draws import Spread
from multirec.model.population.series import SeriesPlan
from multirec.model.population.stock_recruit import StockRecruit
from multirec.model.population.year import Timing, Year
from multirec.spec.benchmarks import Benchmarks

SPECIES = (
    "bocaccio sablefish darkblotched widow petrale canary pop dover yelloweye blackgill simple"
)


def table_of(stock, spread):
    assessed = AssessedStock(stock, spread, None, 3)
    targets = Targets.of(assessed.estimate, assessed.settings)
    return reference_points(assessed, targets).set_index("name")


def compared(folder, column):
    lines = (folder / "fitted/ss_summary.sso").read_text().splitlines()
    words = {line[0]: line[1:] for line in map(str.split, lines) if line}
    return [float(words[label][column]) for label in POINTS]


@pytest.mark.parametrize("name", SPECIES.split())
def test_stock_synthesis_has_the_same_reference_points(name, shared_data):
    folder = shared_data / "ss3" / name
    stock = multirec.AgeStructuredStock.from_ss3(folder, par=folder / "fitted/ss3.par")
    table = table_of(stock, Spread.none(stock.parameters.start))
    assert_allclose(table["value"][list(POINTS.values())], compared(folder, 0), rtol=4.5e-5)


def test_stock_synthesis_has_the_same_standard_errors(shared_data):
    folder = shared_data / "ss3/simple"
    run = multirec.project(multirec.assess(folder, par=folder / "fitted/ss3.par"), runs=2)
    ratios = points(run, "se")[list(POINTS.values())] / compared(folder, 1)
    # Its error of F at the biomass target is 1.6% above that from solving again at moved parameters
    assert ratios.pop("f_btarget") == pytest.approx(0.984, abs=0.003)
    assert_allclose(ratios, 1, rtol=0.003)


def knife_edge(m, steepness):
    """Every age weighs 1, is mature and is fully selected."""
    ones, curve = np.ones((1, 1, 1, 16)), [[1000.0], [steepness], [0.0], [1 / (1 - np.exp(-m))]]
    one = np.ones((1, 1))
    return Conditions(
        pope=False,
        cap=3.0,
        form="beverton_holt",
        timing=Timing((1.0,), 0, 0.0, (0,), (0,), (0.0,), (0,)),
        reporting=SeriesPlan("apical", (7, 7), 0),
        life=Year(m * ones[None], ones, np.ones((1, 1, 1))),
        weight=ones,
        curve=StockRecruit(*np.array(curve)),
        fleets=Fleets(1, (0,), 1, (False,), (True,), one, 0 * one, Removals(*[ones] * 5)),
        recent=np.array([0.1]),
        usual=np.array([0.1]),
    )


@given(st.floats(0.05, 0.5), st.floats(0.3, 0.8), st.floats(0.45, 0.8))
def test_a_knife_edged_stock_has_closed_forms(m, steepness, spr):
    conditions = knife_edge(m, steepness)
    targets = Targets(conditions, Benchmarks(spr=spr))
    f_spr = -np.log(1 - (1 - np.exp(-m)) / spr) - m if spr > 1 - np.exp(-m) else np.nan
    assert targets.find("spr") == pytest.approx(f_spr, nan_ok=True)
    assert targets.find("01") == pytest.approx(m * (np.sqrt(10) - 1), rel=1e-9)  # Y/R is F / Z
    assert np.isnan(targets.find("max"))
    f = np.linspace(0, 5, 500_001)
    ratio = (1 - np.exp(-m)) / (1 - np.exp(-m - f))
    catch = f / (m + f) * (4 * steepness * ratio - 1 + steepness) / (5 * steepness - 1) / ratio
    if catch.argmax() < 450_000:
        assert targets.find("peak") == pytest.approx(f[catch.argmax()], abs=1e-5)
        assert targets.find_each("peak")[0] == pytest.approx(targets.find("peak"), rel=1e-5)
        assert equilibrium(conditions, targets.find("peak")).dead > 0
    assert_allclose(intensity_for(conditions, np.array([0, m, 9])), [0, m, np.inf])


def test_standard_errors_are_those_of_solving_again_at_moved_parameters(alone, four_stocks):
    stock, fit = four_stocks[0], unwrapped(alone).stocks.found[0].single.fit
    table, steps = table_of(stock, Spread.alone(fit)), 1e-4 * np.eye(len(fit.x))
    slopes = np.zeros((len(table), len(fit.x)))
    for j in (j for j, name in enumerate(stock.parameters.names) if "deviation" not in name):
        up, down = (table_of(stock, Spread.none(fit.x + k * steps[j]))["value"] for k in (1, -1))
        slopes[:, j] = (up - down) / 2e-4
    se = np.sqrt(np.diag(slopes @ np.linalg.inv(fit.hessian) @ slopes.T))
    known = table["se"] > 1e-6 * table["value"]
    assert known.sum() > 40
    assert_allclose(table["se"][known], se[known], rtol=5e-3)
