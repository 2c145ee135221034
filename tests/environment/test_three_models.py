"""On the simulated stock of Maunder and Watters (2003)."""

import numpy as np
import pandas as pd
import pytest
from maunder_watters_stock import simulate
from scipy import optimize, stats
from typer.testing import CliRunner

import multirec
from multirec.cli.app import app
from multirec.environment.nested_models import NestedModels
from multirec.environment.traditional import observed
from multirec.inference.profile import profile_limits
from multirec.spec import Specification
from multirec.stocks.latent import informed, pilot_information


def parts(scenario, seed):
    """The model without its covariate, and the covariate."""
    stock = simulate(scenario, np.random.default_rng(seed))[0]
    content = stock.spec.model_dump() | {"environment": {}}
    content["recruitment"]["driver"], content["data"]["covariates"] = None, []
    table = observed(stock, "i").rename("i").rename_axis("year").reset_index()
    return Specification.model_validate(content), table


@pytest.fixture(scope="module")
def family():
    return NestedModels.of(simulate("A", np.random.default_rng(1))[0], "recruitment")


def test_each_model_is_at_least_as_good_as_those_within_it(family):
    fits = family.fit_all()
    assert all(fit.converged for fit in fits.values())
    for middle in ("traditional", "environmental"):
        assert fits["process_error"].value < fits[middle].value < fits["constant"].value


def test_a_profile_interval_ends_where_another_optimiser_finds_a_rise_of_1_92(family):
    fit, i = family.fit_all()["process_error"], int(np.flatnonzero(family.slopes)[0])
    model = family.model("process_error")
    for limit in profile_limits(model, fit, [i])[1][i]:
        lower, upper = model.parameters.lower.copy(), model.parameters.upper.copy()
        lower[i] = upper[i] = limit
        end = optimize.minimize(
            family.stock.objective,
            np.clip(fit.x, lower, upper),
            jac=True,
            bounds=optimize.Bounds(lower, upper),
            options={"ftol": 1e-13},
        )
        assert end.fun - fit.value == pytest.approx(stats.chi2.isf(0.05, 1) / 2, abs=0.01)


def test_the_command_finds_the_true_covariate_among_decoys(tmp_path):
    spec, table = parts("A", 0)
    multirec.assess(multirec.AgeStructuredStock(spec, "fish"), tmp_path / "run")
    table.assign(decoy=np.random.default_rng(5).normal(size=20)).to_csv(
        tmp_path / "c.csv", index=False
    )
    options = ["--years", "0", "19", "--replicates", "39", "--jobs", "1"]
    arguments = ["covariates", str(tmp_path / "run"), str(tmp_path / "c.csv"), *options]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    assert "type I error" in result.output
    run = multirec.load(tmp_path / "run")
    tests = run.covariate_models.query("model == 'process_error'").set_index("trial")
    assert tests.p_corrected["i"] <= 0.05 < tests.p_corrected["decoy"]
    assert (tests.p_corrected >= tests.p_random).all()
    slope = run.covariate_slopes.query("model == 'process_error' and parameter == 'i.slope'").iloc[
        0
    ]
    assert slope.lower < table.i.std(ddof=0) < slope.upper
    assert slope.per_unit == pytest.approx(slope.estimate / table.i.std(ddof=0))
    assert "i has an effect on recruitment" in (tmp_path / "run" / "report.html").read_text("utf-8")


def test_random_series_mend_the_test_without_process_error():
    found = []
    for seed in range(8):
        run = multirec.assess(simulate("D", np.random.default_rng(seed))[0])
        found.append(multirec.covariates(run, replicates=19).covariate_models)
    tests = pd.concat(found).query("model == 'environmental'")
    assert (tests.p_value <= 0.05).sum() >= 4
    assert (tests.p_random <= 0.05).sum() <= 1


def test_latent_years_do_not_steepen_the_slope():
    """With half of the covariate missing, a bare mode is biased away from 0."""
    slopes = []
    for seed in range(20):
        spec, table = parts("A", seed)
        entry = {"file": table[::2], "years": (0, 19)}
        bare = multirec.AgeStructuredStock(spec, covariates=[entry])
        pair = [
            NestedModels.of(s, "recruitment")
            for s in (bare, informed(bare, pilot_information(bare)))
        ]
        unit = table.i[::2].std(ddof=0)
        slopes.append([f.fit_all()["process_error"].x[f.slopes][0] / unit for f in pair])
    bare, corrected = np.transpose(slopes)
    assert abs(corrected.mean() - 1) < 2 * stats.sem(corrected)
    assert bare.mean() > corrected.mean() + 0.15
    run = multirec.assess(pair[0].stock)
    estimate = run.parameters.set_index("parameter").single["environment.recruitment.i.slope"]
    assert estimate / unit == pytest.approx(corrected[-1], abs=1e-3)


def test_what_cannot_be_tested_is_refused():
    spec, table = parts("A", 1)
    run = multirec.assess(multirec.AgeStructuredStock(spec, "fish"))
    for options, message in [
        ({}, "estimates no effect of a covariate"),
        ({"lags": [1]}, "describe a table"),
        ({"table": table, "stock": "cod"}, "Choose from fish"),
        ({"table": table.assign(j=2 * table.i)}, '"j" duplicates "i"'),
        ({"table": table, "lags": [40]}, "overlap"),
    ]:
        with pytest.raises(multirec.InputError, match=message):
            multirec.covariates(run, **options)
