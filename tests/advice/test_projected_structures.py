"""Projections of models with seasons, settlements and movement, and under a stock's own rule."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from projected_stocks import assessed_stock, rows
from small_model import write_model
from structure_cases import CASES

import multirec
from multirec.advice.engine import simulate
from multirec.advice.harvest import HarvestStrategy
from multirec.advice.projector import Projector
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.recruiting import Recruiting
from multirec.advice.stock import Subject, project_stock
from multirec.formats.scenarios import ScenarioRecruitment, Scenarios
from multirec.formats.ss3_input import read_model
from multirec.linking.draws import Cohorts, Spread
from multirec.spec.benchmarks import Benchmarks

STILL = {"profile": {"levels": 0}, "uncertainty": False, "recruitment": {"residuals": "none"}}


@pytest.fixture(
    scope="module", params=["settlements in three seasons", "movement and sex change by season"]
)
def spec(request, tmp_path_factory):
    return read_model(write_model(tmp_path_factory.mktemp("model"), **CASES[request.param]))


def test_under_the_models_own_f_and_recruits_a_projection_is_the_model(spec):
    last = spec.years[1]
    whole, earlier = assessed_stock(spec), assessed_stock(spec, last - 3)
    model = whole.estimate.history
    conditions = [whole.conditions_in((y, y), (y, y)) for y in range(last - 2, last + 1)]
    strategy = HarvestStrategy(catches=list(model.dead_catch[0, -3:]))
    start = earlier.estimate.history.stock
    paths = simulate(conditions, start, lambda t, _: model.recruits[:, t - 3], strategy, years=3)
    assert_allclose(paths.ssb[:, 0], model.ssb[0, -3:], rtol=1e-6)
    assert_allclose(paths.f[:, 0], model.f[0, -3:], rtol=1e-6)


def test_a_changed_cohort_is_found_in_every_group_and_among_those_waiting(spec):
    assessed = assessed_stock(spec)
    projector, own = (
        Projector(assessed, Scenarios(), RandomNumbers.of(0, 1)),
        assessed.stock.deviations,
    )
    assert own.years[-1] == assessed.origin
    x = assessed.spread.x + 0.5 * own.jacobian(len(assessed.spread.x))[-1]
    recruiting = Recruiting(assessed, ScenarioRecruitment(), projector.random, assessed.origin + 1)
    changes = np.exp(0.5 * (assessed.years == assessed.origin))[None]
    changed = recruiting._start(projector.estimate, changes)
    # The model takes the same catch from more fish, which moves the others a little
    for ours, models in zip(changed, assessed.at(x[None]).history.stock, strict=True):
        assert_allclose(ours, models, rtol=0.02)


def test_with_no_noise_the_stocks_own_rule_gives_its_advice(spec):
    last = spec.years[1]
    forecast = {
        "years": 5,
        "f": "spr",
        "rule": {"top": 0.9},
        "risk": {"p_star": 0.4},
        "catches": [{"year": last + 1, "fleet": "trawl", "catch": 150}],
        "fleet_caps": {"line": 5},
    }
    benchmarks = Benchmarks.model_validate({"forecast": forecast})
    stock = multirec.AgeStructuredStock(spec.model_copy(update={"benchmarks": benchmarks}))
    run = multirec.advise(multirec.assess(stock, fit=False))
    blurred = {"name": "blurred", "rule": "forecast", "error": {"ssb": 0.2}}
    scenarios = STILL | {"scenario": [{"name": "exact", "rule": "forecast"}, blurred]}
    multirec.project(run, scenarios, years=5, runs=200)
    for name in ("catch", "ssb"):
        assert_allclose(rows(run, name, "exact")["q50"], run.tables["advice"][name], rtol=1e-6)
    fleets = (
        run.tables["projection_fleets"].query("scenario == 'blurred'").set_index(["fleet", "year"])
    )
    assert_allclose(fleets.loc[("trawl", last + 1), ["q05", "q95"]].astype(float), 150, rtol=1e-6)
    assert fleets["q95"]["line"].max() <= 5 * (1 + 1e-6)
    assert fleets["q95"]["trawl", last + 2] > 1.6 * fleets["q05"]["trawl", last + 2]


def test_quarters_borrow_the_mean_of_their_calendar_year(tmp_path):
    folder = write_model(tmp_path, **CASES["seasons as years"])
    stock = multirec.AgeStructuredStock.from_ss3(
        folder, calendar={"model_year": 2001, "year": 1990}
    )
    x, sigma = stock.parameters.start, stock.deviations.sigma_r
    lent = Cohorts(np.array([1993, 1994]), np.array([0.5, -0.5]), sigma * np.eye(2), np.eye(2, 0))
    spread = Spread(x, np.zeros((len(x), 2)), np.eye(len(x), 0), np.zeros(1), lent)
    random = replace(RandomNumbers.of(0, 2000), lent=(1993, 1994))
    random = random.with_index(np.zeros((2000, 1, 0)), np.arange(0), range(1990, 1996))
    settings = Scenarios.model_validate({"profile": {"levels": 0}})
    found = project_stock(Subject(stock, spread, "linked"), settings, random, 1995)
    recruits = found.tables["projection"][0].query("quantity == 'recruits'").set_index("year")
    assert list(recruits.index) == list(range(2016, 2025))  # the last of 1993, then two whole years
    assert len(found.below["recent F"]) == 2
    for column in ("deterministic", "mean"):
        logs = np.log(recruits[column] / recruits["deterministic"].iloc[-1])
        assert_allclose(logs, [0.5, *[-0.5] * 4, *[0] * 4], atol=0.05)
    spreads = np.log(recruits["q95"] / recruits["q05"]) / (2 * 1.645)
    assert_allclose(spreads, 2 * sigma, rtol=0.07)
