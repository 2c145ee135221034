"""Linked runs, the command line, and the comparison of fits."""

import numpy as np
import pandas as pd
import pytest
from simulated_stock import assessed, correct, edited, region, simulated, verdicts
from typer.testing import CliRunner

import multirec
from multirec import AgeStructuredStock, FitWarning, InputError, SummaryStock, compare, diagnose
from multirec.cli.app import app
from multirec.diagnostics.peel import Peel
from multirec.report.diagnostics import sections


def linked(auxiliary=None, method="marginal"):
    own, focal = region()
    return multirec.fit(auxiliary or own, focal=focal, method=method)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    options = {"profile": {"log_r0": [7.9, 8, 8.1, 8.2]}, "sensitivity": [0], "jitter": 1}
    run = diagnose(linked(), retro=3, cohorts=3, bootstrap=1)
    out = tmp_path_factory.mktemp("reweighted")
    diagnose(run, stocks="cod", reweight="mcallister-ianelli", out=out, **options)
    run.out = out
    return run


def test_a_linked_peel_is_the_linked_fit_of_the_peeled_stocks(run):
    auxiliary, focal = ([Peel(s.spec, 2, s.name) for s in stocks] for stocks in region())
    afresh = multirec.fit(auxiliary, focal=focal, method="marginal").series
    peel = run.retrospective.query("peel == 2")
    for column in ("ssb", "recruits", "recruits_se", "single_ssb"):
        assert peel[column].to_numpy() == pytest.approx(afresh[column], rel=1e-3)


def test_a_true_link_improves_the_latest_cohorts(run):
    rows = run.linked_retrospective.query("stock == 'cod' and quantity == 'deviation'")
    assert set(rows.query("peel == 3")["year"]) == {2015, 2016, 2017}
    alone = rows.query("fit == 'single'").merge(run.deviations, on=["stock", "year"])
    scores = run.linked_retrospective_scores.query("quantity == 'deviation'")
    rmse = scores.set_index(["stock", "final", "fit"])["rmse"]
    by_hand = np.sqrt(np.mean((alone["value"] - alone["single"]) ** 2))
    assert rmse["cod", "single", "single"] == pytest.approx(by_hand)
    for final in ("single", "linked"):
        assert rmse["(all)", final, "linked"] < rmse["(all)", final, "single"]
    assert verdicts(run, "retrospective") == {"passed"}


def test_a_link_that_forces_unrelated_stocks_together_is_caught():
    stocks = [AgeStructuredStock(simulated(seed, sample_size=40), f"s{seed}") for seed in range(3)]
    run = diagnose(multirec.fit(stocks, tau_bar=0.02, starts=3), retro=3)
    finding = run.diagnostics.query("check == 'retrospective' and stock == '(all)'")
    assert finding["verdict"].item() == "worry"


def test_the_other_checks_refit_the_link_too(run):
    for name in ("profile", "sensitivity", "jitter", "bootstrap_series", "reweighting"):
        assert set(run.tables[name]["fit"]) == {"single", "linked"}
    assert "failed" not in set(run.diagnostics["verdict"])
    assert run.jitter["change"].to_numpy() == pytest.approx(0, abs=1e-3)
    best = run.parameters.query("stock == 'cod' and parameter == 'log_r0'")["linked"].item()
    assert run.profile_intervals.set_index("fit")["estimate"]["linked"] == pytest.approx(
        best, abs=0.01
    )
    again = multirec.fit(run.out / "region.toml").series.query("stock == 'cod'")
    reweighted = run.reweighted_series.query("weights == 'reweighted'")
    assert again["ssb"].to_numpy() == pytest.approx(reweighted["ssb"], rel=1e-4)


def test_every_figure_draws(run):
    (section,) = sections(run.tables)
    charts = [chart for chart in section.charts if chart.stock in (None, "cod")]
    assert len(charts) == 12 and all(chart.draw().axes for chart in charts)
    assert not list(sections({}))


def test_a_summary_is_named_and_skipped():
    deviations = np.random.default_rng(0).normal(0, 0.5, 25)
    old = SummaryStock(
        "old", years=range(1991, 2016), deviations=deviations, se=[0.2] * 25, sigma_r=0.6
    )
    run = diagnose(
        linked([*region()[0][:2], old]), retro=1, sensitivity=[0], stocks=["old", "cusk"]
    )
    skipped = run.diagnostics.query("verdict == 'skipped'")
    assert set(skipped["stock"]) == {"old"} and len(skipped) == 4
    assert "flatters the link" in " ".join(run.diagnostics["message"])
    assert set(run.retrospective["stock"]) == {"cusk"}


