import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import multirec
from multirec import InputError, stock_recruit_analysis
from multirec.cli.app import app
from multirec.report.stock_recruit import sections


def series(seed=0, n=50, effect=lambda z: 0 * z, power=1.0, rho=0.0):
    rng = np.random.default_rng(seed)
    spawners, sst, noise = rng.uniform(50, 3000, n), rng.uniform(8, 12, n), rng.normal(0, 0.3, n)
    for t in range(1, n):
        noise[t] += rho * noise[t - 1]
    recruits = spawners**power * np.exp(1.5 - 6e-4 * spawners + effect(sst) + noise)
    years = 1970 + np.arange(n)
    return pd.DataFrame({"year": years, "spawners": spawners, "recruits": recruits, "sst": sst})


def estimates(run, model):
    return run.stock_recruit_parameters.query("model == @model").set_index("parameter")["estimate"]


def p_value(run, test):
    return run.stock_recruit_tests.set_index("test")["p_value"][test]


def command(*arguments):
    return CliRunner().invoke(app, ["stock-recruit", *map(str, arguments)], catch_exceptions=False)


def test_pink_salmon_agrees_with_r(shared_data):
    run = stock_recruit_analysis(
        shared_data / "stock_recruit/pink_salmon.csv",
        columns={"spawners": "escapement", "recruits": "return"},
        covariates=["SST"],
    )
    aic = run.stock_recruit_models.set_index("model")["aic"]
    assert [aic["ricker"], aic["extended_ricker"]] == pytest.approx([59.485, 45.141], abs=5e-4)
    assert list(estimates(run, "ricker")[:2]) == pytest.approx([1.047057, 5.516673e-5], rel=1e-6)
    extended = [-6.112036, 9.030955e-5, 0.637710]
    assert list(estimates(run, "extended_ricker")[:3]) == pytest.approx(extended, rel=1e-6)
    assert estimates(run, "semiparametric_ricker")["edf of sst"] == pytest.approx(1, abs=1e-3)


def test_cod_agrees_with_r(shared_data):
    table = shared_data / "lowestoft/cod_sam_estimates.csv"
    given = {"columns": {"spawners": "ssb"}, "recruit_age": 1}
    early = stock_recruit_analysis(table, years=(1963, 1996), **given)
    assert list(estimates(early, "ricker")[:2]) == pytest.approx([2.314646, 3.456715e-6], rel=1e-6)
    sst = shared_data / "environment/north_sea_sst.csv"
    found = estimates(
        stock_recruit_analysis(table, covariate_table=sst, **given), "extended_ricker"
    )
    assert list(found[:3]) == pytest.approx([8.30570, 1.55601e-6, -0.645992], rel=5e-6)


def test_the_smooth_recovers_a_dome_that_the_line_misses():
    def dome(sst):
        return -0.4 * (sst - 10) ** 2

    data = series(effect=dome)
    run = stock_recruit_analysis(data, covariates=["sst"])
    assert run.stock_recruit_models["model"][0] == "semiparametric_ricker"
    assert p_value(run, "nonlinearity") < 0.001
    line = run.stock_recruit_effects.query("model == 'extended_ricker'")
    smooth = run.stock_recruit_effects.query("model == 'semiparametric_ricker'")
    truth = dome(smooth["value"]) - dome(data["sst"]).mean()
    assert truth.between(smooth["low"], smooth["high"]).mean() > 0.9
    assert np.std(smooth["effect"] - truth) < np.std(line["effect"] - truth.to_numpy()) / 4
    assert smooth["value"][smooth["effect"].idxmax()] == pytest.approx(10, abs=0.3)
    (section,) = sections(run.tables)
    assert [len(chart.draw().axes) for chart in section.charts] == [7, 4, 1]


@pytest.mark.parametrize(
    ("power", "verdict"), [(1.6, "depensation"), (1.0, "no clear depensation")]
)
def test_the_f_test_for_depensation_is_the_t_test_of_c(power, verdict):
    data = series(1, power=power)
    design = np.column_stack([np.ones(50), data["spawners"], np.log(data["spawners"])])
    beta, (squares,), *_ = np.linalg.lstsq(design, np.log(data["recruits"]))
    t = (beta[2] - 1) / np.sqrt(squares / 47 * np.linalg.inv(design.T @ design)[2, 2])
    (test,) = stock_recruit_analysis(data).stock_recruit_tests.itertuples()
    assert (test.statistic, test.p_value) == pytest.approx((t**2, 2 * stats.t.sf(abs(t), 47)))
    assert test.verdict == verdict


