"""`advise`: its tables, the user's catches and settings, and what it refuses."""

import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from forecast_cases import forecast
from numpy.testing import assert_allclose
from scipy.special import ndtri
from small_model import write_model
from typer.testing import CliRunner

import multirec
from multirec.advice.conditions import Unprojectable
from multirec.advice.forecast.settings import forecast_for
from multirec.cli.app import app
from multirec.formats.ss3_input import read_model

RULES = {"f": "spr", "rule": {"top": 0.9}, "risk": {"p_star": 0.4}}


def advised(run, settings=None, **options):
    """The tables, apart from the run, which other tests share."""
    before, warned = dict(run.tables), list(run.warnings)
    try:
        with warnings.catch_warnings(action="ignore"):
            return dict(multirec.advise(run, settings, **options).tables)
    finally:
        run.tables.clear()
        run.tables.update(before)
        run._record.results.warnings[:] = warned


@pytest.fixture(scope="module")
def tables(alone):
    streams = [{"name": "steady", "catch": [100, 50]}]
    return advised(alone, {"forecast": RULES, "decision": {"streams": streams}})


def test_the_catch_is_the_ofl_after_the_buffer_and_the_rule(tables):
    advice, fleets = tables["advice"], tables["advice_fleets"].groupby("year")
    assert list(advice["year"]) == list(range(2021, 2031))
    assert advice["buffer"][0] == pytest.approx(np.exp(0.5 * ndtri(0.4)))
    assert_allclose(advice["abc"], advice["buffer"] * advice["ofl"])
    assert (advice["catch"] < advice["abc"]).all()
    assert_allclose(fleets[["ofl", "catch"]].sum(), advice[["ofl", "catch"]])
    assert (advice.filter(like="_se") > 0).all(axis=None)
    assert {"catch_spr", "msy"} <= set(tables["reference_points"]["name"])


def test_the_forecast_starts_from_the_fits_own_status(tables, alone):
    first, status = tables["advice"].iloc[0], alone.series.set_index("year").loc[2021]
    keys = ["ssb", "ssb_se", "depletion", "depletion_se"]
    assert_allclose(first[keys].astype(float), status[keys].astype(float), rtol=1e-4)


def test_states_of_nature_are_quantiles_and_share_each_stream(tables):
    advice, decision = tables["advice"], tables["advice_decision"]
    ssb, catch = (
        decision.pivot(index=["stream", "year"], columns="state", values=key)
        for key in ("ssb", "catch")
    )
    assert_allclose(ssb.loc["the advice", "base"], advice["ssb"], rtol=1e-9)
    spread = np.exp(ndtri(0.875) * advice["ssb_se"][0] / advice["ssb"][0])
    first = ssb.loc["the advice", 2021] / advice["ssb"][0]
    assert_allclose(first[["low", "high"]], [1 / spread, spread], rtol=5e-3)
    assert_allclose(catch["low"], catch["high"], rtol=1e-9)
    assert_allclose(catch.loc["steady", "base"], [100] + [50] * 9)
    assert (catch.loc["the advice if low"] < catch.loc["the advice if high"]).all(axis=None)
    assert decision.groupby(["stream", "year"])["probability"].sum().eq(1).all()


def test_catches_since_the_assessment_are_taken_as_they_are(alone, tmp_path):
    path = tmp_path / "catches.csv"
    path.write_text("Year,Fleet,Catch\n2021,,30\n2023,trawl,1e7\n")
    found = advised(alone, {"forecast": RULES}, catches=path)
    advice, notes = found["advice"].set_index("year"), " ".join(found["advice_notes"]["note"])
    assert advice["catch"][2021] == pytest.approx(30)
    assert list(advice["fixed"][:4]) == [True, False, True, False]
    for words in ("no catch is given for 2022", "cannot supply the catch of 2023", "the lowest"):
        assert words in notes


def test_a_stock_without_forecast_settings_is_told_so(alone, tables):
    assert "earlier release" in advised(alone)["advice_notes"]["note"][0]
    assert not tables["advice_notes"]["note"].str.contains("earlier release").any()


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("runs from 2021 to", {"catches": pd.DataFrame({"year": [2020], "catch": 5})}),
        ("overlaps", {"catches": pd.DataFrame({"year": 2021, "catch": 5, "fleet": ["trawl", ""]})}),
        ("no fishing fleet", {"catches": pd.DataFrame({"year": [2021], "catch": 5, "fleet": "x"})}),
        ('"flet" is unknown', {"catches": pd.DataFrame({"year": [2021], "catch": 5, "flet": "x"})}),
        ("negative", {"catches": pd.DataFrame({"year": [2021], "catch": -5})}),
        ('Did you mean "buffer"', {"settings": {"forecast": {"bufer": 0.9}}}),
        ("p_star", {"p_star": 45}),
        ('no stock "z"', {"stocks": ["z"]}),
        ("no parameter is named", {"settings": {"decision": {"axis": "steep"}}}),
    ],
)
def test_bad_settings_are_refused_by_name(alone, words, options):
    with pytest.raises(multirec.InputError, match=words):
        advised(alone, **options)


def test_the_command_advises_after_no_fit(tmp_path):
    given = forecast(rule="3 0.9 0.1 1", given="2\n2016 1 1 150\n2016 1 2 0\n-9999 0 0 0")
    with warnings.catch_warnings(action="ignore"):
        multirec.assess(write_model(tmp_path, **given), tmp_path / "run", fit=False)
    done = CliRunner().invoke(app, ["advise", str(tmp_path / "run"), "--p-star", "0.3"])
    assert done.exit_code == 0
    assert done.output.index("P* of 0.3") < done.output.index("ofl")
    advice = pd.read_csv(tmp_path / "run/advice.csv")
    assert advice["catch"][0] == pytest.approx(150)  # the new buffer leaves it alone
    assert set(advice["basis"]) == {"single"}
    assert advice["ofl_se"].isna().all()


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("control rule 7", forecast(rule="7 0.4 0.1 1")),
        ("MSY option 6", forecast(f="2 4 1", targets="1 6 0.4 0.4")),
        (None, forecast(targets="1 6 0.4 0.4")),
    ],
)
def test_a_setting_that_is_not_followed_is_refused_if_advice_rests_on_it(tmp_path, words, changes):
    with warnings.catch_warnings(action="ignore"):
        spec = read_model(write_model(tmp_path, **changes))
    with pytest.raises(Unprojectable, match=words) if words else nullcontext():
        forecast_for(spec)
