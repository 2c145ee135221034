"""Spawning output and depletion go on to the year after the last catch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_stock import small_stock
from typer.testing import CliRunner

import multirec
from multirec import AgeStructuredStock
from multirec.cli.app import app
from multirec.model.compiled import Model
from multirec.model.series import status_year
from multirec.model.spec import Specification
from multirec.model.spec.peel import peeled


@pytest.mark.parametrize(("age", "month"), [(0, 1), (3, 1), (1, 7)])
def test_it_is_what_a_longer_model_gives_at_the_same_f(age, month):
    content = small_stock(spawning_month=month).model_dump()
    content["recruitment"]["age"] = age
    content["fleets"][0]["log_f"] = {"value": -1.5}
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


def test_a_simulated_truth_has_the_years_of_a_fit():
    spec, truth = multirec.simulate_observations(small_stock(), {}, seed=0)
    stock = AgeStructuredStock(spec)
    for name in truth.series:
        own, true = stock.series(stock.parameters.start)[name], truth.series[name].dropna()
        assert list(true.index) == list(own.years)
        assert_allclose(true, own.values)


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