def test_residual_checks_catch_autocorrelation_and_are_otherwise_quiet():
    assert stock_recruit_analysis(series(2)).warnings == []
    assert "autocorrelated" in stock_recruit_analysis(series(2, rho=0.8)).warnings[0]


def test_ages_lags_and_seasons_line_up_with_the_birth_year(tmp_path):
    data = series(3, effect=lambda sst: -0.5 * sst)
    expected = estimates(stock_recruit_analysis(data[:-2], covariates="sst"), "extended_ricker")
    monthly = pd.DataFrame(
        {"year": year - 1, "month": month, "sst": sst + month - 3.5 if month < 5 else 0.0}
        for year, sst in zip(data["year"], data["sst"], strict=True)
        for month in range(1, 13)
    )
    monthly.to_csv(tmp_path / "sst.csv", index=False)
    table = data.assign(recruits=data["recruits"].shift(2)).set_axis(list("YSRT"), axis=1)
    table[::-1].to_csv(tmp_path / "cod.csv", index=False)
    result = command(
        *(tmp_path / "cod.csv", "--out", tmp_path / "out", "--covariates", tmp_path / "sst.csv"),
        *["--year", "Y", "--spawners", "S", "--recruits", "R", "--recruit-age", 2],
        *["--lag", 1, "--months", "3,4"],
    )
    assert result.exit_code == 0 and "48 year classes, 1970-2017" in result.output
    found = estimates(multirec.load(tmp_path / "out"), "extended_ricker")
    assert list(found) == pytest.approx(list(expected))

    assert command(tmp_path / "out").exit_code == 0
    assert not (tmp_path / "out/stock_recruit_effects.csv").exists()
    assert command(tmp_path / "out", "--recruit-age", 1).exit_code == 2
    assert "--out" in command(tmp_path / "cod.csv").output


def test_a_run_gives_the_year_classes_that_its_data_resolve():
    data = series(4)
    se = np.where(data["year"] < 1980, 0.55, 0.1)
    known = {
        name: {"years": data["year"], "values": data[column], "se": 0.1 * data[column]}
        for name, column in (("ssb", "spawners"), ("recruits", "recruits"))
    }
    stock = multirec.SummaryStock(
        "cod", years=data["year"], deviations=0 * se, se=se, sigma_r=0.6, series=known
    )
    run = stock_recruit_analysis(multirec.assess(stock))
    expected = estimates(stock_recruit_analysis(data[10:]), "ricker")
    assert list(estimates(run, "ricker")) == pytest.approx(list(expected))
    assert any("estimates as data" in warning for warning in run.warnings)
    older = stock_recruit_analysis(run, recruit_age=1, years=(1970, 2019)).stock_recruit_residuals
    assert list(older.query("model == 'ricker'")["recruits"]) == list(data["recruits"][1:])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"sst": 9.0}, {"covariates": ["sst"]}, "is constant"),
        ({"twin": lambda d: 2 * d["sst"]}, {"covariates": ["sst", "twin"]}, "duplicates"),
        ({}, {"covariates": [{"column": "sst", "lag": 60}]}, "overlap"),
        ({}, {"covariates": ["wind"]}, '"wind" cannot be a covariate'),
        ({}, {"columns": {"spawners": "ssb"}}, 'one column "ssb"'),
        ({}, {"columns": {"spawner": "sst"}}, 'no key "spawner"'),
        ({}, {"recruit_age": -1}, "recruit_age is -1"),
        ({"recruits": lambda d: d["recruits"] * (d.index != 3)}, {}, 'line 4, column "recruits"'),
        ({"recruits": lambda d: 2 * d["spawners"]}, {}, "exactly on a curve"),
        ({"year": 1990}, {}, "has a row already"),
    ],
)
def test_bad_input_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        stock_recruit_analysis(series().assign(**change), **options)
