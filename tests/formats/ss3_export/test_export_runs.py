"""What an exported survey holds, and the fit that it gives."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from small_model import SECTIONS, YEARS, ages, end, fixed, long, write_model
from typer.testing import CliRunner

import multirec
from multirec import AgeStructuredStock, FitWarning, InputError
from multirec.api.run import unwrapped
from multirec.cli.app import app
from multirec.exporting.model_copy import deviation_prior
from multirec.exporting.sources import ModelFiles, fitted_model
from multirec.exporting.survey import with_survey
from multirec.formats.region import Membership
from multirec.formats.ss3_export import FLEET, Original
from multirec.numerics.newton import quasi_newton
from multirec.store.copies import copy_folders
from multirec.store.restore import Restored
from multirec.store.runfile import write_record

LOADINGS = [0.8, 0.7, -0.7, 0.6, 0.7]
# With ages alone and growth known, the model compiles quickly
LIGHT = {
    "lengths": "",
    "ages": "".join(ages(year, 3, sex=0) for year in YEARS),
    "female_growth": fixed(18, 55, 0.3),
    "female_mortality": fixed(0.25),
    "length_types": "0 0 0 0\n" * 3,
    "trawl_length": "",
    "survey_length": "",
    "f_method": "1 0.9\n",
}


def write_light(folder, **changes):
    return write_model(folder, **LIGHT | changes)


def summaries(years, seed=1):
    return multirec.simulate_summaries(LOADINGS, years=years, seed=seed).stocks


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def table_of(folder):
    return pd.read_csv(folder / "multirec_export.csv")


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "penalized"},
        {"method": "marginal"},
        {"method": "averaged"},
        {"method": "marginal", "ar1": True, "factors": 2},
        {"method": "marginal", "covariates": pd.Series(np.sin(np.arange(20)), range(1988, 2008))},
    ],
)
def test_the_survey_gives_the_linked_deviations(settings):
    *auxiliary, poor = multirec.simulate_summaries([*LOADINGS, 0.6], years=(1988, 2007)).stocks
    run = multirec.fit(auxiliary, focal=[poor], **settings)
    for i, stock in enumerate([*auxiliary, poor]):
        prior, fit, _ = deviation_prior(unwrapped(run), i, calibrated=False)
        survey, given = prior.survey(fit, 0, 9999), stock.inputs()
        # Generalised least squares, with the level as a further parameter
        design = np.column_stack([survey.scale * np.eye(20), np.ones(20)])[
            :, : 20 + survey.free_level
        ]
        own = linalg.block_diag(np.linalg.inv(given["covariance"]), 0)[
            : design.shape[1], : design.shape[1]
        ]
        covariance = np.linalg.inv(own + (design.T / survey.se**2) @ design)
        right = own[:, :20] @ given["deviations"] + design.T @ (survey.values / survey.se**2)
        dense = (covariance @ right)[:20], np.sqrt(np.diag(covariance))[:20]
        x, curvature = with_survey(prior.member, fit, survey)
        variances = curvature.variances(stock.deviations.jacobian(20))
        assert_allclose([stock.deviations.values(x), np.sqrt(variances)], dense, atol=1e-7)

        rows = run.deviations[run.deviations["stock"] == stock.name]
        assert_allclose(dense[0], rows["linked"], atol=1e-6)
        assert np.mean(dense[1] / rows["linked_se"]) == pytest.approx(1, abs=0.15)
        if stock is poor and settings["method"] == "penalized":
            sign = run.links["sign"].iloc[-1]
            assert_allclose(
                [survey.values, survey.index], [sign * run.index["index"]] * 2, atol=1e-5
            )
        if stock is not poor and settings["method"] != "averaged":  # whose prior is a mixture
            # The index without the stock, with its correlations, gives the linked fit unadjusted
            sigma, inverse = stock.deviations.sigma_r, np.linalg.inv(prior.covariance)
            precision = own[:20, :20] + (inverse - np.eye(20)) / sigma**2
            right = own[:20, :20] @ given["deviations"] + inverse @ prior.mean / sigma
            assert_allclose(np.linalg.solve(precision, right), rows["linked"], atol=1e-4)


@pytest.mark.parametrize("method", ["penalized", "marginal"])
def test_an_auxiliary_stock_gets_the_index_of_the_others(method):
    stocks = summaries((1978, 2007))
    run, others = (multirec.fit(each, method=method) for each in (stocks, stocks[1:]))
    prior, fit, _ = deviation_prior(unwrapped(run), 0, calibrated=False)
    values = prior.survey(fit, 0, 9999).values
    without, whole = (abs(np.corrcoef(values, r.index["index"])[0, 1]) for r in (others, run))
    assert without > max(whole, 0.95)


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    """The small model shapes the index, and a tuned twin borrows it."""
    folder = tmp_path_factory.mktemp("region")
    text = "[index]\nyears = [2001, 2015]\n"
    for stock in summaries((2001, 2015)):
        given = stock.inputs()
        columns = {"year": given["years"], "deviation": given["deviations"]}
        table = pd.DataFrame(columns).assign(se=np.sqrt(np.diag(given["covariance"])))
        table.to_csv(folder / f"{stock.name}.csv", index=False)
        text += f'[[stock]]\nname = "{stock.name}"\nsummary = "{stock.name}.csv"\nsigma_r = 0.6\n'
    write_light(folder / "models/small")
    write_light(folder / "models/twin", female_weight=long(1.1e-5) + long(3))
    text += '[[stock]]\nname = "../twin"\nss3 = "Models\\twin"\nrole = "focal"\n'
    text += 'tune = ["bias_ramp"]\ndeviations = { sigma_r = 0.45 }\n'
    (folder / "region.toml").write_text(text + '[[stock]]\nname = "small"\nss3 = "models/small"\n')
    run = multirec.fit(folder / "region.toml")
    (folder / "run").mkdir()
    write_record(folder / "run/run.h5", run._record)
    return folder, run


def refitted(folder, fit, names):
    """The copy's deviations, from a start near the optimum and the Hessian there."""
    copy = AgeStructuredStock.from_ss3(folder)
    own = copy.parameters
    known = [own.names.index(name) for name in names]
    start, hessian = own.start.copy(), 100 * np.eye(len(own))
    start[known], hessian[np.ix_(known, known)] = fit.x, fit.hessian
    return copy.deviations.values(
        quasi_newton(copy.objective, start, own.lower, own.upper, hessian).x
    )


