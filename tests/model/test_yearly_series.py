"""Biomass, F, SPR and the tables of catches, against closed forms and Stock Synthesis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_stock import edited, small_stock
from ss3_series import gaps

from multirec import AgeStructuredStock
from multirec.model.compiled import Model
from multirec.model.population.series import SeriesPlan, biomass, fitted_f
from multirec.report.population_tables import population_tables
from multirec.spec import Specification

YEARS = np.arange(2001, 2021)
F, M = np.linspace(0.05, 0.6, 20), 0.2


@pytest.fixture(scope="module")
def model():
    """Three seasons, and two areas with movement. Each area's fleet takes all ages at one F."""
    fleets = [{"name": f"fleet {area}", "area": area} for area in (1, 2)]
    catch = [
        {"year": int(year), "season": season, "fleet": fleet["name"], "catch": 1}
        | {"f_method": "fixed", "f": f}
        for year, f in zip(YEARS, F, strict=True)
        for season in (1, 2, 3)
        for fleet in fleets
    ]
    changes = {
        "seasons": [2, 6, 4],
        "movement": {"rates": [{"from_area": 1, "to_area": 2, "young": -1.0}]},
        "data.catch": catch,
    }
    content = small_stock(fleets=fleets, areas=2, data={}).model_dump()
    return Model(Specification.model_validate(edited(content, changes)))


@pytest.fixture(scope="module")
def stock(model):
    return model.population(model.start)


def test_a_year_of_seasons_has_one_f_in_each_measure(model, stock):
    def f(measure):
        return fitted_f(stock, SeriesPlan(measure, (2, 5), 0, model.plan.series.timing))

    assert_allclose(f("mean"), F)
    assert_allclose(f("unweighted_mean"), F)
    assert_allclose(f("apical"), 2 * F)
    assert_allclose(f("exploitation_numbers"), F / (F + M) * (1 - np.exp(-F - M)))


def test_the_tables_follow_the_catch_equation_and_the_life_table(model, stock):
    tables = dict(population_tables(model.spec, model.plan, stock))
    life, ages = tables["biology"], np.arange(16)

    def per_recruit(z):
        alive = np.exp(-z * ages) / np.where(ages == 15, 1 - np.exp(-z), 1)
        return alive @ life["spawning_output"]

    spr = np.array([per_recruit(M + f) / per_recruit(M) for f in F])
    assert_allclose(tables["exploitation"]["spr"], spr)
    assert_allclose(tables["exploitation"]["fishing_intensity"], (1 - spr) / 0.6)
    numbers = tables["numbers_at_age"].pivot_table("numbers", "year", "age", "sum")
    caught = tables["catches"].groupby("year")["dead_numbers"].sum()
    assert_allclose(caught, numbers.sum(axis=1) * F / (F + M) * (1 - np.exp(-F - M)))
    total, summary = biomass(stock, model.plan.series)
    assert_allclose(total, numbers @ life["weight"])
    assert_allclose(total - summary, numbers[0] * life["weight"][0])
    recent = tables["summary_catches"].groupby("year")["dead"].sum()
    assert_allclose(recent, tables["exploitation"]["catch"].tail(10))
    curve = tables["recruitment_curve"].set_index("depletion")["recruits"]
    assert_allclose(curve[[0.2, 1.0]], np.exp(8) * np.array([0.7, 1]), rtol=1e-4)


def test_the_series_are_stock_synthesiss(shared_data):
    folder = shared_data / "ss3/simple_discard"
    stock = AgeStructuredStock.from_ss3(folder, par=folder / "fitted/ss3.par")
    found = gaps(stock, folder / "fitted")
    assert len(found) >= 10 and max(found.values()) < 2e-5, found
