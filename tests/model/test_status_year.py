"""Spawning output and depletion go on to the year after the last catch."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from small_stock import small_stock
from typer.testing import CliRunner

import multirec
from multirec import AgeStructuredStock
from multirec.cli.app import app
from multirec.inference.mcmc.sampling import _series
from multirec.model.compiled import Model
from multirec.model.population.series import status_year
from multirec.report.trajectories import last_values
from multirec.spec import Specification
from multirec.spec.peel import peeled


@pytest.mark.parametrize(("age", "month", "k"), [(0, 1, 0), (3, 1, 0), (1, 7, 0), (0, 1, 0.4)])
def test_it_is_what_a_longer_model_gives_at_the_same_f(age, month, k):
    content = small_stock(spawning_month=month).model_dump()
    content["recruitment"]["age"] = age
    content["fleets"][0]["log_f"] = {"value": -1.5}
    if k:  # lengths at age are still changing in the last years
        blocks = {"periods": [{"value": k, "years": (2017, 2020)}]}
        content["growth"]["female"]["k"] = {"value": 0.25, "blocks": blocks}
    longer = Model(Specification.model_validate(content))
    x = longer.start + np.random.default_rng(age).uniform(0, 0.5, len(longer.start))
    expected = longer.values(x)[1]
    found = Model(peeled(longer.spec, 1)).values(x, to_status_year=True)[1]
    for name in ("ssb", "depletion"):
        assert_allclose(found[name], expected[name], rtol=1e-12)
    for name in ("recruits", "f"):
        assert_allclose(found[name], expected[name][:-1], rtol=1e-12)


def test_a_last_year_with_no_catch_yet_is_the_status_year():
    content = small_stock().model_dump()
    del content["data"]["catch"][-1]
    assert status_year(Specification.model_validate(content)) == 2021  # nothing was caught
    content["fleets"][0]["log_f"] = {"value": -1.5}
    assert status_year(Specification.model_validate(content)) == 2020


def test_a_simulated_truth_and_posterior_draws_have_the_years_of_a_fit():
    spec, truth = multirec.simulate_observations(small_stock(), {}, seed=0)
    stock = AgeStructuredStock(spec)
    draws = stock.parameters.start + np.array([[[0.0], [0.1]]])
    sampled = dict(_series(stock, draws, np.random.default_rng(0)))
    for name in truth.series:
        own, true = stock.series(stock.parameters.start)[name], truth.series[name].dropna()
        assert list(true.index) == list(own.years)
        assert_allclose(true, own.values)
        assert sampled[name][0][-1] == own.years[-1]
        assert sampled[name][1][0, 0, -1] == pytest.approx(own.values[-1])


def test_the_report_compares_fits_in_a_year_that_all_of_them_have():
    columns = {"year": [2014, 2015], "ssb": [2.0, 3.0], "single_ssb": [1.0, np.nan]}
    series = pd.DataFrame(columns).assign(ssb_se=0.0, single_ssb_se=0.0)
    row = last_values(series, linked=True).iloc[0]
    assert (row["year"], float(row["alone"]), float(row["linked"])) == (2014, 1, 2)


def test_assess_and_stock_synthesis_output_quote_the_same_status(shared_data, tmp_path):
    folder = shared_data / "ss3/simple"
    result = CliRunner().invoke(app, ["assess", str(folder), "--out", str(tmp_path)])
    run = multirec.load(tmp_path)
    ours = run.series.iloc[-1]
    theirs = multirec.assess(multirec.SummaryStock.from_ss3(folder / "fitted")).series.iloc[-1]
    assert ours["year"] == theirs["year"] == 2002
    for column in ("ssb", "ssb_se", "depletion", "depletion_se"):
        assert ours[column] == pytest.approx(theirs[column], rel=1e-3)
    assert ours[["recruits", "f"]].isna().all()
    assert f"Depletion in 2002 is {ours['depletion']:.3f}" in result.output
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Depletion in 2002 is" in page and "mortality in 2001 is" in page
    projected = multirec.project(run, uncertainty=False, years=1).projection
    first = projected.query("quantity == 'ssb' and year == 2002")["deterministic"]
    assert_allclose(first, ours["ssb"], rtol=1e-6)