def test_the_command_finds_the_region_and_the_copies_give_the_linked_fit(region):
    folder, run = region
    before = contents(folder / "models")
    result = CliRunner().invoke(app, ["export", str(folder / "run")])
    assert result.exit_code == 0, result.output
    for words in (
        "sigma_r is fixed at 0.45",
        "the bias ramp is",
        "--calibrated",
    ):
        assert words in result.output
    assert contents(folder / "models") == before
    for stock, name in zip(unwrapped(run).stocks.found[-2:], ("small", "twin"), strict=True):
        table = table_of(folder / "run/export" / name)
        found = refitted(
            folder / "run/export" / name, stock.single.fit, stock.stock.parameters.names
        )
        assert abs(table["single"] - table["linked"]).max() > 0.1
        assert_allclose(found, table["linked"], atol=1e-4)
        assert_allclose(found, table["expected"], atol=1e-4)
    again = CliRunner().invoke(app, ["export", str(folder / "run")])
    assert (again.exit_code, "--overwrite" in again.output) == (2, True)


def test_a_folder_is_known_by_its_model_and_can_get_the_calibrated_fit(region, tmp_path):
    folder, run = region
    model = shutil.copytree(folder / "models/twin", tmp_path / "small")
    (row,) = multirec.export(run, model, tmp_path / "copy", calibrated=True).itertuples()
    table, rows = table_of(tmp_path / "copy"), run.deviations.query("stock == '../twin'")
    assert (row.stock, row.years) == ("../twin", 15)
    assert_allclose(table["linked"], rows["calibrated"])
    assert row.largest_gap == pytest.approx(abs(table["expected"] - table["linked"]).max())
    copy = AgeStructuredStock.from_ss3(tmp_path / "copy").spec
    assert copy.fleet(FLEET).index.q.phase is None
    values = [np.log(row.value) for row in copy.data.indices if row.fleet == FLEET]
    assert_allclose(values, table["survey"].dropna(), atol=1e-8)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"catch": SECTIONS["data.ss"]["catch"].replace("115", "116")}, "data.catch"),
        ({"male_mortality": long(0.31, -2000, 2000)}, "natural_mortality.male"),
        ({"steepness": long(0.7, 0.2, 1, 3)}, "steepness.prior"),
        ({"seasons": "2 6 6\n"}, "differs in seasons"),
    ],
)
def test_another_model_is_refused(region, tmp_path, changes, words):
    model = write_light(tmp_path / "small", **changes)
    with pytest.raises(InputError, match=f'not the model that was fitted as "small".*{words}'):
        multirec.export(region[1], model, tmp_path / "copy")
    assert not (tmp_path / "copy").exists()


