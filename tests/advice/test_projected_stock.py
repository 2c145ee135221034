"""`multirec project` on one simulated stock."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from figure_checks import faults
from numpy.testing import assert_allclose
from projected_stocks import SIGMA, points, rows, subjects_in
from typer.testing import CliRunner

import multirec
from multirec.advice.assessed import AssessedStock
from multirec.advice.projector import Projector, SampledStock
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.recruiting import Recruiting
from multirec.cli.app import app
from multirec.formats.scenarios import ScenarioRecruitment, Scenarios, read_scenarios
from multirec.report.projection import sections

CALM = {"uncertainty": False, "runs": 2, "recruitment": {"residuals": "none"}}
SST = pd.DataFrame({"year": range(1995, 2021), "sst": np.random.default_rng(1).normal(9, 1, 26)})


def project(run, *scenarios, **settings):
    named = [{"name": str(i)} | scenario for i, scenario in enumerate(scenarios or [{}])]
    return multirec.project(run, {"profile": {"levels": 0}, "scenario": named} | settings)


def notes(run):
    return " ".join(run.projection_notes["note"])


def test_the_command_writes_the_contracts_tables_and_replaces_them(alone, tmp_path, monkeypatch):
    monkeypatch.setattr("multirec.report.page.render", lambda *_, **__: "")  # it is slow
    alone.save(tmp_path)
    result = CliRunner().invoke(app, ["project", str(tmp_path)])
    assert result.exit_code == 0, result.output
    table = pd.read_csv(tmp_path / "reference_points.csv", index_col="name")
    assert (table.loc[["msy", "ssb_msy", "f_msy"], ["value", "se"]] > 0).all(axis=None)
    table = pd.read_csv(tmp_path / "projection.csv")
    assert list(table)[:9] == [
        "stock",
        "scenario",
        "quantity",
        "year",
        "q05",
        "q25",
        "q50",
        "q75",
        "q95",
    ]
    assert list(table.query("quantity == 'ssb'")["year"]) == list(range(2021, 2031))
    (tmp_path / "s.toml").write_text("[profile]\nlevels = 0\nrisks = 0.1")
    result = CliRunner().invoke(
        app, ["project", str(tmp_path), "--scenarios", f"{tmp_path}/s.toml"]
    )
    assert (result.exit_code, 'Did you mean "risk"' in result.output) == (2, True)
    project(tmp_path, runs=10)
    assert not (tmp_path / "projection_profile.csv").exists()


def test_a_seed_fixes_the_runs_and_scenarios_share_them(alone):
    first = project(alone, {"f": 0.1}, {"f": 0.05, "f_multiplier": 2}, {"f": 0.1001}).projection
    ssb = [rows(alone, "ssb", name).filter(like="q", axis=1).iloc[:, 1:] for name in "012"]
    assert_allclose(ssb[0], ssb[1])
    assert ((ssb[0] - ssb[2]) / ssb[0]).iloc[1:].stack().between(1e-6, 2e-3).all()
    again = project(alone, {"f": 0.1}, {"f": 0.05, "f_multiplier": 2}, {"f": 0.1001}).projection
    pd.testing.assert_frame_equal(first, again)
    assert (rows(project(alone, {"f": 0.1}, seed=1), "ssb")["q50"] != ssb[0]["q50"]).all()


def test_the_assessments_curve_is_the_mean_and_a_fitted_curve_the_median(alone):
    fitted = {"recruitment": {"curve": "beverton_holt"}}
    project(alone, {}, fitted, runs=20_000, years=1, uncertainty=False)
    own, other = (rows(alone, "recruits", name).iloc[0] for name in "01")
    assert own["mean"] == pytest.approx(own["deterministic"], rel=0.015)
    assert own["q50"] == pytest.approx(own["deterministic"] * np.exp(-(SIGMA**2) / 2), rel=0.015)
    assert other["q50"] == pytest.approx(other["deterministic"], rel=0.015)
    assert list(alone.projection_recruitment["curve_is"]) == ["mean", "median"]


def test_starting_numbers_carry_the_assessments_standard_error(alone):
    ssb = rows(project(alone, start=2019, years=1, runs=5000), "ssb").iloc[0]
    fit = alone.series.set_index("year").loc[2019]
    assert ssb["deterministic"] == pytest.approx(fit["ssb"])
    assert ssb["q50"] == pytest.approx(fit["ssb"], rel=0.03)
    assert np.log(ssb["q75"] / ssb["q25"]) / 1.349 == pytest.approx(
        fit["ssb_se"] / fit["ssb"], rel=0.1
    )
    fixed = rows(project(alone, start=2019, years=1, uncertainty=False), "ssb").iloc[0]
    assert fixed["q05"] == fixed["q95"]


def test_a_cohort_that_the_data_miss_is_drawn_without_raising_its_mean(alone):
    subject = subjects_in(alone)["a"]
    assessed, random = (
        AssessedStock(subject.stock, subject.spread, None, 3),
        RandomNumbers.of(0, 20_000),
    )
    recruiting = Recruiting(assessed, ScenarioRecruitment(), random, 2021)
    assert list(recruiting.unknown) == [2020]
    runs = Projector(assessed, Scenarios(), random).runs
    youngest = recruiting.begin(runs)[0].numbers[:, 0, 0, 1] / runs.history.survivors[:, 0, 0, 1]
    on_curve = np.exp(-runs.history.deviations[:, -1])
    assert np.mean(youngest / on_curve) == pytest.approx(1, rel=0.02)
    assert np.log(youngest / on_curve).std() == pytest.approx(SIGMA, rel=0.02)


def test_mcmc_draws_are_run_through_the_model_itself(alone):
    subject = subjects_in(alone)["a"]
    assessed, x = AssessedStock(subject.stock, subject.spread, None, 3), subject.spread.x
    draws = np.tile(x, (3, 1))
    draws[:, subject.stock.parameters.names.index("log_r0")] += [0.2, 0, 0.4]
    runs = Projector(
        assessed, Scenarios(), RandomNumbers.of(0, 3), SampledStock(subject.stock, draws)
    ).runs
    assert_allclose(
        runs.history.ssb, [subject.stock.series(row)["ssb"].values[:-1] for row in draws]
    )
    assert_allclose(runs.history.unfished / runs.history.unfished[1], np.exp([0.2, 0, 0.4]))
    with pytest.raises(multirec.InputError, match="no MCMC draws"):
        multirec.project(alone, mcmc=True)


def test_catches_are_taken_until_the_stock_cannot_supply_them(alone):
    project(alone, {"catch": [100, 200]}, {"catch": 300, "f": 0}, {"catch": 2000}, **CALM)
    assert_allclose(rows(alone, "catch", "0")["q50"], [100] + [200] * 9)
    assert_allclose(rows(alone, "catch", "1")["q50"], [300] + [0] * 9)
    capped = alone.projection_risk.query("scenario == '2'")["capped"].to_numpy() == 1
    assert (capped == (rows(alone, "catch", "2")["q50"] < 1999)).all()
    assert capped[-1]
    assert re.search(r'in "2" the stock cannot supply .* 100% of runs', notes(alone))


def test_the_control_rules_follow_their_lines(alone):
    rule = {"rule": "40-10", "trigger": {"unfished": 0.9}, "buffer": 0.8}
    ices = {"rule": "ices", "f": 0.1, "trigger": {"msy": 4}}
    closed = {"rule": "ices", "trigger": 1e9, "cutoff": 1e8}
    table = points(project(alone, {"f": "spr"}, rule, ices, closed, years=1, **CALM))
    ssb = rows(alone, "ssb")["q50"].iloc[0]
    full, lowered, by_ices, none = rows(alone, "catch")["q50"]
    depletion = ssb / table["ssb_unfished"]
    assert 0.1 < depletion < 0.9
    assert lowered == pytest.approx(0.8 * full * 0.9 / depletion * (depletion - 0.1) / 0.8)
    project(alone, {"f": 0.1}, years=1, **CALM)
    share = ssb / (4 * table["ssb_msy"])
    assert share < by_ices / rows(alone, "catch")["q50"].iloc[0] < 1.1 * share < 1
    assert none == 0


def test_fishing_at_the_f_for_a_risk_gives_that_risk(alone):
    limit = {"msy": 0.8}
    project(alone, limit=limit, profile={"risk": 0.2, "year": 2028, "f_multiplier": [0.1, 0.2]})
    (f,) = alone.projection_f_at_risk["f"]
    risk = project(alone, {"f": f}, limit=limit).projection_risk.set_index("year")
    assert risk["below_limit"][2028] == pytest.approx(0.2, abs=0.002)
    project(alone, limit={"unfished": 2}, profile={})
    assert "even with no fishing" in alone.projection_f_at_risk["note"][0]
    profile = alone.projection_profile.query("year == 2030")
    assert (len(profile), profile["q50"].is_monotonic_decreasing) == (20, True)


def test_years_to_rebuild_count_to_the_first_year_at_the_target(alone):
    project(alone, {"f": 0}, {"f": 0.4}, target={"unfished": 0.9}, years=30, **CALM)
    ssb = rows(alone, "ssb", "0")["q50"]
    year = ssb.index[ssb >= 0.9 * points(alone)["ssb_unfished"]][0]
    assert_allclose(
        alone.projection_rebuilding[["year", "years"]], [[year, year - 2021], [np.nan] * 2]
    )


def test_covariates_are_resampled_from_their_period_or_given(alone):
    def with_sst(**future):
        covariates = [{"file": SST, **future}]
        return {"recruitment": {"curve": "constant", "residuals": "none", "covariates": covariates}}

    settings = {"uncertainty": False, "years": 3}
    project(alone, with_sst(values=[8, 11]), with_sst(resample=(1995, 1996)), **settings)
    years = slice(*alone.projection_recruitment[["first_class", "last_class"]].iloc[0])
    recruits, sst = alone.series.set_index("year")["recruits"], SST.set_index("year")["sst"]
    line = np.polyfit(sst.loc[years], np.log(recruits.loc[years]), 1)
    assert_allclose(rows(alone, "recruits", "0")["q05"], np.exp(np.polyval(line, [8, 11, 11])))
    found = rows(alone, "recruits", "1").iloc[0]
    assert_allclose(found[["q05", "q95"]].astype(float), sorted(np.exp(np.polyval(line, sst[:2]))))
    assert found["deterministic"] == pytest.approx(np.exp(np.polyval(line, sst[:2].mean())))


def test_the_assessments_own_covariate_goes_on_as_in_the_model(four_stocks):
    own = four_stocks[0].spec.model_dump()
    own["recruitment"]["deviations"]["main"]["values"] = list(np.cos(range(17))) + [0] * 3
    spec = type(four_stocks[0].spec)(**own)
    stock = multirec.AgeStructuredStock(spec, covariates=[{"file": SST, "column": "sst"}])
    x = np.where(["slope" in name for name in stock.parameters.names], 0.4, stock.parameters.start)
    spread = multirec.linking.draws.Spread.none(x)
    assessed, model = (
        AssessedStock(stock, spread, 2017, 3),
        AssessedStock(stock, spread, None, 3).estimate.history,
    )
    given = ScenarioRecruitment(covariates=[{"name": "sst", "values": list(SST["sst"][-3:])}])
    random = RandomNumbers.of(0, 20_000)
    recruit = Recruiting(assessed, given, random, 2020).begin(
        Projector(assessed, Scenarios(), random).runs
    )[1]
    medians = [np.median(recruit(t, model.ssb[:, 17 + t])) for t in range(3)]
    assert_allclose(medians, model.recruits[0, 17:], rtol=0.02)


def test_hindcasts_are_scored_and_every_chart_is_drawn(alone):
    arma = {"recruitment": {"curve": "ricker", "residuals": "arma", "order": (1, 0)}}
    blocks = {"recruitment": {"residuals": "blocks", "block": 3}}
    project(alone, blocks, arma, hindcast={"back": 4}, profile={"levels": 4}, runs=200)
    table = alone.projection_hindcast.query("recruitment == '0' and quantity == 'ssb'")
    assert_allclose(table["later"], alone.series["ssb"][-5:-1])
    assert table["share_below"].between(0.02, 0.98).all()
    assert (table["q95"] / table["q05"]).is_monotonic_increasing
    assert (alone.projection_skill["crps"] > 0).all()
    charts = [chart for section in sections(alone.tables) for chart in section.charts]
    drawn = {chart.name: faults(chart.draw()) for chart in charts}
    assert drawn == {name: [] for name in ("fans", "profile", "arma", "hindcast")}
    project(alone, hindcast={"back": [3, 40], "refit": False, "given": "f"}, **CALM)
    assert alone.projection_hindcast["log_error"][0] == pytest.approx(0, abs=1e-9)
    assert "no hindcast from 40 years back" in notes(alone)


def test_a_stock_that_was_not_fitted_says_what_it_lacks(four_stocks):
    run = project(multirec.assess(four_stocks[0], fit=False))
    assert points(run, "se").isna().all()
    assert points(run)["msy"] > 0
    assert re.search("not fitted.*no standard errors.*no benchmark settings", notes(run))
    assert list(run.projection_stocks["uncertainty"]) == ["none"]


def test_wrong_benchmarks_stop_only_the_projection(four_stocks):
    spec = four_stocks[0].spec.model_copy(update={"benchmarks": {"allocation": {"survey": 1}}})
    run = multirec.assess(multirec.AgeStructuredStock(type(spec)(**dict(spec))), fit=False)
    with pytest.raises(multirec.InputError, match='"survey", which is no fishing fleet'):
        multirec.project(run)


@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        ("needs a trigger", {"scenario": [{"name": "x", "rule": "ices"}]}),
        ('f is "best"', {"scenario": [{"name": "x", "f": "best"}]}),
        ("greater than or equal to 0", {"scenario": [{"name": "x", "catch": [1, -1]}]}),
        ("two scenarios", {"scenario": [{"name": "x"}, {"name": "x"}]}),
        ("not numbers", {"runs": True}),
        ("block needs", {"recruitment": {"block": 3}}),
        ("linked fit", {"recruitment": {"residuals": "index"}}),
        ('no covariate "sst"', {"recruitment": {"covariates": [{"name": "sst"}]}}),
        ("only 2 year classes", {"recruitment": {"curve": "ricker", "years": [1990, 2002]}}),
        ("can start from 2002 to 2021", {"start": 2030}),
        ("2021 to 2030", {"profile": {"year": 2050}}),
    ],
)
def test_bad_settings_are_refused(alone, problem, settings):
    with pytest.raises(multirec.InputError, match=problem):
        multirec.project(alone, settings)


def test_the_manuals_scenarios_are_valid_and_it_names_every_key(tmp_path):
    page = (Path(__file__).parents[2] / "docs/projections.md").read_text("utf-8")
    for text in re.findall(r"```toml\n(.*?)```", page, re.S):
        (tmp_path / "s.toml").write_text(text)
        assert read_scenarios(tmp_path / "s.toml").scenario
    schema = Scenarios.model_json_schema()
    page += (Path(__file__).parents[2] / "docs/ices.md").read_text("utf-8")
    keys = {key for table in (schema, *schema["$defs"].values()) for key in table["properties"]}
    assert keys - set(re.findall(r"\w+", page)) == set()