def test_the_command_goes_on_after_an_interruption(tmp_path):
    assessed(correct(), out=tmp_path)
    seen = []

    def interrupt(line):
        if line.startswith("Peel 3"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        diagnose(tmp_path, retro=3, progress=interrupt)
    diagnose(tmp_path, retro=3, progress=seen.append)
    assert [line for line in seen if "refitted" in line] == ["Peel 3 of 3: refitted cod"]
    assert not list(tmp_path.glob(".unfinished*"))

    result = CliRunner().invoke(
        app, ["diagnose", str(tmp_path), "--profile", "log_r0=7.7:8.3:5", "--jobs", "1"]
    )
    assert result.exit_code == 0 and "Mohn's rho" in result.output
    assert set(pd.read_csv(tmp_path / "retrospective.csv")["peel"]) == {0, 1, 2, 3}
    assert multirec.load(tmp_path).profile["value"].nunique() == 5
    for wrong in (["--profile", "log_r0=1:2"], ["--retro", "-1"], ["--stock", "eel"]):
        assert CliRunner().invoke(app, ["diagnose", str(tmp_path), *wrong]).exit_code == 2
    result = CliRunner().invoke(app, ["compare", str(tmp_path), str(tmp_path)])
    assert result.exit_code == 0 and "delta aic" in result.output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"retro": 40}, "at most 27"),
        ({"jitter": 1.5}, "whole number"),
        ({"profile": "logr0"}, "Try log_r0"),
        ({"profile": {"log_r0": [4, 8, 9]}}, "outside the bounds"),
        ({"profile": "sigma_r"}, "tune"),
        ({"sensitivity": [-1]}, "0 or more"),
        ({"reweight": "mine"}, "francis or"),
        ({"reweight": "francis", "out": __file__}, "exists already"),
        ({"spread": 0}, "above 0"),
    ],
)
def test_bad_options_are_refused(run, options, message):
    with pytest.raises(InputError, match=message):
        diagnose(run, **options)


def test_information_criteria_prefer_the_true_model():
    content = correct().model_dump()
    content["natural_mortality"]["female"][0]["value"] = 0.1
    runs = {"wrong": assessed(type(correct()).model_validate(content)), "true": assessed(correct())}
    table = compare(runs)
    assert table["run"].tolist() == ["true", "wrong"] and table["aic_weight"][0] > 0.99
    k, n, twice = 36, 30 + 60 * 7, 2 * runs["true"].summary["objective"]
    by_hand = [k, n, twice + 2 * k, twice + 2 * k * n / (n - k - 1), twice + k * np.log(n)]
    assert table.loc[
        0, ["parameters", "observations", "aic", "aicc", "bic"]
    ].tolist() == pytest.approx(by_hand)

    content["recruitment"]["sigma_r"]["value"] = 0.9
    with pytest.warns(FitWarning, match="priors or penalties"):
        compare([runs["true"], assessed(type(correct()).model_validate(content))])


def test_fits_to_different_data_are_not_compared(run):
    content, base = correct().model_dump(), assessed(correct())
    content["fleets"][0]["adjustments"]["age_sample_size"] = 0.5
    others = {
        "the table indices": edited(correct(), "indices", lambda row: {"se": 0.2}),
        "the table catch": edited(correct(), "catch", lambda row: {"catch": row.catch + 1}),
        "weights or likelihood of ages": type(correct()).model_validate(content),
    }
    for difference, spec in others.items():
        with pytest.raises(InputError, match=difference):
            compare([base, assessed(spec)])
    with pytest.raises(InputError, match="the kind of link"):
        compare([base, run])
    with pytest.raises(InputError, match="two or more"):
        compare([base])
    assert compare([run, run])["parameters"].tolist() == [3 * 36 + 3] * 2


def test_a_peels_link_goes_on_without_a_stock_that_fails(monkeypatch):
    def peel(stock, years):
        if stock.name == "hake":
            raise FloatingPointError("it crashed")
        return Peel(stock.spec, years, stock.name)

    monkeypatch.setattr("multirec.diagnostics.retrospective.peel_of", peel)
    run = diagnose(linked(), retro=1)
    assert run.diagnostics.query("verdict == 'failed'")["stock"].item() == "hake"
    assert "goes on without hake" in " ".join(run.diagnostics["message"])
    assert set(run.linked_retrospective["stock"]) == {"cod", "ling", "cusk"}
