"""What every link adds to its own results: calibrated figures, unseen cohorts and skill."""

import numpy as np
import pandas as pd
import pytest
from counting import count_region
from numpy.testing import assert_allclose
from test_marginal import changed, dense, loadings_of
from typer.testing import CliRunner

import multirec
from multirec.cli.app import app
from multirec.linking.skill import pooled

YEARS = np.arange(1990, 2010)


def cut_short(stock, count):
    given = stock.inputs()
    kept = {key: given[key][:count] for key in ("years", "deviations")}
    return changed(stock, covariance=given["covariance"][:count, :count], **kept)


@pytest.fixture(scope="module")
def stocks():
    region = multirec.simulate_summaries([0.8, -0.7, 0.7, 0.6, 0.7], years=(1990, 2009), seed=3)
    first, *others, last = region.stocks
    return [cut_short(first, 15), *others], cut_short(last, 17)


@pytest.fixture(scope="module")
def runs(stocks):
    options = {"focal": [stocks[1]], "years": (1990, 2009)}
    return [multirec.fit(stocks[0], method=m, **options) for m in ("penalized", "marginal")]


def test_a_penalized_run_carries_the_marginal_links_results(runs):
    paper, marginal = runs
    calibrated = ["calibrated", "calibrated_se"]
    assert_allclose(paper.index[calibrated], marginal.index[["index", "se"]], atol=1e-5)
    linked = marginal.deviations[["linked", "linked_se"]]
    assert_allclose(paper.deviations[calibrated], linked, atol=1e-5)
    assert_allclose(paper.links["calibrated_loading"], marginal.links["loading"], atol=1e-5)
    pd.testing.assert_frame_equal(paper.predicted, marginal.predicted, atol=1e-5)
    assert list(paper.index)[:3] == ["year", "index", "se"]


def test_models_are_refitted_for_their_calibrated_results():
    stocks = count_region(0, mean=4)
    paper, marginal = (multirec.fit(stocks, method=m) for m in ("penalized", "marginal"))
    gap = paper.deviations["calibrated"] - marginal.deviations["linked"]
    assert (abs(gap) < 0.02 * marginal.deviations["linked_se"]).all()
    assert_allclose(paper.series["calibrated_recruits"], marginal.series["recruits"], rtol=0.01)
    assert_allclose(paper.series["calibrated_recruits_se"], marginal.series["recruits_se"], 0.03)


def test_unseen_cohorts_are_the_loading_times_the_index(stocks, runs):
    run, old = runs[1], stocks[0][0]
    loadings, sigma = loadings_of(run), old.deviations.sigma_r
    index, covariance = dense(stocks[0], YEARS, loadings)[1]
    own = run.predicted.query("stock == 'simulated_1'")
    assert own["year"].tolist() == YEARS[15:].tolist()
    assert_allclose(own["deviation"], sigma * loadings[0] * index[15:], atol=1e-6)
    known_loadings = sigma**2 * (1 - loadings[0] ** 2 * (1 - np.diag(covariance)[15:]))
    assert (own["se"] ** 2 > known_loadings).all()
    assert_allclose(own["se"] ** 2, known_loadings, rtol=0.4)
    assert len(run.predicted_covariance.query("stock == 'simulated_1'")) == 5 * 6 / 2
    assert run.predicted.query("stock == 'simulated_5'")["year"].tolist() == [2007, 2008, 2009]
    assert len(run.deviations) == 15 + 3 * 20 + 17


def test_sharing_gives_any_run_the_same_skill(runs, tmp_path):
    runs[0].save(tmp_path / "run")
    result = CliRunner().invoke(app, ["sharing", str(tmp_path / "run"), "--replicates", "19"])
    assert result.exit_code == 0, result.output
    skill = pd.read_csv(tmp_path / "run/skill.csv")
    assert len(skill) == 5 * 2 * 4
    assert_allclose(skill["skill"], runs[1].held_out_skill()["skill"], atol=1e-9)


def test_rival_optima_of_the_loadings_are_warned_of():
    rng = np.random.default_rng(0)
    camp = 0.85 * rng.normal(size=30) + 0.5 * rng.normal(size=(4, 30))
    twins = [  # the second camp is the first with its years reversed, and so fits as well
        multirec.SummaryStock(f"s{i}", years=range(30), deviations=u, se=[0.1] * 30, sigma_r=1)
        for i, u in enumerate([*camp, *camp[:, ::-1]])
    ]
    assert any("rival optimum" in w for w in multirec.fit(twins, method="marginal").warnings)
    assert not any("rival" in w for w in multirec.fit(twins[:4], method="marginal").warnings)


def test_on_west_coast_deviations_the_average_beats_the_marginal_link(shared_data):
    stocks = multirec.read_stocks(summary=shared_data / "west_coast_deviations/deviations.csv")
    marginal = multirec.fit(stocks, method="marginal", years=(1985, 2018))
    assert any("rival optimum" in warning for warning in marginal.warnings)
    skill = marginal.held_out_skill(shared_data / "regions/west_coast_traits.csv")
    blocks = pooled(skill).query("task == 'blocks'").set_index("method")["skill"]
    assert blocks["averaged"] > max(blocks.drop("averaged")) > 0