def test_covariates_and_shared_parameters_are_refused_by_name(tmp_path):
    model = write_light(tmp_path)
    sst = pd.DataFrame({"year": range(1990, 2016), "sst": np.sin(np.arange(26))})
    stock = AgeStructuredStock.from_ss3(model, covariates=[{"file": sst}])
    with pytest.raises(InputError, match="covariates from the region file"):
        fitted_model(Original(model), ModelFiles(model), Restored(stock, stock, Membership(), None))
    stock, shares = AgeStructuredStock.from_ss3(model), Membership(shared={"h": "steepness"})
    with pytest.raises(InputError, match="it shares steepness"):
        fitted_model(Original(model), ModelFiles(model), Restored(stock, stock, shares, None))


def test_the_years_that_older_versions_would_lose_are_named(region, tmp_path):
    folder, run = region
    assert unwrapped(run).stocks.found[-2].stock.spec.recruitment.deviations.main.years == (
        2003,
        2012,
    )
    lost = r"2001-2002(,| and) 2013-2015 are outside the main period.*3\.30\.22 or later"
    with pytest.warns(FitWarning, match=lost):
        multirec.export(run, folder / "models/small", tmp_path)


def test_other_starting_values_are_the_same_model(region, tmp_path):
    model = write_light(tmp_path / "moved", log_r0=long(8, 5, 12, 2))
    assert list(multirec.export(region[1], model, tmp_path / "copy")["stock"]) == ["small"]


def test_no_model_is_ever_written_over(region, tmp_path):
    folder, run = region
    before, small = contents(folder), folder / "models/small"
    for model, out in (
        (small, small),
        (small, small / "../twin"),
        (folder / "region.toml", small.parent),
    ):
        with pytest.raises(InputError, match=r"the model itself|in use"):
            multirec.export(run, model, out, overwrite=True)
    assert contents(folder) == before
    for _ in range(2):
        multirec.export(run, small, tmp_path, overwrite=True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stocks": "cod"}, "no such stock"),
        ({"stocks": "simulated_1"}, "no starter.ss goes with"),
        ({"stocks": "small", "calibrated": True}, "only focal stocks"),
        ({"model": "missing"}, "there is nothing here"),
        ({"model": None}, "Give the region file"),
    ],
)
def test_bad_arguments_are_named(region, tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words):
        multirec.export(region[1], **{"model": region[0] / "region.toml", "out": "x"} | options)


def test_a_name_cannot_steer_the_folder_of_its_copy(tmp_path):
    folders = copy_folders(tmp_path, ["../a", "A", "/", "..", "C:\\x", "nul", "Sébaste"]).values()
    assert [f.name for f in folders] == ["a", "A_", "stock", "stock_", "C_x", "nul_", "Sébaste"]


def test_a_borrowing_summary_of_a_model_that_multirec_cannot_fit(tmp_path):
    *auxiliary, poor = summaries((1999, 2015))
    run = multirec.fit(auxiliary, method="marginal")
    model = write_light(tmp_path / "model", lambdas="1 1\n4 1 1 -1 1\n" + end(5))
    with pytest.warns(FitWarning, match="only its years were checked.*negative lambdas") as raised:
        multirec.export(run.borrow(poor), model, tmp_path / "copy")
    assert any("leaves out 1999-2000" in str(each.message) for each in raised)
    assert any("if any of 2001-2015 has an early or late" in str(each.message) for each in raised)
    assert (tmp_path / "copy/data.ss").read_text().count(f"# {FLEET}\n") == 1 + 15
    with pytest.raises(InputError, match="sigma_r was tuned"):
        multirec.export(run.borrow(poor, tune=["sigma_r"]), model, tmp_path / "tuned")


def test_outputs_lead_back_to_their_inputs(shared_data, tmp_path):
    source = shared_data / "ss3/simple"
    model = shutil.copytree(source, tmp_path / "simple", copy_function=shutil.copyfile)
    (tmp_path / "simple.toml").write_text('ss3_output = "simple/fitted"\ntune = ["sigma_r"]')
    run = multirec.fit(summaries((1971, 2001))).borrow(tmp_path / "simple.toml")
    with warnings.catch_warnings(record=True, action="always") as raised:
        (row,) = multirec.export(run, tmp_path / "simple.toml", tmp_path / "out").itertuples()
    assert ["--calibrated" in str(each.message) for each in raised] == [True]
    sigma_r = AgeStructuredStock.from_ss3(row.folder).deviations.sigma_r
    assert sigma_r == pytest.approx(run.tuning["sigma_r"][0])
    assert row.largest_gap < 1e-5

    data = model / "data.ss"
    data.write_text(data.read_text().replace("1985 1 1 10000", "1985 1 1 15000"))
    with pytest.raises(InputError, match="another spawning output"):
        multirec.export(run, tmp_path / "simple.toml", tmp_path / "changed")
